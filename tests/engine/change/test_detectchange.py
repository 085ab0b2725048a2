import numpy as np
import pytest
from scipy import ndimage, stats
from sklearn.cluster import KMeans
from sklearn.metrics import cohen_kappa_score

from landweave import api
from landweave.api import InputError
from landweave.engine.change import image_pair
from landweave.engine.change.alteration import fit_alteration
from sites import NORTH, RGBN, WEST, north_up, patches, read, texture, write_map, write_raster

RANDOM = np.random.default_rng(0)
GROUND = np.array([texture(160, 160, seed) for seed in range(4)]) * 40 + 120
CHANGED = np.zeros((160, 160), bool)
CHANGED[20:50, 50:80] = CHANGED[110:125, 30:45] = True
NEAR, INNER = ndimage.binary_dilation(CHANGED, iterations=2), ndimage.binary_erosion(CHANGED)
LATER = GROUND + CHANGED * np.array([40, -30, 25, -45])[:, None, None]
NOISE = RANDOM.normal(0, 2, (2, *GROUND.shape))
BEFORE, AFTER = np.float32(GROUND + NOISE[0]), np.float32(LATER + NOISE[1])


@pytest.fixture
def detect(tmp_path, log):
    def run(before=BEFORE, after=AFTER, **values):
        before, after = (
            write_raster(tmp_path / name, each) if isinstance(each, np.ndarray) else each
            for each, name in ((before, "a.tif"), (after, "b.tif"))
        )
        result = api.detectchange(before=before, after=after, output=tmp_path / "out.tif", on_event=log, **values)
        return result, read(result["output"])[0]

    return run


def assert_found(values, where=np.s_[:, :]):
    assert (values[INNER[where]] == 1).all()
    assert (values[~NEAR[where]] == 1).mean() < 0.002


def test_on_gaussian_ground_the_correlations_and_the_chi_square_are_the_theorys():
    random, wanted = np.random.default_rng(1), np.array([0.99, 0.9, 0.8])[:, None]
    first, other = random.normal(size=(2, 3, 40_000))
    second = wanted * first + np.sqrt(1 - wanted**2) * other
    before, after = random.normal(size=(3, 3)) @ first + 5, random.normal(size=(3, 3)) @ second - 9
    alteration = fit_alteration(before, after)
    found = [np.corrcoef(row[:3] @ before, -row[3:] @ after)[0, 1] for row in alteration.weights]
    assert found == pytest.approx(wanted.ravel(), abs=0.01)
    squares = alteration.chi_square(np.vstack([before, after]))
    assert np.quantile(squares, [0.5, 0.95]) == pytest.approx(stats.chi2.ppf([0.5, 0.95], 3), 0.06)


def test_change_is_found_and_other_light_does_not_move_it(detect, tmp_path):
    result, values = detect(magnitude=tmp_path / "m.tif")
    assert_found(values)
    assert ((read(tmp_path / "m.tif")[0] > result["threshold"]) == values).all()
    assert [(each["value"], each["name"]) for each in result["classes"]] == [(0, "unchanged"), (1, "changed")]
    mixed = np.tensordot(np.diag([0.5, 2, 30, 1])[::-1] + 0.2, AFTER, 1) + 300
    assert (detect(after=np.float32(mixed))[1] != values).sum() <= 2


@pytest.mark.parametrize("after", [BEFORE, BEFORE * 0.7 + 20, np.float32(GROUND * 1.3 + NOISE[1])])
def test_nothing_is_found_where_nothing_changed(detect, after):
    assert detect(after=after)[0]["changed_share"] < 0.001


def test_one_small_change_is_found(detect):
    after = np.float32(GROUND + NOISE[1])
    after[:, 80:83, 80:83] += 15
    _, values = detect(after=after)
    assert values[80:83, 80:83].all()
    assert values.sum() < 40


@pytest.mark.parametrize(
    ("earlier", "later"), [([0], [0]), ([0, 1, 2], [0, 1, 2, 3]), ([0, 0, 0], [0, 0, 0]), ([0, 3], [3, 0])]
)
def test_the_dates_may_have_few_repeated_or_other_bands(detect, earlier, later):
    assert_found(detect(BEFORE[earlier], AFTER[later])[1])


def test_a_collar_and_a_constant_band_do_no_harm(detect):
    before, after = BEFORE.copy(), AFTER.copy()
    before[3] = after[3] = 7
    before[:, :, 100:] = after[:, :, 100:] = 0
    left = np.s_[:, :96]
    assert_found(detect(before, after)[1][left], left)
    _, values = detect(before, after, nodata="0")
    assert_found(values[left], left)
    assert (values[:, 100:] == 255).all()


def test_blocks_leave_no_seams(detect, tmp_path, monkeypatch):
    magnitudes = []
    for side in (512, 48):
        monkeypatch.setattr(image_pair, "block_side_for", lambda bands, side=side: side)
        magnitudes.append(read(detect(magnitude=tmp_path / "m.tif")[0]["magnitude"]))
    assert magnitudes[1] == pytest.approx(magnitudes[0], 1e-4)


def test_a_date_may_be_finer_tiles_that_cover_less(detect, tmp_path):
    fine = AFTER.repeat(2, 1).repeat(2, 2)
    tiles = [
        write_raster(tmp_path / f"t{top}.tif", fine[:, top : top + 150], RGBN, north_up(0.5, WEST, NORTH - top / 2))
        for top in (0, 150)
    ]
    _, values = detect(after=tiles)
    assert values.shape == (150, 160)
    assert_found(values, np.s_[:150])


def test_the_users_threshold_is_taken(detect, tmp_path):
    result, values = detect(threshold=1.2, magnitude=tmp_path / "m.tif")
    assert result["threshold"] == 1.2
    assert ((read(tmp_path / "m.tif")[0] > 1.2) == values).all()


def test_dates_that_are_shifted_or_unrelated_are_warned_of(detect):
    assert "3.0 pixels (3 m) off" in " ".join(detect(after=np.roll(AFTER, 3, 2))[0]["warnings"])
    assert "little in common" in " ".join(detect(after=np.float32(NOISE[1]))[0]["warnings"])


def test_bad_pairs_are_refused(detect, tmp_path):
    for after, message in [
        (write_raster(tmp_path / "far.tif", AFTER, transform=north_up(1, WEST + 999)), "too few pixels in common"),
        (np.full_like(AFTER, np.nan), "too few pixels in common"),
        (np.full_like(AFTER, 5), "AFTER is of one colour"),
        (write_map(tmp_path / "map.tif", patches(160, 160)), "AFTER holds classes"),
    ]:
        with pytest.raises(InputError, match=message):
            detect(after=after)
    assert not (tmp_path / "out.tif").exists()


def test_dates_with_little_in_common_give_no_confident_map(detect):
    result, values = detect(after=np.float32(NOISE[1]))
    assert (values == 2).all()
    assert (result["classes"][2]["name"], result["threshold"]) == ("uncertain", None)


def test_a_small_cloud_hides_no_change(detect):
    cloud, after = np.s_[:, 70:78, 120:128], AFTER.copy()
    after[cloud] = RANDOM.uniform(3000, 4000, (4, 8, 8))
    _, values = detect(after=after)
    assert values[INNER].all()
    assert values[cloud[1:]].all()
    assert values[~NEAR].mean() < 0.01


@pytest.mark.parametrize("columns", [64, 80, 100])
def test_a_flood_over_half_the_scene_is_found(detect, columns):
    """Water is more alike on a day than the land is from date to date."""
    after = np.float32(GROUND + 3 * NOISE[1])
    after[:, :, :columns] = 20 + 0.3 * NOISE[1][:, :, :columns]
    _, values = detect(after=after)
    assert values[:, :columns].mean() > 0.97
    assert values[:, columns + 3 :].mean() < 0.01


@pytest.mark.parametrize("columns", [160, 200])
def test_a_flood_of_a_real_scenes_own_water_is_found(detect, shared, columns):
    before, after, truth = (read(shared / f"suite/change/{name}.tif") for name in ("before", "after", "reference"))
    water = after[:, after[3] < np.percentile(after[3], 2)]
    after[:, :, :columns] = water[:, np.random.default_rng(0).integers(water.shape[1], size=(400, columns))]
    _, values = detect(before, after)
    assert (values[:, :columns] == 1).mean() > 0.9
    dry = np.s_[:, columns + 3 :]
    assert (values[dry] == truth[0][dry])[truth[0][dry] < 2].mean() > 0.95


def test_a_gap_on_both_dates_is_no_change(detect):
    before, after = BEFORE.copy(), AFTER.copy()
    before[:, 60:100, 90:150] = after[:, 60:100, 90:150] = 0
    assert (detect(before, after)[1][60:100, 90:150] == 255).all()


@pytest.mark.parametrize("names", [["VV", "VH"], None])
@pytest.mark.parametrize("power", [1, 0.5])
def test_radar_is_compared_in_decibels(detect, tmp_path, power, names):
    land = np.array([0.03, 0.1, 0.3])[patches(160, 160)]
    looks = [
        ground * RANDOM.gamma(4.4, 1 / 4.4, (2, 160, 160)) for ground in (land, np.where(CHANGED, land / 12, land))
    ]
    files = [write_raster(tmp_path / f"{at}.tif", np.float32(each**power), names) for at, each in enumerate(looks)]
    _, values = detect(*files, scaling=names and ("power" if power == 1 else "amplitude"))
    assert values[INNER].mean() > 0.97
    assert values[~NEAR].mean() < 0.01


@pytest.mark.parametrize(("name", "slope"), [("dsm", 0), ("dsm", 5), ("survey", 5)])
def test_a_metre_of_ground_is_found_on_any_slope(detect, tmp_path, name, slope):
    ground = 800 + slope * np.indices(CHANGED.shape)[0] + 0.015 * NOISE[:, 0]
    before = write_raster(tmp_path / f"{name}_may.tif", np.float32(ground[0]))
    assert_found(detect(before, write_raster(tmp_path / f"{name}_june.tif", np.float32(ground[1] + 0.4 - CHANGED)))[1])


@pytest.mark.parametrize("bands", [[0, 1, 2, 3, 4, 5], [3, 4, 5], [4]])
def test_on_a_real_pair_it_does_as_well_as_two_means(detect, shared, tmp_path, bands):
    before, after, (truth,) = (
        read(shared / "suite" / "change" / f"{each}.tif") for each in ("before", "after", "reference")
    )
    result, values = detect(before[bands], after[bands], magnitude=tmp_path / "m.tif")
    magnitudes = read(result["magnitude"]).reshape(-1, 1)
    plain = magnitudes > KMeans(2, random_state=0).fit(magnitudes).cluster_centers_.mean()
    ours, theirs = (
        cohen_kappa_score(truth[truth < 2], each.reshape(truth.shape)[truth < 2]) for each in (values, plain)
    )
    assert ours > theirs - 0.02

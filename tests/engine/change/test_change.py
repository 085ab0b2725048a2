import re
import sqlite3
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import rasterio.warp
import shapely

from landweave import api
from landweave.api import InputError
from landweave.engine.assessment.assessment import open_classes, settled_alone
from landweave.engine.change import map_pair
from landweave.engine.geo.tabular.decoding import Decoder
from landweave.jobs.events import Reporter
from landweave.jobs.legend import MapClass
from sites import LEGEND, NORTH, VALUES, WEST, box, north_up, patches, read, write_map, write_raster, write_vector

NAMES = [each.name for each in LEGEND]
BEFORE = patches(160, 160)
AFTER = np.where(patches(160, 160, 20, seed=1) == 0, patches(160, 160, 10, seed=2), BEFORE)


def counted(before, after, pixel_ha=1e-4):
    pairs, counts = np.unique([before.ravel(), after.ravel()], axis=1, return_counts=True)
    return {
        (NAMES[one], NAMES[other]): count * pixel_ha
        for (one, other), count in zip(pairs.T, counts, strict=True)
        if min(one, other) >= 0
    }


def areas_of(result):
    return {(row["before_name"], row["after_name"]): row["area_ha"] for row in result["transitions"]}


def names_in(path):
    """Each pixel's class."""
    class_map, classes = settled_alone(open_classes(path, Decoder()), Reporter())
    return np.array([*(each.name for each in classes.legend), ""])[class_map.read(class_map.raster.grid.window)]


def changed_in(result):
    return np.char.find(names_in(result["output"]), " to ") >= 0


@pytest.fixture
def change(tmp_path, log, monkeypatch):
    monkeypatch.setattr(map_pair, "_BLOCK_PX", 64)

    def run(before=BEFORE, after=AFTER, **values):
        before, after = (
            each if isinstance(each, str) else write_map(tmp_path / name, each)
            for each, name in ((before, "2020.tif"), (after, "2024.tif"))
        )
        return api.change(before=before, after=after, output=tmp_path / "change.tif", on_event=log, **values)

    return run


def test_every_pair_is_counted_and_mapped(change):
    after = AFTER.copy()
    after[:30] = -1
    result = change(after=after)
    assert areas_of(result) == pytest.approx(counted(BEFORE, after))
    assert (read(result["output"])[0][30:] == (1000 * VALUES[BEFORE] + VALUES[AFTER])[30:]).all()
    assert set(names_in(result["output"])[:30].ravel()) == {""}
    assert result["changed_ha"] == pytest.approx((BEFORE != AFTER)[30:].sum() / 1e4)
    water, was, now = result["balance"][0], BEFORE[30:] == 0, AFTER[30:] == 0
    expected = [was.sum(), (was & ~now).sum(), (now & ~was).sum(), now.sum(), now.sum() - was.sum()]
    assert [1e4 * water[f"{key}_ha"] for key in ("before", "loss", "gain", "after", "net")] == pytest.approx(expected)
    assert "Only 81 % of 2020.tif" in result["warnings"][0]


def test_classes_match_by_name_or_else_by_value(change, tmp_path):
    renumbered = (MapClass(311, "Water", "#000080"), MapClass(3, "forest", "#00ff00"), MapClass(10, "TOWN", "#800000"))
    named = write_map(tmp_path / "named.tif", AFTER, renumbered)
    bare = write_raster(tmp_path / "bare.tif", np.uint16(VALUES[AFTER]))
    for after in (named, bare):
        result = change(after=after)
        assert areas_of(result) == pytest.approx(counted(BEFORE, AFTER))
        assert (result["transitions"][1]["before"], result["transitions"][1]["after"], result["warnings"]) == (
            3,
            10,
            [],
        )
    assert areas_of(change(bare, BEFORE)) == pytest.approx(counted(AFTER, BEFORE))


def test_a_renamed_class_is_warned_of_and_a_legend_joins_it(change, tmp_path):
    after = write_map(tmp_path / "named.tif", BEFORE, (LEGEND[0], MapClass(10, "woodland", "#008000"), LEGEND[2]))
    assert "only named.tif has woodland" in change(after=after)["warnings"][0]
    (tmp_path / "legend.csv").write_text("value,name,aliases\n3,water,\n10,forest,woodland\n311,town,\n")
    assert change(after=after, classes=tmp_path / "legend.csv")["changed_ha"] == 0


def test_grids_may_differ_in_pixel_size_and_extent(change, tmp_path):
    coarse = write_map(tmp_path / "coarse.tif", BEFORE[::2, ::2], transform=north_up(2))
    moved = write_map(tmp_path / "moved.tif", AFTER[11:, 31:], transform=north_up(1, WEST + 31, NORTH - 11))
    assert areas_of(change(coarse, moved)) == pytest.approx(counted(BEFORE[11:, 31:], AFTER[11:, 31:]))


def test_a_map_in_another_crs_shows_no_change(change, tmp_path):
    bounds = (WEST, NORTH - 160, WEST + 160, NORTH)
    transform, width, height = rasterio.warp.calculate_default_transform("EPSG:32633", "EPSG:3035", 80, 80, *bounds)
    warped = np.full((height, width), -1, np.int16)
    places = {"src_transform": north_up(), "src_crs": "EPSG:32633", "dst_transform": transform, "dst_crs": "EPSG:3035"}
    rasterio.warp.reproject(np.int16(BEFORE), warped, dst_nodata=-1, **places)
    after = write_map(tmp_path / "warped.tif", warped, transform=transform, crs="EPSG:3035")
    assert change(after=after)["changed_share"] == 0
    assert not [each for each in change(after=after, tolerance=3)["warnings"] if "TOLERANCE" in each]


@pytest.mark.parametrize(
    ("crs", "transform"), [("EPSG:4326", north_up(0.02, 20, 65)), ("EPSG:3857", north_up(1000, 2e6, 9e6))]
)
def test_areas_are_true_in_degrees_and_web_mercator(change, tmp_path, crs, transform):
    before, after = np.zeros((2, 160, 160), int)
    after[10:50, 20:150] = 1
    maps = [write_map(tmp_path / f"{at}.tif", each, LEGEND, transform, crs) for at, each in enumerate((before, after))]
    xs, ys = rasterio.warp.transform(crs, "EPSG:6933", *(transform @ (np.array([20, 150]), np.array([10, 50]))))
    assert change(*maps)["changed_ha"] == pytest.approx(shapely.box(xs[0], ys[0], xs[1], ys[1]).area / 1e4, 2e-4)


def test_the_tolerance_drops_shifted_borders_and_keeps_real_change_whole(change):
    before = np.pad(patches(128, 128), 16)
    before[40:100, 40:100] = 1
    after, cleared = np.roll(before, (1, 2), (0, 1)), np.zeros(before.shape, bool)
    cleared[55:75, 60:70] = True
    after[cleared] = 2
    assert (changed_in(change(before, after, tolerance=2)) & ~cleared).any()
    result = change(before, after, tolerance=2.24)
    assert (changed_in(result) == cleared).all()
    assert areas_of(result) == pytest.approx(counted(before, np.where(cleared, 2, before)))


@pytest.mark.parametrize(("moved_px", "changed_px"), [(3, 0), (4, 4), (5, 5), (30, 30)])
def test_a_border_that_moves_beyond_the_tolerance_counts_in_full(change, moved_px, changed_px):
    cols = np.indices((70, 128))[1]
    assert changed_in(change(cols < 62, cols < 62 + moved_px, tolerance=3)).sum() == 70 * changed_px


def test_the_least_area_is_of_whole_patches_of_any_change(change):
    before, after = np.zeros((2, 160, 160), int)
    after[60:70, 60:65], after[60:70, 65:70], after[120:131, 120:129] = 1, 2, 1
    result = change(before, after, min_area=100)
    after[100:] = 0
    assert areas_of(result) == pytest.approx(counted(before, after))


def test_a_doubtful_change_is_uncertain(change, tmp_path):
    confidence = np.full(BEFORE.shape, 0.9, np.float32)
    confidence[:80] = 0.6
    after = AFTER.copy()
    after[150:] = 3
    doubtful = (BEFORE != AFTER) & (confidence < 0.7) | (after == 3)
    after = write_map(tmp_path / "unsure.tif", after, (*LEGEND, MapClass(312, "uncertain", "#bdbdbd")))
    given = {"after": after, "before_confidence": write_raster(tmp_path / "sure.tif", confidence)}
    result = change(**given)
    assert ((names_in(result["output"]) == "uncertain") == doubtful).all()
    assert areas_of(result) == pytest.approx(counted(BEFORE[~doubtful], AFTER[~doubtful]))
    assert change(**given, min_confidence=0.6)["uncertain_ha"] == pytest.approx(0.16)


def test_sample_and_assess_find_a_change_that_the_maps_missed(change, tmp_path):
    """The later map never turns water into town."""
    missed = (BEFORE == 0) & (AFTER == 2)
    mapped = change(after=np.where(missed, 0, AFTER))["output"]
    points = api.sample(map=mapped, count=1500, output=tmp_path / "points.gpkg")["output"]
    meta, _, shapes, columns = pyogrio.raw.read(points, layer="sample")
    xs, ys = shapely.get_coordinates(shapely.from_wkb(shapes)).T
    truth = (1000 * VALUES[BEFORE] + VALUES[AFTER])[(NORTH - ys).astype(int), (xs - WEST).astype(int)]
    fields = dict(zip(meta["fields"], columns, strict=True)) | {"reference": truth}
    checked = write_vector(tmp_path / "checked.gpkg", shapely.from_wkb(shapes), **fields)
    result = api.assess(map=mapped, reference=checked, output=tmp_path / "accuracy.html")
    (row,) = [each for each in result["classes"] if each["name"] == "water to town"]
    assert (result["design"], row["mapped_area_ha"]) == ("stratified", 0)
    assert 0 < row["area_interval_ha"][0] < missed.sum() / 1e4 < row["area_interval_ha"][1]
    assert "water to town" in sqlite3.connect(points).execute("SELECT styleQML FROM layer_styles").fetchone()[0]


def test_zones_give_the_change_in_each_unit(change, tmp_path):
    units = write_vector(tmp_path / "units.gpkg", [box(0, 0, 80, 160), box(80, 0, 80, 160)])
    output = api.zones(map=change()["output"], zones=units, output=tmp_path / "zones.gpkg")["output"]
    (changed,) = pyogrio.raw.read(output, layer="zones", columns=["changed_ha"])[3]
    assert changed == pytest.approx((BEFORE != AFTER).reshape(2, -1).sum(axis=1) / 1e4)


def test_the_report_and_the_workbook_hold_the_figures_and_keep_names_as_text(change, tmp_path):
    legend = (MapClass(1, "<script>", "#0000ff"), MapClass(2, "=forest", "#008000"), MapClass(3, "town", "#ff0000"))
    maps = [write_map(tmp_path / f"{at}.tif", each, legend) for at, each in enumerate((BEFORE, AFTER))]
    result = change(*maps, report=tmp_path / "r.html", table=tmp_path / "t.xlsx", title="Moor & <b>")
    page, expected = (tmp_path / "r.html").read_text(encoding="utf-8"), list(counted(BEFORE, AFTER).values())
    assert "<script>" not in page
    assert "<h1>Moor &amp; &lt;b&gt;</h1>" in page
    assert "Draw a validation sample" in page
    assert all(f">{area:.4f}</td>" in page for area in expected)
    (diagram,) = [each for each in re.findall("<svg.*?</svg>", page) if "Lost by" in each]
    ends = [re.search(r"([\d.]+) V([\d.]+)", each.get("d")) for each in ElementTree.fromstring(diagram).iter("path")]
    thickness = np.array([float(each[2]) - float(each[1]) for each in ends])
    changes = sorted(np.delete(expected, [0, 4, 8]), reverse=True)
    assert thickness / thickness.sum() * result["changed_ha"] == pytest.approx(changes, 1e-3)
    names, *columns = pyogrio.raw.read(tmp_path / "t.xlsx", layer="matrix")[3]
    assert (names[1], np.transpose(columns).ravel()) == ("=forest", pytest.approx(expected))


def test_a_map_against_itself_has_a_report_without_change(change, tmp_path):
    same = write_map(tmp_path / "same.tif", BEFORE)
    assert change(same, same, report=tmp_path / "r.html", min_area=5, tolerance=1)["changed_ha"] == 0
    assert "no change" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_bad_pairs_are_refused(change, tmp_path):
    left = np.where(np.indices(BEFORE.shape)[1] < 80, BEFORE, -1)
    for values, message in [
        ({"after": write_map(tmp_path / "a.tif", AFTER, transform=north_up(1, WEST + 999))}, "no mapped ground"),
        ({"before": left, "after": left[:, ::-1]}, "no mapped ground"),
        ({"after": write_map(tmp_path / "b.tif", AFTER, crs=None)}, "Only one of .* has a CRS"),
        ({"after": write_raster(tmp_path / "c.tif", np.float32(AFTER) + 0.5)}, "a raster of classes is needed"),
        ({"tolerance": 500}, "TOLERANCE is 500 pixels"),
        ({"min_confidence": 0.8}, "needs BEFORE_CONFIDENCE"),
        ({"after_confidence": write_raster(tmp_path / "d.tif", np.uint8(AFTER * 50))}, "not AFTER_CONFIDENCE"),
    ]:
        with pytest.raises(InputError, match=message):
            change(**values)
    assert not (tmp_path / "change.tif").exists()


@pytest.mark.parametrize("resampling", ["nearest", "mode"])
def test_a_map_against_itself_far_coarser_shows_only_real_change(change, tmp_path, resampling):
    fine = np.int16(patches(160, 160, side=7))
    coarse, places = np.zeros((8, 8), np.int16), {"src_transform": north_up(), "dst_transform": north_up(20)}
    method = rasterio.enums.Resampling[resampling]
    rasterio.warp.reproject(fine, coarse, src_crs="EPSG:32633", dst_crs="EPSG:32633", resampling=method, **places)
    fine[:20, :20] = (coarse[0, 0] + 1) % 3
    result = change(write_map(tmp_path / "coarse.tif", coarse, transform=north_up(20)), fine)
    assert result["changed_ha"] == pytest.approx(400 / 1e4)
    assert "TOLERANCE of at least 20" in result["warnings"][0]

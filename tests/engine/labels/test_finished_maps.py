"""Rasters that are no imagery, in the tools that take them. Expected figures are NumPy's, of the arrays written."""

import re
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from vendors import write

from landweave import api
from landweave.api import InputError
from landweave.engine.imagery.layer import Layer
from sites import CRS, box, patches, point, read, texture, write_raster, write_vector

COVER = np.uint8(patches(64, 64) + 1)
HEIGHTS = np.rint((texture(64, 64) * 8 + 20).clip(1, 45))
GAP = np.add.outer(np.arange(64), np.arange(64)) < 30


@pytest.fixture
def zones(tmp_path, log):
    def run(mapped, shape=None, **values):
        layer = write_vector(tmp_path / "zones.gpkg", [shape or box(0, 0, 64, 64)])
        return api.zones(map=mapped, zones=layer, output=tmp_path / "z.gpkg", on_event=log, **values)

    return run


def mean_of(result):
    (row,) = result["statistics"]
    return row["mean"]


def with_style(path, kind, stops):
    items = "".join(f'<item value="{value}" label="{label}" color="#336633"/>' for value, label in stops)
    Path(path).with_suffix(".qml").write_text(
        f'<qgis><colorrampshader colorRampType="{kind}">{items}</colorrampshader></qgis>'
    )
    return path


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("f4", 1e20), ("f4", 9.96921e36), ("f4", -999), ("u2", 65535), ("i2", 32767), ("u1", 255), ("f8", 9999)],
)
def test_an_unmarked_fill_is_no_value(zones, tmp_path, dtype, fill):
    path = write_raster(tmp_path / "a.tif", np.where(GAP, fill, HEIGHTS).astype(dtype))
    assert mean_of(zones(path, content="values")) == pytest.approx(HEIGHTS[~GAP].mean())


def test_a_code_can_be_kept(zones, tmp_path):
    values = np.uint16(np.where(GAP, 65535, HEIGHTS))
    assert mean_of(zones(write_raster(tmp_path / "a.tif", values) + "|nodata=none", content="values")) == pytest.approx(
        values.mean()
    )


def test_a_valid_range_empties_codes_but_not_packed_values(zones, tmp_path):
    path = write(tmp_path / "a.tif", np.uint8(np.where(GAP, 250, HEIGHTS)), tags={"valid_range": "0, 100"}, scale=0.1)
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS[~GAP].mean() / 10)
    path = write(tmp_path / "b.tif", np.int16(HEIGHTS * 100), tags={"valid_range": "{0,50}"}, scale=0.01)
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS.mean())


def test_a_scale_of_10000_divides(zones, tmp_path):
    path = write(tmp_path / "a.tif", np.int16(HEIGHTS * 100), scale=10000)
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS.mean() / 100)
    assert read(api.fuse(images=path, output=tmp_path / "f.tif")["output"]).mean() == pytest.approx(
        HEIGHTS.mean() / 100
    )


@pytest.mark.parametrize("name", ["chm.tif", "T33TWN_20230709T100031_B04_10m.tif"])
def test_values_stay_in_their_own_unit_whatever_the_name(zones, tmp_path, name):
    path = write_raster(tmp_path / name, np.uint16(HEIGHTS + 1200), edit=lambda file: file.set_band_unit(1, "ft"))
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS.mean() + 1200)


def test_a_reference_in_feet_is_compared_in_the_maps_metres(tmp_path):
    mapped, reference = (
        write_raster(
            tmp_path / f"{unit}.tif",
            np.float32(HEIGHTS / metres),
            edit=lambda file, unit=unit: file.set_band_unit(1, unit),
        )
        for unit, metres in (("m", 1), ("ft", 0.3048))
    )
    assert api.assess(map=mapped, reference=reference, output=tmp_path / "a.html")["rmse"] < 1e-4


def test_whole_numbers_that_change_by_small_steps_are_values_under_a_palette(zones, tmp_path):
    ramp = {value: (0, 5 * value, 0, 255) for value in range(50)}
    path = write_raster(
        tmp_path / "a.tif", np.uint8(HEIGHTS), photometric="palette", edit=lambda file: file.write_colormap(1, ramp)
    )
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS.mean())
    with pytest.raises(InputError, match="CONTENT"):
        api.sample(map=path, output=tmp_path / "s.gpkg")
    assert len(api.sample(map=path, content="classes", output=tmp_path / "s.gpkg")["strata"]) == len(np.unique(HEIGHTS))


def test_many_bare_numbers_in_patches_are_asked_about_only_where_either_would_do(zones, tmp_path):
    path = write_raster(
        tmp_path / "a.tif", np.uint8(np.random.default_rng(0).permutation(64).reshape(8, 8).repeat(8, 0).repeat(8, 1))
    )
    with pytest.raises(InputError, match="classes or measurements.*CONTENT"):
        zones(path)
    assert len(api.refine(map=path, min_area=2, output=tmp_path / "r.tif")["classes"]) == 64


def test_measured_plots_tell_that_a_few_whole_metres_are_values(tmp_path):
    plots = write_vector(
        tmp_path / "p.gpkg", [point(at, at) for at in range(64)], height=COVER.diagonal() + np.linspace(-0.4, 0.4, 64)
    )
    result = api.assess(map=write_raster(tmp_path / "a.tif", COVER), reference=plots, output=tmp_path / "a.html")
    assert result["rmse"] == pytest.approx(np.linspace(-0.4, 0.4, 64).std())


@pytest.mark.parametrize("names", [["cover_2000", "cover_2010", "cover_2020"], None])
def test_one_of_several_maps_is_picked_in_every_tool(zones, tmp_path, names):
    later = np.where(GAP, np.uint8(4), COVER)
    path, first, last = (
        write_raster(tmp_path / "a.tif", [COVER, COVER, later], names),
        *(("2000", "2020") if names else "13"),
    )
    edits = write_vector(tmp_path / "e.gpkg", [box(60, 60, 1, 1)], **{"class": [int(later[60, 60])]})
    for tool, more, output in (
        (api.refine, {"min_area": 0.5}, "r.tif"),
        (api.correct, {"edits": edits}, "c.tif"),
        (api.sample, {}, "s.gpkg"),
        (api.assess, {"reference": write_raster(tmp_path / "truth.tif", later)}, "a.html"),
    ):
        with pytest.raises(InputError, match=r"the bands 1.* and 3.*\(BAND\)"):
            tool(map=path, output=tmp_path / output, **more)
        result = tool(map=path, band=last, output=tmp_path / output, **more)
        assert [each["value"] for each in result.get("strata") or result["classes"]] == [1, 2, 3, 4]
    assert zones(path, band=last)["areas"][3]["share"] == pytest.approx(GAP.mean())
    changed = api.change(before=path, after=path, band=f"{first},{last}", output=tmp_path / "d.tif")
    assert changed["changed_share"] == pytest.approx(GAP.mean())
    with pytest.raises(InputError, match="BAND is '1990'"):
        zones(path, band="1990")


@pytest.mark.parametrize(
    ("kind", "tops"), [("DISCRETE", (1, 2, 3)), ("DISCRETE", (1.5, 2.5, "inf")), ("INTERPOLATED", (1, 2, 3))]
)
def test_a_pseudocolour_style_names_classes_and_an_unnamed_0_is_empty(zones, tmp_path, kind, tops):
    path = with_style(
        write_raster(tmp_path / "a.tif", COVER * ~GAP), kind, zip(tops, ("water", "wood", "town"), strict=True)
    )
    areas = {row["name"]: row["area_ha"] * 1e4 for row in zones(path)["areas"]}
    assert areas == pytest.approx(dict(zip(("water", "wood", "town"), np.bincount(COVER[~GAP])[1:], strict=True)))


def test_names_of_ranges_make_no_classes(zones, tmp_path):
    path = with_style(
        write_raster(tmp_path / "a.tif", np.uint8(HEIGHTS)), "DISCRETE", [(10, "low"), (25, "mid"), ("inf", "high")]
    )
    assert mean_of(zones(path)) == pytest.approx(HEIGHTS.mean())


def test_a_huge_map_is_read_only_where_the_job_is(zones, tmp_path, monkeypatch):
    small = write_raster(tmp_path / "small.tif", COVER)
    rasterio.shutil.copy(small, tmp_path / "huge.vrt", driver="VRT")
    huge = tmp_path / "huge.vrt"
    huge.write_text(re.sub(r'(raster[XY]Size)="64"', r'\1="1000000"', huge.read_text()))
    pixels, read_window = [], Layer.read

    def counted(layer, window, *more):
        pixels.append(window.size)
        assert sum(pixels) < 3e7
        return read_window(layer, window, *more)

    monkeypatch.setattr(Layer, "read", counted)
    assert [row["area_ha"] * 1e4 for row in zones(huge)["areas"]] == pytest.approx(np.bincount(COVER.ravel())[1:])
    assert api.change(before=huge, after=small, output=tmp_path / "c.tif")["changed_ha"] == 0
    edits = write_vector(tmp_path / "e.gpkg", [box(0, 0, 9, 9)], CRS, **{"class": [1]})
    for tool, values in ((api.change, {"before": huge, "after": huge}), (api.correct, {"map": huge, "edits": edits})):
        with pytest.raises(InputError, match="1,000,000 x 1,000,000 pixels"):
            tool(**values, output=tmp_path / "o.tif")


def test_a_fill_that_a_tag_names_is_empty(zones, tmp_path):
    path = write_raster(tmp_path / "a.tif", np.float32(np.where(GAP, -5, 0.25)))
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(missing_value="-5")
    assert zones(path)["statistics"][0]["mean"] == pytest.approx(0.25)


def test_every_tool_measures_a_map_of_the_world_by_its_true_pixels(tmp_path):
    """WGS 84 has 510.07 million square kilometres, of which 0.498 lie within 30 degrees of the equator."""
    belts = np.repeat(np.uint8([1, 2, 1]), 60)[:, None].repeat(360, axis=1)
    path = write_raster(tmp_path / "a.tif", belts, crs="EPSG:4326", transform=rasterio.Affine(1, 0, -180, 0, -1, 90))
    expected = pytest.approx(5.1007e10 * np.array([0.5017, 0.4983]), rel=3e-3)
    refined = api.refine(map=path, method="sieve", min_area=1, output=tmp_path / "r.tif")
    assert [each["area_ha"] for each in refined["classes"]] == expected
    strata = api.sample(map=path, count=100, output=tmp_path / "s.gpkg")["strata"]
    assert [each["mapped_area_ha"] for each in strata] == expected

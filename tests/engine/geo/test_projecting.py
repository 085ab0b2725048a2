"""Zones anywhere on the Earth. Expected areas come from the formula for a band of the ellipsoid."""

import numpy as np
import pyogrio
import pytest
import rasterio.warp
import shapely
from affine import Affine

from landweave import api
from sites import read, write_raster, write_vector

FIJI = shapely.box(179.9, -16.6, 180.1, -16.4)


def hectares(south, north, degrees_wide):
    """On WGS 84 (Snyder 1987)."""
    e = 0.0818191908426
    q = [
        np.sin(each) / (1 - (e * np.sin(each)) ** 2) + np.arctanh(e * np.sin(each)) / e
        for each in np.radians([south, north])
    ]
    return 6378137**2 * (1 - e**2) / 2 * np.radians(degrees_wide) * (q[1] - q[0]) / 1e4


@pytest.fixture
def zones(tmp_path):
    def run(values, crs, transform, shapes, zones_crs="EPSG:4326"):
        mapped = write_raster(tmp_path / "map.tif", values, transform=transform, crs=crs)
        result = api.zones(
            map=mapped, zones=write_vector(tmp_path / "z.gpkg", shapes, zones_crs), output=tmp_path / "o.gpkg"
        )
        meta, _, _, columns = pyogrio.raw.read(result["output"], layer="zones")
        return dict(zip(meta["fields"], columns, strict=True))

    return run


def test_the_far_side_of_the_earth_has_none_of_a_map_and_keeps_its_own_area(zones):
    shapes = [shapely.box(-66, -12, -60, -7), shapely.box(109, -4, 119, 6), shapely.box(-180, -90, 180, 90)]
    fields = zones(np.ones((100, 100), np.uint8), "EPSG:32720", Affine(10, 0, 5e5, 0, -10, 9e6), shapes)
    assert fields["mapped_ha"] == pytest.approx([100, 0, 100])
    assert fields["zone_ha"] == pytest.approx([hectares(-12, -7, 6), hectares(-4, 6, 10), hectares(-90, 90, 360)], 2e-3)


@pytest.mark.parametrize("west", [0, -180])
def test_a_grid_may_begin_at_any_longitude(zones, west):
    longitudes = (west + np.arange(360) + 180.5) % 360 - 180
    values = np.tile(np.float32(longitudes), (180, 1))
    fields = zones(
        values, "EPSG:4326", Affine(1, 0, west, 0, -1, 90), [shapely.box(-6, 40, 2, 44), shapely.box(178, 0, 184, 1)]
    )
    assert fields["mean"] == pytest.approx([-2, (2 * 179 - 4 * 178) / 6])
    assert fields["mapped_ha"] == pytest.approx([hectares(40, 44, 8), hectares(0, 1, 6)], 5e-3)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32760", Affine(500, 0, 8e5, 0, -500, 8.2e6)),
        ("EPSG:4326", Affine(0.005, 0, 179.75, 0, -0.005, -16.25)),
        ("EPSG:3857", Affine(500, 0, 20.01e6, 0, -500, -1.84e6)),
    ],
)
def test_a_zone_across_180_degrees_is_whole_however_it_is_written(zones, crs, transform):
    short_way = shapely.transform(FIJI, lambda points: (points + 180) % 360 - 180)
    split = shapely.box(179.9, -16.6, 180, -16.4) | shapely.box(-180, -16.6, -179.9, -16.4)
    projected = shapely.transform(
        FIJI, lambda points: np.transpose(rasterio.warp.transform("EPSG:4326", "EPSG:3460", *points.T))
    )
    for shapes, zones_crs in (([FIJI, short_way, split], "EPSG:4326"), ([projected], "EPSG:3460")):
        fields = zones(np.ones((100, 100), np.uint8), crs, transform, shapes, zones_crs)
        assert fields["mapped_ha"] == pytest.approx(hectares(-16.6, -16.4, 0.2), 3e-3)
        assert fields["unmapped_ha"].max() < 3e-3 * fields["mapped_ha"].min()


def test_a_mask_or_a_correction_on_the_far_side_touches_nothing(classify, site, tmp_path):
    far = write_vector(tmp_path / "far.gpkg", [shapely.Point(-165, 0).buffer(10)], "EPSG:4326", **{"class": [3]})
    with pytest.raises(api.InputError, match="No polygon of the mask"):
        classify(site.image, mask=far)
    world = write_vector(tmp_path / "world.gpkg", [shapely.box(-180, -90, 180, 90)], "EPSG:4326", **{"class": [3]})
    assert (read(api.correct(map=site.labels, edits=world, output=tmp_path / "c.tif")["output"]) == 3).all()

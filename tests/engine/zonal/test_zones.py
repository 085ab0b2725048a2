import csv
import json
import sqlite3
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio.warp
import shapely
from affine import Affine

from landweave import api
from landweave.api import InputError
from landweave.jobs.legend import MapClass
from sites import CRS, LEGEND, NORTH, VALUES, WEST, box, north_up, patches, write_map, write_raster, write_vector

SIDE = 75
SQUARES = patches(8, 8, side=1)
SQUARES[2, 3] = -1
POSITIONS = SQUARES.repeat(SIDE, 0).repeat(SIDE, 1)  # over a block's edge, at 512
SHAPES = {  # in pixels
    "disc": shapely.Point(480.3, 470.7).buffer(101.4),
    "overlapping": shapely.Polygon([(100.2, 90.1), (560.7, 140.3), (430.5, 590.9)]),
    "holed": shapely.box(10.5, 10.5, 300.25, 300.75) - shapely.Point(150, 150).buffer(40),
    "multipart": shapely.MultiPolygon([shapely.box(5.1, 400, 90.7, 480), shapely.box(500, 20.2, 580.9, 99)]),
    "bow tie": shapely.Polygon([(20, 320), (200.5, 580), (200.5, 320), (20, 580)]),
    "speck": shapely.box(74.8, 10.1, 75.1, 10.4),
    "over the edge": shapely.Point(590, -20).buffer(120),
    "all and more": shapely.box(-50, -50, 700, 700),
}


def placed(shape, transform):
    return shapely.transform(shape, lambda points: np.array(transform @ tuple(points.T)).T)


def converted(shape, source, target):
    return shapely.transform(shape, lambda points: np.array(rasterio.warp.transform(source, target, *points.T)).T)


def fields_of(path):
    meta, _, shapes, columns = pyogrio.raw.read(path, layer="zones")
    return dict(zip(meta["fields"], columns, strict=True)) | {"shapes": shapely.from_wkb(shapes)}


@pytest.fixture
def zones(tmp_path, log):
    def run(shapes, fields=None, mapped=None, crs=CRS, file="units.gpkg", **values):
        layer = write_vector(tmp_path / file, shapes, crs, **fields or {})
        mapped = mapped or write_map(tmp_path / "map.tif", POSITIONS)
        result = api.zones(map=mapped, zones=layer, output=tmp_path / "out.gpkg", on_event=log, **values)
        return result, fields_of(result["output"])

    return run


@pytest.mark.parametrize(
    ("crs", "transform", "zones_crs", "unit_m"),
    [
        (CRS, north_up(2), CRS, 1),
        (CRS, north_up(2), "EPSG:4326", 1),
        (CRS, north_up(2) @ Affine.rotation(20), CRS, 1),
        ("EPSG:2264", north_up(10, 2_100_000, 740_000), "EPSG:32617", 1200 / 3937),
        ("EPSG:4326", north_up(0.002, 20, 65), "EPSG:4326", None),
        ("EPSG:3857", north_up(300, 2e6, 9e6), "EPSG:4326", None),
    ],
)
def test_areas_are_those_of_exact_geometry(zones, tmp_path, crs, transform, zones_crs, unit_m):
    def hectares(shape):
        """By the CRS's own unit, or where that is no true length, in an equal-area projection."""
        if unit_m:
            return placed(shape, transform).area * unit_m**2 / 1e4
        return converted(placed(shapely.segmentize(shape, 2), transform), crs, "EPSG:6933").area / 1e4

    shapes = [converted(placed(each, transform), crs, zones_crs) for each in SHAPES.values()]
    mapped = write_map(tmp_path / "map.tif", POSITIONS, transform=transform, crs=crs)
    result, fields = zones(shapes, {"unit": list(SHAPES)}, mapped, zones_crs, zone_field="unit")
    expected, tolerance = {}, 1e-5 if unit_m else 2e-4
    for at, (name, shape) in enumerate(SHAPES.items()):
        shape, areas = shapely.make_valid(shape), np.zeros(3)
        for position, each in enumerate(LEGEND):
            rows, cols = np.array(np.nonzero(position == SQUARES)) * SIDE
            part = shape & shapely.union_all(shapely.box(cols, rows, cols + SIDE, rows + SIDE))
            if part.area > 1e-9:
                expected[name, each.name] = areas[position] = hectares(part)
            assert fields[f"{each.name}_ha"][at] == pytest.approx(areas[position], tolerance)
        assert fields["zone_ha"][at] == pytest.approx(hectares(shape), tolerance)
        assert fields["unmapped_ha"][at] == pytest.approx(hectares(shape) - areas.sum(), abs=tolerance * areas.sum())
        assert fields["majority"][at] == LEGEND[(areas / areas.sum()).round(6).argmax()].name
        assert fields["forest_share"][at] == pytest.approx(areas[1] / areas.sum(), tolerance)
    assert {(row["zone"], row["name"]): row["area_ha"] for row in result["areas"]} == pytest.approx(expected, tolerance)
    assert shapely.equals_exact(fields["shapes"][0].geoms[0], shapes[0])


def test_polygons_of_one_name_are_one_zone_whose_overlap_counts_once(zones):
    shapes = [box(0, 0, 10, 10), box(5, 0, 10, 10), box(20, 0, 10, 10), box(40, 0, 10, 10), box(60, 0, 10, 5)]
    result, fields = zones(shapes, {"unit": ["7", "7", "007", None, " "]}, zone_field="UNIT")
    assert {row["zone"]: row["area_ha"] for row in result["areas"]} == pytest.approx(
        {"7": 0.015, "007": 0.01, None: 0.015}
    )
    assert fields["mapped_ha"] == pytest.approx([0.01, 0.01, 0.01, 0.01, 0.005])
    assert "2 features" in result["warnings"][0]


def test_features_without_an_area_on_the_map_are_kept(zones):
    shapes = [box(0, 0, 10, 10), None, shapely.Polygon(), box(5000, 0, 10, 20), box(160, 230, 10, 10)]
    result, fields = zones([*shapes, shapely.Point(WEST + 5, NORTH - 5)])
    assert fields["zone"].tolist() == [1, 2, 3, 4, 5, 6]
    assert fields["unmapped_ha"] == pytest.approx([0, 0, 0, 0.02, 0.01, 0])
    assert fields["majority"].tolist() == [LEGEND[SQUARES[0, 0]].name, *[None] * 5]
    assert [row["zone"] for row in result["areas"]] == [1]
    assert ["3 of 6 features" in result["warnings"][0], "2 of 6 zones" in result["warnings"][1]] == [True, True]


def test_the_users_fields_keep_their_names_and_types(tmp_path):
    own = [
        {"fid": 4, "geom": "a", "Majority": "mine", "forest_ha": 1.5, "no": 12, "seen": "2024-05-01", "ok": True},
        {"fid": 4, "geom": "b", "Majority": None, "forest_ha": None, "no": None, "seen": None, "ok": None},
    ]
    shape = converted(box(0, 0, 600, 600), CRS, "EPSG:4326").__geo_interface__
    features = [{"type": "Feature", "properties": each, "geometry": shape} for each in own]
    (tmp_path / "units.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    legend = (MapClass(1, "Forest", "#008000"), MapClass(2, "forest!", "#00ff00"), MapClass(3, "mapped", "#ff0000"))
    result = api.zones(
        map=write_map(tmp_path / "map.tif", POSITIONS, legend),
        zones=tmp_path / "units.geojson",
        zone_field="no",
        output=tmp_path / "out.gpkg",
    )
    database = sqlite3.connect(result["output"])
    query = "SELECT fid_2, geom_2, Majority, forest_ha, no, seen, ok FROM zones"
    assert database.execute(query).fetchall() == [tuple(each.values()) for each in own]
    types = {name: kind for _, name, kind, *_ in database.execute("PRAGMA table_info(zones)")}
    assert [types[name] for name in ("no", "seen", "ok")] == ["MEDIUMINT", "DATE", "BOOLEAN"]
    areas = database.execute("SELECT Forest_ha_2, forest_2_ha, mapped_2_ha FROM zones").fetchone()
    assert areas == pytest.approx([(at == POSITIONS).sum() / 1e4 for at in range(3)])
    assert json.dumps([row["zone"] for row in result["areas"]][::3]) == "[12, null]"


def test_probabilities_give_a_confidence_and_the_likeliest_class(zones, tmp_path):
    positions = np.array([[0, 0, 1]])
    shares = np.float32([[[0.5, 0.5, 0.0]], [[0.4, 0.4, 1.0]], [[0.1, 0.1, 0.0]]])
    probabilities = write_raster(tmp_path / "p.tif", shares[::-1], [each.name for each in LEGEND[::-1]])
    mapped = write_map(tmp_path / "small.tif", positions)
    _, fields = zones([box(0, 0, 1, 2.5)], mapped=mapped, probabilities=probabilities)
    assert (fields["majority"][0], fields["likeliest"][0]) == ("water", "forest")
    assert fields["confidence"][0] == pytest.approx(1 / 2.5)


def test_a_raster_of_values_gives_mean_spread_and_total(zones, tmp_path):
    values = 1e6 + np.random.default_rng(0).normal(size=(20, 600))
    values[8:11, 505:509] = np.nan
    shape = shapely.Point(511.3, 10.2).buffer(8.6)
    rows, cols = np.indices(values.shape)[:, :, 500:525]
    weights = shapely.area(shapely.intersection(shape, shapely.box(cols, rows, cols + 1, rows + 1)))
    counted = (weights > 0) & ~np.isnan(values[:, 500:525])
    weights, inside = weights[counted], values[:, 500:525][counted]
    mean = np.average(inside, weights=weights)
    result, fields = zones([placed(shape, north_up())], mapped=write_raster(tmp_path / "v.tif", values))
    (row,) = result["statistics"]
    assert row["mean"] == fields["mean"][0] == pytest.approx(mean, abs=1e-6)
    assert row["std"] == pytest.approx(np.average((inside - mean) ** 2, weights=weights) ** 0.5, 1e-5)
    assert (row["min"], row["max"], row["total"]) == (inside.min(), inside.max(), pytest.approx(inside @ weights))
    assert fields["unmapped_ha"][0] == pytest.approx(12e-4)


@pytest.mark.parametrize(
    ("distinct", "content", "found"),
    [(3, "auto", "areas"), (3, "values", "statistics"), (200, "auto", "statistics"), (200, "classes", "areas")],
)
def test_whole_numbers_are_classes_if_they_are_few_or_the_user_says_so(zones, tmp_path, distinct, content, found):
    mapped = write_raster(tmp_path / "v.tif", np.int16(np.arange(400).reshape(20, 20) % distinct))
    result, _ = zones([box(0, 0, 20, 20)], mapped=mapped, content=content)
    assert [name for name in ("areas", "statistics") if result[name]] == [found]


def test_each_band_of_values_has_its_own_fields(zones, tmp_path):
    mapped = write_raster(tmp_path / "v.tif", np.float32([0.25, 7.5])[:, None, None] * np.ones((9, 9)), ["red", "nir"])
    _, fields = zones([box(0, 0, 2, 2)], mapped=mapped)
    assert [fields[name][0] for name in ("red_mean", "nir_total")] == [0.25, 30]


def test_a_map_without_a_crs_gives_pixels(zones, tmp_path):
    mapped = write_raster(tmp_path / "bare.tif", np.uint16(VALUES[POSITIONS]), crs=None)
    result, fields = zones([box(0, 0, 10, 10.5)], mapped=mapped)
    assert (fields["mapped_px"][0], result["areas"][0]["area_ha"], result["areas"][0]["share"]) == (105, None, 1)


def test_tables_are_one_to_a_file_or_sheet_and_hold_no_formula(zones, tmp_path):
    shapes, names = [box(0, 0, 100, 200), box(300, 0, 10, 10)], {"unit": ["=1+1", "Süd <&>\x07"]}
    result, _ = zones(shapes, names, zone_field="unit", table=tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["area_ha"]) for row in rows] == pytest.approx([row["area_ha"] for row in result["areas"]], 1e-11)
    assert rows[0]["area_ha"] == "0.1875"
    assert rows[0]["zone"] == "'=1+1"
    zones(shapes, names, zone_field="unit", table=tmp_path / "t.xlsx")
    assert [name for name, _ in pyogrio.list_layers(tmp_path / "t.xlsx")] == ["areas", "zones"]
    columns = pyogrio.raw.read(tmp_path / "t.xlsx", layer="zones")[3]
    assert (columns[0].tolist(), columns[1].tolist()) == (["=1+1", "Süd <&> "], pytest.approx([2, 0.01]))
    with zipfile.ZipFile(tmp_path / "t.xlsx") as workbook:
        assert not [name for name in workbook.namelist() if b"<f>" in workbook.read(name)]


@pytest.mark.parametrize(
    ("shape", "values", "message"),
    [
        (box(900, 0, 9, 9), {}, "No zone .* lies on the map"),
        (shapely.Point(WEST + 5, NORTH - 5), {}, "has no polygons"),
        (box(0, 0, 9, 9), {"zone_field": "parcel"}, "ZONE_FIELD is 'parcel', but the fields .* are unit"),
    ],
)
def test_bad_zones_are_refused(zones, tmp_path, shape, values, message):
    with pytest.raises(InputError, match=message):
        zones([shape], {"unit": ["a"]}, **values)
    assert not (tmp_path / "out.gpkg").exists()

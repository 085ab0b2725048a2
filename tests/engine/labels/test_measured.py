"""Columns of measured values, as spreadsheets save them and as crews fill them in."""

import numpy as np
import pyogrio
import pytest

from landweave import api
from landweave.api import InputError
from landweave.engine.geo.tabular.decoding import Decoder
from landweave.engine.labels.measured import open_measurements
from landweave.jobs.events import Reporter
from sites import NORTH, WEST, box, point, write_raster, write_vector


@pytest.fixture
def values_of(log):
    def run(path, field="mass"):
        return open_measurements([str(path)], field, Decoder(None, Reporter(log))).values

    return run


def write_csv(folder, cells, separator=",", place=("15.5", "45.25")):
    rows = [("lon", "lat", "mass"), *((*place, each) for each in cells)]
    (folder / "a.csv").write_text("\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows))
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("cells", "separator", "place", "expected"),
    [
        (["870", "1,234", "2,050", "990.5"], ",", ("15", "45"), [870, 1234, 2050, 990.5]),
        (["870", "1,234"], ",", ("15.5", "45.25"), [870, 1234]),
        (["870", "1.234", "1.234.567"], ";", ("15,5", "45,25"), [870, 1234, 1234567]),
        (["0,87", "1,234"], ",", ("15.5", "45.25"), [0.87, 1.234]),
        (["2,050", "1,234"], ";", ("15", "45"), [2.05, 1.234]),
        (["2.050", "1.234"], ",", ("15", "45"), [2.05, 1.234]),
        (["2.5", "3,5"], ";", ("15", "45"), [2.5, 3.5]),
    ],
)
def test_a_column_is_read_as_a_whole(values_of, tmp_path, cells, separator, place, expected):
    assert values_of(write_csv(tmp_path, cells, separator, place)).tolist() == expected


@pytest.mark.parametrize("cells", [["870", "1,234"], ["870", "1.234"], ["2.5", "3,5", "1,234"]])
def test_a_mark_that_nothing_explains_is_refused(values_of, tmp_path, cells):
    with pytest.raises(InputError, match=r"field mass of a.csv holds '1.234', which could be 1.234 or 1234"):
        values_of(write_csv(tmp_path, cells, place=("15", "45")))


def test_coordinates_with_thousands_marks_are_read_by_their_table(tmp_path):
    (tmp_path / "a.csv").write_text('x,y,mass\n"500,005","4,999,995",2.5\n"500,015","4,999,985",2.5\n')
    mapped = write_raster(tmp_path / "m.tif", np.full((20, 20), 2.75, np.float32))
    assert api.assess(map=mapped, reference=tmp_path / "a.csv", output=tmp_path / "a.html")["count"] == 2


@pytest.mark.parametrize("code", [9999, 8888, 999, -99, 65535, -9999.9])
def test_a_code_far_from_the_rest_is_left_out_and_named(values_of, tmp_path, log, code):
    heights = np.linspace(5, 35, 40)
    heights[[2, 16]] = code
    path = write_vector(tmp_path / "a.gpkg", [point(0, at) for at in range(40)], mass=heights)
    assert np.flatnonzero(np.isnan(values_of(path))).tolist() == [2, 16]
    assert f"{code} (rows 3 and 17)" in log.text
    assert (values_of(f"{path}|nodata=none") == heights).all()


def test_a_long_tail_stays_and_a_lone_far_value_is_warned_of(values_of, tmp_path, log):
    masses = [*np.geomspace(1, 3000, 40).round(), 99, 999]
    assert values_of(write_csv(tmp_path, masses)).tolist() == masses
    assert not [each for each in log if each.kind == "warning"]
    assert values_of(write_csv(tmp_path, [*range(5, 36), 412]))[-1] == 412
    assert "412 (row 32) lies far from the rest" in log.text


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_every_sheet_of_a_workbook_can_be_read(values_of, tmp_path, log, ending):
    book = tmp_path / f"plots.{ending}"

    def add_sheet(name, **columns):
        pyogrio.raw.write(
            str(book), None, list(map(np.array, columns.values())), list(columns), layer=name, append=book.exists()
        )

    add_sheet("Read me", note=np.array(["Weighed wet"], object))
    add_sheet("June", x=[WEST + 0.5] * 2, y=[NORTH - 0.5] * 2, mass=[1.234, 250.0])
    assert values_of(book).tolist() == [1.234, 250]
    assert "only June is read" in log.text
    add_sheet("July", x=[WEST + 0.5], y=[NORTH - 0.5], mass=[7.5])
    with pytest.raises(InputError, match="sheets: June and July"):
        values_of(book)
    assert values_of(f"{book}|layername=July").tolist() == [7.5]


def test_layers_that_are_named_for_their_class(burn, tmp_path):
    layers = [
        write_vector(tmp_path / f"{name}.shp", [box(row, col, 2, 2) for col in (0, 5, 10)], id=[1, 2, 3])
        for row, name in ((0, "water"), (10, "forest"))
    ]
    with pytest.raises(InputError, match="only numbers its features.*CLASS_FIELD"):
        burn(*layers)
    names, _ = burn(*layers, field="layer")
    assert names[[0, 0, 10], [0, 10, 5]].tolist() == ["water", "water", "forest"]

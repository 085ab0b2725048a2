"""A class is its name: where names are read from, how they are matched, and which values they keep."""

import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio.shutil

from landweave import api
from landweave.engine.geo.tabular.decoding import Decoder
from landweave.engine.labels.legend_files import LegendRow
from landweave.engine.labels.rasters.class_raster import ClassRaster
from landweave.engine.labels.rasters.finished_map import FinishedMap
from landweave.engine.tools.preparation.learning import label_spec
from landweave.jobs.errors import InputError
from landweave.jobs.events import Reporter
from landweave.jobs.legend import MapClass
from landweave.jobs.tools.train import Train
from sites import point, write_model, write_raster, write_vector

PIXELS = np.uint8([[1, 2, 3, 3]])
NAMES = ["wet meadow", "forêt", "sand"]


def with_vat(folder, encoding="utf-8", **more):
    path = write_raster(folder / "map.tif", PIXELS)
    fields = {"VALUE": [1, 2, 3], "COUNT": [1.0, 1.0, 2.0], "VEG_TYPE": NAMES, **more}
    columns = [np.array(each, object if isinstance(each[0], str) else None) for each in fields.values()]
    pyogrio.raw.write(f"{path}.vat.dbf", None, columns, list(fields), encoding=encoding)
    Path(f"{path}.vat.cpg").unlink(missing_ok=True)
    return path


def in_erdas_file(folder):
    plain = write_raster(folder / "plain.tif", PIXELS)
    rows = "".join(f'<Row index="{at}"><F>{name}</F></Row>' for at, name in enumerate(["", *NAMES]))
    column = '<FieldDefn index="0"><Name>Class_Names</Name><Type>2</Type><Usage>2</Usage></FieldDefn>'
    table = f"<GDALRasterAttributeTable>{column}{rows}</GDALRasterAttributeTable>"
    Path(f"{plain}.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{table}</PAMRasterBand></PAMDataset>', "utf-8"
    )
    rasterio.shutil.copy(plain, folder / "map.img", driver="HFA")
    (folder / "map.img.aux.xml").unlink(missing_ok=True)
    return str(folder / "map.img")


def in_envi_header(folder, pixels=PIXELS):
    path = write_raster(folder / "map.dat", pixels, driver="ENVI")
    with (folder / "map.hdr").open("a", encoding="cp1252") as header:
        header.write(f"classes = 4\nclass names = {{Unclassified, {', '.join(NAMES)}}}\n")
    return path


def in_flags(folder):
    flags = {"flag_values": "{1,2,3}", "flag_meanings": "wet_meadow forêt sand"}
    return write_raster(folder / "map.tif", PIXELS, edit=lambda dataset: dataset.update_tags(1, **flags))


def under_a_style_without_names(folder):
    entries = "".join(f'<paletteEntry value="{value}" label="{value}" color="#102030"/>' for value in (1, 2, 3))
    (folder / "map.qml").write_text(f"<qgis>{entries}</qgis>")
    return with_vat(folder)


def beside_a_vector_layers_style(folder):
    categories = '<categories><category value="1" label="road"/></categories>'
    (folder / "map.qml").write_text(f'<qgis><renderer-v2 attr="kind">{categories}</renderer-v2></qgis>')
    return with_vat(folder)


@pytest.mark.parametrize(
    "write",
    [with_vat, in_erdas_file, in_envi_header, in_flags, under_a_style_without_names, beside_a_vector_layers_style],
)
def test_a_rasters_names_are_read_where_other_programs_keep_them(tmp_path, write):
    raster = ClassRaster(FinishedMap(write(tmp_path), Decoder("cp1252")))
    assert [(each.value, each.name) for each in raster.labels] == list(enumerate(NAMES, 1))


def test_a_value_attribute_table_may_be_in_a_code_page_with_colours_up_to_one(tmp_path):
    path = with_vat(tmp_path, "cp850", Red=[1.0, 0, 0], Green=[0.2, 0, 0], Blue=[0.0, 1, 0])
    assert ClassRaster(FinishedMap(path, Decoder("cp850"))).labels[:2] == [
        LegendRow(1, "wet meadow", "#ff3300"),
        LegendRow(2, "forêt", "#0000ff"),
    ]


def test_of_two_columns_of_text_neither_is_guessed(tmp_path, log):
    raster = ClassRaster(FinishedMap(with_vat(tmp_path, OWNER=list("xyz")), Decoder(None, Reporter(log))))
    assert [each.name for each in raster.labels] == [None] * 3
    assert "vegtype or owner" in log.text


def test_unclassified_pixels_are_unlabelled_unless_the_legend_names_them(burn, tmp_path):
    labels = in_envi_header(tmp_path, np.uint8([[0, 1, 2, 3]]))
    assert burn(labels, encoding="cp1252")[0][0, :4].tolist() == ["", *NAMES]
    assert burn(labels, encoding="cp1252", legend=[LegendRow(0, "other")])[1]["other"] == 0


@pytest.fixture
def accuracy(tmp_path):
    """Of a map of PIXELS, against a point on each of them."""

    def run(map_path, names, codes, legend=None):
        points = write_vector(tmp_path / "ref.gpkg", [point(0, at) for at in range(4)], label=names, code=codes)
        if legend:
            (tmp_path / "legend.csv").write_text(legend, "utf-8")
        classes = tmp_path / "legend.csv" if legend else None
        return api.assess(map=map_path, reference=points, classes=classes, output=tmp_path / "a.html")[
            "overall_accuracy"
        ]

    return run


def test_a_map_and_its_reference_are_matched_by_name_and_never_by_number_against_it(accuracy, tmp_path):
    named = with_vat(tmp_path)
    assert accuracy(named, [*NAMES, "sand"], [3, 1, 2, 2]) == 1
    assert accuracy(named, [*NAMES[:2], "town", "town"], [1, 2, 3, 3]) == 0.5
    with pytest.raises(InputError, match="No class of the reference"):
        accuracy(named, list("abcc"), [1, 2, 3, 3])


def test_a_name_that_only_repeats_its_number_is_no_other_name(accuracy, tmp_path):
    assert accuracy(with_vat(tmp_path), ["Class 1", "2 - forêt", "class_3", "class_3"], [1, 2, 3, 3]) == 1


@pytest.mark.parametrize(
    ("legend", "expected"),
    [
        ("value,name\n1,fen\n2,oak\n3,sand", 0.5),  # 3 is the town in the reference
        ("value,name,aliases\n1,fen\n2,oak\n3,sand,town", 1),
        ("value,name\n1,fen\n2,dry\n3,dry", 1),  # merged by number
        ("value,name\n1,Moor\n2,Eiche\n3,Stadt", 1),  # all renamed
    ],
)
def test_a_legend_overrules_a_name_only_on_purpose(accuracy, tmp_path, legend, expected):
    plain = write_raster(tmp_path / "plain.tif", PIXELS)
    assert accuracy(plain, ["fen", "oak", "town", "town"], [1, 2, 3, 3], legend) == expected


def test_a_map_as_its_own_reference_is_scored_with_a_warning(tmp_path):
    path = write_raster(tmp_path / "map.tif", PIXELS)
    other = write_raster(tmp_path / "other.tif", PIXELS[:, ::-1])
    for reference, is_itself in ((path, True), (shutil.copy(path, tmp_path / "copy.tif"), True), (other, False)):
        result = api.assess(map=path, reference=reference, output=tmp_path / "a.html")
        assert result["overall_accuracy"] == is_itself
        assert any("is the map itself" in each for each in result["warnings"]) == is_itself


def model_of(path, **values):
    return write_model(path, [MapClass(value, name, "#123456") for name, value in values.items()])


@pytest.fixture
def values_for(dataset_of, site, tmp_path):
    """The values that training would give to forest, town and water."""

    def run(**parameters):
        dataset = dataset_of(labels=site.polygons, class_field="cover", output=tmp_path / "m.onnx", **parameters)
        values = {each.name: each.value for each in dataset.classes.legend}
        return [values[name] for name in ("forest", "town", "water")]

    return run


def test_a_named_class_keeps_its_value_from_the_legend_or_an_earlier_model(values_for, site, tmp_path, log):
    assert values_for() == [1, 2, 3]
    model_of(tmp_path / "m.onnx", Water=1, reeds=2, town=7)
    assert values_for() == [3, 7, 1]  # 2 still means reeds in the earlier maps
    assert values_for(start_from=model_of(tmp_path / "s.onnx", town=1, forest=5, ice=6)) == [5, 1, 3]
    assert "'water' has the value 1 in m.onnx" in log.text
    assert values_for(classes=site.legend) == [10, 311, 3]


def test_any_other_file_at_the_output_changes_nothing(values_for, tmp_path):
    unrelated = Path(model_of(tmp_path / "m.onnx", ice=1, snow=2, rock=3))
    whole = unrelated.read_bytes()
    for content in (whole, whole[:-200], whole.replace(b'"classes"', b'"glasses"'), b"", b"<html>"):
        unrelated.write_bytes(content)
        assert values_for() == [1, 2, 3]


@pytest.mark.parametrize(("on_this_machine", "models"), [("4", 1), ("2", 0)])
def test_all_processes_of_torchrun_number_the_classes_alike(site, tmp_path, monkeypatch, on_this_machine, models):
    output = model_of(tmp_path / "m.onnx", water=1, forest=2, town=3)
    for name, value in {"WORLD_SIZE": "4", "LOCAL_WORLD_SIZE": on_this_machine, "RANK": "1"}.items():
        monkeypatch.setenv(name, value)
    job = Train.from_values({"images": site.image, "labels": site.polygons, "output": output})
    assert len(label_spec(job).earlier) == models

import os
import signal
import sys
from pathlib import Path

import pytest
from qgis import core
from qgis.core import QgsApplication, QgsProcessingException, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtGui import QColor

from landweave.jobs.tool import GROUPS
from landweave.jobs.tools import TOOLS

LEGEND = [(3, "water", "#0000ff"), (10, "forest", "#008000"), (311, "town", "#ff0000")]
TEMPORARY = "TEMPORARY_OUTPUT"


def legend_of(layer):
    return [(each.value, each.label, each.color.name()) for each in layer.renderer().classes()]


def boxes(*rows):
    """A memory layer of squares down the site's left edge, with an edit still unsaved."""
    layer = QgsVectorLayer("Polygon?crs=EPSG:32633&field=cover:string&field=fid:integer", "my labels", "memory")
    layer.startEditing()
    for at, name in enumerate(rows):
        feature = core.QgsFeature(layer.fields())
        feature.setAttributes([name, 1])
        feature.setGeometry(
            core.QgsGeometry.fromRect(core.QgsRectangle(500_000, 4_999_996 - 16 * at, 500_004, 5_000_000 - 16 * at))
        )
        layer.addFeature(feature)
    return layer


def test_every_tool_is_in_the_toolbox_and_none_loads_the_engine_here():
    algorithms = {
        each.name(): each for each in QgsApplication.processingRegistry().providerById("landweave").algorithms()
    }
    assert {algorithms[name].group() for name in TOOLS} == {f"{at}. {name}" for at, name in enumerate(GROUPS, 1)}
    for name, tool in TOOLS.items():
        assert algorithms[name].shortHelpString()
        assert all(algorithms[name].parameterDefinition(each.name.upper()).help() for each in tool.parameters())
    assert not {"torch", "onnxruntime", "rasterio", "landweave.engine"} & set(sys.modules)


def test_the_map_arrives_with_its_legend_and_opens_so_later(run, site, project):
    path = run("classify", load=True, IMAGES=[site.image], MODEL=site.model, OUTPUT=TEMPORARY, CONFIDENCE=TEMPORARY)[
        "OUTPUT"
    ]
    assert len(project.mapLayers()) == 2
    assert legend_of(next(each for each in project.mapLayers().values() if each.source() == path)) == LEGEND
    assert legend_of(QgsRasterLayer(path)) == LEGEND
    Path(path).with_suffix(".qml").unlink()
    assert legend_of(QgsRasterLayer(path)) == LEGEND  # from the attribute table alone


def test_a_sample_opens_with_a_drop_down_and_hides_the_maps_answer(run, site, project, tmp_path):
    mapped = run("classify", IMAGES=[site.image], MODEL=site.model, OUTPUT=TEMPORARY)["OUTPUT"]
    path = run("sample", load=True, MAP=mapped, COUNT=30, OUTPUT=str(tmp_path / "s.gpkg"))["OUTPUT"]
    for layer in (*project.mapLayers().values(), QgsVectorLayer(path)):
        widgets = {field.name(): layer.editorWidgetSetup(at) for at, field in enumerate(layer.fields())}
        assert widgets["reference"].config()["map"] == [{name: str(value)} for value, name, _ in LEGEND]
        assert (widgets["reference"].type(), widgets["stratum"].type(), widgets["stratum_ha"].type()) == (
            "ValueMap",
            "Hidden",
            "Hidden",
        )
    layer.startEditing()
    for feature in layer.getFeatures():
        layer.changeAttributeValue(feature.id(), layer.fields().indexOf("reference"), feature["stratum"])
    results = run("assess", MAP=[mapped], REFERENCE=[layer], OUTPUT=TEMPORARY)
    assert (results["DESIGN"], results["OVERALL_ACCURACY"]) == ("stratified", pytest.approx(1))


def test_edits_filters_and_selections_count_as_qgis_shows_them(run, site, project):
    def count(layer, **values):
        return run("assess", MAP=[site.labels], REFERENCE=[layer], CLASS_FIELD="cover", OUTPUT=TEMPORARY, **values)[
            "COUNT"
        ]

    layer = project.addMapLayer(boxes("3", "10", "311", "3"))
    assert count(layer) == 64
    with pytest.raises(QgsProcessingException, match="nothing is selected in my labels"):
        count(layer, SELECTED_ONLY=True)
    layer.commitChanges()
    layer.selectByExpression("cover = '3'")
    assert count(layer.id(), SELECTED_ONLY=True) == 32
    layer.setSubsetString("cover = '10'")
    assert count(layer) == 16


def test_curves_and_measures_are_used(run, site):
    layer, feature = (
        QgsVectorLayer("CurvePolygonZM?crs=EPSG:32633&field=cover:integer", "round", "memory"),
        core.QgsFeature(),
    )
    circle = core.QgsCircle(core.QgsPoint(500_050, 4_999_950, 1, 2), 20).toCircularString()
    feature.setAttributes([3])
    feature.setGeometry(core.QgsGeometry.fromWkt(f"CurvePolygonZM ({circle.asWkt()})"))
    layer.dataProvider().addFeatures([feature])
    assert run("assess", MAP=[site.labels], REFERENCE=[layer], OUTPUT=TEMPORARY)["COUNT"] == pytest.approx(
        3.1416 * 20**2, rel=0.02
    )


def test_labels_styled_by_category_give_the_map_its_names_and_colours(run, site, project):
    layer = project.addMapLayer(boxes("w", "f", "w", "f"))
    categories = []
    for value, label, colour in (("w", "Open water", "#123456"), ("f", "Forêt <&>", "#654321")):
        symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(QColor(colour))
        categories.append(core.QgsRendererCategory(value, symbol, label))
    layer.setRenderer(core.QgsCategorizedSymbolRenderer("cover", categories))
    model = run(
        "train",
        IMAGES=[site.image],
        LABELS=[layer],
        STEPS=2,
        ARCHITECTURE="unet",
        SETTINGS="pretrained=false; crop=32",
        OUTPUT=TEMPORARY,
    )
    mapped = run("classify", IMAGES=[site.image], MODEL=model["OUTPUT"], OUTPUT=TEMPORARY)["OUTPUT"]
    assert {each[1:] for each in legend_of(QgsRasterLayer(mapped))} == {
        ("Open water", "#123456"),
        ("Forêt <&>", "#654321"),
    }
    assert run("assess", MAP=[mapped], REFERENCE=[boxes("w", "f")], OUTPUT=TEMPORARY)["COUNT"] == 32
    assert Path(model["REPORT"]).exists()


def test_a_crs_set_on_a_layer_an_extent_in_another_and_a_mask_are_honoured(run, site, project):
    layer = project.addMapLayer(QgsRasterLayer(site.image, "flight"))
    layer.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32632"))
    degrees = core.QgsCoordinateReferenceSystem("EPSG:4326")
    box = core.QgsCoordinateTransform(layer.crs(), degrees, project).transform(
        core.QgsRectangle(500_000.5, 4_999_980.5, 500_029.5, 5_000_500)
    )
    fused = QgsRasterLayer(
        run(
            "fuse",
            IMAGES=[layer],
            BANDS="flight=a,b,c,d",
            EXTENT=core.QgsReferencedRectangle(box, degrees),
            OUTPUT=TEMPORARY,
        )["OUTPUT"]
    )
    assert (fused.crs().authid(), fused.width(), fused.height()) == ("EPSG:32632", 30, 20)
    project.clear()
    classes = run("classify", IMAGES=[site.image], MODEL=site.model, MASK=boxes("a", "b"), OUTPUT=TEMPORARY)["CLASSES"]
    assert sum(each["pixels"] for each in classes) == 32


def test_a_raster_that_only_qgis_can_read_is_handed_over(run, site, project):
    parameters = core.QgsRasterDataProvider.VirtualRasterParameters()
    source = QgsRasterLayer(site.image, "s")
    entry = core.QgsRasterDataProvider.VirtualRasterInputLayers()
    entry.name, entry.uri, entry.provider = "s", site.image, "gdal"
    parameters.crs, parameters.extent, parameters.width, parameters.height = source.crs(), source.extent(), 128, 128
    parameters.formula, parameters.rInputLayers = '"s@1" * 2', [entry]
    virtual = QgsRasterLayer(
        core.QgsRasterDataProvider.encodeVirtualRasterProviderUri(parameters), "doubled", "virtualraster"
    )
    fused = QgsRasterLayer(run("fuse", IMAGES=[virtual], OUTPUT=TEMPORARY)["OUTPUT"])
    place = core.QgsPointXY(500_010.5, 4_999_990.5)
    assert fused.dataProvider().sample(place, 1)[0] == 2 * source.dataProvider().sample(place, 1)[0]


def test_a_refusal_is_one_message_without_a_traceback(run, site):
    with pytest.raises(QgsProcessingException) as refusal:
        run("indices", IMAGES=[site.image], INDICES="NDVJ", OUTPUT=TEMPORARY)
    assert str(refusal.value).startswith("'NDVJ' is not a known index")


def test_without_an_engine_it_says_to_run_the_set_up(run, site, monkeypatch, tmp_path):
    monkeypatch.delenv("LANDWEAVE_ENGINE")
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    with pytest.raises(QgsProcessingException, match="Set up the engine"):
        run("indices", IMAGES=[site.image], INDICES="NDVI", OUTPUT=TEMPORARY)


def test_the_set_up_reports_the_engine(run):
    results = run("setup", MAPPING_ONLY=True)
    assert results["ENGINE"] == os.environ["LANDWEAVE_ENGINE"]
    assert results["VERSIONS"]["gdal"]


@pytest.mark.parametrize(("accident", "words"), [("kill", "worker was killed"), ("cancel", "Cancelled")])
def test_a_killed_or_cancelled_worker_fails_one_job_clearly(run, site, feedback, tmp_path, accident, words):
    def strike(progress):
        children = [
            pid for task in Path("/proc/self/task").iterdir() for pid in (task / "children").read_text().split()
        ]
        workers = [int(pid) for pid in children if b"tile_server" not in Path(f"/proc/{pid}/cmdline").read_bytes()]
        feedback.cancel() if accident == "cancel" else [os.kill(pid, signal.SIGKILL) for pid in workers]

    feedback.progressChanged.connect(strike)
    with pytest.raises(QgsProcessingException, match=words):
        run("train", IMAGES=[site.image], LABELS=[site.labels], STEPS=10**6, OUTPUT=str(tmp_path / "m.onnx"))
    assert list(tmp_path.iterdir()) == []


def test_suggestions_and_polygons_open_styled(run, site, tmp_path):
    places = QgsVectorLayer(run("suggest", IMAGES=[site.image], MODEL=site.model, COUNT=3, OUTPUT=TEMPORARY)["OUTPUT"])
    widgets = {field.name(): places.editorWidgetSetup(at).type() for at, field in enumerate(places.fields())}
    assert (widgets["class"], widgets["checked"], widgets["legend"]) == ("ValueMap", "CheckBox", "Hidden")
    patches = QgsVectorLayer(run("refine", MAP=site.labels, OUTPUT=TEMPORARY, POLYGONS=TEMPORARY)["POLYGONS"])
    assert [each.label() for each in patches.renderer().categories()] == ["3", "10", "311"]


def test_outputs_that_a_batch_leaves_empty_are_not_loaded(site, project, feedback, tmp_path):
    context = core.QgsProcessingContext()
    context.setProject(project)
    outputs = {"OUTPUT": str(tmp_path / "map.tif"), "CONFIDENCE": "", "OBJECTS": ""}
    values = {name: core.QgsProcessingOutputLayerDefinition(path, project) for name, path in outputs.items()}
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("landweave:classify")
    assert algorithm.run({"IMAGES": [site.image], "MODEL": site.model, **values}, context, feedback)[1]
    assert list(context.layersToLoadOnCompletion()) == [outputs["OUTPUT"]]

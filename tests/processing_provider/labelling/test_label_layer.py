"""The label layer and its class list. Expected areas are those of the shapes drawn, to within a pixel of the screen."""

import json
import math
import shutil

import pytest
from qgis import core
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

from landweave.processing_provider.labelling.storage import label_files


def about(area):
    return pytest.approx(area, rel=0.05)


def listed(user):
    return [(each.value, each.name) for each in user.box.store.classes]


def test_a_label_paints_over_other_classes_and_undo_gives_them_back(user):
    user.add_classes("water", "forest")
    user.keys("1")
    user.rectangle(10, 10, 40)
    user.keys("2")
    user.rectangle(30, 30, 40)
    both = [(1, "water", about(1200)), (2, "forest", about(1600))]
    assert user.saved() == both
    assert not user.box.store.layer.isModified()
    user.press(user.box.undo)
    assert user.saved() == [(1, "water", about(1600))]
    user.press(user.box.undo)
    assert user.saved() == []
    user.press(user.box.redo)
    user.press(user.box.redo)
    assert user.saved() == both
    user.box.store.layer.rollBack()  # as QGIS does when editing is switched off
    assert user.saved() == both
    user.keys("e")
    user.click((60, 60), Qt.MouseButton.RightButton)
    assert user.saved() == both[:1]


def test_the_brush_and_the_eraser_are_as_wide_as_they_look(user):
    user.add_classes("road")
    user.keys("b]]")
    width = user.box.brush_size.value() * user.canvas.mapUnitsPerPixel()
    user.drag((20, 20), (20, 60), (20, 100))
    area = 80 * width + math.pi * width**2 / 4
    assert user.saved() == [(1, "road", about(area))]
    user.keys("e")
    user.drag((5, 60), (40, 60))
    assert user.saved() == [(1, "road", about(area - width**2))]


def test_labels_land_in_place_on_a_canvas_in_another_crs(user):
    user.canvas.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:4326"))
    user.add_classes("water")
    user.rectangle(40, 40, 40)
    (label,) = user.box.store.layer.getFeatures()
    assert label.geometry().centroid().asPoint().distance(user.point(60, 60)) < 1


def test_edits_by_qgis_s_own_tools_are_saved_too_and_can_be_undone(user):
    user.add_classes("water", "forest")
    user.rectangle(10, 10, 20)
    layer = user.box.store.layer
    (label,) = layer.getFeatures()
    pasted = core.QgsFeature(layer.fields())
    pasted.setGeometry(core.QgsGeometry.fromRect(core.QgsRectangle(user.point(50, 50), user.point(60, 60))))
    pasted["class"], pasted["value"] = "town", 1
    steps = [
        (lambda: layer.changeAttributeValue(label.id(), layer.fields().indexOf("value"), 1), ["water"]),
        (lambda: layer.addFeature(pasted), ["water", "town"]),
        (lambda: layer.deleteFeature(label.id()), ["town"]),
    ]
    for edit, names in steps:
        layer.beginEditCommand("by QGIS")
        edit()
        layer.endEditCommand()
        QTest.qWait(10)
        assert [name for _, name, _ in user.saved()] == names
        assert not layer.isModified()
    assert listed(user) == [(1, "water"), (2, "forest"), (3, "town")]
    for _ in steps:
        layer.undoStack().undo()
    assert user.saved() == [(2, "forest", about(400))]


def test_values_never_shift_and_the_list_is_in_the_file(user, project):
    user.add_classes("water", "oak", "pine", "<b>town</b>")
    for at, key in enumerate("1234"):
        user.keys(key)
        user.rectangle(10, 10 + 25 * at, 20)
    table, (water, oak, pine, town) = user.box.table, user.box.store.classes
    table.merge(pine, oak)
    table.rename(oak, "forest")
    table.delete(town)
    table.recolour(water, "#000080")
    table.move_by(oak, -1)
    table.rename(water, " FOREST")
    assert "already a class" in user.note
    user.add_classes("sand")
    assert listed(user) == [(2, "forest"), (1, "water"), (5, "sand")]
    assert [label[:2] for label in user.saved()] == [(1, "water"), (2, "forest"), (2, "forest")]
    assert [table.view.topLevelItem(at).text(1) for at in range(3)] == ["2", "1", "0"]
    layer = user.box.store.layer
    layer.renderer().updateCategorySymbol(0, core.QgsFillSymbol.createSimple({"color": "#004000"}))
    layer.emitStyleChanged()  # as QGIS's legend does
    QTest.qWait(10)
    assert [each.color for each in user.box.store.classes][:2] == ["#004000", "#000080"]
    classes, source = user.box.store.classes, user.box.store.layer.source()
    project.removeMapLayer(user.box.store.layer.id())
    assert user.box.store is None
    project.addMapLayer(core.QgsVectorLayer(source, "again"))
    QTest.qWait(10)
    assert user.box.store.classes == classes


def test_classes_are_saved_and_loaded_with_their_values(user, tmp_path):
    user.add_classes("water")
    legend = tmp_path / "legend.csv"
    legend.write_text("Value;Name;Colour\n7;Water;#0000ff\n311;forêt;green\n;=sum;\n", encoding="utf-8")
    user.box.table.load(legend)
    assert listed(user) == [(1, "water"), (311, "forêt"), (312, "=sum")]
    assert "water 1" in user.note
    assert [each.color for each in user.box.store.classes][:2] == ["#0000ff", "#008000"]
    classes = user.box.store.classes
    user.box.table.save(tmp_path / "saved.csv")
    assert ",=sum" not in (tmp_path / "saved.csv").read_text(encoding="utf-8")
    user.box.use(None)
    user.box.table.load(tmp_path / "saved.csv")
    assert user.box.store.classes == classes
    legend.write_text("a,b\n1,2\n")
    user.box.table.load(legend)
    assert "headed name" in user.note


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
def test_a_layer_of_the_user_s_is_adopted_with_its_colours(user, site, project, tmp_path, monkeypatch, ending):
    path, options = tmp_path / f"mine.{ending}", core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = core.QgsVectorFileWriter.driverForExtension(ending)
    core.QgsVectorFileWriter.writeAsVectorFormatV3(
        core.QgsVectorLayer(site.polygons), str(path), project.transformContext(), options
    )
    layer = project.addMapLayer(core.QgsVectorLayer(str(path), "mine"))
    red = core.QgsRendererCategory("town", core.QgsFillSymbol.createSimple({"color": "#ff0000"}), "town")
    layer.setRenderer(core.QgsCategorizedSymbolRenderer("cover", [red]))
    monkeypatch.setattr("qgis.PyQt.QtWidgets.QInputDialog.getItem", lambda *asked: (asked[3][0], True))
    user.box.use(layer)
    store = user.box.store
    assert (store.layer is layer) == (ending == "gpkg")
    assert listed(user) == [(1, "forest"), (2, "town"), (3, "water")]
    assert store.classes.named("town").color == "#ff0000"
    assert {(each["value"], each["cover"]) for each in store.layer.getFeatures()} == set(listed(user))
    area = sum(each.geometry().area() for each in store.layer.getFeatures())
    user.keys("e")
    user.drag((0, 8), (16, 8))  # through the first square, which a layer of single polygons then holds as two
    width = user.box.brush_size.value() * user.canvas.mapUnitsPerPixel()
    assert area - sum(each.geometry().area() for each in store.layer.getFeatures()) == pytest.approx(12 * width, abs=3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_newer_format_is_refused_and_left_alone(user, project, tmp_path):
    layer = label_files.create(tmp_path / "newer.gpkg", user.image.crs(), label_files.LABELS)
    newer = json.dumps({"format_version": 2, "purpose": "labels"})
    layer.setCustomProperty("landweave/classes", newer)
    layer.saveStyleToDatabase("Landweave classes", "", True, "")
    project.addMapLayer(layer)
    QTest.qWait(10)
    assert "newer Landweave" in user.note
    assert core.QgsVectorLayer(layer.source()).customProperty("landweave/classes") == newer


def test_a_copy_of_the_open_files_holds_every_edit_as_after_a_crash(user, tmp_path):
    user.add_classes("water")
    user.rectangle(10, 10, 20)
    (tmp_path / "crashed").mkdir()
    for file in (tmp_path / "ortho_labels.gpkg", *tmp_path.glob("ortho_labels.gpkg-wal")):
        shutil.copy(file, tmp_path / "crashed")
    left = core.QgsVectorLayer(str(tmp_path / "crashed" / "ortho_labels.gpkg"))
    assert user.saved(left) == [(1, "water", about(400))]
    assert label_files.stored_scheme(left).classes == user.box.store.classes


def test_a_click_goes_around_whole_labels_and_a_stroke_says_what_it_covered(user):
    said = []
    user.add_classes("plots", "field")
    user.box.store.said.connect(said.append)
    user.keys("1")
    user.rectangle(20, 20, 4)
    user.rectangle(60, 60, 40)
    corners = [user.point(*each) for each in ((10, 10), (10, 70), (70, 70), (70, 10))]
    user.box.store.draw(core.QgsGeometry.fromPolygonXY([corners]), 2, by_click=True)
    assert user.saved() == [(1, "plots", about(16)), (1, "plots", about(1500)), (2, "field", about(3584))]
    assert said == ["Kept 1 of your labels of plots there. Erase any that are wrong."]
    user.press(user.box.undo)
    user.keys("2b" + "]" * 10)
    user.click((22, 22))
    assert user.saved()[0] == (1, "plots", about(16))
    user.drag((22, 10), (22, 40))
    assert [each for each in user.saved() if each[0] == 1] == [(1, "plots", about(1600))]
    assert said[-1] == "That painted over 1 of your labels of plots. Undo brings them back."


def test_our_own_maps_are_not_offered_as_imagery(user, run, site, project):
    run(
        "classify",
        load=True,
        IMAGES=[site.image],
        MODEL=site.model,
        OUTPUT="TEMPORARY_OUTPUT",
        CONFIDENCE="TEMPORARY_OUTPUT",
    )
    imagery = user.dock.workspace.imagery
    imagery.refresh()
    imagery.box.selectAllOptions()
    assert len(project.mapLayers()) == 3
    assert imagery.layers() == [user.image]

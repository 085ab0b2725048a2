"""The menu's actions and the training panel."""

import threading

import pytest
from qgis import core
from qgis.core import QgsRasterLayer, QgsSettings, QgsVectorLayer
from qgis.PyQt.QtWidgets import QApplication, QPushButton

from landweave.processing_provider.chains import chain_files
from landweave.processing_provider.training_panel import TrainingPanel
from landweave.processing_provider.window import Window


@pytest.fixture
def window(interface):
    made = Window(interface)
    yield made
    made.close()


def trigger(window, title):
    next(each for each in window.menu.actions() if each.text().startswith(title)).trigger()


@pytest.fixture
def finish(turn_until):
    """A task ends a moment before its dialog hears of it, and QGIS crashes if the test's window has gone by then."""
    tasks = core.QgsApplication.taskManager()
    return lambda dialog: turn_until(lambda: dialog.wasExecuted() and not tasks.countActiveTasks())


def test_the_set_up_is_offered_with_its_size_and_starts_in_one_click(interface, finish, monkeypatch, tmp_path):
    monkeypatch.delenv("LANDWEAVE_ENGINE")
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    started = []
    monkeypatch.setattr(
        "landweave.environment.setup.Installer.set_up", lambda self, setting: started.append(self) or {}
    )
    window = Window(interface)
    assert "download is about" in window.offer.text()
    window.offer.findChild(QPushButton).click()
    finish(window.dialog)
    assert started
    assert not interface.messageBar().items()
    window.close()


def test_one_action_makes_a_label_layer_that_keeps_its_drop_down_and_colours(window, project, tmp_path):
    assert window.offer is None
    project.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32633"))
    trigger(window, "New label layer")
    dialog = window.dialog
    dialog.file.setFilePath(str(tmp_path / "mine"))
    dialog.names.setPlainText("forest\nForest ")
    dialog.accept()
    assert "at least two" in dialog.problem.text()
    dialog.names.setPlainText("forêt <b>\n\ndeep water #003366")
    dialog.accept()
    (shown,) = project.mapLayers().values()
    assert shown.isEditable()
    layer = QgsVectorLayer(str(tmp_path / "mine.gpkg"))
    categories = layer.renderer().categories()
    assert [each.label() for each in categories] == ["forêt <b>", "deep water"]
    assert (categories[1].symbol().color().name(), layer.crs().authid()) == ("#003366", "EPSG:32633")
    assert layer.editorWidgetSetup(1).config()["map"] == [{name: name} for name in ("forêt <b>", "deep water")]
    dialog.accept()
    assert "no labels are overwritten" in dialog.problem.text()


def test_training_shows_its_curves_and_stops_with_a_model(
    window, turn_until, finish, dialog_of, project, site, tmp_path
):
    dialog, model = dialog_of("train"), tmp_path / "model.onnx"
    layers = {
        name: [project.addMapLayer(QgsRasterLayer(path)).id()]
        for name, path in (("IMAGES", site.image), ("LABELS", site.labels))
    }
    dialog.setParameters(
        {**layers, "STEPS": 10**6, "SETTINGS": "pretrained=false; crop=32; batch=4", "OUTPUT": str(model)}
    )
    dialog.runButton().click()
    turn_until(lambda: window.panel and len(window.panel.curves.points) > 1)
    assert not window.panel.preview.pixmap().isNull()
    assert not window.panel.grab().isNull()
    window.panel.stop.click()
    finish(dialog)
    assert "ended. The saved model is the network" in window.panel.status.text()
    assert model.exists()


@pytest.mark.parametrize(("title", "has_network"), [("a random forest", False), ("the mean of two", True)])
def test_the_panel_keeps_no_curves_of_a_network_that_is_set_aside(title, has_network):
    panel, training = TrainingPanel(), threading.Event()
    scores = {"overall_accuracy": 0.5, "mean_iou": 0.25, "mean_iou_interval": [0.6, 0.8], "preview": "data:,"}
    panel.begin(training)
    panel.add(training, {"step": 10, **scores})
    panel.add(training, {"saved": {**scores, "mean_iou": 0.75, "title": title, "has_network": has_network}})
    panel.end(training)
    assert bool(panel.curves.points) == panel.curves.isVisibleTo(panel) == has_network
    assert f"{title}, with a mean IoU of 75\u00a0% (60 to 80\u00a0%)" in panel.status.text()


def test_every_chain_opens_in_the_model_designer(window):
    for file in chain_files():
        window.design(file)
        assert "landweave:classify" in {each.algorithmId() for each in window.dialog.model().childAlgorithms().values()}
        assert not window.dialog.model().sourceFilePath()
        window.dialog.close()


def test_the_settings_reach_the_worker_and_a_failure_the_diagnostics(window, run, site):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("LANDWEAVE_DEVICE", 3)  # mps
    try:
        with pytest.raises(core.QgsProcessingException, match=r"\(DEVICE\) is mps"):
            run("classify", IMAGES=[site.image], MODEL=site.model, OUTPUT="TEMPORARY_OUTPUT")
        trigger(window, "Copy diagnostics")
    finally:
        QgsSettings().remove("Processing/Configuration/LANDWEAVE_DEVICE")
    assert all(words in QApplication.clipboard().text() for words in ("QGIS: ", "classify: DEVICE is mps", "rasterio"))


def test_the_panel_lists_a_mislabelled_feature_by_its_id_in_qgis_and_goes_there(window, interface, run, project, site):
    source = QgsVectorLayer(site.polygons)
    layer = project.addMapLayer(source.materialize(core.QgsFeatureRequest()))
    first, *_, wrong = layer.getFeatures()
    field = layer.fields().indexOf("cover")
    other = next(each[field] for each in layer.getFeatures() if each[field] != wrong[field])
    layer.dataProvider().changeAttributeValues({wrong.id(): {field: other}})
    layer.dataProvider().deleteFeatures([first.id()])  # so that ids are not row numbers
    run(
        "train",
        IMAGES=[site.image],
        LABELS=[layer.id()],
        CLASS_FIELD="cover",
        ARCHITECTURE="quick",
        OUTPUT="TEMPORARY_OUTPUT",
    )
    QApplication.processEvents()
    rows = window.panel.suspects.rows
    assert rows.item(0).text().startswith(f"Id {wrong.id()}: ")
    canvas = interface.mapCanvas()
    canvas.setDestinationCrs(layer.crs())
    rows.itemClicked.emit(rows.item(0))
    assert canvas.center().distance(wrong.geometry().boundingBox().center()) < 0.01

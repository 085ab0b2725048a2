"""The band table, the pick-lists and the Help button."""

import gc
import re
import threading
import weakref
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingContext, QgsRasterLayer
from qgis.gui import QgsProcessingGui
from qgis.PyQt.QtCore import QEvent, Qt, QUrl
from qgis.PyQt.QtWidgets import QApplication, QLineEdit, QToolButton

from landweave.jobs.errors import CancelledError
from landweave.processing_provider.field_picker import FieldPicker, FieldPickerFactory
from landweave.processing_provider.pickers.text_picker import TextPicker


@pytest.fixture
def choose(turn_until):
    """Clicks a parameter's button, and gives the dialog once it is filled."""

    def click(dialog, name):
        wrapper = dialog.mainWidget().wrappers[name]
        wrapper.wrappedWidget().findChild(QToolButton).click()
        turn_until(lambda: wrapper.chooser.rows.topLevelItemCount())
        return wrapper.chooser

    return click


def items_of(chooser):
    items = map(chooser.rows.topLevelItem, range(chooser.rows.topLevelItemCount()))
    return {item.text(0): item for item in items}


def value_of(dialog, name):
    return dialog.mainWidget().wrappers[name].parameterValue()


def test_the_table_gives_roles_and_the_list_follows_them(dialog_of, choose, run, project, site, tmp_path):
    gdal.Translate(str(tmp_path / "plain.tif"), site.image, options="-co PROFILE=GeoTIFF -co PHOTOMETRIC=MINISBLACK")
    (tmp_path / "plain.tif.aux.xml").unlink()
    sources = {"flight; one": str(tmp_path / "plain.tif"), "lidar dsm": site.surface}
    images = [project.addMapLayer(QgsRasterLayer(path, name)).id() for name, path in sources.items()]
    dialog = dialog_of("indices")
    dialog.setParameters({"IMAGES": images, "INDICES": "ratio = nir / red, evi"})
    table = choose(dialog, "BANDS")
    (_, flight), (_, heights) = table.boxes
    assert [box.currentText() for box in (*flight, *heights)] == ["band1", "band2", "band3", "band4", "dsm"]
    shown = dialog.mainWidget().wrappers["BANDS"].wrappedWidget().findChild(QLineEdit)
    assert shown.placeholderText() == "Taken as: ?, ?, ?, ?; dsm"
    for at, role in enumerate(("red", "green", "blue", "nir")):
        flight[at].setCurrentText(role)
    table.accept()
    assert value_of(dialog, "BANDS") == "flight? one=red,green,blue,nir"
    indices = choose(dialog, "INDICES")
    offered = items_of(indices)
    assert "NDMI" not in offered
    assert offered["EVI"].checkState(0) == Qt.CheckState.Checked
    offered["EVI"].setCheckState(0, Qt.CheckState.Unchecked)
    offered["NDVI"].setCheckState(0, Qt.CheckState.Checked)
    indices.search.setText("water")
    assert (offered["NDVI"].isHidden(), offered["NDWI"].isHidden()) == (True, False)
    indices.accept()
    values = {name: value_of(dialog, name) for name in ("IMAGES", "BANDS", "INDICES")}
    assert run("indices", **values, OUTPUT="TEMPORARY_OUTPUT")["BANDS"] == ["ratio", "NDVI"]


def test_a_chain_has_the_pickers_too_and_shows_what_is_wrong(dialog_of, choose, site):
    dialog = dialog_of("Map from polygons")
    dialog.setParameters({"IMAGES": [site.image], "BANDS": "red,green"})
    table = choose(dialog, "BANDS")
    assert "but it has 4 bands" in table.note.text()
    assert [box.currentText() for box in table.boxes[0][1]] == ["red", "green", "blue", "nir"]
    table.boxes[0][1][2].setCurrentText("skip")
    table.accept()
    assert value_of(dialog, "BANDS") == "red,green,skip,nir"


def test_one_sensor_is_ticked_at_a_time(dialog_of, choose):
    dialog = dialog_of("fuse")
    dialog.setParameters({"SENSOR": "naip"})
    sensors = choose(dialog, "SENSOR")
    items_of(sensors)["altum"].setCheckState(0, Qt.CheckState.Checked)
    sensors.accept()
    assert value_of(dialog, "SENSOR") == "altum"


def test_a_slow_engine_holds_nothing_up_and_ends_with_its_dialog(dialog_of, turn_until, site, monkeypatch):
    ended = threading.Event()

    def never_answer(engine, job, on_event, cancelled, environment):
        while not cancelled():
            ended.wait(0.01)
        ended.set()
        raise CancelledError

    monkeypatch.setattr("landweave.processing_provider.pickers.inspector.run_in_worker", never_answer)
    dialog = dialog_of("train")
    dialog.setParameters({"IMAGES": [site.image]})
    wrapper = dialog.mainWidget().wrappers["FEATURES"]
    wrapper.wrappedWidget().findChild(QToolButton).click()
    assert "Looking" in wrapper.chooser.note.text()
    dialog.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    turn_until(ended.is_set, 20)


@pytest.mark.parametrize("picker", [TextPicker, FieldPicker])
def test_a_picker_s_widget_keeps_its_python_half_as_long_as_qt_points_to_it(dialog_of, monkeypatch, picker):
    made, create = [], picker.createWidget

    def recorded(self):
        made.append(weakref.ref(widget := create(self)))
        return widget

    monkeypatch.setattr(picker, "createWidget", recorded)
    dialog = dialog_of("train")
    gc.collect()
    assert made
    assert all(each() is not None for each in made)
    dialog.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert all(each() is None for each in made)


def test_help_leads_to_pages_whose_links_all_work():
    for algorithm in QgsApplication.processingRegistry().providerById("landweave").algorithms():
        page = Path(QUrl(algorithm.helpUrl()).toLocalFile())
        assert page.is_file()
    assert "CLASS_FIELD" in page.with_name("tool-train.html").read_text(encoding="utf-8")
    texts = {each.name: each.read_text(encoding="utf-8") for each in page.parent.glob("*.html")}
    links = [
        (name, *link) for name, text in texts.items() for link in re.findall(r'href="(?!http)([^"#]*)#?([^"]*)"', text)
    ]
    assert len(links) > 50
    for name, target, anchor in links:
        assert (f'id="{anchor}"' if anchor else "<h1") in texts[target or name], (name, target, anchor)


def test_results_are_worded_as_tables_and_stay_text():
    outputs = QgsApplication.processingRegistry().algorithmById("landweave:classify")
    rows, context = [{"area_ha": 1.25, "name": "<b>fen", "value": 3}], QgsProcessingContext()
    classes = outputs.outputDefinition("CLASSES")
    assert classes.valueAsString(rows, context)[0].split() == ["value", "name", "area_ha", "3", "<b>fen", "1.25"]
    assert "&lt;b&gt;fen" in classes.valueAsFormattedString(rows, context)[0]
    assert outputs.outputDefinition("MISSING").valueAsString({"blue+red": 0.0}, context)[0] == "none"


@pytest.mark.parametrize("name", ["CLASS_FIELD", "BANDS"])
def test_a_picker_works_without_post_initialize_as_in_the_model_designer(name):
    parameter = QgsApplication.processingRegistry().algorithmById("landweave:train").parameterDefinition(name)
    picker, edits = FieldPickerFactory().createWidgetWrapper(parameter, QgsProcessingGui.WidgetType.Modeler), []
    widget = picker.createWrappedWidget(QgsProcessingContext())
    picker.widgetValueHasChanged.connect(lambda _: edits.append(picker.widgetValue()))
    widget.findChild(QLineEdit).setText("red")
    assert edits == ["red"]
    if name == "BANDS":
        widget.findChild(QToolButton).click()
        assert picker.chooser.isVisible()
        picker.chooser.reject()

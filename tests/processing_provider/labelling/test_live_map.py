"""From an image to a whole map, with a real worker."""

import os
import signal
from pathlib import Path

import pytest
from qgis import core
from qgis.PyQt.QtCore import Qt

from landweave.environment.standby import STANDBY
from landweave.processing_provider.web_imagery.choices import WebChoices


@pytest.fixture
def with_engine(monkeypatch, tmp_path):
    """Without published weights, so that nothing is downloaded."""
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "no weights"))
    return True


def test_from_an_image_to_a_whole_map(user, squares, project, turn_until, tmp_path):
    live, worker = user.page.live_map, user.dock.workspace.worker
    values = {"water": 1, "forest": 2, "town": 3}

    def share_right(layer):
        return sum(user.value_at(layer, *place) == values[name] for name in values for place in squares[name]) / 64

    def mapped(classes):
        assert not worker.problem
        return not live.is_busy and [each["name"] for each in live.answer.get("classes", ())] == classes

    user.add_classes(*values)
    user.box.table.recolour(user.box.store.classes.named("town"), "#8a2be2")  # which the engine would never pick
    user.screenshot("1_classes")

    # One click outlines the pond, and no other cover. The worker is still starting.
    user.keys("1o")
    user.click(squares["water"][0])
    turn_until(lambda: user.saved() or worker.problem)
    (pond,) = (each.geometry() for each in user.box.store.layer.getFeatures())
    inside = [name for name in values for place in squares[name] if pond.contains(user.point(*place))]
    assert set(inside) == {"water"}
    assert pond.area() > 0.7 * 16 * 16

    # Another click adds a part to the same label.
    user.click(squares["water"][-1], held=Qt.KeyboardModifier.ShiftModifier)
    turn_until(lambda: user.saved()[0][2] != pond.area())
    (ponds,) = (each.geometry() for each in user.box.store.layer.getFeatures())
    assert ponds.contains(user.point(*squares["water"][-1]))

    row, column = squares["forest"][0]
    user.keys("2b")
    user.drag((row - 4, column - 4), (row, column), (row + 4, column + 4))
    turn_until(lambda: mapped(["water", "forest"]))
    assert [user.value_at(live.layer, *squares[name][0]) for name in ("water", "forest")] == [1, 2]
    turn_until(lambda: live.layer in user.canvas.layers())

    # A wrong label changes the map, and undoing it changes it back.
    user.keys("3")
    row, column = squares["forest"][1]
    user.rectangle(row - 6, column - 6, 12)
    turn_until(lambda: mapped(list(values)))
    assert 3 in [user.value_at(live.layer, *each) for each in squares["forest"]]
    user.box.store.layer.undoStack().undo()
    turn_until(lambda: mapped(["water", "forest"]))
    assert [name for _, name, _ in user.saved()] == ["water", "forest"]
    assert 3 not in [user.value_at(live.layer, *each) for each in squares["forest"]]

    killed = worker.client.pid
    os.kill(killed, signal.SIGKILL)
    row, column = squares["town"][0]
    user.rectangle(row - 6, column - 6, 12)
    turn_until(lambda: mapped(list(values)))
    assert worker.client.pid != killed
    assert user.value_at(live.layer, row, column) == 3
    own = [(each.value, each.name, each.color) for each in user.box.store.classes]
    assert [tuple(each[key] for key in ("value", "name", "colour")) for each in live.answer["classes"]] == own

    user.keys("b")
    for name, value in values.items():
        user.keys(str(value))
        for row, column in squares[name][-5:-1]:
            user.drag((row - 4, column - 4), (row + 4, column + 4))
    turn_until(lambda: mapped(list(values)) and live.answer["score"])
    assert share_right(live.layer) > 0.9
    assert "Mean IoU" in user.page.score.text()
    user.screenshot("2_live_map")
    assert len(list(Path(live.answer["output"]).parent.iterdir())) < 10

    user.keys("u")
    assert live.layer.source() == live.answer["unsure"]
    user.screenshot("3_unsure")
    user.keys("uh")
    turn_until(lambda: live.layer not in user.canvas.layers())
    user.keys("h")
    turn_until(lambda: live.layer in user.canvas.layers())
    before = user.canvas.extent()
    user.keys("n")
    turn_until(lambda: user.canvas.extent() != before)
    user.canvas.setExtent(before)

    project.write()
    assert STANDBY.pid
    user.press(user.page.everything)
    turn_until(lambda: user.page.runner.task is None)
    assert (tmp_path / "ortho_model.onnx").exists(), user.note
    (whole,) = project.mapLayersByName("ortho_map")
    assert share_right(whole) > 0.9
    assert [(each.value, each.label, each.color.name()) for each in whole.renderer().classes()] == own
    turn_until(lambda: whole in user.canvas.layers() and live.layer not in user.canvas.layers())
    user.screenshot("4_whole_map")
    user.keys("h")
    turn_until(lambda: whole not in user.canvas.layers() and live.layer in user.canvas.layers())

    # The saved project knows nothing of the live map, and closing the panel ends the worker.
    reopened = core.QgsProject()
    assert reopened.read(str(tmp_path / "project.qgs"))
    assert [each.name() for each in reopened.layerTreeRoot().findLayers()] == ["ortho_labels", "ortho"]
    client = worker.client
    user.dock.close()
    assert not client.alive
    assert STANDBY.pid is None
    assert not user.plugin.button.isChecked()
    assert [each.name() for each in project.layerTreeRoot().findLayers()] == ["ortho_labels", "ortho_map", "ortho"]


def test_the_live_map_takes_the_device_of_the_options(user, turn_until):
    worker, key = user.dock.workspace.worker, "Processing/Configuration/LANDWEAVE_DEVICE"
    core.QgsSettings().setValue(key, 3)  # mps, which this machine lacks
    try:
        worker.start([user.image], {}, WebChoices())
        turn_until(lambda: worker.problem or worker.scene)
    finally:
        core.QgsSettings().remove(key)
    assert "DEVICE is mps" in worker.problem


def test_labels_can_be_drawn_without_an_engine(user, monkeypatch, turn_until, tmp_path):
    monkeypatch.setenv("LANDWEAVE_ENGINE", str(tmp_path / "nothing"))
    user.dock.workspace.imagery.announce()
    turn_until(lambda: "no Python" in user.page.advice.text())
    user.add_classes("water")
    user.click((10, 10))
    assert "no Python" in user.note
    user.rectangle(10, 10, 20)
    assert len(user.saved()) == 1


def test_a_web_layer_keeps_the_area_that_was_in_view(user, server, project, monkeypatch, turn_until):
    jobs, imagery = [], user.dock.workspace.imagery
    monkeypatch.setattr(type(user.dock.workspace.worker), "_launch", lambda worker: jobs.append(worker._job))
    project.removeMapLayer(user.image.id())
    layer = project.addMapLayer(
        core.QgsRasterLayer(f"type=xyz&zmax=17&url={server}/good/k/{{z}}/{{x}}/{{y}}", "web", "wms")
    )
    turn_until(lambda: imagery.box.itemText(0) == "web")
    assert not imagery.layers()  # nothing is fetched unasked
    user.canvas.setDestinationCrs(layer.crs())
    user.canvas.setExtent(core.QgsRectangle(1_670_000, 8_347_000, 1_670_300, 8_347_300))
    view, _ = user.canvas.extent(), jobs.clear()
    imagery.box.toggleItemCheckState(0)
    turn_until(lambda: jobs)
    fetched = core.QgsRasterLayer(jobs[0].images[0].split("|")[0]).extent()
    assert fetched.contains(view) and fetched.area() < 1.1 * view.area()
    area = imagery.parameters()["WEB_EXTENT"]
    user.canvas.zoomOut()
    assert imagery.parameters()["WEB_EXTENT"] == area
    user.press(imagery.take_view)
    assert imagery.parameters()["WEB_EXTENT"] != area

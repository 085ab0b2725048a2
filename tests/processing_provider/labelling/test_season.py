"""From a folder of scenes to a whole map, with a real worker."""

import pytest
from qgis.PyQt.QtWidgets import QFileDialog


@pytest.fixture
def with_engine():
    return True


def test_from_a_folder_of_scenes_to_a_whole_map(user, site, project, turn_until, monkeypatch):
    imagery, worker, season = user.dock.workspace.imagery, user.dock.workspace.worker, user.dock.season
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: site.scenes)
    user.press(imagery.browse)
    turn_until(lambda: season.picture.passing.layer in user.canvas.layers() or worker.problem)
    assert (imagery.parameters()["IMAGES"], season.variable.currentText()) == ([site.scenes], "NDVI")
    first = season.picture.passing.layer.source()
    season.period.setValue(6)
    turn_until(lambda: season.picture.passing.layer.source() != first)
    assert "2021-05-01" in season.picture.passing.layer.name()

    user.add_classes("early", "middle", "late")
    for key, fields in zip("123", site.fields, strict=True):
        for row, column in fields[:2]:
            user.keys(key)
            user.rectangle(row + 1, column + 1, 5)
    turn_until(lambda: len(season.plot.classes) == 3 and not user.page.live_map.is_busy)
    layers = user.canvas.layers
    turn_until(lambda: user.page.live_map.layer in layers())
    assert (
        layers().index(user.page.live_map.layer)
        < layers().index(season.picture.passing.layer)
        < layers().index(user.image)
    )
    user.canvas.xyCoordinates.emit(user.point(*site.fields[0][-1]))
    turn_until(lambda: season.plot.pixel)
    assert season.plot.pixel.index(max(season.plot.pixel)) in (5, 6, 7)
    assert not season.plot.grab().isNull()
    user.screenshot("season")

    user.press(user.page.everything)
    turn_until(lambda: user.page.runner.task is None)
    (whole,) = project.mapLayersByName("2021_map")
    assert [{user.value_at(whole, row + 4, column + 4) for row, column in each} for each in site.fields] == [
        {1},
        {2},
        {3},
    ]

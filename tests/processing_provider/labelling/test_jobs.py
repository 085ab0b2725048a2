"""An analyst's jobs from start to finish, by clicks in the panel alone, on a laptop's screen. See tests/trial.py."""

import csv
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from qgis import core
from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QFileDialog, QInputDialog

from landweave.processing_provider.labelling.teaching import A_VALUE, JOBS, ONE_THING, SINGLE_OBJECTS
from landweave.processing_provider.map_tags import credits_of


@pytest.fixture
def with_engine(monkeypatch, tmp_path):
    if not os.environ.get("LANDWEAVE_TRIAL"):
        monkeypatch.setenv("HF_HUB_OFFLINE", "1")
        monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "no weights"))
    return True


class Analyst:
    """Places are (x, y) in the canvas's CRS."""

    def __init__(self, user, project, turn_until, job):
        self.user, self.project, self._turn_until, self._job, self._shots = user, project, turn_until, job, 0
        self.page, self.finish, self.live = user.page, user.dock.finish_page, user.page.live_map
        user.on_screen = self._on_screen

    def _on_screen(self, place):
        return self.user.canvas.getCoordinateTransform().transform(core.QgsPointXY(*place)).toQPointF().toPoint()

    def until(self, done):
        worker = self.user.dock.workspace.worker
        try:
            self._turn_until(lambda: done() or worker.problem, 200 if os.environ.get("LANDWEAVE_TRIAL") else 90)
        except AssertionError:
            pytest.fail(f"{self.user.note} | {self.page.advice.text()}")
        assert not worker.problem

    def open(self, path):
        layer = self.project.addMapLayer(
            core.QgsRasterLayer(shutil.copy(path, self.project.homePath()), Path(path).stem)
        )
        self.user.canvas.setDestinationCrs(layer.crs())
        self.show_all(layer)
        self.until(lambda: self.user.dock.workspace.imagery.layers())
        return layer

    def show_all(self, layer):
        self.user.canvas.setExtent(layer.extent())
        self.user.canvas.refresh()

    def choose(self, box, text):
        box.showPopup()
        box.hidePopup()
        box.setCurrentIndex(box.findText(text))
        box.activated.emit(box.currentIndex())

    def choose_job(self, job):
        self.choose(self.page.job, self.page.job.itemText(JOBS.index(job)))

    def pick(self, name, box=None):
        table = (box or self.page.box).table
        if not table.classes.named(name):
            self.user.add_classes(name)
        at = [each.name for each in table.classes].index(name)
        if len(table.classes) <= 9:
            self.user.keys(str(at + 1))
        else:
            QTest.keyClicks(table.name, name)
            QTest.keyClick(table.name, Qt.Key.Key_Return)
        assert table.current.name == name

    def brush(self, places, reach):
        size = self.page.box.brush_size
        for name, some in places.items():
            self.pick(name)
            self.user.keys("b")
            size.setValue(round(reach / self.user.canvas.mapUnitsPerPixel()))
            for x, y in some:
                self.user.drag((x - reach / 2, y), (x + reach / 2, y))

    def sees_live_map(self):
        self.until(lambda: self.live.answer and not self.live.is_busy and self.live.layer in self.user.canvas.layers())

    def run(self, button, runner):
        assert button.isEnabled()
        self.user.press(button)
        self.until(lambda: runner.task is None)

    def map_everything(self, name):
        self.run(self.page.everything, self.page.runner)
        return self.layer(name)

    def layer(self, name):
        found = self.project.mapLayersByName(name)
        assert found, self.user.note
        return found[0]

    def turn_to(self, page):
        self.user.dock.tabs.setCurrentWidget(page)

    def look(self, step):
        """At every step, all of the panel is in sight."""
        QTest.qWait(50)
        scroller = self.user.dock.scroller
        self._shots += 1
        self.user.screenshot(f"{self._job}_{self._shots}_{step}")
        assert scroller.verticalScrollBar().maximum() == 0
        widths = [self.user.dock.tabs.widget(at).minimumSizeHint().width() for at in range(5)]
        assert scroller.widget().width() <= scroller.viewport().width() < 420, widths


@pytest.fixture
def analyst(user, project, turn_until, job):
    project.removeMapLayer(user.image.id())
    QTest.qWait(20)
    return Analyst(user, project, turn_until, job.name)


@pytest.fixture
def job(request):
    name = request.node.name.removeprefix("test_")
    return SimpleNamespace(name=name, **json.loads(os.environ["TRIAL"])[name])


def names_at(layer, places, names=None):
    names = names or {str(round(each.value)): each.label for each in layer.renderer().classes()}
    found = (layer.dataProvider().sample(core.QgsPointXY(*each), 1) for each in places)
    return [names.get(str(round(value))) if is_there else None for value, is_there in found]


def pairs_of(layer, site):
    """The reference's class and the map's, all over a site."""
    truth = core.QgsRasterLayer(site.truth)
    box, steps = truth.extent(), [(at + 0.37) / 40 for at in range(40)]
    places = [(box.xMinimum() + x * box.width(), box.yMinimum() + y * box.height()) for x in steps for y in steps]
    return [pair for pair in zip(names_at(truth, places, site.names), names_at(layer, places), strict=True) if pair[0]]


def share_right(layer, site):
    pairs = pairs_of(layer, site)
    return sum(real == mapped for real, mapped in pairs) / len(pairs)


def test_habitats(analyst, user, job, project, monkeypatch, tmp_path):
    image, page, finish = analyst.open(job.image), analyst.page, analyst.finish
    analyst.until(lambda: user.dock.workspace.worker.scene)
    analyst.look("empty")
    page.find_clusters.trigger()
    analyst.until(lambda: page.clusters.layer is not None)
    seen, clusters = pairs_of(page.clusters.layer, job), core.QgsRasterLayer(page.clusters.layer.source())
    for name, places in job.places.items():
        analyst.pick(name)
        for cluster, place in dict(zip(names_at(clusters, places), places, strict=True)).items():
            if seen.count((name, cluster)) > 0.6 * [each for _, each in seen].count(cluster):  # and is not mixed
                user.click(place)
    assert len({name for _, name, _ in user.saved()}) >= 3
    analyst.look("clusters")
    user.keys("h")
    analyst.brush(job.places, job.dab)
    analyst.sees_live_map()
    assert "Mean IoU" in page.score.text()
    analyst.look("live")
    whole = analyst.map_everything(f"{image.name()}_map")
    assert share_right(whole, job) > job.least
    assert whole.opacity() == 0.5
    analyst.look("mapped")

    analyst.turn_to(finish)
    analyst.run(finish.clean, finish.runner)
    clean, correct = analyst.layer(f"{whole.name()}_clean"), user.dock.correct_page
    analyst.turn_to(correct)
    (right, places), (wrong, _) = [*job.places.items()][:2]
    analyst.pick(wrong, correct.box)
    user.click(places[0])
    analyst.until(lambda: correct.box.store.counts())
    analyst.look("patch")
    analyst.run(correct.apply, correct.runner)
    final = analyst.layer(f"{clean.name()}_corrected")
    assert names_at(clean, places[:1]) + names_at(final, places[:1]) == [right, wrong]

    analyst.turn_to(finish)
    monkeypatch.setattr(QInputDialog, "getInt", lambda *asked: (30, True))
    user.press(finish.sample)
    review, truth = user.dock.review_page, core.QgsRasterLayer(job.truth)
    analyst.until(lambda: review.review)
    analyst.look("sample")
    offered = [each.name for each in review.review.classes]
    for _ in review.review.answers:
        (real,) = names_at(truth, [tuple(user.canvas.center())], job.names)
        user.keys(str(offered.index(real) + 1 if real in offered else 1))
    analyst.until(lambda: "estimated" in finish.log.toPlainText())

    units, box = core.QgsVectorLayer("Polygon?field=name:string", "units", "memory"), image.extent()
    units.setCrs(image.crs())
    for name, west in (("West", box.xMinimum()), ("East", box.center().x())):
        unit = core.QgsFeature(units.fields())
        unit.setAttributes([name])
        unit.setGeometry(
            core.QgsGeometry.fromRect(core.QgsRectangle(west, box.yMinimum(), west + box.width() / 2, box.yMaximum()))
        )
        units.dataProvider().addFeature(unit)
    project.layerTreeRoot().findLayer(project.addMapLayer(units)).setItemVisibilityChecked(False)
    analyst.turn_to(finish)
    analyst.show_all(image)
    QTest.keyClicks(finish.title, "Habitats")
    for button in (finish.polygons, finish.hectares, finish.print):
        analyst.run(button, finish.runner)
    analyst.look("finish")
    assert sum(each["area_ha"] for each in analyst.layer(f"{final.name()}_polygons").getFeatures()) == pytest.approx(
        box.area() / 1e4, 0.01
    )
    with (tmp_path / f"{final.name()}_by_unit.csv").open(encoding="utf-8-sig") as file:
        assert sum(float(row["area_ha"]) for row in csv.DictReader(file)) == pytest.approx(box.area() / 1e4, 0.01)
    printed = tmp_path / f"{final.name()}_print.pdf"
    assert printed.read_bytes().count(b"/Type /Page\n") == 2
    if folder := os.environ.get("LANDWEAVE_SCREENSHOTS"):
        shutil.copy(printed, Path(folder) / "habitats.pdf")


def test_pools(analyst, user, job):
    image = analyst.open(job.image)
    analyst.choose_job(ONE_THING)
    analyst.look("empty")
    user.add_classes(job.sought)
    for place in job.places[job.sought]:
        user.click(place)
    analyst.until(lambda: not analyst.page.box.is_outlining)
    analyst.sees_live_map()
    analyst.look("live")
    user.click(job.places[job.false][0], Qt.MouseButton.RightButton)
    analyst.until(lambda: "other" in [name for _, name, _ in user.saved()])
    analyst.sees_live_map()
    assert names_at(analyst.live.layer, job.places[job.false][:1]) == ["other"]
    assert "in view" in analyst.page.score.text()
    whole = analyst.map_everything(f"{image.name()}_map")
    analyst.look("mapped")
    found = [(real == job.sought, mapped == job.sought) for real, mapped in pairs_of(whole, job)]
    assert sum(map(all, found)) / sum(map(any, found)) > job.least
    polygons = analyst.layer(f"{image.name()}_map_polygons")
    assert {each["class"] for each in polygons.getFeatures()} == {job.sought}
    assert polygons.featureCount() == getattr(job, "count", polygons.featureCount())


def test_trees(analyst, user, job, tmp_path):
    image, page = analyst.open(job.image), analyst.page
    analyst.choose_job(SINGLE_OBJECTS)
    user.add_classes("tree")
    box = image.extent()
    known = [each for each in job.boxes if (each[0] + each[2]) / 2 < box.center().x()]
    for west, south, east, north in known:
        user.drag((west, north), (east, south))
    user.keys("c")
    user.drag((box.xMinimum(), box.yMaximum()), (box.center().x(), box.yMinimum()))
    assert len(user.saved()) == len(known) + 1
    analyst.sees_live_map()
    count = analyst.live.answer["count"]
    assert (count, page.score.text()) == (analyst.live.layer.featureCount(), f"{count} in view")
    analyst.look("live")
    usual = page.confidence.value()
    page.confidence.setValue(95)
    analyst.sees_live_map()
    assert analyst.live.answer["count"] < count
    page.confidence.setValue(usual)
    analyst.sees_live_map()

    user.keys("n")
    analyst.look("check")
    answers = []
    while page.finds.is_on and len(answers) < 12:
        x, y = user.canvas.center()
        is_real = any(west < x < east and south < y < north for west, south, east, north in job.boxes)
        answers.append("tree" if is_real else "not an object")
        user.keys("y" if is_real else "x")
    QTest.keyClick(user.canvas, Qt.Key.Key_Escape)
    assert [name for _, name, _ in user.saved()[len(known) + 1 :]] == answers != []
    analyst.until(lambda: analyst.live.is_stale)
    assert analyst.live.layer.opacity() < 0.6
    analyst.sees_live_map()
    assert analyst.live.layer.opacity() > 0.8
    analyst.look("taught")
    found = analyst.map_everything(f"{image.name()}_map_objects")
    assert found.featureCount() == pytest.approx(len(job.boxes), job.tolerance)
    analyst.turn_to(analyst.finish)
    analyst.run(analyst.finish.print, analyst.finish.runner)
    analyst.look("mapped")
    assert (tmp_path / f"{found.name()}_print.pdf").exists(), user.note


def test_crops(analyst, user, job, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    user.canvas.setDestinationCrs(core.QgsCoordinateReferenceSystem(job.crs))
    user.canvas.setExtent(core.QgsRectangle(*job.bounds))
    analyst.look("empty")
    user.press(user.dock.workspace.imagery.fetch)
    dialog = analyst.page.download
    for field, day in zip((dialog.first, dialog.last), job.days, strict=True):
        field.setDate(QDate.fromString(day, Qt.DateFormat.ISODate))
    dialog.catalogue.setText(job.catalogue)
    user.press(dialog.buttons.buttons()[0])
    analyst.until(lambda: analyst.page.runner.task is None)
    image = analyst.layer("sentinel2")
    analyst.until(lambda: user.dock.workspace.worker.scene)
    assert user.dock.workspace.worker.scene.is_series
    analyst.show_all(image)
    analyst.brush({name: places[:3] for name, places in job.places.items()}, job.dab)
    analyst.sees_live_map()
    analyst.look("live")
    whole = analyst.map_everything("sentinel2_map")
    analyst.look("mapped")
    right = [mapped == name for name, places in job.places.items() for mapped in names_at(whole, places)]
    assert sum(right) / len(right) > job.least
    assert "Copernicus" in credits_of(whole)[0]


def test_chain(job, run, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    fields = core.QgsVectorLayer(f"Polygon?crs={job.crs}&field=crop:string", "fields", "memory")
    for name, place in ((name, place) for name, places in job.places.items() for place in places):
        field = core.QgsFeature(fields.fields())
        field.setAttributes([name])
        field.setGeometry(core.QgsGeometry.fromPointXY(core.QgsPointXY(*place)).buffer(15, 2))
        fields.dataProvider().addFeature(field)
    (west, south, east, north), (start, end) = job.bounds, job.days
    place = {"EXTENT": f"{west},{east},{south},{north} [{job.crs}]", "START": start, "END": end}
    files = {
        name: str(tmp_path / f"{name}.{ending}")
        for name, ending in (("map", "tif"), ("model", "onnx"), ("imagery", "tif"))
    }
    run("Satellite map of a place", **place, CATALOGUE=job.catalogue, LABELS=fields, MINUTES=0.1, **files)
    mapped = core.QgsRasterLayer(files["map"])
    right = [each == name for name, places in job.places.items() for each in names_at(mapped, places)]
    assert sum(right) / len(right) > job.least


def test_wide_site(analyst, user, job, project):
    image, shown = analyst.open(job.image), []

    def names():
        return [each.name() for each in project.layerTreeRoot().findLayers()]

    def see(files):
        (growing,) = (each.layer() for each in project.layerTreeRoot().findLayers() if each.name() == "Map so far")
        pairs = pairs_of(growing, job)
        mapped = [real == found for real, found in pairs if found]
        shown.append((names()[-2:], len(mapped) / len(pairs), sum(mapped) / len(mapped)))

    analyst.brush(job.places, job.dab)
    analyst.sees_live_map()
    user.keys("h")
    analyst.page.runner.previewed.connect(see)
    user.press(analyst.page.everything)
    analyst.until(lambda: shown)
    analyst.look("growing")
    analyst.until(lambda: analyst.page.runner.task is None)
    order, share_mapped, right = shown[0]
    assert (order, 0 < share_mapped < 0.5, right > 0.5) == (["Map so far", image.name()], True, True)
    assert "Map so far" not in names() and f"{image.name()}_map" in names()


def test_pines(analyst, user, job, project, tmp_path):
    image, field = analyst.open(job.image), analyst.page.teaching.field
    path = Path(shutil.copy(job.points, tmp_path / "points.gpkg"))
    points, before = project.addMapLayer(core.QgsVectorLayer(str(path), "points")), path.read_bytes()
    analyst.page.add_field_data.trigger()
    analyst.choose(field.choice, "points")
    analyst.choose(field.field, job.field)
    analyst.sees_live_map()
    user.keys("f")
    assert image.renderer().redBand() > image.renderer().greenBand() > 0
    analyst.look("false_colour")
    user.keys("f")
    places = [tuple(each.geometry().asPoint()) for each in points.getFeatures()]
    names = [str(each[job.field]) for each in points.getFeatures()]
    analyst.brush({next(each for each in names if each != names[0]): places[:1]}, 3 * image.rasterUnitsPerPixelX())
    analyst.sees_live_map()
    analyst.look("live")
    mapped = names_at(analyst.map_everything(f"{image.name()}_map"), places)
    assert sum(one == other for one, other in zip(mapped, names, strict=True)) > 0.75 * len(names)
    assert path.read_bytes() == before


def test_heights(analyst, user, job, project):
    image, field = analyst.open(job.image), analyst.page.teaching.field
    plots = project.addMapLayer(core.QgsVectorLayer(job.plots, "plots"))
    analyst.choose_job(A_VALUE)
    analyst.choose(field.choice, "plots")
    analyst.sees_live_map()
    assert analyst.live.answer["score"]["r2"] > 0.9
    analyst.look("live")
    for layer in (analyst.live.layer, analyst.map_everything(f"{image.name()}_map")):
        errors = [
            layer.dataProvider().sample(each.geometry().asPoint(), 1)[0] - each["height"]
            for each in plots.getFeatures()
        ]
        assert sum(map(abs, errors)) / len(errors) < 2
    analyst.map_everything(f"{image.name()}_map_2")
    assert [each.name for each in Path(project.homePath()).glob("*.onnx")] == [f"{image.name()}_model.onnx"]


def test_second_site(analyst, user, job, project, monkeypatch):
    image, first = analyst.open(job.image), SimpleNamespace(**job.first)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *asked: (job.model, ""))
    analyst.page.open_model.trigger()
    analyst.sees_live_map()
    before, values = (
        share_right(analyst.live.layer, job),
        {each.name: str(each.value) for each in analyst.page.box.table.classes},
    )
    assert values.items() <= {name: value for value, name in job.names.items()}.items()
    analyst.look("as_it_is")
    analyst.brush(job.places, job.dab)
    analyst.sees_live_map()
    assert share_right(analyst.live.layer, job) > max(before, job.least)
    analyst.look("improved")

    project.addMapLayer(core.QgsRasterLayer(first.image, "first"))
    imagery = user.dock.workspace.imagery
    analyst.until(lambda: imagery.box.count() == 2)
    imagery.box.toggleItemCheckState(imagery.box.findText("first"))
    assert share_right(analyst.map_everything(f"{image.name()}_map"), job) > job.least
    analyst.look("mapped")
    assert share_right(analyst.layer("first_map"), first) > job.least
    assert analyst.layer("first_map").extent() == core.QgsRasterLayer(first.image).extent()

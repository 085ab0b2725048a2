"""Notes, projects, long legends, and what the toolbox takes from the panel."""

import pytest
from qgis import core
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

from landweave.processing_provider import project_entries as entries
from landweave.processing_provider.labelling.map_layers import show_map
from landweave.processing_provider.labelling.teaching import COVER, ONE_THING
from landweave.processing_provider.labelling.whole_map import sites_of


def test_a_note_moves_nothing_can_be_closed_and_goes_with_its_project(user, interface, project):
    bar, brush = interface.messageBar(), user.box.buttons["brush"]
    place = brush.mapToGlobal(brush.rect().center())
    user.dock.workspace.warn("<b>A long story.</b> " * 60)
    QTest.qWait(50)
    assert brush.mapToGlobal(brush.rect().center()) == place
    assert "&lt;b&gt;" in bar.currentItem().text()
    bar.popWidget()
    assert not user.note

    user.page.teaching.choose(ONE_THING)
    user.keys("h")
    user.dock.workspace.warn("Another.")
    user.dock.tabs.setCurrentWidget(user.dock.finish_page)
    user.dock.workspace.warn("And another.")
    project.clear()
    assert (user.note, user.page.live_map.is_shown, user.page.teaching.job) == ("", True, COVER)
    assert user.dock.tabs.currentWidget() is user.page


def test_a_legend_of_codes_and_groups_is_searched_by_typing(user, tmp_path):
    rows = [f"G1.{at},{name},Woodland" for at, name in enumerate(("Oak", "Beech", "Holm oak", "Pine"))]
    rows += [f"E{at},Meadow {at},Grassland" for at in range(8)]
    (tmp_path / "habitats.csv").write_text("\n".join(["code,name,group", *rows]))
    table = user.box.table
    table.load(tmp_path / "habitats.csv")
    assert [table.view.topLevelItem(at).childCount() for at in range(table.view.topLevelItemCount())] == [4, 8]
    for typed, name in (
        ("holm", "Woodland / G1.2 Holm oak"),
        ("e7", "Grassland / E7 Meadow 7"),
        ("2", "Woodland / G1.1 Beech"),
    ):
        user.add_classes(typed)
        assert table.current.name == name
    assert len({each.color for each in table.classes}) == len(table.classes) == 12
    QTest.keyClicks(table.name, "Oak")
    assert table.view.topLevelItem(1).isHidden()
    QTest.keyClick(table.name, Qt.Key.Key_Return, Qt.KeyboardModifier.ShiftModifier)
    assert (table.current.name, len(table.classes)) == ("Oak", 13)


def test_colours_suit_names_and_follow_a_new_one_unless_the_user_chose_them(user):
    def strongest(name):
        rgb = user.box.store.classes.named(name).rgb
        return ("red", "green", "blue")[rgb.index(max(rgb))]

    user.add_classes("forest", "conifers", "potato", "roof", "house")
    assert [*map(strongest, ("forest", "conifers", "potato", "roof"))] == ["green", "green", "red", "red"]
    user.box.table.rename(user.box.store.classes.named("roof"), "pool")
    user.box.table.recolour(user.box.store.classes.named("house"), "#ff0001")
    user.box.table.rename(user.box.store.classes.named("house"), "lake")
    assert (strongest("pool"), strongest("lake")) == ("blue", "red")


def test_a_project_saved_during_a_review_opens_there(user, run, site, project, tmp_path, turn_until):
    path = run("classify", IMAGES=[site.image], MODEL=site.model, OUTPUT=str(tmp_path / "map.tif"))["OUTPUT"]
    show_map(path)
    sample = run("sample", MAP=path, COUNT=6, OUTPUT=str(tmp_path / "sample.gpkg"))["OUTPUT"]
    project.addMapLayer(core.QgsVectorLayer(sample, "sample"))
    user.dock.tabs.setCurrentWidget(user.dock.review_page)
    user.keys("1")
    project.write()
    project.read(str(tmp_path / "project.qgs"))
    turn_until(lambda: user.dock.review_page.review)
    assert (user.dock.tabs.currentWidget(), user.dock.review_page.review.at) == (user.dock.review_page, 1)
    assert [each.name() for each in project.layerTreeRoot().checkedLayers()] == ["ortho"]
    user.dock.tabs.setCurrentWidget(user.dock.finish_page)
    assert {each.name() for each in project.layerTreeRoot().checkedLayers()} == {"ortho", "map", "sample"}


def test_dialogs_open_with_the_panels_layers_and_speak_their_own_words(user, run, site, dialog_of, tmp_path):
    user.add_classes("water")
    entries.write(entries.MODEL, tmp_path.joinpath(site.model))
    train, classify = (dialog_of(each).createProcessingParameters() for each in ("train", "classify"))
    assert ("ortho.tif" in train["IMAGES"][0], "ortho_labels" in train["LABELS"][0]) == (True, True)
    assert (train["CLASS_FIELD"], classify["MODEL"]) == ("value", site.model)
    with pytest.raises(core.QgsProcessingException, match=r'"What to map" \(TASK\) is classes'):
        run("train", IMAGES=[site.image], LABELS=[site.labels], PLOT_RADIUS=3, OUTPUT=str(tmp_path / "m.onnx"))


@pytest.mark.parametrize(
    ("word", "tool"),
    [
        ("classification", "train"),
        ("land cover", "classify"),
        ("random forest", "train"),
        ("count", "classify"),
        ("NDVI", "indices"),
        ("polygonize", "refine"),
        ("confusion", "assess"),
    ],
)
def test_the_toolbox_answers_to_a_word(word, tool):
    assert word in " ".join(core.QgsApplication.processingRegistry().algorithmById(f"landweave:{tool}").tags())


def test_the_toolbox_lists_its_groups_in_the_order_of_the_work():
    groups = {each.group() for each in core.QgsApplication.processingRegistry().providerById("landweave").algorithms()}
    assert [each.split()[-1] for each in sorted(groups)] == ["Prepare", "Train", "Map", "Assess", "Deliver", "chains"]


def test_the_menus_layout_has_the_imagery_and_no_working_layer(user, run, site, interface, project, tmp_path):
    user.add_classes("water")
    layer = show_map(run("classify", IMAGES=[site.image], MODEL=site.model, OUTPUT=str(tmp_path / "map.tif"))["OUTPUT"])
    interface.activeLayer = lambda: layer
    user.plugin.window.printing.start()
    (layout,) = project.layoutManager().layouts()
    assert layout.referenceMap().layers() == [layer, user.image]


def test_layers_that_lie_together_are_one_site(site):
    first, second, third = (core.QgsRasterLayer(site.image) for _ in range(3))
    second.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32634"))
    assert sorted(map(len, sites_of([first, second, third]))) == [1, 2]


def test_one_thing_is_not_mapped_from_two_classes(user):
    user.page.teaching.choose(ONE_THING)
    for name, column, is_enough in (("pool", 10, True), ("roof", 50, False)):
        user.add_classes(name)
        user.rectangle(40, column, 20)
        QTest.qWait(20)
        assert user.page.everything.isEnabled() == is_enough
    assert "takes one class" in user.page.advice.text()

import pytest
from qgis.core import QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer

from landweave.jobs.tools import TOOLS


@pytest.mark.parametrize("tool", TOOLS)
def test_every_dialog_has_a_widget_for_every_parameter(dialog_of, tool):
    dialog = dialog_of(tool)
    assert {each.name.upper() for each in TOOLS[tool].parameters()} <= set(dialog.mainWidget().wrappers)


def test_the_field_picker_offers_what_several_layers_share(dialog_of, project):
    layers = [
        project.addMapLayer(QgsVectorLayer(f"Point?field=cover:string&field={own}:int&field=plot:int", own, "memory"))
        for own in "ab"
    ]
    dialog = dialog_of("train")
    dialog.setParameters({"LABELS": [each.id() for each in layers], "CLASS_FIELD": "cover"})
    picker = dialog.mainWidget().wrappers["CLASS_FIELD"]
    assert [picker.wrappedWidget().itemText(at) for at in range(picker.wrappedWidget().count())] == [
        "",
        "cover",
        "plot",
    ]
    assert picker.parameterValue() == "cover"


def test_the_run_button_leads_to_a_legend_while_the_window_lives(dialog_of, project, site):
    image = project.addMapLayer(QgsRasterLayer(site.image, "ortho"))
    dialog, loop, timer, ticks = dialog_of("classify"), QEventLoop(), QTimer(), []
    dialog.setParameters({"IMAGES": [image.id()], "MODEL": site.model})
    timer.timeout.connect(lambda: loop.quit() if len(project.mapLayers()) > 1 or len(ticks) > 3000 else ticks.append(1))
    timer.start(20)
    dialog.runButton().click()
    assert len(project.mapLayers()) == 1
    loop.exec()
    (mapped,) = [each for each in project.mapLayers().values() if each is not image]
    assert [each.label for each in mapped.renderer().classes()] == ["water", "forest", "town"]
    assert len(ticks) > 3

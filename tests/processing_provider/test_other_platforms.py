"""What can be shown in QGIS 3 of the code for QGIS 4, for proxies and for Windows."""

import pytest
from qgis.core import QgsApplication, QgsNetworkAccessManager, QgsProcessingContext
from qgis.gui import QgsGui, QgsProcessingGui
from qgis.PyQt.QtNetwork import QNetworkProxy
from qgis.PyQt.QtWidgets import QLineEdit

from landweave.processing_provider import definitions, field_picker
from landweave.processing_provider.settings import proxy_environment
from landweave.processing_provider.styling import follow_written
from landweave.processing_provider.window import Window


def test_only_our_raster_formats_are_offered(project):
    provider = QgsApplication.processingRegistry().providerById("landweave")
    assert provider.supportedOutputRasterLayerExtensions() == ["tif", "tiff", "vrt"]
    assert provider.supportedOutputRasterLayerFormatAndExtensions()[0] == ("GTiff", "tif")


def test_a_qgis_that_builds_no_widget_by_name_gets_a_text_box_or_the_factorys(dialog_of, monkeypatch):
    monkeypatch.setattr(definitions, "FACTORIES_FROM", 0)
    dialog = dialog_of("train")
    assert isinstance(dialog.mainWidget().wrappers["CLASS_FIELD"].wrappedWidget(), QLineEdit)
    field_picker.register_factory()
    try:
        algorithm = QgsApplication.processingRegistry().createAlgorithmById("landweave:train")
        parameter = algorithm.parameterDefinition("CLASS_FIELD")
        factory = definitions.WIDGET_FACTORIES[parameter.metadata()["widget_wrapper"]["widget_type"]]
        assert not QgsGui.processingGuiRegistry().addParameterWidgetFactory(field_picker.FieldPickerFactory())
        picker = factory.createWidgetWrapper(parameter, QgsProcessingGui.WidgetType.Standard)
        assert isinstance(picker, field_picker.FieldPicker)
    finally:
        field_picker.remove_factory()


def test_a_dialog_that_cannot_be_opened_points_to_the_toolbox(interface, monkeypatch):
    monkeypatch.delattr("processing.createAlgorithmDialog")
    window = Window(interface)
    window._set_up()
    assert "Landweave > 1. Prepare > Set up the engine" in interface.messageBar().items()[0].text()
    window.close()


@pytest.mark.parametrize(("kind", "scheme"), [("Socks5Proxy", "socks5h"), ("HttpProxy", "http")])
def test_the_proxy_is_passed_on(monkeypatch, kind, scheme):
    proxy = QNetworkProxy(getattr(QNetworkProxy.ProxyType, kind), "127.0.0.1", 1080, "zoë", "a@b")
    monkeypatch.setattr(QgsNetworkAccessManager, "fallbackProxy", lambda self: proxy)
    assert proxy_environment()["HTTPS_PROXY"] == f"{scheme}://zo%C3%AB:a%40b@127.0.0.1:1080"


def test_an_output_that_got_another_name_is_the_one_loaded(project):
    context = QgsProcessingContext()
    context.addLayerToLoadOnCompletion("/maps/map.tif", QgsProcessingContext.LayerDetails("Map", project, "OUTPUT"))
    follow_written("/maps/map.tif", "/maps/map_2.tif", context)
    assert {path: each.name for path, each in context.layersToLoadOnCompletion().items()} == {"/maps/map_2.tif": "Map"}

import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback, QgsProject
from qgis.gui import QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QLocale, QSize
from qgis.PyQt.QtWidgets import QApplication, QMainWindow, QMenu

import landweave


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines = []

    def pushInfo(self, text):  # noqa: N802
        self.lines.append(text)

    pushWarning = pushInfo  # noqa: N815


@pytest.fixture(scope="session", autouse=True)
def plugin(request):
    # Kept to the end, as Qt crashes if the application goes before its windows.
    application = request.config.application = QgsApplication([], True)
    application.initQgis()
    QLocale.setDefault(QLocale("de_DE"))  # so that every test runs with a decimal comma
    from processing.core.Processing import Processing

    Processing.initialize()
    loaded = landweave.classFactory(None)
    loaded.initGui()
    yield loaded
    loaded.unload()
    assert application.processingRegistry().providerById("landweave") is None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """A test's windows go now. Left to chance, one may be collected while Qt is deleting its child, and Qt crashes."""
    result = yield
    gc.collect()
    return result


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session, exitstatus):
    session.config.exit_status = exitstatus


def pytest_unconfigure(config):
    """QGIS often crashes while Python takes it apart, which would hide the tests' own result."""
    sys.stdout.flush()
    os._exit(getattr(config, "exit_status", 1))


@pytest.fixture(scope="session")
def site():
    return SimpleNamespace(**json.loads(os.environ["SITE"]))


@pytest.fixture(scope="session")
def server():
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("tile_server.py")], stdout=subprocess.PIPE
    ) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        process.kill()


@pytest.fixture
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def turn_until():
    """Runs Qt's event loop until something is so."""

    def turn(done, seconds=120):
        ends = time.monotonic() + seconds
        while not done():
            assert time.monotonic() < ends
            QApplication.processEvents()
            time.sleep(0.01)

    return turn


@pytest.fixture
def feedback():
    return Feedback()


@pytest.fixture
def run(project, feedback):
    import processing

    def go(tool, load=False, **values):
        context = QgsProcessingContext()
        context.setProject(project)
        return (processing.runAndLoadResults if load else processing.run)(
            f"landweave:{tool}", values, feedback=feedback, context=context
        )

    return go


@pytest.fixture
def interface(project, monkeypatch):
    """A bare window in place of the QGIS application's."""
    from processing.gui import AlgorithmDialog, ParametersPanel
    from processing.modeler import ModelerDialog
    from processing.tools import general

    window, canvas, bar, menu = QMainWindow(), QgsMapCanvas(), QgsMessageBar(), QMenu()
    made = mock.Mock(
        mainWindow=lambda: window,
        mapCanvas=lambda: canvas,
        messageBar=lambda: bar,
        rasterMenu=lambda: menu,
        addDockWidget=window.addDockWidget,
        iconSize=lambda *docked: QSize(24, 24),
        activeLayer=lambda: None,
        browserModel=lambda: None,
    )
    for module in (AlgorithmDialog, ParametersPanel, ModelerDialog, general):
        monkeypatch.setattr(module, "iface", made, raising=False)
    return made


@pytest.fixture
def dialog_of(interface):
    import processing

    return lambda tool: processing.createAlgorithmDialog(f"landweave:{tool}")

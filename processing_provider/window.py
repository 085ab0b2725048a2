"""What the plugin adds to QGIS's window: a menu, the offer to set up the engine, and the training panel."""

from __future__ import annotations

import collections
import contextlib
import functools
import platform
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsProject
from qgis.PyQt.QtCore import QT_VERSION_STR, QObject, Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QMenu, QPushButton

from ..environment.builds import builds_for
from ..environment.diagnostics import diagnostics
from ..environment.engine_record import find_engine, read_record, users_engine
from ..environment.machine import this_machine
from ..jobs.errors import EngineError
from .chains import chain_files, load_chain
from .definitions import FACTORIES_FROM
from .field_picker import register_factory, remove_factory
from .label_layer import LabelLayerDialog
from .manual import manual_url
from .news import NEWS
from .printing.action import LayoutAction
from .provider import ICON
from .settings import device_setting, engine_setting, proxy_environment, threads_environment
from .suspect_list import show_on
from .training_panel import TrainingPanel
from .translation import tr

_TITLE = "Landweave"
_SET_UP, _CHAINS = "1. Prepare > Set up the engine", "Ready chains"


class Window(QObject):
    """A QObject, so that news from other threads reaches its methods in the main one."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface, self._failures = iface, collections.deque[str](maxlen=3)
        self.panel: TrainingPanel | None = None
        self._dock: QDockWidget | None = None
        self.offer: Any = None
        self.dialog: Any = None  # the last one opened, which must outlive the call that shows it
        self.menu = QMenu(_TITLE, iface.mainWindow())
        self.menu.setIcon(QIcon(ICON))
        self.menu.addAction(tr("New label layer…"), self.new_label_layer)
        self.menu.addAction(tr("Map from polygons…"), lambda: self._open("Map from polygons", _CHAINS))
        self.printing = LayoutAction(iface)
        self.menu.addAction(tr("Print layout of the selected map"), self.printing.start)
        self._chains = self.menu.addMenu(tr("Open a chain in the model designer"))
        self._chains.aboutToShow.connect(self._list_chains)
        self.menu.addSeparator()
        self.menu.addAction(tr("Set up the engine…"), lambda: self._open("setup", _SET_UP))
        self.menu.addAction(tr("Copy diagnostics"), self.copy_diagnostics)
        self.menu.addAction(tr("Manual"), lambda: QDesktopServices.openUrl(QUrl(manual_url())))
        iface.rasterMenu().addMenu(self.menu)
        self._connections: list[tuple[Any, Callable[..., None]]] = [
            (NEWS.training_started, self._begin_training),
            (QgsProject.instance().cleared, self._hide_training),
            (NEWS.engine_missing, self.offer_set_up),
            (NEWS.failed, self._note_failure),
            (NEWS.validated, self._show_validation),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        if Qgis.versionInt() >= FACTORIES_FROM:
            register_factory()
        self.offer_set_up()

    def close(self) -> None:
        remove_factory()
        self.printing.close()
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._withdraw_offer()
        self._iface.rasterMenu().removeAction(self.menu.menuAction())
        self.menu.deleteLater()
        if self._dock:
            self._iface.removeDockWidget(self._dock)
            self._dock.deleteLater()

    def offer_set_up(self) -> None:
        if users_engine(engine_setting()):
            return  # the set-up does not change an engine of the user's own
        with contextlib.suppress(EngineError):
            find_engine()
            return
        self._withdraw_offer()
        try:
            builds = builds_for(this_machine(), mapping_only=False)
        except EngineError as problem:
            self._iface.messageBar().pushWarning(_TITLE, str(problem))
            return
        need = tr("The engine needs an update.") if read_record() else tr("It needs its engine, once.")
        text = tr("{0} The download is {1}.").format(need, builds.download_text)
        self.offer = self._iface.messageBar().createMessage(_TITLE, f"{text} {builds.limit}".strip())
        button = QPushButton(tr("Set up now"))
        button.clicked.connect(self._set_up)
        self.offer.layout().addWidget(button)
        self._iface.messageBar().pushWidget(self.offer, Qgis.MessageLevel.Info, 0)

    def _withdraw_offer(self) -> None:
        if self.offer in self._iface.messageBar().items():
            self._iface.messageBar().popWidget(self.offer)
        self.offer = None

    @contextlib.contextmanager
    def _or_the_toolbox(self, place: str) -> Iterator[None]:
        """Processing's dialogs are not stable API, so a later QGIS may lack what is called within."""
        try:
            yield
        except (ImportError, AttributeError):
            text = tr("This QGIS cannot open it from here. Open it from the Processing Toolbox: Landweave > {0}.")
            self._iface.messageBar().pushWarning(_TITLE, text.format(place))

    def _set_up(self) -> None:
        self._withdraw_offer()
        self._open("setup", _SET_UP, run=True)

    def _open(self, algorithm: str, place: str, run: bool = False) -> None:
        with self._or_the_toolbox(place):
            import processing

            self.dialog = processing.createAlgorithmDialog(f"landweave:{algorithm}")
            self.dialog.show()
            if run:
                self.dialog.runButton().click()

    def _list_chains(self) -> None:
        for file in chain_files() if self._chains.isEmpty() else ():
            self._chains.addAction(load_chain(file).displayName(), functools.partial(self.design, file))

    def design(self, file: Path) -> None:
        with self._or_the_toolbox(_CHAINS):
            from processing.modeler.ModelerDialog import ModelerDialog

            self.dialog = ModelerDialog.create(load_chain(file))
            self.dialog.show()

    def new_label_layer(self) -> None:
        self.dialog = LabelLayerDialog(QgsProject.instance().crs(), self._iface.mainWindow())
        self.dialog.accepted.connect(self._start_labelling)
        self.dialog.open()

    def _start_labelling(self) -> None:
        layer, project = self.sender().layer, QgsProject.instance()
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
        self._iface.setActiveLayer(layer)
        layer.startEditing()
        self._iface.actionAddFeature().trigger()

    def copy_diagnostics(self) -> None:
        facts = {
            "QGIS": f"{Qgis.version()}, Qt {QT_VERSION_STR}, Python {platform.python_version()}",
            "Settings": f"device {device_setting()}, threads {next(iter(threads_environment().values()), 'all')}",
            "Proxy": "set" if proxy_environment() else "none",
            "Last errors": " | ".join(self._failures) or "none",
        }
        QApplication.clipboard().setText(diagnostics(engine_setting(), facts))
        self._iface.messageBar().pushSuccess(_TITLE, tr("The diagnostics are on the clipboard."))

    def _note_failure(self, message: str) -> None:
        self._failures.append(message)

    def _begin_training(self, finish: threading.Event) -> None:
        if self.panel is None:
            self.panel, self._dock = TrainingPanel(), QDockWidget(tr("Landweave training"), self._iface.mainWindow())
            self._dock.setObjectName("LandweaveTraining")
            self._dock.setWidget(self.panel)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self._dock)
            self._dock.hide()
            self.panel.has_news.connect(self._show_training)
            self.panel.suspects.chosen.connect(lambda suspect: show_on(self._iface.mapCanvas(), suspect))
            NEWS.training_ended.connect(self.panel.end)
        self.panel.begin(finish)

    def _show_training(self) -> None:
        if self._dock and not NEWS.has_panel:
            self._dock.show()
            self._dock.raise_()

    def _hide_training(self) -> None:
        if self._dock:
            self._dock.hide()

    def _show_validation(self, finish: threading.Event, data: dict[str, Any]) -> None:
        if self.panel:
            self.panel.add(finish, data)

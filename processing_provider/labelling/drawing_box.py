"""A layer to draw in, its classes, and the tools. One box draws labels, and another corrections."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFileDialog, QInputDialog, QLabel, QSlider, QWidget

from ...jobs.errors import InputError
from ...jobs.legend import COMPLETE_AREA, NOT_AN_OBJECT, OTHER
from ..translation import tr
from .class_table import ClassTable
from .class_view import KEYS
from .map_tools import BoxTool, BrushTool, ClickTool, DrawingTool, PolygonTool
from .outliner import Outliner
from .storage import label_files
from .storage.label_store import LabelStore
from .tool_buttons import TOOLS, TOOLS_FOR, tool_button
from .widgets import column_of, icon_button, note, row_of
from .workspace import LayerChoice, Workspace, moved

_BRUSH_PX, _BRUSH_STEP = (4, 18, 120), 4  # least, first, most


class DrawingBox(QWidget):
    store_changed = pyqtSignal(object)
    cluster_clicked = pyqtSignal(core.QgsPointXY)
    patch_clicked = pyqtSignal(core.QgsPointXY)

    def __init__(self, workspace: Workspace, purpose: str, drawn_on: Callable[[], core.QgsMapLayer]) -> None:
        """`drawn_on` gives the layer after which a new file is named, or raises InputError."""
        super().__init__()
        self._workspace, self._canvas, self._purpose, self._drawn_on = workspace, workspace.canvas, purpose, drawn_on
        self.store: LabelStore | None = None
        self.choice = LayerChoice(self._is_offered, tr("A new layer"))
        self.choice.activated.connect(self._chosen)
        self.table = ClassTable(workspace, self.needed_store)
        self.table.picked.connect(self._class_picked)
        self.brush_size, self._hint = QSlider(Qt.Orientation.Horizontal), note(quiet=True, lines=2)
        self.brush_size.setRange(_BRUSH_PX[0], _BRUSH_PX[2])
        self.brush_size.setValue(_BRUSH_PX[1])
        self.brush_size.setToolTip(tr("Size of the brush"))
        self._make_tools()
        self._lay_out()
        self.offer_naming(False)
        self._canvas.mapToolSet.connect(self._show_tool)
        core.QgsProject.instance().layersWillBeRemoved.connect(self._layers_going)
        self._show_tool()

    def _make_tools(self) -> None:
        click, polygon = ClickTool(self._canvas, self._colour), PolygonTool(self._canvas, self._colour)
        brush = BrushTool(self._canvas, self._colour, self.brush_size.value)
        eraser = BrushTool(self._canvas, lambda: "white", self.brush_size.value)
        self.tools: dict[str, DrawingTool] = {"outline": click, "brush": brush, "polygon": polygon, "erase": eraser}
        self.tools.update({name: BoxTool(self._canvas, self._colour) for name in ("box", "complete")})
        for name, signal in (("name", self.cluster_clicked), ("patch", self.patch_clicked)):
            tool = self.tools[name] = ClickTool(self._canvas, self._colour)
            tool.clicked.connect(lambda point, meaning, signal=signal: signal.emit(point))
        self.tools["box"].drawn.connect(self._draw)
        self.tools["complete"].drawn.connect(self._mark_complete)
        self._outliner = Outliner(self._workspace, click)
        self._outliner.busy_changed.connect(self._show_tool)
        click.clicked.connect(self._outline)
        brush.drawn.connect(self._draw)
        brush.dabbed.connect(lambda shape: self._draw(shape, by_click=True))
        polygon.drawn.connect(self._draw)
        eraser.drawn.connect(self._erase)
        eraser.dabbed.connect(self._erase)
        eraser.right_clicked.connect(lambda shape: self._erase(shape, whole=True))

    def _lay_out(self) -> None:
        title = QLabel(tr("Corrections") if self._purpose == label_files.CORRECTIONS else tr("Labels"))
        new = icon_button("/mActionNewGeoPackageLayer.svg", tr("A new layer, in a file of your choice"), self._new)
        self.undo = icon_button("/mActionUndo.svg", tr("Undo (Ctrl+Z)"), lambda: self._step(-1))
        self.redo = icon_button("/mActionRedo.svg", tr("Redo (Ctrl+Shift+Z)"), lambda: self._step(1))
        self.buttons = {name: tool_button(name) for name in TOOLS}
        for name, button in self.buttons.items():
            button.clicked.connect(lambda _=False, name=name: self.take_up(name))
            button.clicked.connect(lambda: self._canvas.setFocus())
        top = row_of(title, self.choice, new, self.undo, self.redo, stretching=[self.choice])
        tools = row_of(*self.buttons.values(), stretching=[*self.buttons.values()])
        below = row_of(self._hint, self.brush_size, stretching=[self._hint, self.brush_size])
        column_of(self, top, self.table, tools, below, stretching=[self.table], margin=0)

    def set_purpose(self, purpose: str) -> None:
        """Each purpose has a layer of its own. An empty one has none."""
        if purpose != self._purpose:
            self._purpose = purpose
            self.use(None)
            self.offer_naming(False)
            self.find_layer()

    def offer_naming(self, is_offered: bool) -> None:
        """Of clusters, with a tool that is then the first."""
        self._offered = ("name",) * is_offered + TOOLS_FOR[self._purpose]
        self._last_tool = next(iter(self._offered), "")
        for name, button in self.buttons.items():
            button.setVisible(name in self._offered)
        self.put_down()

    @property
    def is_outlining(self) -> bool:
        return self._outliner.is_busy

    def dispose(self) -> None:
        self.use(None)
        self._outliner.close()
        self._canvas.mapToolSet.disconnect(self._show_tool)
        core.QgsProject.instance().layersWillBeRemoved.disconnect(self._layers_going)
        for tool in self.tools.values():
            tool.deleteLater()

    def find_layer(self) -> None:
        """Goes on with a layer that the panel has had before."""
        known = [each for each in self.choice.offered() if label_files.purpose_of(each) == self._purpose]
        usable = [each for each in known if label_files.can_be_drawn_in(each) and not each.isModified()]
        if self.store is None and usable and self._purpose:
            active = self._workspace.iface.activeLayer()
            with self._workspace.reporting():
                self.use(active if active in usable else usable[0])

    def use(self, layer: core.QgsVectorLayer | None) -> None:
        if self.store and layer is self.store.layer:
            return
        store = self._opened(layer) if layer is not None else None
        if layer is not None and store is None:  # the user thought better of it
            return
        if self.store:
            self._outliner.forget()
            self.store.release()
        self.store = store
        if store:
            store.failed.connect(self._workspace.warn)
            store.said.connect(self._workspace.warn)
            store.stack.indexChanged.connect(self._show_tool)
        else:
            self.put_down()
        self.choice.choose(store.layer if store else None)
        self.choice.setToolTip(str(label_files.file_of(store.layer)) if store else "")
        self.table.follow(store)
        self.store_changed.emit(store)
        self._show_tool()

    def needed_store(self) -> LabelStore:
        if self.store is None:
            base = self._drawn_on()
            self._create(label_files.free_path(f"{base.name()}_{self._purpose}", ".gpkg", base))
        if self.store is None:
            raise InputError(tr("Choose a layer to draw in."))
        return self.store

    def take_up(self, name: str) -> None:
        with self._workspace.reporting():
            layer = self.needed_store().layer
            layer.startEditing()
            self._workspace.iface.setActiveLayer(layer)  # which is the one that QGIS's undo acts on
            if node := core.QgsProject.instance().layerTreeRoot().findLayer(layer.id()):
                node.setItemVisibilityCheckedParentRecursive(True)
            self._last_tool = name if name not in ("erase", "complete") else self._last_tool
            self._canvas.setMapTool(self.tools[name])
        self._show_tool()

    def put_down(self) -> None:
        if self._tool_name():
            self._canvas.unsetMapTool(self._canvas.mapTool())
            self._workspace.iface.actionPan().trigger()

    def take_key(self, key: int) -> bool:
        name, by_key = self._tool_name(), {ord(TOOLS[name].key): name for name in self._offered}
        if name and self.tools[name].take_key(key):
            return True
        if 0 <= key - Qt.Key.Key_1 < KEYS:
            self.table.pick(key - Qt.Key.Key_1)
        elif key in by_key:
            self.take_up(by_key[key])
        elif key in (Qt.Key.Key_BracketLeft, Qt.Key.Key_BracketRight):
            step = _BRUSH_STEP if key == Qt.Key.Key_BracketRight else -_BRUSH_STEP
            self.brush_size.setValue(self.brush_size.value() + step)
        else:
            return False
        return True

    def _is_offered(self, layer: core.QgsMapLayer) -> bool:
        has_polygons = isinstance(layer, core.QgsVectorLayer) and layer.geometryType() == core.Qgis.GeometryType.Polygon
        return has_polygons and label_files.purpose_of(layer) in ("", self._purpose)

    def _opened(self, layer: core.QgsVectorLayer) -> LabelStore | None:
        if layer.isModified():
            raise InputError(tr("{0} has unsaved edits. Save or discard them first.").format(layer.name()))
        if layer.subsetString():
            raise InputError(tr("{0} has a filter, which would hide new labels. Clear it first.").format(layer.name()))
        if scheme := label_files.can_be_drawn_in(layer) and label_files.stored_scheme(layer):
            return LabelStore(layer, scheme)
        fields = label_files.class_fields(layer)
        if not fields:
            raise InputError(tr("{0} has no field for the class. Add one, or use a new layer.").format(layer.name()))
        field, accepted = fields[0], True
        if len(fields) > 1:
            field, accepted = QInputDialog.getItem(
                self, layer.name(), tr("Which field holds the class?"), fields, 0, False
            )
        if not accepted:
            return None
        if not label_files.can_be_drawn_in(layer):
            path = label_files.free_path(f"{layer.name()}_{self._purpose}", ".gpkg", layer)
            layer = self._added(label_files.copy(layer, path, self._purpose))
        return LabelStore(layer, label_files.adopt(layer, field, self._purpose))

    def _added(self, layer: core.QgsVectorLayer) -> core.QgsVectorLayer:
        project = core.QgsProject.instance()
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False)).setExpanded(False)
        self._workspace.imagery.remember()
        self._workspace.announce(tr("Each edit is saved at once, in {0}."), label_files.file_of(layer))
        return layer

    def _create(self, path: Path) -> None:
        self.use(self._added(label_files.create(path, self._drawn_on().crs(), self._purpose)))

    def _new(self) -> None:
        with self._workspace.reporting():
            base = self._drawn_on()
            usual = label_files.free_path(f"{base.name()}_{self._purpose}", ".gpkg", base)
            option = QFileDialog.Option.DontConfirmOverwrite  # it is refused
            if path := QFileDialog.getSaveFileName(self, tr("A new layer"), str(usual), "*.gpkg", options=option)[0]:
                self._create(Path(path if path.lower().endswith(".gpkg") else f"{path}.gpkg"))

    def _chosen(self) -> None:
        with self._workspace.reporting():
            self.use(self.choice.currentLayer())
        self.choice.choose(self.store.layer if self.store else None)
        self._canvas.setFocus()  # or the list would take the next key for a search

    def _layers_going(self, layers: list[Any]) -> None:
        if self.store and (self.store.layer.id() in layers or self.store.layer in layers):
            self.use(None)

    def _class_picked(self) -> None:
        if self.store and self._purpose == label_files.EXAMPLES:
            self.store.needed_class(OTHER)
        if self._tool_name() in ("", "erase", "complete"):
            self.take_up(self._last_tool)

    def _tool_name(self) -> str:
        return next((name for name, tool in self.tools.items() if tool is self._canvas.mapTool()), "")

    def _show_tool(self) -> None:
        active = self._tool_name()
        for name, button in self.buttons.items():
            button.setChecked(name == active)
        self.brush_size.setVisible(active in ("brush", "erase"))
        self._hint.setText(tr(TOOLS[active].hint) if active else tr("Pick a class, by its key or a click, and draw."))
        if self.is_outlining and active == "outline":
            self._hint.setText(tr("Outlining… The first click in a view takes longest. You can go on clicking."))
        self.undo.setEnabled(bool(self.store and self.store.stack.canUndo()))
        self.redo.setEnabled(bool(self.store and self.store.stack.canRedo()))

    def _step(self, steps: int) -> None:
        if self.store:
            stack = self.store.stack
            stack.setIndex(stack.index() + steps)

    def _colour(self) -> str:
        return self.table.current.color if self.table.current else "white"

    def ready_to_draw(self) -> tuple[LabelStore, int]:
        store = self.needed_store()
        if self.table.current is None:
            self.table.name.setFocus()
            raise InputError(tr("Add a class first: type its name under the list, and press Enter."))
        self._workspace.iface.setActiveLayer(store.layer)
        self._workspace.tell("")
        return store, self.table.current.value

    def _outline(self, point: core.QgsPointXY, meaning: str) -> None:
        """Where things are sought, the right button marks a false one."""
        false = {label_files.EXAMPLES: OTHER, label_files.BOXES: NOT_AN_OBJECT}.get(self._purpose)
        with self._workspace.reporting():
            store, value = self.ready_to_draw()
            if meaning == ClickTool.RIGHT and false:
                meaning, value = ClickTool.BEGIN, store.needed_class(false).value
            self._outliner.click(point, meaning, store, value)

    def _mark_complete(self, shape: core.QgsGeometry) -> None:
        with self._workspace.reporting():
            store, _ = self.ready_to_draw()
            shape = moved(shape, self._canvas.mapSettings().destinationCrs(), store.layer.crs())
            store.draw(shape, store.needed_class(COMPLETE_AREA).value)

    def _draw(self, shape: core.QgsGeometry, by_click: bool = False) -> None:
        with self._workspace.reporting():
            store, value = self.ready_to_draw()
            store.draw(moved(shape, self._canvas.mapSettings().destinationCrs(), store.layer.crs()), value, by_click)

    def _erase(self, shape: core.QgsGeometry, whole: bool = False) -> None:
        with self._workspace.reporting():
            store, _ = self.ready_to_draw()
            store.erase(moved(shape, self._canvas.mapSettings().destinationCrs(), store.layer.crs()), whole)

"""The page that steps through a sample or suggestions: it centres each place, one key answers, and it goes on."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QLineEdit, QProgressBar, QPushButton, QWidget

from ...jobs.legend import MapClass
from .. import project_entries as entries
from ..translation import tr
from .class_view import KEYS, ClassView
from .map_layers import hide_maps, show_layers
from .map_tools import MARK, Sketch
from .place_maker import PlaceMaker
from .storage.class_list import Wanted
from .storage.class_sources import classes_in_style
from .storage.label_files import file_of
from .storage.label_store import LabelStore
from .storage.review import Review, can_be_reviewed
from .widgets import column_of, note, row_of
from .workspace import LayerChoice, Workspace, moved

_PIXELS_ACROSS = 160  # of the imagery, in the first view of a point
_PLACES_ACROSS = 8  # in the first view of a polygon
_UNDER_REVIEW, _HIDDEN = "review", "hidden_for_review"  # in the project, which may be saved meanwhile


class ReviewPage(QWidget):
    sample_answered = pyqtSignal()

    def __init__(self, workspace: Workspace, labels: Callable[[], LabelStore | None]) -> None:
        super().__init__()
        self._workspace, self._canvas, self._labels = workspace, workspace.canvas, labels
        self.review: Review | None = None
        self._mark, self._ring = Sketch(self._canvas), Sketch(self._canvas)
        self.choice = LayerChoice(can_be_reviewed, tr("Choose a sample or suggestions"))
        self.choice.activated.connect(self._begin)
        self.question, self.advice, self._bar, self.view = (
            note(bold=True),
            note(quiet=True),
            QProgressBar(),
            ClassView([""]),
        )
        self.view.setHeaderLabels([tr("Class"), tr("Answers")])
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view.itemClicked.connect(lambda item: self._answer_row(self.view.position_of(item)))
        self._bar.setFormat(tr("%v of %m answered"))
        self.back, self.skip = QPushButton(tr("Back (←)")), QPushButton(tr("Skip (→)"))
        self.back.clicked.connect(lambda: self._step(-1))
        self.skip.clicked.connect(lambda: self._step(1))
        self.maker = PlaceMaker(workspace, self._made)
        for button in (self.back, self.skip):
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # a button would take the arrow keys
        self.sought = QLineEdit()
        self.sought.setPlaceholderText(tr("Type to find a class, then Enter"))
        self.sought.textChanged.connect(self.view.narrow)
        self.sought.returnPressed.connect(self._answer_typed)
        top = row_of(QLabel(tr("Places")), self.choice, stretching=[self.choice])
        parts = (
            self.maker,
            self._bar,
            self.question,
            self.view,
            self.sought,
            self.advice,
            row_of(self.back, self.skip),
        )
        column_of(self, top, *parts, stretching=[self.view])
        core.QgsProject.instance().layersWillBeRemoved.connect(self._layers_going)
        self._show()

    @property
    def was_left_open(self) -> bool:
        """Whether the project was saved during a review."""
        return self.review is None and entries.read_layer(_UNDER_REVIEW) is not None

    def enter(self) -> None:
        layers = self.choice.offered()
        active = entries.read_layer(_UNDER_REVIEW) if self.was_left_open else self._workspace.iface.activeLayer()
        if self.review is None:
            if active in layers or (self.choice.currentLayer() is None and len(layers) == 1):
                self.choice.choose(active if active in layers else layers[0])
            self._begin()

    def leave(self) -> None:
        self.review = None
        show_layers(entries.read_list(_HIDDEN))
        entries.write(_HIDDEN, [])
        entries.write(_UNDER_REVIEW, None)
        self._show()

    def forget_project(self) -> None:
        self.maker.runner.cancel()

    def dispose(self) -> None:
        self.maker.runner.cancel()
        core.QgsProject.instance().layersWillBeRemoved.disconnect(self._layers_going)

    def take_key(self, key: int) -> bool:
        if self.review is None:
            return False
        if 0 <= key - Qt.Key.Key_1 < KEYS:
            self._answer_row(key - Qt.Key.Key_1)
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.review.guess:
            self._answer(self.review.guess)
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self._step(-1 if key == Qt.Key.Key_Left else 1)
        else:
            return False
        return True

    def _begin(self) -> None:
        self.leave()
        layer = self.choice.currentLayer()
        if layer is None:
            return
        with self._workspace.reporting():
            self.review = Review(layer)
            if Path(core.QgsProcessingUtils.tempFolder()) in file_of(layer).parents:
                self._workspace.warn(tr("This layer is temporary. To keep the answers, export it."))
            self._hide_maps(self.review)
            self._show(zoom=True)
            self._canvas.setFocus()

    def _made(self, layer: core.QgsVectorLayer) -> None:
        self.choice.choose(layer)
        if self.isVisible():
            self._begin()

    def _hide_maps(self, review: Review) -> None:
        """For a sample, whatever shows classes. The layer itself too, as its markers would cover the place."""
        hidden = hide_maps(also=lambda layer: layer is review.layer or (review.is_sample and classes_in_style(layer)))
        entries.write(_HIDDEN, hidden)
        entries.write(_UNDER_REVIEW, review.layer)

    def _layers_going(self, layers: list[Any]) -> None:
        if self.review and (self.review.layer.id() in layers or self.review.layer in layers):
            self.leave()
            self.choice.setLayer(None)

    def _step(self, places: int) -> None:
        if self.review:
            self.review.step(places)
            self._show()

    def _answer_row(self, row: int) -> None:
        if self.review and 0 <= row < len(self.review.classes):
            self._answer(self.review.classes[row])

    def _answer_typed(self) -> None:
        found = self.view.narrow(self.sought.text())
        if found and self.sought.text().strip():
            self.sought.clear()
            self._answer_row(found[0])

    def _answer(self, of_class: MapClass) -> None:
        """A suggestion joins the labels, so that the live map learns from it. A sample never does."""
        review, labels = self.review, self._labels()
        if review is None:
            return
        with self._workspace.reporting():
            shape = review.place.geometry()
            was_open = None in review.answers
            review.answer(of_class)
            if review.is_sample and was_open and None not in review.answers:
                self.sample_answered.emit()
            if labels and not review.is_sample and labels.layer is not review.layer:
                if not labels.classes.named(of_class.name):
                    wanted = Wanted(of_class.name, None, of_class.color)
                    labels.set_classes(tr("Add a class"), labels.classes.adding(wanted))
                if own := labels.classes.named(of_class.name):
                    labels.draw(moved(shape, review.layer.crs(), labels.layer.crs()), own.value)
        self._show()

    def _show(self, zoom: bool = False) -> None:
        review = self.review
        for widget in (self._bar, self.question, self.back, self.skip):
            widget.setVisible(review is not None)
        self.sought.setVisible(review is not None and len(review.classes) > KEYS)
        self._mark.hide()
        self._ring.hide()
        if review is None:
            self.view.fill(())
            self.advice.setText(
                tr("A sample measures how good a map is. Suggestions are the places most worth labelling.")
            )
            return
        self._bar.setRange(0, len(review.answers))
        self._bar.setValue(len(review.answers) - review.answers.count(None))
        self.view.fill(review.classes, {each.value: str(review.answers.count(each.value)) for each in review.classes})
        self.view.clearSelection()
        values = [each.value for each in review.classes]
        if review.answers[review.at] in values:
            self.view.mark(values.index(review.answers[review.at] or 0))
        number, guess = review.at + 1, review.guess
        if guess:
            self.question.setText(tr("Place {0}: is it {1}?").format(number, guess.name))
            self.advice.setText(tr("Enter says yes. Or press the right class's key, or click it."))
        else:
            self.question.setText(tr("Place {0}: what is at the centre of the ring?").format(number))
            self.advice.setText(tr("Press the class's key, or click it. Maps are hidden, so as not to sway you."))
        if None not in review.answers:
            then = tr("The accuracy is under Finish.") if review.is_sample else ""
            self.advice.setText(f"{tr('Every place is answered.')} {then}")
        if review.place.hasGeometry():
            self._centre(review.place.geometry(), review.layer.crs(), zoom)

    def _centre(self, shape: core.QgsGeometry, crs: core.QgsCoordinateReferenceSystem, zoom: bool) -> None:
        """It zooms only to the first place, and then keeps the user's scale."""
        shown = self._canvas.mapSettings().destinationCrs()
        shape, images = moved(shape, crs, shown), self._workspace.imagery.layers()
        box, is_point = shape.boundingBox(), shape.type() == core.Qgis.GeometryType.Point
        image = next((each for each in images if each.width()), None)
        if not is_point:
            box.scale(_PLACES_ACROSS)
        elif image:
            across = moved(core.QgsGeometry.fromRect(image.extent()), image.crs(), shown).boundingBox().width()
            box = box.buffered(_PIXELS_ACROSS / 2 * across / image.width())
        self._workspace.centre_on(box, shown, zoom and not box.isEmpty())
        self._mark.show(shape, MARK, filled=False, size_px=3)
        if is_point:
            self._ring.show(shape, MARK, filled=False, size_px=36)

"""What running algorithms, each in its own thread, tell the window. Without a window, nobody listens."""

from __future__ import annotations

from qgis.PyQt.QtCore import QObject, pyqtSignal


class News(QObject):
    # A training is known by its threading.Event, which ends it early when set.
    training_started = pyqtSignal(object)
    validated = pyqtSignal(object, object)  # with the data of a metric event
    training_ended = pyqtSignal(object)
    assessed = pyqtSignal(str)  # with the file of its figures
    engine_missing = pyqtSignal()
    failed = pyqtSignal(str)
    has_panel = False  # whether the labelling panel is open, which then shows any training itself

    @property
    def watched(self) -> bool:
        return bool(self.receivers(self.validated))


NEWS = News()

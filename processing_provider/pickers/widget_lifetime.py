"""Makes a widget safe to return from a wrapper's createWidget."""

from __future__ import annotations

from types import SimpleNamespace

from qgis.PyQt.QtWidgets import QWidget


def keep_python_half(widget: QWidget) -> None:
    """PyQGIS wraps the widget anew and drops this object, to which Qt's half still points. Freed, it crashes QGIS.

    A property lasts exactly as long as Qt's half. The namespace keeps PyQt from storing a bare pointer.
    """
    widget.setProperty("python_half", SimpleNamespace(widget=widget))

"""Every string of the dialogs and menus goes through Qt's translation, in one context."""

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from ..jobs.folders import RESOURCES


def install_translation() -> QTranslator:
    """From resources/landweave_<language>.qm, if there is one for QGIS's language."""
    translator = QTranslator()
    if translator.load(QLocale(QgsApplication.locale()), "landweave", "_", str(RESOURCES)):
        QCoreApplication.installTranslator(translator)
    return translator


def tr(text: str) -> str:
    return str(QCoreApplication.translate("Landweave", text))

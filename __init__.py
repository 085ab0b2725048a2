"""Landweave: land-cover and habitat maps from imagery and a few labels.

QGIS and the engine both import this package, each with its own Python, so it imports nothing until asked.
"""


def classFactory(iface: object) -> object:  # noqa: N802 - QGIS looks for this name
    from .plugin import LandweavePlugin

    return LandweavePlugin(iface)

"""Photographs a made-up landscape in a sensor's bands: season, sun, cast shadows, haze, blur and noise."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from ....jobs.band import Band
from ...geo.grid import Floats
from ...imagery.roles import kind_of
from .materials import band_reflectances, wavelength_of
from .scenery import Scenery

_WITHERING = ("grass", "broadleaf")
_SHADOW_STEPS = 24


def can_render(band: Band) -> bool:
    return wavelength_of(band) is not None or kind_of(band.role) == "height"


def render(scenery: Scenery, bands: Sequence[Band], rng: Generator) -> Floats:
    """(bands, rows, columns). Each date of a stack is another flight over the same ground."""
    planes: dict[Band, Floats] = {}
    for season in {band.season for band in bands}:
        light = [band for band in bands if band.season == season and wavelength_of(band)]
        planes |= zip(light, _photograph(scenery, light, rng) if light else (), strict=True)
    # A surface model made from photographs rounds edges, and loses some of what is low.
    above = cv2.GaussianBlur(scenery.above, (0, 0), rng.uniform(0.5, 2.5)) * (scenery.above > rng.uniform(-2, 1.2))
    heights = {"ndsm": above, "dtm": scenery.terrain, "dsm": scenery.terrain + above}
    return np.array([planes[band] if band in planes else heights[str(band.role)] for band in bands], np.float32)


def _photograph(scenery: Scenery, bands: list[Band], rng: Generator) -> Floats:
    spectra, withered = band_reflectances(bands), rng.beta(0.7, 2.5)
    wavelengths = np.array([wavelength_of(band) for band in bands], np.float32) / 550
    reader = np.zeros((len(bands), *scenery.classes.shape), np.float32)
    for coat in scenery.coats:
        spectrum = spectra[coat.material].astype(float)
        if coat.material in _WITHERING:
            spectrum = spectrum + withered * (0.7 * spectra["straw"] - spectrum)
        spectrum = spectrum * wavelengths ** rng.normal(0, 0.2)  # no two soils or roofs are quite the same colour
        cover = coat.cover if isinstance(coat.cover, float) else coat.cover[coat.where]
        reader[:, coat.where] += cover * (spectrum[:, None] * coat.tone[coat.where] - reader[:, coat.where])
    sky = (rng.uniform(0.12, 0.35) * wavelengths**-1.5).clip(max=0.7)[:, None, None]
    haze = (rng.uniform(0, 0.035) * wavelengths**-3)[:, None, None]
    seen = (reader * (sky + (1 - sky) * _sunlight(scenery, rng)) + haze).astype(np.float32)
    blur_px = rng.uniform(0.4, 1.1)
    seen = np.array([cv2.GaussianBlur(plane, (0, 0), blur_px) for plane in seen])
    seen += rng.uniform(0.001, 0.005) * rng.standard_normal(seen.shape, np.float32)
    # Aerial mosaics are delivered with their shadows lifted; satellite products are linear.
    return np.asarray(seen.clip(1e-4) ** (0.55 if scenery.pixel_m < 2 else 1), np.float32)


def _sunlight(scenery: Scenery, rng: Generator) -> Floats:
    """1 on level ground in the sun."""
    azimuth, elevation = rng.uniform(0, 2 * np.pi), np.radians(rng.uniform(28, 68))
    east, south, surface = np.sin(azimuth), -np.cos(azimuth), scenery.terrain + scenery.above
    down, across = (each.clip(-1.2, 1.2) for each in np.gradient(surface, scenery.pixel_m))
    facing = (1 - (across * east + down * south) / np.tan(elevation)) / np.sqrt(1 + across**2 + down**2)
    shade, reach_px = np.zeros(surface.shape, bool), scenery.above.max() / np.tan(elevation) / scenery.pixel_m
    for distance in np.unique(np.linspace(1, max(reach_px, 1), _SHADOW_STEPS).round()):
        shift = np.array([[1, 0, -distance * east], [0, 1, -distance * south]])
        toward_sun = cv2.warpAffine(surface, shift, surface.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        shade |= toward_sun - surface > distance * scenery.pixel_m * np.tan(elevation)
    return np.asarray(facing.clip(0, 1.4) * ~shade, np.float32)

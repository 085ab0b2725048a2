"""What the engine tells a dialog about the chosen imagery."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Offer:
    """One line of a pick-list."""

    name: str
    meaning: str
    formula: str = ""


@dataclass(frozen=True)
class BandRow:
    description: str  # what the file calls it
    role: str  # as BANDS would say it; for a band with no role, its name
    wavelength_nm: float = 0.0


@dataclass(frozen=True)
class LayerBands:
    label: str
    key: str  # for BANDS; it fits no other layer
    bands: tuple[BandRow, ...]  # every band of the file, in order
    given: bool  # whether BANDS names them


@dataclass(frozen=True)
class Findings:
    problem: str  # why BANDS and the like were set aside, or why there is no answer at all
    layers: tuple[LayerBands, ...]
    roles: dict[str, str]  # each in words
    offers: dict[str, tuple[Offer, ...]]


TERRAIN_FEATURES = (
    Offer("ndsm", "Height above ground"),
    Offer("slope", "Slope, in degrees"),
    Offer("linearity", "How much the surface is like a line, as at a wall or a hedge"),
    Offer("planarity", "How much it is like a plane, as on a roof or a field"),
    Offer("sphericity", "How much it is spread in all directions, as in a tree's crown"),
    Offer("omnivariance", "How much room the heights around a place take up"),
    Offer("anisotropy", "How much it differs between directions"),
    Offer("eigenentropy", "How disordered it is"),
    Offer("curvature", "How far it bends away from a plane"),
)
COLLECTIONS = (
    Offer("sentinel2", "Sentinel-2: colours and infrared, 10 m"),
    Offer("landsat", "Landsat: colours and infrared, 30 m, since 1982"),
    Offer("sentinel1", "Sentinel-1: radar, which sees through cloud, 10 m"),
    Offer("elevation", "Elevation: Copernicus DEM, 30 m"),
    Offer("alphaearth", "AlphaEarth: a whole year in 64 numbers, 10 m"),
    Offer("worldcover", "WorldCover: a land-cover map, 10 m"),
)

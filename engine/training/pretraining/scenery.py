"""Lays out a made-up landscape: terrain, parcels, water, vegetation, roads, buildings and vehicles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...geo.grid import Floats

CLASSES = (
    *("water", "bare soil", "grass", "crop", "row crop", "shrubs", "broadleaf trees", "coniferous trees"),
    *("gravel", "paved", "building", "vehicle"),
)
_USES = ("grass", "crop", "ploughed", "rows", "scrub", "broadleaf", "conifer", "town")
_ROOFS = ("tile", "tile", "tile", "slate", "metal", "concrete")
_PAINTS = ("metal", "slate", "tile", "blue paint")
_COARSEST_M = 2.5  # on coarser pixels things are drawn as if at this size, or they would vanish

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Coat:
    """A material over part of the scene. `cover` is its share of each pixel, and `tone` scales its brightness."""

    where: Mask
    material: str
    cover: Floats | float
    tone: Floats


class Scenery:
    """`classes` are positions in CLASSES. Heights are metres. Coats are in the order of painting."""

    def __init__(self, side_px: int, pixel_m: float, rng: Generator) -> None:
        self.pixel_m, self._side, self._random = pixel_m, side_px, rng
        self._px = 1 / min(pixel_m, _COARSEST_M)  # pixels to a metre
        self.classes, self.above = np.zeros((side_px, side_px), np.uint8), np.zeros((side_px, side_px), np.float32)
        self.coats: list[Coat] = []
        self.terrain = self._noise(80) * np.float32(rng.uniform(0.2, 3) * pixel_m * self._px)
        self._grains = [self._noise(size_m) for size_m in (0.2, 0.5, 1.5, 6)]
        self._soil = str(rng.choice(["loam", "red earth", "sand"]))
        self._lay_parcels()
        self._paint(np.ones_like(self.classes, bool), "bare soil", self._soil)
        self._lay_fields()
        self._lay_roads()
        self._lay_water()
        self._lay_buildings()
        self._lay_woods()

    def _noise(self, size_m: float) -> Floats:
        cells = int(np.clip(self._side / (size_m * self._px), 2, self._side)) + 1
        coarse = self._random.standard_normal((cells, cells), np.float32)
        return np.asarray(cv2.resize(coarse, (self._side,) * 2, interpolation=cv2.INTER_CUBIC), np.float32)

    def _paint(self, where: Mask, name: str | None, material: str, cover: Any = 1.0, grain: float = 0.08) -> None:
        if where.any():
            weights = self._random.dirichlet(np.ones(len(self._grains))).astype(np.float32)
            grains = (np.rot90(each, int(self._random.integers(4))) for each in self._grains)
            texture = sum(2 * grain * weight * each for weight, each in zip(weights, grains, strict=True))
            self.coats.append(Coat(where, material, cover, np.exp(texture + self._by_parcel(-0.25, 0.25))))
            if name:
                self.classes[where] = CLASSES.index(name)

    def _by_parcel(self, low: float, high: float) -> Floats:
        return self._random.uniform(low, high, self._parcels.max() + 1).astype(np.float32)[self._parcels]

    def _lay_parcels(self) -> None:
        """Like bricks, in turned and bent courses. `_along` and `_across` are metres."""
        rng, (rows, cols) = self._random, np.indices(self.classes.shape, np.float32) / np.float32(self._px)
        angle, bend = rng.uniform(0, np.pi), rng.uniform(0, 4)
        self._straight = [
            np.float32(np.cos(a)) * cols + np.float32(np.sin(a)) * rows for a in (angle, angle + np.pi / 2)
        ]
        self._along, self._across = (each + bend * self._noise(60) for each in self._straight)
        length_m, self._course_m = (max(rng.uniform(18, 60), 16 / self._px) for _ in range(2))
        self._courses = np.floor(self._across / self._course_m).astype(int)
        bricks = np.floor(self._along / length_m + 0.37 * self._courses).astype(int)
        self._parcels = (self._courses - self._courses.min()) * (np.ptp(bricks) + 1) + bricks - bricks.min()
        self._uses = rng.choice(len(_USES), self._parcels.max() + 1, p=rng.dirichlet(np.full(len(_USES), 0.7)))[
            self._parcels
        ]

    def _used_as(self, *uses: str) -> Mask:
        return np.isin(self._uses, [_USES.index(each) for each in uses])

    def _stripes(self, low_m: float, high_m: float) -> Floats:
        turned = np.where(self._by_parcel(0, 1) > 0.5, *self._straight)
        return np.asarray(np.sin(2 * np.pi * turned / np.maximum(self._by_parcel(low_m, high_m), 2.5 / self._px)))

    def _lay_fields(self) -> None:
        meadow = ~self._used_as("crop", "ploughed", "rows") & (self._noise(7) + self._by_parcel(0.5, 3) > 0)
        self._paint(meadow, "grass", "straw", 0.8)
        self._paint(meadow, None, "grass", (self._by_parcel(0.1, 1) + 0.15 * self._noise(5)).clip(0, 1), 0.12)
        self._paint(self._used_as("ploughed"), None, "loam", 0.3 + 0.25 * self._stripes(0.6, 1.5))
        crop = str(self._random.choice(["grass", "straw"]))
        self._paint(self._used_as("crop"), "crop", crop, 0.85 + 0.15 * self._stripes(0.5, 3), 0.04)
        vines = self._used_as("rows") & (self._stripes(2, 3.5) + 0.3 * self._grains[1] > self._by_parcel(-0.2, 0.6))
        self.classes[self._used_as("rows")] = CLASSES.index("row crop")
        self._paint(vines, None, "broadleaf", 0.9, 0.2)
        self.above[vines] = self._random.uniform(0.3, 1.8)

    def _lay_roads(self) -> None:
        rng, from_edge = self._random, self._across - self._courses * self._course_m
        widths = (rng.uniform(3, 8, 64) * (rng.random(64) < 0.35))[self._courses % 64]
        paved = (rng.random(64) < 0.6)[self._courses % 64]
        self._roads = from_edge < widths
        yards = self._used_as("town") & (self._noise(12) > 0.2)
        self._paint(yards, "gravel", "sand", 0.8)
        self._paint(yards & (self._by_parcel(0, 1) > 0.4), "paved", str(rng.choice(["asphalt", "concrete"])))
        self._paint(self._roads & ~paved, "gravel", "sand", 0.9)
        self._paint(self._roads & paved, "paved", "asphalt", grain=0.04)
        self._paint(
            self._roads & paved & (np.abs(from_edge - widths / 2) < 0.12) & (self._along % 6 < 3), None, "metal"
        )
        self.above[self._roads] = 0
        cars, _, lots = self._boxes((7, 3), (4.3, 1.8), (4.4, 1.9), 0.08)
        cars &= self.classes == CLASSES.index("paved")
        for at, paint in enumerate(_PAINTS):
            self._paint(cars & (lots % len(_PAINTS) == at), "vehicle", paint, grain=0.25)
        self.above[cars] = 1.5

    def _lay_water(self) -> None:
        rng = self._random
        if rng.random() < 0.3:
            depth = self.terrain + 0.03 * self.terrain.std() * self._noise(4)
            depth = np.abs(depth - np.median(depth)) if rng.random() < 0.4 else depth  # a river, or a lake
            level, shore = np.quantile(depth, rng.uniform(0.08, 0.45) + np.array([0, 0.06]))
            self._paint(depth < shore, "bare soil", "sand")
            self.coats.append(self._water(depth < level))
            self.classes[depth < level], self.above[depth < shore] = CLASSES.index("water"), 0
            self._roads |= depth < shore  # nothing is built or planted there either

    def _water(self, where: Mask) -> Coat:
        material = str(self._random.choice(["clear water", "turbid water"]))
        return Coat(where, material, 1.0, np.exp(0.03 * self._grains[1] + 0.1 * self._noise(25)))

    def _boxes(
        self, lot_m: tuple[float, float], least_m: tuple[float, float], most_m: tuple[float, float], share: float
    ) -> tuple[Mask, Floats, NDArray[np.int64]]:
        """One in so many lots. Also metres from each one's ridge, and a random number of its own."""
        cells = [np.divmod(axis, size) for axis, size in zip(self._straight, lot_m, strict=True)]
        lots = (cells[0][0].astype(np.int64) % 61 * 67 + cells[1][0].astype(np.int64) % 67) % 4096
        inside, off_centre = (self._random.random(4096) < share)[lots], []
        for (_, within), size, least, most in zip(cells, lot_m, least_m, most_m, strict=True):
            off_centre.append(np.abs(within - size / 2))
            inside &= off_centre[-1] < self._random.uniform(least, most, 4096)[lots] / 2
        return inside, off_centre[1], self._random.integers(1000, size=4096)[lots]

    def _lay_buildings(self) -> None:
        lot_m = self._random.uniform(14, 30, 2)
        roofs, from_ridge, lots = self._boxes((lot_m[0], lot_m[1]), (7, 6), (0.9 * lot_m[0], 0.7 * lot_m[1]), 0.75)
        roofs &= self._used_as("town") & ~self._roads
        for at, material in enumerate(_ROOFS):
            self._paint(roofs & (lots % len(_ROOFS) == at), "building", material, grain=0.05)
        self.above[roofs] = np.maximum(4 + lots % 7 - 0.4 * from_ridge * (lots % 5 > 0), 2.5)[roofs]
        self._roads |= roofs

    def _lay_woods(self) -> None:
        for name, material, use, radius_m, height_m in (
            ("shrubs", "scrub", "scrub", 1.2, 1.8),
            ("broadleaf trees", "broadleaf", "broadleaf", 3.5, 9),
            ("coniferous trees", "conifer", "conifer", 2.6, 12),
        ):
            radius_px = max(radius_m * self._px * self._random.uniform(0.7, 1.3), 1.2)
            density = np.where(
                self._used_as(use), self._by_parcel(0.3, 2.5), 0.06 * self._used_as("town", "grass", "scrub")
            )
            stems = (
                self._random.random(self.above.shape, np.float32) < density / (np.pi * radius_px**2)
            ) & ~self._roads
            if stems.any():
                distance, nearest = cv2.distanceTransformWithLabels((~stems).astype(np.uint8), cv2.DIST_L2, 5)
                sizes = self._random.uniform(0.6, 1.4, nearest.max() + 1).astype(np.float32)[nearest]
                out = distance / (radius_px * sizes) + 0.12 * self._grains[2] + 0.06 * self._grains[1]
                dome = (1 - 0.6 * out) if material == "conifer" else np.sqrt((1 - 0.7 * out**2).clip(0))
                crowns = (out < 1) & (height_m * sizes * dome > self.above)
                self._paint(crowns, name, material, grain=0.22)
                self.above[crowns] = (height_m * sizes * dome)[crowns]

"""What a pixel or a class looks like through the season, or across the spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.records import Curves
from ..geo.grid import Floats, Window
from .input_reader import InputReader

Ids = NDArray[np.int64]
_FEWEST_BANDS = 8  # of a spectrum
_BLOCK_PX, _MOST_BLOCKS = 256, 16
_GREENNESS = {"NDVI": "red", "NDRE": "rededge"}
_QUARTILES = (25, 50, 75)


def series_channels(card: ModelCard) -> list[tuple[int, ...]]:
    """For each band of a series, its channel in each period."""
    series: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for at, channel in enumerate(card.inputs[0].channels):
        if channel.kind == "value" and (band := card.planes[channel.of]).period_days:
            series.setdefault((band.source, band.name), []).append((band.season, at))
    return [tuple(at for _, at in sorted(each)) for each in series.values()]


@dataclass(frozen=True)
class Axes:
    """What there is to plot. A variable is one list of planes, or the normalised difference of two."""

    places: tuple[str, ...]  # the periods' first days, or the bands
    variables: dict[str, list[list[str]]]

    @classmethod
    def of(cls, card: ModelCard) -> Axes | None:
        """None for imagery of one date and few bands."""
        channels = card.inputs[0].channels
        series = [[card.planes[channels[at].of] for at in each] for each in series_channels(card)]
        if not series:
            return cls._of_spectrum(card)
        keys = {(each[0].source, each[0].name): [band.key for band in each] for each in series}
        names, variables = [name for _, name in keys], dict[str, list[list[str]]]()
        for title, other in _GREENNESS.items():
            pairs = (
                ([keys.get((source, nir)), keys.get((source, other))]) for source, _ in keys for nir in ("nir", "nir2")
            )
            if (pair := next(filter(all, pairs), None)) and not variables:
                variables[title] = [each for each in pair if each]
        variables |= {
            (name if names.count(name) == 1 else f"{name} of {card.title_of(source)}"): [each]
            for (source, name), each in keys.items()
        }
        return cls(tuple(str(band.date) for band in series[0]), variables)

    @classmethod
    def _of_spectrum(cls, card: ModelCard) -> Axes | None:
        source, used = (
            next(each.name for each in card.sources if each.sufficient),
            {each.of for each in card.inputs[0].channels},
        )
        bands = [
            band
            for band in card.bands
            if band.source == source and band.season < 2 and band.key in used and not band.categorical
        ]
        if all(band.wavelength_nm for band in bands):
            bands.sort(key=lambda band: band.wavelength_nm or 0)
        places = (f"{band.wavelength_nm:.0f} nm" if band.wavelength_nm else band.name for band in bands)
        return cls(tuple(places), {"Spectrum": [[band.key for band in bands]]}) if len(bands) >= _FEWEST_BANDS else None

    def at(self, reader: InputReader, rows: Ids, cols: Ids) -> dict[str, Floats]:
        """(pixels, places) of each variable."""
        window = Window(int(rows.min()), int(cols.min()), int(np.ptp(rows)) + 1, int(np.ptp(cols)) + 1)
        planes, found = reader.inputs[0].read(window).planes, {}
        for name, parts in self.variables.items():
            first, *other = (
                np.array([planes[key][rows - window.row, cols - window.col] for key in each]).T for each in parts
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                found[name] = ((first - other[0]) / (first + other[0])).clip(-1, 1) if other else first
        return found

    def of_classes(self, reader: InputReader, pixels: Sequence[Ids], count: int) -> list[Curves]:
        """`pixels` are the rows, columns and classes of some labelled ones."""
        rows, cols, classes = pixels
        blocks = (rows // _BLOCK_PX << 32) + cols // _BLOCK_PX
        holding = [np.unique(blocks[classes == cls], return_counts=True) for cls in range(count)]
        fullest = [each[np.argsort(-sizes)[: max(_MOST_BLOCKS // count, 1)]] for each, sizes in holding]
        read = [np.flatnonzero(blocks == each) for each in np.unique(np.concatenate(fullest))]
        parts, classes = [self.at(reader, rows[each], cols[each]) for each in read], classes[np.concatenate(read)]
        curves = []
        for name in self.variables:
            values = np.concatenate([each[name] for each in parts])
            usable = np.isfinite(values).all(axis=1)
            of_class = (values[usable & (classes == cls)] for cls in range(count))
            curves.append(Curves(name, self.places, tuple(_quartiles(each) for each in of_class)))
        return curves


def _quartiles(values: Floats) -> tuple[tuple[float, ...], ...]:
    found = np.percentile(values, _QUARTILES, axis=0) if len(values) else ()
    return tuple(tuple(float(f"{each:.4g}") for each in row) for row in found)

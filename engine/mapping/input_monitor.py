"""Watches the imagery as it is mapped: which sources were missing, and whether its values are like training's."""

from __future__ import annotations

import collections
from dataclasses import dataclass, field

import numpy as np

from ...jobs.band import Band
from ...jobs.card import Channel, ModelCard
from ...jobs.events import Reporter
from ..geo.grid import Floats, Window
from ..imagery.roles import kind_of
from ..model_inputs.input_reader import Mask, RawInput

_MOST_SAMPLES = 64  # tiles whose values are kept; later ones replace earlier ones at random
_SAMPLES_A_SIDE = 24
_MUCH_NOVELTY = 0.5


@dataclass(frozen=True)
class InputStats:
    """What one cell showed: counts of pixels, and a few values of each plane."""

    counts: dict[str, int] = field(default_factory=dict)
    samples: dict[str, Floats] = field(default_factory=dict)


def _measured(card: ModelCard) -> list[Band]:
    return [band for band in card.bands if not band.formula and kind_of(band.role) != "quality"]


def stats_of(
    card: ModelCard, raw_inputs: list[RawInput], tile: Window, cell: Window, mappable: Mask, novelty: Floats | None
) -> InputStats:
    """`mappable` and `novelty` are over the cell."""
    counts = collections.Counter(mapped=int(np.count_nonzero(mappable)))
    seen: dict[tuple[str, int], Mask] = {}
    for spec, raw_input in zip(card.inputs, raw_inputs, strict=True):
        for origin, mask in raw_input.presence.items():
            fine = mask if spec.scale == 1 else mask.repeat(spec.scale, 0).repeat(spec.scale, 1)
            seen.setdefault(origin, fine[cell.within(tile)])
    for name in (source.name for source in card.sources):
        whole = np.all([mask for (source, _), mask in seen.items() if source == name], axis=0)
        counts[f"source {name}"] = int(np.count_nonzero(mappable & ~whole))
    for band in (band for band in _measured(card) if band.key in raw_inputs[0].gaps):
        gaps = raw_inputs[0].gaps[band.key][cell.within(tile)]
        counts[f"band {band.name}"] += int(np.count_nonzero(gaps & mappable & seen[band.origin]))
    if novelty is not None:
        counts.update(judged=counts["mapped"], novel=int(np.count_nonzero((novelty > 1) & mappable)))
    samples = {key: _thinned(plane) for raw_input in raw_inputs for key, plane in raw_input.planes.items()}
    return InputStats(dict(counts), samples)


class InputMonitor:
    def __init__(self, card: ModelCard) -> None:
        self._card, self._tiles = card, 0
        self._counts: collections.Counter[str] = collections.Counter()
        self._samples: dict[int, dict[str, Floats]] = {}
        self._random = np.random.default_rng(0)

    def see(self, stats: InputStats) -> None:
        self._counts.update(stats.counts)
        slot = self._tiles if self._tiles < _MOST_SAMPLES else int(self._random.integers(self._tiles))
        self._tiles += 1
        if slot < _MOST_SAMPLES:
            self._samples[slot] = stats.samples

    def _share(self, name: str) -> float:
        return self._counts[name] / max(self._counts["mapped"], 1)

    def missing(self) -> dict[str, float]:
        return {source.name: self._share(f"source {source.name}") for source in self._card.sources}

    @property
    def novel_share(self) -> float | None:
        return self._counts["novel"] / self._counts["judged"] if self._counts["judged"] else None

    def report(self, reporter: Reporter) -> None:
        for name, share in self.missing().items():
            if 0 < share < 1:
                (reporter.warn if share > 0.01 else reporter.log)(
                    f"{_percent(share)} of the map lacked the source {self._card.title_of(name)}."
                )
        for name in (band.name for band in _measured(self._card)):
            if (share := self._share(f"band {name}")) > 0.01:
                reporter.warn(f"{_percent(share)} of the map lacked the band {name}, and is less sure.")
        for source in self._card.sources:
            self._warn_of_other_values(source.name, reporter)
        if (novel := self.novel_share or 0) > _MUCH_NOVELTY:
            reporter.warn(
                f"{100 * novel:.0f} % of this imagery is unlike any that the model was trained on, and the "
                "map there is a guess. The Novelty output shows where; label some of it and train again."
            )

    def _warn_of_other_values(self, source: str, reporter: Reporter) -> None:
        keys = {band.key for band in _measured(self._card) if band.source == source}
        ranges: dict[Channel, Floats] = {}
        for channel in self._card.channels:
            if channel.kind == "value" and channel.of in keys and (channel.low or channel.high):
                values = np.concatenate([each[channel.of] for each in self._samples.values()])
                if values.size:
                    ranges[channel] = np.percentile(values, (1, 50, 99))
        light = [each for each in ranges if kind_of(self._card.planes[each.of].role) != "height"]
        # One band may well be far darker than in training, as water is in the infrared; all of them at once are not.
        shrunk = (
            light if all(30 * np.abs(ranges[each]).max() < max(abs(each.low), abs(each.high)) for each in light) else []
        )
        for channel in (shrunk or [each for each in ranges if _lies_outside(each, ranges[each], each in light)])[:1]:
            low, _, high = ranges[channel]
            remedy = "" if self._card.is_imported else "try MATCH_LIGHT, "
            reporter.warn(
                f"The band {self._card.planes[channel.of].name} holds values from {low:.4g} to {high:.4g} here, and "
                f"held {channel.low:.4g} to {channel.high:.4g} in training, so the map may be wrong. Check that both "
                f"have the same units and scaling (SENSOR), {remedy}or train on imagery like this."
            )


def _lies_outside(channel: Channel, percentiles: Floats, is_light: bool) -> bool:
    _, median, high = percentiles
    span = max(channel.high - channel.low, channel.std)
    return bool(
        not channel.low - span / 2 <= median <= channel.high + span or (is_light and high > channel.high + 8 * span)
    )


def _thinned(plane: Floats) -> Floats:
    sample = plane[:: max(1, plane.shape[0] // _SAMPLES_A_SIDE), :: max(1, plane.shape[1] // _SAMPLES_A_SIDE)]
    return np.asarray(sample[~np.isnan(sample)])


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %" if share >= 0.001 else "Under 0.1 %"

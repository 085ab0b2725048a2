"""What the report of a series shows: each class's curve, and which months decide."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....jobs.card import ModelCard
from ....jobs.records import Curves
from ...model_inputs.curves import Axes, series_channels
from ...runtime.sessions import Runtime
from ...samples.sample_reader import Sample, SampleReader

_MOST_PIXELS, _MOST_VALUES = 1000, 20_000
_RADAR = ("vh", "hv")


def class_curves(reader: SampleReader) -> tuple[Curves, ...] | None:
    """Of the first band or index, which is greenness where there is that, and of radar."""
    axes, index = Axes.of(reader.card), reader.dataset.label_index
    if axes is None or len(axes.places) * len(reader.card.classes) > _MOST_VALUES:
        return None
    names = dict.fromkeys(
        [next(iter(axes.variables)), *[each for each in axes.variables if each.startswith(_RADAR)][:1]]
    )
    axes = Axes(axes.places, {name: axes.variables[name] for name in names})
    pixels = index.anchors["row"], index.anchors["col"], index.patches["cls"][index.anchors["patch"]]
    return tuple(axes.of_classes(reader.input_readers[0], pixels, len(reader.card.classes)))


def reliance_by_month(card: ModelCard, runtime: Runtime, samples: Sequence[Sample]) -> dict[str, float] | None:
    """The share of labelled pixels that change class when they get another pixel's values for that month.

    None for a model that looks at neighbours, as the pixels are taken out of their places.
    """
    if card.kind != "pixel" or not card.calendar:
        return None
    pixels = np.hstack([each.inputs[0][:, each.labels >= 0] for each in samples])
    pixels = pixels[:, None, np.random.default_rng(0).permutation(pixels.shape[1])[:_MOST_PIXELS]]
    channels, usual = np.array(series_channels(card)), runtime.run([np.ascontiguousarray(pixels)]).argmax(axis=0)
    months, found = np.array([card.calendar.first_day(at)[:7] for at in range(card.calendar.count)]), {}
    for month in dict.fromkeys(months.tolist()):
        changed, which = pixels.copy(), channels[:, months == month].ravel()
        changed[which] = np.roll(pixels[which], 1, axis=-1)
        found[month] = round(float((runtime.run([changed]).argmax(axis=0) != usual).mean()), 4)
    return found

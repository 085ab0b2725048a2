"""The quick model's features of a scene that has no labels yet."""

from __future__ import annotations

from ...jobs.events import Reporter
from ...jobs.legend import MapClass
from ...jobs.task_specs import ClassesSpec
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ...models.extractors.extractor import Bands
from ...models.extractors.vit import TOKEN_PX
from ..geo.metres import resolution_m
from ..model_inputs.input_bands import InputBands
from ..model_inputs.input_reader import InputReader
from ..model_inputs.layout import card_for
from ..samples.dataset import input_readers_of
from .cache import FeatureCache
from .extractors import texture_of, tokens_of

_ANY_CLASSES = ClassesSpec((MapClass(1, "one", "#000000"), MapClass(2, "other", "#ffffff")))  # a card needs some


def readers_of(bands: InputBands) -> list[InputReader]:
    """The bands must have been scaled."""
    card = card_for([(bands.planes, 1)], bands.channels or {}, bands.imagery, resolution_m(bands.grid), _ANY_CLASSES)
    return input_readers_of(card, bands.planes, bands.imagery, bands.grid)


def quick_cache(bands: InputBands, encoder: EncoderSpec, device: Device, reporter: Reporter) -> FeatureCache:
    readers = readers_of(bands)
    if readers[0].card.calendar:
        return FeatureCache(readers, [Bands()], device)
    return FeatureCache(readers, [texture_of(readers), *tokens_of(readers[0], encoder, [TOKEN_PX], reporter)], device)

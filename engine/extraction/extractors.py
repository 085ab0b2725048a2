"""Fits the texture and a pretrained encoder to a scene's bands."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...jobs.errors import InputError, is_out_of_memory, listed
from ...jobs.events import Reporter
from ...models.extractors.encoders import ENCODERS, USUAL_ENCODER, EncoderSpec, encoder_named
from ...models.extractors.extractor import Bands, Extractor
from ...models.extractors.texture import TEXTURED_COMPONENTS, Texture
from ...models.extractors.vit import Tokens, Transformer
from ...models.published import published_weights, reason_of
from ..geo.metres import resolution_m
from ..model_inputs.input_bands import sampled_windows
from ..model_inputs.input_reader import InputReader
from ..model_inputs.layout import colour_channels
from .cache import TILE_PX

_FINE_M = 2.0  # smaller pixels are taken two by two
_MOST_COMPONENTS = 32
_LEAST_VARIANCE = 1e-3  # of a principal component; whitening the rest would only raise noise
_FINE_TOKEN_PX = 16  # such tokens come in smaller tiles, as attention costs the square of their number
_USUAL_PIXEL_M, _LEAST_WIDTH_PX = 0.25, 12


def reduction_for(pixel_m: float | None, narrowest_class_px: float) -> int:
    """How many pixels a side count as one, where the imagery is far finer than the labelled things need."""
    fine = (each for each in (4, 2) if each * (pixel_m or math.inf) <= _USUAL_PIXEL_M)
    return next((each for each in fine if narrowest_class_px / each >= _LEAST_WIDTH_PX), 1)


def texture_of(readers: Sequence[InputReader]) -> Extractor:
    """Embeddings are taken as they are."""
    if readers[0].card.is_of_embeddings:
        return Bands()
    return Texture(_mixing(readers), 2 if (resolution_m(readers[0].grid) or 0) < _FINE_M else 1)


def quick_encoder(name: str | None) -> EncoderSpec:
    """The one that ENCODER names."""
    if spec := encoder_named(name or USUAL_ENCODER):
        return spec
    raise InputError(f"ENCODER is '{name}', and the quick model takes {listed(ENCODERS, last='or')}.")


def tokens_of(
    reader: InputReader,
    spec: EncoderSpec,
    sizes_px: Sequence[int],
    reporter: Reporter,
    tile_px: int = 0,
    surroundings: bool = False,
) -> list[Tokens]:
    """One for each size. None, with a warning, if the weights cannot be had."""
    channels = colour_channels(reader.card, spec.bands)
    if not (channels and sizes_px):
        return []
    try:
        encoder = Transformer(spec, published_weights(spec.repository, spec.revision))
    except Exception as error:  # the hub's client, the network and the file each have their own kinds
        if is_out_of_memory(error):
            raise
        reporter.warn(
            f"The encoder's weights ({spec.repository}, {spec.megabytes} MB) could not be had ({reason_of(error)}). "
            "The quick model works from the bands and their texture alone, and the map will be poorer. Connect to the "
            "internet once to get them."
        )
        return []
    tile_px = tile_px or (TILE_PX // 2 if min(sizes_px) <= _FINE_TOKEN_PX else TILE_PX)
    return [Tokens(encoder, channels, each, tile_px, surroundings) for each in sizes_px]


def _mixing(readers: Sequence[InputReader]) -> Tensor:
    """Each channel as it is; or, where there are many, their principal components."""
    reader = readers[0]
    channels, first = reader.card.inputs[0].channels, reader.inputs[0]
    chosen = torch.eye(len(channels))[[at for at, each in enumerate(channels) if each.kind != "presence"]]
    if len(chosen) <= TEXTURED_COMPONENTS:
        return chosen
    stacks = [each.inputs[0].stack for each in readers]
    raw_inputs = (readers[at].inputs[0].read(window) for at, window in sampled_windows(stacks, reader.grid))
    pixels = np.hstack([first.encode(each)[:, reader.mappable(each)][:, ::7] for each in raw_inputs])
    if pixels.shape[1] < 2:
        raise InputError("The imagery has no data where it was sampled. Check NODATA.")
    variances, axes = torch.linalg.eigh((chosen @ torch.from_numpy(pixels)).double().cov())
    components = (axes / (variances.clamp(min=0) + _LEAST_VARIANCE).sqrt()).T.flip(0)
    return components[:_MOST_COMPONENTS].float() @ chosen

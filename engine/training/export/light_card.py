"""What a light model's card must say of its tiles."""

from __future__ import annotations

import dataclasses

from ....jobs.card import Mapping, ModelCard
from ....models.heads.head import LightModel


def card_of(model: LightModel, card: ModelCard, snap_px: int) -> ModelCard:
    """Its tiles are those that it has learnt from, whose tokens are stored."""
    overlap_px = 2 * model.halo_px
    inputs = (dataclasses.replace(card.inputs[0], halo_px=model.halo_px, stride_px=model.stride_px),)
    mapping = Mapping(snap_px=snap_px, reduction=model.reduction)
    if model.tile_px:
        mapping = dataclasses.replace(
            mapping, tile_px=model.tile_px + overlap_px, overlap_px=overlap_px, full_tiles=True
        )
    return dataclasses.replace(card, kind="dense" if model.halo_px else "pixel", inputs=inputs, mapping=mapping)

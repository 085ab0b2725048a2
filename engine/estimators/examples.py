"""Some of the rows that a quick model learnt from. They are kept in its file, so that it can go on learning elsewhere.

They are features of single pixels, without their places.
"""

from __future__ import annotations

import base64
import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.typed_json import typed
from ...models.extractors.encoders import ENCODERS
from ...models.extractors.extractor import Bands, Extractor
from ...models.extractors.texture import Texture
from ...models.extractors.vit import Tokens
from ..extraction.cache import FeatureCache
from ..extraction.extractors import tokens_of
from ..extraction.table import FeatureTable
from ..labels.class_map import NO_CLASS
from ..model_inputs.input_reader import InputReader
from ..runtime.model_file import ModelFile
from .head import row_odds

_FORMAT_VERSION = 1
_MOST_ROWS, _MOST_VALUES, _PIXELS = 2048, 2**21, 384


@dataclass(frozen=True)
class _Extractors:
    """How the rows were made."""

    cell_px: int
    reduction: int
    encoder: str | None
    tokens_px: tuple[int, ...]
    format_version: int = _FORMAT_VERSION


@dataclass(frozen=True)
class Examples:
    card: ModelCard
    made_by: _Extractors
    mixing: Tensor  # of the texture, without the channels of presence. Empty where the rows are the bands themselves
    values: Tensor
    targets: Tensor  # positions in the card's legend
    pixels: Tensor  # from anywhere, for how common each class is

    @classmethod
    def of(cls, table: FeatureTable, cache: FeatureCache, card: ModelCard) -> Examples:
        rng, first = torch.Generator().manual_seed(0), cache.extractors[0]
        most = min(max(_MOST_VALUES // table.values.shape[1], 16 * len(card.classes)), _MOST_ROWS, len(table))
        drawn = torch.multinomial(torch.from_numpy(row_odds(table)), most, generator=rng)
        tokens = [each for each in cache.extractors if isinstance(each, Tokens)]
        encoder = next((name for name, spec in ENCODERS.items() if tokens and spec == tokens[0].spec), None)
        made_by = _Extractors(first.cell_px, cache.reduction, encoder, tuple(each.token_px for each in tokens))
        mixing = first.mixing[:, : _measured(card), 0, 0] if isinstance(first, Texture) else torch.zeros(0)
        pixels = table.pixels[torch.randperm(len(table.pixels), generator=rng)[:_PIXELS]]
        return cls(card, made_by, mixing, table.values[drawn], torch.from_numpy(table.targets)[drawn], pixels)

    def to_text(self) -> str:
        tensors = {name: getattr(self, name).contiguous() for name in ("mixing", "values", "targets", "pixels")}
        stored = base64.b64encode(safetensors.torch.save(tensors)).decode()
        return json.dumps({**dataclasses.asdict(self.made_by), "tensors": stored})

    @classmethod
    def in_model(cls, model: ModelFile) -> Examples | None:
        """None for a model that keeps none, or keeps them in a later format."""
        if not model.examples:
            return None
        try:
            stored = json.loads(model.examples)
            if stored["format_version"] > _FORMAT_VERSION:
                return None
            tensors = safetensors.torch.load(base64.b64decode(stored["tensors"]))
            found = cls(model.card, typed(stored, _Extractors, "examples"), **tensors)
            found._require_whole()
        except (ValueError, TypeError, KeyError, IndexError, RuntimeError, safetensors.SafetensorError):
            raise InputError(f"The examples in {model.name} are damaged. Get a fresh copy of the model.") from None
        return found

    def _require_whole(self) -> None:
        made_by, rows = self.made_by, torch.cat([self.values, self.pixels])
        sound = (
            len(self.values) == len(self.targets),
            rows.isfinite().all(),
            self.targets.min() >= 0 and self.targets.max() < len(self.card.classes),
            not len(self.mixing) or self.mixing.shape[1] == _measured(self.card),
            {made_by.cell_px, made_by.reduction} <= {1, 2, 4} and made_by.encoder in (None, *ENCODERS),
            len(made_by.tokens_px) <= 2 and all(8 <= each <= 128 for each in made_by.tokens_px),
        )
        if not all(sound):
            raise ValueError

    def extractors(self, reader: InputReader, reporter: Reporter) -> list[Extractor]:
        """Those that make rows like these, from imagery that is read as the card says."""
        presences = len(reader.card.channels) - _measured(reader.card)
        own: Extractor = Bands()
        if len(self.mixing):
            own = Texture(torch.nn.functional.pad(self.mixing.float(), (0, presences)), self.made_by.cell_px)
        encoder = ENCODERS.get(self.made_by.encoder or "")
        return [own, *(tokens_of(reader, encoder, self.made_by.tokens_px, reporter) if encoder else [])]

    def rows(self, widths: dict[str, int], positions: Sequence[int], beside: FeatureTable | None) -> FeatureTable:
        """`positions` says where each of the card's classes is in the new legend."""
        targets, width = np.take(positions, self.targets.numpy()), sum(widths.values())
        if width > self.values.shape[1]:
            raise InputError("The imagery is not made up as the model's was. Give the same kinds of layers.")
        # The tokens come last, and are left out if their encoder cannot be had.
        table = FeatureTable.from_nowhere(self.values[:, :width], widths, targets, self.pixels[:, :width])
        if beside:  # each class's rows count as much as its new ones
            new, old = (np.bincount(each.targets + 1, each.weights, max(targets) + 2) for each in (beside, table))
            table = dataclasses.replace(table, weights=new[targets + 1].clip(1) / old[targets + 1])
        return table.only(targets != NO_CLASS)


def _measured(card: ModelCard) -> int:
    return sum(each.kind != "presence" for each in card.channels)

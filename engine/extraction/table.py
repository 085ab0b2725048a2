"""What an estimator learns from: a row for each labelled pixel, or for each plot."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...models.extractors.extractor import Maps
from ...models.extractors.vit import is_tokens
from ..labels.layers import NO_FEATURE
from ..samples.splits import Ids

_ARRAYS = ("targets", "weights", "keys", "label_ids", "rows", "cols")
_TENSORS = ("values", "pixels")
_ROWS_AT_ONCE = 16_384


def texture_width(widths: dict[str, int]) -> int:
    """How many features come before the tokens."""
    return sum(width for name, width in widths.items() if not is_tokens(name))


@dataclass(frozen=True)
class FeatureTable:
    values: Tensor  # (rows, features), in half precision
    widths: dict[str, int]  # how many of the features come from each map, in order
    targets: NDArray[Any]  # as the task's metric takes them
    weights: NDArray[np.float64]  # the pixels that a row stands for; 0 for a copy that is only learnt from
    keys: Ids  # the same for the same pixel or plot in any table
    label_ids: Ids  # the vector feature that a row lies in, or NO_FEATURE in a raster
    rows: Ids  # on the grid
    cols: Ids
    # Single pixels beside the rows: random ones around the labels, or some of each plot, with its key.
    pixels: Tensor
    pixel_keys: Ids

    @classmethod
    def from_nowhere(cls, values: Tensor, widths: dict[str, int], targets: Ids, pixels: Tensor) -> FeatureTable:
        """Rows that lie under no label."""
        zeros = np.zeros(len(targets), np.int64)
        return cls(
            values, widths, targets, np.ones(len(zeros)), zeros, zeros + NO_FEATURE, zeros, zeros, pixels, zeros[:0]
        )

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, kept: NDArray[Any]) -> FeatureTable:
        arrays = {name: getattr(self, name)[kept] for name in _ARRAYS}
        return dataclasses.replace(self, values=self.values[torch.from_numpy(kept)], **arrays)

    @torch.no_grad()
    def outputs(self, head: Callable[[Maps], Tensor], values: Tensor) -> Tensor:
        """(rows, outputs) of a head, for some of `values` or of `pixels`."""
        strips = (
            each.float().T[None, :, None].split([*self.widths.values()], 1) for each in values.split(_ROWS_AT_ONCE)
        )
        return torch.cat([head(dict(zip(self.widths, each, strict=True)))[0, :, 0].T for each in strips])

    @staticmethod
    def joined(parts: Sequence[FeatureTable]) -> FeatureTable:
        joined: dict[str, Any] = {name: torch.cat([getattr(each, name) for each in parts]) for name in _TENSORS}
        joined |= {name: np.concatenate([getattr(each, name) for each in parts]) for name in (*_ARRAYS, "pixel_keys")}
        return dataclasses.replace(parts[0], **joined)

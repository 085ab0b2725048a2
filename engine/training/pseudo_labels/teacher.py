"""The quick model as a network's teacher: the tiles that it labels, and the labelled pixels that it learns from."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....models.devices import Device
from ....models.quick import QuickHead
from ...model_inputs.input_bands import InputBands, scaled_by_imagery
from ...quick.describer import Describer, Place, open_describer
from ...quick.head import FittedHeads, fit_heads
from ...quick.pixel_table import PixelTable, PixelTables
from ...samples.dataset import Dataset
from ...samples.splits import Ids, Split
from ..validation import Evaluation


@dataclass(frozen=True)
class Teacher:
    dataset: Dataset  # with its channels scaled as the describer takes them
    describer: Describer
    table: PixelTable
    labelled: list[Place]
    most_tiles: int
    nearby: float = 0  # as QuickModel takes it

    def units(self, split: Split) -> Ids:
        """Of each row of the table."""
        table = self.table
        return split.units.at(table.features, self.dataset.label_index.cells.at(table.rows, table.cols))

    def without(self, split: Split) -> Teacher:
        """One that knows none of the labels that are held out."""
        return dataclasses.replace(self, table=self.table.only(~np.isin(self.units(split), split.held)))

    def head(self, split: Split, seed: int) -> QuickHead:
        table = self.without(split).table
        return fit_heads(table, np.ones((1, len(table.classes)), bool), self.dataset.task.outputs, seed).head(0)

    def held_out_logits(self, splits: Sequence[Split], seed: int, prior: bool = True) -> tuple[Tensor, Ids]:
        """With the row of the table that each is of. Where nothing is held out, a head judges its own labels."""
        table, units = self.table, self.units(splits[0])
        held = np.array([np.isin(units, each.held) for each in splits])
        fitted = fit_heads(table, ~held, self.dataset.task.outputs, seed, prior)
        heads, rows = np.nonzero(held if held.any() else ~held)
        logits = fitted.logits(table.values)[heads, rows]
        if prior and self.nearby:
            logits += self.nearby * self._log_shares(fitted, heads, rows)
        return logits, rows

    @torch.no_grad()
    def _log_shares(self, fitted: FittedHeads, heads: Ids, rows: Ids) -> Tensor:
        """Around each of those rows, by the head that is paired with it."""
        table, head_at = self.table, functools.cache(fitted.head)
        found = torch.zeros(len(rows), self.dataset.task.outputs)
        for place in self.labelled:
            here = table.within(place)[rows]
            if not here.any() or not (described := self.describer.describe(place)):
                continue
            for head in np.unique(heads[here]):
                pairs = np.flatnonzero(here & (heads == head))
                pixels = table.rows[rows[pairs]] - described.tile.row, table.cols[rows[pairs]] - described.tile.col
                shares = head_at(head).log_shares(described.texture, described.tokens)
                found[pairs] = described.values_at([shares], *pixels)
        return found

    def cross_validated(self, splits: Sequence[Split], seed: int, prior: bool = True) -> Evaluation:
        table, metric = self.table, self.dataset.task.metric()
        logits, rows = self.held_out_logits(splits, seed, prior)
        metric.update(logits.numpy(), table.classes[rows], table.pixels[rows])
        return Evaluation(metric, logits, torch.from_numpy(table.classes[rows]))

    def places(self) -> list[Place]:
        """The labelled tiles, and then any at random."""
        readers, chosen = self.describer.readers, set(self.labelled)
        everywhere = [place for at, each in enumerate(readers) for place in self.describer.places(at, each.grid.window)]
        for at in np.random.default_rng(0).permutation(len(everywhere)):
            if len(chosen) >= self.most_tiles:
                break
            if readers[everywhere[at][0]].may_have_data(everywhere[at][1]):
                chosen.add(everywhere[at])
        return sorted(chosen)

    def describe_places(self, reporter: Reporter) -> None:
        for place in self.places():
            reporter.progress(0.02, "Finding places that look like the labels")
            self.describer.describe(place)


def open_teacher(
    dataset: Dataset, token_px: Sequence[int], most_tiles: int, device: Device, reporter: Reporter, shown: float
) -> Teacher:
    """`shown` is the part of the progress bar that it fills."""
    # Scaled as the live map scales them, so that it is the same model, and finds the same stored tokens.
    bands = scaled_by_imagery(InputBands(dataset.imagery, dataset.planes, dataset.grid))
    dataset = dataclasses.replace(dataset, channels=bands.channels or dataset.channels)
    describer = open_describer(dataset.input_readers(dataset.card([(dataset.planes, 1)])), device, reporter, token_px)
    tables = PixelTables(describer)
    table = tables.gather(dataset.label_grids, reporter, most_tiles, shown=shown)
    if table is None:
        raise InputError("None of the labels that there is time for lies on the imagery. Raise MINUTES.")
    return Teacher(dataset, describer, table, tables.places, most_tiles)

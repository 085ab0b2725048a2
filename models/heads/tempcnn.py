"""TempCNN (Pelletier et al. 2019): three convolutions over time, and a dense layer."""

from __future__ import annotations

from torch import Tensor, nn

from ..extractors.extractor import Maps
from ..extractors.seasons import Seasons, SeriesLayout
from .head import Head

_FILTERS, _KERNEL, _DENSE = 64, 5, 256
_DROPOUT, _DENSE_DROPOUT = 0.2, 0.5
_MOST_UNSTRIDED = 16  # periods. The paper has no strides; these map as well, and far faster


class TempCnn(Head):
    reads = ("bands",)

    def __init__(self, layout: SeriesLayout, outputs: int) -> None:
        super().__init__()
        self.seasons, self.outputs, layers, periods = Seasons(layout), outputs, [], layout.periods
        for at, inputs in enumerate((layout.width, _FILTERS, _FILTERS)):
            stride = 2 if at and periods > _MOST_UNSTRIDED else 1
            convolution = nn.Conv2d(inputs, _FILTERS, (_KERNEL, 1), (stride, 1), (_KERNEL // 2, 0), bias=False)
            layers += [convolution, nn.BatchNorm2d(_FILTERS), nn.ReLU(), nn.Dropout(_DROPOUT)]
            periods = (periods + stride - 1) // stride
        self.over_time = nn.Sequential(*layers)
        self.dense, self.beside = (
            nn.Conv2d(_FILTERS * periods, _DENSE, 1, bias=False),
            nn.Conv2d(len(layout.beside), _DENSE, 1),
        )
        self.out = nn.Sequential(
            nn.BatchNorm2d(_DENSE), nn.ReLU(), nn.Dropout(_DENSE_DROPOUT), nn.Conv2d(_DENSE, outputs, 1)
        )

    def forward(self, maps: Maps) -> Tensor:
        image = maps["bands"].float()
        series, beside = self.seasons(image)
        found = self.over_time(series).flatten(1, 2)[:, :, None]
        return self.out(self.dense(found) + self.beside(beside)).reshape(-1, self.outputs, *image.shape[2:])

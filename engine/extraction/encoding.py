"""Makes a picture's tokens on the best device, or finds them on disk."""

from __future__ import annotations

import io
import warnings
from typing import Protocol

import numpy as np
import onnx
import torch

from ...jobs.folders import home
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ...models.extractors.vit import Tokens, Transformer
from ..geo.grid import Floats
from ..runtime.encoders import Encoder, encoders_in
from ..runtime.model_file import OPSET
from ..runtime.token_store import Halves, TokenStore

_KEPT_GRAPHS = 3  # each takes most of a second to trace
_graphs: dict[tuple[EncoderSpec, int], onnx.ModelProto] = {}  # the last used last


class TokenSource(Protocol):
    def tokens(self, picture: Floats) -> Halves: ...


def token_source(extractor: Tokens, device: Device) -> TokenSource:
    """On the processor it is the very graph that mapping will run, so the two share their tokens."""
    if device.kind != "cpu":
        return _OnAGpu(extractor, device)
    key = (extractor.spec, extractor.token_px)
    _graphs[key] = graph = _graphs.pop(key, None) or _graph_of(extractor.transformer, extractor.token_px)
    if len(_graphs) > _KEPT_GRAPHS:
        del _graphs[next(iter(_graphs))]
    return Encoder(graph, "int8")


def _graph_of(transformer: Transformer, token_px: int) -> onnx.ModelProto:
    bands, written = len(transformer.spec.bands), io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            Tokens(transformer, range(bands), token_px, 0).eval(),
            (torch.zeros(1, bands, 2 * token_px, 3 * token_px),),
            written,  # type: ignore[arg-type]
            input_names=["picture"],
            dynamic_axes={"picture": {2: "rows", 3: "columns"}},
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    (encoder,) = encoders_in(onnx.load_model_from_string(written.getvalue()))
    return encoder.model


class _OnAGpu:
    def __init__(self, extractor: Tokens, device: Device) -> None:
        self._extractor, self._device, self._store = extractor, device, TokenStore(home() / "features")
        self._key = f"{extractor.spec} {extractor.token_px} {device.reduced}"

    def tokens(self, picture: Floats) -> Halves:
        return self._store.tokens(self._key, picture, self._encoded)

    @torch.no_grad()
    def _encoded(self, picture: Floats) -> Floats:
        device, extractor = self._device.torch_device, self._extractor
        with self._device.autocast():
            tokens = extractor.transformer.to(device)(torch.from_numpy(picture)[None].to(device), extractor.token_px)
        if self._device.fallback and not tokens.isfinite().all():
            raise RuntimeError("the GPU gives NaN")
        return np.asarray(tokens[0].float().cpu().numpy())

"""Makes a picture's tokens on the best device, or finds them on disk."""

from __future__ import annotations

import dataclasses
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
from ...models.published import reason_of
from ..geo.grid import Floats
from ..runtime.encoders import Encoder, encoders_in
from ..runtime.gpu import PROVIDERS
from ..runtime.model_file import OPSET
from ..runtime.sessions import Session, import_onnxruntime, on_onnx_runtime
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
    return _OnDirectMl(graph, "fp32") if device.directml else Encoder(graph, "int8")


def with_directml(device: Device, wanted: str) -> Device:
    """Where no device was named, torch has no GPU, and the engine's ONNX Runtime has one."""
    is_free = wanted == "auto" and device.kind == "cpu"
    if is_free and PROVIDERS["directml"] in import_onnxruntime().get_available_providers():
        return dataclasses.replace(device, directml=True, fallback=device)
    return device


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


class _OnDirectMl(Encoder):
    def _compiled(self) -> Session:
        return on_onnx_runtime(self._model, provider=PROVIDERS["directml"])

    def _encoded(self, picture: Floats) -> Floats:
        try:
            return super()._encoded(picture)
        except Exception as error:  # its errors share no base class
            raise RuntimeError(f"DirectML's GPU: {reason_of(error)}") from None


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

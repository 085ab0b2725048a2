"""Gives another tool's ONNX segmenter a card, and the input and output that our tiler expects."""

from __future__ import annotations

import ast
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ...jobs.band import Band
from ...jobs.card import METADATA_KEY, Channel, ClassesSpec, Mapping, ModelCard, NetworkInput, Source
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import Legend, name_key
from ...jobs.records import NetworkRecord
from ...jobs.version import VERSION
from ..geo.tabular.decoding import Decoder
from ..imagery.imagery import source_name
from ..imagery.products.sensors import preset_name, presets
from ..imagery.roles import role_named
from ..labels.classes import ClassRegister
from ..labels.legend_files import LegendRow, read_legend_file
from ..runtime.model_file import PROBABILITIES, ModelFile, checked_model, metadata_of, read_graph, values_a_pixel
from ..runtime.sessions import onnx_session
from .rewiring import Rewiring

_USUAL_TILE_PX, _USUAL_OVERLAP = 512, 15
_OLDEST_OPSET = 13  # from which Softmax works along one axis
_LONGEST_METADATA = 200_000
_MOST_VALUES = 2**28  # in one tensor of the tile that it is tried on
_NO_LIMIT = 1e30
_BAND_NUMBER = re.compile(r"(?i)((SR_)?B)?\d\d?A?")
_BACKGROUND = "background"
_BACKGROUND_NAMES = (_BACKGROUND, "other", "none", "clutter")
_RESHAPING = ("Cast", "Identity", "Reshape", "Squeeze", "Unsqueeze", "Transpose")


@dataclass(frozen=True)
class ImportSpec:
    """Each field is the parameter of the same name."""

    model: str
    bands: str | None = None
    classes: str | None = None
    divisor: float | None = None
    mean: str | None = None
    std: str | None = None
    resolution: float | None = None
    tile_size: int | None = None
    encoding: str | None = None
    sensor: str | None = None


@dataclass(frozen=True)
class _Entrance:
    name: str
    channels: int
    side_px: int
    channels_last: bool

    @property
    def shape(self) -> tuple[int, ...]:
        sides = (self.side_px,) * 2
        return (1, *sides, self.channels) if self.channels_last else (1, self.channels, *sides)


def imported(spec: ImportSpec, reporter: Reporter) -> ModelFile:
    name, model = Path(spec.model).name, read_graph(spec.model, with_weights_beside=True)
    if METADATA_KEY in metadata_of(model):
        raise InputError(f'{name} is a Landweave model already. Give it to "Classify imagery" as it is.')
    try:
        return _imported(spec, name, model, _deepness_metadata(model), reporter)
    except (ValueError, TypeError, AttributeError, OverflowError) as problem:
        raise InputError(f"{name} cannot be imported: {problem}. Export it again from the tool that made it.") from None


def _deepness_metadata(model: onnx.ModelProto) -> dict[str, Any]:
    """Its values are JSON, or Python literals where an older tool wrote them. Empty for a model of another kind."""
    found = {}
    for key, text in metadata_of(model).items():
        for parse in (json.loads, ast.literal_eval) if len(text) < _LONGEST_METADATA else ():
            try:
                found[key] = parse(text)
                break
            except (ValueError, SyntaxError, RecursionError, MemoryError, TypeError):
                found[key] = text
    kind = str(found.get("model_type", "segmentor"))
    if kind.lower() in ("detector", "regressor", "superresolution", "recognition"):
        raise InputError(f"This is a Deepness model of the type {kind}, and only a Segmentor maps classes.")
    return found if kind.lower() == "segmentor" and found.keys() & {"model_type", "class_names"} else {}


def _imported(
    spec: ImportSpec, name: str, model: onnx.ModelProto, known: dict[str, Any], reporter: Reporter
) -> ModelFile:
    if next(each.version for each in model.opset_import if each.domain in ("", "ai.onnx")) < _OLDEST_OPSET:
        try:
            model = onnx.version_converter.convert_version(model, _OLDEST_OPSET)
        except RuntimeError:
            raise ValueError(f"its operators are too old to convert, and opset {_OLDEST_OPSET} is needed") from None
    entrance = _entrance(model, spec.tile_size or known.get("tile_size") or known.get("tiles_size"))
    bands = _bands(spec, name, entrance.channels, bool(known), reporter)
    if len(model.graph.output) > 1:
        reporter.warn(f"{name} has {len(model.graph.output)} outputs, and only the first is used.")
    if values_a_pixel(model, {entrance.name: entrance.shape}, entrance.side_px) * entrance.side_px**2 > _MOST_VALUES:
        raise ValueError("it would ask for too much memory")
    graph, legend, rim_px = _rewired(spec, name, model, entrance, known, reporter)
    resolution_m = spec.resolution or (float(known["resolution"]) / 100 if known.get("resolution") else None)
    overlap_px = max(
        deepness_overlap_px(entrance.side_px, float(known.get("tiles_overlap", _USUAL_OVERLAP))), 2 * rim_px
    )
    card = ModelCard(
        "dense",
        (Source(bands[0].source, True),),
        bands,
        (),
        (NetworkInput("image", resolution_m, rim_px, 1, _channels(spec, name, bands, known)),),
        ClassesSpec(legend),
        readings=(),
        takes_stored_numbers=True,
        mapping=Mapping(False, entrance.side_px, min(overlap_px, entrance.side_px - 8), fixed=True),
        network=NetworkRecord("imported", f"the model {name}"),
        versions={"landweave": VERSION},
    )
    return checked_model(name, graph, card)


def deepness_overlap_px(side_px: int, per_cent: float) -> int:
    return math.floor(side_px * per_cent / 100)


def _entrance(model: onnx.ModelProto, tile_px: Any) -> _Entrance:
    stored = {each.name for each in model.graph.initializer}
    inputs = [each for each in model.graph.input if each.name not in stored]
    sizes = [each.dim_value for each in inputs[0].type.tensor_type.shape.dim] if inputs else []
    if (
        len(inputs) != 1
        or len(sizes) != 4
        or sizes[0] > 1
        or inputs[0].type.tensor_type.elem_type != onnx.TensorProto.FLOAT
    ):
        raise ValueError("it must have one float32 input, of one image at a time")
    channels_last = bool(sizes[3]) and sizes[1] == sizes[2] != sizes[3]
    channels, height, width = (sizes[3], *sizes[1:3]) if channels_last else sizes[1:]
    if channels < 1 or height != width or height > 4096:
        raise ValueError("its input must be square, up to 4,096 pixels, and have a fixed number of bands")
    return _Entrance(inputs[0].name, channels, height or min(int(tile_px or _USUAL_TILE_PX), 4096), channels_last)


def _bands(spec: ImportSpec, name: str, count: int, deepness: bool, reporter: Reporter) -> tuple[Band, ...]:
    names = [each for each in re.split(r"\s*[,;]\s*", (spec.bands or "").strip()) if each]
    if not names and deepness and count == 3:
        names = ["red", "green", "blue"]
        reporter.log("BANDS is empty, so the model is taken to use red, green and blue, as Deepness would give it.")
    if not spec.sensor and names == [str(at) for at in range(1, count + 1)]:
        names = [f"band{each}" for each in names]  # those of the file, in its order
    elif names and all(map(_BAND_NUMBER.fullmatch, names)):
        names = _by_number(names, spec.sensor, reporter)
    bands = [Band("", role_named(each) or each, role_named(each), position=at) for at, each in enumerate(names, 1)]
    if not len({band.name for band in bands}) == len(bands) == count:
        raise InputError(
            f"{name} takes {count} bands, and BANDS lists {listed(names)}. Name each once, in its order, as in "
            "red,green,blue."
        )
    return tuple(Band(source_name(bands), band.name, band.role, position=band.position) for band in bands)


def _by_number(names: list[str], sensor: str | None, reporter: Reporter) -> list[str]:
    """B4 is red on one satellite and near-infrared on another, so the numbers must leave only one meaning."""
    numbers = [re.sub(r"^((SR_)?B)?0?", "", each.upper()) for each in names]
    if sensor:
        likely = [preset_name(sensor)]
    elif any(each.upper().startswith("B0") for each in names):
        likely = ["sentinel2", "hls-l30"]
    else:
        likely = ["sentinel2", "landsat8", "landsat5"]
    fitting = {each: presets()[each].bands for each in likely if set(numbers) <= presets()[each].bands.keys()}
    meanings = {tuple(bands[number][0] for number in numbers) for bands in fitting.values()}
    meanings = {each for each in meanings if "pan" not in each} or meanings  # it has other pixels than the rest
    if len(meanings) != 1:
        raise InputError(
            f"BANDS lists {listed(names)}, which could be {listed(fitting, last='or') if fitting else 'no known'} "
            "bands. Give their SENSOR, or their roles, as in blue,green,red,nir."
        )
    (roles,) = meanings
    reporter.log(f"{listed(names)} are taken as {listed(roles)}.")
    return list(roles)


def _channels(spec: ImportSpec, name: str, bands: tuple[Band, ...], known: dict[str, Any]) -> tuple[Channel, ...]:
    divisor = spec.divisor or (255.0 if known else None)
    if divisor is None:
        raise InputError(
            f'Nothing in {name} says how its input is scaled. Set "Divide values by" (DIVISOR), to 1 if it takes raw '
            "values, and MEAN and STD if it standardises them."
        )

    def numbers(parameter: str, text: str | None, usual: float) -> list[float]:
        given = (
            re.split(r"[\s,;]+", text.strip()) if text else known.get(f"standardization_{parameter.lower()}", [usual])
        )
        try:
            values = [divisor * float(each) for each in given]
        except ValueError:
            values = []
        if len(values) not in (1, len(bands)) or not all(map(math.isfinite, values)) or (usual and min(values) <= 0):
            raise InputError(
                f"{parameter} is {listed(given)}, but must be 1 or {len(bands)} numbers{', above 0' if usual else ''}."
            )
        return values * (len(bands) // len(values))

    scaling = zip(bands, numbers("MEAN", spec.mean, 0), numbers("STD", spec.std, 1), strict=True)
    high = divisor if divisor > 1 else 0  # for the warning about other units
    return tuple(Channel("value", band.key, 0, mean, std, 0, high, limit=_NO_LIMIT) for band, mean, std in scaling)


def _rewired(
    spec: ImportSpec, name: str, model: onnx.ModelProto, entrance: _Entrance, known: dict[str, Any], reporter: Reporter
) -> tuple[onnx.ModelProto, Legend, int]:
    """With its classes, and the rim of each tile for which it has no answer."""
    side, last = entrance.side_px, _last_step(model.graph)
    if last.op_type == "ArgMax":  # the scores before it also give a confidence, and blend between tiles
        model.graph.output.insert(0, onnx.helper.make_tensor_value_info(last.input[0], onnx.TensorProto.FLOAT, None))
    output, rows = model.graph.output[0].name, _class_rows(spec, known, reporter)
    try:
        noise = np.random.default_rng(0).standard_normal(entrance.shape, np.float32)
        (tried,) = onnx_session(model.SerializeToString()).run([output], {entrance.name: noise})
    except Exception as error:  # its errors share no base class
        raise ValueError(f"it does not run on a tile of {side} pixels ({str(error)[-160:]})") from None
    wiring = Rewiring(model)
    result = wiring.step("Transpose", "image", perm=[0, 2, 3, 1]) if entrance.channels_last else "image"
    result = wiring.through(result, entrance.name, output)
    if tried.ndim == 3:
        result, tried = wiring.step("Unsqueeze", result, [1]), tried[:, None]
    elif tried.ndim == 4 and entrance.channels_last and tried.shape[1] == tried.shape[2]:
        result, tried = wiring.step("Transpose", result, perm=[0, 3, 1, 2]), tried.transpose(0, 3, 1, 2)
    if tried.ndim == 4 and tried.shape[1] == 1 and tried.dtype.kind in "iub":  # each pixel's class, counted from 0
        numbers = np.arange(max(len(rows), 2), dtype=np.float32)[:, None, None]
        chosen = wiring.step("Equal", wiring.step("Cast", result, to=onnx.TensorProto.FLOAT), numbers)
        result, tried = wiring.step("Cast", chosen, to=onnx.TensorProto.FLOAT), (tried == numbers).astype(np.float32)
    if tried.ndim != 4 or tried.dtype != np.float32 or not 1 < tried.shape[2] == tried.shape[3] <= side:
        raise ValueError("its output is not a float32 score for each class and pixel")
    logits, classes, smaller = bool(tried.min() < 0 or tried.max() > 1), tried.shape[1], side - tried.shape[2]
    logits |= last.op_type == "ArgMax" and not np.allclose(tried.sum(axis=1), 1, atol=1e-3)
    rows = rows or [LegendRow(at, None) for at in range(max(classes, 2) if known else 0)]
    if classes == 1 and len(rows) == 1:
        rows = _with_background(rows)
    is_listed = len(rows) == classes and any(name_key(each.name or "") in _BACKGROUND_NAMES for each in rows)
    if classes > 1 and last.op_type == "Sigmoid" and not is_listed and not known:
        reporter.log(
            "The model says yes or no to each class by itself, so where it says no to all, the map has background."
        )
        rest = wiring.step("Sub", 1.0, _greatest(wiring, result, classes))
        result, classes = wiring.step("Concat", rest, result, axis=1), classes + 1
        rows = _with_background(rows) if len(rows) < classes else rows
    if classes == 1:
        result = wiring.step("Sigmoid", result) if logits else result
        threshold = min(max(float(known.get("seg_thresh", 0.5)), 0.01), 0.99)
        scores = [
            wiring.step("Div", wiring.step("Sub", 1.0, result), 1 - threshold),
            wiring.step("Div", result, threshold),
        ]
        result = wiring.step("Concat", *scores, axis=1)
    if logits and classes > 1:
        reporter.log("The model gives raw scores, so they are turned into probabilities from 0 to 1.")
        result = wiring.step("Softmax", result, axis=1)
    else:
        result = wiring.step("Div", result, wiring.step("Add", wiring.step("ReduceSum", result, [1]), 1e-12))
    # Deepness takes a smaller output for the middle of the tile. Elsewhere a whole fraction is the tile, coarser.
    coarser = bool(smaller) and not known and side % tried.shape[2] == 0
    rim_px, classes = 0 if coarser else math.ceil(smaller / 2), max(classes, 2)
    if coarser:
        result = wiring.step("Resize", result, "", "", [1, classes, side, side], mode="linear")
    elif smaller:
        result = wiring.step("Pad", result, [0, 0, smaller // 2, smaller // 2, 0, 0, rim_px, rim_px])
    ends = {"image": (1, entrance.channels, side, side), PROBABILITIES: (1, classes, side, side)}
    return wiring.finished(result, dict(ends)), _legend(rows, name, classes, reporter), rim_px


def _last_step(graph: onnx.GraphProto) -> onnx.NodeProto:
    """That changes the first output's values, and not only their shape or type."""
    makers = {output: node for node in graph.node for output in node.output}
    node = makers.pop(graph.output[0].name, onnx.NodeProto())
    while node.op_type in _RESHAPING and node.input:
        node = makers.pop(node.input[0], onnx.NodeProto())
    return node


def _greatest(wiring: Rewiring, scores: str, classes: int) -> str:
    """By slices, as ReduceMax takes its axes differently from one opset to the next."""
    return wiring.step("Max", *(wiring.step("Slice", scores, [at], [at + 1], [1]) for at in range(classes)))


def _class_rows(spec: ImportSpec, known: dict[str, Any], reporter: Reporter) -> list[LegendRow]:
    if spec.classes:
        return read_legend_file(spec.classes, Decoder(spec.encoding, reporter))
    names = known.get("class_names") or known.get("names") or {}
    names = names[0] if isinstance(names, list) and isinstance(names[0], dict) else names
    names = (
        [str(each) for _, each in sorted(names.items(), key=lambda item: int(item[0]))]
        if isinstance(names, dict)
        else names
    )
    return [LegendRow(at, each) for at, each in enumerate(names, len(names) == 1)]


def _with_background(rows: list[LegendRow]) -> list[LegendRow]:
    return [LegendRow(None if any(each.value == 0 for each in rows) else 0, _BACKGROUND), *rows]


def _legend(rows: list[LegendRow], name: str, count: int, reporter: Reporter) -> Legend:
    # A class that is called unlabelled is still one of its outputs.
    register = ClassRegister(reporter, ignoring=False)
    register.add_layer(rows, name)
    classes = register.settle()
    if not len(classes.legend) == len(rows) == count:
        raise InputError(
            f"{name} gives {count} classes, and {len(classes.legend)} different ones are named. List them all, in the "
            'order of its outputs, in a "Legend file" (CLASSES).'
        )
    return tuple(classes.legend[at] for at in classes.positions[0])

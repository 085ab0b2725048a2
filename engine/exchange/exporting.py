"""A model as the Deepness plugin runs it, and as a STAC item of the Machine Learning Model extension."""

from __future__ import annotations

import datetime
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import shapely
from affine import Affine
from rasterio.crs import CRS

from ...jobs.card import Channel, ModelCard
from ...jobs.errors import InputError, listed
from ..geo.band_tags import titles_of
from ..geo.dates import date_in_text
from ..geo.grid import Grid, round_up
from ..geo.provenance.training_area import boxes_on, published
from ..runtime.model_file import PROBABILITIES, ModelFile
from .importing import deepness_overlap_px
from .rewiring import Rewiring

_DEEPNESS_TILE_PX = 512
_EXTENSIONS = (
    "https://stac-extensions.github.io/mlm/v1.6.0/schema.json",
    "https://stac-extensions.github.io/classification/v2.0.0/schema.json",
)


def for_deepness(model: ModelFile, path: Path) -> list[str]:
    """Gives the bands in the order that Deepness must be given them. The scaling is in the graph."""
    card, spec = model.card, model.card.inputs[0]
    objections = {
        f"computed inputs ({listed(each.band.name for each in card.features)})": card.features,
        "a second input at another resolution": card.inputs[1:],
        "an input of classes": [each for each in spec.channels if each.kind == "category"],
    }
    if any(objections.values()):
        raise InputError(
            f"{model.name} has {listed(text for text, found in objections.items() if found)}, and Deepness gives a "
            "model only the bands of one layer. Train one without, or fuse what it needs and train on that layer."
        )
    values = [each for each in spec.channels if each.kind == "value"]
    side = card.mapping.tile_px or (_DEEPNESS_TILE_PX if model.values_a_pixel < 256 else 128)
    side = round_up(side, spec.stride_px)

    def of_each(name: str) -> np.ndarray:
        return np.array([getattr(each, name) for each in values], float)[:, None, None]

    wiring = Rewiring(onnx.load_model_from_string(model.content))
    raw = wiring.step("Mul", "input", 255.0)  # Deepness has divided by that, whatever the data type
    scaled = wiring.step("Div", wiring.step("Sub", raw, of_each("mean")), of_each("std"))
    scaled = wiring.step("Min", wiring.step("Max", scaled, -of_each("limit")), of_each("limit"))
    present = wiring.step("Pad", scaled, [0, 0, 0, 0, 0, len(spec.channels) - len(values), 0, 0], 1.0)
    ends = {"input": (1, len(values), side, side), "output": (1, len(card.classes), side, side)}
    exported = wiring.finished(wiring.through(present, spec.name, PROBABILITIES), dict(ends))
    # A strided network sees a shifted image differently, so Deepness's tiles should step by whole strides.
    enough = min(round(100 * 2 * spec.halo_px / side), 50)
    on_stride = (each for each in range(enough, 51) if deepness_overlap_px(side, each) % spec.stride_px == 0)
    metadata = {
        "model_type": "Segmentor",
        "class_names": {at: each.name for at, each in enumerate(card.classes)},
        **({"resolution": 100 * spec.resolution_m} if spec.resolution_m else {}),
        "tile_size": side,
        "tiles_overlap": next(on_stride, enough),
        "seg_thresh": 0,
        "seg_small_segment": 0,
    }
    onnx.helper.set_model_props(exported, {key: json.dumps(value) for key, value in metadata.items()})
    path.write_bytes(exported.SerializeToString())
    return titles_of(tuple(card.planes[each.of] for each in values))


def as_stac_item(model: ModelFile, address: str, path: Path) -> list[str]:
    """`address` is where the item says that the model is. Gives the names of its first input's channels."""
    card = model.card
    day = date_in_text(str(card.training and card.training.date)) or datetime.date.today()
    outline = _training_outline(model)
    inputs = [
        {
            "name": spec.name,
            "bands": [_stac_band(card, each) for each in spec.channels],
            "input": _tensor(len(spec.channels), "bands"),
            "value_scaling": [{"type": "z-score", "mean": each.mean, "stddev": each.std} for each in spec.channels],
            "description": "Values are limited to 12 deviations either way, and are 0 where there is no data.",
        }
        for spec in card.inputs
    ]
    classes = [
        {
            "value": at,
            "name": re.sub(r"[^0-9A-Za-z_-]+", "_", each.name),
            "description": each.name,
            "color_hint": each.color[1:].upper(),
        }
        for at, each in enumerate(card.classes)
    ]
    task = ["semantic-segmentation"]
    name = re.sub(r"[^0-9A-Za-z_.-]+", "-", f"landweave-{Path(model.name).stem}").strip("_.-")
    item = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": list(_EXTENSIONS),
        "id": name,
        "geometry": shapely.geometry.mapping(outline),
        "bbox": list(outline.bounds),
        "properties": {
            "datetime": f"{day}T00:00:00Z",
            "bands": [{"name": band.name} for band in card.bands],
            "mlm:name": name,
            "mlm:architecture": card.network.architecture or "unknown",
            "mlm:tasks": task,
            "mlm:framework": "ONNX",
            "mlm:input": inputs,
            "mlm:output": [
                {
                    "name": PROBABILITIES,
                    "tasks": task,
                    "result": _tensor(len(classes), "class"),
                    "classification:classes": classes,
                }
            ],
        },
        "links": [],
        "assets": {
            "model": {
                "href": address,
                "type": "application/octet-stream; framework=onnx",
                "roles": ["mlm:model"],
                "mlm:artifact_type": "onnx",
            }
        },
    }
    path.write_text(json.dumps(item, indent=1), encoding="utf-8")
    return [_stac_band(card, each)["name"] for each in card.inputs[0].channels]


def _tensor(planes: int, kind: str) -> dict[str, Any]:
    return {"shape": [1, planes, -1, -1], "dim_order": ["batch", kind, "height", "width"], "data_type": "float32"}


def _stac_band(card: ModelCard, channel: Channel) -> dict[str, str]:
    """Each channel is an expression over the item's bands."""
    if channel.kind == "presence":
        name, expression = (
            f"{channel.of} present" + (f" @{channel.season}" if channel.season else ""),
            f"has_data({channel.of})",
        )
    elif channel.kind == "category":
        name, expression = (
            f"{channel.of} is {channel.category}",
            f"{card.planes[channel.of].name} == {channel.category}",
        )
    else:
        name, expression = channel.of, card.planes[channel.of].formula or card.planes[channel.of].name
    return {"name": name, "format": "landweave", "expression": expression}


def _training_outline(model: ModelFile) -> shapely.Geometry:
    """In degrees; the whole Earth where the card does not say."""
    area = published(model.card.training.ground if model.card.training else None, model.sha256[:32])
    boxes = boxes_on(
        area if area and area.crs else None, Grid(CRS.from_epsg(4326), Affine.translation(-180, -90), 180, 360)
    )
    return shapely.box(*np.add(shapely.total_bounds(boxes) if boxes.size else (0, 0, 360, 180), (-180, -90) * 2))

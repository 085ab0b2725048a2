"""Pascal VOC and COCO, which labelling programs write, as tables of shapes in their images' pixels."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree  # nosec B405

import shapely

from ....jobs.errors import InputError
from ....jobs.layer_reference import LayerReference
from .decoding import Decoder
from .sheets import Rows, Table

_HEADINGS = ["image_path", "label", "geometry"]
_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_SNIFFED_BYTES = 2**16


def is_annotation(reference: LayerReference) -> bool:
    """Other files have the same endings: GeoJSON, and the XML by which GDAL opens a product."""
    file = Path(reference.path)
    if file.suffix.lower() not in (".xml", ".json") or not file.is_file():
        return False
    with file.open("rb") as opened:
        start = opened.read(_SNIFFED_BYTES).replace(b"\0", b"")
    if file.suffix.lower() == ".xml":
        return bool(re.search(rb"<annotation[\s>]", start))
    return b'"Feature' not in start and bool(re.search(rb'"(images|annotations|categories)"\s*:', start))


def read_annotations(reference: LayerReference, decoder: Decoder, most_bytes: int) -> Table:
    text, is_voc = decoder.read(reference.path, most_bytes), reference.path.lower().endswith(".xml")
    try:
        return Table(_HEADINGS, _voc_rows(text, reference.label) if is_voc else _coco_rows(json.loads(text)))
    except (ElementTree.ParseError, ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        cause = f"it lacks a key or an id, {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{reference.label} cannot be read as {'Pascal VOC' if is_voc else 'COCO'} ({cause}). Export it again."
        ) from None


def _voc_rows(text: str, file_name: str) -> Rows:
    # expat limits the growth of entities, and loads none.
    root = ElementTree.fromstring(text)  # noqa: S314 # nosec B314
    image = (root.findtext("filename") or file_name).strip()
    return [
        [
            image,
            each.findtext("name", ""),
            shapely.box(*(float(each.findtext(f"bndbox/{key}", "")) for key in _CORNERS)).wkt,
        ]
        for each in root.iterfind("object")
    ]


def _coco_rows(stored: dict[str, Any]) -> Rows:
    images = {each["id"]: str(each["file_name"]) for each in stored["images"]}
    names = {each["id"]: str(each["name"]) for each in stored.get("categories", [])}
    return [
        [images[each["image_id"]], names.get(each.get("category_id"), ""), _coco_shape(each).wkt]
        for each in stored["annotations"]
    ]


def _coco_shape(annotation: dict[str, Any]) -> shapely.Geometry:
    """Its outline, or its box where it has none or only a mask."""
    rings = annotation.get("segmentation")
    rings = [each for each in rings if len(each) >= 6] if isinstance(rings, list) else []
    parts = [shapely.Polygon(zip(each[::2], each[1::2], strict=True)) for each in rings]
    if parts:
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    left, top, width, height = map(float, annotation["bbox"])
    return shapely.box(left, top, left + width, top + height)

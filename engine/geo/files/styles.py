"""A raster's QGIS style. QGIS names a style after a layer's stem, so the one at that name may be another's."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree  # nosec B405
from xml.etree.ElementTree import Element, SubElement  # nosec B405

import rasterio

from ..datasets import GDAL_ERRORS

LEGEND_TAG = "LANDWEAVE_LEGEND"
Entry = tuple[str, str, str]  # a class's value, colour and name

VALUE_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")  # viridis
_COLOURS = ("red", "green", "blue")
_OTHER_RASTERS = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".png", ".asc")
# Each stop's value, colour and label. A released ramp must stay as it is, or its files would pass for the user's.
RAMPS: dict[str, tuple[Entry, ...]] = {
    "confidence": (
        ("0", "#67001f", "0: a guess"),
        ("0.5", "#e0603f", "0.5"),
        ("0.75", "#fee9a8", "0.75"),
        ("1", "#3b7fb8", "1: sure"),
    ),
    "novelty": (
        ("0", "#f7f7f7", "0: like the training imagery"),
        ("0.75", "#d9e4ec", "0.75"),
        ("1", "#fdb863", "1: unlike nearly all of it"),
        ("2", "#7b1a6e", "2 or more"),
    ),
    "magnitude": (
        ("1", "#f7f7f7", "1: like unchanged ground"),
        ("3", "#fdb863", "3"),
        ("10", "#7b1a6e", "10 or more"),
    ),
    "probabilities": (("0", "#ffffff", "0"), ("0.5", "#7fbfae", "0.5"), ("1", "#08403a", "1")),
}


def xml_text(text: str) -> str:
    """XML has no way to hold control characters."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text)


def paletted_style(entries: Iterable[Entry]) -> Element:
    """Its exact form is how `is_our_style` knows the styles of every release."""
    root = Element("qgis", version="3.34.0", styleCategories="Symbology")
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", type="paletted", band="1", opacity="1")
    renderer.set("alphaBand", "-1")
    palette = SubElement(renderer, "colorPalette")
    for value, colour, name in entries:
        SubElement(palette, "paletteEntry", value=value, color=colour, alpha="255", label=xml_text(name))
    return root


def ramp_style(stops: tuple[Entry, ...]) -> Element:
    """Of the first band."""
    root = Element("qgis", version="3.34.0", styleCategories="Symbology")
    ends = {"classificationMin": stops[0][0], "classificationMax": stops[-1][0]}
    pipe = SubElement(root, "pipe")
    renderer = SubElement(pipe, "rasterrenderer", ends, type="singlebandpseudocolor", band="1", opacity="1")
    renderer.set("alphaBand", "-1")
    shader = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="INTERPOLATED")
    shader.attrib |= {"minimumValue": stops[0][0], "maximumValue": stops[-1][0], "clip": "0"}
    for value, colour, label in stops:
        SubElement(shader, "item", value=value, color=colour, alpha="255", label=label)
    SubElement(shader, "rampLegendSettings", useContinuousLegend="0")  # so that the labels show
    return root


def write_ramp_style(raster: Path, ramp: str) -> None:
    ElementTree.ElementTree(ramp_style(RAMPS[ramp])).write(raster.with_suffix(".qml"), encoding="utf-8")


def value_ramp(low: float, high: float) -> tuple[Entry, ...]:
    """For a map of values. Its ends alone decide it, which is how `is_our_style` knows it."""
    steps = len(VALUE_COLOURS) - 1
    values = [low, *(low + (high - low) * at / steps for at in range(1, steps)), high]
    return tuple((repr(value), colour, f"{value:.4g}") for value, colour in zip(values, VALUE_COLOURS, strict=True))


def write_value_style(raster: Path, low: float, high: float) -> None:
    ElementTree.ElementTree(ramp_style(value_ramp(low, high))).write(raster.with_suffix(".qml"), encoding="utf-8")


def colour_style(bands: Sequence[tuple[object, object, object]]) -> Element:
    """The number of the red, the green and the blue band, each with the values that are darkest and brightest."""
    root = Element("qgis", version="3.34.0", styleCategories="Symbology")
    renderer = SubElement(
        SubElement(root, "pipe"), "rasterrenderer", type="multibandcolor", opacity="1", alphaBand="-1"
    )
    for colour, (number, low, high) in zip(_COLOURS, bands, strict=False):
        renderer.set(f"{colour}Band", str(number))
        stretch = SubElement(renderer, f"{colour}ContrastEnhancement")
        for name, value in (("minValue", low), ("maxValue", high), ("algorithm", "StretchToMinimumMaximum")):
            SubElement(stretch, name).text = str(value)
    return root


def write_colour_style(raster: Path, bands: Sequence[tuple[int, float, float]]) -> None:
    ElementTree.ElementTree(colour_style(bands)).write(raster.with_suffix(".qml"), encoding="utf-8")


def _colour_style_like(root: Element) -> Element:
    numbers = next(root.iter("rasterrenderer"), root)
    ends = [[root.findtext(f".//{each}ContrastEnhancement/{end}Value") for each in _COLOURS] for end in ("min", "max")]
    return colour_style(list(zip((numbers.get(f"{each}Band") for each in _COLOURS), ends[0], ends[1], strict=True)))


def _ramps_like(root: Element) -> list[tuple[Entry, ...]]:
    """Those of ours that a style may be."""
    ramps = list(RAMPS.values())
    for shader in root.iter("colorrampshader"):
        with contextlib.suppress(ValueError):
            ramps.append(value_ramp(float(shader.get("minimumValue", "")), float(shader.get("maximumValue", ""))))
    return ramps


def is_our_style(style: Path, raster: Path) -> bool:
    """Whether Landweave wrote it for the raster of this name, and nobody has changed it since."""
    root = _parsed(style)
    entries = [
        (each.get("value", ""), each.get("color", ""), each.get("label", "")) for each in root.iter("paletteEntry")
    ]
    ours = [*map(ramp_style, _ramps_like(root)), _colour_style_like(root)]
    is_ramp = any(_canonical(root) == _canonical(each) for each in ours)
    if not is_ramp and _canonical(root) != _canonical(paletted_style(entries)):
        return False
    stored = None if is_ramp else _stored_entries(raster)
    if stored is not None:
        return entries == stored
    # It is a ramp, or its map has been deleted. Either way it may belong to a namesake of another format.
    namesakes = [raster.with_suffix(ending) for ending in _OTHER_RASTERS if ending != raster.suffix.lower()]
    return not any(each.exists() for each in namesakes)


def is_raster_style(style: Path) -> bool:
    return _parsed(style).find(".//rasterrenderer") is not None


def _parsed(style: Path) -> Element:
    try:
        # expat limits the growth of entities, and loads none.
        return ElementTree.parse(style).getroot()  # noqa: S314 # nosec B314
    except (ElementTree.ParseError, OSError, ValueError, LookupError):
        return Element("unreadable")


def _canonical(root: Element) -> str:
    return ElementTree.canonicalize(ElementTree.tostring(root, encoding="unicode"), strip_text=True)


def _stored_entries(raster: Path) -> list[Entry] | None:
    """None unless it is a class map of Landweave's."""
    with contextlib.suppress(*GDAL_ERRORS, KeyError, TypeError, ValueError), rasterio.open(raster) as dataset:
        classes = json.loads(dataset.tags()[LEGEND_TAG])["classes"]
        return [(str(each["value"]), each["color"], xml_text(each["name"])) for each in classes]
    return None

"""The parameters of the tools that read labels, legends and tables."""

from __future__ import annotations

from typing import Any

from ..parameters import Kind, parameter

LEGEND_EXTENSIONS = ("csv", "txt", "tsv", "xlsx", "ods", "dbf", "qml", "clr")


def class_field_parameter(parent: str, or_value: bool = False) -> Any:
    return parameter(
        Kind.FIELD,
        "Class field",
        "The field of a vector layer that holds each feature's class, as a number or a name. It may be left empty "
        "where only one field can be meant. If each layer is one class and is named for it, give layer."
        + " For measured values, it is the field that holds those."
        * or_value,
        parent=parent,
    )


def complete_parameter(layers: str) -> Any:
    return parameter(
        Kind.POLYGONS,
        "Areas where every object is outlined",
        f"Only for objects. Inside these polygons, whatever the {layers} leave out is background. If it is left empty, "
        "such areas are worked out from where the objects lie.",
        advanced=True,
    )


def plot_radius_parameter() -> Any:
    return parameter(
        Kind.NUMBER,
        "Plot radius in metres",
        "Only for measured values. Each point is the centre of a round plot of this radius. If it is left empty, a "
        "point is the one pixel that it lies in.",
        limits=(0, 10_000),
        advanced=True,
    )


def classes_parameter() -> Any:
    return parameter(
        Kind.FILE,
        "Legend file",
        "Names and colours: a CSV or a workbook with the columns value, name and color, a .qml or a .clr. Rows with "
        "the same name are merged into one class, and pixels of a class named unlabelled are ignored.",
        extensions=LEGEND_EXTENSIONS,
        advanced=True,
    )


def encoding_parameter() -> Any:
    return parameter(
        Kind.TEXT,
        "Text encoding",
        "Set it if names from an older table come out garbled: cp1250, cp1251, gbk, shift_jis or the like. If it is "
        "left empty, the system's is taken for text that is not Unicode, with a warning.",
        advanced=True,
    )


def content_parameter(takes_values: bool = True) -> Any:
    return parameter(
        Kind.CHOICE,
        "The map holds",
        "auto tells classes from measured values by the raster's names, tags and pixels."
        + ("" if takes_values else " This tool takes only classes."),
        choices=("auto", "classes", "values"),
        default="auto",
        advanced=True,
    )


def band_parameter(more: str = "") -> Any:
    return parameter(
        Kind.TEXT,
        "Band",
        f"Which of several maps in one file, such as a year: the band's name or number.{more}",
        advanced=True,
    )

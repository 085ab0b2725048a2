"""Yearly embeddings: AlphaEarth's (Brown et al. 2025) and TESSERA's (Feng et al. 2025). They are no kind of light."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable

from ....jobs.band import Band
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ..roles import EMBEDDING
from .description import Description

ALPHAEARTH, ALPHAEARTH_EMPTY = "AlphaEarth 1", -128
_ALPHAEARTH_BANDS, _TESSERA_BANDS = 64, 128


def alphaearth_bands() -> list[Band]:
    return [
        Band("alphaearth", f"A{at:02}", EMBEDDING, position=at + 1, product=ALPHAEARTH)
        for at in range(_ALPHAEARTH_BANDS)
    ]


def is_quantised(band: Band, nodata: float | None) -> bool:
    """Whether its numbers are AlphaEarth's signed square roots."""
    return band.product == ALPHAEARTH and nodata == ALPHAEARTH_EMPTY


def mark_embeddings(description: Description, reporter: Reporter) -> None:
    """Gives the bands of such a file their role, their product and their decoding."""
    header, bands = description.header, description.bands
    if not bands or bands[0].header.recorded or any(each.header.given not in ("", EMBEDDING) for each in bands):
        return
    names, is_bytes = [each.header.description for each in bands], bands[0].header.dtype == "int8"
    is_given = bands[0].header.given == EMBEDDING
    is_tessera = "tessera" in " ".join([header.file.name, names[0], *header.tags]).lower()
    is_packed = is_bytes and len(bands) == _ALPHAEARTH_BANDS and (is_given or bands[0].nodata == ALPHAEARTH_EMPTY)
    if is_packed or (len(bands) == _ALPHAEARTH_BANDS and names == [each.name for each in alphaearth_bands()]):
        for each, band in zip(bands, alphaearth_bands(), strict=True):
            each.band = dataclasses.replace(band, source="")
            each.nodata = ALPHAEARTH_EMPTY if is_bytes or each.nodata == ALPHAEARTH_EMPTY else each.nodata
            each.is_squared = each.header.is_integer and each.nodata == ALPHAEARTH_EMPTY
        description.source = "alphaearth"
    elif is_tessera and len(bands) in (_TESSERA_BANDS, _TESSERA_BANDS + 1):
        _mark_tessera(description)
    elif is_given:
        for each in bands:
            each.band = Band("", f"E{each.header.position:03}", EMBEDDING, position=each.header.position)
    else:
        return
    description.preset = None
    for each in description.bands:
        each.scaling, each.fills = None if each.band.product else each.scaling, ()
    reporter.log(
        f"{header.reference.label} holds embeddings{f' of {bands[0].band.product}' * bool(bands[0].band.product)}."
    )


def _mark_tessera(description: Description) -> None:
    header, bands = description.header, description.bands
    if len(bands) > _TESSERA_BANDS:
        description.factor_index = bands.pop().header.index
    elif bands[0].header.is_integer:
        raise InputError(
            f"{header.reference.label} holds TESSERA's whole numbers without the scale of each pixel. Export it from "
            "geotessera as a GeoTIFF, which has them multiplied, or stack the scales behind it as band 129."
        )
    version = re.sub(r"^v|\.0$", "", header.tags.get("tessera_dataset_version", ""))
    product = " ".join(filter(None, ("TESSERA", version, header.tags.get("tessera_dataset_variant"))))
    for at, each in enumerate(bands):
        each.band = Band("", f"T{at:03}", EMBEDDING, position=at + 1, product=product)
    description.source = "tessera"


def require_one_version(bands: Iterable[Band]) -> None:
    """Of each product, as the same number means something else in another."""
    products = sorted({each.product for each in bands if each.product})
    if len({each.split()[0] for each in products}) < len(products):
        raise InputError(f"The layers hold embeddings of {listed(products)}, which cannot be mixed. Use one version.")

"""Holds each scaling against the pixels. One that makes most of a scene's reflectance impossible is never used."""

from __future__ import annotations

import collections
import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....jobs.band import REFLECTANCE
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ...geo.grid import Floats
from ..roles import BY_ALIAS, is_reflected
from .conventions import CONVENTIONS, words_of
from .description import BandDescription, Description, high_level, stored_numbers
from .scaling import SENTINEL2_OFFSET, Basis, Scaling

Member = tuple[Description, BandDescription]

# Atmospheric correction leaves water and shadow a little below 0, and cloud, snow and glint above 1.
LEAST, MOST = -0.05, 2.0
LEAST_ON_LAND = -0.005  # of red and green, where near-infrared is bright
_LAND_NIR = 0.1
_MOST_OF_THE_SCENE, _MORE_THAN_OUTLIERS = 0.5, 0.15
_LEAST_DELIVERED = 400  # real numbers that stay below this are not a product's whole numbers
_JUDGES = ("red", "nir", "swir2", "green", "nir2", "swir1", "rededge", "blue")  # the most telling first
_MOST_JUDGES = 4
_NOT_MEASURED = (0, 65535)  # unmarked fill, and saturation


@dataclass(frozen=True)
class Spectra:
    """A sample of a few bands of one scene, by band name, with NaN where they are empty."""

    bands: dict[str, Floats]

    def share(self, name: str, marked: NDArray[np.bool_]) -> float:
        return int(marked.sum()) / max(int((~np.isnan(self.bands[name])).sum()), 1)

    def beside(self, name: str, *others: str) -> Floats:
        """The first of the other bands that was sampled at the same pixels, or else NaN."""
        own = self.bands[name]
        found = (self.bands[each] for each in others if each in self.bands and self.bands[each].shape == own.shape)
        return next(found, np.full_like(own, np.nan))

    def negative_land(self, name: str) -> NDArray[np.bool_]:
        is_land = self.beside(name, "nir", "nir2") > _LAND_NIR
        return np.asarray(is_land & (self.bands[name] < LEAST_ON_LAND) & (name in ("red", "green")))

    def negative_land_share(self) -> float:
        return max(self.share(name, self.negative_land(name)) for name in self.bands)

    def impossible_share(self) -> float:
        """In the band that has most."""
        return max(
            self.share(name, (values < LEAST) | (values > MOST) | self.negative_land(name))
            for name, values in self.bands.items()
        )

    def is_mostly_impossible(self) -> bool:
        return self.impossible_share() > _MOST_OF_THE_SCENE

    def high_level(self) -> float:
        return high_level(np.concatenate(list(self.bands.values())))


@dataclass(frozen=True)
class Product:
    """The bands of one scene that are scaled on one basis, in one file or in several."""

    members: list[Member]
    judges: list[BandDescription]  # the few bands that are looked at
    numbers: list[Floats]  # their stored numbers
    stated: Scaling  # of the first of them

    @property
    def label(self) -> str:
        return listed(dict.fromkeys(description.header.reference.label for description, _ in self.members), most=2)

    def spectra(self, scaling: Scaling | None = None) -> Spectra:
        """Under that scaling, or else under each band's own."""
        bands = {}
        for judge, numbers in zip(self.judges, self.numbers, strict=True):
            used = scaling or judge.scaling or self.stated
            bands[judge.band.name] = numbers * used.scale + used.offset
        return Spectra(bands)

    def with_numbers(self, scale: float, offset: float) -> Scaling:
        return dataclasses.replace(self.stated, scale=scale, offset=offset)


def check_scalings(descriptions: Sequence[Description], reporter: Reporter) -> None:
    """Corrects them, and marks the bands that are reflectance. Raises InputError where none fits."""
    for members in _grouped(descriptions):
        reporter.progress(0, f"Looking at {members[0][0].header.reference.label}")
        product = _sampled(members)
        spectra = product.spectra()
        other = None
        if not math.isnan(spectra.high_level()):
            other = _scaling_of_real_numbers(product, reporter)
            if not other and _has_reflectance(product.judges[0]):
                other = _fitting_scaling(product, reporter)
        if other is None and product.stated.basis != Basis.TAG:
            reporter.log(_in_words(product.stated))
        is_reflectance = _has_reflectance(product.judges[0]) and not product.spectra(other).high_level() > MOST
        for _, each in members:
            scaling = other or each.scaling or product.stated
            each.scaling = dataclasses.replace(scaling, unit=REFLECTANCE if is_reflectance else None)


def any_mostly_impossible(descriptions: Sequence[Description]) -> bool:
    """Whether an offset that was only assumed contradicts its pixels."""
    assumed = [members for members in _grouped(descriptions) if _basis_of(members[0][1]) == Basis.ASSUMED]
    return any(_sampled(members).spectra().is_mostly_impossible() for members in assumed)


def _basis_of(each: BandDescription) -> Basis | None:
    return each.scaling.basis if each.scaling else None


def _has_reflectance(each: BandDescription) -> bool:
    if each.band.role or each.band.name.startswith("thermal"):
        return is_reflected(each.band.role)
    return _basis_of(each) != Basis.TAG or 300 < (each.band.wavelength_nm or 0) < 2600


def _grouped(descriptions: Sequence[Description]) -> list[list[Member]]:
    groups: dict[object, list[Member]] = collections.defaultdict(list)
    for description in descriptions:
        scene = _scene_name(description)
        for each in description.bands:
            if not each.scaling or each.scaling.basis == Basis.USER or each.header.recorded:
                continue
            if _has_reflectance(each) or each.scaling.basis != Basis.TAG:
                key = (scene, each.scaling.origin, each.header.is_integer, _has_reflectance(each))
                groups[key].append((description, each))
    return list(groups.values())


def _scene_name(description: Description) -> tuple[str, ...]:
    """What the files of one scene share: their path without the band and its resolution."""
    file = description.header.file
    if len(description.header.bands) > 1 or description.header.scene:
        return str(file), description.header.scene
    own_words = [word for word in words_of(file.stem) if word not in BY_ALIAS]
    words = [*words_of(str(file.parent)), *own_words]
    return tuple(word for word in words if not re.fullmatch(r"(b|band)\d\d?a?|r?\d\dm", word))


def _sampled(members: list[Member]) -> Product:
    by_name = {each.band.name: (description, each) for description, each in members}
    chosen = [by_name[role] for role in _JUDGES if role in by_name][:_MOST_JUDGES]
    chosen = chosen or members[:: math.ceil(len(members) / _MOST_JUDGES)]
    first = chosen[0][0]
    if all(description is first for description, _ in chosen):
        numbers = list(stored_numbers(first, [each for _, each in chosen]))
    else:
        numbers = [stored_numbers(description, [each])[0] for description, each in chosen]
    measured = [np.where(np.isin(each, _NOT_MEASURED), np.nan, each) for each in numbers]
    stated = next(each.scaling for _, each in chosen if each.scaling)
    return Product(members, [each for _, each in chosen], measured, stated)


def _scaling_of_real_numbers(product: Product, reporter: Reporter) -> Scaling | None:
    """Real numbers may be a product's whole numbers as they came, or may have been scaled already."""
    stated = product.stated
    as_stored = dataclasses.replace(stated, scale=1, offset=0, nodata=None)
    if product.judges[0].header.is_integer or stated.scale >= 0.1:
        return None
    level = product.spectra(as_stored).high_level()
    is_from_preset = stated.basis in (Basis.PRESET, Basis.CHOSEN, Basis.ASSUMED)
    if (is_from_preset and level < _LEAST_DELIVERED) or (stated.basis == Basis.STATED and level <= MOST):
        reporter.log(f"{product.label}: the values have been scaled already, and are used as they are.")
        return as_stored
    if level <= MOST:
        reporter.warn(
            f"{product.label} holds reflectance already, so {stated.origin} of {stated.scale:g} is not applied. If "
            "it should be, set SCALING."
        )
        return as_stored
    return None


def _fitting_scaling(product: Product, reporter: Reporter) -> Scaling | None:
    """None where the stated one fits."""
    stated, spectra = product.stated, product.spectra()
    if stated.basis == Basis.ASSUMED and (other := _other_sentinel2_offset(product, reporter)):
        return other
    # A gain often gives radiance, which has no upper limit. One above 1,000 is a divisor that was mistaken for it.
    if stated.basis == Basis.TAG and spectra.high_level() > MOST and stated.scale < 1000:
        return None
    if not spectra.is_mostly_impossible() and spectra.negative_land_share() <= _MORE_THAN_OUTLIERS:
        return None
    problem = (
        f"As {stated}, from {stated.origin}, {spectra.impossible_share():.0%} of {product.label} would have a "
        "reflectance that cannot be."
    )
    for other in _other_scalings(product) if stated.basis != Basis.CHOSEN else ():
        if product.spectra(other).impossible_share() <= _MORE_THAN_OUTLIERS:
            reporter.warn(f"{problem} It is read as {other}, which fits. If that is wrong, set SCALING.")
            return other
    if not spectra.is_mostly_impossible():
        return None
    raise InputError(
        f'{problem} Check SENSOR, or give the right scale and offset under "Scale and offset" (SCALING), as in '
        "0.0001,0. A SCALING of 1 takes the numbers as they are."
    )


def _other_scalings(product: Product) -> list[Scaling]:
    scale, offset = product.stated.scale, product.stated.offset
    others = [each["meant"] for each in CONVENTIONS.mistaken_scalings if np.allclose(each["stated"], (scale, offset))]
    if scale < 1 < abs(offset):  # an offset in stored numbers
        others.append([scale, offset * scale])
    if scale > 1:  # a divisor
        others.append([1 / scale, offset / scale])
    return [product.with_numbers(*each) for each in others]


def _other_sentinel2_offset(product: Product, reporter: Reporter) -> Scaling | None:
    """Some providers take the offset off new scenes, and old ones have been processed again with it, under one name."""
    stated = product.stated
    with_offset, without = (product.with_numbers(stated.scale, offset) for offset in (SENTINEL2_OFFSET, 0))
    spectra = product.spectra(with_offset)
    if spectra.impossible_share() > _MORE_THAN_OUTLIERS:
        if not stated.offset or product.spectra(without).is_mostly_impossible():
            return None
        reporter.log(f"The pixels of {product.label} show that their offset has been taken off. {_in_words(without)}")
        return without
    has_dark_pixels = any(spectra.share(name, values < -0.02) > 0.02 for name, values in spectra.bands.items())
    shows_offset = not has_dark_pixels and has_water_or_canopy(spectra)
    if shows_offset and not stated.offset:
        reporter.warn(
            f"Even the darkest water or vegetation in {product.label} lies above 1000, so it is taken to have the "
            "offset of -1000 that reprocessed Sentinel-2 scenes have. If that is wrong, set SENSOR to "
            "sentinel2-no-offset."
        )
        return with_offset
    is_original = product.members[0][0].header.file.suffix.lower() == ".jp2"
    in_doubt = not (shows_offset or is_original) if stated.offset else not has_dark_pixels
    if in_doubt:
        reporter.warn(
            "Neither metadata nor the pixels tell whether this Sentinel-2 imagery has the offset of -1000. It is "
            f"taken {'to' if stated.offset else 'not to'} have it, as {stated.origin} suggests. If that is wrong, set "
            f"SENSOR to sentinel2-{'no-offset' if stated.offset else 'offset'}."
        )
    return None


def has_water_or_canopy(spectra: Spectra) -> bool:
    """Those are nearly black, in near-infrared and in red. Bare soil that is 0.1 brighter is neither."""
    if "red" not in spectra.bands:
        return False
    red, nir = spectra.bands["red"], spectra.beside("red", "nir", "nir2")
    water, canopy = (nir < 0.04) & (nir < red + 0.005), (red < 0.05) & (nir > 0.2)
    return spectra.share("red", water | canopy) > 0.02


def _in_words(scaling: Scaling) -> str:
    if scaling.basis == Basis.ASSUMED:
        return f"Sentinel-2: reflectance is the stored number with an offset of {scaling.offset * 1e4:g}, over 10,000."
    return f"Values are scaled from {scaling.origin}, as in {scaling}."

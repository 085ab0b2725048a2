"""Sorts layers into sources, tiles and dates, and so into the bands of a scene."""

from __future__ import annotations

import collections
import dataclasses
import functools
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...jobs.band import Band, days_between
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.limits import MAX_BANDS
from ..geo.dates import ImageDate
from .acquisitions import Acquisition, BandFile, acquisitions_of
from .hints import ImagerySpec
from .layer import Layer
from .opening import open_layers
from .products.description import high_level
from .products.sampling import sample_of
from .roles import kind_of

_FAMILIAR_SOURCES = {
    "blue+green+red": "rgb",
    "blue+green+nir+red": "rgbn",
    "green+nir+red": "cir",
    "green+nir+red+rededge": "multispectral4",
    "blue+green+nir+red+rededge": "multispectral",
    "band1": "1-band",
}


@dataclass(frozen=True)
class BandSource:
    """A band of the scene and where its pixels are. Several acquisitions are composited, or are separate examples."""

    band: Band
    acquisitions: tuple[Acquisition, ...]

    @property
    def layers(self) -> list[Layer]:
        return [file.layer for acquisition in self.acquisitions for file in acquisition.files]

    @functools.cached_property
    def high_level(self) -> float:
        """What its bright pixels reach, in its first file."""
        file = self.acquisitions[0].files[0]
        return high_level(sample_of(file.layer, [file.stored]))


@dataclass(frozen=True)
class Imagery:
    band_sources: dict[str, BandSource]  # by band key, in the order given
    dates: str | None = None  # as DATES, where some source has several
    as_in_0_3: bool = False  # read for a model of that release, by its rules

    @property
    def bands(self) -> tuple[Band, ...]:
        return tuple(band_source.band for band_source in self.band_sources.values())

    @property
    def measurements(self) -> tuple[Band, ...]:
        """All but the quality layers."""
        return tuple(band for band in self.bands if kind_of(band.role) != "quality")

    def layers_of(self, bands: Iterable[Band]) -> list[Layer]:
        return list(dict.fromkeys(layer for band in bands for layer in self.band_sources[band.key].layers))

    @functools.cached_property
    def source_titles(self) -> dict[str, str]:
        """What people call each source whose name was made up from its bands. Only that name is matched on."""
        titles = {}
        for source in dict.fromkeys(band.source for band in self.bands if re.search(r"\+|^\d+-band", band.source)):
            layers = self.layers_of(band for band in self.bands if band.source == source)
            titles[source] = listed((layer.reference.label for layer in layers), most=1)
        return titles

    def title_of(self, source: str) -> str:
        return self.source_titles.get(source, source)

    def retitled(self, text: str) -> str:
        for source in sorted(self.source_titles, key=len, reverse=True):
            text = text.replace(source, self.source_titles[source])
        return text

    def holdings(self) -> str:
        """For messages: 'ortho.tif has red, green and blue; height.tif has ndsm'."""
        sources: dict[str, list[Band]] = collections.defaultdict(list)
        for band in self.bands:
            sources[band.source].append(band)
        phrases = []
        for bands in sources.values():
            labels = [layer.reference.label for layer in self.layers_of(bands)]
            names = listed(dict.fromkeys(band.name for band in bands), most=14)
            phrases.append(f"{listed(labels, most=2)} {'has' if len(labels) == 1 else 'have'} {names}")
        return "; ".join(phrases)

    def examples(self) -> list[tuple[ImageDate | None, Imagery]]:
        """With DATES=samples, each date and its imagery, in which other sources give their nearest date."""
        if self.dates != "samples":
            return [(None, self)]
        leading = max(self.band_sources.values(), key=lambda band_source: len(band_source.acquisitions))
        dates = tuple(each.date for each in leading.acquisitions if each.date)
        return [
            (ImageDate(each.date, dates) if each.date else None, self._nearest_to(each))
            for each in leading.acquisitions
        ]

    def _nearest_to(self, wanted: Acquisition) -> Imagery:
        """A quality layer keeps the dates that were chosen for the bands that it masks."""
        chosen = {
            band.key: [min(self.band_sources[band.key].acquisitions, key=lambda each: _distance(each, wanted))]
            for band in self.measurements
        }
        for key in self.band_sources.keys() - chosen.keys():
            quality = self.band_sources[key]
            masked = [band for band in self.measurements if band.source == quality.band.source]
            looks = [chosen[band.key][0] for band in masked or self.measurements]
            chosen[key] = [
                each for each in quality.acquisitions if any(each.is_with(look, not masked) for look in looks)
            ]
        return Imagery(
            {
                key: BandSource(each.band, tuple(dataclasses.replace(look, order=0) for look in chosen[key]))
                for key, each in self.band_sources.items()
            }
        )

    def require_one_example(self, tool: str) -> None:
        if self.dates == "samples":
            raise InputError(
                f"DATES is samples, but {tool} makes one raster from these layers of several dates. Give it one date "
                "at a time, or set DATES to stack or composite."
            )


def open_imagery(spec: ImagerySpec, reporter: Reporter, usual_dates: str | None = None) -> Imagery:
    """`usual_dates` serves where the user has not set DATES, as when a model knows how it was trained."""
    return imagery_of_layers(open_layers(spec, reporter), reporter, spec.dates, usual_dates)


def imagery_of_layers(
    layers: Sequence[Layer], reporter: Reporter, dates: str | None = None, usual_dates: str | None = None
) -> Imagery:
    sources: dict[str, list[BandFile]] = collections.defaultdict(list)
    for layer in layers:
        unclaimed = source_name([each.band for each in layer.bands if not each.band.source])
        for stored in layer.bands:
            sources[stored.band.source or unclaimed].append(BandFile(layer, stored))
    stacked_before = any(file.stored.band.season for files in sources.values() for file in files)
    dates = dates or ("stack" if stacked_before else usual_dates)
    band_sources, several = [], False
    for source, files in sources.items():
        acquisitions = acquisitions_of(files, dates, reporter)
        multi_date = any(acquisition.order for each in acquisitions.values() for acquisition in each)
        several |= multi_date
        band_sources += _band_sources(source, acquisitions, stacked=multi_date and dates == "stack")
    if not 0 < len(band_sources) <= MAX_BANDS:
        raise InputError(
            f"The layers have {len(band_sources)} bands in all, and 1 to {MAX_BANDS} are needed. Check BANDS."
        )
    imagery = Imagery({band_source.band.key: band_source for band_source in band_sources}, dates if several else None)
    _log_conclusions(imagery, reporter)
    return imagery


def source_name(bands: Sequence[Band]) -> str:
    """From the bands alone, so that the same sensor has the same name at every site and in every step of a chain."""
    joined = "+".join(sorted(band.name for band in bands))
    if joined in _FAMILIAR_SOURCES or len(bands) == 1:
        return _FAMILIAR_SOURCES.get(joined, joined)
    if all(band.name == f"band{band.position}" for band in bands):
        return f"{len(bands)}-band"
    return joined if len(joined) <= 30 else f"{len(bands)}-band-{zlib.crc32(joined.encode()):08x}"


def _band_sources(source: str, acquisitions: dict[str, list[Acquisition]], stacked: bool) -> list[BandSource]:
    band_sources = []
    for each in acquisitions.values():
        for group in [[acquisition] for acquisition in each] if stacked else [each]:
            first = group[0].files[0].stored.band
            date = group[0].date if len(group) == 1 else None
            band = dataclasses.replace(first, source=source, season=group[0].order + 1 if stacked else 0, date=date)
            band_sources.append(BandSource(band, tuple(group)))
    return sorted(band_sources, key=lambda band_source: band_source.band.season)


def _distance(acquisition: Acquisition, wanted: Acquisition) -> tuple[int, int]:
    days = days_between(acquisition.date, wanted.date) if acquisition.date and wanted.date else 0
    return days, abs(acquisition.order - wanted.order)


def _log_conclusions(imagery: Imagery, reporter: Reporter) -> None:
    for source in dict.fromkeys(band.source for band in imagery.bands):
        bands = [band for band in imagery.bands if band.source == source]
        titles = (f"{band.name} (classes)" if band.categorical else band.name for band in bands)
        names = listed(dict.fromkeys(titles), most=16)
        files = listed((layer.reference.label for layer in imagery.layers_of(bands)), most=4)
        acquisitions = {
            acquisition.order: acquisition.date
            for band in bands
            for acquisition in imagery.band_sources[band.key].acquisitions
        }
        when = listed(acquisitions[order] or f"date {order + 1}" for order in sorted(acquisitions))
        dates = f"; {imagery.dates} of {when}" if len(acquisitions) > 1 else ""
        unknown = "" if any(band.role or band.formula for band in bands) else " (no roles known)"
        if source in imagery.source_titles:
            reporter.log(f"Source {files}: {names}{unknown}{dates}.")
        else:
            reporter.log(f"Source {source}: {names}{unknown}{dates}; from {files}.")

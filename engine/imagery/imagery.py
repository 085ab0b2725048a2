"""Sorts layers into sources, tiles and dates, and so into the bands of a scene."""

from __future__ import annotations

import collections
import dataclasses
import functools
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ...jobs.band import Band, Calendar, days_between
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.limits import MAX_BANDS
from ..geo.dates import ImageDate
from ..geo.grid import Grid
from .acquisitions import Acquisition, BandFile, acquisitions_of, most_dates
from .hints import ImagerySpec
from .layer import Layer
from .opening import open_layers
from .products.description import high_level
from .products.embeddings import require_one_version
from .products.sampling import sample_of
from .roles import kind_of
from .series.calendars import SeriesSpec, calendar_of
from .series.kept_blocks import KeptBlocks

SERIES, _FEWEST_DATES = "series", 4  # with so many, it is the default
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
    """A band of the scene and where its pixels are. Several acquisitions are composited, are separate examples,
    or are those of the whole series that the band is one period of.
    """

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
    calendar: Calendar | None = None  # of a series
    kept_blocks: KeptBlocks | None = None

    @functools.cached_property
    def bands(self) -> tuple[Band, ...]:
        return tuple(band_source.band for band_source in self.band_sources.values())

    @functools.cached_property
    def measurements(self) -> tuple[Band, ...]:
        """All but the quality layers."""
        return tuple(band for band in self.bands if kind_of(band.role) != "quality")

    def layers_of(self, bands: Iterable[Band]) -> list[Layer]:
        distinct = {(band.origin, band.name): band for band in bands}.values()  # a series' periods share their layers
        return list(dict.fromkeys(layer for band in distinct for layer in self.band_sources[band.key].layers))

    def labels_of(self, bands: Iterable[Band]) -> list[str]:
        """Of their files. One that holds many dates is named once."""
        return list(dict.fromkeys(layer.reference.label for layer in self.layers_of(bands)))

    @property
    def credits(self) -> list[str]:
        return list(dict.fromkeys(each for layer in self.layers_of(self.bands) for each in layer.credits))

    @functools.cached_property
    def source_titles(self) -> dict[str, str]:
        """What people call each source whose name was made up from its bands. Only that name is matched on."""
        titles = {}
        for source in dict.fromkeys(band.source for band in self.bands if re.search(r"\+|^\d+-band", band.source)):
            titles[source] = listed(self.labels_of(band for band in self.bands if band.source == source), most=1)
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
            labels = self.labels_of(bands)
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


def open_imagery(spec: ImagerySpec, reporter: Reporter) -> Imagery:
    layers = open_layers(spec, reporter)
    series = SeriesSpec(spec.start, spec.period)
    return imagery_of_layers(layers, reporter, spec.dates, SERIES if _is_a_series(layers, series) else None, series)


def _is_a_series(layers: Sequence[Layer], spec: SeriesSpec) -> bool:
    if spec.start or spec.period_days or any(layer.is_one_of_many_dates for layer in layers):
        return True
    return any(most_dates(files) >= _FEWEST_DATES for files in _by_source(layers, by_pass=False).values())


def _by_source(layers: Sequence[Layer], by_pass: bool) -> dict[str, list[BandFile]]:
    sources: dict[str, list[BandFile]] = collections.defaultdict(list)
    for layer in layers:
        unclaimed = source_name([each.band for each in layer.bands if not each.band.source])
        for stored in layer.bands:
            band, name = stored.band, stored.band.source or unclaimed
            if by_pass and kind_of(band.role) == "radar" and band.date and not band.period_days:
                name = "-".join(filter(None, (band.source or "radar", layer.radar_pass)))
            sources[name].append(BandFile(layer, stored))
    return sources


def imagery_of_layers(
    layers: Sequence[Layer],
    reporter: Reporter,
    dates: str | None = None,
    usual_dates: str | None = None,
    series: SeriesSpec | None = None,
) -> Imagery:
    """`usual_dates` serves where neither DATES nor a file that we wrote says, as when a model knows how it learnt."""
    series = series or SeriesSpec()
    recorded = [each.band for layer in layers for each in layer.bands if each.band.season]
    if recorded:
        usual_dates = SERIES if recorded[0].period_days or series.of_model else "stack"
    dates = dates or usual_dates
    if dates != SERIES and (series.start or series.period_days):
        raise InputError(f"START and PERIOD are for a series, and DATES is {dates or 'not series'}. Leave them empty.")
    looks = {
        name: acquisitions_of(files, dates, reporter) for name, files in _by_source(layers, dates == SERIES).items()
    }
    if dates == SERIES and recorded and not (series.period_days or series.of_model):
        series = dataclasses.replace(series, period_days=recorded[0].period_days)
    require_one_version(each.band for layer in layers for each in layer.bands)
    imagery = imagery_of_looks(looks, dates, series, layers[0].grid, reporter)
    _log_conclusions(imagery, reporter)
    return imagery


def imagery_of_looks(
    looks: Mapping[str, Mapping[str, list[Acquisition]]],
    dates: str | None,
    series: SeriesSpec,
    grid: Grid,
    reporter: Reporter,
) -> Imagery:
    """From the acquisitions of each band of each source. `grid` lies anywhere near them."""
    several = {name for name, bands in looks.items() if any(look.order for each in bands.values() for look in each)}
    calendar = None
    if dates == SERIES:
        calendar = calendar_of(looks, grid, series, reporter)
        dates = dates if calendar else "composite"  # scenes of one day
    band_sources = []
    for name, bands in looks.items():
        if calendar and name in calendar.observed:
            band_sources += _periods(name, bands, calendar)
        else:
            band_sources += _band_sources(name, bands, stacked=name in several and dates == "stack")
    if not 0 < len(band_sources) <= MAX_BANDS:
        raise InputError(
            f"The layers have {len(band_sources)} bands in all, and 1 to {MAX_BANDS} are needed. Check BANDS."
        )
    by_key = {band_source.band.key: band_source for band_source in band_sources}
    return Imagery(by_key, dates if several or calendar else None, calendar=calendar)


def _periods(source: str, acquisitions: Mapping[str, list[Acquisition]], calendar: Calendar) -> list[BandSource]:
    """Its quality layers and classes stay single bands."""
    singles = _band_sources(source, acquisitions, stacked=False)
    periods = [
        BandSource(
            dataclasses.replace(
                each.band, season=at + 1, date=calendar.first_day(at), period_days=calendar.period_days
            ),
            each.acquisitions,
        )
        for at in range(calendar.count)
        for each in singles
        if not each.band.categorical
    ]
    return periods + [each for each in singles if each.band.categorical]


def source_name(bands: Sequence[Band]) -> str:
    """From the bands alone, so that the same sensor has the same name at every site and in every step of a chain."""
    joined = "+".join(sorted(band.name for band in bands))
    if joined in _FAMILIAR_SOURCES or len(bands) == 1:
        return _FAMILIAR_SOURCES.get(joined, joined)
    if all(band.name == f"band{band.position}" for band in bands):
        return f"{len(bands)}-band"
    return joined if len(joined) <= 30 else f"{len(bands)}-band-{zlib.crc32(joined.encode()):08x}"


def _band_sources(source: str, acquisitions: Mapping[str, list[Acquisition]], stacked: bool) -> list[BandSource]:
    band_sources = []
    for each in acquisitions.values():
        for group in [[acquisition] for acquisition in each] if stacked else [each]:
            first = group[0].files[0].stored.band
            date = group[0].date if len(group) == 1 else None
            band = dataclasses.replace(
                first, source=source, season=group[0].order + 1 if stacked else 0, date=date, period_days=None
            )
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
        files = listed(imagery.labels_of(bands), most=4)
        acquisitions = {
            acquisition.order: acquisition.date
            for band in bands
            if band.season == band.origin[1] or band.season == 1
            for acquisition in imagery.band_sources[band.key].acquisitions
        }
        when = listed(acquisitions[order] or f"date {order + 1}" for order in sorted(acquisitions))
        dates = f"; {imagery.dates} of {when}" if len(acquisitions) > 1 else ""
        unknown = "" if any(band.role or band.formula for band in bands) else " (no roles known)"
        if imagery.calendar and source in imagery.calendar.observed:
            days = sorted({date for date in acquisitions.values() if date})
            scenes = f"{len(acquisitions):,} scenes from {days[0]} to {days[-1]}"
            reporter.log(f"Source {imagery.title_of(source)}: {names}{unknown}; a series of {scenes}.")
        elif source in imagery.source_titles:
            reporter.log(f"Source {files}: {names}{unknown}{dates}.")
        else:
            reporter.log(f"Source {source}: {names}{unknown}{dates}; from {files}.")
    if calendar := imagery.calendar:
        reporter.log(f"The series has {calendar.count} periods of {calendar.period_days} days, from {calendar.start}.")

"""Finds the columns of a table that say where each row lies, and makes shapes of them."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ....jobs.errors import InputError, listed
from ..tables import heading_key, heading_words, is_missing, number_in, numbers_in
from .sheets import Rows, Table

Shapes = NDArray[np.object_]
WGS_84 = "EPSG:4326"

# The words that head a pair of coordinates: for x, for y, and whether they are in degrees. A survey app adds its
# question's name: location-Latitude (ODK Central), _gps_latitude (KoboToolbox), lat_2_Plot (Epicollect5).
_AXES = (
    ("x", "y", False),
    ("easting east rechtswert", "northing north hochwert", False),
    ("xcoord", "ycoord", False),
    ("pointx", "pointy", False),
    (
        "longitude lon long lng longitud longitudine längengrad länge gpslongitude decimallongitude",
        "latitude lat latitud latitudine breitengrad breite gpslatitude decimallatitude",
        True,
    ),
)
_SAYS_NOTHING = {"e", "n", "w", "s", "m", "dd", "deg", "degrees", "decimal", "coord", "coordinate"}
_SHAPE_HEADINGS = ("wkt", "geometry", "geo", "geom", "thegeom", "wktgeom", "geojson", "wkbgeometry")
_BOX_HEADINGS = ("xmin ymin xmax ymax", "minx miny maxx maxy", "x1 y1 x2 y2", "left top right bottom")
# The more plainly a heading speaks, the lower its rank. The lowest is used.
_PLAIN_PAIR, _SHAPE_BY_HEADING, _BOX, _NAMED_DEGREES, _NAMED_PAIR, _SHAPE_BY_CELLS = range(6)

_DECIMAL = r"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_ODK_VERTEX = rf"-?\d\d?\.\d+ -?\d{{1,3}}\.\d+(?: {_DECIMAL}){{0,2}}"  # latitude, longitude, altitude, accuracy
_ANGLE = re.compile(
    r"(?P<before>[-NSEW]?)\s*(?P<degrees>[\d.,]+)\s*[°º]?"
    r"(?:(?<=[\s°º])\s*(?P<minutes>[\d.,]+)\s*['\u2032\u2019]?"
    r"(?:(?<=[\s'\u2032\u2019])\s*(?P<seconds>[\d.,]+)\s*(?:[\"\u2033\u201d]|'')?)?)?\s*(?P<after>[NSEW]?)"
)


@dataclass(frozen=True)
class Places:
    shapes: Shapes  # None where a row has none
    crs: str  # empty unless the columns or their cells imply one
    columns: tuple[int, ...]


@dataclass(frozen=True)
class _Candidate:
    rank: tuple[int, int]
    columns: tuple[int, ...]
    in_degrees: bool = False


def heads_places(headings: list[str], below: Rows) -> bool:
    return bool(_candidates(headings, below))


def places_in(table: Table, label: str) -> Places:
    """Raises InputError if several columns could equally be meant."""
    found = [(each.rank, _places_of(each, table, label)) for each in _candidates(table.headings, table.rows)]
    filled = [(rank, places) for rank, places in found if not shapely.is_missing(places.shapes).all()] or found[:1]
    best = [places for rank, places in filled if rank == filled[0][0]]
    if len(best) > 1:
        choices = (" with ".join(table.headings[at] for at in each.columns) for each in best)
        raise InputError(
            f"{label} gives each row more than one place: {listed(choices)}. Head the columns to use longitude and "
            "latitude, x and y, or geometry; or delete the others."
        )
    return best[0]


def _candidates(headings: list[str], rows: Rows) -> list[_Candidate]:
    found, keys = _pairs(headings), [heading_key(each) for each in headings]
    boxes = (each.split() for each in _BOX_HEADINGS if set(each.split()) <= set(keys))
    found += [_Candidate((_BOX, order), tuple(map(keys.index, each))) for order, each in enumerate(boxes)]
    paired = {at for each in found for at in each.columns}
    for at, (heading, key) in enumerate(zip(headings, keys, strict=True)):
        if key in _SHAPE_HEADINGS:
            found.append(_Candidate((_SHAPE_BY_HEADING, _SHAPE_HEADINGS.index(key)), (at,)))
        elif key and at not in paired and sum(map(bool, headings)) > 1 and not _reader_of(heading):
            first = next((row[at] for row in rows if at < len(row) and not is_missing(row[at])), "")
            if _reader_of(first):
                found.append(_Candidate((_SHAPE_BY_CELLS, 0), (at,)))
    return sorted(found, key=lambda each: each.rank)


def _pairs(headings: list[str]) -> list[_Candidate]:
    found = []
    for order, (x_words, y_words, in_degrees) in enumerate(_AXES):
        xs, ys = (_columns_by_stem(headings, words.split()) for words in (x_words, y_words))
        for stem in (each for each in xs if each in ys and xs[each] != ys[each]):
            named = _NAMED_DEGREES if in_degrees else _NAMED_PAIR
            found.append(_Candidate((named if stem else _PLAIN_PAIR, order), (xs[stem], ys[stem]), in_degrees))
    return found


def _columns_by_stem(headings: list[str], axis_words: list[str]) -> dict[str, int]:
    """The columns of one axis, by what else their headings say."""
    columns: dict[str, int] = {}
    for at, heading in enumerate(headings):
        key = heading_key(heading)
        words = [key] if key in axis_words else heading_words(heading)
        if set(words) & set(axis_words):
            columns.setdefault(" ".join(each for each in words if each not in {*axis_words, *_SAYS_NOTHING}), at)
    return columns


def _places_of(candidate: _Candidate, table: Table, label: str) -> Places:
    rows = table.rows
    if len(candidate.columns) == 1:
        shapes, crs = _shapes_in([row[candidate.columns[0]] for row in rows])
        return Places(shapes, crs, candidate.columns)
    marks = frozenset(",.") if candidate.in_degrees else table.decimal_marks  # no angle has thousands
    columns = []
    for at in candidate.columns:
        cells = [row[at] for row in rows]
        numbers = numbers_in(cells, marks, f"The column {table.headings[at]} of {label}")
        columns.append(
            [_angle(cell) if number is None else number for cell, number in zip(cells, numbers, strict=True)]
        )
    places = np.array(columns, float)
    shapes = np.asarray((shapely.points if len(places) == 2 else shapely.box)(*np.nan_to_num(places)))
    shapes[~np.isfinite(places).all(axis=0)] = None
    return Places(shapes, WGS_84 if candidate.in_degrees else "", candidate.columns)


def _angle(cell: str) -> float | None:
    """Such as 47°51'12.3"N."""
    angle = _ANGLE.fullmatch(cell.upper())
    if angle is None:
        return None
    degrees, minutes, seconds = (number_in(angle[part] or "0") for part in ("degrees", "minutes", "seconds"))
    if degrees is None or minutes is None or seconds is None or max(minutes, seconds) >= 60:
        return None
    sign = -1 if {angle["before"], angle["after"]} & {"-", "S", "W"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def _shapes_in(cells: Sequence[str]) -> tuple[Shapes, str]:
    shapes, first_crs = np.full(len(cells), None, object), ""
    for at, cell in enumerate(cells):
        read = _reader_of(cell)
        if read:
            shapes[at], crs = read(cell)
            first_crs = first_crs or crs
    return shapely.force_2d(shapes), first_crs


Shape = tuple[shapely.Geometry | None, str]  # and the CRS that its form implies


def _from_wkt(cell: str) -> Shape:
    srid = re.match(r"(?i)SRID=(\d+);", cell)
    shape = shapely.from_wkt(cell[srid.end() :] if srid else cell, on_invalid="ignore")
    return shape, f"EPSG:{srid[1]}" if srid and int(srid[1]) else ""


def _from_wkb(cell: str) -> Shape:
    shape = shapely.from_wkb(cell, on_invalid="ignore")
    return shape, f"EPSG:{shapely.get_srid(shape)}" if shapely.get_srid(shape) > 0 else ""


def _from_geojson(cell: str) -> Shape:
    """In degrees, unless it names a CRS as Earth Engine does for a projected shape."""
    try:
        crs = str(json.loads(cell)["crs"]["properties"]["name"]) if '"crs"' in cell else WGS_84
    except (ValueError, KeyError, TypeError, RecursionError):
        crs = WGS_84
    return shapely.from_geojson(cell, on_invalid="ignore"), crs


def _from_odk(cell: str) -> Shape:
    """A geopoint, a geotrace, or a geoshape, which ends where it starts."""
    vertices = [vertex.split() for vertex in cell.split(";") if vertex.strip()]
    points = [(float(longitude), float(latitude)) for latitude, longitude, *_ in vertices]
    if len(points) == 1:
        return shapely.Point(points[0]), WGS_84
    is_ring = len(points) > 3 and points[0] == points[-1]
    return shapely.Polygon(points) if is_ring else shapely.LineString(points), WGS_84


_SHAPE_FORMS = (
    (re.compile(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\s*Z?M?\s*\("), _from_wkt),
    (re.compile(r'(?s)\{.*"(coordinates|geometries)"'), _from_geojson),
    (re.compile(r"(010[1-7]0[03]00|00[028aA]0000)[0-9a-fA-F]{34,}$"), _from_wkb),
    (re.compile(rf"{_ODK_VERTEX}(?:; ?{_ODK_VERTEX})*;?$"), _from_odk),
)


def _reader_of(cell: str) -> Callable[[str], Shape] | None:
    return next((read for form, read in _SHAPE_FORMS if form.match(cell)), None)

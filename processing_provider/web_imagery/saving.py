"""Writes parts of a web service as GeoTIFFs: red, green, blue, and an alpha band that marks what it did not have."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from qgis import core
from qgis.core import QgsProcessingFeedback, QgsRectangle

from ...jobs.errors import InputError
from ...jobs.limits import MAX_WEB_PIXELS
from .service import WebService, rgba_of

CELL_PX = 256
_REQUEST_CELLS = 8  # a side. Many a WMS refuses more than 2,048 pixels
_FILE_CELLS = 32  # a side, where the areas lie far apart
_OPTIONS = ("TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2", "ZLEVEL=1", "INTERLEAVE=BAND", "SPARSE_OK=YES")
_COLOURS = ("PHOTOMETRIC=RGB", "ALPHA=YES")
_ONLY_OPAQUE = bytes(255) + b"\xff"  # a table for bytes.translate: a pixel that is partly transparent is empty


@dataclass(frozen=True)
class Span:
    """Pixels counted right and down from the CRS's origin. At a zoom level's size, they are an XYZ tile's own."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def over(cls, box: QgsRectangle, pixel_units: float) -> Span:
        left, top = (math.floor(each / pixel_units + 1e-3) for each in (box.xMinimum(), -box.yMaximum()))
        right, bottom = (math.ceil(each / pixel_units - 1e-3) for each in (box.xMaximum(), -box.yMinimum()))
        return cls(left, top, max(right, left + 1), max(bottom, top + 1))

    @classmethod
    def around(cls, spans: Sequence[Span]) -> Span:
        lefts, tops, rights, bottoms = zip(*((each.left, each.top, each.right, each.bottom) for each in spans))
        return cls(min(lefts), min(tops), max(rights), max(bottoms))

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def size(self) -> int:
        return self.width * self.height

    def box(self, pixel_units: float) -> QgsRectangle:
        return QgsRectangle(*(each * pixel_units for each in (self.left, -self.bottom, self.right, -self.top)))

    def cut(self, side_px: int) -> Iterator[tuple[tuple[int, int], Span]]:
        """Its share of each square of a lattice, with the square's row and column."""
        for row in range(self.top // side_px, math.ceil(self.bottom / side_px)):
            for col in range(self.left // side_px, math.ceil(self.right / side_px)):
                left, top = max(col * side_px, self.left), max(row * side_px, self.top)
                right, bottom = min((col + 1) * side_px, self.right), min((row + 1) * side_px, self.bottom)
                yield (row, col), Span(left, top, right, bottom)


def save_areas(
    service: WebService,
    areas: Sequence[QgsRectangle],
    margin_px: int,
    resolution_m: float | None,
    path: Path,
    feedback: QgsProcessingFeedback,
) -> list[Path]:
    """Areas in the service's CRS, without the ground between them. Those far apart go to more files beside `path`.

    It may run in any thread. `resolution_m` is in metres on the ground; None takes the finest zoom level.
    """
    areas = [each for each in areas if each.intersects(service.extent)]
    if not areas:
        raise InputError(f"The area lies outside {service.name}. Check the CRSs, or choose a layer that covers it.")
    whole = QgsRectangle(areas[0])
    for each in areas:
        whole.combineExtentWith(each)
    unit_m = service.metres_per_unit(whole.intersect(service.extent).center())
    pixel_units = _pixel_units(service, resolution_m, unit_m, feedback)
    spans = [Span.over(each.buffered(margin_px * pixel_units).intersect(service.extent), pixel_units) for each in areas]
    files = _requests_by_file(service, spans, pixel_units, unit_m)
    wanted = sum(each.size for requests in files for each in requests)
    feedback.pushInfo(
        f"Fetching {wanted / 1e6:.3g} million pixels of {service.name} at {pixel_units * unit_m:.3g} m on the ground, "
        f"within {_extent_text(Span.around(spans).box(pixel_units), service.crs)}. Its provider's terms of use apply."
    )
    fetch = _Fetch(service, pixel_units, wanted, feedback)
    paths = [path.with_name(f"{path.stem}_{at}{path.suffix}") if at else path for at in range(len(files))]
    drafts = [each.with_name(f"{each.stem}.partial.tif") for each in paths]
    try:
        for draft, requests in zip(drafts, files):
            fetch.write(draft, requests)
        fetch.report_gaps()
        return [draft.replace(each) for draft, each in zip(drafts, paths)]
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _pixel_units(
    service: WebService, resolution_m: float | None, unit_m: float, feedback: QgsProcessingFeedback
) -> float:
    finest = min(service.zoom_levels_units, default=0.0)
    if not resolution_m and not finest:
        raise InputError(
            f"There is no pixel size for {service.name}, as a WMS has none of its own. Give one under Advanced, as "
            '"Pixel size of web layers" (WEB_RESOLUTION).'
        )
    if resolution_m and finest * unit_m > 2 * resolution_m:
        feedback.pushWarning(
            f"The finest zoom level of {service.name} has {finest * unit_m:.3g} m pixels, so it lacks the detail of "
            f"{resolution_m:.3g} m."
        )
    wanted = resolution_m / unit_m if resolution_m else finest
    # A model of one zoom level asks for nearly that size a little further north, and resampling would only blur.
    return next((each for each in service.zoom_levels_units if math.isclose(each, wanted, rel_tol=0.005)), wanted)


def _requests_by_file(
    service: WebService, spans: Sequence[Span], pixel_units: float, unit_m: float
) -> list[list[Span]]:
    """No two of them overlap. Raises InputError if they are too much to ask."""
    finer = pixel_units / service.level_for(pixel_units)
    # A request is cut to the bounds of what is wanted in it, so among many areas small ones waste less.
    side_px = max(int(_REQUEST_CELLS * CELL_PX / 2 ** math.ceil(math.log2(finer) - 0.1)), 1)
    side_px = side_px if len(spans) == 1 else min(side_px, 2 * CELL_PX)
    _check_size(service, max(each.size for each in spans) * finer**2, pixel_units * unit_m)
    by_square: dict[tuple[int, int], Span] = {}
    total = 0
    for span in spans:
        for square, part in span.cut(side_px):
            earlier = by_square.get(square)
            by_square[square] = Span.around([earlier or part, part])
            total += by_square[square].size - (earlier.size if earlier else 0)
        _check_size(service, total * finer**2, pixel_units * unit_m)
    if Span.around(spans).size <= max(4 * total, (_FILE_CELLS * CELL_PX) ** 2):
        return [list(by_square.values())]
    files: dict[tuple[int, ...], list[Span]] = {}
    for square, request in sorted(by_square.items()):
        files.setdefault(tuple(each * side_px // (_FILE_CELLS * CELL_PX) for each in square), []).append(request)
    return list(files.values())


def _check_size(service: WebService, pixels: float, resolution_m: float) -> None:
    if pixels > MAX_WEB_PIXELS:
        raise InputError(
            f"At {resolution_m:.3g} m, this area is at least {pixels / 1e6:,.0f} million pixels of {service.name}, and "
            f"one job fetches up to {MAX_WEB_PIXELS / 1e6:,.0f} million. Choose a smaller area (WEB_EXTENT) or larger "
            "pixels (WEB_RESOLUTION), or get the imagery as files from its provider."
        )


def _extent_text(box: QgsRectangle, crs: core.QgsCoordinateReferenceSystem) -> str:
    corners = (box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum())
    return f"{','.join(f'{each:.9g}' for each in corners)} [{crs.authid()}]"


class _Fetch:
    """One download, which may fill several files."""

    def __init__(self, service: WebService, pixel_units: float, wanted_px: int, feedback: QgsProcessingFeedback):
        self._service, self._pixel_units, self._feedback = service, pixel_units, feedback
        self._wanted_px, self._done_px, self._empty_px = wanted_px, 0, 0

    def write(self, path: Path, requests: Sequence[Span]) -> None:
        whole, writer = Span.around(requests), core.QgsRasterFileWriter(str(path))
        # QGIS 3.44 renamed it.
        (getattr(writer, "setCreationOptions", None) or writer.setCreateOptions)([*_OPTIONS, *_COLOURS])
        box, byte = whole.box(self._pixel_units), core.Qgis.DataType.Byte
        file = writer.createMultiBandRaster(byte, whole.width, whole.height, box, self._service.crs, 4)
        unwritable = InputError(f"{path} could not be written. Check that its folder exists and its disk has room.")
        if file is None or not file.isValid():
            raise unwritable
        try:
            for each in requests:
                for band, values in enumerate(self._bands_of(each), 1):
                    block = core.QgsRasterBlock(byte, each.width, each.height)
                    block.setData(values)
                    if not file.writeBlock(block, band, each.left - whole.left, each.top - whole.top):
                        raise unwritable
        finally:
            del file  # closes it, which an error's traceback would put off

    def _bands_of(self, span: Span) -> list[bytes]:
        picture = self._service.picture(span.box(self._pixel_units), span.width, span.height, self._feedback)
        pixels = rgba_of(picture)
        alpha = pixels[3::4].translate(_ONLY_OPAQUE)
        self._done_px += span.size
        self._empty_px += alpha.count(0)
        self._feedback.setProgress(100 * self._done_px / self._wanted_px)
        return [pixels[0::4], pixels[1::4], pixels[2::4], alpha]

    def report_gaps(self) -> None:
        name, share = self._service.name, self._empty_px / self._wanted_px
        if share == 1:
            raise InputError(
                f"No picture of this area came from {name}. Check that QGIS draws it there when zoomed in. If it has "
                "no tiles so fine, give larger pixels (WEB_RESOLUTION), or lower the connection's maximum zoom level."
            )
        if share:
            self._feedback.pushWarning(
                f"There is no picture in {name} for {100 * share:.2g} % of the area. It is left empty."
            )

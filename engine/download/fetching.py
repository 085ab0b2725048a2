"""One download from one catalogue: choose the bands and the grid, read the masks, and then what they leave."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

from ...jobs.errors import EngineError, InputError, listed
from ...jobs.events import Reporter
from ..geo.grid import Grid
from ..geo.metres import pixel_size
from ..imagery.layer import Layer
from ..imagery.roles import kind_of, role_named
from .cells import Cells, Marks
from .collections import SCENES, Collection
from .connection import FetchError, UnavailableError
from .items import STATED, Asset, Item
from .offsets import VISIBLE
from .pieces import Pieces
from .place import Place
from .remote_files import RemoteFiles
from .search import NothingFoundError
from .sizes import fetched_bytes, require_room, require_sensible, spoken_size
from .visits import Part, Visit, visits_of

_ALMOST_ALL = 0.98  # the cloud above which a scene is not worth its bytes
_MOST_TRIED_FOR_A_GRID = 4

Made = TypeVar("Made")


@dataclass(frozen=True)
class DownloadSpec:
    """Most fields are the parameters of the same name."""

    place: Place
    collection: Collection
    only_bands: tuple[str, ...] = ()
    max_cloud: float | None = None
    resolution: float | None = None
    crs: str | None = None


class Fetching:
    """Its methods raise NothingFoundError where another catalogue may do better."""

    def __init__(self, spec: DownloadSpec, items: Sequence[Item], files: RemoteFiles, reporter: Reporter) -> None:
        self._spec, self._files, self._reporter, self._items = spec, files, reporter, items
        self._left_out: dict[Item, str] = {}  # with the cause
        self.may_do_better = False  # if it is run again
        self.names = _band_names(items, spec)
        for item in items:
            lacking = [name for name in self.names if not item.asset_with(name)]
            refusals = [each.refusal for each in (*self._assets_of(item), item.mask) if each and each.refusal]
            if lacking or refusals:
                self._left_out[item] = f"it lacks {listed(lacking, 3)}" if lacking else refusals[0]
        self.grid = spec.place.grid(self._lattice(), spec.collection.resolution_m, spec.resolution, spec.crs)
        require_sensible(4 * len(self.names) * spec.place.area_m2 / pixel_size(self.grid) ** 2, "The raster")
        self.cells = Cells(self.grid, spec.place.mask_on(self.grid))
        first = self._assets_of(self._usable(items)[0])[0].bands[0].band
        self.is_mosaic = bool(
            spec.collection.kind != SCENES
            or items[0].is_yearly
            or first.categorical
            or kind_of(first.role) in ("height", "embedding")
        )
        self._visits = visits_of(self._usable(items), self.grid, self.is_mosaic)
        self.pieces = Pieces(files, self.cells)
        self.size_bytes = self._size([Part(each.items[0], self.cells.pixels > 0, None) for each in self._visits])
        require_sensible(self.size_bytes / 2, "With half of it under cloud, the download")

    @property
    def visits(self) -> list[Visit]:
        """Those that are used."""
        most = _ALMOST_ALL if self._spec.max_cloud is None else self._spec.max_cloud
        return [each for each in self._visits if each.parts and (each.cloud or 0) <= most + 1e-9]

    @property
    def parts(self) -> list[Part]:
        return [part for each in self.visits for part in each.parts]

    def read_masks(self) -> None:
        self._survey(self._visits)
        self.size_bytes = self._size(self.parts)
        self._reporter.log(
            f"{len(self.parts):,} of {len(self._items):,} scenes are worth fetching: about "
            f"{spoken_size(self.size_bytes)}, for {self.grid.width:,} x {self.grid.height:,} pixels of "
            f"{pixel_size(self.grid):g} m in {len(self.names)} bands."
        )

    def read_bands(self) -> None:
        self._require_some()
        require_sensible(self.size_bytes, "The download")
        require_room(self.size_bytes, self.pieces.free_bytes, self.pieces.folder)
        while waiting := [
            (each, asset) for each in self.parts if not each.pieces for asset in self._fetched(each.item)
        ]:
            self._in_parallel([functools.partial(self._fetch, *each) for each in waiting], "Fetching", 0.1, 0.75)
            for visit in self._visits:  # a part may lie just off the place
                visit.parts = [
                    each
                    for each in visit.parts
                    if each.pieces or each.item in self._left_out or visit not in self.visits
                ]
            self._survey([each for each in self._visits if any(part.item in self._left_out for part in each.parts)])
        if self.pieces.resumed:
            self._reporter.log(f"Resuming: {self.pieces.resumed:,} parts of scenes had been fetched already.")
        self._require_some()

    def warn_of_those_left_out(self) -> None:
        by_cause = collections.defaultdict(list)
        for item, cause in self._left_out.items():
            by_cause[cause].append(item.id)
        for cause, ids in by_cause.items():
            self._reporter.warn(f"Left out, as {cause}: {listed(ids, most=len(ids))}.")

    def scenes(self) -> list[dict[str, Any]]:
        used, rows = {each.item for each in self.parts}, []
        visit_of = {item: each for each in self._visits for item in each.items}
        for item in sorted(self._items, key=lambda each: (each.date, each.id)):
            visit = visit_of.get(item)
            cloud = None if visit is None or visit.cloud is None else round(visit.cloud, 4)
            unused = (
                "another scene of that day serves" if visit in self.visits else "cloud" if cloud else "no data here"
            )
            reason = "" if item in used else self._left_out.get(item, unused)
            rows.append({"id": item.id, "date": item.date, "cloud": cloud, "used": item in used, "reason": reason})
        return rows

    def _usable(self, items: Sequence[Item]) -> list[Item]:
        usable = [each for each in items if each not in self._left_out]
        if not usable:
            cause, count = collections.Counter(self._left_out.values()).most_common(1)[0]
            example = next(item.id for item, each in self._left_out.items() if each == cause)
            raise NothingFoundError(
                f"None of the {len(items):,} scenes of {self._spec.collection.title} can be used: {example} cannot, as "
                f"{cause}{f', nor can {count - 1:,} more for that reason' * (count > 1)}. Try another CATALOGUE."
            )
        return usable

    def _require_some(self) -> None:
        self._usable(self._items)
        if self.visits:
            return
        clouds = [each.cloud for each in self._visits if each.cloud is not None]
        if not clouds:
            raise NothingFoundError("The scenes that were found have no data in this place. Check EXTENT or MASK.")
        fix = "Choose other dates" if min(clouds) > _ALMOST_ALL else "Raise MAX_CLOUD, or leave it empty"
        limit = "" if self._spec.max_cloud is None else f", and MAX_CLOUD is {self._spec.max_cloud:g}"
        raise InputError(
            f"All {len(self._items):,} scenes are too cloudy over this place: the clearest has a share of "
            f"{min(clouds):.2f}{limit}. {fix}."
        )

    def _assets_of(self, item: Item, more: Sequence[str] = ()) -> list[Asset]:
        return list(dict.fromkeys(asset for name in (*self.names, *more) if (asset := item.asset_with(name))))

    def _fetched(self, item: Item) -> list[Asset]:
        """With a band that can show the offset, where that is in doubt."""
        in_doubt = item.offset_claim not in ("", STATED) and not {*VISIBLE} & {*self.names}
        return self._assets_of(item, VISIBLE[:1] if in_doubt else ())

    def _lattice(self) -> Grid:
        """Of the finest band, in the CRS that most of the scenes have."""
        usable = self._usable(self._items)
        stated = [each.lattice for item in usable for each in self._assets_of(item) if each.lattice]
        for item in usable[:_MOST_TRIED_FOR_A_GRID] if not stated else ():
            asked = [
                functools.partial(self._guarded, item, functools.partial(self._grid_of, each))
                for each in self._assets_of(item)
            ]
            if stated := [*filter(None, self._in_parallel(asked, "Opening a scene", 0, 0))]:
                break
        if not stated:
            self._usable(usable[:_MOST_TRIED_FOR_A_GRID])
        usual = collections.Counter(each.crs for each in stated).most_common(1)[0][0]
        return min((each for each in stated if each.crs == usual), key=lambda each: abs(each.transform.a))

    def _grid_of(self, asset: Asset) -> Grid:
        with self._files.opened(asset, lambda dataset: None) as (dataset, _):
            if dataset.crs is None:
                raise FetchError("it is not on a map grid")
            return Grid(dataset.crs, dataset.transform, *dataset.shape)

    def _size(self, parts: Sequence[Part]) -> float:
        return sum(fetched_bytes(self._assets_of(each.item), self.grid, each.needed.mean()) for each in parts)

    def _survey(self, visits: Sequence[Visit]) -> None:
        def mask_of(item: Item, needed: Marks) -> Layer | None:
            return self._guarded(item, lambda: self.pieces.of_mask(item.mask, needed) if item.mask else None)

        for visit in visits:
            visit.items = [each for each in visit.items if each not in self._left_out]
        self._in_parallel(
            [functools.partial(each.survey, self.cells, mask_of) for each in visits], "Looking at the clouds", 0, 0.1
        )

    def _fetch(self, part: Part, asset: Asset) -> None:
        if piece := self._guarded(part.item, lambda: self.pieces.of_bands(asset, part.needed, part.mask)):
            part.pieces.update({each.band.name: (piece, at) for at, each in enumerate(asset.bands)})

    def _guarded(self, item: Item, read: Callable[[], Made]) -> Made | None:
        """None for a scene that stays unreadable. A lost connection stops the job, or it would cost every scene."""
        try:
            return None if item in self._left_out else read()
        except FetchError as error:
            if isinstance(error, UnavailableError):
                if self._files.is_cut_off():
                    raise EngineError(
                        f"The download cannot go on, as {error}. What has been fetched is kept. Check the connection "
                        "and run it again, and it goes on from there."
                    ) from None
                self.may_do_better = True
            self._left_out.setdefault(item, str(error))
            return None

    def _in_parallel(self, work: Sequence[Callable[[], Made]], stage: str, first: float, last: float) -> list[Made]:
        futures = [self._files.pool.submit(each) for each in work]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            self._reporter.progress(first + (last - first) * done / len(futures), stage)
        return [each.result() for each in futures]


def _band_names(items: Sequence[Item], spec: DownloadSpec) -> list[str]:
    """Without ONLY_BANDS, the usual ones of the commonest kind of scene: a radar has vv and vh, or else hh and hv."""
    offered = list(dict.fromkeys(name for each in items for name in each.band_names))
    if not offered:
        raise NothingFoundError(f"The scenes of {spec.collection.title} hold no GeoTIFF. Choose another COLLECTION.")
    if not spec.only_bands:
        usual = [name for name in spec.collection.usual_bands if name in offered] or offered
        kinds = collections.Counter(tuple(name for name in usual if name in each.band_names) for each in items)
        return list(max(kinds, key=lambda kind: len(kind) * kinds[kind]))
    by_word = {name.lower(): name for name in offered} | ({"nir2": "nir"} if "nir2" not in offered else {})
    names = {word: by_word.get(role_named(word) or "") or by_word.get(word.lower()) for word in spec.only_bands}
    if unknown := [word for word, name in names.items() if name not in offered]:
        raise InputError(f"ONLY_BANDS names {listed(unknown)}, and {spec.collection.title} has {listed(offered, 16)}.")
    return list(dict.fromkeys(map(str, names.values())))

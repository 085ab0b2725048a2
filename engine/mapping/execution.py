"""Gets every tile of a map: from an earlier run that was stopped, and else from this machine or a cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from ...jobs.errors import InputError
from ...jobs.events import Reporter, spoken_duration
from ...jobs.folders import home
from ..geo.grid import Window
from ..runtime.sessions import Runtime
from .cluster import Cluster, connected_cluster
from .plan import Plan
from .streaming import map_cells
from .tile_results import ResultFolder, TileResult, open_result_folder

_TO_JUDGE_S, _LONG_S = 5, 60

Mapper = Runtime | Cluster
Write = Callable[[TileResult], None]


@contextlib.contextmanager
def started_mapper(plan: Plan, reporter: Reporter) -> Iterator[Mapper]:
    if plan.spec.scheduler:
        with connected_cluster(plan, reporter) as cluster:
            yield cluster
    else:
        yield plan.runtime(reporter)


@contextlib.contextmanager
def kept_results(plan: Plan, shared: Path, reporter: Reporter) -> Iterator[ResultFolder]:
    """Finished tiles stay only if the job is stopped. `shared` is a folder that a cluster's workers can write to."""
    usual = shared if plan.spec.scheduler else home() / "checkpoints"
    folder = open_result_folder(Path(plan.spec.checkpoints or usual), plan, reporter)
    try:
        yield folder
    except BaseException:
        if not folder.has_results():
            folder.remove()
        raise
    folder.remove()


def map_tiles(
    plan: Plan, mapper: Mapper, folder: ResultFolder, write: Write, scratch: Path, reporter: Reporter
) -> None:
    left = _resume(plan, folder, write, reporter) if folder.has_results() else plan.cells
    if isinstance(mapper, Cluster):
        results = _from_cluster(mapper, left, folder)
    else:
        results = map_cells(plan, mapper, left, plan.workers, scratch, folder.keep)
    with contextlib.closing(results):
        reporter.progress(0, "Mapping")
        started_s, has_said = reporter.elapsed_s, False
        for done, result in enumerate(results, 1):
            write(result)
            spent_s = reporter.elapsed_s - started_s
            left_s = spent_s * (len(left) - done) / done if spent_s > _TO_JUDGE_S else None
            if left_s and left_s > _LONG_S and not has_said:
                reporter.log(f"At this speed, mapping will take about {spoken_duration(left_s)} more.")
                has_said = True
            reporter.progress(0.99 * done / len(left), "Mapping", left_s)


def _resume(plan: Plan, folder: ResultFolder, write: Write, reporter: Reporter) -> list[Window]:
    """Writes the tiles that an earlier run finished, and gives the places of the others."""
    left = []
    for place in plan.cells:
        result = folder.take(place)
        if result:
            write(result)
        else:
            left.append(place)
    if len(left) < len(plan.cells):
        reporter.log(f"Resuming: {len(plan.cells) - len(left):,} of {len(plan.cells):,} tiles were already mapped.")
    return left


def _from_cluster(cluster: Cluster, places: list[Window], folder: ResultFolder) -> Generator[TileResult, None, None]:
    for place in cluster.map(places, folder.path):
        result = folder.take(place)
        if result is None:
            raise InputError(
                f"What the cluster's workers wrote in {folder.path.parent} cannot be read here. Set "
                "CHECKPOINTS to a folder that every machine has at the same path."
            )
        yield result

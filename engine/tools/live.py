"""The live map's door into the engine. It is no tool, as it answers many calls, and has no dialog."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Event, Reporter
from ...jobs.live import Live, Picture, Update
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from ...models.devices import GPU_FAILURES, Device, choose_device, forget_lost_gpu, is_gpu_failure
from ...models.published import reason_of
from ..extraction.encoding import with_directml
from ..extraction.extractors import quick_encoder
from ..geo.datasets import gdal_session
from ..geo.files.sources import changed_since
from ..geo.memory import freed_memory_kept
from ..geo.metres import resolution_m
from ..geo.outputs import Outputs
from ..imagery.imagery import open_imagery
from ..imagery.target import area_asked_for
from ..labels.label_set import LabelSpec
from ..live.live_scene import LiveScene
from ..live.patch import patch_at
from ..live.view import Pause, ViewSpec
from ..model_inputs.input_bands import open_input_bands
from ..tasks import TASKS
from .preparation.earlier import QuickStart
from .preparation.failures import errors_explained
from .preparation.folders import with_files_listed
from .preparation.guards import refuse_unless_default, require_unchanged, stamp_inputs
from .preparation.specs import imagery_spec

Click = Sequence[float]  # x and y in the imagery's CRS
_NOT_FOR = {
    CLASSES: ("complete", "plot_radius", "min_confidence", "objects"),
    VALUES: ("complete", "min_confidence", "objects", "min_area", "unsure", "classes"),
    OBJECTS: ("plot_radius", "min_area", "unsure"),
}


class LiveMap:
    """Imagery that stays open. Files are closed between calls, and imagery that has changed is opened again."""

    def __init__(self, job: Live, send: Callable[[Event], None]) -> None:
        self._job, self._send, self._reporter = job, send, Reporter(send)
        self._memory = contextlib.ExitStack()
        self._pause: Pause = lambda: None
        with errors_explained(job.name), gdal_session():
            self._open(with_directml(choose_device(job.device, warn=self._reporter.warn), job.device))

    def __enter__(self) -> LiveMap:
        self._memory.enter_context(freed_memory_kept())
        return self

    def __exit__(self, *error: object) -> None:
        self._memory.close()

    def _open(self, device: Device) -> None:
        job = with_files_listed(self._job, self._reporter)
        stamps = stamp_inputs(job)
        self._start = QuickStart.open(job.start_from, job, self._reporter) if job.start_from else None
        if self._start:
            refuse_unless_default(job, ("features", "resolution", "encoder", "task"), "START_FROM settles the inputs")
            bands, examples = self._start.bands, self._start.examples
        else:
            imagery, examples = open_imagery(imagery_spec(job), self._reporter), None
            bands = open_input_bands(imagery, job.features, job.resolution, self._reporter)
        self._scene, self._stamps = (
            LiveScene(bands, quick_encoder(job.encoder), examples, device, self._reporter),
            stamps,
        )

    def _run(self, work: Callable[[LiveScene], Any]) -> Any:
        with errors_explained(self._job.name), gdal_session():
            if changed_since(self._stamps.rasters):
                self._open(self._scene.device)
            try:
                return work(self._scene)
            except GPU_FAILURES as error:
                if self._scene.device.fallback is None or not is_gpu_failure(error):
                    raise
                forget_lost_gpu()
                self._reporter.warn(f"The GPU failed ({reason_of(error)}), so the processor takes over.")
                self._open(self._scene.device.fallback)
            return work(self._scene)

    def update(self, **values: Any) -> dict[str, Any]:
        """Learns from all the labels, and returns once the map of `extent` is written. It takes Update's values."""
        job, reporter, pause = Update.from_values(values), Reporter(self._send), self._pause
        task = self._job.task
        refuse_unless_default(job, _NOT_FOR[task], f"TASK is {task}")
        if not (job.labels or self._start):
            raise InputError("update needs LABELS, unless it starts from a model.")

        def work(scene: LiveScene) -> dict[str, Any]:
            area, inputs = area_asked_for(scene.grid, job.extent), [*self._stamps.files, *stamp_inputs(job).files]
            with Outputs(job.destinations(), inputs, secrets.token_hex(4), reporter) as outputs:
                files = (outputs["output"], outputs.get("unsure"), outputs.get("objects"))
                view = ViewSpec(area, *files, job.seconds, job.min_area, job.min_confidence)
                labels = TASKS[task].open_labels(self._label_spec(job), scene.grid, scene.bands.footprints(), reporter)
                results = scene.update(labels, view, reporter, pause)
                require_unchanged(self._stamps, job, reporter)
            paths = {name: str(path) for name, path in outputs.destinations.items()}
            return {"unsure": None, **paths, **results, "warnings": [*self._reporter.warnings, *reporter.warnings]}

        return dict(self._run(work))

    def _label_spec(self, job: Update) -> LabelSpec:
        given = {name: getattr(job, name) for name in ("class_field", "classes", "encoding", "complete", "plot_radius")}
        spec = LabelSpec(job.labels, **given, takes_one_class=True)
        return self._start.keeping_its_classes(spec) if self._start else spec

    def patch(self, map: str, x: float, y: float) -> dict[str, Any]:
        """The patch of a map of this imagery that lies under a click, as a GeoJSON geometry."""
        return dict(self._run(lambda scene: patch_at(str(map), float(x), float(y), scene.grid, Reporter(self._send))))

    def prepare(self, extent: str | None = None) -> None:
        """Readies a view, so that clicks in it are quick."""
        self._run(lambda scene: scene.outliner.prepare(area_asked_for(scene.grid, extent)))

    def warm(self, extent: str | None = None, seconds: float | None = None) -> dict[str, Any]:
        """Reads a view before there are labels, so that its first map is quick. `seconds` is as in `update`."""
        pause = self._pause

        def work(scene: LiveScene) -> int:
            return scene.warm(ViewSpec(area_asked_for(scene.grid, extent), Path(), seconds=seconds), pause)

        return {"pending": self._run(work)}

    def outline(
        self,
        x: float,
        y: float,
        include: Sequence[Click] = (),
        exclude: Sequence[Click] = (),
        extent: str | None = None,
    ) -> dict[str, Any]:
        """The object under a click, as a GeoJSON geometry. More clicks add parts to it, or take some away."""

        def work(scene: LiveScene) -> dict[str, Any]:
            view = area_asked_for(scene.grid, extent) if extent else None
            return scene.outliner.outline(float(x), float(y), include, exclude, view)

        return dict(self._run(work))

    def next_place(self, skip: Sequence[Click] = ()) -> dict[str, Any]:
        """Where a label would help the last update's map most, away from the places in `skip`."""
        pause = self._pause
        return dict(self._run(lambda scene: scene.next_place(skip, pause)))

    def picture(self, **values: Any) -> dict[str, Any]:
        """Of one period of a series, without clouds. It takes Picture's values."""
        job, pause = Picture.from_values(values), self._pause

        def work(scene: LiveScene) -> dict[str, Any]:
            with Outputs(job.destinations(), self._stamps.files, secrets.token_hex(4), Reporter(self._send)) as outputs:
                results = scene.picture(job.period, area_asked_for(scene.grid, job.extent), outputs["output"], pause)
            return {"output": str(outputs.destinations["output"]), **results}

        return dict(self._run(work))

    def curves(self, x: float, y: float) -> dict[str, Any]:
        """The season, or the spectrum, of one pixel, for each variable that `describe` lists."""
        return dict(self._run(lambda scene: scene.curves_at(float(x), float(y))))

    def class_curves(self) -> dict[str, Any]:
        """For each of those variables, the quartiles of each class of the last update."""
        return dict(self._run(LiveScene.class_curves))

    def describe(self) -> dict[str, Any]:
        grid, axes = self._scene.grid, self._scene.axes
        return {
            "crs": grid.crs.to_wkt() if grid.crs else "",
            "extent": self._scene.extent_of(grid.window),
            "pixel_size": math.sqrt(abs(grid.transform.determinant)),
            "classes": [dataclasses.asdict(each) for each in self._start.examples.card.classes] if self._start else [],
            "pixel_m": resolution_m(grid),
            "false_colours": self._scene.false_colours(),
            "encoder": self._scene.cache.has_encoder,
            "is_series": self._scene.cache.readers[0].card.calendar is not None,
            "places": list(axes.places) if axes else [],
            "variables": list(axes.variables) if axes else [],
        }

    def answer(self, call: str, values: Mapping[str, Any], pause: Pause) -> dict[str, Any]:
        """A worker's call. `pause` runs between tiles, where it may answer a click, or raise CancelledError."""
        calls: dict[str, Callable[..., dict[str, Any]]] = {
            "open": self.describe,
            "update": self.update,
            "prepare": lambda **values: self.prepare(**values) or {},  # type: ignore[func-returns-value]
            "outline": lambda **values: {"geometry": self.outline(**values)},
            "warm": self.warm,
            "patch": lambda **values: {"geometry": self.patch(**values)},
            "next_place": self.next_place,
            "picture": self.picture,
            "curves": self.curves,
            "class_curves": self.class_curves,
        }
        self._pause = pause
        return calls[call](**values)

from __future__ import annotations

from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.tools.classify import Classify
from ..geo.outputs import Outputs
from ..geo.threads import held_to
from ..mapping.execution import kept_results, map_tiles, started_mapper
from ..mapping.plan import Plan, plan_mapping
from ..mapping.preview import Preview
from ..mapping.products import open_products
from ..mapping.tile_results import TileResult
from ..model_inputs.input_bands import windows_over
from ..model_inputs.series_coverage import report_gaps
from ..objects.object_layer import read_record
from .preparation.guards import say_if_not_learnt
from .preparation.specs import mapping_spec

_WINDOWS, _WINDOW_PX = 4, 64  # that gaps are looked for in; each is read from every scene


def classify(job: Classify, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    with held_to(job.threads):
        plan = plan_mapping(mapping_spec(job), reporter)
        _settle_objects_output(plan, outputs)
        series = _series_results(plan, reporter)
        with (
            started_mapper(plan, reporter) as mapper,
            kept_results(plan, outputs.destinations["output"].parent, reporter) as folder,
            open_products(outputs, plan, mapper.description) as products,
        ):
            # Objects are settled only once all their neighbours are known.
            preview = Preview(plan, reporter) if reporter.watched and "objects" not in outputs else None

            def write(result: TileResult) -> None:
                products.write(result)
                if preview:
                    preview.see(result)

            map_tiles(plan, mapper, folder, write, outputs["output"].parent, reporter)
    if not products.map.mapped_pixels:
        raise InputError("The imagery has no data in the area asked for. Check EXTENT, MASK and NODATA.")
    reporter.log(f"Mapped: {products.text()}.")
    products.monitor.report(reporter)
    return {
        **say_if_not_learnt(plan.card, reporter),
        **products.results(),
        **series,
        **({"objects": str(outputs.destinations["objects"])} if "objects" in outputs else {}),
        "missing": products.monitor.missing(),
        "novel_share": products.monitor.novel_share,
        "light_changes": [
            {"band": plan.card.planes[each.band].name, "gain": each.gain, "offset": each.offset}
            for each in plan.spec.light_changes or ()
        ],
        "runtime": mapper.description,
    }


def _series_results(plan: Plan, reporter: Reporter) -> dict[str, Any]:
    calendar, grid = plan.imagery.calendar, plan.input_reader.grid
    if calendar is None:
        return {}
    used = {band.name for band in plan.card.bands}
    bands = [band for band in plan.imagery.measurements if band.name in used]
    windows = windows_over([each & plan.area for each in plan.footprints.windows], grid, _WINDOW_PX, _WINDOWS)
    return {"start": calendar.start, "gaps": report_gaps(plan.imagery, bands, grid, windows, reporter)}


def _settle_objects_output(plan: Plan, outputs: Outputs) -> None:
    """A model of objects always writes them, and no other can."""
    if "objects" in outputs:
        plan.task.require_products(["objects"], plan.model.name)
    elif "objects" in plan.task.products:
        beside = outputs.destinations["output"]
        path = beside.with_name(f"{beside.stem}_objects.gpkg")
        if path.exists() and read_record(LayerReference(str(path))) is None:
            raise InputError(
                f"OBJECTS is empty, so it would be written to {path}, which is not a file of Landweave's. Give "
                "OBJECTS a name, or choose another OUTPUT."
            )
        outputs.add("objects", path)

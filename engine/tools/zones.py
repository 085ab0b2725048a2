from __future__ import annotations

from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.task_specs import OBJECTS, VALUES
from ...jobs.tools.zones import Zones
from ..assessment.assessment import settled_alone
from ..geo.grid import block_side_for
from ..geo.outputs import Outputs
from ..geo.provenance.map_tags import changed_values, task_of_map
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import is_vector
from ..labels.rasters.class_raster import ClassRaster, classes_in
from ..labels.rasters.finished_map import FinishedMap, with_band
from ..objects.object_layer import FoundLayer, open_found
from ..postprocessing.smoothing import probabilities_on
from ..zonal.counts import count_summary
from ..zonal.coverage import Coverage
from ..zonal.summaries import Summary, class_summary, value_summary
from ..zonal.sums import ValueSums, ZoneWalk, sum_classes
from ..zonal.zone_files import write_table, write_zones
from ..zonal.zone_layer import ZoneLayer, open_zones
from .preparation.guards import refuse_unless_default

_MOST_BANDS = 300  # each takes five fields, and SQLite allows 2,000


def zones(job: Zones, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    decoder = Decoder(job.encoding, reporter)
    (text,) = with_band([job.map], job.band)
    layer = open_found(text, decoder) if is_vector(LayerReference.parse(text)) else FinishedMap(text, decoder)
    if isinstance(layer, FoundLayer) and layer.vector:
        layer.vector.layer.require_one_picture()
    polygons = open_zones(job.zones, job.zone_field, layer.grid, decoder)
    unit = "ha" if layer.grid.crs else "px"
    if unit == "px":
        reporter.warn("The map has no CRS, so the layer's areas are in pixels, and the table has none.")
    if isinstance(layer, FoundLayer):
        refuse_unless_default(job, ("probabilities", "content"), "The map holds objects")
        summary = count_summary(polygons, layer, unit, reporter)
    elif raster := classes_in(layer, job.content, None, Coverage(polygons.shapes).touches):
        summary = _of_classes(job, raster, polygons, unit, reporter)
    else:
        summary = _of_values(job, layer, polygons, unit, reporter)
    count = len(polygons.names)
    mapped, unmapped = (summary.columns[f"{name}_{unit}"][:count] for name in ("mapped", "unmapped"))
    if bare := int(((mapped == 0) & (unmapped > 0)).sum()):
        reporter.warn(f"{bare:,} of {count:,} zones lie off the map, or where it is empty.")
    if partly := int(((mapped > 0) & (unmapped > 1e-3 * mapped)).sum()):
        reporter.log(f"{partly:,} of {count:,} zones are only partly mapped. Their figures are of the mapped part.")
    write_zones(outputs["output"], polygons, summary, not job.zone_field, layer.grid, reporter)
    if "table" in outputs:
        write_table(outputs["table"], polygons, summary)
    return {"areas": [], "statistics": [], "counts": [], summary.sheet: summary.rows}


def _of_classes(job: Zones, raster: ClassRaster, polygons: ZoneLayer, unit: str, reporter: Reporter) -> Summary:
    if task_of_map(raster.reference.path) == OBJECTS:
        reporter.log("These are the areas that the objects cover. To count them, give the layer of objects as the map.")
    class_map, classes = settled_alone(raster, reporter)
    legend = classes.legend
    probabilities = probabilities_on(job.probabilities, raster.grid, legend) if job.probabilities else None
    blocks = raster.blocks(block_side_for(len(legend) if probabilities else 1))
    walk = ZoneWalk(polygons.shapes, raster.grid, blocks, reporter)
    sums = sum_classes(walk, class_map.read, len(legend), probabilities)
    return class_summary(polygons, sums, legend, changed_values(raster.reference.path), unit, reporter)


def _of_values(job: Zones, layer: FinishedMap, polygons: ZoneLayer, unit: str, reporter: Reporter) -> Summary:
    label, bands = layer.label, len(layer.titles)
    reporter.log(f"{label} holds values" + (f", in {layer.unit}." if layer.unit else "."))
    if job.probabilities:
        raise InputError(f"PROBABILITIES go with a map of classes, and {label} holds values. Leave them empty.")
    if bands > _MOST_BANDS:
        raise InputError(f"{label} has {bands} bands, and the limit is {_MOST_BANDS}. Export the ones that you need.")
    needed = layer.blocks(Coverage(polygons.shapes).touches)
    blocks = [block & each for each in needed for block in each.blocks(block_side_for(bands))]
    walk = ZoneWalk(polygons.shapes, layer.grid, blocks, reporter)
    sums = ValueSums(walk, layer.values, bands)
    return value_summary(polygons, sums, layer.titles, unit, by_area=task_of_map(layer.reference.path) == VALUES)

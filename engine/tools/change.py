from __future__ import annotations

import dataclasses
from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.change import Change
from ..assessment.assessment import open_classes, settled_alone
from ..assessment.mapped_area import measure
from ..change.change_page import ERRORS_LOOK_LIKE_CHANGE, ShownMap, change_page, summary_sentence
from ..change.comparing import Comparison
from ..change.from_to import write_change_map
from ..change.map_pair import ChangeSpec, MapPair
from ..change.transitions import Transitions
from ..geo.outputs import Outputs
from ..geo.tabular.decoding import Decoder
from ..geo.tabular.writing import write_sheets

_NEARLY_ALL = 0.98


def change(job: Change, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    spec = ChangeSpec(**{each.name: getattr(job, each.name) for each in dataclasses.fields(ChangeSpec)})
    maps = MapPair(spec, reporter)
    if maps.grid.crs is None:
        reporter.warn("The maps have no CRS, so MIN_AREA and the report's areas are in pixels.")
    comparison = Comparison(maps, spec, outputs["output"].parent, reporter)
    settings = {"maps": maps.labels, "min_area": job.min_area, "tolerance": job.tolerance}
    write_change_map(outputs["output"], maps, comparison, settings)
    transitions = Transitions.of(maps.legend, comparison.matrix, comparison.uncertain_area, bool(maps.grid.crs))
    areas = [measure(each, len(maps.legend)) for each in maps.maps]
    for label, area, each in zip(maps.labels, areas, maps.maps, strict=True):
        share = (transitions.compared + transitions.uncertain) / area.of_class.sum()
        if not each.raster.source.written:  # of a large map, only the part near the other has been read
            share *= sum(block.size for block in area.blocks) / each.raster.grid.window.size
        if share < _NEARLY_ALL:
            reporter.warn(f"Only {100 * share:.0f} % of {label} is mapped on the other date too. The rest is left out.")
    if "table" in outputs:
        write_sheets(outputs["table"], transitions.sheets())
    if "report" in outputs:
        written, classes = settled_alone(open_classes(str(outputs["output"]), Decoder()), Reporter())
        shown = [ShownMap(label, area, maps.legend) for label, area in zip(maps.labels, areas, strict=True)]
        shown.append(ShownMap("change", measure(written, len(classes.legend)), classes.legend))
        change_page(job.title_, spec, comparison, transitions, shown, reporter.warnings).write(outputs["report"])
    reporter.log(f"{summary_sentence(transitions)} {ERRORS_LOOK_LIKE_CHANGE}")
    return transitions.results()

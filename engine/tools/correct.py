from __future__ import annotations

from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.tools.correct import Correct
from ..assessment.assessment import add_maps, on_legend, open_classes
from ..geo.outputs import Outputs
from ..geo.provenance.map_tags import provenance_tags, read_provenance
from ..geo.tabular.decoding import Decoder
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.classes import ClassRegister
from ..postprocessing.corrections import BLOCK_PX, Corrections, open_edits, write_corrected


def correct(job: Correct, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    register = ClassRegister(reporter)
    raster = open_classes(job.map, Decoder(job.encoding, reporter), job.content, job.band)
    add_maps([raster], register)
    edits = open_edits(job.edits, job.class_field, job.from_field, raster.labels, Decoder(job.encoding, reporter))
    register.add_layer(edits.vector.labels, edits.vector.layer.label)
    classes = register.settle()
    if not classes.legend:
        raise InputError(f"{raster.reference.label} is empty everywhere. Choose a map with classes in it.")
    if added := register.outside_legend():
        reporter.warn(
            f"The map has no class {listed(added, last='or')}, so the corrections add it. If one of the map's is meant "
            f"({classes.names(sorted(set(classes.positions[0]) - {NO_CLASS}))}), spell it as the map does."
        )
    (class_map,) = on_legend([raster], classes)
    corrections = Corrections(edits, classes, raster.grid, reporter)
    record = read_provenance(raster.reference.path)
    earlier = record["settings"].get("corrected")
    before = earlier["features"] if isinstance(earlier, dict) and isinstance(earlier.get("features"), int) else 0
    record["settings"]["corrected"] = {"edits": edits.vector.layer.label, "features": before + len(edits.replaced)}
    tags = provenance_tags(record)
    with ClassMapWriter(outputs["output"], raster.grid, classes.legend, classes.aliases, tags) as writer:
        changed = write_corrected(class_map.read, raster.blocks(BLOCK_PX), corrections, writer, reporter)
    return {"classes": writer.summary(), "changed_share": changed}

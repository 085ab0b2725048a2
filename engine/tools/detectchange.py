from __future__ import annotations

from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.detectchange import DetectChange
from ..alignment.misregistration import warn_if_dates_are_out_of_register
from ..change.detecting import LEGEND, UNSURE, doubt_about, learn_alteration, write_changed, write_magnitude
from ..change.image_pair import ImagePair
from ..change.thresholds import CLEAR, FAINT, NOISE, Split
from ..geo.files.styles import write_ramp_style
from ..geo.outputs import Outputs
from ..geo.provenance.map_tags import change_record, provenance_tags
from ..imagery.hints import ImagerySpec
from ..labels.class_map import ClassMapWriter


def detectchange(job: DetectChange, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    hints = ImagerySpec((), job.bands, job.sensor, job.nodata, scaling=job.scaling)
    pair = ImagePair(job.before, job.after, hints, reporter)
    alteration = learn_alteration(pair, reporter)
    warn_if_dates_are_out_of_register(pair.scenes[0], pair.scenes[1], reporter)
    magnitude = outputs.get("magnitude") or outputs["output"].with_suffix(".magnitude.tif")
    magnitudes = write_magnitude(magnitude, pair, alteration, reporter)
    if "magnitude" in outputs:
        write_ramp_style(magnitude, "magnitude")
    threshold = job.threshold
    if doubt := doubt_about(alteration):
        reporter.warn(
            doubt + " All of the map is uncertain, unless you set THRESHOLD." * (threshold is None), first=True
        )
    elif threshold is None:
        threshold = _found_threshold(magnitudes.split(), reporter)
    tags = provenance_tags(change_record([LEGEND[1].value], threshold=threshold))
    legend = LEGEND if threshold is not None else (*LEGEND, UNSURE)
    with ClassMapWriter(outputs["output"], pair.grid, legend, {}, tags) as writer:
        write_changed(magnitude, threshold, pair, writer, reporter)
    classes = writer.summary()
    share = classes[1]["pixels"] / writer.mapped_pixels
    if threshold is not None:
        reporter.log(
            f"With a threshold of {threshold:g}, {100 * share:.1f} % of the ground changed. A lower one finds more."
        )
    return {"classes": classes, "changed_share": share, "threshold": threshold}


def _found_threshold(split: Split, reporter: Reporter) -> float:
    if FAINT < split.upper_mean < CLEAR:
        reporter.warn(
            "What changed is so faint that another season could look the same. Check the map against the imagery. A "
            f"THRESHOLD of {CLEAR:g} or more keeps only clear change."
        )
    elif NOISE < split.upper_mean <= FAINT:
        reporter.warn(
            "Faint change cannot be told from the dates' other differences here, so only clear change is mapped."
        )
    return split.threshold

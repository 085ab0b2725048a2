from __future__ import annotations

import json
from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.align import Align
from ..alignment.captures import TRANSFORMS_TAG, captures_of, stored_transforms
from ..alignment.exposure import exposure_normalised
from ..geo.outputs import Outputs
from ..imagery.copying import write_surface
from ..imagery.opening import open_layer, open_layers, require_one_kind_of_crs
from .preparation.specs import imagery_spec


def align(job: Align, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    layers = [
        exposure_normalised(each) if job.exposure else each
        for each in open_layers(imagery_spec(job), reporter, by_date=False)
    ]
    reference = open_layer(job.reference, reporter) if job.reference else None
    require_one_kind_of_crs([*layers, *filter(None, [reference])])
    captures = captures_of(layers, reference, job.dates, reporter)
    known = stored_transforms(job.good_frame) if job.good_frame else {}
    for done, capture in enumerate(captures):
        for at, part in enumerate(capture.parts):
            reporter.progress(0.9 * (done + at / len(capture.parts)) / len(captures), f"Registering {part.label}")
            capture.fit(part)
    known |= {key: matrix for capture in reversed(captures) for key, matrix in capture.transforms().items()}
    shifts: list[dict[str, Any]] = []
    files: list[str] = []
    for capture in captures:
        capture.borrow(known, reporter)
        name = outputs.add_beside("output", f"_{capture.name}") if files else "output"
        aligned, tags = (
            capture.aligned(),
            {TRANSFORMS_TAG: json.dumps({"format_version": 1, "transforms": known | capture.transforms()})},
        )
        write_surface(aligned, [aligned.grid.window], capture.bands, outputs[name], reporter, tags)
        shifts += capture.shifts()
        files.append(str(outputs.destinations[name]))
    for each in shifts:
        residual = "" if each["borrowed"] else f"; residual {each['residual_px']:.2f} px"
        reporter.log(
            f"{each['layer']} lay {each['right_px']:+.2f} px right and {each['down_px']:+.2f} px down{residual}."
        )
    return {"shifts": shifts, "files": files}

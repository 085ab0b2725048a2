from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.tools.exportmodel import ExportModel
from ..exchange.exporting import as_stac_item, for_deepness
from ..geo.outputs import Outputs
from ..runtime.model_file import open_model

_ENDINGS = {"deepness": ".onnx", "stac": ".json"}


def exportmodel(job: ExportModel, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    if not job.output.lower().endswith(_ENDINGS[job.format]):
        raise InputError(
            f"FORMAT is {job.format}, so OUTPUT must end in {_ENDINGS[job.format]}, and it is {job.output}."
        )
    model = open_model(job.model)
    model.card.require_classes(model.name, job.name)
    if job.format == "deepness":
        bands = for_deepness(model, outputs["output"])
        reporter.log(f"In Deepness, give it {listed(bands, most=30)}, in that order, from one layer.")
        return {"bands": bands}
    address = quote(model.name)  # an item is published, so it gets no whole path
    with contextlib.suppress(ValueError):  # on another drive
        address = quote(Path(os.path.relpath(job.model, Path(job.output).parent)).as_posix())
    return {"bands": as_stac_item(model, address, outputs["output"])}

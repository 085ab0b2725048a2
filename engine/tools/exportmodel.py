from __future__ import annotations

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
    # The item is published, so it names no folder outside its own.
    file, folder = Path(job.model).resolve(), Path(job.output).resolve().parent
    if not file.is_relative_to(folder):
        reporter.warn(f"The item points at {file.name} in its own folder, so copy the model there.")
    address = quote(file.relative_to(folder).as_posix() if file.is_relative_to(folder) else file.name)
    return {"bands": as_stac_item(model, address, outputs["output"])}

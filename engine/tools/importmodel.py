from __future__ import annotations

import dataclasses
from typing import Any

from ...jobs.errors import listed
from ...jobs.events import Reporter
from ...jobs.tools.importmodel import ImportModel
from ..exchange.importing import ImportSpec, imported
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model


def importmodel(job: ImportModel, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    spec = ImportSpec(**{each.name: getattr(job, each.name) for each in dataclasses.fields(ImportSpec)})
    model = imported(spec, reporter)
    save_model(model, outputs["output"])
    bands, classes = [band.name for band in model.card.bands], model.card.classes
    reporter.log(f"The model maps {listed(each.name for each in classes)} from {listed(bands)}.")
    return {"bands": bands, "classes": [dataclasses.asdict(each) for each in classes]}

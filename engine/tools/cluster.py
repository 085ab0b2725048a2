from __future__ import annotations

from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.classify import Classify
from ...jobs.tools.cluster import Cluster
from ...models.devices import choose_device
from ..extraction.extractors import quick_encoder
from ..extraction.quick_cache import quick_cache
from ..geo.outputs import Outputs
from ..imagery.imagery import open_imagery
from ..imagery.target import area_asked_for
from ..model_inputs.input_bands import open_input_bands, scaled_by_imagery
from ..runtime.model_file import save_model
from ..training.export.clusters import cluster_model
from .classify import classify
from .preparation.specs import imagery_spec


def cluster(job: Cluster, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    imagery = open_imagery(imagery_spec(job), reporter)
    imagery.require_one_example(job.name)
    bands = scaled_by_imagery(open_input_bands(imagery, (), job.resolution, reporter))
    cache = quick_cache(bands, quick_encoder(None), choose_device(job.device, warn=reporter.warn), reporter)
    area = area_asked_for(bands.grid, job.extent)
    model = cluster_model(cache, area, job.count, job.seed, bands.neighbours_help, reporter)
    path = outputs.get("model") or outputs["output"].with_name("clusters.onnx")
    save_model(model, path)
    shared = {each.name for each in Classify.parameters()} - {"model"}
    values = {name: value for name, value in job.values().items() if name in shared}
    try:
        return {"classes": classify(Classify.from_values({**values, "model": path}), outputs, reporter)["classes"]}
    finally:
        if "model" not in outputs:
            path.unlink()

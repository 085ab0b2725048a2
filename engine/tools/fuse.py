from __future__ import annotations

from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.fuse import Fuse
from ..alignment.misregistration import warn_if_out_of_register
from ..geo.band_tags import titles_of
from ..geo.outputs import Outputs
from ..geo.provenance.credits import credit_tags
from ..imagery.copying import write_surface
from ..imagery.imagery import open_imagery
from ..imagery.scene import Scene
from ..imagery.target import area_asked_for, finest_grid, require_sensible_size
from ..imagery.virtual import write_vrt
from .preparation.specs import imagery_spec


def fuse(job: Fuse, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    imagery = open_imagery(imagery_spec(job), reporter)
    imagery.require_one_example(job.name)
    grid = finest_grid(imagery.layers_of(imagery.bands), job.resolution, job.crs)
    bands = imagery.measurements if imagery.calendar else imagery.bands  # a series has no clouds left to mark
    scene = Scene(imagery, bands, grid.part(area_asked_for(grid, job.extent)), job.resampling)
    require_sensible_size(scene.grid, scene.grid.window, scene.footprints())
    warn_if_out_of_register(imagery, reporter)
    if outputs["output"].suffix.lower() == ".vrt":
        write_vrt(scene, outputs["output"])
    else:
        write_surface(scene, scene.footprints(), scene.bands, outputs["output"], reporter, credit_tags(imagery.credits))
    return {"bands": titles_of(scene.bands)}

"""From a dialog's job to the specs that the packages below take."""

from __future__ import annotations

import dataclasses

from ....jobs.tools.classify import Classify
from ....jobs.tools.imagery import ImageryJob
from ...imagery.hints import ImagerySpec
from ...mapping.plan import MappingSpec

_RASTERS = ("confidence", "novelty", "probabilities", "interval")


def imagery_spec(job: ImageryJob) -> ImagerySpec:
    return ImagerySpec(**{each.name: getattr(job, each.name) for each in dataclasses.fields(ImagerySpec)})


def mapping_spec(job: Classify) -> MappingSpec:
    return MappingSpec(
        imagery=imagery_spec(job),
        model=job.model,
        rasters=tuple(name for name in _RASTERS if name in job.destinations()),
        extent=job.extent,
        mask=job.mask,
        min_confidence=job.min_confidence,
        flips=job.flips,
        allow_missing=job.allow_missing,
        match_light=job.match_light,
        keep_light=job.keep_light,
        tile_size=job.tile_size,
        overlap=job.overlap,
        precision=job.precision,
        device=job.device,
        threads=job.threads,
        memory=job.memory,
        checkpoints=job.checkpoints,
        scheduler=job.scheduler,
    )

"""The tools, one declaration a file."""

from __future__ import annotations

from ..tool import Job
from .align import Align
from .assess import Assess
from .change import Change
from .classify import Classify
from .cluster import Cluster
from .compare import Compare
from .correct import Correct
from .describe import Describe
from .detectchange import DetectChange
from .download import Download
from .exportmodel import ExportModel
from .fuse import Fuse
from .importmodel import ImportModel
from .indices import Indices
from .pretrain import Pretrain
from .refine import Refine
from .sample import Sample
from .setup import Setup
from .suggest import Suggest
from .terrain import Terrain
from .train import Train
from .tune import Tune
from .zones import Zones

_DECLARED: tuple[type[Job], ...] = (
    Setup,
    Download,
    Indices,
    Terrain,
    Align,
    Fuse,
    Cluster,
    Train,
    Tune,
    Pretrain,
    Suggest,
    Classify,
    Refine,
    Correct,
    ImportModel,
    ExportModel,
    Sample,
    Assess,
    Compare,
    Describe,
    Zones,
    Change,
    DetectChange,
)
TOOLS = {tool.name: tool for tool in _DECLARED}

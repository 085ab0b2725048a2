from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob, device_parameter, extent_parameter, resolution_parameter, seed_parameter


@dataclass(frozen=True)
class Cluster(ImageryJob):
    """Groups the imagery into kinds of ground that look alike, with no labels.

    The clusters have numbers, not names. Name them by clicking in the labelling panel, or train from this map with a
    legend file that gives each number a name. Ask for several times as many clusters as you have classes.
    """

    name = "cluster"
    title = "Find clusters"
    group = "Train"
    manual = "training"
    tags = "unsupervised classification, k-means, ISODATA, clustering, segmentation"
    trains = True
    results = (Result("classes", list, "Pixels and mapped area of each cluster"),)

    count: int = parameter(Kind.INTEGER, "Number of clusters", "Twenty suit most maps.", default=20, limits=(2, 200))
    extent: str | None = extent_parameter()
    resolution: float | None = resolution_parameter()
    seed: int = seed_parameter("Another number gives other clusters.")
    device: str = device_parameter()
    output: str = parameter(Kind.NEW_RASTER, "Clusters", "A GeoTIFF.", required=True, extensions=GEOTIFF)
    model: str | None = parameter(
        Kind.NEW_FILE, "Model", 'With it, "Classify imagery" finds the same clusters elsewhere.', extensions=("onnx",)
    )

from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob


@dataclass(frozen=True)
class Align(ImageryJob):
    """Lines bands or layers up with a reference, to a fraction of a pixel, and stacks them.

    It takes a camera's raw frames, one file a band, or mosaics that lie some pixels apart. Of several captures, the
    first goes to the output and each other one beside it, with its name added. A frame that matches poorly is shifted
    as a good one was; with none, it is refused.
    """

    name = "align"
    title = "Align layers"
    group = "Prepare"
    tags = "register, coregister, georeference, shift"
    manual = "inputs"
    results = (
        Result("shifts", list, "Each layer's shift and residual"),
        Result("files", list, "The files written, one a capture"),
    )

    reference: str | None = parameter(
        Kind.RASTER, "Reference", "What stays in place. The finest layer, or the red-edge or green band, if left empty."
    )
    exposure: bool = parameter(
        Kind.SWITCH, "Correct for exposure", "Divide raw frames by the exposure time and gain in their tags."
    )
    good_frame: str | None = parameter(
        Kind.RASTER,
        "Good frame",
        "An earlier output for the same camera and flight, whose shifts serve where frames match poorly.",
        advanced=True,
    )
    output: str = parameter(
        Kind.NEW_RASTER, "Aligned", "A GeoTIFF with all the bands.", required=True, extensions=GEOTIFF
    )

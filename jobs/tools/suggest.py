from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import ImageryJob, device_parameter, extent_parameter, model_parameter, seed_parameter


@dataclass(frozen=True)
class Suggest(ImageryJob):
    """Finds the places most worth labelling next: those that the model is unsure of, or that are unlike any label.

    Each is a small polygon with the model's guess filled in, and no two look alike. Correct its class, or tick
    "checked" if the guess is right, and then give the layer to "Train a model" beside your first labels. A place left
    alone is not used.
    """

    name = "suggest"
    title = "Suggest places to label"
    group = "Train"
    tags = "active learning, training samples"
    manual = "labelling"
    results = (
        Result("count", int, "Places suggested"),
        Result("unlike_labels", int, "Of those, the places that look like none of the labels"),
    )

    model: str = model_parameter()
    count: int = parameter(Kind.INTEGER, "Number of places", "How many to suggest.", default=50, limits=(1, 2000))
    extent: str | None = extent_parameter()
    size: float | None = parameter(
        Kind.NUMBER,
        "Size of a place in metres",
        "About 6 m across, but from 3 to 32 pixels, if left empty.",
        limits=(1e-3, 1e5),
        advanced=True,
    )
    seed: int = seed_parameter("Decides which parts of a very large scene are looked at.")
    device: str = device_parameter()
    output: str = parameter(
        Kind.NEW_VECTOR, "Suggestions", "A GeoPackage of polygons.", required=True, extensions=("gpkg",)
    )

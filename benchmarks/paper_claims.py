"""What each of the five papers claims, and the runs that test it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

_SHAPE = ("linearity", "planarity", "sphericity", "omnivariance", "anisotropy", "eigenentropy", "curvature")
_RADIOMETRIC = ("nNIR", "nR", "nG", "NDVI", "GNDVI")

# What the small scale changes. A rate that suits a hundred times as many steps would teach nothing in it.
SMALL_RECIPES = {
    "habitat": "crop=96; learning_rate=0.001; map_tile=0; map_step=0",
    "ddcm": "crop=96; learning_rate=0.001; map_tile=0; map_step=0",
    "difd": "crop=96; batch=4",
    "rscnn": "crop=56; batch=6; map_tile=56; map_step=56",
    "kemker": "crop=64; batch=8; fine_tune_rate=0.001",
}
SMALL_NETWORKS = {
    "unet": "width=16",
    "deeplabv3plus": "width=64",
    "difd": "width=64",
    "sharpmask": "bridge=128; width=64",
    "refinenet": "width=32",
}
# Where a paper trains from nothing, the encoder needs no published weights, and can be lighter still.
SMALL_ENCODERS = {"rscnn": "resnet10t", "kemker": "resnet10t"}


@dataclass(frozen=True)
class Run:
    architecture: str
    recipe: str | None  # None for a classical model
    bands: str  # a key of paper_inputs.BANDS
    settings: str = ""
    features: tuple[str, ...] = ()
    pretrained_on_scenery: bool = False


RUNS = {
    **{
        f"{network} on {bands}": Run(network, "habitat", bands)
        for network in ("unet", "deeplabv3plus", "ddcm")
        for bands in ("rgb", "rgb and nir")
    },
    "ddcm with a plain loss": Run("ddcm", "habitat", "rgb and nir", "loss=plain"),
    "ddcm on visible weeds": Run("ddcm", "habitat", "visible weeds"),
    "ddcm on multispectral weeds": Run("ddcm", "habitat", "multispectral weeds"),
    "difd with one input": Run("difd", "difd", "rgb", "coarse_copy=false"),
    **{
        f"difd with {each}": Run("difd", "difd", "two sensors", f"upsampling={each}")
        for each in ("upconvt", "nearest", "bilinear", "shuffle")
    },
    "difd with aspp": Run("difd", "difd", "two sensors", "context=aspp"),
    "rscnn on the image": Run("rscnn", "rscnn", "false colour"),
    "rscnn on shape": Run("rscnn", "rscnn", "height", features=_SHAPE),
    "rscnn on the image and height": Run("rscnn", "rscnn", "false colour and height"),
    "rscnn on eight features": Run("rscnn", "rscnn", "false colour and height", features=("NDVI", *_SHAPE[:3])),
    "rscnn on sixteen features": Run("rscnn", "rscnn", "false colour and height", features=(*_RADIOMETRIC, *_SHAPE)),
    **{each: Run(each, "kemker", "rgb and nir", "pretrained=false") for each in ("sharpmask", "refinenet")},
    **{
        f"{each}, pre-trained": Run(each, "kemker", "rgb and nir", "pretrained=false", pretrained_on_scenery=True)
        for each in ("sharpmask", "refinenet")
    },
    **{each: Run(each, None, "rgb and nir") for each in ("svm", "mlp", "meanpool", "mica", "scae", "mrs-scae")},
    "svm on rgb": Run("svm", None, "rgb"),
    "ddcm by its own recipe": Run("ddcm", "ddcm", "rgb"),
    "deeplabv3plus by ddcm's recipe": Run("deeplabv3plus", "ddcm", "rgb", "width=256"),
}


@dataclass(frozen=True)
class Claim:
    paper: str
    better: str  # the run that the paper would put ahead
    worse: str
    score: Literal["mean_iou", "mean_class_accuracy", "rare_iou"] = "mean_iou"
    level: bool = False  # it need only keep up


def _kemker(better: str, worse: str) -> Claim:
    return Claim("kemker", better, worse, "mean_class_accuracy")


CLAIMS = (
    Claim("habitat", "unet on rgb and nir", "unet on rgb"),
    Claim("habitat", "deeplabv3plus on rgb", "deeplabv3plus on rgb and nir"),
    Claim("habitat", "ddcm on rgb and nir", "ddcm on rgb", level=True),
    Claim("habitat", "ddcm on multispectral weeds", "ddcm on visible weeds"),
    Claim("habitat", "deeplabv3plus on rgb", "ddcm on rgb"),
    Claim("habitat", "ddcm on rgb", "unet on rgb"),
    Claim("habitat", "ddcm on rgb and nir", "ddcm with a plain loss", "rare_iou"),
    Claim("difd", "difd with upconvt", "difd with one input"),
    *(Claim("difd", "difd with upconvt", f"difd with {each}") for each in ("bilinear", "nearest", "shuffle", "aspp")),
    Claim("rscnn", "rscnn on the image", "rscnn on shape"),
    Claim("rscnn", "rscnn on the image and height", "rscnn on the image"),
    Claim("rscnn", "rscnn on eight features", "rscnn on the image and height"),
    Claim("rscnn", "rscnn on eight features", "rscnn on sixteen features"),
    *(_kemker(network, baseline) for network in ("sharpmask", "refinenet") for baseline in ("svm", "mlp")),
    *(_kemker(each, "meanpool") for each in ("mica", "scae", "mrs-scae")),
    *(_kemker(f"{each}, pre-trained", each) for each in ("sharpmask", "refinenet")),
    _kemker("svm", "svm on rgb"),
    Claim("ddcm", "ddcm by its own recipe", "deeplabv3plus by ddcm's recipe", level=True),
)

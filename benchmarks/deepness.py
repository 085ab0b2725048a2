"""Whether models pass between Landweave and real Deepness, in both directions. Run speed.py models first."""

import numpy as np
import onnx

import peers
from flair import Flair, landweave, parser
from rasters import read, tiled

EDGE_PX = 48  # around each join of Deepness's tiles, and inside the image's own edge


def main() -> None:
    options = parser(__doc__)
    peers.add_arguments(options)
    arguments = options.parse_args()
    flair, work = Flair(arguments), arguments.work
    image, own = tiled(flair.files("test", "ortho", sites=["town"]), work / "town.tif", 1536), work / "speed_auto.onnx"
    exported = landweave("exportmodel", model=own, format="deepness", output=work / "exported.onnx")
    # A model that Deepness standardises for, as those of its zoo are: the same graph, fed other values.
    foreign = onnx.load(exported["output"])
    scaling = {"standardization_mean": "[0.05, 0.02, 0.0, 0.03]", "standardization_std": "[0.9, 1.0, 1.1, 0.95]"}
    onnx.helper.set_model_props(foreign, {each.key: each.value for each in foreign.metadata_props} | scaling)
    onnx.save(foreign, work / "foreign.onnx")
    imported = landweave(
        "importmodel", model=work / "foreign.onnx", bands=exported["bands"], output=work / "imported.onnx"
    )
    places = np.arange(1536)
    from_join = (places - (peers.TILE_PX - peers.STEP_PX) // 2 + EDGE_PX) % peers.STEP_PX
    inner = (from_join > 2 * EDGE_PX) & (places >= EDGE_PX) & (places < 1536 - EDGE_PX)
    for title, theirs, ours in (
        ("export", exported["output"], own),
        ("import", work / "foreign.onnx", imported["output"]),
    ):
        peers.InQgis(arguments).seconds("deepness", arguments.deepness, image, theirs, work / "deepness.npy")
        mapped = flair.classify(ours, [image], precision="fp32")
        values = np.array([each["value"] for each in mapped["classes"]])
        same = values[np.load(work / "deepness.npy")] == read(mapped["output"])[0]
        print(
            f"{title}: {100 * same[np.outer(inner, inner)].mean():.2f} % agree away from tile edges, "
            f"{100 * same.mean():.2f} % in all"
        )


if __name__ == "__main__":
    main()

"""Fusion on FLAIR: what missing heights cost."""

import numpy as np

from flair import Flair, parser
from rasters import Values, changed, read


def only_half(values: Values, right: bool) -> Values:
    return np.where((np.arange(values.shape[2]) >= values.shape[2] // 2) == right, values, np.nan)


def gaps(flair: Flair, steps: int) -> None:
    """Heights are kept on the left of each test window, and the right is scored."""
    heights = [
        changed(each, flair.work / each.name, lambda values: only_half(values, False))
        for each in flair.files("test", "height")
    ]
    reference = [
        changed(each, flair.work / each.name, lambda values: only_half(values, True), ("class",))
        for each in flair.files("test", "labels")
    ]
    orthos = flair.files("test", "ortho")
    with_height = flair.train("with_height", steps=steps)["output"]
    without = flair.train("without_height", steps=steps, images=flair.files("train", "ortho"))["output"]
    for title, model, images in (
        ("trained with height, given it", with_height, None),
        ("trained with height, not given it", with_height, orthos + heights),
        ("trained without height", without, orthos),
    ):
        mapped = flair.classify(model, images)
        share = sum(each["pixels"] for each in mapped["classes"]) / sum(read(each)[0].size for each in orthos)
        print(f"{title}: mean IoU {flair.mean_iou(mapped, reference):.1f}, {100 * share:.0f} % mapped", flush=True)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--steps", type=int, default=400)
    arguments = options.parse_args()
    gaps(Flair(arguments), arguments.steps)

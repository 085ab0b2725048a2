from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import Legend, name_key
from ...jobs.parameters import split_terms
from ...jobs.tools.refine import Refine
from ..assessment.assessment import open_classes, settled_alone
from ..features.tones import ToneScene
from ..geo.grid import Grid
from ..geo.metres import resolution_m
from ..geo.outputs import Outputs
from ..geo.provenance.map_tags import provenance_tags, read_provenance
from ..geo.tabular.decoding import Decoder
from ..imagery.imagery import open_imagery
from ..labels.class_map import ClassMapWriter
from ..postprocessing.borders.store import border_store
from ..postprocessing.outlines import Outlines
from ..postprocessing.patch_layer import PatchLayer
from ..postprocessing.patches import Patches
from ..postprocessing.refining import announced, blocks_of, smoothed, write_refined
from ..postprocessing.shaped_outlines import SHAPING_STARTS, ShapedOutlines, ShapeSpec
from ..postprocessing.smoothing import Evidence, probabilities_on
from .preparation.specs import imagery_spec


def refine(job: Refine, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    method = ("crf" if job.images else "sieve") if job.method == "auto" else job.method
    if method != "sieve" and not job.images:
        raise InputError(f"METHOD is {method}, which follows the edges in the imagery, and IMAGES is empty. Add it.")
    if (job.smooth or job.square) and "polygons" not in outputs:
        raise InputError(
            f"{'SMOOTH' if job.smooth else 'SQUARE'} shapes the polygons, and POLYGONS is empty. Say where to write "
            "them. To smooth the raster, give IMAGES or MIN_AREA."
        )
    if method == "sieve" and not job.min_area and "polygons" not in outputs:
        raise InputError("There is nothing to do. Give IMAGES to smooth the map, MIN_AREA to sieve it, or POLYGONS.")
    class_map, classes = settled_alone(
        open_classes(job.map, Decoder(job.encoding, reporter), job.content, job.band), reporter
    )
    raster, grid, legend = class_map.raster, class_map.raster.grid, classes.legend
    if job.min_area and grid.crs is None:
        reporter.warn("The map has no CRS, so MIN_AREA is taken as pixels.")
    shape = _shape_spec(job, grid, legend, reporter)
    probabilities = probabilities_on(job.probabilities, grid, legend) if job.probabilities else None
    evidence = Evidence(
        len(legend), class_map.read, probabilities, None if method == "sieve" else _tones(job, grid, reporter).read
    )
    blocks = blocks_of(raster, len(legend))

    def progress(fraction: float, stage: str) -> None:
        reporter.progress(fraction * (SHAPING_STARTS if shape else 1), stage)

    read = smoothed(method, evidence, blocks, outputs["output"].parent, progress)
    patches = (
        Patches(read, announced(blocks, "Finding patches", 0.7, progress), grid)
        if job.min_area or job.polygons
        else None
    )
    if patches and job.min_area and (islands := patches.absorb_smaller_than(job.min_area)):
        reporter.log(f"{islands:,} patches stay under the least area, as only nodata lies around them.")
    record = read_provenance(raster.reference.path)
    record["settings"]["refined"] = {"method": method, "min_area": job.min_area}
    with contextlib.ExitStack() as stack:
        outlines: Outlines | ShapedOutlines | None = None
        if patches and job.polygons:
            layer = PatchLayer(outputs["polygons"], patches, grid, legend)
            if shape:
                store = stack.enter_context(border_store(outputs["polygons"].parent))
                outlines = ShapedOutlines(layer, shape, blocks, store, reporter)
            else:
                outlines = Outlines(layer)
        with ClassMapWriter(outputs["output"], grid, legend, classes.aliases, provenance_tags(record)) as writer:
            writing = announced(blocks, "Writing", 0.85, progress)
            changed = write_refined(read, patches, evidence, writing, writer, outlines)
        if outlines:
            outlines.finish()
    reporter.log(f"With the method {method}, {100 * changed:.1f} % of the map changed class.")
    summary = writer.summary()
    for position, row in enumerate(summary if patches else ()):
        row["patches"] = int((patches.classes == position).sum()) if patches else 0
    return {"classes": summary, "changed_share": changed}


def _shape_spec(job: Refine, grid: Grid, legend: Legend, reporter: Reporter) -> ShapeSpec | None:
    if not job.smooth and not job.square:
        return None
    pixel_m = resolution_m(grid)
    if job.smooth and pixel_m is None:
        reporter.warn("The map has no CRS, so SMOOTH is taken as pixels.")
    elif job.smooth and pixel_m and job.smooth < 0.99 * pixel_m:
        reporter.warn(
            f"SMOOTH is {job.smooth:g} m and a pixel is {pixel_m:.3g} m, so stairs will remain. Try {3 * pixel_m:.3g}."
        )
    return ShapeSpec(job.smooth or 0.0, _named_classes(job.square, legend), job.min_area or 0.0)


def _named_classes(terms: Sequence[str], legend: Legend) -> tuple[int, ...]:
    """Their positions. A list is split at spaces, so a name may be several terms. The longest that fits is meant."""
    by_words: dict[tuple[str, ...], list[int]] = {}
    for at, each in enumerate(legend):
        by_words.setdefault(tuple(split_terms(name_key(each.name))), []).append(at)
    by_words |= {(str(each.value),): [at] for at, each in enumerate(legend)}
    words, positions = tuple(map(name_key, terms)), []
    while words:
        length = next((count for count in range(len(words), 0, -1) if words[:count] in by_words), 0)
        if not length:
            known = listed((f"{each.name} ({each.value})" for each in legend), most=30)
            raise InputError(
                f"SQUARE has '{terms[-len(words)]}', and the map's classes are {known}. Give their names or values."
            )
        positions += by_words[words[:length]]
        words = words[length:]
    return tuple(positions)


def _tones(job: Refine, grid: Grid, reporter: Reporter) -> ToneScene:
    imagery = open_imagery(imagery_spec(job), reporter)
    imagery.require_one_example(job.name)
    tones = ToneScene(imagery, grid)
    if not any(each & grid.window for each in tones.scene.footprints()):
        raise InputError(
            f"The imagery does not touch the map, which covers {grid.extent_text()}. Check both layers' CRS."
        )
    return tones

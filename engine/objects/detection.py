"""From a model's output to objects.

Each peak of centrality is an object (Zhou et al. 2019), and its box is the mean of what the pixels around it give.
An outline is the pixels that are inside some object, and whose own box is most like this one. Or, where the labels
show that touching objects count as one, it is the whole patch of such pixels.
"""

from __future__ import annotations

import cv2
import numpy as np
import rasterio.features
import scipy  # its parts load when used, so a map of classes does not wait for them
import shapely
from affine import Affine
from numpy.typing import NDArray

from ...jobs.task_specs import ObjectsSpec
from ..geo.grid import Floats, Window
from ..labels.object_labels import ACROSS, CENTRE, DOWN, HEIGHT, WIDTH
from .found import Objects, without_doubles

INSIDE, FIRST_CLASS = 1, 6  # a model's other outputs are in the order of the labels' planes
LARGEST_LOG_SIDE = 5.0
_PEAK_REACH = 0.12  # of the usual object's side
_OUTLINE_REACH = 0.25  # beyond its box, as a share of that
_LEAST_LIKENESS = 0.1  # IoU of a pixel's box and its object's


def find_boxes(output: Floats, spec: ObjectsSpec, least_confidence: float, valid: NDArray[np.bool_]) -> Objects:
    """In the output's own pixels, surest first. They are cut to where there is imagery."""
    reach = max(round(_PEAK_REACH * spec.usual_px), 1)
    centrality = np.where(valid, scipy.special.expit(output[CENTRE]), np.float32(0))
    highest = cv2.dilate(centrality, np.ones((2 * reach + 1,) * 2, np.uint8))
    peaks = ((centrality >= highest) & (centrality >= least_confidence)).astype(np.uint8)
    rows, cols = np.nonzero(peaks)
    # Of a flat top, one pixel stands for all.
    first = np.unique(cv2.connectedComponents(peaks)[1][rows, cols], return_index=True)[1]
    whole, boxes, positions = Window(0, 0, *valid.shape), [], []
    for row, col in zip(rows[first].tolist(), cols[first].tolist(), strict=True):
        around = Window(row, col, 1, 1).grown(reach) & whole
        near, votes = output[around.within(whole)], centrality[around.within(whole)] ** 2
        boxes.append(_cut_to(valid, (_boxes_by_pixel(near, around, spec) * votes).sum(axis=(1, 2)) / votes.sum()))
        positions.append((near[FIRST_CLASS:] * votes).sum(axis=(1, 2)).argmax())
    shapes = shapely.box(*np.reshape(boxes, (-1, 4)).T)
    found = Objects(shapes, np.array(positions, np.int16), centrality[rows[first], cols[first]])
    found = found[shapely.area(shapes) >= 1]
    return found[without_doubles(found)]


def with_outlines(boxes: Objects, output: Floats, spec: ObjectsSpec, valid: NDArray[np.bool_]) -> Objects:
    """No two outlines overlap. An object that gets no pixel is dropped."""
    inside = valid & (output[INSIDE] > 0)
    if not spec.joined:
        return _shared_out(boxes, output, spec, inside)
    _, patches, extents, _ = cv2.connectedComponentsWithStats(inside.view(np.uint8), connectivity=4)
    cols, rows = boxes.middles.astype(int).T
    # One that is larger than any label may be cut by the tile, and is shared out among its boxes.
    fits = np.append(False, extents[1:, 2:4].max(axis=1, initial=0) <= spec.largest_px)
    numbers, surest = np.unique(patches[rows, cols], return_index=True)
    numbers, surest, whole = numbers[fits[numbers]], surest[fits[numbers]], Window(0, 0, *valid.shape)
    places = (Window(top, left, height, width) for left, top, width, height in extents[numbers, :4].tolist())
    shapes = [outline_of(patches[each.within(whole)] == at, each) for at, each in zip(numbers, places, strict=True)]
    joined = Objects(np.array(shapes, object), boxes.positions[surest], boxes.confidence[surest])
    others = _shared_out(boxes[~fits[patches[rows, cols]]], output, spec, inside & ~np.isin(patches, numbers))
    return Objects.joined([joined, others])


def _shared_out(boxes: Objects, output: Floats, spec: ObjectsSpec, inside: NDArray[np.bool_]) -> Objects:
    whole, places = Window(0, 0, *inside.shape), []
    owners, likeness = np.full(inside.shape, -1, np.int32), np.full(inside.shape, _LEAST_LIKENESS, np.float32)
    for at, box in enumerate(shapely.bounds(boxes.shapes)):
        place = Window.around(box[::2], box[1::2])
        place = place.grown(2 + round(_OUTLINE_REACH * max(place.shape))) & whole
        index = place.within(whole)
        alike = _iou(_boxes_by_pixel(output[index], place, spec), box) * inside[index]
        taken = alike > likeness[index]
        owners[index][taken], likeness[index][taken] = at, alike[taken]
        places.append(place)
    shapes = np.array([outline_of(owners[each.within(whole)] == at, each) for at, each in enumerate(places)], object)
    return Objects(shapes, boxes.positions, boxes.confidence)[~shapely.is_missing(shapes)]


def _boxes_by_pixel(output: Floats, window: Window, spec: ObjectsSpec) -> NDArray[np.float64]:
    """The left, top, right and bottom that each pixel gives for its object."""
    rows, cols = np.mgrid[window.row : window.bottom, window.col : window.right] + 0.5
    middles = np.array([cols, rows]) + spec.usual_px * output[[ACROSS, DOWN]]
    halves = spec.usual_px / 2 * np.exp(output[[WIDTH, HEIGHT]].clip(-LARGEST_LOG_SIDE, LARGEST_LOG_SIDE))
    return np.concatenate([middles - halves, middles + halves])


def _iou(boxes: NDArray[np.float64], box: NDArray[np.float64]) -> NDArray[np.float64]:
    other = box[:, None, None]
    shared = (np.minimum(boxes[2:], other[2:]) - np.maximum(boxes[:2], other[:2])).clip(0).prod(axis=0)
    return np.asarray(shared / ((boxes[2:] - boxes[:2]).prod(axis=0) + (box[2:] - box[:2]).prod() - shared))


def _cut_to(valid: NDArray[np.bool_], box: NDArray[np.float64]) -> NDArray[np.float64]:
    whole = Window(0, 0, *valid.shape)
    place = Window.around(box[::2], box[1::2]) & whole
    rows, cols = (np.flatnonzero(valid[place.within(whole)].any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return np.zeros(4)
    first, last = (place.col + cols[0], place.row + rows[0]), (place.col + cols[-1] + 1, place.row + rows[-1] + 1)
    return np.concatenate([np.maximum(box[:2], first), np.minimum(box[2:], last)])


def outline_of(mask: NDArray[np.bool_], place: Window) -> shapely.Polygon | None:
    """Of its largest part."""
    traced = rasterio.features.shapes(mask.view(np.uint8), mask, transform=Affine.translation(place.col, place.row))
    return max((shapely.geometry.shape(each) for each, _ in traced), key=shapely.area, default=None)

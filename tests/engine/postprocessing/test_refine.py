import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from landweave import api
from landweave.api import InputError
from landweave.engine.geo.grid import Grid
from landweave.engine.geo.provenance.map_tags import read_provenance
from landweave.engine.postprocessing import refining
from landweave.engine.postprocessing.patches import Patches
from sites import RGBN, VALUES, box, north_up, read, write_raster


@pytest.fixture
def rough(site, tmp_path):
    """The true map, two pixels out of place, with speckle and a hole."""
    random = np.random.default_rng(0)
    values = np.where(random.random((128, 128)) < 0.1, random.choice(VALUES, (128, 128)), np.roll(site.truth, 2, 1))
    values[40:50, 60:70] = 0
    return write_raster(tmp_path / "rough.tif", values.astype(np.uint16), nodata=0)


def in_blocks_of(side, monkeypatch):
    monkeypatch.setattr(refining, "_BLOCK_PX", side)


@pytest.mark.parametrize("method", ["crf", "segments"])
def test_borders_move_to_the_imagerys_edges_without_seams(site, rough, tmp_path, monkeypatch, method):
    before, maps = read(rough)[0], []
    for side in (512, 48):
        in_blocks_of(side, monkeypatch)
        maps.append(
            read(api.refine(map=rough, images=site.image, method=method, output=tmp_path / "o.tif")["output"])[0]
        )
    assert (maps[0] == maps[1]).all()
    assert ((maps[0] == 0) == (before == 0)).all()
    assert (before == site.truth)[before > 0].mean() < 0.87 and (maps[0] == site.truth)[before > 0].mean() > 0.98


def patch_sizes(positions):
    labelled = (ndimage.label(positions == each)[0] for each in np.unique(positions[positions >= 0]))
    return sorted(size for each in labelled for size in np.bincount(each.ravel())[1:])


@given(st.integers(0, 999), st.integers(3, 17), st.integers(2, 40))
def test_no_patch_stays_under_the_least_area_whatever_the_blocks(seed, side, least):
    positions = np.random.default_rng(seed).integers(4, size=(12, 15)).repeat(2, 0)[:23].astype(np.int16)
    grid, maps = Grid(None, north_up(), *positions.shape), []
    for each in (side, 64):
        blocks = [block & grid.window for block in grid.window.blocks(each)]
        patches = Patches(lambda block: positions[block.within(grid.window)], blocks, grid)
        assert sorted(patches.areas_m2) == patch_sizes(positions)
        assert patches.absorb_smaller_than(least) == 0
        maps.append(positions.copy())
        for block in blocks:
            maps[-1][block.within(grid.window)] = patches.classes[patches.numbers(block)]
    assert (maps[0] == maps[1]).all()
    assert min(patch_sizes(maps[0])) >= least


def test_the_least_area_is_square_metres(tmp_path):
    values = np.ones((40, 40), np.uint8)
    values[2:5, 2:5], values[20:24, 20:24] = 2, 2
    path = write_raster(tmp_path / "m.tif", values, transform=north_up(0.5))
    result = api.refine(map=path, min_area=4, output=tmp_path / "o.tif")
    assert [each["pixels"] for each in result["classes"]] == [1600 - 16, 16]
    assert result["changed_share"] == 9 / 1600


def test_polygons_cover_the_map_once_with_area_and_confidence(site, classify, tmp_path, monkeypatch):
    values = site.values.copy()
    values[:, 40:50, 60:70] = 0
    image = write_raster(tmp_path / "a.tif", values, RGBN, nodata=0)
    mapped = classify(image, probabilities=tmp_path / "p.tif", confidence=tmp_path / "c.tif")
    in_blocks_of(40, monkeypatch)
    layers = {"map": mapped["output"], "probabilities": mapped["probabilities"], "images": image}
    result = api.refine(**layers, min_area=10, output=tmp_path / "o.tif", polygons=tmp_path / "o.gpkg")
    _, _, shapes, (value, name, area_ha, confidence) = pyogrio.raw.read(result["polygons"], layer="patches")
    shapes, refined = shapely.from_wkb(shapes), read(result["output"])[0].astype(int)
    assert shapely.is_valid(shapes).all()
    assert shapely.union_all(shapes).equals(box(0, 0, 128, 128) - box(40, 60, 10, 10))
    assert sorted(shapely.area(shapes)) == patch_sizes(np.where(refined > 0, refined, -1))
    assert np.allclose(area_ha * 1e4, shapely.area(shapes))
    assert set(zip(value, name, strict=True)) == {(3, "water"), (10, "forest"), (311, "town")}
    assert np.average(confidence, weights=area_ha) == pytest.approx(np.nanmean(read(mapped["confidence"])), abs=1e-4)
    assert read_provenance(result["output"])["model"] == read_provenance(mapped["output"])["model"]


def test_what_cannot_be_refined_is_refused(site, rough, tmp_path):
    for values, message in (
        ({"method": "crf"}, "IMAGES is empty"),
        ({}, "nothing to do"),
        ({"images": site.image, "probabilities": site.image}, "the map has the classes"),
        ({"images": write_raster(tmp_path / "far.tif", site.values, transform=north_up(west=0))}, "does not touch"),
    ):
        with pytest.raises(InputError, match=message):
            api.refine(map=rough, output=tmp_path / "o.tif", **values)


def outlined(values, folder):
    path = write_raster(folder / "m.tif", values.astype(np.uint8))
    result = api.refine(map=path, output=folder / "o.tif", polygons=folder / "o.gpkg")
    _, _, shapes, (value, *_) = pyogrio.raw.read(result["polygons"], layer="patches")
    return shapely.from_wkb(shapes), value


@pytest.mark.parametrize("side", [7, 16, 512])
def test_holes_within_and_across_blocks_give_valid_polygons_of_the_very_pixels(tmp_path, monkeypatch, side):
    in_blocks_of(side, monkeypatch)
    values = 1 + (np.random.default_rng(side).random((48, 48)) < 0.3)
    shapes, classes = outlined(values, tmp_path)
    assert shapely.is_valid(shapes).all()
    assert sorted(shapely.area(shapes)) == patch_sizes(values)
    for value in (1, 2):
        pixels = shapely.union_all([box(row, col, 1, 1) for row, col in np.argwhere(values == value)])
        assert shapely.union_all(shapes[classes == value]).equals(pixels)


def test_joining_a_patch_costs_nothing_for_its_holes(tmp_path, monkeypatch):
    in_blocks_of(32, monkeypatch)
    values, joined, union_all = np.ones((128, 128)), [], shapely.union_all
    values[1::4, 1::4] = 2

    def counting(parts):
        joined.append(shapely.get_num_coordinates(parts).sum())
        return union_all(parts)

    monkeypatch.setattr(shapely, "union_all", counting)
    shapes, _ = outlined(values, tmp_path)
    assert shapely.get_num_interior_rings(shapes).max() == 32 * 32
    assert sum(joined) <= 16 * 5  # the corners of each block

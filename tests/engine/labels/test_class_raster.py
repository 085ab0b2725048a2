import numpy as np
import pytest
import rasterio

from landweave.engine.assessment.assessment import open_classes, settled_alone
from landweave.engine.geo.grid import Window
from landweave.engine.geo.tabular.decoding import Decoder
from landweave.engine.labels.layers import LabelGrid
from landweave.jobs.events import Reporter
from sites import CRS, north_up


def two_sites(path, side, **options):
    profile = {"tiled": True, "sparse_ok": True, "nodata": 0, **options}
    with rasterio.open(path, "w", "GTiff", side, side, 1, CRS, north_up(), "uint8", **profile) as dataset:
        dataset.write(np.full((1, 4, 4), 1, np.uint8), window=((600, 604), (0, 4)))
        dataset.write(np.full((1, 4, 4), 2, np.uint8), window=((side - 4, side), (side - 4, side)))
    return str(path)


@pytest.mark.parametrize("options", [{}, {"bigtiff": "yes"}, {"endianness": "big"}])
def test_nothing_is_asked_of_the_blocks_between_distant_sites(tmp_path, monkeypatch, options):
    made, construct = [], Window.__init__
    monkeypatch.setattr(Window, "__init__", lambda self, *edges: made.append(edges) or construct(self, *edges))
    class_map, classes = settled_alone(
        open_classes(two_sites(tmp_path / "a.tif", 51_300, **options), Decoder()), Reporter()
    )
    raster = class_map.raster
    assert [each.value for each in classes.legend] == [1, 2]
    assert raster.blocks(512) == [Window(512, 0, 512, 512), Window(51_200, 51_200, 100, 100)]
    labels = LabelGrid([raster], classes.positions, raster.grid, Reporter())
    assert [(each.row, each.col) for each in labels.blocks(512, raster.grid.window)] == [(512, 0), (51_200, 51_200)]
    assert len(made) < 1000  # the raster has 10,201 such blocks

import base64

import pytest
import rasterio

from landweave.engine.mapping import preview
from landweave.engine.tools import run_job
from landweave.jobs.events import Reporter
from landweave.jobs.tools.classify import Classify
from sites import read


@pytest.mark.parametrize("watched", [True, False])
def test_whoever_watches_sees_the_map_grow(site, pixel_model, tmp_path, monkeypatch, watched):
    monkeypatch.setattr(preview, "_INTERVAL_S", 0)
    monkeypatch.setattr(preview, "_MOST_PX", 50)
    events = []
    reporter = Reporter(events.append)
    reporter.watched = watched
    job = {"images": site.image, "model": pixel_model, "tile_size": 64, "output": tmp_path / "map.tif"}
    mapped, sent = read(run_job(Classify.from_values(job), reporter)["output"]), []
    for event in (each for each in events if each.kind == "metric"):
        with rasterio.MemoryFile(base64.b64decode(event.data["files"][".tif"])) as file, file.open() as dataset:
            sent.append(dataset.read(masked=True))
            assert dataset.res == (3, 3)
    assert len(sent) == 3 * watched
    if watched:
        assert [round(4 * (~each.mask).mean()) for each in sent] == [1, 2, 3]
        assert (sent[-1] == mapped[:, ::3, ::3]).all()

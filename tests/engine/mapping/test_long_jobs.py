"""Resuming, reading by address, and a real cluster of separate processes."""

import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from landweave import api
from landweave.api import InputError
from landweave.engine.mapping.products import Products
from landweave.jobs.events import Reporter
from sites import RGBN, imagery_of, patches, read, write_model, write_raster

TILES = {"tile_size": 40, "overlap": 12}  # too little overlap for the model, so that blending matters


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    values = imagery_of(patches(700, 900, side=9), noise=25)
    values[:, :100, :200] = 0
    image = write_raster(folder / "scene.tif", values, RGBN, nodata=0, driver="COG", blocksize=128)
    return {"images": image, "model": write_model(folder / "m.onnx", reach=8), **TILES}


@pytest.fixture
def outputs_of(classify, job, tmp_path):
    def run(**values):
        result = classify(**job | values, confidence=tmp_path / "confidence.tif")
        return np.nan_to_num([read(result["output"]), read(result["confidence"])]).tolist(), result["classes"]

    return run


def test_a_killed_job_goes_on_and_gives_the_same_map(outputs_of, job, tmp_path, log):
    expected, kept = outputs_of(), tmp_path / "kept"
    values = {**job, "checkpoints": kept, "output": tmp_path / "map.tif", "confidence": tmp_path / "confidence.tif"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]
    with subprocess.Popen([sys.executable, "-P", "-m", "landweave", "classify", *flags]) as process:
        while len(list(kept.glob("*/*.npz"))) < 100 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    max(kept.glob("*/*.npz")).write_bytes(b"PK cut short by a power cut")
    assert outputs_of(checkpoints=kept, min_confidence=0.9) != expected
    assert "Resuming" not in log.text
    assert outputs_of(checkpoints=kept) == expected
    assert 99 <= int(re.search(r"Resuming: (\d+) of 825 tiles", log.text)[1]) < 825
    assert not list(kept.iterdir())
    assert not list(tmp_path.glob(".landweave*"))


def test_a_file_on_a_server_that_drops_requests_is_read_in_windows(outputs_of, job, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    command = [sys.executable, Path(__file__).with_name("flaky_server.py"), job["images"]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = f"http://127.0.0.1:{int(server.stdout.readline())}"
            assert outputs_of(images=f"{address}/scene.tif", tile_size=300) == outputs_of(tile_size=300)
            with pytest.raises(InputError, match="404.*Check the address"):
                outputs_of(images=f"{address}/other.tif")
        finally:
            server.kill()
        sizes = [int(last) - int(first) for first, last in re.findall(r"bytes=(\d+)-(\d+)", server.stdout.read())]
    assert len(sizes) > 9 and max(sizes) < Path(job["images"]).stat().st_size / 2


@pytest.mark.skipif(sys.platform == "win32", reason="it kills with a signal")
def test_a_cluster_that_loses_a_worker_gives_the_local_map(outputs_of, tmp_path):
    expected, tasks, killed = outputs_of(), [], []
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, cluster.get_client() as client:
        victim = next(iter(client.run(os.getpid).values()))

        def monitor(event):
            tasks.append(len(cluster.scheduler.tasks))
            if event.data.get("fraction", 0) > 0 and not killed:
                killed.append(os.kill(victim, signal.SIGKILL))

        assert outputs_of(scheduler=cluster.scheduler_address, on_event=monitor) == expected
    assert killed and max(tasks) <= 8
    assert not list(tmp_path.glob(".landweave*"))


def stopped_part_way(classify, monkeypatch, **values):
    count = itertools.count()

    def write(products, result):
        if next(count) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Products, "write", write)
        classify(**values)


@pytest.mark.parametrize("replaced", [False, True])
def test_a_job_starts_afresh_if_imagery_behind_its_vrts_was_replaced(
    classify, site, tmp_path, log, monkeypatch, replaced
):
    inner = api.fuse(images=write_raster(tmp_path / "a.tif", site.values, RGBN), output=tmp_path / "inner.vrt")
    outer = api.fuse(images=inner["output"], output=tmp_path / "outer.vrt")
    values = {"images": outer["output"], "tile_size": 32, "checkpoints": tmp_path / "kept"}
    stopped_part_way(classify, monkeypatch, **values)
    if replaced:
        write_raster(tmp_path / "a.tif", site.values[:, ::-1], RGBN)
    assert (read(classify(**values)["output"])[0] == (site.truth[::-1] if replaced else site.truth)).all()
    assert ("Resuming" in log.text) != replaced


@pytest.mark.parametrize("resumed", [False, True])
def test_kept_tiles_give_way_to_the_outputs_on_a_small_disk(classify, site, tmp_path, log, monkeypatch, resumed):
    values = {"images": site.image, "tile_size": 32, "checkpoints": tmp_path / "kept"}
    if resumed:
        stopped_part_way(classify, monkeypatch, **values)
    kept, write = [], Products.write

    def counting(products, result):
        kept.append(len(list(tmp_path.glob("kept/*/*.npz"))))
        write(products, result)

    monkeypatch.setattr(Products, "write", counting)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10_000))
    assert (read(classify(**values)["output"])[0] == site.truth).all()
    assert "the disk is nearly full" in log.text
    assert ("Resuming" in log.text) == resumed
    assert kept[-1] == 0 and (not resumed or kept[1] < kept[0])


def test_a_tile_size_beyond_the_machines_memory_is_refused(classify, job, monkeypatch):
    values = {**job, "tile_size": 2048, "memory": 512}
    monkeypatch.delattr(os, "sysconf", raising=False)  # as on Windows
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**29))
    with pytest.raises(InputError, match="Choose a smaller TILE_SIZE"):
        classify(**values)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**36))
    assert any("one tile at a time" in each for each in classify(**values)["warnings"])


def test_a_long_job_says_once_how_long_it_will_take(classify, site, log, monkeypatch):
    written, write = [], Products.write
    monkeypatch.setattr(Products, "write", lambda self, result: written.append(write(self, result)))
    monkeypatch.setattr(Reporter, "elapsed_s", property(lambda self: 60 * len(written)))  # a minute a tile
    classify(site.image, tile_size=32)
    assert (len(written), re.findall("mapping will take about (.*) more", log.text)) == (16, ["15 min"])

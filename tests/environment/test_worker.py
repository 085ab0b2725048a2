"""Accidents, each really caused."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import rasterio

from landweave.engine.tools import run_job
from landweave.environment.processes import clean_environment
from landweave.environment.worker_client import run_in_worker
from landweave.jobs.errors import CancelledError, EngineError, InputError, LandweaveError
from landweave.jobs.events import Reporter
from landweave.jobs.folders import WORKER_SCRIPT
from landweave.jobs.tools.classify import Classify
from landweave.jobs.tools.train import Train
from sites import CRS, NORTH, QUICK, RGBN, WEST, Log, imagery_of, north_up, patches, read, write_raster

PYTHON = Path(sys.executable)
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these find workers through /proc")


def workers(parent=None):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            is_worker = str(WORKER_SCRIPT).encode() in (process / "cmdline").read_bytes()
            if is_worker and int((process / "stat").read_text().rsplit(")")[-1].split()[1]) == (parent or os.getpid()):
                found.append(int(process.name))
        except OSError:
            continue
    return found


@pytest.fixture
def job(site, pixel_model, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "map.tif").write_text("older")
    return lambda **values: Classify.from_values(
        {"images": site.image, "model": pixel_model, "output": tmp_path / "out" / "map.tif"} | values
    )


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    image = write_raster(tmp_path_factory.mktemp("slow") / "a.tif", imagery_of(patches(1500, 1500)), RGBN)
    return {"images": image, "tile_size": 16}


def assert_untouched(folder):
    assert [(each.name, each.read_text()) for each in (folder / "out").iterdir()] == [("map.tif", "older")]


def python_that(tmp_path, prelude):
    """An engine that runs some code of ours before the worker."""
    script = tmp_path / "engine"
    script.write_text(
        f"#!{PYTHON}\nimport os, runpy, sys\n{prelude}\nrunpy.run_path(sys.argv[-1], run_name='__main__')\n"
    )
    script.chmod(0o755)
    return script


def test_a_job_gives_its_result_and_events_in_a_polluted_environment(job, site, monkeypatch, tmp_path, log):
    (tmp_path / "numpy.py").write_text("raise SystemExit('the wrong numpy')")
    for name in (
        "PYTHONHOME",
        "PYTHONPATH",
        "PYTHONEXECUTABLE",
        "PROJ_LIB",
        "PROJ_DATA",
        "GDAL_DATA",
        "GDAL_DRIVER_PATH",
    ):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("LC_ALL", "C")
    result = run_in_worker(PYTHON, job(output=tmp_path / "été 图.tif"), log)
    assert (read(result["output"])[0] == site.truth).all()
    assert result["classes"][0]["area_ha"] > 0
    assert {"log", "progress"} == {event.kind for event in log}


def test_qgiss_folders_leave_the_path_and_the_systems_stay():
    bundle = "/Applications/QGIS.app/Contents"
    assert (
        clean_environment({"QGIS_PREFIX_PATH": f"{bundle}/MacOS", "PATH": f"{bundle}/Resources/bin:/usr/bin"})["PATH"]
        == "/usr/bin"
    )
    assert clean_environment({"QGIS_PREFIX_PATH": "/usr", "PATH": "/usr/bin"})["PATH"] == "/usr/bin"


def test_a_refusal_arrives_as_itself(job, site, tmp_path):
    with pytest.raises(InputError, match="is not a model"):
        run_in_worker(PYTHON, job(model=site.legend), Log())
    assert_untouched(tmp_path)


def test_a_library_that_prints_and_floods_harms_nothing(job, tmp_path, log):
    prelude = """import rasterio
def noisy(*arguments, real=rasterio.open, **options):
    print('{"event": "result", "message": "", "data": {}}', flush=True)
    os.write(1, b"stray")
    sys.stderr.write("flood\\n" * 30000)
    return real(*arguments, **options)
rasterio.open = noisy"""
    assert len(run_in_worker(python_that(tmp_path, prelude), job(), log)["classes"]) == 3
    assert "stray" not in log.text


@pytest.mark.parametrize("stage", ["Source", "Mapping;"])
@pytest.mark.parametrize(
    ("how", "words"), [(signal.SIGKILL, "ran out of memory"), (signal.SIGSEGV, "stopped unexpectedly")]
)
def test_a_killed_worker_is_one_message_and_leaves_nothing(job, slow, tmp_path, stage, how, words):
    def on_event(event):
        if stage in event.message or (stage != "Source" and event.data.get("fraction", 0) > 0):
            for worker in workers():
                os.kill(worker, how)

    with pytest.raises(EngineError, match=words):
        run_in_worker(PYTHON, job(**slow), on_event)
    assert_untouched(tmp_path)


@pytest.mark.parametrize("events", [0, 1, 4])
def test_cancel_ends_the_worker_at_any_stage(job, slow, tmp_path, log, events):
    with pytest.raises(CancelledError):
        run_in_worker(PYTHON, job(**slow), log, lambda: len(log) >= events)
    assert workers() == []
    assert_untouched(tmp_path)


def test_a_cancelled_training_keeps_its_best_checkpoint(site, tmp_path, log):
    values = {"images": site.image, "labels": site.labels, "steps": 10**6, "settings": QUICK}
    train = Train.from_values(values | {"checkpoints": tmp_path / "kept", "output": tmp_path / "m.onnx"})
    with pytest.raises(CancelledError):
        run_in_worker(PYTHON, train, log, lambda: "validation mean IoU" in log.text)
    assert [each.name for each in tmp_path.iterdir()] == ["kept"]
    assert len(list(tmp_path.glob("kept/*/best.safetensors"))) == 1


def test_no_worker_outlives_its_parent(job, slow, tmp_path):
    code = f"""import sys
from landweave.environment.worker_client import run_in_worker
from landweave.jobs.tools.classify import Classify
job = Classify.from_values({job(**slow).values()!r})
run_in_worker(sys.executable, job, lambda event: print(event.kind, flush=True))"""
    with subprocess.Popen([PYTHON, "-c", code], stdout=subprocess.PIPE, text=True, cwd=tmp_path) as parent:
        next(line for line in parent.stdout if line == "progress\n")
        (worker,) = workers(parent.pid)
        parent.kill()
    command = Path(f"/proc/{worker}/cmdline")
    assert any(time.sleep(0.1) or not command.exists() or not command.read_bytes() for _ in range(100))
    assert_untouched(tmp_path)


@pytest.mark.parametrize("most_bytes", [0, 20_000, 400_000])
def test_a_full_disk_is_one_message(job, slow, tmp_path, most_bytes):
    prelude = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))"
    full = job(images=slow["images"], confidence=tmp_path / "out" / "c.tif")
    with pytest.raises(EngineError, match="If the disk is full"):
        run_in_worker(python_that(tmp_path, prelude), full, Log())
    assert_untouched(tmp_path)


def test_an_input_that_is_cut_short_half_way_is_named(job, slow, tmp_path):
    image = tmp_path / "going.tif"
    image.write_bytes(Path(slow["images"]).read_bytes())
    with pytest.raises(InputError, match="going.tif cannot be read"):
        run_in_worker(
            PYTHON,
            job(images=image, bands=RGBN, tile_size=64),
            lambda event: event.kind == "progress" and os.truncate(image, 2_000_000),
        )
    assert_untouched(tmp_path)


def test_a_tile_that_vanishes_half_way_is_named(job, tmp_path):
    values = imagery_of(patches(128, 512))
    tiles = [
        write_raster(tmp_path / f"t{at:02}.tif", values, RGBN, north_up(1, WEST, NORTH - 128 * at)) for at in range(80)
    ]
    # In this process, as a worker might reach that tile before it is removed.
    reporter = Reporter(lambda event: event.kind == "progress" and Path(tiles[10]).unlink(missing_ok=True))
    with pytest.raises(InputError, match="t10.tif does not exist"):
        run_job(job(images=tiles, tile_size=16), reporter)
    assert_untouched(tmp_path)


def test_running_out_of_memory_is_one_message(job, tmp_path):
    profile = {"crs": CRS, "transform": north_up(), "tiled": True, "sparse_ok": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 8192, 8192, 4, dtype="uint8", **profile).close()
    python = python_that(tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))")
    with pytest.raises(EngineError, match="ran out of memory"):
        run_in_worker(python, job(images=tmp_path / "a.tif", bands=RGBN, tile_size=8192), Log())
    assert_untouched(tmp_path)


def test_with_no_network_training_says_so_and_goes_on(site, tmp_path):
    train = Train.from_values({"images": site.image, "labels": site.labels, "steps": 1, "output": tmp_path / "m.onnx"})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        cut_off = {
            "HF_ENDPOINT": f"http://127.0.0.1:{deaf.getsockname()[1]}",
            "HF_HUB_CACHE": str(tmp_path),
            "NO_PROXY": "*",
        }
        warnings = run_in_worker(PYTHON, train, Log(), environment=cut_off)["warnings"]
    assert any("could not be had" in each for each in warnings)


def test_two_jobs_on_one_output_leave_one_whole_map(job, site, tmp_path):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda size: run_in_worker(PYTHON, job(tile_size=size), Log()), (16, 20)))
    assert (read(results[0]["output"])[0] == site.truth).all()
    assert sorted(each.name for each in (tmp_path / "out").iterdir()) == ["map.qml", "map.tif", "map.tif.aux.xml"]


@pytest.mark.parametrize(
    ("prelude", "words"),
    [("sys.modules['rasterio'] = None", "broken or out of date"), ("sys.exit('no encodings')", "stopped unexpectedly")],
)
def test_a_broken_engine_says_to_run_the_set_up(job, tmp_path, prelude, words):
    with pytest.raises(LandweaveError, match=f"{words}.*Set up the engine"):
        run_in_worker(python_that(tmp_path, prelude), job(), Log())


def test_an_engine_without_torch_maps_and_says_how_to_train(job, site, tmp_path):
    python = python_that(tmp_path, "sys.modules['torch'] = None")
    assert run_in_worker(python, job(), Log())["classes"]
    with pytest.raises(EngineError, match="train needs torch"):
        run_in_worker(
            python,
            Train.from_values({"images": site.image, "labels": site.labels, "output": tmp_path / "m.onnx"}),
            Log(),
        )


def test_a_worker_of_another_version_refuses(job, monkeypatch):
    monkeypatch.setattr("landweave.jobs.request.VERSION", "0.0.0")
    with pytest.raises(EngineError, match="version 0.0.0.*Restart QGIS"):
        run_in_worker(PYTHON, job(), Log())

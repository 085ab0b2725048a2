import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from landweave.environment.standby import STANDBY
from landweave.environment.worker_client import run_in_worker
from landweave.jobs.errors import CancelledError
from landweave.jobs.tools.classify import Classify
from landweave.jobs.tools.train import Train
from sites import Log

PYTHON = Path(sys.executable)


@pytest.fixture(autouse=True)
def dismissed_afterwards():
    yield
    STANDBY.dismiss()


def prepared():
    """Not in a fixture, as pytest changes the environment between that and the test."""
    STANDBY.prepare(PYTHON)
    return psutil.Process(STANDBY.pid)


@pytest.fixture
def job(site, tmp_path):
    values = {"images": site.image, "labels": site.labels, "architecture": "knn", "output": tmp_path / "m.onnx"}
    return Train.from_values(values)


def soon(condition):
    return any(condition() or time.sleep(0.1) for _ in range(600))


def worker_of(job, **more):
    """The process that gave the job's first event. The job is cancelled then."""
    seen = []
    with pytest.raises(CancelledError):
        run_in_worker(PYTHON, job, lambda event: seen or seen.extend(children()), lambda: bool(seen), **more)
    (worker,) = seen
    return worker


def has_torch(process):
    return any("torch_cpu" in each.path for each in process.memory_maps())


def children():
    return [each for each in psutil.Process().children() if "start_worker.py" in " ".join(each.cmdline())]


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not list a process's libraries")
def test_it_loads_torch_before_it_has_a_job():
    waiting = prepared()
    # On Windows, a virtual environment's python.exe starts the real one.
    assert soon(lambda: any(map(has_torch, (waiting, *waiting.children()))))


def test_it_runs_one_training_job_and_ends(job):
    waiting = prepared()
    ran_in = []
    result = run_in_worker(PYTHON, job, lambda event: ran_in or ran_in.extend(children()))
    assert ran_in == [waiting]
    assert result["overall_accuracy"] > 0.9
    assert (STANDBY.pid, waiting.is_running()) == (None, False)


def test_cancelling_its_job_ends_it(job):
    waiting = prepared()
    assert worker_of(job) == waiting
    assert not waiting.is_running()


def test_mapping_leaves_it_waiting(site, pixel_model, tmp_path):
    waiting = prepared()
    values = {"images": site.image, "model": pixel_model, "output": tmp_path / "map.tif"}
    run_in_worker(PYTHON, Classify.from_values(values), Log())
    STANDBY.prepare(PYTHON)
    assert children() == [waiting]


def test_a_job_with_other_settings_gets_a_new_worker(job):
    waiting = prepared()
    assert worker_of(job, environment={"LANDWEAVE_THREADS": "1"}) != waiting
    assert not waiting.is_running()


def test_one_that_has_died_is_passed_over(job):
    waiting = prepared()
    os.kill(waiting.pid, signal.SIGTERM)
    assert soon(lambda: not waiting.is_running() or waiting.status() == psutil.STATUS_ZOMBIE)
    assert worker_of(job) != waiting


def test_it_does_not_outlive_its_parent(tmp_path):
    code = """import os, sys
from landweave.environment.standby import STANDBY
STANDBY.prepare(sys.executable)
print(STANDBY.pid, flush=True)
os._exit(0)"""
    orphan = psutil.Process(int(subprocess.check_output([PYTHON, "-c", code], cwd=tmp_path)))
    assert soon(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)

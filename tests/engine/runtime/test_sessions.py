import subprocess
import sys

import pytest

from landweave.engine.runtime.sessions import import_openvino
from sites import write_model

# In a new process, as only a library's very first call is at risk. Threads switch as often as they can.
ALL_AT_ONCE = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from landweave.engine.runtime import processor
from landweave.engine.runtime.model_file import open_model

model, workers = open_model(sys.argv[1]), 8
make = processor.openvino_runtime if sys.argv[2] == "openvino" else processor.onnx_runtime
runtime = make(model, "fp32", workers, workers)
tiles = np.random.default_rng(0).normal(size=(workers, 1, len(model.card.channels), 32, 32)).astype(np.float32)
start = threading.Barrier(workers)

def run(tile):
    start.wait()
    return runtime.run(tile)

sys.setswitchinterval(1e-6)
together = list(ThreadPoolExecutor(workers).map(run, tiles))
print(np.allclose(together, [runtime.run(tile) for tile in tiles], atol=1e-5))
"""


@pytest.mark.parametrize("runtime", ["openvino", "onnxruntime"])
def test_workers_that_make_their_first_call_together_do_not_hang(runtime, tmp_path):
    if runtime == "openvino" and not import_openvino():
        pytest.skip("OpenVINO is for x86 processors")
    command = [sys.executable, "-P", "-c", ALL_AT_ONCE, write_model(tmp_path / "m.onnx", reach=1), runtime]
    for _ in range(4):
        assert subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.strip() == "True"

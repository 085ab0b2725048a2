"""The processes that train one model together, with DistributedDataParallel. One process is a group too."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
import torch.distributed as dist
from torch import nn

from ....jobs.errors import EngineError
from ....jobs.events import Reporter
from ....jobs.folders import worker_command
from ....models.devices import Device
from ....models.published import reason_of
from ...geo.threads import usable_cores

RequestFor = Callable[[str], bytes]  # from a token to the line that starts a worker on the same job
_STOPPING_S = 5


@dataclass(frozen=True)
class ProcessGroup:
    device: Device
    rank: int = 0
    size: int = 1

    @property
    def is_main(self) -> bool:
        return self.rank == 0

    def joined(self, model: nn.Module, partly_frozen: bool) -> nn.Module:
        if self.size == 1:
            return model
        return nn.parallel.DistributedDataParallel(model, find_unused_parameters=partly_frozen)

    def broadcast(self, *values: float) -> list[float]:
        """The main process's values. Clocks and scores differ between processes, and all must decide alike."""
        if self.size == 1:
            return list(values)
        shared = torch.tensor(values, dtype=torch.float64, device=self.device.torch_device)
        dist.broadcast(shared, 0)
        return shared.tolist()


@contextlib.contextmanager
def join_process_group(
    device: Device, processes: int, request_for: RequestFor | None, reporter: Reporter
) -> Iterator[ProcessGroup]:
    """Joins the group that torchrun set up, or starts one with a process for each GPU or as `processes` says.

    Without `request_for`, this process trains alone.
    """
    with contextlib.ExitStack() as stack:
        group, size = ProcessGroup(device), processes or usual_size(device)
        if request_for and "WORLD_SIZE" in os.environ:
            group = _joined(
                ProcessGroup(device, int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])), "env://", stack
            )
        elif request_for and size > 1:
            try:
                group = _joined(ProcessGroup(device, 0, size), _start_helpers(request_for, size, stack), stack)
            except (RuntimeError, OSError) as error:
                stack.close()
                reporter.warn(
                    f"The {size} training processes could not start ({reason_of(error)}), so one trains alone."
                )
        try:
            yield group
        except RuntimeError as error:
            if group.size > 1 and any(word in str(error).lower() for word in ("gloo", "nccl", "connection")):
                raise EngineError(
                    f"One of the {group.size} training processes stopped. Run again with RESUME."
                ) from error
            raise


def usual_size(device: Device) -> int:
    """Windows has only gloo to join processes, which fails to start on many machines."""
    return torch.cuda.device_count() if device.kind == "cuda" and sys.platform != "win32" else 1


def _joined(group: ProcessGroup, address: str, stack: contextlib.ExitStack) -> ProcessGroup:
    if group.size > 1:
        if group.device.kind == "cuda":
            torch.cuda.set_device(group.device.torch_device)
        backend = "nccl" if group.device.kind == "cuda" and dist.is_nccl_available() else "gloo"
        dist.init_process_group(backend, address, rank=group.rank, world_size=group.size)
        stack.callback(dist.destroy_process_group)
    return group


def _start_helpers(request_for: RequestFor, size: int, stack: contextlib.ExitStack) -> str:
    """Each is a worker, and so ends when this process does. Gives the address at which they meet."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    threads = max(1, usable_cores() // size)
    stack.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(threads)
    place = {"RANK": "0", "WORLD_SIZE": str(size), "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    for rank in range(1, size):
        environment = {
            **os.environ,
            **place,
            "RANK": str(rank),
            "LOCAL_RANK": str(rank),
            "OMP_NUM_THREADS": str(threads),
        }
        helper = subprocess.Popen(  # nosec B603
            worker_command(sys.executable), stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=environment, bufsize=0
        )
        stack.enter_context(helper)
        stack.callback(_stop, helper)
        if helper.stdin:
            helper.stdin.write(request_for(f"rank{rank}"))
    return f"tcp://127.0.0.1:{port}"


def _stop(helper: subprocess.Popen[bytes]) -> None:
    """A worker removes its scratch files when its input closes, which a killed one cannot."""
    if helper.stdin:
        helper.stdin.close()
    try:
        helper.wait(_STOPPING_S)
    except subprocess.TimeoutExpired:
        helper.kill()

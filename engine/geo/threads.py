"""Lets reading and writing overlap with the work between them, in order and in bounded memory."""

from __future__ import annotations

import collections
import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import cv2
from threadpoolctl import threadpool_limits

from ...jobs.limits import THREADS_VARIABLE

Item = TypeVar("Item")
Made = TypeVar("Made")


def usable_cores() -> int:
    """No more than LANDWEAVE_THREADS, which is how QGIS passes on its setting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get(THREADS_VARIABLE, "")
    return min(cores, int(allowed) or cores) if allowed.isdecimal() else cores


def limit_spinning() -> None:
    """OpenMP's idle threads spin for milliseconds, which starves any other job. It reads this when torch loads."""
    os.environ.setdefault("GOMP_SPINCOUNT", "2500")  # two jobs then take under twice one, and one is no slower
    os.environ.setdefault("KMP_BLOCKTIME", "1")  # Intel's, on Windows; in milliseconds


@contextlib.contextmanager
def held_to(threads: int | None) -> Iterator[None]:
    """So many cores at most. Libraries keep to one thread meanwhile, as the job shares out the cores itself."""
    before, libraries = os.environ.get(THREADS_VARIABLE, ""), cv2.getNumThreads()
    os.environ[THREADS_VARIABLE] = str(threads or before)
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        os.environ[THREADS_VARIABLE] = before
        cv2.setNumThreads(libraries)


def in_background(work: Callable[[Item], Made], items: Iterable[Item], threads: int = 1) -> Generator[Made, None, None]:
    """As `map`, with each thread one item ahead of the caller. `items` is drawn in the caller's thread."""
    if not threads:
        yield from map(work, items)
        return
    pending: collections.deque[Future[Made]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)

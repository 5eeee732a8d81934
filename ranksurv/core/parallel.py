"""Threads and progress bars."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ranksurv.core.errors import InputError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
JOBS_AHEAD = 3  # for each thread
LARGE_BLOCK = 30_000_000
MOST_THREADS = 8  # beyond this the interpreter lock takes what more threads would give

_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


def n_threads() -> int:
    """Count the threads to use: one inside a worker, else RANKSURV_THREADS or the cores."""
    if _in_worker.get():
        return 1
    if asked := os.environ.get("RANKSURV_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"RANKSURV_THREADS must be a whole number, 1 or more, not {asked!r}.")
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


def thread_map(function: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
    """Map over threads, yielding in order so that sums do not depend on the thread count.

    Jobs that come from a generator are made on this thread, a few ahead of the others' work.
    """
    jobs, threads = iter(jobs), n_threads()
    first = list(islice(jobs, min(threads, 2)))
    if len(first) < 2:
        yield from map(function, chain(first, jobs))
        return
    pending: deque[Future[Outcome]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for job in chain(first, jobs):
            pending.append(pool.submit(function, job))
            if len(pending) > JOBS_AHEAD * threads:
                yield pending.popleft().result()
        yield from (pending.popleft().result() for _ in range(len(pending)))


@cache
def _blas() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SharedLimit:
    """BLAS has one setting per process: the first fit in lowers it, the last out restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _SharedLimit()


def reuse_memory() -> None:
    """Free one large block, which makes glibc keep later ones.

    It would otherwise hand every temporary array back to the system and fault it in again. That
    can double the time.
    """
    np.empty(LARGE_BLOCK, np.uint8)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from competing with our threads, and from changing the order of its sums."""
    reuse_memory()
    with _one_blas_thread:
        yield


@contextmanager
def as_worker() -> Iterator[None]:
    """Run one of many parallel jobs: on one thread and without progress bars."""
    token = _in_worker.set(True)
    try:
        with single_threaded_blas():
            yield
    finally:
        _in_worker.reset(token)


@contextmanager
def progress(label: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, which appears on a terminal after a short wait."""
    if _in_worker.get() or not (sys.stderr and sys.stderr.isatty()):
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=f" {unit}", total=total, delay=1.5, leave=False) as bar:
        yield bar.update


def with_progress(jobs: Sequence[Job], label: str, unit: str) -> Iterator[Job]:
    """Yield the jobs, advancing a bar after each."""
    with progress(label, unit, len(jobs)) as advance:
        for job in jobs:
            yield job
            advance(1)

"""One thread per core, and one core per task, for work that releases the interpreter's lock."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from foreco_tidy._progress import progress

T = TypeVar("T")


class _OneBlasThread:
    """The limit belongs to the process, so of calls that overlap the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def acquire(self, controller: Any) -> None:
        with self._lock:
            if not self._users:
                self._limit = controller.select(user_api="blas").limit(limits=1)
            self._users += 1

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_BLAS = _OneBlasThread()
_WORKER = threading.local()


def thread_count(workers: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return workers or cores or 1


def stop_if_abandoned() -> None:
    """End a worker's task early, once Ctrl-C or another task's error has ended the call."""
    if hasattr(_WORKER, "abandoned") and _WORKER.abandoned.is_set():
        raise CancelledError


def in_parallel(
    work: Callable[[int], T], count: int, workers: int | None, description: str
) -> list[T]:
    from threadpoolctl import ThreadpoolController

    controller, abandoned = ThreadpoolController(), threading.Event()

    def start_worker() -> None:
        controller.limit(limits=1, user_api="openmp")  # It belongs to the thread that sets it.
        _WORKER.abandoned = abandoned

    pool = ThreadPoolExecutor(thread_count(workers), initializer=start_worker)
    _BLAS.acquire(controller)
    try:
        return list(progress(pool.map(work, range(count)), description, count))
    finally:
        abandoned.set()
        _BLAS.release()
        pool.shutdown(cancel_futures=True)

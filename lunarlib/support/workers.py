"""Do jobs in other processes, and outlive one that crashes or is killed."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from queue import LifoQueue
from threading import Lock
from typing import Any

from lunarlib.errors import ChapterError, InputError
from lunarlib.support.processes import run_lean

Job = tuple[Any, Callable[[], Any]]


def _start() -> None:
    """Leave interrupts and the progress bar to the parent, and keep to one thread."""
    run_lean()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes an interrupt on as SIGTERM
    os.environ["LUNARLIB_PROGRESS"] = "0"
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def _new_process() -> ProcessPoolExecutor:
    """A pool of one, since a pool that loses a process fails all its jobs."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start)


def _attempt(function: Callable[[], Any]) -> Any:
    try:
        return function()
    except (InputError, ChapterError) as error:
        return error
    except OSError as error:
        return InputError(str(error))


def _in_worker(function: Callable[[], Any]) -> Any:
    """SIGTERM lets a job tidy up. Between jobs it kills at once: a handler could be missed."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        return _attempt(function)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Workers:
    """`count` processes. A job gives its value, its error, or `lost` if its `attempts` all die."""

    def __init__(self, count: int, lost: Exception, attempts: int = 1) -> None:
        self._count, self._lost, self._attempts = count, lost, attempts
        self._threads, self._starting = ThreadPoolExecutor(count or 1), Lock()
        self._idle = LifoQueue[ProcessPoolExecutor]()
        self._closed = False
        for _ in range(count):
            self._idle.put(_new_process())

    def _do(self, function: Callable[[], Any]) -> Any:
        process = self._idle.get()
        try:
            for _ in range(self._attempts):
                try:
                    with self._starting:
                        if self._closed:
                            break
                        future = process.submit(_in_worker, function)
                    return future.result()
                except (BrokenExecutor, SystemExit):
                    process.shutdown()
                    process = _new_process()
            return self._lost
        finally:
            self._idle.put(process)

    def submit(self, function: Callable[[], Any]) -> Future:
        """Queue one job."""
        return self._threads.submit(self._do, function)

    def in_order(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        """Each job's key and result, with a few held at a time. With no processes, do them here."""
        waiting: deque[tuple[Any, Future]] = deque()
        for key, function in jobs:
            if not self._count:
                yield key, _attempt(function)
                continue
            waiting.append((key, self.submit(function)))
            if len(waiting) > 2 * self._count:
                yield waiting[0][0], waiting.popleft()[1].result()
        yield from ((key, future.result()) for key, future in waiting)

    def close(self, interrupt: bool = False) -> None:
        """Drop the jobs that have not begun, and wait for the others, or `interrupt` them."""
        with self._starting:
            self._closed = True
        for child in multiprocessing.active_children() if interrupt else ():
            child.terminate()
        self._threads.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().shutdown()

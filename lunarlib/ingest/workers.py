"""Run jobs in other processes, in order, and outlive one that a corrupt file crashes."""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from lunarlib.errors import InputError
from lunarlib.support.processes import in_worker, start_worker

Job = tuple[Any, Callable[[], Any]]


def _start() -> None:
    start_worker()
    os.environ["LUNARLIB_PROGRESS"] = "0"  # the one bar is the parent's


def _attempt(function: Callable[[], Any]) -> Any:
    try:
        return function()
    except InputError as error:
        return error


class Workers:
    """`count` processes; with none, the jobs are run in this one."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._new_pool(count) if count else None

    @staticmethod
    def _new_pool(count: int) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start)

    def close(self) -> None:
        """Drop the jobs that have not begun, and wait for the others."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _submit(self, function: Callable[[], Any]) -> Future:
        assert self._pool is not None
        try:
            return self._pool.submit(in_worker, _attempt, function)
        except BrokenProcessPool:
            self._pool = self._new_pool(self._count)
            return self._pool.submit(in_worker, _attempt, function)

    def _result(self, key: Any, function: Callable[[], Any], future: Future) -> tuple[Any, Any]:
        if not isinstance(future.exception(), BrokenProcessPool):
            return key, future.result()
        # A crash fails every job under way. Only the one that does it again, alone, is to blame.
        with self._new_pool(1) as alone:
            try:
                return key, alone.submit(in_worker, _attempt, function).result()
            except BrokenProcessPool:
                return key, InputError("reading it crashed the process; it is probably corrupt")

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        """Each job's key, with its result or its `InputError`. Only a few are held at a time."""
        waiting: deque[tuple[Any, Callable[[], Any], Future]] = deque()
        for key, function in jobs:
            if self._pool is None:
                yield key, _attempt(function)
                continue
            waiting.append((key, function, self._submit(function)))
            if len(waiting) > 2 * self._count:
                yield self._result(*waiting.popleft())
        while waiting:
            yield self._result(*waiting.popleft())

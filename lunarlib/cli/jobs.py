"""Run several chapters side by side, so that one failure does not stop the rest."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from multiprocessing.pool import Pool
from multiprocessing.process import BaseProcess
from typing import Any

from lunarlib.errors import ChapterError, InputError
from lunarlib.support.processes import in_worker, start_worker, worker_count


def _attempt(job: tuple[str, Callable[[], Any]]) -> tuple[str, Any]:
    try:
        return job[0], in_worker(job[1])
    except (InputError, ChapterError) as error:
        return job[0], error
    except OSError as error:
        return job[0], InputError(str(error))


def _endings(pool: Pool, jobs: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
    """Each job's name and result, as it ends. The pool itself would wait for ever on a lost one."""
    waiting, workers = list(jobs), set[BaseProcess]()
    ended = pool.imap_unordered(_attempt, jobs.items())
    while len(waiting) > sum(bool(worker.exitcode) for worker in workers):
        workers.update(multiprocessing.active_children())
        with suppress(multiprocessing.TimeoutError):
            name, result = ended.next(timeout=0.1)
            waiting.remove(name)
            yield name, result
    for name in waiting:
        yield name, ChapterError("its process was killed, perhaps for want of memory")
    if not waiting:
        pool.close()
        pool.join()


def run_all(jobs: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, Any], int]:
    """The results of the jobs that succeeded, and an exit code. Each ending is reported."""
    results, codes = {}, set()
    with multiprocessing.get_context("spawn").Pool(worker_count(len(jobs)), start_worker) as pool:
        for number, (name, result) in enumerate(_endings(pool, jobs), 1):
            failed = isinstance(result, Exception)
            ending = f"error: {result}" if failed else "done"
            print(f"[{number}/{len(jobs)}] {name}: {ending}", file=sys.stderr)
            if failed:
                codes.add(2 if isinstance(result, InputError) else 1)
            else:
                results[name] = result
    return results, min(codes, default=0)

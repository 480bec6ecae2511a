"""Run several chapters side by side, so that one failure does not stop the rest."""

import multiprocessing
import sys
from collections.abc import Callable, Mapping
from typing import Any

from lunarlib.errors import ChapterError, InputError
from lunarlib.support.processes import start_worker, worker_count


def _attempt(job: tuple[str, Callable[[], Any]]) -> tuple[str, Any]:
    try:
        return job[0], job[1]()
    except (InputError, ChapterError) as error:
        return job[0], error
    except OSError as error:
        return job[0], InputError(str(error))


def run_all(jobs: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, Any], int]:
    """The results of the jobs that succeeded, and an exit code. Each ending is reported."""
    results, codes = {}, set()
    with multiprocessing.get_context("spawn").Pool(worker_count(len(jobs)), start_worker) as pool:
        for number, (name, result) in enumerate(pool.imap_unordered(_attempt, jobs.items()), 1):
            failed = isinstance(result, Exception)
            print(
                f"[{number}/{len(jobs)}] {name}: {f'error: {result}' if failed else 'done'}",
                file=sys.stderr,
            )
            if failed:
                codes.add(2 if isinstance(result, InputError) else 1)
            else:
                results[name] = result
        pool.close()
        pool.join()
    return results, min(codes, default=0)

"""Timing and memory, measured the same way for every case."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def seconds(*functions, repeats=3, clock=time.perf_counter):
    """Each function's best time. They take turns, so that a busy spell hits them alike."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = clock()
            function()
            best[index] = min(best[index], clock() - start)
    return best


def _with_peak(function, *arguments):
    result = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_fresh_process(function, *arguments):
    """A function's result, and the peak resident memory [GB] of a new process that ran it."""
    # A plain fork or spawn would start its count at this process's own size.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()

"""Keep small matrix work on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """On a busy machine, BLAS's threads wait for each other, and a small fit is 50 times slower."""
    with _controller().limit(limits=1, user_api="blas"):
        yield

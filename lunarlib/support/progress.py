"""A progress bar on standard error for work that turns out to be long."""

import os
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


def bar_options(description: str) -> dict[str, Any]:
    """tqdm's options for a bar that shows once two seconds have passed.

    The bar is off under pytest and with ``LUNARLIB_PROGRESS=0``: whether it appears depends on
    the clock, and stored notebook outputs must not.
    """
    quiet = os.environ.get("LUNARLIB_PROGRESS") == "0" or "PYTEST_CURRENT_TEST" in os.environ
    return {"desc": description, "delay": 2, "leave": False, "disable": quiet}


def progress(items: Iterable[T], description: str) -> Iterable[T]:
    """Iterate over `items` with such a bar."""
    return tqdm(items, **bar_options(description))

"""A progress bar on standard error for work that turns out to be long."""

import os
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


def bar_options(description: str) -> dict[str, Any]:
    """tqdm's options for a bar that shows once two seconds have passed.

    ``LUNARLIB_PROGRESS=0`` turns it off.
    """
    quiet = os.environ.get("LUNARLIB_PROGRESS") == "0"
    return {"desc": description, "delay": 2, "leave": False, "disable": quiet}


def progress(items: Iterable[T], description: str) -> Iterable[T]:
    """Iterate over `items` with such a bar."""
    return tqdm(items, **bar_options(description))

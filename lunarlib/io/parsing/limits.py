"""Limits on what a reader accepts, checked before anything is allocated."""

import math
from collections.abc import Iterable
from pathlib import Path

from lunarlib.errors import InputError

MAX_TEXT_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_ARRAY_VALUES = 250_000_000


def check_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse a path that is not a regular, non-empty file within `max_bytes`."""
    if not path.is_file():
        cause = "is not a file" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if max_bytes is not None and size > max_bytes:
        raise InputError(f"{path}: {size:,} bytes is over the limit of {max_bytes:,}; split it")


def check_shape(where: str, shape: Iterable[int], limit: int = MAX_ARRAY_VALUES) -> None:
    """Refuse an array of more than `limit` values."""
    size = math.prod(shape)
    if size > limit:
        raise InputError(f"{where}: {size:,} values is over the limit of {limit:,}")

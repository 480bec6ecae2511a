"""Open HDF4 safely. Only pyhdf reads it, and that is an extra."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from lunarlib.errors import InputError, as_input_error
from lunarlib.io.formats.level1.granule import require_shape, unconfirmed
from lunarlib.io.parsing import limits

SIGNATURE = b"\x0e\x03\x13\x01"


class Hdf4:
    """An open file's global `attributes` and the `shapes` of its arrays."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        self.attributes: dict[str, Any] = file.attributes()
        self.shapes = {name: tuple(about[1]) for name, about in file.datasets().items()}

    def require(self, name: str, shape: tuple) -> None:
        """Refuse a file that lacks an array, or has it in another shape."""
        if name not in self.shapes:
            raise unconfirmed(self.path, "layout", f"there is no array {name!r}")
        require_shape(self.path, name, self.shapes[name], shape)

    def array(self, name: str, shape: tuple, rows: slice = slice(None)) -> np.ndarray:
        """Some rows of an array that must have this shape."""
        self.require(name, shape)
        return np.asarray(self._file.select(name)[rows])

    def array_attributes(self, name: str) -> dict[str, Any]:
        """An array's attributes; none if there is no such array."""
        return self._file.select(name).attributes() if name in self.shapes else {}

    def count(self, name: str, allowed: range) -> int:
        """A global attribute that counts something."""
        value = self.attributes.get(name)
        if not isinstance(value, int) or value not in allowed:
            raise unconfirmed(self.path, "layout", f"the attribute {name!r} is {value!r}")
        return value

    def metadata(self, name: str) -> str:
        """A text in the inventory metadata; empty if it is not there."""
        pattern = rf'OBJECT\s*=\s*{name}\s[^"]*?VALUE\s*=\s*"([^"]*)"'
        found = re.search(pattern, str(self.attributes.get("CoreMetadata.0", "")))
        return found[1] if found else ""

    def records(self, table: str, fields: Sequence[str]) -> np.ndarray:
        """Some fields of a Vdata, by field and record. With one missing, there are no records."""
        from pyhdf.HDF import HDF
        from pyhdf.VS import VS

        with ExitStack() as stack:
            tables = VS(stack.enter_context(closing(HDF(str(self.path)))))
            stack.callback(tables.end)
            if tables.find(table):
                data = tables.attach(table)
                stack.callback(data.detach)
                count, _, names, *_ = data.inquire()
                if count and set(fields) <= set(names):
                    limits.check_shape(f"{self.path}, {table!r}", [count], 100_000)
                    data.setfields(*fields)
                    return np.array(data.read(count), float).reshape(count, len(fields)).T
        return np.empty((len(fields), 0))


@contextmanager
def open_hdf4(path: Path) -> Iterator[Hdf4]:
    """A file whose failures, on opening or on reading, become an `InputError`."""
    limits.check_file(path)
    try:
        from pyhdf.error import HDF4Error
        from pyhdf.SD import SD
    except ImportError:
        raise InputError(f"{path}: HDF4 needs pyhdf: pip install 'lunarlib[modis]'") from None
    kinds = HDF4Error, ValueError, TypeError, IndexError
    with as_input_error(f"{path}: not readable as HDF4; is it cut short?", *kinds):
        file = SD(str(path))
        try:
            yield Hdf4(path, file)
        finally:
            with suppress(HDF4Error):
                file.end()

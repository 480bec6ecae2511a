"""Bytes to text: the one place where encodings are detected."""

import codecs
import re
from pathlib import Path

from lunarlib.errors import InputError
from lunarlib.io.parsing import limits

UNKNOWN = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page. Which page it is cannot be told, so all but the
        # signs used in units is marked unknown, and a reader refuses a name that holds the mark.
        return re.sub(r"[^\x00-\x7fµ°Ååö²³·\xa0’]", UNKNOWN, raw.decode("cp1252", errors="replace"))


def read_lines(path: Path) -> list[str]:
    """The lines of a text file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    limits.check_file(path, limits.MAX_TEXT_BYTES)
    try:
        text = _decode(path.read_bytes())
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot be read as text ({error})") from error
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: a binary file, not text")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_ROWS:
        raise InputError(f"{path}: over the limit of {limits.MAX_ROWS:,} rows; split it")
    return re.split(r"\r*\n|\r", text)

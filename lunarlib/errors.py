"""How lunarlib tells a user that something is wrong with the input."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the file, the place and the cause."""


class ChapterError(RuntimeError):
    """A chapter or the book failed for a reason other than its input."""


class InputWarning(UserWarning):
    """The input was used, but the user must act. ``finding`` is the `lunarlib.qc.Finding`."""

    def __init__(self, message: str = "", finding: Any = None) -> None:
        super().__init__(message)
        self.finding = finding


@contextmanager
def as_input_error(words: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's failures into an `InputError`, with its own words in brackets."""
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise InputError(f"{words} ({error})") from error


def suggest(word: str, known: Iterable[str], likely: list[str] | None = None) -> str:
    """The tail of a message about an unknown word: the nearest `likely` one, or all the `known`."""
    names = list(known)
    close = difflib.get_close_matches(word, names if likely is None else likely, n=1, cutoff=0.75)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """A short list for a message."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more

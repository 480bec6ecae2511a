"""Gather checks, each set with the function that works out its values and the files it needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.storage import downloads
from lunarlib.settings import Settings
from lunarlib.validation.check import Check, claims

# The expected values, ours, and perhaps a closer word on the source.
Pairs = Iterator[tuple[Any, ...]]
Work = Callable[..., Pairs]


def find(pattern: str, data_dir: str | Path) -> list[Path]:
    """The third-party files that match a pattern: those in `data_dir`, or else the fetched ones."""
    given = sorted(Path(data_dir).glob(pattern)) if data_dir else []
    fetched = (path for name in _groups_with(pattern) for path in downloads.fetched(name))
    return given or [path for path in fetched if path.match(pattern)]


def _groups_with(pattern: str) -> list[str]:
    return [
        name
        for name, group in downloads.groups().items()
        if any(Path(group.folder, file).match(pattern) for file in group.files)
    ]


class Suite:
    """The checks against one kind of outside value."""

    def __init__(self, against: str) -> None:
        self.against = against
        self._sets: list[tuple[Work, tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = []

    def add(
        self, *keys: str, needs: tuple[str, ...] = (), takes: tuple[str, ...] = ()
    ) -> Callable[[Work], Work]:
        """Mark a function that yields the expected values and ours, for each of `keys` in turn.

        It is given the files for each pattern that it `needs`, and then for each that it `takes`
        if they are there, and ``settings`` if it has that argument.
        """

        def keep(work: Work) -> Work:
            self._sets.append((work, keys, needs, takes))
            return work

        return keep

    def run(self, data_dir: str | Path, settings: Settings) -> Iterator[Check]:
        """Every check. Those whose files are missing are not run, and say what they need."""
        for work, keys, needs, takes in self._sets:
            files = [find(pattern, data_dir) for pattern in (*needs, *takes)]
            missing = [pattern for pattern, found in zip(needs, files, strict=False) if not found]
            wanted = dict.fromkeys("lunarlib fetch" if _groups_with(p) else p for p in missing)
            blank = [
                replace(claims()[k], against=self.against, needs=", ".join(wanted)) for k in keys
            ]
            if missing:
                yield from blank
                continue
            given = {"settings": settings} if "settings" in signature(work).parameters else {}
            with qc.collect():  # these files' fill values are known, and no user's to correct
                try:
                    done = [c.on(*p) for c, p in zip(blank, work(*files, **given), strict=True)]
                except (KeyError, ValueError) as error:
                    if isinstance(error, InputError) or not any(files):
                        raise
                    names = ", ".join(str(found[0]) for found in files if found)
                    raise InputError(
                        f"{names}: not laid out as the manual's third-party files are ({error})"
                    ) from error
            yield from done

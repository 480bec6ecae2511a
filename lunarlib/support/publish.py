"""Put a run's files in a results folder all together, or leave that folder as it was.

A run writes into ``.run-*/new`` inside the folder. Its files then change places with the earlier
ones, which wait in ``.run-*/old`` until the last has moved.
"""

import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from lunarlib.errors import InputError

# A folder with this file in it replaces the earlier folder. Any other is merged into it.
WHOLE = ".lunarlib-book"


def _share(folder: Path) -> None:
    """Let those who may replace a folder of ours, and may read it, write in it too."""
    own, parent = folder.stat(), folder.parent.stat()
    if not parent.st_mode & stat.S_ISVTX:
        allowed = 0o022 if own.st_gid == parent.st_gid or parent.st_mode & 0o002 else 0
        with suppress(OSError):  # not every file system has modes
            folder.chmod(own.st_mode | (parent.st_mode & allowed & own.st_mode >> 1))


def make_folder(folder: Path) -> None:
    """Make a folder and its parents. In a team's folder, the team can write in them."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _share(folder)


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Hold a folder against every other lunarlib process, whoever runs it."""
    if sys.platform == "win32":
        with FileLock(folder / ".lock"):
            yield
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)


def _alive(run: Path) -> FileLock:
    """The lock that a run holds for as long as it lives."""
    return FileLock(run / "alive", timeout=0, mode=0o666)


def _results(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not (path / WHOLE).exists():
            yield from _results(path)
        else:
            yield path


def _exchange(run: Path) -> None:
    """Move each new result into place, and move them all back if one cannot go."""
    moves: list[tuple[Path, Path]] = []
    make_folder(run / "old")
    try:
        for new in list(_results(run / "new")):
            target = run.parent / new.relative_to(run / "new")
            if target.is_dir() and not new.is_dir():
                raise IsADirectoryError(0, "it is a folder", str(target))
            make_folder(target.parent)
            aside = [(target, run / "old" / uuid.uuid4().hex)] * os.path.lexists(target)
            for source, destination in (*aside, (new, target)):
                moves.append((source, destination))
                source.rename(destination)
    except BaseException:
        for source, destination in reversed(moves):
            if not os.path.lexists(source):
                destination.rename(source)
        (run / "old").rmdir()
        raise


def _clear_dead_runs(out: Path) -> None:
    """Remove what killed runs left, after finishing the exchange of any that had begun it."""
    for run in out.glob(".run-*"):
        if run.is_dir() and not run.is_symlink():
            with suppress(OSError):  # which includes the timeout of a living run's lock
                with _alive(run):
                    if (run / "old").is_dir() and (run / "new").is_dir():
                        _exchange(run)
                shutil.rmtree(run)


@contextmanager
def publishing(out: Path) -> Iterator[Path]:
    """An empty folder whose contents go into `out` if the block ends without an error."""
    make_folder(out)
    run = out / f".run-{uuid.uuid4().hex[:12]}"
    alive = _alive(run)
    try:
        with lock(out):
            _clear_dead_runs(out)
            make_folder(run / "new")
            alive.acquire()
        yield run / "new"
        for folder in sorted(path for path in (run / "new").rglob("*") if path.is_dir()):
            _share(folder)
        with lock(out):
            _clear_dead_runs(out)
            try:
                _exchange(run)
            except OSError as error:
                kept = (run / "new").rename(out / run.name.replace(".run", "unpublished"))
                raise InputError(
                    f"{error.filename}: cannot be replaced ({error.strerror}). The earlier "
                    f"result is as it was, and the whole of this one is in {kept}"
                ) from None
    finally:
        with lock(out):
            alive.release()
            shutil.rmtree(run, ignore_errors=True)

"""``simulate`` and ``init``: the commands that fill a folder."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from lunarlib.support.paths import DATA, ROOT

BOOK_SOURCES = ("_config.yml", "_toc.yml", "book", "notebooks")


def source_files(root: Path, names: tuple[str, ...]) -> Iterator[Path]:
    """The files under some names in `root`, relative to it, without hidden or built ones."""
    for name in names:
        for path in sorted([root / name, *(root / name).rglob("*")]):
            relative = path.relative_to(root)
            hidden = any(part.startswith((".", "_build", "__pycache__")) for part in relative.parts)
            if path.is_file() and not hidden:
                yield relative


def simulate(arguments: Namespace) -> None:
    from lunarlib.io import read_netcdf
    from lunarlib.simulate import simulate_mission

    folder = Path(arguments.out)
    simulate_mission(arguments.sensor, folder, arguments.seed, anomalies=arguments.anomalies)
    print(f"wrote a simulated mission to {folder}", file=sys.stderr)
    if arguments.anomalies:
        with read_netcdf(folder / "truth.nc", lazy=True) as truth:
            print(truth.attrs["faults"], file=sys.stderr)


def is_book(folder: Path) -> bool:
    """Whether a folder is a clone, or a copy made by ``init``."""
    return all((folder / name).exists() for name in BOOK_SOURCES)


def book_files(folder: Path) -> dict[Path, Path]:
    """Each of the book's sources, and its place in a copy."""
    return {ROOT / name: folder / name for name in source_files(ROOT, BOOK_SOURCES)}


def template_files(folder: Path) -> dict[Path, Path]:
    """Each input template, and its place in a copy."""
    names = source_files(DATA, ("templates",))
    return {DATA / name: folder / "inputs" / name.name for name in names}


def copy_missing(copies: dict[Path, Path], folder: Path) -> None:
    """Copy files into `folder`, but never over one that is there."""
    from lunarlib.io.storage.products import atomic

    kept = [target for target in copies.values() if target.exists() or target.is_symlink()]
    for source, target in copies.items():
        if target not in kept:
            with atomic(target) as temporary:
                temporary.write_bytes(source.read_bytes())
    new = len(copies) - len(kept)
    print(f"wrote {new} file(s) to {folder}, and kept {len(kept)} already there.", file=sys.stderr)


def init(arguments: Namespace) -> None:
    folder = Path(arguments.folder)
    copy_missing(book_files(folder) | template_files(folder), folder)
    hint = "In that folder, 'lunarlib lab' opens the chapters and 'lunarlib book' builds them."
    print(hint, file=sys.stderr)

"""``book``: run the chapters that have changed, and build the pages."""

import os
import shutil
import subprocess
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
import yaml

from lunarlib.cli.execution import execute, run_all
from lunarlib.cli.folders import BOOK_SOURCES, is_book, source_files
from lunarlib.cli.reading import for_the_book
from lunarlib.errors import ChapterError, InputError
from lunarlib.io.storage import downloads
from lunarlib.io.storage.cache import cached_folder, fingerprint
from lunarlib.support.cells import defaults, read_notebook
from lunarlib.support.paths import DATA, PACKAGE, ROOT
from lunarlib.support.processes import lean_python
from lunarlib.support.publish import WHOLE, lock, make_folder, publishing

_SLOWEST_FIRST = ("modis_gain", "viirs_f_factor", "lunar_irradiance", "harmonisation")


def _check_parameters(checks: str) -> dict[str, dict[str, str]]:
    """What each chapter takes from a folder of third-party files."""
    if not checks:
        return {}
    folder = Path(checks).resolve()
    if not folder.is_dir():
        raise InputError(f"{checks}: no such folder")
    wanted = {
        "validation": ("data_dir", ""),
        "own_data": ("data_dir", "glod"),
        "desert_trending": ("desert_file", "desert/aqua_libya4.csv"),
        "lunar_models": ("coefficients", "lime/*.nc"),
        "intercomparison": ("coefficients", "lime/*.nc"),
        "absolute_scale": ("coefficients", "lime/*.nc"),
    }
    found = {}
    for chapter, (name, pattern) in wanted.items():
        if paths := sorted(folder.glob(pattern)) if pattern else [folder]:
            found[chapter] = {name: str(paths[-1])}
    return found


def _inputs(path: Path, parameters: dict[str, Any]) -> tuple[Path, list[Path]]:
    """The folder that a chapter runs in, and the files that its parameters name.

    It is the book's folder, as in ``lunarlib lab``, if the chapter's paths start from there.
    """
    given = defaults(read_notebook(path)) | parameters
    values = [value for name, value in given.items() if name != "output_dir"]
    texts = [text for value in values for text in (value if isinstance(value, list) else [value])]
    names = [text for text in texts if isinstance(text, str) and text]
    found = {
        folder: [folder / name for name in names if (folder / name).exists()]
        for folder in (path.parent, path.parent.parent)
    }
    return max(found.items(), key=lambda item: len(item[1]))


def chapter_key(path: Path, parameters: dict[str, Any]) -> str:
    """A hash of all that a chapter's outputs depend on: its cells, the library, and its inputs."""
    notebook, (_, inputs) = read_notebook(path), _inputs(path, parameters)
    # A sensor file names its responses, which lie beside it.
    sensors = [file for file in inputs if file.suffix == ".toml"]
    inputs += [near for file in sensors for near in file.parent.glob("*.*")]
    inputs += [file for group in downloads.groups() for file in downloads.fetched(group)]
    cells = [(cell.source, cell.metadata.get("tags")) for cell in notebook.cells]
    library = [*sorted(PACKAGE.rglob("*.py")), PACKAGE / "notebook" / "explorer"]
    return fingerprint([*library, DATA, *inputs], repr(cells), repr(parameters))


def _executed(path: Path, parameters: dict[str, Any], out: Path) -> Path:
    """The cached folder holding a chapter's executed notebook and its products."""

    def make(folder: Path) -> None:
        print(f"running {path.stem}", file=sys.stderr)
        failed, (cwd, _) = out / "failed" / path.name, _inputs(path, parameters)
        notebook = execute(path, parameters, folder / "products", failed, cwd=cwd, scripts=True)
        notebook.cells = [part for cell in notebook.cells for part in for_the_book(cell)]
        nbformat.write(notebook, folder / path.name)

    return cached_folder(f"chapter-{path.stem}", chapter_key(path, parameters), make)


def _stage(root: Path, stage: Path, chapters: dict[str, Path]) -> None:
    """Mirror the sources with the executed chapters, touching only what has changed."""
    wanted = {name: (root / name).read_bytes() for name in source_files(root, BOOK_SOURCES)}
    for stem, folder in chapters.items():
        wanted[Path("notebooks", f"{stem}.ipynb")] = (folder / f"{stem}.ipynb").read_bytes()
    config = yaml.safe_load(wanted[Path("_config.yml")])
    config["execute"] = {"execute_notebooks": "off"}
    wanted[Path("_config.yml")] = yaml.safe_dump(config).encode()
    for name in set(source_files(stage, BOOK_SOURCES)) - set(wanted):
        (stage / name).unlink()
    for name, content in wanted.items():
        if not (stage / name).is_file() or (stage / name).read_bytes() != content:
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(content)


def book(arguments: Namespace) -> int:
    root, out = Path.cwd() if is_book(Path.cwd()) else ROOT, Path(arguments.out).resolve()
    html = out / "html"
    held = {path.name for path in html.iterdir()} if html.exists() else set()
    if held and not held & {WHOLE, ".buildinfo"}:
        raise InputError(f"{html}: holds files that are not a built book; use another --out")
    extra = _check_parameters(arguments.checks)
    paths = sorted(root.glob("notebooks/*.ipynb"), key=lambda path: path.stem not in _SLOWEST_FIRST)
    jobs = {path.stem: partial(_executed, path, extra.get(path.stem, {}), out) for path in paths}
    chapters, code = run_all(jobs)
    if code:
        return code
    # Sphinx's files are kept between builds, apart for each user.
    stage = out / f".pages-{os.getuid() if hasattr(os, 'getuid') else 0}"
    make_folder(stage)
    with lock(stage), publishing(out) as new:
        _stage(root, stage, chapters)
        print("building the pages", file=sys.stderr)
        options = ["build", str(stage), "-W", "--keep-going", "-q"]
        command = [*lean_python("lunarlib.cli.pages"), *options]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            # Sphinx would not repeat a warning for a page that it has already read.
            shutil.rmtree(stage / "_build", ignore_errors=True)
            said = result.stderr.split("Traceback")[0] or result.stderr
            raise ChapterError(f"the book has warnings or errors:\n{said}")
        shutil.copytree(stage / "_build" / "html", new / "html")
        (new / "html" / WHOLE).touch()
        for name, folder in chapters.items():
            if (folder / "products").is_dir():
                shutil.copytree(folder / "products", new / "products" / name)
    print(f"the book is at {html / 'index.html'}", file=sys.stderr)
    return 0

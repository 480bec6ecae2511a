"""Run a notebook through papermill, and publish what it wrote only if all of it succeeded."""

import ast
import hashlib
import logging
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from filelock import FileLock

from lunarlib.errors import ChapterError, InputError, suggest
from lunarlib.support.cells import assigned_names


def read_notebook(path: Path) -> Any:
    """A notebook, or an error that names the file."""
    try:
        return nbformat.read(path, as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"{path}: not a readable notebook ({error})") from None


def defaults(notebook: Any) -> dict[str, Any]:
    """The values in a notebook's parameters cell; None where one is not a plain literal."""
    values: dict[str, Any] = {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            for name, expression in assigned_names(cell.source).items():
                try:
                    values[name] = ast.literal_eval(expression)
                except ValueError:
                    values[name] = None
    return values


def _hide_staging(notebook: Any, shown: str) -> None:
    """Make the notebook name its real output folder, so that it can be run again as it stands."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", ()):
            lines = [
                line
                for line in cell.source.split("\n")
                if line and not line.startswith("output_dir = ")
            ]
            cell.source = "\n".join(lines + [f"output_dir = {shown!r}"] * bool(shown))
    notebook.cells = [cell for cell in notebook.cells if cell.source != "# Parameters"]


def _empty_scripts(notebook: Any) -> None:
    for cell in notebook.cells:
        for data in (output.get("data", {}) for output in cell.get("outputs", ())):
            if "text/html" in data:
                data["text/html"] = re.sub(
                    r"(?s)(?<=<script>).*(?=</script>)", "", data["text/html"]
                )


def execute(
    path: Path,
    parameters: Mapping[str, Any],
    products: Path,
    failed: Path,
    cwd: Path | None = None,
    shown: str = "",
    scripts: bool = False,
) -> Any:
    """Run a notebook with `products` as its ``output_dir``, and return it with its outputs.

    If it fails or is interrupted, the notebook as far as it got is kept at `failed`. The
    explorer's megabyte of JavaScript is kept only with `scripts`.
    """
    import papermill

    logging.getLogger("papermill").setLevel(logging.ERROR)
    source = read_notebook(path)
    known = defaults(source)
    for name in parameters.keys() - known.keys():
        raise InputError(f"{path.name}: unknown parameter {name!r}; {suggest(name, known)}")
    given = dict(parameters) | (
        {"output_dir": str(products.resolve())} if "output_dir" in known else {}
    )
    for cell in source.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    # papermill reads braces in a path as a template, so it is given only paths of our own.
    with tempfile.TemporaryDirectory() as scratch:
        before, after = Path(scratch) / "in.ipynb", Path(scratch) / "out.ipynb"
        nbformat.write(source, before)
        try:
            notebook = papermill.execute_notebook(
                before, after, given, request_save_on_cell_execute=False, progress_bar=False,
                cwd=cwd, kernel_name="python3", extra_arguments=["--log-level=CRITICAL"],
            )  # fmt: skip
            if any(cell.metadata.papermill.get("status") != "completed" for cell in notebook.cells):
                raise KeyboardInterrupt  # papermill swallows it
        except BaseException as error:
            if after.exists():
                partial = read_notebook(after)
                _hide_staging(partial, shown)
                failed.parent.mkdir(parents=True, exist_ok=True)
                nbformat.write(partial, failed)
            if not isinstance(error, Exception):
                raise
            name, cause = (
                getattr(error, "ename", type(error).__name__),
                getattr(error, "evalue", error),
            )
            if name == "InputError":
                raise InputError(f"{cause}\nThe failed notebook is {failed}") from None
            raise ChapterError(
                f"{path.name}: {name}: {cause}\nThe failed notebook is {failed}"
            ) from None
    failed.unlink(missing_ok=True)
    _hide_staging(notebook, shown)
    if not scripts:
        _empty_scripts(notebook)
    return notebook


def lock(folder: Path) -> FileLock:
    """A lock that every lunarlib process takes before it replaces results in `folder`."""
    name = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:16]
    return FileLock(Path(tempfile.gettempdir()) / f"lunarlib-{name}.lock")


def run_chapter(path: Path, parameters: Mapping[str, Any], out: Path) -> list[str]:
    """Run a notebook, and put it, its report and its products in `out`. Returns its warnings."""
    from lunarlib.cli.report import report

    out.mkdir(parents=True, exist_ok=True)
    if (out / path.name).resolve() == path.resolve():
        raise InputError(f"{out}: the executed notebook would replace {path}; use another folder")
    with tempfile.TemporaryDirectory(prefix=".run-", dir=out) as name:
        stage = Path(name)
        notebook = execute(
            path, parameters, stage, out / f"{path.stem}.failed.ipynb", shown=str(out), scripts=True
        )
        nbformat.write(notebook, stage / path.name)
        (stage / "report.html").write_text(report(notebook), encoding="utf-8")
        with lock(out):
            for file in [file for file in stage.rglob("*") if file.is_file()]:
                target = out / file.relative_to(stage)
                target.parent.mkdir(parents=True, exist_ok=True)
                file.replace(target)
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    notes = (output.get("metadata", {}).get("lunarlib_warning") for output in outputs)
    return list(dict.fromkeys(filter(None, notes)))

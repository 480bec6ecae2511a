"""Run a notebook through papermill, and publish what it wrote only if all of it succeeded."""

import logging
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat

from lunarlib.errors import ChapterError, InputError
from lunarlib.support.cells import defaults, read_notebook, require_known
from lunarlib.support.paths import ROOT
from lunarlib.support.processes import worker_count
from lunarlib.support.publish import make_folder, publishing
from lunarlib.support.workers import Workers

_STARTS = 4
_NEVER_STARTED = ("Kernel died before replying", "Kernel didn't respond")
_SCRIPT = re.compile(r"(?s)(?<=<script>).*(?=</script>)")


def _hide_staging(notebook: Any, shown: str) -> None:
    """Make the notebook name its real output folder, so that it can be run again as it stands."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", ()):
            lines = filter(None, cell.source.split("\n"))
            kept = [line for line in lines if not line.startswith("output_dir = ")]
            cell.source = "\n".join(kept + [f"output_dir = {shown!r}"] * bool(shown))
    notebook.cells = [cell for cell in notebook.cells if cell.source != "# Parameters"]


def _empty_scripts(notebook: Any) -> None:
    for cell in notebook.cells:
        for data in (output.get("data", {}) for output in cell.get("outputs", ())):
            if "text/html" in data:
                data["text/html"] = _SCRIPT.sub("", data["text/html"])


def _may_use_dask(path: Path, notebook: Any, parameters: Mapping[str, Any]) -> bool:
    """Any notebook but a chapter may. A chapter does with a scheduler, or if it was edited to."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    edited = re.search(r"(?m)^[^#\n]*(dask|distributed|chunk|mfdataset|(lazy|keep)=True)", code)
    foreign = path.resolve().parent != ROOT / "notebooks"
    return bool(foreign or edited or parameters.get("scheduler"))


def _papermill(
    before: Path, after: Path, parameters: dict[str, Any], cwd: Path | None, lean: bool
) -> Any:
    """Run papermill. A kernel's ports are chosen before it binds them, so a start may be lost."""
    import papermill

    from lunarlib.cli.kernels import KERNEL, own_kernel

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    for retries_left in reversed(range(_STARTS)):
        with tempfile.TemporaryFile() as log:
            try:
                return papermill.execute_notebook(
                    before, after, parameters, request_save_on_cell_execute=False,
                    progress_bar=False, cwd=cwd, kernel_name=KERNEL,
                    kernel_manager_class=own_kernel(lean, log),
                    extra_arguments=["--log-level=CRITICAL"],
                )  # fmt: skip
            except RuntimeError as error:  # the kernel died, and its log may say why
                lost = type(error) is RuntimeError and str(error).startswith(_NEVER_STARTED)
                if not (lost and retries_left):
                    log.seek(0)
                    sys.stderr.write(log.read().decode(errors="replace"))
                    raise
                print("the kernel did not start; trying again on other ports", file=sys.stderr)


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
    source = read_notebook(path)
    known = defaults(source)
    require_known(path, parameters, known)
    folder = {"output_dir": str(products.resolve())} if "output_dir" in known else {}
    given = {**parameters, **folder}
    lean = not _may_use_dask(path, source, known | given)
    for cell in source.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    # papermill reads braces in a path as a template, so it is given only paths of our own.
    with tempfile.TemporaryDirectory() as scratch:
        before, after = Path(scratch) / "in.ipynb", Path(scratch) / "out.ipynb"
        nbformat.write(source, before)
        try:
            notebook = _papermill(before, after, given, cwd, lean)
            if any(cell.metadata.papermill.get("status") != "completed" for cell in notebook.cells):
                raise KeyboardInterrupt  # papermill swallows it
        except BaseException as error:
            if after.exists():
                partial = read_notebook(after)
                _hide_staging(partial, shown)
                make_folder(failed.parent)
                failed.unlink(missing_ok=True)  # it may be another user's
                nbformat.write(partial, failed)
            if not isinstance(error, Exception):
                raise
            name = getattr(error, "ename", type(error).__name__)
            cause = f"{getattr(error, 'evalue', error)}\nThe failed notebook is {failed}"
            if name == "InputError":
                raise InputError(cause) from None
            raise ChapterError(f"{path.name}: {name}: {cause}") from None
    with suppress(OSError):
        failed.unlink()
    _hide_staging(notebook, shown)
    if not scripts:
        _empty_scripts(notebook)
    return notebook


def run_chapter(path: Path, parameters: Mapping[str, Any], out: Path) -> list[str]:
    """Run a notebook, and put it, its report and its products in `out`. Returns its warnings."""
    from lunarlib.cli.report import report

    if (out / path.name).resolve() == path.resolve():
        raise InputError(f"{out}: the executed notebook would replace {path}; use another folder")
    with publishing(out) as stage:
        failed = out / f"{path.stem}.failed.ipynb"
        notebook = execute(path, parameters, stage, failed, shown=str(out), scripts=True)
        nbformat.write(notebook, stage / path.name)
        (stage / "report.html").write_text(report(notebook), encoding="utf-8")
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    listed = (output.get("metadata", {}).get("lunarlib_warnings", ()) for output in outputs)
    return list(dict.fromkeys(text for texts in listed for text in texts))


def run_all(jobs: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, Any], int]:
    """Run jobs side by side, and report each ending. Returns the good results and an exit code."""
    killed = ChapterError("its process was killed, perhaps for want of memory")
    workers, results, codes = Workers(worker_count(len(jobs)), killed), {}, []
    try:
        names = {workers.submit(job): name for name, job in jobs.items()}
        for number, future in enumerate(as_completed(names), 1):
            name, result, ending = names[future], future.result(), "done"
            if isinstance(result, Exception):
                ending = f"error: {result}"
                codes.append(2 if isinstance(result, InputError) else 1)
            else:
                results[name] = result
            print(f"[{number}/{len(jobs)}] {name}: {ending}", file=sys.stderr)
    finally:
        workers.close(interrupt=len(results) + len(codes) < len(jobs))
    return results, min(codes, default=0)

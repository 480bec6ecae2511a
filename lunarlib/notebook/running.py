"""Run a chapter from Python, in this process."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from contextvars import copy_context
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from IPython.utils.capture import capture_output

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.storage.paths import load_dataset
from lunarlib.support.cells import defaults, find_chapter, read_notebook, require_known
from lunarlib.support.publish import publishing

_TEXT = dict.fromkeys(("sensor", "band", "band_a", "band_b", "reference_band", "flag", "note"), str)


class Result(Mapping[str, Any]):
    """A run's products by their files' stems: a Dataset, or a DataFrame if there is only a CSV."""

    findings: pd.DataFrame  #: What the run found, with the columns of ``findings.csv``.

    def __init__(self, folder: Path, findings: list[qc.Finding]) -> None:
        self.findings = qc.as_table(findings)
        self._products: dict[str, xr.Dataset | pd.DataFrame] = {}
        for path in sorted(set(folder.glob("*.csv")) - {folder / "findings.csv"}):
            self._products[path.stem] = _table(path)
        self._products |= {path.stem: load_dataset(path) for path in sorted(folder.glob("*.nc"))}

    def __getitem__(self, name: str) -> Any:
        if name not in self._products:
            raise KeyError(f"no product {name!r}; this run has {', '.join(self) or 'none'}")
        return self._products[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)

    def __repr__(self) -> str:
        count = (self.findings["severity"] == "warning").sum()
        return f"<Result: {', '.join(self) or 'no product'}; {count} warning(s)>"


def _table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=_TEXT, low_memory=False)
    for name in {"time", "epoch"} & set(table):
        table[name] = pd.to_datetime(table[name], format="ISO8601", utc=True).dt.tz_localize(None)
    as_typed = table.replace(r"^'(?=\s*[-=+@])", "", regex=True)  # not as a spreadsheet needs it
    return as_typed.fillna(dict.fromkeys(_TEXT, ""))


def run_cells(path: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Run a notebook's cells with these parameters, showing nothing, and return its variables."""
    notebook = read_notebook(path)
    require_known(path, parameters, defaults(notebook))
    namespace: dict[str, Any] = {"In": []}
    context = copy_context()  # the chapter's log of findings ends with the run
    with capture_output(stderr=False):
        for cell in notebook.cells:
            tags = cell.metadata.get("tags", ())
            if cell.cell_type == "code" and "remove-cell" not in tags:
                namespace["In"].append(cell.source)
                context.run(exec, compile(cell.source, path.name, "exec"), namespace)
            if "parameters" in tags:
                namespace.update(parameters)
    return namespace


def run(chapter: str | Path, /, **parameters: Any) -> Result:
    """Run a chapter, and return its products and its findings.

    Parameters
    ----------
    chapter
        A chapter's name, such as ``"intercomparison"``, or the path of an edited copy.
    **parameters
        Any of the chapter's parameters. With ``output_dir``, the products are also kept there,
        once the whole run has succeeded.

    Warns
    -----
    InputWarning
        For each finding whose severity is ``warning``.
    """
    path, out = find_chapter(chapter), parameters.pop("output_dir", "")
    if out and Path(out).is_file():
        raise InputError(f"parameter output_dir = {str(out)!r}: it is a file, not a folder")
    with ExitStack() as stack:
        stage: Any = publishing(Path(out)) if out else tempfile.TemporaryDirectory()
        folder = Path(stack.enter_context(stage))
        with qc.collect() as findings:
            run_cells(path, parameters | {"output_dir": str(folder)})
        result = Result(folder, findings)
    qc.report(findings)
    return result

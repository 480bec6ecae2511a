"""Prose and tables computed by a run. They read alike in JupyterLab, the book and the report."""

import html
import re
import string
import warnings
from typing import Any

import pandas as pd
import xarray as xr
from IPython.display import display

from lunarlib.errors import InputWarning
from lunarlib.io.storage import provenance


class _TextStaysText(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        value = value.item() if isinstance(value, xr.DataArray) else value
        text = " ".join(format(value, format_spec).split())
        return re.sub(
            r"[\\`*_\[\]<>&$#|~{}]|(?<=\w):(?=//)", lambda match: f"&#{ord(match[0])};", text
        )


def say(template: str, **values: Any) -> None:
    """Show a Markdown `template` filled with values from the run. No value is read as markup."""
    text = _TextStaysText().format(template, **values)
    display({"text/markdown": text}, raw=True)


def show_warnings_as_notes() -> None:
    """From now on, show each `InputWarning` as a note in the chapter."""
    previous = warnings.showwarning
    if getattr(previous, "shows_notes", False):
        return

    def show(message: Any, category: type[Warning], *others: Any, **options: Any) -> None:
        if not issubclass(category, InputWarning):
            previous(message, category, *others, **options)
            return
        text = _TextStaysText().format("> **Note:** {}.", str(message))
        display({"text/markdown": text}, raw=True, metadata={"lunarlib_warning": str(message)})

    show.shows_notes = True  # type: ignore[attr-defined]
    warnings.showwarning = show
    warnings.simplefilter("always", InputWarning)


class Table:
    """A table with a caption that says whether its input was measured, published or simulated.

    `inputs` are the datasets that it rests on, or a text such as ``"published"``. The numbers are
    in ``frame``, unrounded.
    """

    def __init__(self, data: Any, caption: str, *inputs: Any, digits: int = 2) -> None:
        if isinstance(data, xr.DataArray):
            data = data.to_pandas() if data.ndim == 2 else data.to_series().rename(data.name)
        elif isinstance(data, xr.Dataset):
            data = data.reset_coords(drop=True).to_dataframe()
        self.frame = pd.DataFrame(data)
        self.caption = f"{caption}. Input: {provenance.describe(*inputs)}."
        self._digits = digits

    def _number(self, value: float) -> str:
        return f"{round(value, self._digits) + 0.0:.{self._digits}f}"

    def _repr_html_(self) -> str:
        index = not isinstance(self.frame.index, pd.RangeIndex)
        shown = self.frame.rename(
            columns=lambda name: str(name).replace("_pct", " (%)").replace("_", " ")
        )
        if index and shown.index.name and not shown.columns.name:
            shown, index = shown.reset_index(), False
        body = shown.to_html(
            index=index, float_format=self._number, na_rep="–", border=0, max_rows=80
        )
        body = re.sub(r">\s+<", "><", body)
        return (
            f'<p><em>{html.escape(self.caption)}</em></p><div style="overflow-x:auto">{body}</div>'
        )

    def __repr__(self) -> str:
        return f"<Table: {self.caption}>"

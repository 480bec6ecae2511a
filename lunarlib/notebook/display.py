"""Prose and tables computed by a run. They read alike in JupyterLab, the book and the report."""

import html
import re
import string
import uuid
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from IPython.display import display, update_display

from lunarlib.io.storage import provenance
from lunarlib.qc import Finding

_MARKUP = re.compile(r"[\\`*_\[\]<>&$#|~{}]|(?<=\w):(?=//)")
_PROSE = 32  # a table with a text this long is set flush left, and wraps


class _TextStaysText(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        value = value.item() if isinstance(value, xr.DataArray) else value
        text = " ".join(format(value, format_spec).split())
        return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", text)


def say(template: str, **values: Any) -> None:
    """Show a Markdown `template` filled with values from the run. No value is read as markup."""
    text = _TextStaysText().format(template, **values)
    display({"text/markdown": text}, raw=True)


def _listed(findings: Sequence[Finding]) -> tuple[dict[str, str], dict[str, Any]]:
    """Findings as Markdown, warnings first, and as the metadata that the commands print."""
    blocks, line = [], "> - {}. *{}*\n"
    for severity, heading in (("warning", "Warnings"), ("info", "Also found")):
        if chosen := [one for one in findings if one.severity == severity]:
            items = "".join(_TextStaysText().format(line, str(one), one.code) for one in chosen)
            blocks.append(f"> **{heading}**\n>\n{items}")
    warnings = [one.labelled for one in findings if one.severity == "warning"]
    return {"text/markdown": ">\n".join(blocks)}, {"lunarlib_warnings": warnings}


def show_findings(findings: Sequence[Finding]) -> None:
    """List findings under the running cell."""
    content, metadata = _listed(findings)
    display(content, raw=True, metadata=metadata)


class Answer:
    """Room at the top of a chapter for results that later cells work out.

    It holds a sentence, then the findings of the run, then one place for each of `places`. A
    place named ``title`` comes first, and is a report's heading. A report sets ``figure`` and
    ``table`` side by side.
    """

    def __init__(self, *places: str) -> None:
        order = sorted(("sentence", "notes", *places), key=lambda place: place != "title")
        self._ids = {place: uuid.uuid4().hex for place in order}
        for place, name in self._ids.items():
            text = "*The answer appears here when the chapter has run.*" * (place == "sentence")
            metadata = {"lunarlib_answer": place, "lunarlib_unfilled": True}
            display({"text/markdown": text}, raw=True, display_id=name, metadata=metadata)

    def say(self, template: str, place: str = "sentence", /, **values: Any) -> None:
        """Fill the sentence, or another place, as `say` would."""
        self._put({"text/markdown": _TextStaysText().format(template, **values)}, place, raw=True)

    def show(self, result: Any, place: str = "figure") -> None:
        """Fill a place with a figure, a table or anything else that displays itself."""
        self._put(result, place, raw=False)

    def _put(self, content: Any, place: str, raw: bool, **metadata: Any) -> None:
        metadata["lunarlib_answer"] = place
        update_display(content, display_id=self._ids[place], raw=raw, metadata=metadata)

    def _list(self, findings: Sequence[Finding]) -> None:
        content, metadata = _listed(findings)
        self._put(content, "notes", raw=True, **metadata)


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
        if index and shown.index.name:
            shown, index = shown.reset_index().rename_axis(columns=None), False
        shown = shown.apply(lambda own: own.dt.round("s") if own.dtype.kind == "M" else own)
        body = shown.to_html(
            index=index, float_format=self._number, na_rep="–", border=0, max_rows=80
        )
        body = re.sub(r">\s+<", "><", body)
        if any(isinstance(cell, str) and len(cell) > _PROSE for cell in shown.to_numpy().flat):
            body = body.replace('class="dataframe"', 'class="dataframe prose"', 1)
        caption = html.escape(self.caption)
        return f'<p><em>{caption}</em></p><div style="overflow-x:auto">{body}</div>'

    def __repr__(self) -> str:
        return f"<Table: {self.caption}>"

"""Findings in a record, in a product and in a table.

A record keeps them in its variable ``findings``, as JSON at each view that they concern, so they
follow the views through ``sel`` and ``concat``. A product has ``finding_code`` and so on.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from lunarlib.qc.finding import Finding

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

COLUMNS = {
    "code": "kind of finding",
    "severity": "warning if the user must act, else info",
    "sensor": "sensor that the finding concerns",
    "band": "bands that the finding concerns; empty for all",
    "start": "first time that the finding concerns",
    "end": "last time that the finding concerns",
    "size_pct": "size of what was found",
    "message": "what was found",
}


def as_table(findings: Iterable[Finding]) -> pd.DataFrame:
    """The rows of ``findings.csv``, warnings first. Several bands are joined by commas."""
    import pandas as pd

    ordered = sorted(dict.fromkeys(findings), key=lambda finding: finding.severity != "warning")
    rows = [asdict(finding) | {"band": ",".join(finding.bands)} for finding in ordered]
    types = dict.fromkeys(COLUMNS, object) | {"size_pct": float}
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def in_product(data: xr.Dataset, findings: Iterable[Finding]) -> xr.Dataset:
    """A dataset with these findings and its own, along the dimension ``finding``."""
    table = as_table([*carried(data), *findings])
    data = data.drop_dims("finding", errors="ignore").drop_vars("findings", errors="ignore")
    for name, meaning in COLUMNS.items():
        kind, units = (float, {"units": "percent"}) if name == "size_pct" else (str, {})
        values = table[name].to_numpy().astype(kind)
        data[f"finding_{name}"] = "finding", values, {"long_name": meaning, **units}
    return data


def decode(text: Any) -> list[Finding]:
    """The findings in one view's text. A view that was filled in by alignment has none."""
    rows = json.loads(text) if text and isinstance(text, str) else ()
    return [Finding(**row | {"bands": tuple(row["bands"])}) for row in rows]


def _from_row(row: dict[str, Any]) -> Finding:
    bands, size = tuple(filter(None, row.pop("band").split(","))), row.pop("size_pct")
    return Finding(**row, bands=bands, size_pct=size if size == size else None)


def carried(*inputs: Any) -> list[Finding]:
    """The findings that records and products hold, each once. Other `inputs` are passed over."""
    found: list[Finding] = []
    for variables in (getattr(item, "variables", {}) for item in inputs):
        if "findings" in variables:
            for text in dict.fromkeys(variables["findings"].values.ravel().tolist()):
                found += decode(text)
        if all(f"finding_{name}" in variables for name in COLUMNS):
            columns = [variables[f"finding_{name}"].values.ravel().tolist() for name in COLUMNS]
            rows = (dict(zip(COLUMNS, row, strict=True)) for row in zip(*columns, strict=True))
            found += map(_from_row, rows)
    return list(dict.fromkeys(found))


def attach(record: xr.Dataset, findings: Iterable[Finding]) -> xr.Dataset:
    """A record with these findings besides its own, each at the views in its period, or at all."""
    import numpy as np
    import pandas as pd

    time = record["time"].values.astype("datetime64[s]")
    texts = np.full(len(time), "", object)
    if "findings" in record:
        texts = record["findings"].fillna("").values.astype(object)
    for finding in dict.fromkeys(findings):
        first, last = (np.datetime64(end[:-1], "s") for end in (finding.start, finding.end))
        within = (time >= first) & (time <= last)
        views = within if within.any() else slice(None)
        index, distinct = pd.factorize(texts[views])
        joined = (dict.fromkeys([*decode(text), finding]) for text in distinct)
        texts[views] = np.array([json.dumps([*map(asdict, j)]) for j in joined], object)[index]
    return record.assign(findings=("time", texts, {"long_name": "findings, as JSON"}))

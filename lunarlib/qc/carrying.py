"""Findings in a record, in a product and in a table.

A record keeps them in its variable ``findings``, as JSON at each view that they concern, so they
follow the views through ``sel`` and ``concat``. A product has ``finding_code`` and so on.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from typing import TYPE_CHECKING, Any, get_args

from lunarlib.errors import InputError
from lunarlib.qc.finding import Finding, Severity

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
    data = stripped(data)
    for name, meaning in COLUMNS.items():
        kind, units = (float, {"units": "percent"}) if name == "size_pct" else (str, {})
        values = table[name].to_numpy().astype(kind)
        data[f"finding_{name}"] = "finding", values, {"long_name": meaning, **units}
    return data


def _period(start: str, end: str) -> list[Any]:
    import numpy as np

    return [np.datetime64(text.removesuffix("Z"), "s") for text in (start, end)]


def _checked(row: dict[str, Any]) -> Finding:
    row = row | {"bands": tuple(row["bands"])}
    one = Finding(**row)
    texts = one.code, one.message, one.sensor, one.start, one.end, *one.bands
    typed = all(isinstance(t, str) for t in texts) and isinstance(one.size_pct, float | int | None)
    if not typed or one.severity not in get_args(Severity):
        raise ValueError("a field is of the wrong kind")
    _period(one.start, one.end)
    return one


def decode(text: Any, where: str = "") -> list[Finding]:
    """The findings in one view's text. A view that was filled in by alignment has none."""
    if not text or text != text:
        return []
    try:
        return [_checked(row) for row in json.loads(text)]
    except (ValueError, TypeError, KeyError, RecursionError):
        cause = f"{str(text)[:40]!r} is not findings as lunarlib writes them; restore or empty it"
        raise InputError(f"{where}: {cause}" if where else cause) from None


def encode(findings: Iterable[Finding]) -> str:
    """One view's text: each finding once, or nothing."""
    rows = [asdict(finding) for finding in dict.fromkeys(findings)]
    return json.dumps(rows) if rows else ""


@lru_cache(maxsize=256)
def joined(*texts: str) -> str:
    """Several texts of one view as one."""
    return encode(finding for text in texts for finding in decode(text))


def _in_views(variables: Any) -> list[Finding] | None:
    """What the variable ``findings`` holds; None if there is none, or it is a user's own."""
    if "findings" in variables and variables["findings"].dtype.kind in "OUT":
        with suppress(InputError, TypeError):
            texts = dict.fromkeys(variables["findings"].values.ravel().tolist())
            return [finding for text in texts for finding in decode(text)]
    return None


def _in_columns(variables: Any) -> list[Finding] | None:
    """What ``finding_code`` and the rest hold; None if they are missing, or are a user's own."""
    found = []
    try:
        columns = [variables[f"finding_{name}"].values.tolist() for name in COLUMNS]
        for values in zip(*columns, strict=True):
            row = dict(zip(COLUMNS, values, strict=True))
            bands, size = filter(None, row.pop("band").split(",")), row["size_pct"]
            row |= {"bands": bands, "size_pct": size if size == size else None}
            found.append(_checked(row))
    except (KeyError, ValueError, TypeError, AttributeError):
        return None
    return found


def carried(*inputs: Any) -> list[Finding]:
    """The findings that records and products hold, each once. Other `inputs` are passed over."""
    found: list[Finding] = []
    for variables in (getattr(item, "variables", {}) for item in inputs):
        found += (_in_views(variables) or []) + (_in_columns(variables) or [])
    return list(dict.fromkeys(found))


def stripped(data: xr.Dataset) -> xr.Dataset:
    """A record or a product without its findings."""
    if _in_views(data.variables) is not None:
        data = data.drop_vars("findings")
    return data.drop_dims("finding", errors="ignore")


def attach(record: xr.Dataset, findings: Iterable[Finding]) -> xr.Dataset:
    """A record with these findings besides its own, each at the views in its period, or at all."""
    import numpy as np
    import pandas as pd

    time = np.atleast_1d(record["time"].values).astype("datetime64[s]")
    texts = np.full(len(time), "", object)
    if _in_views(record.variables):
        texts[:] = record["findings"].fillna("").values
    by_period: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        by_period.setdefault((finding.start, finding.end), []).append(finding)
    for period, group in by_period.items():
        (first, last), more = _period(*period), encode(group)
        within = (time >= first) & (time <= last)
        views = within if within.any() else slice(None)
        index, distinct = pd.factorize(texts[views])
        texts[views] = np.array([joined(text, more) for text in distinct], object)[index]
    values = record["time"].dims, texts.reshape(record["time"].shape)
    return record.assign(findings=(*values, {"long_name": "findings, as JSON"}))

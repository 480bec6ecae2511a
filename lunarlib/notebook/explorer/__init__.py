"""An interactive plot of ratios. BokehJS draws it in the browser, with no kernel or network."""

import base64
import importlib.util
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.formats.records import SIDES
from lunarlib.io.storage import provenance

_HERE = Path(__file__).parent
_ANGLES = ("phase_deg", "observer_lon_deg", "observer_lat_deg")
_MARKERS = {
    "o": "circle", "s": "square", "^": "triangle", "v": "inverted_triangle", "D": "diamond",
    "*": "star", "P": "plus", "h": "hex",
    # Bokeh has only these near likenesses of the rest.
    "X": "square_pin", "<": "triangle_pin", ">": "triangle_dot", "p": "hex_dot", "d": "diamond_dot",
    "H": "square_dot", "8": "circle_dot",
}  # fmt: skip
_MANY_POINTS = 20_000  # beyond this, WebGL draws them and one band of each sensor starts ticked


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _record(ratios: xr.Dataset) -> dict[str, Any]:
    """One sensor's views, and a series for each band and mirror side that has any ratio."""
    from lunarlib.plots import colour

    if not isinstance(ratios, xr.Dataset) or not {"ratio", "flag", *_ANGLES} <= set(ratios):
        raise InputError("explore takes results of moon.measured_over_model, one for each sensor")
    ratios = ratios.expand_dims([dim for dim in ("time", "band") if dim not in ratios.dims])
    side = next((name for name in SIDES if name in ratios.dims), "")
    sides = [f"{side.replace('_', ' ')} {n}" for n in ratios[side].values] if side else [""]
    ordered = ratios["ratio"].transpose("band", ..., "time")
    ratio = ordered.values.reshape(ratios.sizes["band"], len(sides), ratios.sizes["time"])
    codes, flags = pd.factorize(ratios["flag"].broadcast_like(ordered).fillna("").values.ravel())
    centres = json.loads(ratios.attrs.get("band_centres_nm", "{}"))
    series = [
        {
            "band": band,
            "side": sides[j],
            "nm": round(centres[band]) if band in centres else None,
            "colour": colour(centres[band]) if band in centres else "#333333",
            "ratio": _packed(ratio[i, j], "<f4"),
            "flag": _packed(codes.reshape(ratio.shape)[i, j], "u1"),
        }
        for i, band in enumerate(map(str, ratios["band"].values))
        for j in range(len(sides))
        if np.isfinite(ratio[i, j]).any()
    ]
    times = np.datetime_as_string(ratios["time"].values.astype("datetime64[ns]"))
    return {
        "sensor": str(ratios.attrs.get("sensor", "")),
        "model": str(ratios.attrs.get("model", "")),
        "kind": provenance.data_kind(ratios),
        "marker": _MARKERS.get(ratios.attrs.get("sensor_marker", "o"), "circle"),
        "time": [f"{time.rstrip('0').rstrip('.')}Z" for time in times],
        **{name: _packed(ratios[name], "<f4") for name in _ANGLES},
        "flags": list(map(str, flags)),
        "series": series,
    }


def _bokehjs(*bundles: str) -> str:
    """BokehJS as installed. Importing the Python package would take a second."""
    package = importlib.util.find_spec("bokeh")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the explorer needs Bokeh: pip install bokeh")
    folder = Path(package.origin).parent / "server" / "static" / "js"
    return "\n".join((folder / f"{name}.min.js").read_text(encoding="utf-8") for name in bundles)


class Explorer:
    """What `explore` returns. It displays itself as a cell's last line."""

    def __init__(self, records: tuple[xr.Dataset, ...]) -> None:
        self._records = [_record(ratios) for ratios in records]
        self._kind = provenance.data_kind(*records)

    def _repr_html_(self) -> str:
        many = sum(len(r["time"]) * len(r["series"]) for r in self._records) > _MANY_POINTS
        style = (_HERE / "explorer.css").read_text(encoding="utf-8")
        data = json.dumps({"records": self._records, "many": many, "style": style})
        data = data.replace("<", r"\u003c")
        library = _bokehjs("bokeh", *["bokeh-gl"] * many, "bokeh-api")
        program = (_HERE / "explorer.js").read_text(encoding="utf-8")
        # BokehJS attaches itself to `this`, so a reader's own copy on the page is left alone.
        return (
            '<div class="lunarlib-explorer tex2jax_ignore mathjax_ignore">'
            "<p><em>The explorer needs JavaScript. In JupyterLab, run this cell.</em></p>"
            f"<script>(function () {{\n{library}\n{program}\n"
            f"explore(this.Bokeh, document.currentScript.parentElement, {data});\n"
            "}).call({});</script></div>"
        )

    def __repr__(self) -> str:
        sensors = ", ".join(record["sensor"] for record in self._records)
        return f"<Explorer: measured over model for {sensors}. Input: {self._kind}>"


def explore(*ratios: xr.Dataset) -> Explorer:
    """An interactive plot of one or more results of `lunarlib.moon.measured_over_model`.

    It shows the ratio against time, phase or libration. Hover over a point to identify it, zoom,
    and select points to save as the table that ``lunarlib compare --exclude`` takes. It works
    offline in JupyterLab, the book and a report.
    """
    if not ratios:
        raise InputError("explore needs at least one result of moon.measured_over_model")
    return Explorer(ratios)

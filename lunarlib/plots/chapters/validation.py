"""Figures and tables of the validation chapter."""

import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import load_sensor


def checks(results: pd.DataFrame) -> pd.DataFrame:
    """`run_checks`'s table as text, with each check's source beside its name."""
    shown = results.assign(**{n: results[n].map("{:.6g}".format) for n in ("expected", "ours")})
    unit = results["relative"].map({True: "%", False: ""})
    for name in ("error", "tolerance"):
        shown[name] = results[name].map("{:.2g}".format) + unit
    shown = shown.replace({"nan": "–", "nan%": "–"})
    shown.index = pd.Index(results.index + ". Source: " + results["source"], name="check")
    return shown[["result", "expected", "ours", "error", "tolerance", "cases"]]


def terra_aqua(curves: xr.Dataset) -> Figure:
    """Terra minus Aqua, from the repaired phase curves and from the published table."""
    centres = load_sensor("terra").wavelength_nm.sel(band=curves["band"])
    fig, ax = plots.figure("Terra minus Aqua", "published (both from measurements)")
    ax.axhline(0, color="0.4", linewidth=0.8)
    plots.spectrum(ax, curves["dif_pct"], centres, "from the repaired curves, 2005 to 2012")
    table_3 = curves["table_3_dif_pct"]
    plots.spectrum(ax, table_3, centres, "Table 3, 2018 to 2022", "s", filled=False)
    ax.set(ylabel="DIF (%)")
    return fig

"""Figures and tables of the chapter on lunar trending."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.io.formats.records import SIDES
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor


def shown_bands(names: Sequence[str], coefficient: xr.DataArray, sensor: Sensor) -> list[str]:
    """The bands that were asked for, or else the four bluest that have a coefficient."""
    bluest = sensor.wavelength_nm.sel(band=coefficient["band"]).to_series().nsmallest(4).index
    return [sensor.band(name) for name in names or bluest]


def trend(
    coefficient: xr.DataArray,
    curve: xr.DataArray,
    scheduled: xr.DataArray,
    ratios: xr.Dataset,
    sensor: Sensor,
    bands: Sequence[str],
) -> Figure:
    """The coefficients and their curves, above the first band's residuals."""
    side = {dim: 0 for dim in SIDES if dim in coefficient.dims}
    scale = (coefficient * ratios["ratio"]).mean("time")
    outliers = (scale / ratios["ratio"]).where(ratios["flag"] == "outlier")
    points, line, left_out = (
        data.sel(band=list(bands)).isel(side) for data in (coefficient, curve, outliers)
    )
    title = f"Lunar coefficients of {sensor.title}" + ", side 1" * bool(side)
    fig, (top, bottom) = plots.figure(title, ratios, rows=2, sharex=True)
    plots.bands(top, points.where(scheduled), sensor, "points")
    plots.bands(top, line, sensor, label=False)
    plots.bands(top, left_out, sensor, "crosses", label=False)
    residual = 100 * (points / line - 1).isel(band=[0])
    plots.bands(bottom, residual.where(~scheduled), sensor, "dots", label=False)
    plots.bands(bottom, residual.where(scheduled), sensor, "points", label=False)
    plots.key(
        bottom, sensor.marker, points="scheduled", dots="unscheduled", crosses="outlier, left out"
    )
    top.set(ylabel="Coefficient")
    bottom.set(ylabel=f"Band {plots.plain(bands[0])} over its curve (%)")
    return fig


def sides(ratio: xr.DataArray, ratios: xr.Dataset, sensor: Sensor, bands: Sequence[str]) -> Figure:
    """The second mirror side's coefficient over the first's."""
    fig, ax = plots.figure("Side 2 over side 1", ratios)
    plots.bands(ax, ratio.sel(band=list(bands)), sensor, "points")
    ax.set(ylabel="Ratio of coefficients")
    return fig


def drifts(summary: xr.Dataset, bands: Sequence[str]) -> pd.DataFrame:
    """`trend_summary`'s result for some bands, under short headings."""
    headings = {
        "n": "n",
        "drift_pct_per_year": "coefficient's drift (%/yr)",
        "drift_ci95_pct_per_year": "± 95%",
        "scatter_pct": "scatter (%)",
        "annual_pct": "annual amplitude (%)",
    }
    return summary.sel(band=list(bands)).to_dataframe()[list(headings)].rename(columns=headings)

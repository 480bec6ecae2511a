"""Figures and tables of the chapter on lunar trending."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.errors import InputError
from lunarlib.io.formats.records import SIDES
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor


def shown_bands(names: Sequence[str], coefficient: xr.DataArray, sensor: Sensor) -> list[str]:
    """The bands that were asked for, or else the four bluest that have a coefficient."""
    have = coefficient.dropna("band", how="all")["band"].values
    wanted = [sensor.band(name) for name in names]
    if not len(have) or set(wanted) - set(have):
        lacking = ", ".join(band for band in wanted if band not in have)
        raise InputError(f"no usable lunar view in {f'band {lacking}' if lacking else 'any band'}")
    return wanted or list(sensor.wavelength_nm.sel(band=have).to_series().nsmallest(4).index)


def trend(
    coefficient: xr.DataArray,
    curve: xr.DataArray,
    scheduled: xr.DataArray,
    ratios: xr.Dataset,
    sensor: Sensor,
    bands: Sequence[str],
    uncertainty_pct: xr.DataArray | None = None,
) -> Figure:
    """The coefficients and their curves, above the first band's residuals and uncertainty."""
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
    plots.key(bottom, sensor.marker, points="scheduled", dots="unscheduled")
    plots.key(bottom, crosses="outlier, left out")
    if uncertainty_pct is not None:
        reach = 2 * uncertainty_pct.sel(band=bands[0]).isel(side)
        bottom.fill_between(reach["time"].values, -reach, reach, color="0.9", zorder=0)
        bottom.set_title("Shaded: the curve's uncertainty, ± 2 σ", loc="right", fontsize="small")
    top.set(ylabel="Coefficient")
    bottom.set(ylabel=f"Band {plots.plain(bands[0])} over its curve (%)")
    return fig


def annual(term: xr.Dataset, ratios: xr.Dataset, sensor: Sensor, bands: Sequence[str]) -> Figure:
    """The seasonal term's amplitude in each period, with twice its uncertainty."""
    fig, ax = plots.figure("The seasonal term, period by period", ratios)
    length = term["period_end"] - term["period_start"]
    for place, band in enumerate(bands):
        one = term.sel(band=band)
        middle = term["period_start"] + length * (0.5 + 0.1 * ((place + 0.5) / len(bands) - 0.5))
        size, error = one["annual_amplitude_pct"], 2 * one["annual_uncertainty_pct"]
        tint = plots.colour(sensor.bands[band].wavelength_nm)
        ax.vlines(middle.values, size - error, size + error, tint, linewidth=1)
        plots.bands(ax, size, sensor, "points", middle)
        plots.bands(ax, size, sensor, "line", middle, label=False)
    ax.set(ylabel="Amplitude (%), ± 2 σ", ylim=(0, max(ax.get_ylim()[1], 0.5)))
    ax.set_xlim(term["period_start"].values[0], term["period_end"].values[-1])
    return fig


def steps(found: xr.Dataset, bands: Sequence[str]) -> pd.DataFrame:
    """`find_steps`' result: a row for each step, and a column for each of some bands."""
    dates = {name: found[f"step_{name}"].dt.strftime("%Y-%m-%d") for name in ("earliest", "latest")}
    sizes = {f"band {band}_pct": found["step_pct"].sel(band=band) for band in bands}
    return pd.DataFrame({**dates, "declared": found["step_declared"], **sizes})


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
        "annual_pct": "seasonal term (%)",
    }
    return summary.sel(band=list(bands)).to_dataframe()[list(headings)].rename(columns=headings)

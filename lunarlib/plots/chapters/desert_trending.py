"""The figures and the table of the ``desert_trending`` chapter."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import plots, rvs
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor

_EXAMPLE_DEG = -42.0


def _series(data: xr.DataArray, band: str) -> xr.DataArray:
    return data.sel(band=band).isel(mirror_side=0, missing_dims="ignore")


def _example(angle: xr.DataArray) -> tuple[float, xr.DataArray]:
    """One group's angle, and the times of its overpasses."""
    example = angle.values[np.nanargmin(abs(angle.values - _EXAMPLE_DEG))]
    return example, angle["time"][angle == example]


def first_two_years(data: xr.DataArray, band: str) -> xr.DataArray:
    """The start of one band's record, on the first mirror side."""
    end = data["time"].values[0] + np.timedelta64(730, "D")
    return _series(data, band).sel(time=slice(None, end))


def atmosphere(
    desert: xr.Dataset,
    clear: xr.DataArray,
    air: xr.Dataset,
    surface: xr.DataArray,
    angle: xr.DataArray,
    sensor: Sensor,
    band: str,
) -> Figure:
    """Reflectance from orbit and at the surface: in time at one angle, and across the angles."""
    example, times = _example(angle)
    toa, tint = desert["reflectance"].where(clear), plots.colour(sensor.bands[band].wavelength_nm)
    title = f"Band {band}, with and without the atmosphere"
    fig, (left, right) = plots.figure(
        title, desert, columns=2, height=3, sharey=True, width_ratios=[3, 2]
    )
    screened = _series(desert["reflectance"].where(~clear), band).sel(time=times)
    plots.draw(left, times, screened, "crosses", color="0.6", label="cloud or dust")
    path = _series(air["path"], band).sel(time=times)
    plots.draw(left, times, path, "dots", color="0.3", label="path reflectance")
    for data, label, style in [(toa, "from orbit", "open"), (surface, "at the surface", "points")]:
        series = _series(data, band).sel(time=times)
        plots.draw(left, times, series, style, sensor.marker, color=tint, label=label)
        medians = rvs.median_by_angle(first_two_years(data, band), angle)
        plots.draw(
            right, medians["scan_angle"], medians, style, sensor.marker, color=tint, markersize=5
        )
    top = 1.25 * toa.sel(band=band).max()
    left.set(title=f"At {example:.0f}°", ylabel="Reflectance", ylim=(0, top))
    right.set(title="Medians of the first two years", xlabel="Scan angle (deg)")
    return fig


def trends(
    desert: xr.Dataset,
    relative: xr.DataArray,
    by_method: dict[str, xr.Dataset],
    method: str,
    angle: xr.DataArray,
    sensor: Sensor,
    band: str,
) -> Figure:
    """Both methods' trends at one angle, over `method`'s points, and its trends at the others."""
    example, times = _example(angle)
    points = _series(relative, band).sel(time=times)
    lines = {name: _series(trend["trend"], band) for name, trend in by_method.items()}
    level = (points / lines[method].sel(scan_angle=example).interp(time=times)).median()
    title = f"Trends in band {band}"
    fig, (left, right) = plots.figure(title, desert, columns=2, height=3, sharey=True)
    tint = plots.colour(sensor.bands[band].wavelength_nm)
    plots.draw(left, times, points / level, "dots", color=tint, markersize=4)
    for name, style in [("obpg", "line"), ("mcst", "dashed")]:
        line = lines[name].sel(scan_angle=example)
        plots.draw(left, line["time"], line, style, label=name.upper())
    every_third = lines[method].isel(scan_angle=slice(None, None, 3))
    plots.curves(right, every_third, "scan_angle", label="{:.0f}°")
    left.set(title=f"At {example:.0f}°", ylabel="Over the first value")
    right.set(title=f"Every third angle ({method.upper()})")
    return fig


def across_the_scan(drift: xr.Dataset, desert: xr.Dataset, sensor: Sensor, band: str) -> Figure:
    """One band's drift at each angle, with its interval."""
    own, tint = drift.sel(band=band), plots.colour(sensor.bands[band].wavelength_nm)
    rate, reach = own["drift_pct_per_year"], own["drift_ci95_pct_per_year"]
    title = f"Drift of the desert in {sensor.title} band {band}, with its 95% interval"
    fig, ax = plots.figure(title, desert, height=2.5)
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.vlines(own["scan_angle"], rate - reach, rate + reach, tint, linewidth=1)
    plots.draw(ax, own["scan_angle"], rate, "points", sensor.marker, color=tint, markersize=6)
    ax.set(xlabel="Scan angle (deg)", ylabel="Drift (% per year)")
    return fig


def drift_table(drift: xr.Dataset) -> pd.DataFrame:
    """Each drift with its interval as text, by angle and band."""
    rate = pd.DataFrame(drift["drift_pct_per_year"].to_pandas())
    reach = pd.DataFrame(drift["drift_ci95_pct_per_year"].to_pandas())
    text = rate.map("{:+z.2f}".format) + " ±" + reach.map("{:.2f}".format)
    text = text.where(rate.notna(), "–").rename(index="{:.0f}°".format)
    return text.rename_axis(index="angle", columns="band")

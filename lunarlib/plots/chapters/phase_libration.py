"""The figures and tables of the ``phase_libration`` chapter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from lunarlib import geometry, models, moon, plots
from lunarlib.errors import InputError
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor


def shown(sensor: Sensor, standard: xr.DataArray, asked: Sequence[str]) -> Sensor:
    """The sensor with the bands to draw: those asked for, or the four bluest that were seen."""
    fitted = sensor.select(standard.dropna("band", how="all")["band"].values)
    return fitted.select(asked or fitted.wavelength_nm.to_series().nsmallest(4).index)


def _fitted(sensor: Sensor, model: models.EmpiricalModel) -> Sensor:
    """The sensor without the bands that had too few observations to be fitted."""
    bands = [band for band in sensor.bands if band in model.coefficients["band"]]
    if not bands:
        raise InputError(f"band(s) {', '.join(sensor.bands)} were not fitted; show others")
    return sensor.select(bands)


def _by_kind(ax: Axes, values: xr.DataArray, ratios: xr.Dataset, sensor: Sensor) -> None:
    rolled = ratios["kind"] != "unscheduled"
    plots.bands(ax, values.where(~rolled), sensor, "dots", label=False)
    plots.bands(ax, values.where(rolled), sensor, "points", label=False)
    plots.key(ax, sensor.marker, points="scheduled", dots="unscheduled")


def distances(standard: xr.DataArray, ratios: xr.Dataset, sensor: Sensor) -> Figure:
    """One band's phase and irradiance against time, before and after the distances go."""
    band = next(iter(sensor.bands))
    panels = {
        "Phase (deg)": ratios["phase_deg"].expand_dims(band=[band]),
        "As measured\n(mW m⁻² µm⁻¹)": 1e3 * standard * geometry.distance_factor(ratios),
        "At standard distances\n(mW m⁻² µm⁻¹)": 1e3 * standard,
    }
    fig, axes = plots.figure(f"{sensor.title} band {band}", ratios, rows=3, height=1.7, sharex=True)
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        _by_kind(ax, values.sel(band=band), ratios, sensor)
        ax.set(ylabel=label)
    return fig


def phase_curves(model: models.EmpiricalModel, training: xr.Dataset, sensor: Sensor) -> Figure:
    """The fitted curves through the observations, and both over ROLO."""
    sensor = _fitted(sensor, model)
    bands = list(sensor.bands)
    title = "Phase curves, and their ratio to ROLO"
    fig, (left, right) = plots.figure(title, training, columns=2, height=3)
    flat = moon.standard_irradiance(training) / (1 + model.parts(training)["libration"])
    series = [(flat.sel(band=bands), training["phase_deg"].values, "dots")]
    for low, high in model.phase_ranges_deg:
        phase = np.linspace(low, high, 80)
        curves = model.parts(geometry.phase_sweep(phase))["phase_curve"]
        series.append((curves.sel(band=bands), phase, "line"))
    for values, phase, style in series:
        rolo = models.band_irradiance(geometry.phase_sweep(phase), sensor).values
        plots.bands(left, 1e3 * values, sensor, style, x=phase, label=style == "line")
        plots.bands(right, values / rolo, sensor, style, x=phase, label=False)
    left.set(xlabel="Phase (deg)", ylabel="Θ (mW m⁻² µm⁻¹)")
    right.set(xlabel="Phase (deg)", ylabel="Over ROLO")
    return fig


def libration(model: models.EmpiricalModel, training: xr.Dataset, sensor: Sensor) -> Figure:
    """The libration factor at the usual phase, against the observer's angles and the Sun's."""
    sensor = _fitted(sensor, model)
    low, high = model.phase_ranges_deg[0]
    inside = training.isel(time=(training["phase_deg"] >= low) & (training["phase_deg"] <= high))
    rolled = moon.select(inside, kind="scheduled")
    usual = float((rolled if rolled.sizes["time"] else inside)["phase_deg"].median())
    angles, sun, bands = np.linspace(-7, 7, 29), np.linspace(-1.5, 1.5, 7), list(sensor.bands)
    surface = model.parts(geometry.phase_sweep(usual, *np.meshgrid(angles, angles)))["libration"]
    percent = 100 * surface.sel(band=bands[0]).values.reshape(len(angles), -1)
    by_sun = 100 * model.parts(geometry.phase_sweep(usual, 0, 0, sun))["libration"].sel(band=bands)
    title = f"The libration factor L at {usual:.0f}°"
    fig, (left, right) = plots.figure(title, training, columns=2, height=3)
    reach = abs(percent).max()
    style = {"cmap": "RdBu_r", "origin": "lower", "extent": (-7, 7, -7, 7)}
    label = f"L in band {bands[0]} (%)"
    plots.image(left, percent, label, vmin=-reach, vmax=reach, interpolation="bilinear", **style)
    plots.bands(right, by_sun, sensor, x=sun)
    left.set(xlabel="Longitude α (deg)", ylabel="Latitude β (deg)")
    right.set(xlabel="Sun's latitude γ (deg)", ylabel="L (%)")
    return fig


def drifts(joint: models.EmpiricalModel, sensor: Sensor) -> pd.DataFrame:
    """A joint fit's drift and its standard error; empty where none was fitted."""
    found = joint.coefficients.isel(branch=0).sel(band=list(_fitted(sensor, joint).bands))
    names = {"drift_pct_per_year": "drift (%/yr)", "drift_std_pct_per_year": "standard error"}
    columns = {label: found[name].to_series() for name, label in names.items() if name in found}
    return pd.DataFrame(columns, found.indexes["band"], list(names.values()))


def before_and_after(
    against: xr.DataArray, method: str, ratios: xr.Dataset, training: xr.Dataset, sensor: Sensor
) -> Figure:
    """One band over ROLO and over the fitted model, with the training years shaded."""
    band = next(iter(sensor.bands))
    title = f"{sensor.title} band {band} over each model"
    fig, axes = plots.figure(title, ratios, rows=2, height=2, sharex=True, sharey=True)
    rolled = ratios["kind"] != "unscheduled"
    first, last = training["time"].values[[0, -1]]
    for ax, label in zip(axes, ["ROLO", method], strict=True):
        values = against.sel(model=label, band=band)
        ax.axvspan(first, last, color="0.93", zorder=0, label="training years")
        level = values.where(rolled | ~rolled.any()).mean()
        _by_kind(ax, 100 * (values / level - 1), ratios, sensor)
        ax.set(ylabel=f"Over {label} (%)")
    return fig

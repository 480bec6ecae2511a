"""The figures and tables of the ``harmonisation`` chapter."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import pandas as pd
import xarray as xr

from lunarlib import moon, plots, stats
from lunarlib.errors import InputError
from lunarlib.io.storage.provenance import data_kind, is_simulated
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor

_AGAINST = {
    "phase_deg": "Phase (deg)",
    "observer_lon_deg": "Libration in longitude (deg)",
    "observer_lat_deg": "Libration in latitude (deg)",
    "sun_lat_deg": "Sun's latitude (deg)",
    "day": "Day of the year",
}
_SHADES = ("0.65", "0.45", "#882E72", "#1965B0", "#EE8026")
_LEAST_FOR_PERIODS = 40


def records(sensors: Sequence[Sensor], ratios: Sequence[xr.Dataset]) -> pd.DataFrame:
    """Each record's size, period, phase and kind."""
    rows = [
        {
            "sensor": sensor.title,
            "views": one.sizes["time"],
            "years": "{} to {}".format(*one["time"].dt.year.values[[0, -1]]),
            "median phase (deg)": one["phase_deg"].median().item(),
            "input": data_kind(one),
        }
        for sensor, one in zip(sensors, ratios, strict=True)
    ]
    return pd.DataFrame(rows)


def summary(factors: pd.DataFrame, title: str, *inputs: xr.Dataset) -> tuple[str, dict[str, Any]]:
    """The answer as a template and its values."""
    others = factors[factors["sensor"] != factors["reference"]]
    text = (
        "On {day:%Y-%m-%d} and on the reference solar spectrum (TSIS-1), the sensors read "
        "**{gain[0]:+.2f}% to {gain[1]:+.2f}%** against "
        "{title}, with 95% intervals of {half[0]:.2f} to {half[1]:.2f}%."
    )
    if len(others) == len(factors):
        text += " Those leave out its own standard uncertainty, {own[0]:.1f} to {own[1]:.1f}%."
    if is_simulated(*inputs):
        text += " Simulated records say nothing of the real instruments."
    columns = {"gain": "gain_pct", "half": "total95_pct", "own": "reference_uc_pct"}
    ends = {key: (others[name].min(), others[name].max()) for key, name in columns.items()}
    return text, {"day": factors["epoch"][0], "title": title, **ends}


def gains(
    factors: pd.DataFrame, sensors: Sequence[Sensor], reference: Any, *inputs: xr.Dataset
) -> Figure:
    """Each sensor's gain against wavelength, with its whole interval."""
    others = [sensor for sensor in sensors if sensor.name != factors["reference"][0]]
    title = f"Gains against {reference.title}, with 95% intervals"
    fig, ax = plots.figure(title, *inputs, reference, height=3.4)
    ax.axhline(0, color="0.4", linewidth=0.8)
    for number, sensor in enumerate(others):
        own = factors[factors["sensor"] == sensor.name]
        values = (own["gain_pct"], own["wavelength_nm"], sensor.title, sensor.marker)
        if len(own):
            plots.spectrum(ax, *values, own["total95_pct"], number % 2 == 0)
    plots.wavelength_axis(ax, factors["wavelength_nm"])
    ax.set(ylabel="Gain (%)")
    return fig


def group_of(band: str, factors: pd.DataFrame, sensors: Sequence[Sensor]) -> pd.DataFrame:
    """The rows of the group that holds a band: the reference's, or else any sensor's."""
    reference = factors["reference"][0]
    for sensor in sorted(sensors, key=lambda sensor: sensor.name != reference):
        own = factors[
            (factors["sensor"] == sensor.name) & (factors["band"] == sensor.find_band(band))
        ]
        if len(own):
            return factors[factors["group"] == own["group"].iloc[0]]
    if band and not any(sensor.find_band(band) for sensor in sensors):
        raise InputError(f"parameter band = {band!r}: none of the sensors has it")
    return factors[:0]


def residuals(
    group: pd.DataFrame, sensors: Sequence[Sensor], ratios: Sequence[xr.Dataset]
) -> Figure:
    """One group's ratios about their medians, against geometry and season, and their periods."""
    band = group["group"].iloc[0]
    title = f"Residuals near {band}; scheduled views only, except against phase"
    fig, axes = plots.figure(title, *ratios, rows=3, columns=2, height=2)
    for sensor, record, shade in zip(sensors, ratios, cycle(_SHADES)):
        for member in group["band"][group["sensor"] == sensor.name][:1]:
            ratio = moon.usable(record).sel(band=member)
            rolled = record["kind"] != "unscheduled"
            rolled = rolled | ~rolled.any()
            residual = 100 * (ratio / ratio.where(rolled).median() - 1)
            data = record.assign(day=record["time"].dt.dayofyear)
            for ax, (name, label) in zip(axes, _AGAINST.items(), strict=False):
                y = residual if name == "phase_deg" else residual.where(rolled)
                style = {"color": shade, "label": sensor.title, "markersize": 3}
                plots.draw(ax, data[name], y, "open", sensor.marker, **style)
                ax.set(xlabel=label, ylabel="Residual (%)")
            if residual.where(rolled).count() > _LEAST_FOR_PERIODS:
                power = stats.periodogram(residual.where(rolled))
                plots.draw(axes[5], power["period_days"], power, color=shade, linewidth=0.9)
    axes[5].set(xscale="log", xlabel="Period (days)", ylabel="Share of variance")
    periods = [100, 206, 365, 1000, 3000]
    axes[5].set_xticks(periods, list(map(str, periods)), minor=False)
    return fig


def brief(group: pd.DataFrame) -> pd.DataFrame:
    """One group's factors and drifts, under short names."""
    names = {
        "ci95_pct": "scatter, 95% (%)",
        "model_pct": "model (%)",
        "total95_pct": "total, 95% (%)",
        "drift_pct_per_year": "drift (%/yr)",
        "drift_ci95_pct_per_year": "± 95%",
    }
    table = group[["sensor", "band", "factor", *names]].rename(columns=names)
    return table.assign(factor=table["factor"].map("{:.4f}".format)).reset_index(drop=True)

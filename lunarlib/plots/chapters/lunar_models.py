"""Figures of the chapter on lunar models."""

from collections.abc import Mapping
from itertools import cycle

import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor
from lunarlib.spectra import SOLAR_SPECTRA


def responses(sensor: Sensor, sun: Mapping[str, xr.DataArray]) -> Figure:
    """A sensor's RSRs, above each solar spectrum's band averages over TSIS-1's."""
    title = f"{sensor.title}: RSRs, and solar spectra averaged over them"
    kind = f"{sensor.responses_kind} RSRs; published spectra"
    fig, (top, bottom) = plots.figure(title, kind, rows=2, height=2.3, sharex=True)
    for band, response in sensor.responses.items():
        tint = plots.colour(sensor.bands[band].wavelength_nm)
        plots.draw(top, response["wavelength"], response, color=tint, linewidth=0.9)
    for name, marker in [("thuillier", "o"), ("kurucz", "s"), ("wehrli", "^")]:
        excess, label = 100 * (sun[name] / sun["tsis1"] - 1), SOLAR_SPECTRA[name]
        plots.spectrum(bottom, excess, sensor.wavelength_nm, label, marker, filled=name != "kurucz")
    top.set(yscale="log", ylim=(1e-4, 1.5), ylabel="RSR", xlim=(370, 2450))
    bottom.set(ylabel="Over TSIS-1 (%)")
    return fig


def rolo(
    reflectance: xr.DataArray,
    phases: xr.Dataset,
    irradiance: xr.DataArray,
    sweep: xr.Dataset,
    sensor: Sensor,
) -> Figure:
    """The `reflectance` spectra at a few `phases`, and some bands' `irradiance` along a `sweep`."""
    title = "ROLO at standard distances and no libration"
    fig, (left, right) = plots.figure(title, "published", columns=2)
    for phase, row in zip(phases["phase_deg"].values, reflectance, strict=True):
        plots.draw(left, row["wavelength"], row, marker=".")
        left.annotate(f"{phase:g}°", (2420, row[-1]), fontsize=9)
    some = irradiance.isel(band=slice(None, 11, 3))
    plots.bands(right, 1e3 * some, sensor, x=sweep["phase_deg"])
    left.set(xlabel="Wavelength (nm)", ylabel="Disk reflectance", xlim=(300, 2700))
    right.set(xlabel="Phase (deg)", ylabel="Irradiance (mW m⁻² µm⁻¹)")
    return fig


def repair(
    printed: xr.DataArray, repaired: xr.DataArray, sweep: xr.Dataset, terra: Sensor
) -> Figure:
    """Terra's phase curves over ROLO, as printed and as repaired."""
    title = "Terra's phase curves over ROLO"
    fig, axes = plots.figure(title, "published (fitted to measurements)", columns=2)
    for ax, ratio, name in zip(axes, [printed, repaired], ["As printed", "Repaired"], strict=True):
        plots.bands(ax, ratio, terra, x=sweep["phase_deg"])
        ax.set(title=name, xlabel="Phase (deg)", ylabel="Over ROLO")
    return fig


def over_rolo(by_model: xr.Dataset, sensor: Sensor) -> Figure:
    """ROLO's irradiance in each band, and how far the other models lie from it."""
    title = f"The Moon in {sensor.title}'s bands, at a phase of −51°"
    fig, (left, right) = plots.figure(title, "published", columns=2, sharex=True)
    centres, base = sensor.wavelength_nm, by_model["rolo"]
    plots.spectrum(left, 1e3 * base, centres, "rolo")
    right.axhline(0, color="0.4", linewidth=0.8)
    for (name, values), marker in zip(by_model.drop_vars("rolo").items(), cycle("s^Dv")):
        plots.spectrum(right, 100 * (values / base - 1), centres, str(name), marker, filled=False)
    left.set(ylabel="Irradiance (mW m⁻² µm⁻¹)", ylim=(0, None))
    right.set(ylabel="Over ROLO (%)")
    return fig


def polarisation(
    polarised: xr.Dataset, sweep: xr.Dataset, bounds: Mapping[Sensor, xr.Dataset]
) -> Figure:
    """LIME's degree and angle of polarisation, and the most that they can do to each sensor."""
    title = "Moonlight's polarisation, and what it could do to the sensors that keep one phase"
    fig, axes = plots.figure(title, "published (LIME; preliminary)", rows=2, columns=2, height=2.5)
    degree, angle, known, assumed = axes
    for ax, values in ((degree, 100 * polarised["dolp"]), (angle, polarised["aolp_deg"])):
        plots.curves(ax, values, "wavelength", label="{:.0f} nm", x=sweep["phase_deg"])
        ax.set(xlabel="Phase (deg)")
    bounds = {sensor: bound for sensor, bound in bounds.items() if sensor.space_view}
    top = 1.1 * max(bound["bound_pct"].max().item() for bound in bounds.values()) or 1
    for ax, guessed in ((known, False), (assumed, True)):
        for sensor, bound in bounds.items():
            values = bound["bound_pct"].where(bound["assumed"] == guessed)
            centres = sensor.wavelength_nm
            plots.spectrum(ax, values, centres, sensor.title, sensor.marker, filled=False)
        plots.wavelength_axis(ax, [400, 2250])
        ax.set(xlim=(380, 2400), ylim=(0, top), ylabel="Change, at most (%)")
    degree.set(ylabel="Degree, P (%)")
    angle.set(ylabel="Angle, χ (deg)")
    known.set(title="With a published sensitivity")
    assumed.set(title="With the assumed one")
    return fig


def worst_bounds(bounds: Mapping[Sensor, xr.Dataset]) -> pd.DataFrame:
    """Each sensor's most affected band; one with a published sensitivity goes before the rest."""
    rows = {}
    for sensor, bound in bounds.items():
        row = bound.to_dataframe().sort_values(["assumed", "bound_pct"], ascending=[True, False])
        worst = next(row.itertuples())
        rows[sensor] = {
            "sensor": sensor.title,
            "phase": f"{worst.phase_deg:+.0f}°" + ("" if sensor.space_view else ", the worst"),
            "band": worst.Index,
            "P_pct": worst.dolp_pct,
            "a_pct": f"{worst.sensitivity_pct:g}" + ", assumed" * worst.assumed,
            "change, at most_pct": worst.bound_pct,
        }
    return pd.DataFrame(rows.values())

"""The figures of the ``h_factor`` chapter."""

import xarray as xr

from lunarlib import diffuser, plots
from lunarlib.diffuser.sdsm import DARK_VIEW, SD_VIEW, SUN_VIEW
from lunarlib.plots.canvas import Figure
from lunarlib.plots.chapters import calibrator
from lunarlib.sensors import Sensor

_VIEWS = {
    SD_VIEW: ("diffuser", "points"),
    SUN_VIEW: ("Sun", "open"),
    DARK_VIEW: ("dark", "crosses"),
}


def one_event(events: xr.Dataset, flag: xr.DataArray, sensor: Sensor) -> Figure:
    """The three views of the bluest detector, through one event."""
    event = calibrator.first_clean_event(events, flag)
    blue = event["wavelength"].min().item()
    dc = diffuser.dark_subtracted(event).sel(wavelength=blue)
    title = f"One event of {sensor.title}'s SDSM, at {blue:.0f} nm"
    fig, ax = plots.figure(title, events, height=2.3)
    calibrator.shade_sweet_spot(ax, sensor.require_calibrator().sdsm_sweet_spot_deg)
    for view, (label, style) in _VIEWS.items():
        own, tint = dc.where(event["view"] == view), plots.colour(blue)
        plots.draw(ax, event["solar_elevation_deg"], own, style, color=tint, label=label)
    ax.set(ylabel="dc (counts)")
    return fig


def at_detectors(measured: xr.Dataset, h: xr.DataArray, sensor: Sensor) -> Figure:
    """H at the SDSM's detectors, over what they measured."""
    fig, ax = plots.figure(f"H of {sensor.title} at the SDSM's detectors", measured, height=3.3)
    if sensor.require_calibrator().equation == "m1":
        start = measured["ratio"].isel(time=slice(10)).mean("time")
        raw, style, label = measured["ratio"] / start, "dots", "with the ripple"
    else:
        raw, style, label = measured["h_measured"], "dashed", "before deconvolution"
    plots.curves(ax, raw, "wavelength", style, label="")
    plots.curves(ax, h, "wavelength", label="{:.0f} nm")
    plots.key(ax, **{style: label})
    ax.set(ylabel="H")
    return fig


def against_wavelength(product: xr.Dataset, events: xr.Dataset, sensor: Sensor) -> Figure:
    """H at the detectors and at the bands' centres, at the end of the record."""
    last = product.isel(time=-1)
    day = last["time"].dt.strftime("%Y-%m-%d").item()
    fig, ax = plots.figure(f"H of {sensor.title} across the spectrum, on {day}", events)
    plots.spectrum(ax, last["h_band"], sensor.wavelength_nm, "bands", sensor.marker)
    h = last["h_factor"]
    plots.draw(ax, h["wavelength"], h, "open", markersize=10, label="SDSM's detectors")
    ax.set(ylabel="H")
    return fig


def in_bands(h_band: xr.DataArray, events: xr.Dataset, sensor: Sensor) -> Figure:
    """H against time, in the bands that the SDSM spans and in those beyond it."""
    shown = h_band.sel(band=calibrator.one_band_per_colour(sensor))
    beyond = sensor.wavelength_nm.sel(band=shown["band"]) > calibrator.INFRARED_FROM_NM
    fig, (left, right) = plots.figure(f"H-factors of {sensor.title}", events, columns=2, height=3)
    plots.bands(left, shown.sel(band=~beyond), sensor)
    plots.bands(right, shown.sel(band=beyond), sensor)
    left.set(ylabel="H", title="Visible and near infrared")
    right.set(title="Short-wave infrared, extrapolated")
    return fig

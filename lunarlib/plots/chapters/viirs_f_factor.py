"""The figures of the ``viirs_f_factor`` chapter."""

import numpy as np
import xarray as xr

from lunarlib import diffuser, moon, plots, stats
from lunarlib.diffuser import pixels
from lunarlib.plots.canvas import Figure
from lunarlib.plots.chapters import calibrator
from lunarlib.sensors import Sensor


def _first_value(f_factor: xr.DataArray) -> xr.DataArray:
    return f_factor.isel(time=slice(3)).mean("time")


def _shown(data: xr.DataArray, sensor: Sensor) -> xr.DataArray:
    return data.sel(band=[b for b in calibrator.one_band_per_colour(sensor) if b in data["band"]])


def table(mean_lut: xr.DataArray, events: xr.Dataset, sensor: Sensor) -> Figure:
    """The look-up table's band means, over their first values."""
    title = f"F-factors of {sensor.title}: band means of the table, in high gain"
    fig, ax = plots.figure(title, events, height=3)
    plots.bands(ax, _shown(mean_lut / mean_lut.isel(time=0, drop=True), sensor), sensor)
    ax.set(ylabel="F over its first value")
    return fig


def event_and_response(
    events: xr.Dataset, flag: xr.DataArray, throughput: xr.DataArray, sensor: Sensor
) -> Figure:
    """One event in the bluest band, and that band's RSR at three times."""
    blue = sensor.wavelength_nm.idxmin().item()
    event = calibrator.first_clean_event(events.sel(band=blue).isel(detector=0), flag)
    dn = (event["counts"] - event["space_counts"]).where(event["low_gain"] == 0)
    prelaunch = sensor.responses[blue]
    optics = calibrator.through_the_record(throughput, 3).interp(wavelength=prelaunch["wavelength"])
    response = prelaunch * optics
    title = f"Band {blue}: one event, and the RSR in time"
    fig, (left, right) = plots.figure(title, events, columns=2)
    calibrator.shade_sweet_spot(left, sensor.require_calibrator().sd_sweet_spot_deg)
    plots.bands(left, dn, sensor, "points", event["solar_elevation_deg"], label=False)
    plots.curves(right, response / response.max("wavelength"), "time")
    left.set(ylabel="dn, high gain")
    right.set(xlabel="Wavelength (nm)", ylabel="RSR", yscale="log", ylim=(1e-5, 1.5))
    return fig


def diffuser_alone(
    f_factor: xr.DataArray, tables: xr.Dataset, events: xr.Dataset, sensor: Sensor
) -> Figure:
    """F by detector and by band, and the ratios of the mirror's sides and of the gains."""
    blue = sensor.wavelength_nm.idxmin().item()
    every_other = slice(0, sensor.bands[blue].detectors, 2)
    detectors = f_factor.sel(band=blue, gain="high").isel(ham_side=0, detector=every_other)
    shown = pixels.select(f_factor, "band", _shown(f_factor["band"], sensor).values)
    means = diffuser.detector_mean(shown)
    mean = means.sel(gain="high", drop=True).isel(ham_side=0)
    by_gain = means.mean("ham_side").reindex(gain=["high", "low"])
    c1 = tables["c"].sel(order=1, drop=True)
    linear = diffuser.high_gain_mean(pixels.combined(np.multiply, shown, c1))
    gains = (by_gain.sel(gain="high") / by_gain.sel(gain="low")).dropna("band", how="all")
    title = f"{sensor.title} F-factors from the diffuser alone"
    fig, axes = plots.figure(title, events, rows=2, columns=2, height=2.4, sharex=True)
    plots.curves(axes[0], detectors, "detector", label="")
    plots.bands(axes[1], mean / _first_value(mean), sensor)
    plots.bands(axes[2], moon.side_ratio(linear), sensor, label=False)
    plots.bands(axes[3], gains, sensor, label=False)
    axes[0].set(ylabel=f"F of every other {blue} detector")
    axes[1].set(ylabel="F over its first value")
    axes[2].set(ylabel="HAM side 2 / side 1")
    axes[3].set(ylabel="High gain / low gain")
    return fig


def azimuth(reduced: xr.Dataset, events: xr.Dataset, sensor: Sensor) -> Figure:
    """The correction to the screen's and the BRF's tables, across the Sun's azimuth."""
    fig, ax = plots.figure("Correction to the diffuser's screen and BRF", events, height=2.4)
    plots.bands(ax, _shown(100 * (reduced["azimuth_correction"] - 1), sensor), sensor)
    ax.set(xlabel="Sun's azimuth (deg)", ylabel="Correction (%)")
    return fig


def uncertainty(quality: xr.Dataset, events: xr.Dataset, sensor: Sensor) -> Figure:
    """The table's uncertainty, as a mean over detectors, with the entries that are not measured."""
    stated = quality["f_factor_uncertainty_pct"].sel(gain="high", drop=True).mean("ham_side")
    mean = _shown(stated.mean("detector"), sensor)
    unmeasured = (quality["f_factor_status"] > 0).where(stated.notnull()).mean("detector") > 0.5
    fig, ax = plots.figure("Uncertainty of the table's entries", events, height=2.6)
    plots.bands(ax, mean, sensor)
    if unmeasured.any():
        plots.bands(ax, mean.where(unmeasured), sensor, "dots", label="bridged or extrapolated")
    ax.set(ylabel="Standard uncertainty (%)", ylim=(0, None))
    return fig


def ratio_fit(
    points: xr.DataArray, fit: xr.DataArray, sensor: Sensor, *inputs: xr.Dataset
) -> Figure:
    """Lunar over diffuser F-factors, and Eq. 8 fitted to them; both over c."""
    fig, ax = plots.figure("The Moon against the diffuser", *inputs)
    plots.bands(ax, _shown(points, sensor), sensor, "points", label=False)
    plots.bands(ax, _shown(fit, sensor), sensor)
    plots.key(ax, sensor.marker, points="Moon", line="Eq. 8")
    ax.set(ylabel="r / c")
    return fig


def two_directions(h_sdsm: xr.DataArray, h_rta: xr.DataArray, *inputs: xr.Dataset) -> Figure:
    """H towards the SDSM and towards the telescope, across the visible."""
    fig, ax = plots.figure("The diffuser's degradation in two directions", *inputs)
    nodes = [412.0, 445, 488, 555, 672]
    plots.curves(ax, h_sdsm.interp(wavelength=nodes), "wavelength", "dashed", label="")
    plots.curves(ax, h_rta.interp(wavelength=nodes), "wavelength", label="{:.0f} nm")
    plots.key(ax, dashed="to the SDSM", line="to the telescope")
    ax.set(ylabel="H")
    return fig


def corrected(
    before: xr.DataArray,
    after: xr.DataArray,
    points: xr.DataArray,
    sensor: Sensor,
    *inputs: xr.Dataset,
) -> Figure:
    """Band-mean F before and after the Moon's correction, with the lunar `points`, r / c."""
    first = _first_value(before.mean("ham_side"))
    before, after = before.mean("ham_side") / first, after.mean("ham_side") / first
    lunar = _shown(points * stats.interpolate(before, points["time"]), sensor)
    fig, axes = plots.figure("F before and after the Moon's correction", *inputs, columns=2)
    red = sensor.wavelength_nm.sel(band=lunar["band"]) > 600
    for ax, bands in zip(axes, (lunar["band"][~red], lunar["band"][red]), strict=True):
        plots.bands(ax, before.sel(band=bands), sensor, "dashed", label=False)
        plots.bands(ax, after.sel(band=bands), sensor)
        plots.bands(ax, lunar.sel(band=bands), sensor, "dots", label=False)
    plots.key(axes[1], dots="Moon", dashed="diffuser alone", line="corrected")
    axes[0].set(ylabel="F over its first value", title="Blue and green")
    axes[1].set(title="Red and near infrared")
    return fig


def striping(
    earth: xr.Dataset, excess: xr.DataArray, before: xr.Dataset, after: xr.Dataset
) -> Figure:
    """An Earth image under two tables, and each detector's `excess` under the first."""
    band = earth["image"].attrs["band"]
    labels = {"detector": earth["image_detector"], "ham_side": earth["image_side"], "gain": "high"}
    title = f"Striping in band {band}"
    fig, axes = plots.figure(title, earth, columns=3, height=2.5, width_ratios=[1, 1.25, 1.2])
    time = earth["image_time"].values
    striped, smooth = (
        diffuser.apply_f_factor(lut, earth["image"], time, band=band, **labels)["radiance"]
        for lut in (before, after)
    )
    scale = {"vmin": striped.min(), "vmax": striped.max(), "cmap": "cividis", "aspect": "auto"}
    plots.image(axes[0], striped, "", **scale)
    plots.image(axes[1], smooth, "W m⁻² sr⁻¹ µm⁻¹", **scale)
    yearly = 100 * excess.sel(band=band).mean("ham_side").groupby("time.year").mean()
    plots.curves(axes[2], yearly.isel(year=slice(None, None, 3)), "year")
    axes[0].set(title="Before", xlabel="Sample", ylabel="Line")
    axes[1].set(title="After", xlabel="Sample")
    axes[2].set(title="Before, by year", xlabel="Detector", ylabel="Excess (%)")
    return fig


def back_test(errors: xr.DataArray, events: xr.Dataset, sensor: Sensor) -> Figure:
    """The errors of the forward predictions."""
    title = "Back-test: a prediction half a year ahead, minus the reprocessed table"
    fig, ax = plots.figure(title, events, height=2.4)
    plots.bands(ax, _shown(errors, sensor), sensor)
    ax.set(ylabel="Error (%)")
    return fig


def noise(snr: xr.DataArray, budget: xr.Dataset, events: xr.Dataset, sensor: Sensor) -> Figure:
    """The SNR, over its specification if it has one, and the total uncertainty of a pixel."""
    specified = diffuser.snr_specification(sensor)
    known = bool(specified.notnull().any())
    margin = _shown(snr / specified if known else snr, sensor).reindex(gain=specified["gain"])
    fig, (left, right) = plots.figure("At typical radiance", events, columns=2)
    plots.bands(left, margin.sel(gain="high"), sensor)
    plots.bands(left, margin.sel(gain="low"), sensor, "dashed", label="low gain")
    if known:
        left.axhline(1, color="0.4", linewidth=0.8)
    plots.bands(right, _shown(budget["total"], sensor), sensor)
    left.set(ylabel="SNR / specification" if known else "SNR")
    right.set(ylabel="Uncertainty of a pixel (%)")
    return fig

"""Figures and tables of the chapter that turns counts into irradiance."""

import xarray as xr

from lunarlib import moon, plots
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_RADIANCE, _IRRADIANCE = "W m⁻² sr⁻¹ µm⁻¹", "mW m⁻² µm⁻¹"


def images(
    radiance: xr.DataArray,
    disk: xr.DataArray,
    strip: xr.DataArray,
    view: xr.Dataset,
    sensor: Sensor,
    band: str,
    settings: Settings = DEFAULT,
) -> Figure:
    """One scan's `disk`, one detector's `strip`, and the sum of each scan's `radiance`."""
    title = f"The Moon in {sensor.title} band {band}"
    fig, (left, middle, right) = plots.figure(title, view, columns=3, height=2.9)
    along, across = moon.pixel_size_mrad(view, sensor, band)
    plots.image(left, disk, aspect=along / across)
    plots.image(middle, strip, _RADIANCE, aspect=along / across)
    total = radiance.sum(["detector", "sample"])
    total = total / total.max()
    whole = total.where(moon.whole_disk_scans(radiance, settings))
    tint = plots.colour(sensor.bands[band].wavelength_nm)
    plots.draw(right, total["scan"], total, "open", label="part of the disk")
    style = {"color": tint, "label": "the whole disk", "markersize": 5}
    plots.draw(right, whole["scan"], whole, "points", "o", **style)
    left.set(title="One scan", xlabel="Sample", ylabel="Detector")
    middle.set(title="One detector", xlabel="Sample", ylabel="Scan")
    right.set(title="Each scan's sum", xlabel="Scan")
    return fig


def saturation(
    result: xr.Dataset, view: xr.Dataset, sensor: Sensor, settings: Settings = DEFAULT
) -> Figure:
    """The pixels of the most saturated band, against those of its reference band."""
    band = result["restored_share"].idxmax().item()
    guide = sensor.bands[band].saturation_reference
    pixels, other = (moon.band_radiance(view, sensor, b, settings=settings) for b in (band, guide))
    x, y = other["radiance"].values, pixels["radiance"].values
    full, tint = pixels["saturated"].values, plots.colour(sensor.bands[band].wavelength_nm)
    fig, ax = plots.figure(f"Band {band} restored from band {guide}", view)
    plots.draw(ax, x[~full], y[~full], "dots", color=tint, label="as measured", markersize=4)
    label = "saturated, and restored"
    plots.draw(ax, x[full], y[full], "dots", color="0.5", label=label, markersize=4)
    ax.set(xlabel=f"Band {guide} ({_RADIANCE})", ylabel=f"Band {band} ({_RADIANCE})")
    return fig


def summary(result: xr.Dataset) -> xr.Dataset:
    """By band: the whole-disk irradiance, the other two sums against it, and the flags."""
    whole = result["irradiance"].sel(summed_by="whole_disk", drop=True)
    excess = 100 * (result["irradiance"] / whole - 1)
    columns = {
        _IRRADIANCE: 1e3 * whole,
        "one detector_pct": excess.sel(summed_by="one_detector", drop=True),
        "all detectors_pct": excess.sel(summed_by="all_detectors", drop=True),
        "oversampling": result["oversampling"],
        "flag": result["flag"],
        "extra uncertainty_pct": result["extra_uncertainty_pct"],
    }
    return xr.Dataset(columns)


def sums(result: xr.Dataset, sensor: Sensor) -> Figure:
    """The whole-disk irradiance by wavelength, and the other two sums against it."""
    table = summary(result)
    if table[_IRRADIANCE].count():
        table = table.dropna("band", subset=[_IRRADIANCE])
    centres = sensor.wavelength_nm.sel(band=table["band"])
    title = f"One view of the Moon by {sensor.title}, summed in three ways"
    fig, (left, right) = plots.figure(title, result, columns=2)
    plots.spectrum(left, table[_IRRADIANCE], centres, "whole-disk scans")
    right.axhline(0, color="0.4", linewidth=0.8)
    for name, marker in [("one detector", "^"), ("all detectors", "s")]:
        plots.spectrum(right, table[f"{name}_pct"], centres, name, marker, filled=False)
    left.set(ylabel=f"Irradiance ({_IRRADIANCE})")
    right.set(ylabel="Over the whole-disk sum (%)")
    return fig

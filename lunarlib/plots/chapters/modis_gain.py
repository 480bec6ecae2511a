"""The figures of the ``modis_gain`` chapter."""

import xarray as xr
from matplotlib.axes import Axes

from lunarlib import plots, rvs
from lunarlib.diffuser import pixels
from lunarlib.plots.canvas import Figure
from lunarlib.plots.chapters.calibrator import nearest_band, through_the_record
from lunarlib.sensors import Sensor

_FIRST_PIXEL = {"detector": 0, "subframe": 0, "mirror_side": 0}


def _bands(sensor: Sensor, *wavelengths_nm: float) -> list[str]:
    wanted = wavelengths_nm or (412, 443, 466, 487, 547, 867)
    return list(dict.fromkeys(nearest_band(sensor, nm) for nm in wanted))


def table(
    m1_change: xr.DataArray, rvs_table: xr.DataArray, sensor: Sensor, *inputs: xr.Dataset
) -> Figure:
    """The change of m1 in time, and the change of RVS across the scan by the record's end."""
    shown = _bands(sensor)
    change = rvs_table.isel(time=-1, drop=True) / rvs_table.isel(time=0, drop=True)
    title = f"m1 and RVS of {sensor.title}, as means of the mirror's sides"
    fig, (left, right) = plots.figure(title, *inputs, columns=2, height=3)
    plots.bands(left, m1_change.sel(band=shown), sensor)
    plots.bands(right, change.sel(band=shown).mean("mirror_side"), sensor, label=False)
    left.set(ylabel="m1 over its first value")
    right.set(xlabel="Scan angle (deg)", ylabel="Last RVS over the first")
    return fig


def light_levels(reduced: xr.Dataset, linearity: xr.DataArray, sensor: Sensor) -> Figure:
    """An ocean band's counts at both light levels, and a land band's ratio of m1 between them."""
    ocean, land = nearest_band(sensor, 443), nearest_band(sensor, 857)
    dn, closed = reduced["peak_dn"].sel(band=ocean), reduced["screen_closed"]
    title = f"{sensor.title}'s diffuser with the screen closed and open"
    fig, (left, right) = plots.figure(title, reduced, columns=2, height=2.3, sharex=True)
    plots.bands(left, dn.where(closed), sensor, "dots", label="screen closed")
    plots.bands(left, dn.where(~closed), sensor, "open", label="screen open")
    two = linearity.sel(band=land).isel(detector=[0, min(9, sensor.bands[land].detectors - 1)])
    plots.curves(right, two, "detector", "points", "detector {}")
    left.set(ylabel=f"Band {ocean} dn")
    right.set(ylabel=f"Band {land} m1, open / closed")
    return fig


def smoothing(
    by_event: xr.DataArray, m1: xr.DataArray, reduced: xr.Dataset, sensor: Sensor
) -> Figure:
    """One pixel's m1 at each closed event and in the table, in a blue and an infrared band."""
    title = "m1 of the first detector on mirror side 1"
    fig, axes = plots.figure(title, reduced, columns=2, height=2.3)
    for ax, band in zip(axes, _bands(sensor, 412, 867), strict=False):
        smooth = m1.sel(band=band).isel(_FIRST_PIXEL)
        raw = pixels.padded(pixels.select(by_event, "band", [band])).isel(_FIRST_PIXEL)
        plots.bands(ax, raw.where(reduced["screen_closed"]) / smooth[0].item(), sensor, "dots")
        plots.draw(ax, smooth["time"], smooth / smooth[0], linewidth=0.8, label="smoothed")
        ax.set(title=f"Band {band}")
    axes[0].set(ylabel="Over the first value")
    return fig


def _measured_and_not(ax: Axes, values: xr.DataArray, status: xr.DataArray, sensor: Sensor) -> None:
    """Each band's line, dashed where it is bridged or extrapolated."""
    plots.bands(ax, values.where(status == 0), sensor)
    if (values.notnull() & (status > 0)).any():
        near = (status > 0).rolling(time=3, center=True, min_periods=1).max() > 0
        plots.bands(ax, values.where(near), sensor, "dashed", label="not measured")


def lunar_trend(lunar: xr.Dataset, observations: xr.Dataset, sensor: Sensor) -> Figure:
    """The lunar points and their trends, on each mirror side."""
    shown = lunar.sel(band=_bands(sensor))
    title = "The change of RVS at the space view, from the Moon"
    fig, axes = plots.figure(title, observations, columns=2, sharey=True)
    for side, ax in enumerate(axes):
        own = shown.isel(mirror_side=side, missing_dims="ignore")
        plots.bands(ax, own["points"], sensor, "dots", label=False)
        _measured_and_not(ax, own["trend"], own["trend_status"], sensor)
        ax.set(title=f"Mirror side {side + 1}")
    axes[0].set(ylabel="Over the first value")
    return fig


def disagreement(error: xr.Dataset, sensor: Sensor, *inputs: xr.Dataset) -> Figure:
    """How far the diffuser's m1 is above the desert's and the Moon's, and what was taken out."""
    checked = error["by_desert_pct"].dropna("band", how="all")["band"].values
    shown = error.sel(band=_bands(sensor.select(checked), 412, 466, 645, 857))
    title = "The diffuser's m1 against the desert and the Moon"
    fig, axes = plots.figure(title, *inputs, columns=2, sharex=True, sharey=True)
    for ax, witness in zip(axes, ("desert", "Moon"), strict=True):
        ax.axhline(0, color="0.4", linewidth=0.8)
        plots.bands(ax, shown[f"by_{witness.lower()}_pct"], sensor)
        if ((correction := shown["correction"]) != 1).any():
            plots.bands(ax, 100 * (1 / correction - 1), sensor, "dashed", label="taken out")
        ax.set(title=f"By the {witness}")
    axes[0].set(ylabel="Excess of m1 (%)")
    return fig


def uncertainties(lut: xr.Dataset, sensor: Sensor, *inputs: xr.Dataset) -> Figure:
    """The standard uncertainty of m1 and of RVS in time."""
    shown = lut.sel(band=_bands(sensor, 412, 487, 645, 867)).isel(mirror_side=0)
    of_m1 = shown["m1_uncertainty_pct"].mean(["detector", "subframe"])
    m1_status = shown["m1_status"].min("detector")
    title = "Standard uncertainty of the table, on mirror side 1"
    fig, (left, right) = plots.figure(title, *inputs, columns=2, height=2.4)
    _measured_and_not(left, of_m1, m1_status, sensor)
    of_rvs = shown["rvs_uncertainty_pct"].max("scan_angle")
    _measured_and_not(right, of_rvs, shown["rvs_status"], sensor)
    left.set(title="m1, mean of the detectors", ylabel="%", ylim=(0, None))
    right.set(title="RVS, at the worst angle", ylim=(0, None))
    return fig


def summary(lut: xr.Dataset, change_pct: xr.DataArray) -> xr.Dataset:
    """For each band: m1's change, what RVS rests on, and how many entries are measured."""
    columns = {
        "change_of_m1_pct": change_pct,
        "m1_measured_pct": 100 * (lut["m1_status"].min("detector") == 0).mean("time"),
        "RVS_from": lut["rvs_source"].isel(mirror_side=0, drop=True),
        "RVS_measured_pct": 100 * (lut["rvs_status"] == 0).mean(["time", "mirror_side"]),
    }
    return xr.Dataset(columns)


def rvs_in_time(rvs_table: xr.DataArray, sensor: Sensor, *inputs: xr.Dataset) -> Figure:
    """RVS across the scan at six times, in three bands."""
    years = through_the_record(rvs_table.isel(mirror_side=0), 6)
    fig, axes = plots.figure("RVS of mirror side 1", *inputs, columns=3, height=2.4)
    for ax, band in zip(axes, _bands(sensor, 412, 547, 867), strict=False):
        plots.curves(ax, years.sel(band=band), "time", label="{:%Y}")
        ax.set(title=f"Band {band}", xlabel="Scan angle (deg)")
    axes[0].set(ylabel="RVS")
    return fig


def ocean_bias(
    bias: xr.DataArray, desert: xr.DataArray | None, tables: xr.Dataset, sensor: Sensor
) -> Figure:
    """The spectra of the ocean, the clear `desert` and the diffuser, and the ocean's bias."""
    ocean = rvs.ocean_spectrum().sel(wavelength=slice(380, 1000))
    title, curves = "Scenes, and the bias on the ocean", "measured RSRs; a simulated ocean"
    fig, (left, right) = plots.figure(title, tables, curves, columns=2)
    plots.draw(left, ocean["wavelength"], ocean, label="ocean")
    white = [tables["sd_screen"].mean().item()] * ocean.size
    plots.draw(left, ocean["wavelength"], white, "dashed", label="diffuser, screen closed")
    if desert is not None and desert.size:
        sand = desert.isel(time=slice(365)).mean(set(desert.dims) - {"band"})
        centres = sensor.wavelength_nm.sel(band=sand["band"])
        plots.draw(left, centres.where(centres < 880), sand, "open", sensor.marker, label="desert")
    plots.bands(right, 100 * (bias.sel(band=_bands(sensor, 412, 443, 487, 547, 867)) - 1), sensor)
    left.set(xlabel="Wavelength (nm)", ylabel="Reflectance")
    right.set(ylabel="Bias (%)")
    return fig


def at_five_angles(gain: xr.DataArray, sensor: Sensor) -> xr.DataArray:
    """The bluest band on mirror side 1, at nadir, the scan's ends and the two calibrators."""
    own = sensor.require_calibrator()
    places = [-55, own.sv_scan_angle_deg, 0, own.sd_scan_angle_deg, 55]
    return gain.sel(band=nearest_band(sensor, 412)).isel(mirror_side=0).interp(scan_angle=places)


def recipes(obpg: xr.DataArray, mcst: xr.DataArray, *inputs: xr.Dataset) -> Figure:
    """m1 / RVS by each method, from `at_five_angles`, and their difference."""
    title = f"The two methods in band {obpg['band'].item()}, mirror side 1"
    fig, (left, right) = plots.figure(title, *inputs, columns=2)
    plots.curves(left, obpg, "scan_angle", label="{:g}°")
    plots.curves(left, mcst, "scan_angle", "dashed", label="")
    plots.key(left, line="OBPG", dashed="MCST")
    plots.curves(right, 100 * (obpg / mcst - 1), "scan_angle", label="")
    left.set(ylabel="m1 / RVS, m1 from 1")
    right.set(ylabel="OBPG minus MCST (%)")
    return fig


def residual(m11: xr.DataArray, matchups: object, sensor: Sensor) -> Figure:
    """M11 of the bluest band across the scan, and each detector's scan mean in time."""
    blue = nearest_band(sensor, 412)
    own = m11.sel(band=blue if blue in m11["band"] else m11["band"][0]).isel(mirror_side=0)
    title = f"M11 in band {own['band'].item()}, mirror side 1"
    fig, (left, right) = plots.figure(title, matchups, columns=2)
    plots.curves(left, own.isel(detector=0, time=slice(None, None, 5)), "time", label="{:%Y}")
    plots.curves(right, own.mean("scan_angle"), "detector", label="")
    left.set(xlabel="Scan angle (deg)", ylabel="M11 of the first detector")
    right.set(ylabel="Scan mean of each detector")
    return fig

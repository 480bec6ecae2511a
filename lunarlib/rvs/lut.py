"""MODIS's table of response versus scan angle (RVS): making it, applying it, and what it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc, stats
from lunarlib.diffuser.events import day_of, described, labels_where
from lunarlib.diffuser.lut import pick, sun_distance, table_at
from lunarlib.diffuser.m1 import method_choices
from lunarlib.diffuser.quality import list_corrections
from lunarlib.diffuser.start import starts_late, value_at_start
from lunarlib.equations.radiometry import RADIANCE_UNITS
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.rvs.desert import in_water_vapour
from lunarlib.rvs.scan import PARABOLA_POINTS, Source, Trends, change_across_scan
from lunarlib.rvs.trends import usual_rate
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, RvsSettings, Settings
from lunarlib.stats.smoothing import days_of

_BAND_8_NM = 412


def from_diffuser(angle_deg: Any, sensor: Sensor) -> np.ndarray:
    """Scan angles as a number that is 0 at the diffuser's angle, and 1 at the space view's."""
    calibrator = sensor.require_calibrator("m1")
    sd, sv = calibrator.sd_scan_angle_deg, calibrator.sv_scan_angle_deg
    return equations.scan_position(np.asarray(angle_deg, float), sd, sv)


def _on_labels(data: Any, labels: dict[str, xr.DataArray]) -> Any:
    """A record on the table's bands and sides. One that is not by side serves for both."""
    if "mirror_side" not in data.dims:
        data = data.expand_dims(mirror_side=labels["mirror_side"].values)
    return data.reindex(labels)


def as_trends(record: xr.Dataset, u: np.ndarray, limits: RvsSettings) -> Trends:
    """One band's `lunar_trend` or `desert_trend` as arrays. A bare trend counts as measured."""
    fields = {name: field.variable for name, field in record.data_vars.items()}
    trend, usual = fields["trend"], fields.get("uncertainty", limits.lunar_sigma)
    sigma = fields.get("trend_uncertainty_pct", 100 * usual) / 100
    parts = trend, 0 * trend + sigma, trend.notnull() & (fields.get("trend_status", 0) == 0)
    shape = len(u), trend.sizes["time"]
    return Trends(u, *(part.transpose(..., "time").values.reshape(shape) for part in parts))


def starting_rvs(
    time: Any,
    sensor: Sensor,
    values: xr.DataArray | None = None,
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset | None:
    """``rvs`` and its ``uncertainty_pct`` at the first of a record's times, for `rvs_table`.

    They are the `values`, or else the ``rvs`` among the `earlier` tables. A record that starts
    within 100 days of launch needs neither, and gives None. A later one is refused without them.
    """
    first, earlier = as_times(time).min(), earlier or {}
    u_pct = xr.DataArray(settings.rvs.start_uncertainty_pct)
    if values is None:
        if not starts_late(first, sensor, settings):
            return None
        if "rvs" not in earlier:
            raise InputError(
                f"the diffuser's record starts on {day_of(first)}, long after {sensor.name}'s "
                f"launch on {day_of(sensor.launch)}, so RVS is not the prelaunch one there. Give "
                "RVS at that time as start_rvs, or a modis_lut.nc that reaches it in earlier_files"
            )
        values = value_at_start(earlier["rvs"], first, settings)
        if "rvs_uncertainty_pct" in earlier:
            u_pct = stats.interpolate(earlier["rvs_uncertainty_pct"], first)
            u_pct = u_pct.squeeze("time", drop=True)
    values = values.assign_coords(band=[sensor.find_band(b) or b for b in values["band"].values])
    values = values.reindex(band=list(sensor.bands))
    if missing := first_few(labels_where(values.isnull())["band"]):
        raise InputError(f"the starting RVS lacks values in band {missing}")
    return xr.Dataset({"rvs": values, "uncertainty_pct": u_pct}).sel(band=values["band"])


def _on_angles(
    curves: xr.DataArray, angles: np.ndarray, sd: float, what: str, limits: RvsSettings
) -> xr.DataArray:
    """RVS at `angles`, and 1 at the diffuser's."""
    given = curves["scan_angle"].values
    short = max(given.min() - angles.min(), angles.max() - given.max())
    if len(given) < PARABOLA_POINTS or short > limits.angle_margin_deg:
        raise InputError(
            f"{what} needs three scan angles or more, from {angles.min():g} to {angles.max():g} deg"
        )
    beyond = {"fill_value": "extrapolate"}
    curves = curves.interp(scan_angle=angles, method="quadratic", kwargs=beyond)
    curves = curves / curves.sel(scan_angle=sd, drop=True)
    return curves.transpose("band", "mirror_side", "scan_angle")


def rvs_table(
    prelaunch: xr.DataArray,
    lunar: xr.DataArray | xr.Dataset,
    desert: xr.Dataset | None,
    sensor: Sensor,
    method: str = "obpg",
    start: xr.Dataset | None = None,
    m1_uncertainty_pct: xr.DataArray | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """RVS by ``time``, ``band``, ``mirror_side`` and ``scan_angle``; 1 at the diffuser's angle.

    Where the desert is usable, the change since launch is a weighted polynomial through the
    desert's trends and the Moon's: quadratic, or in MCST's method quartic for the piecewise
    bands. That method corrects for no gas, so it does not use the desert in water vapour's bands.
    Where only the Moon is usable, the change has the prelaunch curve's shape (OBPG) or is linear
    (MCST). With neither, RVS keeps its first value. ``rvs_source`` says which applied.

    A record that starts later than the other is tied to it where they overlap. ``rvs_status`` is
    measured in the years that the desert covers or, in a band with no desert, the Moon; and only
    if one of them reaches back to the table's start. ``rvs_uncertainty_pct`` is for each entry.

    Parameters
    ----------
    prelaunch
        The prelaunch RVS. The table takes its scan angles, and adds the two calibrators'.
    lunar, desert
        The results of `lunar_trend` and of `desert_trend` (empty or None), at the same times.
    start
        From `starting_rvs`.
    m1_uncertainty_pct
        The uncertainty of the m1 that was applied to the Moon, which RVS inherits.
    """
    calibrator, choices = sensor.require_calibrator("m1"), method_choices(method)
    limits = settings.rvs
    sd, sv = calibrator.sd_scan_angle_deg, calibrator.sv_scan_angle_deg
    angles = np.union1d(prelaunch["scan_angle"], [sd, sv])
    prelaunch = prelaunch.sel(band=[name for name in sensor.bands if name in prelaunch["band"]])
    first = prelaunch = _on_angles(prelaunch, angles, sd, "the prelaunch RVS", limits)
    labels = {dim: prelaunch[dim] for dim in ("band", "mirror_side")}
    lunar = lunar.to_dataset(name="trend") if isinstance(lunar, xr.DataArray) else lunar
    if not desert:
        blank = (np.nan * lunar["trend"]).expand_dims(scan_angle=[sd])
        desert = xr.Dataset({"trend": blank, "uncertainty": blank.isel(time=0, drop=True)})
    lunar, desert = _on_labels(lunar, labels), _on_labels(desert, labels)
    grid, days = from_diffuser(angles, sensor), days_of(lunar["time"])
    rate = usual_rate(lunar["trend"].where(lunar.get("trend_status", 0) == 0), limits)
    change, sigma = np.empty((2, len(days), *prelaunch.shape))
    status, source = np.empty(change.shape[:3], int), np.empty(prelaunch.shape[:2], object)
    places = from_diffuser(desert["scan_angle"], sensor)
    rate_anywhere, rate_in_blue = limits.unmeasured_rate  # what RVS may do in a year unseen
    for b, s in np.ndindex(*source.shape):
        band, own = sensor.bands[prelaunch["band"].values[b]], {"band": b, "mirror_side": s}
        moon = as_trends(lunar.isel(own), np.ones(1), limits)
        site = as_trends(desert.isel(own), places, limits)
        usual = np.maximum(desert["uncertainty"].isel(own).values, limits.least_scatter)
        trusted = choices.atmospheric_correction or not in_water_vapour(band.wavelength_nm)
        site.known[~(trusted & np.isfinite(usual))] = False
        shape = prelaunch.values[b, s] - 1
        if not (choices.prelaunch_shape and abs(shape[angles == sv][0]) > limits.least_shape):
            shape = grid
        degree = choices.blue_rvs_degree if band.piecewise else 2
        blueness = min(_BAND_8_NM / band.wavelength_nm, 1.0) ** limits.unmeasured_power
        allowed = max(rate_anywhere + rate_in_blue * blueness, rate.isel(own).item())
        shape = shape / shape[angles == sv]
        found = change_across_scan(moon, site, usual, degree, grid, shape, days, allowed, settings)
        change[:, b, s], sigma[:, b, s], status[:, b, s], source[b, s] = found

    coords = {"time": lunar["time"].values, **prelaunch.coords}
    u_pct = xr.DataArray(100 * sigma, coords, ("time", *prelaunch.dims))
    reach = u_pct["scan_angle"].copy(data=grid)
    if m1_uncertainty_pct is not None:
        inherited = m1_uncertainty_pct.reindex(band=labels["band"]).fillna(0) * reach
        fitted = u_pct[0, :, :, 0].copy(data=source != Source.PRELAUNCH)
        u_pct = equations.in_quadrature(u_pct, inherited.where(fitted, 0))
    if start is not None:
        first = _on_angles(_on_labels(start["rvs"], labels), angles, sd, "the starting RVS", limits)
        given = start["uncertainty_pct"]
        given = given.interp(scan_angle=angles) if "scan_angle" in given.dims else given * reach
        u_pct = equations.in_quadrature(u_pct, given.fillna(limits.start_uncertainty_pct))
        source[source == Source.PRELAUNCH] = Source.START
    elif sensor.launch and len(days) > 1 and starts_late(lunar["time"], sensor, settings):
        qc.warn(
            "late_start",
            f"the table starts long after {sensor.name}'s launch on {sensor.launch}, yet from the "
            "prelaunch RVS; give the result of starting_rvs",
            sensor=sensor.name,
        )
    u_pct = u_pct.transpose("time", *prelaunch.dims).astype("float32").drop_attrs()
    table = xr.Dataset(
        {
            "rvs": described(u_pct.copy(data=change) * first, "1", "RVS"),
            "rvs_status": stats.as_status(u_pct.isel(scan_angle=0, drop=True).copy(data=status)),
            "rvs_uncertainty_pct": described(u_pct, "percent", "standard uncertainty of rvs"),
            "rvs_source": (prelaunch.dims[:2], source.astype(str)),
        }
    )
    table["scan_angle"].attrs["units"] = "degree"
    return table


def apply_m1(
    lut: xr.Dataset,
    dn: xr.DataArray,
    time: Any,
    scan_angle_deg: Any,
    ocean: bool = False,
    **labels: Any,
) -> xr.Dataset:
    """Reflectance factor and radiance from MODIS counts and a look-up table; Lee et al., Eq. 1.

    Parameters
    ----------
    lut
        The ``modis_gain`` chapter's product: ``m1``, ``rvs`` and ``solar_irradiance``.
    dn
        Counts minus the space view, corrected for temperature.
    time, scan_angle_deg
        One time or `dn`'s own ``time``; one angle or an array over `dn`'s dimensions.
    ocean
        Use ``rvs_ocean``, which has the modulated RSR's bias folded in.
    **labels
        Any of ``band``, ``detector``, ``subframe`` and ``mirror_side`` that is not a dimension
        of `dn`, as one label or as an array over `dn`'s dimensions.
    """
    name = "rvs_ocean" if ocean else "rvs"
    low, high = lut["scan_angle"].values[[0, -1]]
    if np.any((scan_angle_deg < low) | (scan_angle_deg > high)):
        raise InputError(f"a scan angle is outside the table ({low:g} to {high:g} deg)")
    own = pick(lut[["m1", name, "solar_irradiance"]], dn, labels)
    rvs = table_at(own[name], time).interp(scan_angle=scan_angle_deg)
    distance = sun_distance(time)
    reflectance = equations.modis_reflectance(dn, table_at(own["m1"], time), rvs, distance)
    radiance = equations.radiance_of(reflectance, own["solar_irradiance"], distance)
    reflectance.attrs, radiance.attrs = {"units": "1"}, {"units": RADIANCE_UNITS}
    return xr.Dataset({"reflectance": reflectance, "radiance": radiance})


def _report_unmeasured(missing: xr.DataArray, reach_days: float) -> None:
    """Report each long period that is true in `missing`, which is by time and band."""
    missing = missing.transpose("band", "time")
    time, periods = missing["time"].values, dict[tuple, list[str]]()
    days = days_of(time)
    for band, row in zip(missing["band"].values, missing.values, strict=True):
        for first, end in np.flatnonzero(np.diff(np.r_[0, row, 0])).reshape(-1, 2):
            if days[end - 1] - days[first] > reach_days:
                periods.setdefault((time[first], time[end - 1]), []).append(band)
    for ends, bands in periods.items():
        first, last = np.array(ends, "datetime64[M]")
        words = (
            f"RVS is bridged or extrapolated from {first} to {last} in band {first_few(bands)}: "
            "the desert or the Moon does not cover those years, or does not reach the table's start"
        )
        qc.info("extrapolated", words, bands=bands, times=ends)


def corrections(lut: xr.Dataset, settings: Settings = DEFAULT) -> str:
    """The corrections that a MODIS table has and lacks, for its attribute of that name.

    It warns if no band has the desert or none has the Moon, and reports any half year in which RVS
    is not measured.
    """
    moon, desert = (lut["rvs_source"].isin([s, Source.BOTH]) for s in (Source.MOON, Source.DESERT))
    by_moon, by_desert = moon.any("mirror_side"), desert.any("mirror_side")
    if not by_desert.any():
        words = "with no desert, nothing checks the diffuser's trend; give desert_launch.csv"
        qc.warn("no_desert", words)
    if not by_moon.any():
        fixed = lut["band"].values[~by_desert.values]
        rest = f", and does not change in band {first_few(fixed, 9)}" if len(fixed) else ""
        words = f"RVS does not use the Moon{rest}; give observations in lunar_launch.csv"
        qc.warn("no_moon", words)
    missing = ((lut["rvs_status"] > 0) & (moon | desert)).any("mirror_side")
    _report_unmeasured(missing, settings.rvs.reach_days)
    return list_corrections(
        diffuser_degradation=True,
        RVS_from_the_Moon=by_moon,
        RVS_from_the_desert=by_desert,
        check_of_the_diffuser=bool(lut["diffuser_by_desert_pct"].notnull().any()),
        m1_corrected_by_the_desert=bool((lut["diffuser_correction"] != 1).any()),
        ocean_bias="ocean_bias" in lut,
        M11="m11" in lut,
    )

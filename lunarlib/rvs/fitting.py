"""MODIS's response versus scan angle (RVS) in time, from the desert, the Moon and the diffuser."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.diffuser.m1 import method_choices
from lunarlib.diffuser.quality import in_quadrature
from lunarlib.diffuser.start import starts_late, value_at_start
from lunarlib.errors import InputError, first_few, warn
from lunarlib.io.parsing.times import as_times
from lunarlib.rvs.desert import in_water_vapour
from lunarlib.rvs.scan import Trends, change_across_scan
from lunarlib.rvs.trends import usual_rate
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import days_of

_GIVEN_PCT = 0.3


def _unseen_rate(wavelength_nm: float) -> float:
    """What RVS at the space view may do in a year: 2% at 412 nm, 0.5% at 488 nm, 0.1% in the red.

    Aqua's moved by 20% in band 8 and by under 4% in bands 10 to 16, in its first nine years
    (Lee et al. 2019, section 4.2).
    """
    return 0.001 + 0.019 * min(412 / wavelength_nm, 1.0) ** 9


def from_diffuser(angle_deg: Any, sensor: Sensor) -> np.ndarray:
    """Scan angles as a number that is 0 at the diffuser's angle, and 1 at the space view's."""
    calibrator = sensor.require_calibrator("m1")
    sd, sv = calibrator.sd_scan_angle_deg, calibrator.sv_scan_angle_deg
    return (np.asarray(angle_deg, float) - sd) / (sv - sd)


def _on_labels(data: Any, labels: dict[str, xr.DataArray]) -> Any:
    """A record on the table's bands and sides. One that is not by side serves for both."""
    if "mirror_side" not in data.dims:
        data = data.expand_dims(mirror_side=labels["mirror_side"].values)
    return data.reindex(labels)


def as_trends(record: xr.Dataset, u: np.ndarray) -> Trends:
    """One band's `lunar_trend` or `desert_trend` as arrays. A bare trend counts as measured."""
    fields = {name: field.variable for name, field in record.data_vars.items()}
    trend = fields["trend"]
    sigma = fields.get("trend_uncertainty_pct", 100 * fields.get("uncertainty", 0.001)) / 100
    parts = trend, 0 * trend + sigma, trend.notnull() & (fields.get("trend_status", 0) == 0)
    shape = len(u), trend.sizes["time"]
    return Trends(u, *(part.transpose(..., "time").values.reshape(shape) for part in parts))


def starting_rvs(
    time: Any,
    sensor: Sensor,
    values: xr.DataArray | None = None,
    earlier: Mapping[str, xr.DataArray] | None = None,
) -> xr.Dataset | None:
    """``rvs`` and its ``uncertainty_pct`` at the first of a record's times, for `rvs_table`.

    They are the `values`, or else the ``rvs`` among the `earlier` tables. A record that starts
    within 100 days of launch needs neither, and gives None. A later one is refused without them.
    """
    first, earlier = as_times(time).min(), earlier or {}
    doubt = xr.DataArray(_GIVEN_PCT)
    if values is None:
        if not starts_late(first, sensor):
            return None
        if "rvs" not in earlier:
            day, launch = (as_times(t)[0].astype("datetime64[D]") for t in (first, sensor.launch))
            raise InputError(
                f"the diffuser's record starts on {day}, long after {sensor.name}'s launch on "
                f"{launch}, so RVS is not the prelaunch one there. Give RVS at that time as "
                "start_rvs, or a modis_lut.nc that reaches it in earlier_files"
            )
        values = value_at_start(earlier["rvs"], first)
        if "rvs_uncertainty_pct" in earlier:
            doubt = stats.interpolate(earlier["rvs_uncertainty_pct"], first)
            doubt = doubt.squeeze("time", drop=True)
    values = values.assign_coords(band=[sensor.find_band(b) or b for b in values["band"].values])
    values = values.reindex(band=list(sensor.bands))
    lacking = values.isnull().any(set(values.dims) - {"band"})
    if lacking.any():
        raise InputError(
            f"the starting RVS lacks values in band {first_few(values['band'].values[lacking])}"
        )
    return xr.Dataset({"rvs": values, "uncertainty_pct": doubt}).sel(band=values["band"])


def _on_angles(curves: xr.DataArray, angles: np.ndarray, sd: float, what: str) -> xr.DataArray:
    """RVS at `angles`, and 1 at the diffuser's."""
    given = curves["scan_angle"].values
    if len(given) < 3 or given.min() > angles.min() + 2 or given.max() < angles.max() - 2:
        raise InputError(
            f"{what} needs three scan angles or more, from {angles.min():g} to {angles.max():g} deg"
        )
    curves = curves.interp(
        scan_angle=angles, method="quadratic", kwargs={"fill_value": "extrapolate"}
    )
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
) -> xr.Dataset:
    """RVS by ``time``, ``band``, ``mirror_side`` and ``scan_angle``; 1 at the diffuser's angle.

    Where the desert is usable, the change since launch is a weighted polynomial through the
    desert's trends and the Moon's: quadratic, or in MCST's recipe quartic for the piecewise
    bands. That recipe corrects for no gas, so it does not use the desert in water vapour's bands.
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
        The results of `lunar_trend` and of `desert_trend` (or None), at the same times.
    start
        From `starting_rvs`.
    m1_uncertainty_pct
        The uncertainty of the m1 that was applied to the Moon, which RVS inherits.
    """
    calibrator, choices = sensor.require_calibrator("m1"), method_choices(method)
    sd, sv = calibrator.sd_scan_angle_deg, calibrator.sv_scan_angle_deg
    angles = np.union1d(prelaunch["scan_angle"], [sd, sv])
    prelaunch = prelaunch.sel(band=prelaunch["band"].isin(list(sensor.bands)))
    first = prelaunch = _on_angles(prelaunch, angles, sd, "the prelaunch RVS")
    labels = {dim: prelaunch[dim] for dim in ("band", "mirror_side")}
    lunar = lunar.to_dataset(name="trend") if isinstance(lunar, xr.DataArray) else lunar
    if desert is None:
        blank = (np.nan * lunar["trend"]).expand_dims(scan_angle=[sd])
        desert = xr.Dataset({"trend": blank, "uncertainty": blank.isel(time=0, drop=True)})
    lunar, desert = _on_labels(lunar, labels), _on_labels(desert, labels)
    grid, days = from_diffuser(angles, sensor), days_of(lunar["time"])
    rate = usual_rate(lunar["trend"].where(lunar.get("trend_status", 0) == 0))
    change, sigma = np.empty((2, len(days), *prelaunch.shape))
    status, source = np.empty(change.shape[:3], int), np.empty(prelaunch.shape[:2], object)
    for b, s in np.ndindex(*source.shape):
        band, own = sensor.bands[prelaunch["band"].values[b]], {"band": b, "mirror_side": s}
        moon = as_trends(lunar.isel(own), np.ones(1))
        site = as_trends(desert.isel(own), from_diffuser(desert["scan_angle"], sensor))
        usual = np.maximum(desert["uncertainty"].isel(own).values, 1e-4)
        trusted = choices.atmospheric_correction or not in_water_vapour(band.wavelength_nm)
        site.known[~(trusted & np.isfinite(usual))] = False
        shape = prelaunch.values[b, s] - 1
        # A prelaunch curve that is all but flat has no shape to lend.
        shape = shape if choices.prelaunch_shape and abs(shape[angles == sv][0]) > 2e-3 else grid
        degree = choices.blue_rvs_degree if band.piecewise else 2
        unseen = max(_unseen_rate(band.wavelength_nm), rate.isel(own).item())
        shape = shape / shape[angles == sv]
        found = change_across_scan(moon, site, usual, degree, grid, shape, days, unseen)
        change[:, b, s], sigma[:, b, s] = found.values, found.sigma
        status[:, b, s], source[b, s] = found.status, found.source

    coords = {"time": lunar["time"].values, **prelaunch.coords}
    doubt = xr.DataArray(100 * sigma, coords, ("time", *prelaunch.dims))
    reach = doubt["scan_angle"].copy(data=grid)
    if m1_uncertainty_pct is not None:
        inherited = m1_uncertainty_pct.reindex(band=labels["band"]).fillna(0) * reach
        doubt = in_quadrature(
            doubt, inherited.where(doubt[0, :, :, 0].copy(data=source != "prelaunch"), 0)
        )
    if start is not None:
        first = _on_angles(_on_labels(start["rvs"], labels), angles, sd, "the starting RVS")
        given = start["uncertainty_pct"]
        given = given.interp(scan_angle=angles) if "scan_angle" in given.dims else given * reach
        doubt = in_quadrature(doubt, given.fillna(_GIVEN_PCT))
        source[source == "prelaunch"] = "starting values"
    elif sensor.launch and len(days) > 1 and starts_late(lunar["time"], sensor):
        warn(
            f"the table starts long after {sensor.name}'s launch on {sensor.launch}, yet from the "
            "prelaunch RVS; give the result of starting_rvs"
        )
    doubt = doubt.transpose("time", *prelaunch.dims).astype("float32").drop_attrs()
    about = {"units": "percent", "long_name": "standard uncertainty of rvs"}
    table = xr.Dataset(
        {
            "rvs": (doubt.copy(data=change) * first).assign_attrs(units="1", long_name="RVS"),
            "rvs_status": stats.as_status(doubt.isel(scan_angle=0, drop=True).copy(data=status)),
            "rvs_uncertainty_pct": doubt.assign_attrs(about),
            "rvs_source": (prelaunch.dims[:2], source.astype(str)),
        }
    )
    table["scan_angle"].attrs["units"] = "degree"
    return table

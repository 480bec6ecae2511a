"""What the Moon shows and the diffuser does not, besides a trend: a seasonal term, and steps."""

import numpy as np
import xarray as xr

from lunarlib import moon, qc, stats
from lunarlib.diffuser.events import day_of, described
from lunarlib.errors import first_few
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_ENDS = ("earliest", "latest")


def lunar_patterns(
    f_moon: xr.DataArray,
    f_diffuser: xr.DataArray,
    geometry: xr.Dataset,
    sensor: Sensor,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The seasonal term and the steps of the lunar over the diffuser's F-factors.

    Either would bias Eq. 8's trend. A true step of gain is in both records, and cancels. Any other
    is warned of, since nothing tells which record is at fault. The part of the seasonal term
    that the infrared bands share is left to `remove_libration`.

    Parameters
    ----------
    f_moon, geometry, sensor
        As for `lunar_over_diffuser`.
    f_diffuser
        A `high_gain_mean`, without the seasonal term of Eq. 8.

    Returns
    -------
    xarray.Dataset
        By ``time`` and ``band``: the ``factor`` to divide `f_moon` by, and the
        ``uncertainty_pct`` that the steps leave in F.
    """
    limits = settings.diffuser
    if not f_moon.sizes["time"]:
        return xr.Dataset({"factor": 1.0, "uncertainty_pct": 0.0})
    gain_steps, time = sensor.require_calibrator().gain_steps, f_moon["time"]
    seen = stats.coverage(f_diffuser, time, gain_steps, settings)["status"] == 0
    ratio = (stats.interpolate(f_diffuser, time, gain_steps).where(seen) / f_moon).mean("ham_side")
    window = ratio.rolling(time=settings.stats.median_points, center=True, min_periods=1)
    away = ratio / window.median() - 1
    limit = limits.lunar_outlier_sigmas * stats.robust_std(away)
    bad = abs(away) > limit.clip(limits.lunar_outlier)
    ratio = ratio.where(~bad & (bad.mean("band") < 0.5))  # a seasonal term can hide one
    ratios = geometry.drop_dims("band").sel(time=time).assign(ratio=ratio)
    ratios["flag"] = xr.full_like(ratio, "", dtype=str)
    with qc.collect():  # its advice is for steps of gain
        steps = moon.find_steps(ratios, settings=settings)
    # The model's error in libration is grey, and in a few years it can pass for a seasonal term.
    grey = ratio.sel(band=sensor.wavelength_nm.sel(band=ratio["band"]) > limits.stable_from_nm)
    grey = (grey / grey.mean("time")).mean("band")
    coloured = ratios.assign(ratio=ratio / grey) if grey.count() > grey.size / 2 else ratios
    seasonal = moon.annual_term(coloured, [*steps["step_time"].values], settings=settings)
    clear = abs(steps["step_pct"]) > limits.significant_sigmas * steps["step_uncertainty_pct"]
    size = steps["step_pct"].where(clear)
    for index in range(steps.sizes["step"]):
        own = size.isel(step=index).dropna("band")
        first, last = (steps[f"step_{end}"].values[index] for end in _ENDS)
        largest = np.abs(own.values).max(initial=0)
        qc.warn(
            "lunar_step",
            f"the Moon's F-factor steps against the diffuser's between {day_of(first)} and "
            f"{day_of(last)}, by up to {largest:.1f}%, in band {first_few(own['band'].values)}. "
            "F follows the diffuser, and from then on the step is in its uncertainty; look for a "
            "change in either record's processing, or in the SDSM",
            sensor=sensor.name,
            bands=own["band"],
            times=[first, last],
            size_pct=largest,
        )
    jumps = (1 + size / 100 * (time >= steps["step_time"])).prod("step")
    since = (abs((size * (time >= steps[f"step_{end}"])).sum("step")) for end in _ENDS)
    u = limits.step_share * xr.ufuncs.maximum(*since)
    u = u.reindex(band=list(sensor.bands), fill_value=0.0)
    factor = (seasonal["annual_factor"] * jumps).reindex_like(u, fill_value=1.0)
    return xr.Dataset({"factor": described(factor), "uncertainty_pct": described(u, "percent")})

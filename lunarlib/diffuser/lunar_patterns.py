"""What the Moon shows and the diffuser does not, besides a trend: a yearly term, and steps."""

import warnings

import numpy as np
import xarray as xr

from lunarlib import moon, stats
from lunarlib.diffuser.lunar_correction import STABLE_FROM_NM
from lunarlib.errors import InputWarning, first_few, warn
from lunarlib.sensors import Sensor

_ENDS = ("earliest", "latest")
_CLEAR = 3.0  # standard errors, for a band to have a step
_LEAST_BLUNDER = 0.015  # two or three bad views in a row could pass for a pair of steps


def lunar_patterns(
    f_moon: xr.DataArray, f_diffuser: xr.DataArray, geometry: xr.Dataset, sensor: Sensor
) -> xr.Dataset:
    """The yearly term and the steps of the lunar over the diffuser's F-factors.

    Either would bias Eq. 8's trend. A true step of gain is in both records, and cancels. Any other
    is warned of, since nothing tells which record is at fault. The part of the yearly term that
    the infrared bands share is left to `remove_libration`.

    Parameters
    ----------
    f_moon, geometry, sensor
        As for `lunar_over_diffuser`.
    f_diffuser
        A `high_gain_mean`, without the seasonal swing of Eq. 8.

    Returns
    -------
    xarray.Dataset
        By ``time`` and ``band``: the ``factor`` to divide `f_moon` by, and the
        ``uncertainty_pct`` that the steps leave in F.
    """
    gain_steps, time = sensor.require_calibrator().gain_steps, f_moon["time"]
    seen = stats.coverage(f_diffuser, time, gain_steps)["status"] == 0
    ratio = (stats.interpolate(f_diffuser, time, gain_steps).where(seen) / f_moon).mean("ham_side")
    away = ratio / ratio.rolling(time=7, center=True, min_periods=1).median() - 1
    bad = abs(away) > (5 * stats.robust_std(away)).clip(_LEAST_BLUNDER)
    ratio = ratio.where(~bad & (bad.mean("band") < 0.5))  # a yearly term can hide one in its band
    ratios = geometry.drop_dims("band").sel(time=time).assign(ratio=ratio)
    ratios["flag"] = xr.full_like(ratio, "", dtype=str)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # its advice is for steps of gain
        steps = moon.find_steps(ratios)
    # The model's error in libration is grey, and over a few years it can pass for a yearly term.
    grey = ratio.sel(band=sensor.wavelength_nm.sel(band=ratio["band"]) > STABLE_FROM_NM)
    grey = (grey / grey.mean("time")).mean("band")
    coloured = ratios.assign(ratio=ratio / grey) if grey.count() > grey.size / 2 else ratios
    factor = moon.annual_term(coloured, [*steps["step_time"].values])["annual_factor"]
    size = steps["step_pct"].where(abs(steps["step_pct"]) > _CLEAR * steps["step_uncertainty_pct"])
    for index in range(steps.sizes["step"]):
        own = size.isel(step=index).dropna("band")
        first, last = (steps[f"step_{end}"].values[index] for end in _ENDS)
        warn(
            f"the Moon's F-factor steps against the diffuser's between {first.astype('M8[D]')} and "
            f"{last.astype('M8[D]')}, by up to {np.abs(own.values).max(initial=0):.1f}%, in band "
            f"{first_few(own['band'].values)}. F follows the diffuser, and from then on the step "
            "is in its uncertainty; look for a change in either record's processing, or in the SDSM"
        )
    factor = factor * (1 + size / 100 * (time >= steps["step_time"])).prod("step")
    since = (abs((size * (time >= steps[f"step_{end}"])).sum("step")) for end in _ENDS)
    doubt = 0.7 * xr.ufuncs.maximum(*since)
    doubt = doubt.reindex(band=list(sensor.bands), fill_value=0.0)
    return xr.Dataset(
        {
            "factor": factor.reindex_like(doubt, fill_value=1.0)
            .drop_attrs()
            .assign_attrs(units="1"),
            "uncertainty_pct": doubt.drop_attrs().assign_attrs(units="percent"),
        }
    )

"""The Moon's F-factors over the diffuser's: the left side of Sun et al. 2021, Eq. 8."""

import numpy as np
import xarray as xr

from lunarlib import moon, qc, spectra, stats
from lunarlib.diffuser.events import day_of, described
from lunarlib.diffuser.response import spectrum_bias
from lunarlib.diffuser.spectrum import GRID_NM
from lunarlib.errors import first_few
from lunarlib.models import Rolo
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares
from lunarlib.stats.trends import annual_terms

_ENDS = ("earliest", "latest")


def lunar_f_factor(ratios: xr.Dataset, sensor: Sensor, transmission: xr.DataArray) -> xr.DataArray:
    """Lunar F-factors up to a constant (Eq. 7), with the model under the modulated RSRs."""
    if not ratios.sizes["time"]:
        return ratios["ratio"]
    sensor = sensor.select(ratios["band"].values)
    typical = Rolo().reflectance(ratios).mean("time")
    disk = xr.DataArray(np.interp(GRID_NM, typical["wavelength"], typical), {"wavelength": GRID_NM})
    then = stats.interpolate(transmission, ratios["time"])
    bias = spectrum_bias(dict(sensor.responses), disk, then, spectra.solar_spectrum("wehrli"))
    return moon.lunar_coefficient(ratios) * bias


def remove_libration(
    ratio: xr.DataArray,
    geometry: xr.Dataset,
    centres_nm: xr.DataArray,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Divide out the lunar model's error in geometry, as the bands beyond 800 nm show it.

    There the diffuser barely degrades, so the lunar-to-diffuser ratio should be flat. A long
    record's seasonal term is fitted with the geometry's. With too few observations for a fit, each
    is divided by what two or more such bands show.
    """
    infrared = centres_nm.sel(band=ratio["band"]) > settings.diffuser.stable_from_nm
    stable = xr.ufuncs.log(ratio.sel(band=infrared))
    error = (stable - stable.mean("time")).mean("band").values
    terms = moon.geometry_terms(geometry.sel(time=ratio["time"]))
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    if np.isfinite(error).sum() < settings.diffuser.libration_points_per_term * terms.shape[1]:
        shared = stable.count("band").values > 1
        return ratio / xr.DataArray(np.exp(np.where(shared, error, 0.0)), dims="time")
    design, days = np.column_stack([np.ones(len(terms)), terms]), days_of(ratio["time"])
    if np.isfinite(error).sum() >= 2 * design.shape[1] and np.ptp(days) > 2 * YEAR_DAYS:
        design = np.column_stack([design, annual_terms(days)])
    pattern = design @ least_squares(design, error[:, None])
    return ratio / xr.DataArray(np.exp(pattern[:, 0]), dims="time")


def lunar_over_diffuser(
    f_moon: xr.DataArray,
    f_diffuser: xr.DataArray,
    geometry: xr.Dataset,
    sensor: Sensor,
    gaps: bool = True,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """The left side of Eq. 8 at each lunar observation, in the bands below 1000 nm.

    `f_moon` is from `lunar_f_factor`, and `f_diffuser` is a `high_gain_mean` at any times. The
    mirror's sides are averaged, outliers are blanked, and `remove_libration` is applied. Without
    `gaps`, so are the observations that fall in a gap of the diffuser's record.
    """
    limits = settings.diffuser
    if not f_moon.sizes["time"]:
        return f_moon
    steps, time = sensor.require_calibrator().gain_steps, f_moon["time"]
    then = stats.interpolate(f_diffuser, time, steps)
    if not gaps:
        then = then.where(stats.coverage(f_diffuser, time, steps, settings)["status"] == 0)
    ratio = (f_moon / then).mean("ham_side")
    days, floor = limits.lunar_outlier_days, limits.lunar_outlier
    ratio = ratio.where(~stats.outliers(ratio, days, floor=floor, settings=settings))
    centres = sensor.wavelength_nm.sel(band=ratio["band"])
    ratio = remove_libration(ratio, geometry, centres, settings)
    fitted = ratio.sel(band=centres < limits.fitted_below_nm)
    return described(fitted.dropna("band", how="all"))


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

    The arguments are those of `lunar_over_diffuser`, but `f_diffuser` is without the seasonal term
    of Eq. 8. Returns, by ``time`` and ``band``, the ``factor`` to divide `f_moon` by, and the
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
    limit = limits.bad_point_sigmas * stats.robust_std(away)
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

"""Correct the diffuser's drift with the Moon, and say how well (Sun et al. 2021, Eq. 8 and 9)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser.events import described
from lunarlib.diffuser.response import across_bands, throughput
from lunarlib.diffuser.spectrum import band_weights
from lunarlib.equations import h_rta, in_quadrature, modulated_average, ratio_model
from lunarlib.equations.diffuser import REFERENCE_AZIMUTH_DEG
from lunarlib.errors import InputError, first_few
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_ROUNDS = 4  # of Eq. 9's iteration
_SMOOTHSTEP = np.array([-2, 3, 0, 0])  # the cubic that runs from 0 to 1 with level ends
_TINY = 1e-12


def azimuth_coefficient(
    f_factor: xr.DataArray,
    loss: xr.DataArray,
    azimuth_deg: xr.DataArray,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """alpha_H [1/deg] by ``band``, from the seasonal term of the diffuser's own F-factors.

    `f_factor` is a `high_gain_mean`; if it is by side, so is the result. The degradation `loss`
    and the Sun's azimuth may be at any times. The first half year is left out, where F changes
    too fast to tell a season from the trend.
    """
    limits, time = settings.diffuser, f_factor["time"]
    loss, azimuth_deg = (
        part if np.array_equal(part["time"], time) else stats.interpolate(part, time)
        for part in (loss, azimuth_deg)
    )
    late = time > time[0] + np.timedelta64(limits.alpha_h_from_days, "D")
    seasonal = (loss * (azimuth_deg - REFERENCE_AZIMUTH_DEG)).where(f_factor.notnull())
    x, y = (part.where(late) for part in (seasonal, xr.ufuncs.log(f_factor)))
    days, degree = 2 * YEAR_DAYS, limits.alpha_h_degree
    x, y = (part - stats.local_fit(part, days, degree, steps) for part in (x, y))
    alpha_h = (x * y).sum("time") / ((x * x).sum("time") + limits.alpha_h_damping)
    return described(alpha_h, "degree-1")


def fit_ratio_model(
    ratio: xr.DataArray,
    loss: xr.DataArray,
    azimuth_deg: xr.DataArray,
    alpha_h: xr.DataArray,
    piecewise: Any = False,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Fit ``c`` and ``alpha_rta`` of Eq. 8 to each band, by ``band`` and ``piece``.

    Where `piecewise` is true (one value, or one for each band), the pieces are fitted to four
    calendar years at a time, a year apart, and labelled by their last year. Elsewhere every
    piece holds the one fit to the whole record.
    """
    least, years = settings.diffuser.least_lunar_observations, settings.diffuser.piece_years
    loss, azimuth_deg = (stats.interpolate(part, ratio["time"]) for part in (loss, azimuth_deg))
    alpha_h = alpha_h.mean(set(alpha_h.dims) - {"band"})  # both sides see one diffuser
    flat = ratio / ratio_model(loss, azimuth_deg, 1.0, 0.0, alpha_h)
    if flat.count("time").min() < least:
        band = flat["band"].values[flat.count("time").values.argmin()]
        raise InputError(f"too few lunar observations in band {band}: Eq. 8 needs {least}")

    year = ratio["time"].dt.year
    ends = np.arange(min(int(year.min()) + years - 1, int(year.max())), int(year.max()) + 1)
    end = xr.DataArray(ends, {"piece": ends})
    part = flat.where((year > end - years) & (year <= end))
    y = part.where(piecewise & (part.count("time") >= least), flat)
    x = loss.where(y.notnull())
    slope = xr.cov(x, y, "time") / x.var("time", ddof=1)
    c = y.mean("time") - slope * x.mean("time")
    fit = xr.Dataset({"c": described(c), "alpha_rta": described(slope / c), "alpha_h": alpha_h})
    return fit.transpose("piece", ...)


def _with_errors(
    ratio: xr.DataArray,
    degradation: xr.DataArray,
    azimuth_deg: xr.DataArray,
    fit: xr.Dataset,
    pieces: Any,
    settings: Settings,
) -> xr.Dataset:
    """Add the standard error of ``alpha_rta``, and draw a poorly known one towards zero."""
    limits = settings.diffuser
    x, phi = (stats.interpolate(part, ratio["time"]) for part in (degradation, azimuth_deg))
    x, year = x.where(ratio.notnull()), ratio["time"].dt.year
    own = fit.sel(piece=year.clip(min=fit["piece"].values[0])).drop_vars("piece")
    residual = ratio / ratio_model(x, phi, own["c"], own["alpha_rta"], own["alpha_h"]) - 1
    scatter = ((residual**2).sum("time") / (ratio.count("time") - 2)) ** 0.5
    first = x.where(year < year.min() + limits.piece_years)
    first = first.where(pieces & (first.count("time") >= limits.least_lunar_observations), x)
    spread = (first.var("time") * first.count("time") + _TINY) ** 0.5
    error = limits.correlated_noise_times * scatter / spread
    trust, middle = 1 / (1 + (error / limits.usual_alpha_rta) ** 2), first.mean("time")
    alpha = trust * fit["alpha_rta"]
    return fit.assign(
        c=fit["c"] * (1 + fit["alpha_rta"] * middle) / (1 + alpha * middle),
        alpha_rta=alpha,
        alpha_error=error * trust**0.5,
        scatter_pct=100 * scatter,
        first_loss=x.min("time"),
        last_loss=x.max("time"),
        pivot_loss=first.max("time").where(pieces, 1.0),
    )


def fit_direction(
    ratio: xr.DataArray | None,
    loss: xr.DataArray,
    azimuth_deg: xr.DataArray,
    alpha_h: xr.DataArray,
    sensor: Sensor,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """`fit_ratio_model` in every band below 1000 nm, however few the lunar observations.

    A band with too few takes ``alpha_rta`` from its neighbours in wavelength. If all have too few,
    or there is no `ratio`, it is 0: the table is the diffuser's alone, which is warned of.

    Returns the fit; ``from_moon``, true in each band that has its own; the observations'
    ``scatter_pct``; and what `direction_uncertainty` needs.
    """
    limits = settings.diffuser
    centres = sensor.wavelength_nm[sensor.wavelength_nm < limits.fitted_below_nm].drop_attrs()
    count = xr.zeros_like(centres, int) if ratio is None else ratio.count("time")
    count = count.reindex(band=centres["band"], fill_value=0)
    least = limits.least_lunar_observations
    enough = count >= least
    if ratio is None or not enough.any():
        qc.warn(
            "too_few_observations",
            f"no band has the {least} scheduled lunar observations that Eq. 8 needs (at most "
            f"{count.values.max(initial=0)} are usable), so F is from the diffuser alone, and "
            "drifts as that degrades. Add them to lunar_launch.csv, or mind F's uncertainty",
            sensor=sensor.name,
            bands=centres["band"],
        )
        blank = (np.nan * centres).expand_dims(piece=[int(loss["time"].dt.year[-1])])
        names = ("alpha_error", "scatter_pct", "first_loss", "last_loss", "pivot_loss")
        fit = xr.Dataset(dict.fromkeys(names, np.nan * centres))
        fit = fit.assign(c=blank, alpha_rta=blank.fillna(0.0))
    else:
        seen = centres["band"].values[enough.values]
        ratio = ratio.sel(band=seen).dropna("time", how="all")
        own, pieces = (part.sel(band=seen) for part in (loss, sensor.by_band("piecewise")))
        fit = fit_ratio_model(ratio, own, azimuth_deg, alpha_h.sel(band=seen), pieces, settings)
        fit = _with_errors(ratio, own, azimuth_deg, fit, pieces, settings)
        fit = fit.reindex(band=centres["band"])
        if not enough.all():
            few = centres["band"].values[~enough.values]
            words = f"band {first_few(few)}: under {least} usable lunar observations, so the "
            words += "Moon's correction is taken from the other bands"
            qc.info("few_observations", words, sensor=sensor.name, bands=few)
            known = centres[enough].sortby(centres[enough])
            alpha = fit["alpha_rta"].sel(band=known["band"]).mean("piece")
            borrowed = centres.copy(data=np.interp(centres, known, alpha))
            fit["alpha_rta"] = fit["alpha_rta"].fillna(borrowed)
    alpha_h = alpha_h.mean(set(alpha_h.dims) - {"band"})
    fit = fit.assign(c=fit["c"].fillna(1.0), alpha_h=alpha_h, from_moon=enough)
    return fit.assign(alpha_rta=described(fit["alpha_rta"])).transpose("piece", ...)


def direction_ratio(fit: xr.Dataset, loss: xr.DataArray, azimuth_deg: xr.DataArray) -> xr.DataArray:
    """R by ``time`` and ``band``: the fitted Eq. 8 over the first piece's c, so 1 at launch.

    Each piece takes over smoothly from the one before during the first half of its last year.
    """
    azimuth_deg, days = stats.interpolate(azimuth_deg, loss["time"]), days_of(loss["time"])
    result: Any = None
    for year in fit["piece"].values:
        piece = fit.sel(piece=year, drop=True)
        curve = ratio_model(loss, azimuth_deg, piece["c"], piece["alpha_rta"], piece["alpha_h"])
        x = ((days - days_of(str(year))[0]) / (YEAR_DAYS / 2)).clip(0, 1)
        weight = xr.DataArray(np.polyval(_SMOOTHSTEP, x), dims="time")
        result = curve if result is None else result + (curve - result) * weight
    return described(result / fit["c"].isel(piece=0, drop=True))


def h_at_telescope(
    h: xr.DataArray,
    ratio: xr.DataArray,
    transmission: xr.DataArray,
    sensor: Sensor,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    r""":math:`H_{RTA} = H_{SDSM} R` on the degradation grid; Sun et al. 2021, Eq. 9.

    R is linear between band centres and 1 from 935 nm. The Moon measured R through each band's
    whole RSR, so its values at the centres are adjusted until the band averages return it.
    For SNPP M1, with 3% of its RSR out of band, that is worth 0.3%.
    """
    sensor = sensor.select(ratio["band"].values)
    weights, at_centres = band_weights(sensor)[0], ratio
    last_nm = settings.diffuser.corrected_below_nm
    for _ in range(_ROUNDS):
        curve = across_bands(at_centres, sensor.wavelength_nm, last_nm, settings)
        seen = modulated_average(weights, weights, curve, h * transmission)
        at_centres = at_centres * ratio / seen
    return described(h_rta(h, curve))


def direction_uncertainty(
    fit: xr.Dataset, loss: xr.DataArray, start: xr.Dataset, settings: Settings = DEFAULT
) -> xr.DataArray:
    """The uncertainty [%] of F's trend that `fit_direction` leaves, by ``time`` and ``band``.

    With the Moon it is the fit's standard error, and an allowance for using Eq. 8 outside the
    lunar record. Without, it is a fifth of the degradation. It counts from launch, or from the
    first event if `starting_f` knows F there.
    """
    limits = settings.diffuser
    tied = "f_factor" in start
    origin = loss.isel(time=0, drop=True) if tied else 0.0
    own, since = loss.sel(band=fit["band"]), abs(loss - origin).sel(band=fit["band"])
    outside = (fit["first_loss"] - origin).clip(0) * own + (own - fit["last_loss"]).clip(0)
    reach = xr.ufuncs.minimum(since, abs(fit["pivot_loss"] - origin))
    misfit, curvature = limits.ratio_misfit_share * since, limits.curvature_share * outside
    with_moon = in_quadrature(fit["alpha_error"] * reach, misfit, curvature)
    trend = 100 * with_moon.where(fit["from_moon"], limits.usual_alpha_rta * since)
    trend = trend.reindex(band=loss["band"], fill_value=0.0)
    return described(in_quadrature(trend, start["uncertainty_pct"] * tied), "percent")


def response_uncertainty(
    mean: xr.DataArray,
    h: xr.DataArray,
    sensor: Sensor,
    start: xr.Dataset,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """The uncertainty [%] by ``band`` of a late record whose optics' earlier change is not known.

    It is what F would move by, had the bands' `mean` F-factors all been 1 at launch.
    """
    if not start["late"] or "f_factor" in start or "wavelength" in start.dims:
        return xr.zeros_like(sensor.wavelength_nm).assign_attrs(units="percent")
    first = stats.interpolate(mean, mean["time"][:2])
    since_launch = first.where(first["time"] > first["time"][0], 1.0)
    optics = throughput(since_launch, sensor.wavelength_nm, settings)
    light = modulated_average(*band_weights(sensor), h.isel(time=0, drop=True), optics)
    change = light.isel(time=1, drop=True) / light.isel(time=0, drop=True) - 1
    return abs(100 * change).assign_attrs(units="percent")

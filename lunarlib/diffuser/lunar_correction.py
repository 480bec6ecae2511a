"""Correct the diffuser's long-term drift with the Moon (Sun et al. 2021, sections 2.5 and 2.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations, spectra, stats
from lunarlib.diffuser.events import described
from lunarlib.diffuser.response import across_bands, spectrum_bias
from lunarlib.diffuser.spectrum import GRID_NM, band_weights
from lunarlib.equations import modulated_average, ratio_model
from lunarlib.equations.diffuser import REFERENCE_AZIMUTH_DEG
from lunarlib.errors import InputError
from lunarlib.models import Rolo
from lunarlib.moon import geometry_terms, lunar_coefficient
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares
from lunarlib.stats.trends import annual_terms

_ROUNDS = 4  # of Eq. 9's iteration
_SMOOTHSTEP = np.array([-2, 3, 0, 0])  # the cubic that runs from 0 to 1 with level ends


def lunar_f_factor(ratios: xr.Dataset, sensor: Sensor, transmission: xr.DataArray) -> xr.DataArray:
    """Lunar F-factors up to a constant (Eq. 7), with the model under the modulated RSRs."""
    if not ratios.sizes["time"]:
        return ratios["ratio"]
    sensor = sensor.select(ratios["band"].values)
    typical = Rolo().reflectance(ratios).mean("time")
    moon = xr.DataArray(np.interp(GRID_NM, typical["wavelength"], typical), {"wavelength": GRID_NM})
    then = stats.interpolate(transmission, ratios["time"])
    bias = spectrum_bias(dict(sensor.responses), moon, then, spectra.solar_spectrum("wehrli"))
    return lunar_coefficient(ratios) * bias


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
    terms = geometry_terms(geometry.sel(time=ratio["time"]))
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

    def line(y: xr.DataArray) -> xr.Dataset:
        x = loss.where(y.notnull())
        slope = xr.cov(x, y, "time") / x.var("time", ddof=1)
        c = y.mean("time") - slope * x.mean("time")
        return xr.Dataset({"c": described(c), "alpha_rta": described(slope / c)})

    year, whole = ratio["time"].dt.year, line(flat)
    ends = range(min(int(year.min()) + years - 1, int(year.max())), int(year.max()) + 1)
    pieces = []
    for end in ends:
        part = flat.where((year > end - years) & (year <= end))
        enough = piecewise & (part.count("time") >= least)
        pieces.append(line(part.where(enough, flat)).where(enough, whole))
    return xr.concat(pieces, pd.Index(ends, name="piece")).assign(alpha_h=alpha_h)


def direction_ratio(fit: xr.Dataset, loss: xr.DataArray, azimuth_deg: xr.DataArray) -> xr.DataArray:
    """R by ``time`` and ``band``: the fitted Eq. 8 over the first piece's c, so 1 at launch.

    Each piece takes over smoothly from the one before during the first half of its last year.
    """
    azimuth_deg = stats.interpolate(azimuth_deg, loss["time"])
    days = days_of(loss["time"])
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
    return described(equations.h_rta(h, curve))

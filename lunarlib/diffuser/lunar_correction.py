"""Correct the diffuser's long-term drift with the Moon (Sun et al. 2021, sections 2.5 and 2.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser.events import REFERENCE_AZIMUTH_DEG
from lunarlib.diffuser.response import across_bands, modulated_average, spectrum_bias
from lunarlib.diffuser.spectrum import GRID_NM, grid_weights
from lunarlib.errors import InputError
from lunarlib.models import Rolo
from lunarlib.moon import geometry_terms, lunar_coefficient
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares
from lunarlib.stats.trends import annual_terms

LAST_CORRECTED_NM = 935.0
STABLE_FROM_NM, FITTED_BELOW_NM = 800.0, 1000.0
_OUTLIER_WINDOW_DAYS, _OUTLIER_FLOOR = 730.0, 0.015
PIECE_YEARS, LEAST_VIEWS = 4, 6


def lunar_f_factor(ratios: xr.Dataset, sensor: Sensor, transmission: xr.DataArray) -> xr.DataArray:
    """Lunar F-factors up to a constant (Eq. 7), with the model under the modulated responses."""
    sensor = sensor.select(ratios["band"].values)
    typical = Rolo().reflectance(ratios).mean("time")
    moon = xr.DataArray(np.interp(GRID_NM, typical["wavelength"], typical), {"wavelength": GRID_NM})
    then = stats.interpolate(transmission, ratios["time"])
    bias = spectrum_bias(dict(sensor.responses), moon, then, spectra.solar_spectrum("wehrli"))
    return lunar_coefficient(ratios) * bias


def ratio_model(loss: Any, azimuth_deg: Any, c: Any, alpha_rta: Any, alpha_h: Any) -> Any:
    r"""Lunar over diffuser F-factor, with `loss` = 1 - H; Sun et al. 2021, Eq. 8.

    .. math:: r = c \frac{1 + \alpha_{RTA} (1 - H)}{1 + \alpha_H (1 - H)(\phi_H - 48^\circ)}
    """
    return c * (1 + alpha_rta * loss) / (1 + alpha_h * loss * (azimuth_deg - REFERENCE_AZIMUTH_DEG))


def azimuth_coefficient(
    f_factor: xr.DataArray, loss: xr.DataArray, azimuth_deg: xr.DataArray, steps: Sequence = ()
) -> xr.DataArray:
    """alpha_H [1/deg] by ``band``, from the seasonal swing of the diffuser's own F-factors.

    The first half year is left out, where F changes too fast to tell a season from the trend.
    """
    late = f_factor["time"] > f_factor["time"][0] + np.timedelta64(180, "D")
    swing = (loss * (azimuth_deg - REFERENCE_AZIMUTH_DEG)).where(f_factor.notnull())
    x, y = (part.where(late) for part in (swing, xr.ufuncs.log(f_factor)))
    x, y = (part - stats.local_fit(part, 2 * YEAR_DAYS, 3, steps) for part in (x, y))
    # Where the diffuser has hardly degraded there is no swing to fit, and alpha_H goes to zero.
    return ((x * y).sum("time") / ((x * x).sum("time") + 1.0)).assign_attrs(units="degree-1")


def remove_libration(
    ratio: xr.DataArray, geometry: xr.Dataset, centres_nm: xr.DataArray
) -> xr.DataArray:
    """Divide out the lunar model's error in geometry, as the bands beyond 800 nm show it.

    There the diffuser barely degrades, so the lunar-to-diffuser ratio should be flat. A long
    record's yearly term is fitted with the geometry's. With too few views for any fit, each view is
    divided by what two or more such bands show.
    """
    stable = xr.ufuncs.log(ratio.sel(band=centres_nm.sel(band=ratio["band"]) > STABLE_FROM_NM))
    error = (stable - stable.mean("time")).mean("band").values
    terms = geometry_terms(geometry.sel(time=ratio["time"]))
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    if np.isfinite(error).sum() < 1.5 * terms.shape[1]:
        shared = stable.count("band").values > 1
        return ratio / xr.DataArray(np.exp(np.where(shared, error, 0.0)), dims="time")
    design, days = np.column_stack([np.ones(len(terms)), terms]), days_of(ratio["time"])
    if np.isfinite(error).sum() >= 2 * design.shape[1] and np.ptp(days) > 2 * YEAR_DAYS:
        design = np.column_stack([design, annual_terms(days)])
    return ratio / xr.DataArray(
        np.exp(design @ least_squares(design, error[:, None]))[:, 0], dims="time"
    )


def lunar_over_diffuser(
    f_moon: xr.DataArray,
    f_diffuser: xr.DataArray,
    geometry: xr.Dataset,
    sensor: Sensor,
    gaps: bool = True,
) -> xr.DataArray:
    """The left side of Eq. 8 at each lunar view, in the bands below 1000 nm.

    `f_moon` is from `lunar_f_factor`, and `f_diffuser` is a `high_gain_mean` at any times. The
    mirror's sides are averaged, outliers are blanked, and `remove_libration` is applied. Without
    `gaps`, so are the views that fall in a gap of the diffuser's record.
    """
    steps, time = sensor.require_calibrator().gain_steps, f_moon["time"]
    then = stats.interpolate(f_diffuser, time, steps)
    if not gaps:
        then = then.where(stats.coverage(f_diffuser, time, steps)["status"] == 0)
    ratio = (f_moon / then).mean("ham_side")
    ratio = ratio.where(~stats.outliers(ratio, _OUTLIER_WINDOW_DAYS, floor=_OUTLIER_FLOOR))
    centres = sensor.wavelength_nm.sel(band=ratio["band"])
    ratio = remove_libration(ratio, geometry, centres)
    fitted = ratio.sel(band=centres < FITTED_BELOW_NM)
    return fitted.dropna("band", how="all").assign_attrs(units="1")


def fit_ratio_model(
    ratio: xr.DataArray,
    loss: xr.DataArray,
    azimuth_deg: xr.DataArray,
    alpha_h: xr.DataArray,
    piecewise: Any = False,
) -> xr.Dataset:
    """Fit ``c`` and ``alpha_rta`` of Eq. 8 to each band, by ``band`` and ``piece``.

    Where `piecewise` is true (one value, or one for each band), the pieces are fitted to four
    calendar years at a time, a year apart, and labelled by their last year. Elsewhere every
    piece holds the one fit to the whole record.
    """
    loss, azimuth_deg = (stats.interpolate(part, ratio["time"]) for part in (loss, azimuth_deg))
    flat = ratio / ratio_model(loss, azimuth_deg, 1.0, 0.0, alpha_h)
    if flat.count("time").min() < LEAST_VIEWS:
        band = flat["band"].values[flat.count("time").values.argmin()]
        raise InputError(f"too few lunar observations in band {band}: Eq. 8 needs {LEAST_VIEWS}")

    def line(y: xr.DataArray) -> xr.Dataset:
        x = loss.where(y.notnull())
        slope = xr.cov(x, y, "time") / x.var("time", ddof=1)
        c = y.mean("time") - slope * x.mean("time")
        return xr.Dataset({"c": c, "alpha_rta": slope / c}).drop_attrs()

    year, whole = ratio["time"].dt.year, line(flat)
    ends = range(min(int(year.min()) + PIECE_YEARS - 1, int(year.max())), int(year.max()) + 1)
    pieces = []
    for end in ends:
        part = flat.where((year > end - PIECE_YEARS) & (year <= end))
        enough = piecewise & (part.count("time") >= LEAST_VIEWS)
        pieces.append(line(part.where(enough, flat)).where(enough, whole))
    fit = xr.concat(pieces, pd.Index(ends, name="piece"))
    fit = fit.assign({name: fit[name].assign_attrs(units="1") for name in fit})
    return fit.assign(alpha_h=alpha_h)


def direction_ratio(fit: xr.Dataset, loss: xr.DataArray, azimuth_deg: xr.DataArray) -> xr.DataArray:
    """R by ``time`` and ``band``: the fitted Eq. 8 over the first piece's c, so 1 at launch.

    Each piece takes over smoothly from the one before during the first half of its last year.
    """
    azimuth_deg = stats.interpolate(azimuth_deg, loss["time"])
    days = xr.DataArray(days_of(loss["time"]), dims="time")
    result: Any = None
    for year in fit["piece"].values:
        piece = fit.sel(piece=year, drop=True)
        curve = ratio_model(loss, azimuth_deg, piece["c"], piece["alpha_rta"], piece["alpha_h"])
        x = ((days - days_of(str(year))[0]) / (YEAR_DAYS / 2)).clip(0, 1)
        result = curve if result is None else result + (curve - result) * x * x * (3 - 2 * x)
    return (result / fit["c"].isel(piece=0, drop=True)).drop_attrs().assign_attrs(units="1")


def h_at_telescope(
    h: xr.DataArray, ratio: xr.DataArray, transmission: xr.DataArray, sensor: Sensor
) -> xr.DataArray:
    r""":math:`H_{RTA} = H_{SDSM} R` on the degradation grid; Sun et al. 2021, Eq. 9.

    R is linear between band centres and 1 from 935 nm. The Moon measured R through each band's
    whole response, so its values at the centres are adjusted until the band averages return it.
    For SNPP M1, with 3% of its response out of band, that is worth 0.3%.
    """
    sensor = sensor.select(ratio["band"].values)
    weights = grid_weights(dict(sensor.responses), spectra.solar_spectrum(sensor.solar_spectrum))
    at_centres = ratio
    for _ in range(4):
        curve = across_bands(at_centres, sensor.wavelength_nm, LAST_CORRECTED_NM)
        at_centres = (
            at_centres * ratio / modulated_average(weights, weights, curve, h * transmission)
        )
    return (h * curve).assign_attrs(units="1")

"""VIIRS's corrections as far as the data allow, and the uncertainty that each one leaves."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser.events import described
from lunarlib.diffuser.lunar_correction import fit_ratio_model
from lunarlib.diffuser.response import throughput
from lunarlib.diffuser.spectrum import band_weights
from lunarlib.equations import in_quadrature, modulated_average, ratio_model
from lunarlib.errors import first_few
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_TINY = 1e-12


def _with_errors(
    ratio: xr.DataArray,
    loss: xr.DataArray,
    azimuth_deg: xr.DataArray,
    fit: xr.Dataset,
    pieces: Any,
    settings: Settings,
) -> xr.Dataset:
    """Add the standard error of ``alpha_rta``, and draw a poorly known one towards zero."""
    limits = settings.diffuser
    x, phi = (stats.interpolate(part, ratio["time"]) for part in (loss, azimuth_deg))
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

    A band with under six takes ``alpha_rta`` from its neighbours in wavelength. If no band has
    six, or there is no `ratio`, it is 0: the table is the diffuser's alone, which is warned of.

    Returns
    -------
    xarray.Dataset
        The fit; ``from_moon``, true in each band that has its own; the observations'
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

"""The diffuser's trend against the desert's and the Moon's.

The SDSM sees the diffuser from another direction than the telescope does, and all its detectors
are measured against the last. An error from either cause is in m1, and so in every target alike.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser.sd import detector_mean
from lunarlib.diffuser.start import starts_late, value_at_start
from lunarlib.errors import InputError, first_few
from lunarlib.qc.finding import Extent
from lunarlib.rvs.desert import in_water_vapour, side_mean
from lunarlib.rvs.fitting import as_trends, from_diffuser
from lunarlib.rvs.scan import fit_across, from_one_start
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, RvsSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_CUBIC_TERMS, _TINY = 4, 1e-9


def _disagreement(
    lunar: xr.Dataset, desert: xr.Dataset, sensor: Sensor, limits: RvsSettings
) -> np.ndarray:
    """One band's log error of m1 by the desert, its uncertainty, and the error by the Moon."""
    site = as_trends(desert, from_diffuser(desert["scan_angle"], sensor), limits)
    site, moon = from_one_start(site, days_of(desert["time"])), as_trends(lunar, np.ones(1), limits)
    design, ends = (np.vander(u, _CUBIC_TERMS) for u in (site.u, np.array([0.0, 1.0])))
    fit, sigma = fit_across(design, site, np.ones(len(site.u)), ends)
    at_diffuser, at_moon = np.log1p(fit).T
    by_moon = np.log(np.where(moon.known[0], moon.values[0], np.nan)) - (at_moon - at_diffuser)
    return np.array([at_diffuser, sigma[:, 0], by_moon])


def _growth(
    y: np.ndarray, weight: np.ndarray, shape: np.ndarray, days: np.ndarray, limits: RvsSettings
) -> tuple[float, float, float]:
    """Fit ``y = level + size * shape``: the level, the size and its standard error."""
    good = np.isfinite(y * weight)
    years = good.sum() * np.median(np.diff(days)) / YEAR_DAYS if len(days) > 1 else 0.0
    if years < limits.check_years or not np.ptp(shape[good]) > 0:
        return np.nan, np.nan, np.inf
    size, level = np.polyfit(shape[good], y[good], 1, w=weight[good])
    scatter = max(np.std(y[good] - level - size * shape[good]), limits.site_scatter)
    independent = years / limits.site_correlation_years
    return level, size, scatter / np.std(shape[good]) / independent**0.5


def _to_every_band(
    values: np.ndarray,
    checked: np.ndarray,
    centres_nm: np.ndarray,
    allowed: np.ndarray,
    reach: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The `checked` bands' errors carried to the others, and the uncertainty of doing so.

    The error's share of what is `allowed` is straight in ln(wavelength), and held past the ends.
    """
    x, order = np.log(centres_nm), np.flatnonzero(checked)[np.argsort(centres_nm[checked])]
    carried = allowed * np.interp(x, x[order], (values / allowed)[order])
    away = abs(x[:, None] - x[order])
    far = (away.min(axis=1) / reach).clip(max=1)
    between = (x > x[order[0]]) & (x < x[order[-1]])
    at_stake = np.where(between, carried - values[order[away.argmin(axis=1)]], carried)
    return carried, far * np.hypot(allowed, at_stake)


def _reference_drift(
    degradation: xr.Dataset | None, time: np.ndarray, from_launch: bool
) -> np.ndarray:
    """The log error of m1, if the last SDSM detector's own record is right and the model is not."""
    if degradation is None or "reference_drift_pct" not in degradation:
        return np.zeros(len(time))
    error = -np.log1p(stats.interpolate(degradation["reference_drift_pct"], time).values / 100)
    return error - error[0] * (not from_launch)


def _borne_out(course: np.ndarray, by_desert: np.ndarray, least_error: float) -> bool:
    """Whether a large `course` is most of what the desert shows, by (time, band)."""
    seen = by_desert[:, np.isfinite(by_desert).any(axis=0)]
    if not seen.size or np.ptp(course) < 2 * least_error:
        return False
    return bool(np.nanvar(seen - course[:, None], axis=0).sum() < np.nanvar(seen, axis=0).sum() / 2)


def diffuser_error(
    lunar: xr.Dataset,
    desert: xr.Dataset | None,
    h_band: xr.DataArray,
    sensor: Sensor,
    correct: bool = True,
    earlier: Mapping[str, xr.DataArray] | None = None,
    degradation: xr.Dataset | None = None,
    report: bool = True,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """How far the diffuser's m1 has drifted from what the desert and the Moon show.

    With a right m1, the desert is steady at the diffuser's own scan angle, and the Moon follows
    the curve that the desert's other angles make. The error is fitted in each desert band as a
    multiple of the diffuser's degradation, and carried to the other bands in wavelength. If it is
    over 0.5% and three standard errors in any band, that is reported. Years outside the SDSM's
    record are not fitted, since their error is that of a held H.

    Parameters
    ----------
    lunar, desert
        The results of `lunar_trend` and of `desert_trend` (which may be empty or None).
    h_band
        H by ``time`` and ``band``.
    correct
        Take such an error out, unless the Moon fails to show it.
    earlier
        Earlier tables by name. If `tie_m1` takes m1's first values from them, the error counts
        from there, and their uncertainty is added. Otherwise it counts from launch.
    degradation
        From `h_at_detectors`. Where the desert bears out its ``reference_drift_pct``, that gives
        the error's course in time.
    report
        Report such an error.

    Returns
    -------
    xarray.Dataset
        By ``time`` and ``band``: how far m1 is too high ``by_desert_pct`` and ``by_moon_pct``;
        the ``correction`` to multiply it by; and the ``uncertainty_pct`` that is then left. With
        no desert that is 8% of ln H and 0.04% for each year.
    """
    time, bands, limits = lunar["time"].values, lunar["band"].values, settings.rvs
    days, centres = days_of(time), sensor.wavelength_nm.sel(band=bands).values
    h = stats.local_fit(stats.interpolate(h_band.sel(band=bands), time), 2 * YEAR_DAYS)
    depth = -np.log(h.values)
    late = starts_late(time, sensor, settings)
    earlier = earlier if earlier and late else {}
    from_launch = "m1" not in earlier
    years = (days - (days_of(sensor.launch)[0] if from_launch else days[0])) / YEAR_DAYS
    depth = depth - depth[0] * (not from_launch or not late)
    allowed = np.hypot(limits.direction_share * depth, limits.diffuser_drift * years[:, None])
    allowed = allowed.clip(_TINY)
    # One course in time serves all the bands. It ends at 1.
    shape = allowed.mean(axis=1) / allowed[-1].mean()
    shape = shape - shape[0] * (not late)
    prior = allowed[-1]

    seen = np.full((2, len(days), len(bands)), np.nan)
    size = np.full(len(bands), np.nan)
    error, lunar_size = size.copy(), size.copy()
    weight = np.full(seen.shape[1:], np.nan)
    first, last = days_of(h_band["time"])[[0, -1]] + [-limits.holds_days, limits.holds_days]
    monitored = np.where((days > first) & (days < last), 1, np.nan)
    growth = partial(_growth, shape=shape, days=days, limits=limits)
    for b, band in enumerate(bands):
        if not desert or band not in desert["band"]:
            continue
        moon, site = lunar.drop_dims("lunar_time").sel(band=band), desert.sel(band=band)
        if in_water_vapour(centres[b]) and not site["uncertainty"].median() < limits.vapour_error:
            continue  # the vapour has not been taken out
        by_desert, sigma, by_moon = _disagreement(side_mean(moon), side_mean(site), sensor, limits)
        weight[:, b] = monitored / sigma
        level, size[b], error[b] = growth(by_desert, weight[:, b])
        lunar_level, lunar_size[b], _ = growth(by_moon, weight[:, b])
        seen[:, :, b] = by_desert - level, by_moon - lunar_level

    checked = np.isfinite(size)
    found = checked & (abs(size) > np.maximum(limits.least_error, limits.error_sigmas * error))
    witness = found & np.isfinite(lunar_size)
    denied = (
        lunar_size[witness] @ size[witness] < limits.lunar_share * size[witness] @ size[witness]
    )
    applied = bool(correct and found.any() and not denied)
    if report and found.any():
        _report(sensor, bands[found], size[found], lunar_size[found], applied, denied)

    course = _reference_drift(degradation, time, from_launch)
    course *= applied and _borne_out(course, seen[0] * monitored[:, None], limits.least_error)
    misfit = np.full(weight.shape, np.nan)
    for b in np.flatnonzero(checked).tolist():
        rest_by_desert, rest_by_moon = seen[:, :, b] - course
        level, size[b], error[b] = growth(rest_by_desert, weight[:, b])
        lunar_size[b] = growth(rest_by_moon, weight[:, b])[1]
        misfit[:, b] = rest_by_desert - level - size[b] * shape
    estimate, left, slow = np.zeros(len(bands)), prior, np.zeros(misfit.shape)
    if checked.any():
        error = np.hypot(error, limits.site_drift * years[-1])
        # What the record finds beyond the allowance widens the allowance.
        room = np.maximum(prior, np.nan_to_num(abs(size)))
        trust = room**2 / (room**2 + error**2)
        apart = np.nan_to_num(lunar_size - size) / 2
        spread = partial(
            _to_every_band,
            checked=checked,
            centres_nm=centres,
            allowed=prior,
            reach=limits.band_reach,
        )
        estimate, guessed = spread(trust * size)
        left = np.hypot(spread(np.hypot(error * trust**0.5, apart))[0], guessed)
        rest = xr.DataArray(misfit * monitored[:, None], {"time": time, "band": bands})
        rest = stats.local_fit(rest, limits.misfit_years * YEAR_DAYS, 0).where(rest.notnull())
        rest = stats.interpolate(rest, time).fillna(0)
        # The fit's level is free, but m1's error starts from nothing.
        correlated = np.maximum(abs(rest.values), abs(rest.values - rest.values[0]))
        slow = np.array([spread(row)[0] for row in correlated])

    drift = course[:, None] + np.outer(shape, estimate)
    # Past the desert's years, the error's course is only a guess.
    covered = np.isfinite(misfit * weight).any(axis=1)
    beyond = abs(shape - shape.clip(*np.sort(shape[covered])[[0, -1]])) if covered.any() else 0
    parts = [np.outer(shape, left), slow, drift * (limits.corrected_share if applied else 1)]
    parts.append(np.outer(beyond + 0 * shape, limits.extrapolated_share * estimate))
    if "m1_uncertainty_pct" in earlier:
        stated = earlier["m1_uncertainty_pct"]
        stated = stats.interpolate(stated.mean(set(stated.dims) - {"time", "band"}), time[:1])
        stated = stated.reindex(band=bands) if "band" in stated.dims else stated
        parts.append(np.broadcast_to(stated.fillna(0).values / 100, drift.shape))
    values = {
        "by_desert_pct": (100 * seen[0], "percent", "excess of the diffuser's m1, by the desert"),
        "by_moon_pct": (100 * seen[1], "percent", "excess of the diffuser's m1, by the Moon"),
        "correction": (np.exp(-drift * applied), "1", "factor that made m1 follow the desert"),
        "uncertainty_pct": (
            100 * np.linalg.norm(parts, axis=0),
            "percent",
            "standard uncertainty of m1 from the diffuser's trend",
        ),
    }
    variables = {
        name: (("time", "band"), data, {"units": units, "long_name": meaning})
        for name, (data, units, meaning) in values.items()
    }
    return xr.Dataset(variables, {"time": time, "band": bands})


def _report(
    sensor: Sensor,
    bands: np.ndarray,
    size: np.ndarray,
    by_moon: np.ndarray,
    applied: bool,
    denied: bool,
) -> None:
    """A correction that the Moon confirms is a result. Any other disagreement needs a decision."""
    worst, confirmed = abs(size).argmax(), np.isfinite(by_moon).any()
    moon = f" ({100 * by_moon[worst]:+.1f}% by the Moon)" if np.isfinite(by_moon[worst]) else ""
    words = (
        f"the diffuser disagrees with the desert in band(s) {first_few(bands, 9)}: by the end, "
        f"its m1 is off by {100 * size[worst]:+.1f}% in band {bands[worst]}{moon}. "
    ) + ("m1 is corrected by the desert" if applied else "That is in m1's uncertainty")
    extent: Extent = {"sensor": sensor.name, "bands": bands, "size_pct": 100 * size[worst]}
    if denied:
        qc.warn("site_suspect", f"{words}. The Moon does not show it; try another site", **extent)
    elif applied and confirmed:
        qc.info("m1_corrected", words, **extent)
    else:
        advice = "Set follow_desert by whether you trust the site more than the SDSM"
        qc.warn("diffuser_suspect", f"{words}. {advice}", **extent)


def corrected_trend(trend: xr.Dataset | None, correction: xr.DataArray) -> xr.Dataset | None:
    """A lunar or desert trend as it would be with m1 times `correction`."""
    if not trend:
        return trend
    factor = correction / correction.isel(time=0, drop=True)
    # A trend that is held must stay so.
    factor = stats.interpolate(factor.where(trend["trend_status"] == 0), trend["time"])
    factor = factor / factor.isel(time=0, drop=True)
    return trend.assign(trend=trend["trend"] * factor)


def corrected_h(
    degradation: xr.Dataset,
    correction: xr.DataArray,
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """H with the last detector's drift left out of its uncertainty, if m1 has been corrected.

    `diffuser_error`'s uncertainty then stands for what is left of that drift. If m1 is only tied
    to an `earlier` table's, the drift counts from the record's start.
    """
    corrected, tied = bool((correction != 1).any()), "m1" in (earlier or {})
    if not (corrected or tied) or "reference_drift_pct" not in degradation:
        return degradation
    stated, drift = degradation["h_factor_uncertainty_pct"], degradation["reference_drift_pct"]
    since = 0 if corrected else drift - drift.isel(time=0, drop=True)
    rest = ((stated**2 - drift**2).clip(min=0) + since**2) ** 0.5
    least = stated.clip(max=settings.rvs.least_h_uncertainty_pct)
    return degradation.assign(h_factor_uncertainty_pct=np.maximum(rest, least))


def tie_m1(
    m1: xr.DataArray,
    sensor: Sensor,
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """m1, scaled in each band to continue an `earlier` table's, if the record starts late."""
    if not earlier or "m1" not in earlier or not starts_late(m1["time"], sensor, settings):
        return m1
    before = value_at_start(detector_mean(earlier["m1"]).rename("m1"), m1["time"], settings)
    now = side_mean(detector_mean(m1)).isel(time=0, drop=True)
    scale = side_mean(before).reindex(band=m1["band"]) / now
    lacking = (scale.isnull() & now.notnull()).values
    if lacking.any():
        bands = first_few(m1["band"].values[lacking])
        raise InputError(f"the earlier table has no m1 in band {bands}")
    return (m1 * scale.fillna(1).astype(m1.dtype)).assign_attrs(m1.attrs)

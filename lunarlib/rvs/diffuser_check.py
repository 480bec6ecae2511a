"""The diffuser's trend against the desert's and the Moon's.

The SDSM sees the diffuser from another direction than the telescope does, and all its detectors
are measured against the last. An error from either cause is in m1, and so in every target alike.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser.events import described, labels_where
from lunarlib.diffuser.sd import detector_mean
from lunarlib.diffuser.start import starts_late, value_at_start
from lunarlib.errors import InputError, first_few
from lunarlib.qc.finding import Extent
from lunarlib.rvs.desert import in_water_vapour, side_mean
from lunarlib.rvs.lut import as_trends, from_diffuser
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
    seen: np.ndarray, weight: np.ndarray, shape: np.ndarray, days: np.ndarray, limits: RvsSettings
) -> np.ndarray:
    """Fit ``seen = level + size * shape`` by (witness, band): level, size and the size's error."""
    fits = np.tile([np.nan, np.nan, np.nan], (len(seen), weight.shape[1], 1))
    for witness, b in np.ndindex(fits.shape[:2]):
        good = np.isfinite(seen[witness, :, b] * weight[:, b])
        x, y = shape[good], seen[witness, good, b]
        years = len(x) * np.median(np.diff(days)) / YEAR_DAYS if len(x) > 1 else 0.0
        if years >= limits.check_years and len(set(x)) > 1:
            size, level = np.polyfit(x, y, 1, w=weight[good, b])
            scatter = max(np.std(y - level - size * x), limits.site_scatter)
            independent = years / limits.site_correlation_years
            fits[witness, b] = level, size, scatter / np.std(x) / independent**0.5
    return np.moveaxis(fits, -1, 0)


def _to_every_band(
    x: np.ndarray, checked: np.ndarray, allowed: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `checked` bands' errors carried to the others, and the uncertainty of doing so.

    The error's share of what is `allowed` is straight in `x`, and held past the ends. Bands that
    are 1 or more apart in `x` share nothing for certain.
    """
    order = np.flatnonzero(checked)[np.argsort(x[checked])]
    carried = allowed * np.interp(x, x[order], (values / allowed)[order])
    away = abs(x[:, None] - x[order])
    between = (x > x[order[0]]) & (x < x[order[-1]])
    at_stake = np.where(between, carried - values[order[away.argmin(axis=1)]], carried)
    return carried, away.min(axis=1).clip(max=1) * np.hypot(allowed, at_stake)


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
    over 0.5% and three standard errors in any band, that is reported, unless `report` is false.
    Years outside the SDSM's record are not fitted, since their error is that of a held H.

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

    raw = np.full((2, *depth.shape), np.nan)  # by the desert, and by the Moon
    weight = np.full(depth.shape, np.nan)
    first, last = days_of(h_band["time"])[[0, -1]] + [-limits.holds_days, limits.holds_days]
    monitored = np.where((days > first) & (days < last), 1, np.nan)
    for b, band in enumerate(bands):
        if not desert or band not in desert["band"]:
            continue
        moon, site = lunar.drop_dims("lunar_time").sel(band=band), desert.sel(band=band)
        if in_water_vapour(centres[b]) and not site["uncertainty"].median() < limits.vapour_error:
            continue  # the vapour has not been taken out
        by_desert, sigma, by_moon = _disagreement(side_mean(moon), side_mean(site), sensor, limits)
        raw[:, :, b], weight[:, b] = (by_desert, by_moon), monitored / sigma

    level, (size, lunar_size), (error, _) = _growth(raw, weight, shape, days, limits)
    seen = raw - level[:, None]
    checked = np.isfinite(size)
    found = checked & (abs(size) > np.maximum(limits.least_error, limits.error_sigmas * error))
    both = found & np.isfinite(lunar_size)
    denied = lunar_size[both] @ size[both] < limits.lunar_share * size[both] @ size[both]
    applied = bool(correct and found.any() and not denied)
    if report and found.any():
        _report(sensor, bands[found], 100 * np.array([size, lunar_size])[:, found], applied, denied)

    course = np.zeros(len(time))
    if applied and degradation is not None and "reference_drift_pct" in degradation:
        # The log error of m1, if the last SDSM detector's own record is right and the model is not.
        course = -np.log1p(stats.interpolate(degradation["reference_drift_pct"], time).values / 100)
        course -= course[0] * (not from_launch)
        course *= _borne_out(course, seen[0] * monitored[:, None], limits.least_error)
    rest = seen - course[:, None]
    level, (size, lunar_size), (error, _) = _growth(rest, weight, shape, days, limits)
    misfit = rest[0] - level[0] - np.outer(shape, size)
    estimate, left, slow = np.zeros(len(bands)), prior, np.zeros(misfit.shape)
    if checked.any():
        error = np.hypot(error, limits.site_drift * years[-1])
        # What the record finds beyond the allowance widens the allowance.
        room = np.maximum(prior, np.nan_to_num(abs(size)))
        trust = room**2 / (room**2 + error**2)
        apart = np.nan_to_num(lunar_size - size) / 2
        spread = partial(_to_every_band, np.log(centres) / limits.band_reach, checked, prior)
        estimate, guessed = spread(trust * size)
        left = np.hypot(spread(np.hypot(error * trust**0.5, apart))[0], guessed)
        misses = h.copy(data=misfit * monitored[:, None])
        misses = stats.local_fit(misses, limits.misfit_years * YEAR_DAYS, 0).where(misses.notnull())
        smooth = stats.interpolate(misses, time).fillna(0).values
        # The fit's level is free, but m1's error starts from nothing.
        correlated = np.maximum(abs(smooth), abs(smooth - smooth[0]))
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
    u_pct = 100 * np.linalg.norm(parts, axis=0)
    meaning = "standard uncertainty of m1 from the diffuser's trend"
    values = {
        "by_desert_pct": (100 * seen[0], "percent", "excess of the diffuser's m1, by the desert"),
        "by_moon_pct": (100 * seen[1], "percent", "excess of the diffuser's m1, by the Moon"),
        "correction": (np.exp(-drift * applied), "1", "factor that made m1 follow the desert"),
        "uncertainty_pct": (u_pct, "percent", meaning),
    }
    grid = xr.DataArray(drift, {"time": time, "band": bands})
    return xr.Dataset(
        {name: described(grid.copy(data=data), *words) for name, (data, *words) in values.items()}
    )


def _report(sensor: Sensor, bands: Any, sizes_pct: np.ndarray, applied: bool, denied: bool) -> None:
    """A correction that the Moon confirms is a result. Any other disagreement needs a decision."""
    size, by_moon = sizes_pct
    worst, confirmed = abs(size).argmax(), np.isfinite(by_moon).any()
    moon = f" ({by_moon[worst]:+.1f}% by the Moon)" if np.isfinite(by_moon[worst]) else ""
    words = (
        f"the diffuser disagrees with the desert in band(s) {first_few(bands, 9)}: by the end, "
        f"its m1 is off by {size[worst]:+.1f}% in band {bands[worst]}{moon}. "
    ) + ("m1 is corrected by the desert" if applied else "That is in m1's uncertainty")
    extent: Extent = {"sensor": sensor.name, "bands": bands, "size_pct": size[worst]}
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
    if missing := first_few(labels_where(scale.isnull() & now.notnull())["band"]):
        raise InputError(f"the earlier table has no m1 in band {missing}")
    return (m1 * scale.fillna(1).astype(m1.dtype)).assign_attrs(m1.attrs)

"""One band's change of RVS across the scan, from records that need not cover the same years.

Here a scan angle is a number u: 0 at the diffuser's angle, and 1 at the space view's. The
change's shape is an assumed one plus a curvature times u (u - 1).
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from lunarlib import equations
from lunarlib.settings import DEFAULT, RvsSettings, Settings
from lunarlib.stats.bridging import Status
from lunarlib.stats.smoothing import YEAR_DAYS, alike

_CUBIC, PARABOLA_POINTS = 3, 3


class Source(StrEnum):
    """What a band's RVS rests on: the values of ``rvs_source``."""

    PRELAUNCH = "prelaunch"
    START = "starting values"
    MOON = "Moon"
    DESERT = "desert"
    BOTH = "desert and Moon"


class Trends(NamedTuple):
    """Trends by (point, time), their relative uncertainties, and where they are measured."""

    u: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    known: np.ndarray


class Change(NamedTuple):
    """RVS over its first value by (time, u), its relative uncertainty, and a status by time."""

    values: np.ndarray
    sigma: np.ndarray
    status: np.ndarray
    source: Source


def from_one_start(desert: Trends, days: np.ndarray) -> Trends:
    """Give up the angles that join over a year after the first: their level is not the others'."""
    begins = np.where(desert.known.any(axis=1), days[desert.known.argmax(axis=1)], np.inf)
    together = begins <= begins.min(initial=np.inf) + YEAR_DAYS
    return desert._replace(known=desert.known & together[:, None])


def fit_across(
    design: np.ndarray, points: Trends, weight: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each time, fit the known points less 1, and give `wanted` times the coefficients.

    The second result is its uncertainty. Both are NaN at a time with too few points.
    """
    result, sigma = np.full((2, points.known.shape[1], len(wanted)), np.nan)
    patterns, index = alike(points.known)
    for number, good in enumerate(points.known.T[patterns]):
        if good.sum() > design.shape[1]:
            times = np.flatnonzero(index == number)
            gain = wanted @ np.linalg.pinv(design[good] * weight[good, None]) * weight[good]
            result[times] = (gain @ (points.values[np.ix_(good, times)] - 1)).T
            sigma[times] = np.sqrt(gain**2 @ points.sigma[np.ix_(good, times)] ** 2).T
    return result, sigma


def _polynomial(
    moon: Trends, desert: Trends, errors: np.ndarray, degree: int, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A polynomial that is 1 at u = 0. The desert's points share a free offset, for dust."""
    points = Trends(*(np.concatenate(pair) for pair in zip(moon, desert, strict=True)))
    design = np.column_stack([equations.rvs_basis(points.u, degree), np.arange(len(points.u)) > 0])
    wanted = np.column_stack([equations.rvs_basis(grid, degree), np.zeros(len(grid))])
    change, sigma = fit_across(design, points, 1 / errors, wanted)
    return 1 + change, sigma


def _carried(values: np.ndarray, known: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Rows that are not `known` filled in: straight between the others, and held past them."""
    return np.column_stack([np.interp(days, days[known], column) for column in values[known].T])


def _unmeasured(
    known: np.ndarray, days: np.ndarray, rate: float, limits: RvsSettings
) -> tuple[np.ndarray, float]:
    """What the space view's RVS may have done since the nearest known time, and before any."""

    def allowance(wait_days: np.ndarray) -> np.ndarray:
        years = wait_days / YEAR_DAYS
        return rate * years / np.hypot(1, years / limits.levels_off_years)

    if not known.any():
        return allowance(days - days[0]), 0.0
    first = days[known][0]
    wait = abs(days[:, None] - np.append(days[known], days[0])).min(axis=1)
    before = float(allowance(first - days[0])) * (first - days[0] > limits.reach_days)
    later = np.hypot(allowance(wait), before)
    return np.where(days < first, allowance(days - days[0]), later), before


def _status(known: np.ndarray) -> np.ndarray:
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    return np.select([known, inside], [Status.MEASURED, Status.BRIDGED], Status.EXTRAPOLATED)


def _curvature(
    moon: np.ndarray,
    desert: Trends,
    both: np.ndarray,
    days: np.ndarray,
    assumed: np.ndarray,
    limits: RvsSettings,
) -> tuple[float, float]:
    """How much more curved than `assumed` the change is, from the years that both records cover.

    The second result is its uncertainty. The desert's level at each angle, and its offset at
    each time, are free.
    """
    angles = desert.known[:, both].mean(axis=1) > 0.5 if both.sum() > 1 else np.zeros(1, bool)
    if angles.sum() < PARABOLA_POINTS:
        return 0.0, limits.curvature_sigma

    def centred(values: np.ndarray) -> np.ndarray:
        values = values - values.mean(axis=0)
        return (values - values.mean(axis=1, keepdims=True)).ravel()

    u, pick = desert.u[angles, None], np.ix_(angles, both)
    guess = 1 + assumed[angles, None] * (moon[both] - 1)
    misfit = centred(np.log(desert.values[pick] / guess))
    slope = centred(u * (u - 1) * (moon[both] - 1) / guess)
    # Yearly means are independent only once a year.
    share = min(np.median(np.diff(days)) / YEAR_DAYS, 1) / np.median(desert.sigma[pick]) ** 2
    precision = share * slope @ slope + limits.curvature_sigma**-2
    sigma = np.hypot(precision**-0.5, limits.least_curvature_sigma)
    return share * slope @ misfit / precision, float(sigma)


def change_across_scan(
    moon: Trends,
    desert: Trends,
    usual: np.ndarray,
    degree: int,
    grid: np.ndarray,
    shape: np.ndarray,
    days: np.ndarray,
    rate: float,
    settings: Settings = DEFAULT,
) -> Change:
    """Join one band's lunar trend and its desert trends, each 1 at its own start.

    The record that starts later is scaled to the other where they overlap. In years without the
    desert, the Moon carries the change on; in years with neither, it is held.

    `usual`, the standard error at each of the desert's angles, weights a polynomial of `degree`,
    which is read at the values of u in `grid`. Without a desert, the change has `shape` there.
    `rate` is the change in a year to allow for at the space view when nothing is seen.
    """
    desert, limits = from_one_start(desert, days), settings.rvs
    errors = np.append(limits.lunar_sigma, usual)
    by_desert, by_moon = desert.known.sum(axis=0) > 2 * degree, moon.known[0]
    lunar = np.nan_to_num(moon.values[0], nan=1.0)
    lunar_sigma, curve = np.zeros(len(days)), grid * (grid - 1)
    if by_moon.any():
        lunar_sigma = _carried(moon.sigma.T, by_moon, days)[:, 0]
    unmeasured, untied = _unmeasured(by_desert | by_moon, days, rate, limits)
    unmeasured = np.outer(unmeasured, np.hypot(shape, limits.curvature_sigma * curve))
    if not by_desert.any():
        bent = np.outer(lunar - 1, limits.curvature_sigma * curve)
        sigma = np.linalg.norm([np.outer(lunar_sigma, shape), bent, unmeasured], axis=0)
        status = _status(by_moon & (not untied))
        source = Source.MOON if by_moon.any() else Source.PRELAUNCH
        return Change(1 + np.outer(lunar - 1, shape), sigma, status, source)

    order = np.argsort(grid)
    assumed = np.interp(desert.u, grid[order], shape[order])
    both, first = by_desert & by_moon, days[by_desert][0]
    late = first - days[0] > limits.reach_days
    moon_first = days[by_moon][0] if by_moon.any() else first
    lead = first - moon_first
    tie = np.zeros(len(grid))
    if lead < 0 and moon_first - days[0] > limits.reach_days:
        unused = moon._replace(known=np.zeros_like(moon.known))
        alone, alone_sigma = _polynomial(unused, desert, errors, max(degree, _CUBIC), np.ones(1))
        good = by_desert & np.isfinite(alone[:, 0])
        alone, alone_sigma = (_carried(part, good, days)[:, 0] for part in (alone, alone_sigma))
        overlap = both if both.any() else by_moon & (days <= moon_first)
        lunar = lunar * np.mean((alone / lunar)[overlap])
        lunar = np.where(days < moon_first, alone, lunar)
        lunar_sigma = np.hypot(lunar_sigma, alone_sigma[overlap].mean())
    curvature, curvature_sigma = _curvature(lunar, desert, both, days, assumed, limits)
    if late and lead > 0:
        overlap = both if both.any() else by_desert
        overlap = overlap & (days <= days[overlap][0] + limits.early_years * YEAR_DAYS)
        guess = 1 + np.outer(assumed + curvature * desert.u * (desert.u - 1), lunar[overlap] - 1)
        level = np.mean(guess / desert.values[:, overlap], axis=1, keepdims=True)
        desert = desert._replace(values=desert.values * level)
        tie = np.mean(lunar[overlap] - 1) * curvature_sigma * curve
    if by_moon.any() and not both.any():
        # With no overlap, the later record's level is unknown by what happened in between.
        wait = abs(days[by_desert, None] - days[by_moon]).min()
        later = days >= max(first, moon_first)
        unmeasured = np.hypot(unmeasured, np.outer(later * rate * wait / YEAR_DAYS, shape))
        untied = untied or (lead > 0 and wait > limits.reach_days)
    moon = moon._replace(values=lunar[None], sigma=lunar_sigma[None])
    fit, sigma = _polynomial(moon, desert, errors, degree, grid)
    finer = _polynomial(moon, desert, errors, degree + 1, grid)[0]
    sigma = np.hypot(np.hypot(sigma, np.nan_to_num(finer - fit)), tie)

    guess = 1 + np.outer(lunar - 1, shape + curvature * curve)
    anchored = by_desert | (days == days[0])
    values = guess + _carried(np.where(by_desert[:, None], fit - guess, 0), anchored, days)
    since = lunar - _carried(lunar[:, None], anchored, days)[:, 0]
    away, unchecked = ~by_desert[:, None], np.maximum(abs(since), abs(lunar - 1) * (days < first))
    parts = (
        _carried(sigma, by_desert, days),
        away * np.outer(lunar_sigma, shape),
        away * np.outer(unchecked, curvature_sigma * curve),
        unmeasured,
    )
    status = _status(by_desert & (not untied))
    source = Source.BOTH if by_moon.any() else Source.DESERT
    status[(days < first) & (not late)] = status[by_desert][0]
    return Change(values, np.linalg.norm(parts, axis=0), status, source)

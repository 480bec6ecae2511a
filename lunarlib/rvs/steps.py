"""Sudden changes in a desert's record, which all its scan angles share."""

import numpy as np
import scipy
import xarray as xr

from lunarlib import qc
from lunarlib.errors import first_few
from lunarlib.rvs.brdf import degradation_terms, seasonal_terms
from lunarlib.rvs.desert import side_mean
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import with_long_names
from lunarlib.stats.smoothing import YEAR_DAYS, alike, days_of
from lunarlib.stats.trends import serial_inflation

_RANK, _TINY = 1e-8, 1e-6  # these keep a degenerate fit finite


def _slow_terms(days: np.ndarray, angle: np.ndarray, settings: Settings) -> np.ndarray:
    """What is no step: each angle's level and degradation, and haze that changes by the year."""
    years = (days - days.min()) / YEAR_DAYS
    haze = (1 - abs(years[:, None] - np.arange(years.max() + 1.0))).clip(0)
    levels = angle[:, None] == np.unique(angle)
    smooth = degradation_terms(days, angle, settings.rvs.knot_years)
    # The fit of the seasons has taken a share of any step, which their terms give back.
    return np.hstack([smooth, levels, haze, seasonal_terms(days)])


def _steps_in(y: np.ndarray, basis: np.ndarray, settings: Settings) -> list[tuple[int, int, int]]:
    """One band's steps: the first point after each, and the first and last that it might be."""
    index, found, limits = np.arange(len(y)), list[tuple[int, int, int]](), settings.rvs
    while len(found) < limits.most_steps:
        # A step just before each point in turn, fitted together with the basis.
        residual = y - basis @ (basis.T @ y)
        after, shared = (np.cumsum(part[::-1], axis=0)[::-1] for part in (residual, basis))
        free = (len(y) - index - (shared**2).sum(axis=1)).clip(_TINY)
        # Weather lasts for days, so neighbouring overpasses count for less than their number.
        inflation = serial_inflation(residual, settings)
        noise = inflation * max(residual.std(), limits.least_scatter) ** 2
        edges = np.array([0, len(y), *(step[0] for step in found)])
        room = abs(index[:, None] - edges).min(axis=1) >= limits.step_side_overpasses
        score = np.where(room, after**2 / free / noise, 0)
        best = int(score.argmax())
        if score[best] < limits.step_sigmas**2 or abs(after / free)[best] < limits.least_step:
            break
        near = abs(index - best) < limits.step_reach_overpasses
        possible = index[near & (score > score[best] - limits.step_chi_square)]
        found.append((best, possible[0], possible[-1]))
        basis = scipy.linalg.orth(np.column_stack([basis, index >= best]), _RANK)
    return found


def desert_steps(
    relative: xr.DataArray, angle: xr.DataArray, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The steps in any band, by default of over 1.5% and seven standard errors. Each is warned of.

    `relative` is from `relative_to_atmosphere` or `relative_to_brdf`, and `angle` from
    `angle_groups`. A step is fitted together with the slow degradation at every angle.

    Returns
    -------
    xarray.Dataset
        By ``step``: ``step_time``, between ``step_earliest`` and ``step_latest``; and by ``band``
        too, ``step_pct``, the rise of the reading. ``factor``, by ``time`` and ``band``, is what
        to divide `relative` by to take the steps out.
    """
    mean = side_mean(relative).sortby("time").transpose("band", "time")
    time, bands = mean["time"].values, mean["band"].values
    days, group, logs = days_of(time), angle.sel(time=time).values, np.log(mean.values)
    used, limits, each = np.isfinite(logs + group), settings.rvs, list[tuple]()
    patterns, index = alike(used.T)
    fits = [
        (rows, index == number, _slow_terms(days[rows], group[rows], settings))
        for number, rows in enumerate(used[patterns])
        if rows.sum() > limits.step_reach_overpasses
    ]
    for rows, same, slow in fits:
        basis, own = scipy.linalg.orth(slow, _RANK), time[rows]
        for y in logs[same][:, rows]:
            for best, first, last in _steps_in(y, basis, settings):
                each.append((own[last] - own[first - 1], own[best], own[first - 1], own[last]))
    # Where bands share a step, the one that dates it best speaks for all.
    dates, apart = list[tuple](), np.timedelta64(limits.same_step_days, "D")
    for _, when, earliest, latest in sorted(each):
        if all(abs(when - other[0]) > apart for other in dates):
            dates.append((when, earliest, latest))
    when, earliest, latest = (np.array([d[i] for d in sorted(dates)], "M8[ns]") for i in (0, 1, 2))
    size = np.zeros((len(when), len(bands)))
    for rows, same, slow in fits if dates else ():
        design = np.hstack([time[rows, None] >= when, slow])
        size[:, same] = np.linalg.lstsq(design, logs[same][:, rows].T, _RANK)[0][: len(when)]
    size[abs(size) < limits.least_band_step] = 0
    pct = 100 * np.expm1(size)
    for row, first, last in zip(pct, earliest, latest, strict=True):
        largest = [f"{row[b]:+.1f}% in band {bands[b]}" for b in np.argsort(-abs(row)) if row[b]]
        qc.warn(
            "undeclared_step",
            f"the desert's reading steps between {first.astype('datetime64[D]')} and "
            f"{last.astype('datetime64[D]')}, by {first_few(largest, 3)}: a change of gain that "
            "m1 lacks, of the processing, or of the site. Find out which before using the trend",
            bands=bands[row != 0],
            times=[first, last],
            size_pct=row[abs(row).argmax()],
        )
    about = {
        "step_time": (when, "time taken for the step"),
        "step_earliest": (earliest, "earliest time of the step"),
        "step_latest": (latest, "latest time of the step"),
        "step_pct": (pct, "rise of the desert's reading at the step"),
    }
    factor = xr.DataArray(np.exp((time[:, None] >= when) @ size), {"time": time, "band": bands})
    return with_long_names(about, "step", bands).assign(factor=factor)

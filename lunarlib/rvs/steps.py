"""Sudden changes in a desert's record, which all its scan angles share."""

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import first_few
from lunarlib.rvs.brdf import degradation_terms
from lunarlib.rvs.desert import side_mean
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import annual_terms, serial_inflation

_RANK, _TINY = 1e-8, 1e-6  # these keep a degenerate fit finite


def _slow_terms(days: np.ndarray, angle: np.ndarray, settings: Settings) -> np.ndarray:
    """What is no step: each angle's level and degradation, and haze that changes by the year."""
    years = (days - days.min()) / YEAR_DAYS
    haze = (1 - abs(years[:, None] - np.arange(years.max() + 1.0))).clip(0)
    # The fit of the seasons has taken a share of any step, which these terms give back.
    seasons = annual_terms(days), annual_terms(2 * days)
    levels = angle[:, None] == np.unique(angle)
    smooth = degradation_terms(days, angle, settings.rvs.knot_years)
    return np.hstack([smooth, levels, haze, *seasons])


def _sizes_at_each(
    design: np.ndarray, y: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The size of a step just before each point, fitted with `design`; and its standard score."""
    basis, strength, _ = np.linalg.svd(design, full_matrices=False)
    basis = basis[:, strength > _RANK * strength[0]]
    residual = y - basis @ (basis.T @ y)
    after, shared = (np.cumsum(part[::-1], axis=0)[::-1] for part in (residual, basis))
    free = (np.arange(len(y), 0, -1) - (shared**2).sum(axis=1)).clip(_TINY)
    # Weather lasts for days, so neighbouring overpasses count for less than their number.
    scatter = max(residual.std(), settings.rvs.least_scatter)
    scatter *= serial_inflation(residual, settings) ** 0.5
    return after / free, after / free**0.5 / scatter


def _steps_in(
    days: np.ndarray, angle: np.ndarray, y: np.ndarray, settings: Settings
) -> list[tuple[int, int, int]]:
    """One band's steps: the first point after each, and the first and last that it might be."""
    design, limits = _slow_terms(days, angle, settings), settings.rvs
    index, found = np.arange(len(y)), list[tuple[int, int, int]]()
    while len(found) < limits.most_steps:
        size, score = _sizes_at_each(design, y, settings)
        edges = np.array([0, len(y), *(step[0] for step in found)])
        room = abs(index[:, None] - edges).min(axis=1)
        score = np.where(room < limits.step_side_overpasses, 0, score) ** 2
        best = int(score.argmax())
        if score[best] < limits.step_sigmas**2 or abs(size[best]) < limits.least_step:
            break
        near = abs(index - best) < limits.step_reach_overpasses
        possible = index[near & (score > score[best] - limits.step_chi_square)]
        found.append((best, possible[0], possible[-1]))
        design = np.column_stack([design, index >= best])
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
    used, limits = [np.flatnonzero(np.isfinite(y + group)) for y in logs], settings.rvs
    each = [
        (time[rows[last]] - time[rows[first - 1]], *time[rows[[best, first - 1, last]]])
        for b, rows in enumerate(used)
        if len(rows) > limits.step_reach_overpasses
        for best, first, last in _steps_in(days[rows], group[rows], logs[b, rows], settings)
    ]
    # Where bands share a step, the one that dates it best speaks for all.
    dates: list[tuple] = []
    for _, when, earliest, latest in sorted(each):
        if all(
            abs(when - other[0]) > np.timedelta64(limits.same_step_days, "D") for other in dates
        ):
            dates.append((when, earliest, latest))
    when, earliest, latest = (np.array([d[i] for d in sorted(dates)], "M8[ns]") for i in (0, 1, 2))
    size = np.zeros((len(when), len(bands)))
    for b, rows in enumerate(used):
        if len(when) and len(rows) > limits.step_reach_overpasses:
            slow = _slow_terms(days[rows], group[rows], settings)
            design = np.hstack([time[rows, None] >= when, slow])
            size[:, b] = np.linalg.lstsq(design, logs[b, rows], rcond=_RANK)[0][: len(when)]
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
    about = {"units": "percent", "long_name": "rise of the desert's reading at the step"}
    return xr.Dataset(
        {
            "step_time": ("step", when, {"long_name": "time taken for the step"}),
            "step_earliest": ("step", earliest, {"long_name": "earliest time of the step"}),
            "step_latest": ("step", latest, {"long_name": "latest time of the step"}),
            "step_pct": (("step", "band"), pct, about),
            "factor": (("time", "band"), np.exp((time[:, None] >= when) @ size)),
        },
        {"time": time, "band": bands},
    )

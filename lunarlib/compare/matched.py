"""The difference between two sensors at the same phase and the same time."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.compare.fitting import RecordsFit, Series, Step, each_series, estimate, phase_patterns
from lunarlib.compare.matching import by_pair, overlaps, spectral_uncertainty
from lunarlib.geometry.timescales import from_utc_days
from lunarlib.moon.ratios import ANCHORS, usable
from lunarlib.settings import DEFAULT, CompareSettings, Settings
from lunarlib.stats.components import half_width
from lunarlib.stats.smoothing import YEAR_DAYS, local_fit
from lunarlib.support.threads import mapped, one_thread, thread_count

DRIFT_DIRECTION = "positive when A rises against B"
_IN_TIME = ("drift", "curve", "shared curve", "annual", "steps")
_COURSE_POINTS = 9  # at which the range of a trend is read
_NO_STEP: dict[str, Any] = {"size": np.nan, "half_width": np.nan, "between": ["", ""]}


def _dif_pct(level: float, c: float = 1.0) -> float:
    """A level in 100 times the logarithm as a difference [%], with the solar correction `c`."""
    return 100 * (c * np.exp(level / 100) - 1)


def _steps(
    records: RecordsFit, signs: np.ndarray, overlap: bool, c: float, limits: CompareSettings
) -> Iterator[dict[str, Any]]:
    """The steps in the difference. Two that may have come at one time are taken together."""
    groups: list[list[Step]] = []
    for step in sorted(records.steps, key=lambda step: step.days):
        if groups and step.days[0] < groups[-1][-1].days[1]:
            groups[-1].append(step)
        else:
            groups.append([step])
    for group in groups:
        days = np.array([group[0].days[0], max(s.days[1] for s in group)])
        weights = [signs[step.series] * (step in group) for step in records.steps]
        size, half = estimate(records.fit, steps=weights)
        after = records.level(signs, days[1] if overlap else None) @ records.fit.coefficients
        if len(group) == 1 or abs(size) > limits.step_net_half_widths * half:
            yield {
                "side": "".join(sorted({"AB"[step.series] for step in group})),
                "between": [str(time) for time in from_utc_days(days).astype("M8[s]")],
                "day": days[1],
                "size": _dif_pct(size),
                "half_width": half,
                "before": _dif_pct(after - size, c),
                "after": _dif_pct(after, c),
            }


def _common_days(series: Sequence[Series]) -> tuple[float, float]:
    return max(one.days[0] for one in series), min(one.days[-1] for one in series)


def _one_pair(
    records: RecordsFit, overlap: bool, c: float, spectral_pct: float, limits: CompareSettings
) -> dict[str, Any]:
    """One pair's row of `matched_difference`. A single series stands against zero."""
    series, fit = records.series, records.fit
    signs, (first, last) = np.array([1.0, -1.0])[: len(series)], _common_days(series)
    if steps := list(_steps(records, signs, overlap, c, limits)):
        first, last = steps[-1]["day"], max(last, steps[-1]["day"])
    largest = max(steps, key=lambda step: abs(step["size"]), default=_NO_STEP)
    day = (first + last) / 2
    target = records.level(signs, day if overlap else None)
    level = target @ fit.coefficients
    scale = c * np.exp(level / 100)

    plain = np.concatenate([sign * one.share for sign, one in zip(signs, series, strict=True)])
    missed = (plain @ fit.design.matrix - target) * fit.coefficients
    in_time = sum(missed[fit.columns[name]].sum() for name in _IN_TIME if name in fit.columns)
    scatter = fit.variance(target, plain, without=("phase", *_IN_TIME))
    unexplained = max(in_time**2 - half_width(scatter) ** 2, 0)  # by the scatter itself

    views, years = np.min([(len(one.y), np.ptp(one.days) / YEAR_DAYS) for one in series], axis=0)
    drift = half = change = seasonal = np.nan
    if overlap and views >= limits.drift_views and years >= limits.pair_drift_years:
        (drift, half), seasonal = estimate(fit, drift=signs), records.annual_pct(signs)
        days = np.linspace(first, last, _COURSE_POINTS)
        change = np.ptp([records.level(signs, one) @ fit.coefficients for one in days])
    return {
        "dif_matched_pct": _dif_pct(level, c),
        "ci95_matched_pct": scale * half_width(fit.variance(target) + spectral_pct**2),
        "dif_matched_radiance_pct": _dif_pct(level),
        "dif_change_pct": change,
        "dif_annual_pct": seasonal,
        "matched_time": str(from_utc_days(np.array(day)).astype("M8[D]")) if overlap else "",
        "dif_drift_pct_per_year": drift,
        "dif_drift_ci95_pct_per_year": half,
        "step_pct": largest["size"],
        "step_ci95_pct": largest["half_width"],
        "step_time": largest["between"][1][:10],
        "steps": json.dumps(steps),
        "ci95_pct": scale * half_width(scatter + unexplained),
        "phase_shift_pct": scale * missed[fit.columns["phase"]].sum(),
        "time_shift_pct": scale * in_time,
    }


def _series(
    a: xr.Dataset, b: xr.Dataset, pairs: xr.Dataset, limits: CompareSettings
) -> list[tuple[Series, ...]]:
    own, other = (
        by_pair(usable(ratios), pairs[side]).transpose("pair", "time")
        for ratios, side in ((a, "band_a"), (b, "band_b"))
    )
    if ANCHORS in b:  # a reference, worked out at each of A's views
        b, other = b.reindex(time=a["time"], copy=False), other.reindex(time=a["time"])
        return list(zip(each_series(a, own.values / other.values, phase_patterns(b), limits)))
    sides = [(a, own.values, 0.0, limits), (b, other.values, 0.0, limits)]
    return list(zip(*mapped(lambda side: each_series(*side), sides, a.sizes["time"]), strict=True))


@one_thread()
def matched_difference(
    a: xr.Dataset,
    b: xr.Dataset,
    pairs: xr.Dataset,
    correction: xr.DataArray | float = 1.0,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    r"""The difference between two records of ratios at matched phase and time, by ``pair``.

    .. math:: \ln r_s = g_s + d_s (t - t_0) + \text{steps}_s + M(\text{geometry}) + e_s(t)

    M is the lunar model's error. It is learnt from the records' own dependence on phase and
    libration; where they say nothing, it is as uncertain as real models differ. The result is
    :math:`100 (C e^{g_A - g_B} - 1)`, with C the solar `correction`.

    Returns
    -------
    xarray.Dataset
        ``dif_matched_pct`` at ``matched_time``, which is the middle of the common period, or of
        what follows the last step; ``ci95_matched_pct``, its whole 95% half-width;
        ``dif_drift_pct_per_year`` with its interval; ``dif_change_pct``, the trend's whole range
        after the last step; ``dif_annual_pct``, the amplitude of a seasonal term, which the matched
        difference leaves out; ``dif_matched_radiance_pct``, with no correction; the largest step's
        ``step_pct``, ``step_ci95_pct`` and ``step_time``, and all of them as JSON in ``steps``. For
        the plain mean of Eq. 10: ``ci95_pct``, and what unequal sampling adds to it,
        ``phase_shift_pct`` and ``time_shift_pct``.
    """
    overlap, limits = overlaps(a), settings.compare
    spectral, series = spectral_uncertainty(pairs).values, _series(a, b, pairs, limits)
    c = (correction * xr.ones_like(pairs["band_a"], dtype=float)).values

    def fit_some(some: np.ndarray) -> Iterator[dict[str, Any]]:
        records = None
        for i in some:  # drifts count from the middle of the common period
            middle = sum(_common_days(series[i])) / 2
            origins = [middle if overlap else one.share @ one.days for one in series[i]]
            records = RecordsFit(series[i], origins, limits, overlap and len(origins) > 1, records)
            yield _one_pair(records, overlap, c[i], spectral[i], limits)

    views = a.sizes["time"]
    shares = np.array_split(np.arange(len(series)), thread_count(len(series), views))
    rows = [row for some in mapped(lambda s: list(fit_some(s)), shares, views) for row in some]
    columns = {name: xr.Variable("pair", [row[name] for row in rows]) for name in rows[0]}
    for name, column in columns.items():
        if "_pct" in name:
            column.attrs["units"] = "percent year-1" if name.endswith("year") else "percent"
    columns["dif_drift_pct_per_year"].attrs["comment"] = DRIFT_DIRECTION
    return xr.Dataset(columns, {"pair": pairs["pair"]})


def difference_by_view(
    a: xr.Dataset, b: xr.Dataset, pairs: xr.Dataset, limits: CompareSettings
) -> tuple[xr.DataArray, xr.DataArray]:
    """DIF [%] in each of A's views, against B's trend at that time; and B's views about it.

    The trend is a line in a moving window of two years, which stops at B's ``steps`` in `pairs`.
    It is B's mean if the two share no period, or B has few views.
    """
    own, other = by_pair(usable(a), pairs["band_a"]), by_pair(usable(b), pairs["band_b"])
    trends = []
    for label in pairs["pair"].values:
        series = other.sel(pair=[label])
        if not overlaps(a) or series.count() < limits.drift_views:
            trends.append([series.mean("time") * xr.ones_like(r["phase_deg"]) for r in (a, b)])
            continue
        found = json.loads(pairs["steps"].sel(pair=label).item())
        steps = [step["between"][1] for step in found if "B" in step["side"]]
        window = limits.trend_window_days
        trends.append([local_fit(series, window, 1, steps, at=r["time"]) for r in (a, b)])
    at_a, at_b = (xr.concat(parts, "pair") for parts in zip(*trends, strict=True))
    return 100 * (pairs["solar_correction"] * own / at_a - 1), 100 * (other / at_b - 1)

r"""One fit to several sensors' ratios in one band, under the pairwise and the joint comparison.

.. math:: 100 \ln r_s = g_s + d_s (t - t_0) + \text{steps}_s + M(\text{geometry}) + w_s(t) + e_s

The drift may be curved, and may have a seasonal term on it. M is the lunar model's error, which all
the sensors share. w is a sensor's correlated noise, and e its independent noise.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.models import departure
from lunarlib.models.empirical import libration_patterns
from lunarlib.moon.ratios import ANCHORS
from lunarlib.settings import CompareSettings
from lunarlib.stats.components import ComponentFit, Design, Size, half_width
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import annual_terms

_DAY_HOURS = 24


@dataclass(frozen=True)
class Series:
    """One sensor's record in one band: a row for each lunar observation, in order of time."""

    y: np.ndarray
    days: np.ndarray
    phase_deg: np.ndarray
    phase: np.ndarray
    libration: np.ndarray
    share: np.ndarray  # of the plain mean over the views
    count: int
    noise: Size
    dated: bool = True


@dataclass(frozen=True)
class Step:
    """A jump in one series, somewhere between the two times in `days`."""

    series: int
    days: tuple[float, float]


def phase_patterns(ratios: xr.Dataset) -> np.ndarray:
    """The model's possible errors at a record's phases, or a reference's at its measurements'."""
    phase, anchors = ratios["phase_deg"].values, ratios.get(ANCHORS)
    if anchors is None:
        return departure.phase_patterns(phase)
    return departure.tied_patterns(phase, anchors.values)


def each_series(
    ratios: xr.Dataset, values: np.ndarray, less: np.ndarray | float, limits: CompareSettings
) -> list[Series]:
    """A series for each row of `values`, which are usable ratios at the times of `ratios`.

    Views within the same hour share their errors, so they are averaged into one. `less` is
    taken from the patterns in phase.
    """
    from scipy.sparse import csr_array

    days, dated = days_of(ratios["time"]), ANCHORS not in ratios
    plain = np.column_stack([days, ratios["phase_deg"].values])
    patterns = (phase_patterns(ratios) - less, libration_patterns(ratios))
    columns = (plain, *map(np.ascontiguousarray, patterns))  # or each band's means would copy them
    order, result, before = np.argsort(days, kind="stable"), [], np.empty(0)
    for row in 100 * np.log(values):
        good = order[np.isfinite(row[order])]
        if not np.array_equal(good, before):  # most bands have the same views as the last
            before, since = good, days[good] - days[good[0]]
            hour = since // (limits.same_view_hours / _DAY_HOURS)
            starts = np.flatnonzero(np.diff(hour, prepend=-1))
            counts = np.diff(starts, append=len(good))
            weights = np.repeat(1 / counts, counts), good, [*starts, len(good)]
            means = csr_array(weights, (len(starts), len(days)))
            place, phase, libration = (means @ part for part in columns)
        y, mean = row[good], means @ row
        within = np.sum((y - np.repeat(mean, counts)) ** 2) / max(len(y) - len(starts), 1)
        noise = Size(*limits.noise_prior if dated else limits.reference_noise_prior)
        if dated:
            noise = replace(noise, least=max(noise.least, np.sqrt(within / counts.max())))
        share = counts / len(good)
        time, angle = place.T
        result.append(Series(mean, time, angle, phase, libration, share, len(y), noise, dated))
    return result


def _curves(days: np.ndarray, over: np.ndarray, limits: CompareSettings) -> np.ndarray:
    """Legendre's polynomials past the line, across the days in `over`, and held beyond them."""
    x = np.clip(2 * (days - over.min()) / max(np.ptp(over), 1) - 1, -1, 1)
    columns = np.polynomial.legendre.legvander(x, limits.curvature_degree)[:, 2:]
    return columns * (2 / np.arange(2, limits.curvature_degree + 1)) ** 2


def _correlated(days: np.ndarray, limits: CompareSettings) -> np.ndarray:
    """Cosines that add up to an error of unit size with an exponential autocorrelation."""
    share = limits.correlated_days / max(np.ptp(days), 2 * limits.correlated_days)
    count = int(min(1 + np.ptp(days) / limits.correlated_shortest_days, limits.correlated_waves))
    turns = np.arange(count)
    power = 2 * share / (1 + (np.pi * turns * share) ** 2)  # at each of two opposite frequencies
    slowest = np.cos(np.pi * (days - days.min()) / max(np.ptp(days), 1))
    waves = np.polynomial.chebyshev.chebvander(slowest, count - 1)  # cos(k x), from cos(x)
    return waves * np.sqrt(power * np.where(turns, 2, 1))


def estimate(fit: ComponentFit, **weights: Any) -> tuple[float, float]:
    """A weighted sum of the named terms' coefficients, and its 95% half-width."""
    target = fit.target(dict(weights.items()))
    return target @ fit.coefficients, half_width(fit.variance(target))


class RecordsFit:
    """The fit to one of `series` for each sensor, with the `steps` given, or those that it finds.

    Each drift counts from a day in `origins`; None fits no drift. With `shared_curve`, the trends
    curve together as well as each on its own. `like` is a fit to another band with the same
    options: if it has the same views, its terms serve.
    """

    def __init__(
        self,
        series: Sequence[Series],
        origins: Sequence[float] | None,
        limits: CompareSettings,
        shared_curve: bool = False,
        like: "RecordsFit | None" = None,
        steps: Sequence[Step] | None = None,
    ) -> None:
        self.series, self._origins, self._limits = series, origins, limits
        self._group = np.repeat(np.arange(len(series)), [len(one.y) for one in series])
        self._y = np.concatenate([one.y for one in series])
        self._days = np.concatenate([one.days for one in series])
        if like and [id(one.phase) for one in series] == [id(one.phase) for one in like.series]:
            self._plain: Design = like._plain
        else:
            self._plain = Design(self._group, self._terms(shared_curve))
        self.steps = list(steps or ())
        self.fit = self._solve(self.steps)
        while steps is None and len(self.steps) < limits.step_count and self._add_step():
            pass

    def _terms(self, shared_curve: bool) -> dict[Hashable, tuple[np.ndarray, Size | None]]:
        series, days, limits = self.series, self._days, self._limits
        own = 1.0 * (self._group[:, None] == np.arange(len(series)))
        libration = np.vstack([one.libration for one in series])
        terms: dict[Hashable, tuple[np.ndarray, Size | None]] = {
            "level": (own, None),
            "phase": (np.vstack([one.phase for one in series]), Size(*limits.phase_prior)),
            "libration": (libration[:, libration.any(axis=0)], Size(*limits.libration_prior)),
        }
        if self._origins is not None:
            years = np.subtract.outer(days, self._origins) / YEAR_DAYS
            terms["drift"] = (own * years, Size(*limits.drift_prior))
            curves = [own[:, [i]] * _curves(days, one.days, limits) for i, one in enumerate(series)]
            terms["curve"] = (np.hstack(curves), Size(*limits.curvature_prior))
        if shared_curve:
            terms["shared curve"] = (_curves(days, days, limits), Size(*limits.curvature_prior))
        if any(one.dated for one in series):  # each sensor's own term, then one that they share
            who = np.column_stack([own, np.full(len(own), len(series) > 1)])
            cycles = who[:, :, None] * annual_terms(days)[:, None]
            terms["annual"] = (cycles.reshape(len(own), -1), Size(*limits.seasonal_prior))
        for index, one in enumerate(series):
            if one.dated:
                waves = _correlated(one.days, limits)
                columns = np.zeros((len(self._y), waves.shape[1]), order="F")
                columns[self._group == index] = waves
                terms["correlated", index] = (columns, Size(*limits.correlated_prior))
        return terms | {"steps": (np.empty((len(own), 0)), None)}

    def _solve(self, steps: Sequence[Step]) -> ComponentFit:
        design = self._plain
        if steps:
            jumps = [(self._group == step.series) & (self._days >= step.days[1]) for step in steps]
            design = design.with_free("steps", np.array(jumps, float).T)
        return ComponentFit(self._y, design, [one.noise for one in self.series])

    def _placed(self, which: int, index: int) -> tuple[list[Step], ComponentFit]:
        """The steps with a new one near row `index`, moved until each neighbour is on its side."""
        days, tried = self.series[which].days, set()
        share, margin = self._limits.step_moved_share, self._limits.step_side_views
        while index not in tried:
            tried.add(index)
            steps = [*self.steps, Step(which, (days[index - 1], days[index]))]
            fit = self._solve(steps)
            size = fit.coefficients[fit.columns["steps"]][-1]
            before, after = fit.residual[self._group == which][index - 1 : index + 1] / size
            moved = index - int(before > share) + int(after < -share)
            index = int(np.clip(moved, margin, len(days) - margin))
        return steps, fit

    def _add_step(self) -> bool:
        limits, margin = self._limits, self._limits.step_side_views
        long = [i for i, one in enumerate(self.series) if len(one.y) >= limits.step_views]
        best = {i: self.fit.best_step(i, margin) for i in long}
        for which in sorted(best, key=lambda i: -best[i][1]):
            index, score = best[which]
            days = self.series[which].days
            taken = [np.searchsorted(days, s.days[1]) for s in self.steps if s.series == which]
            # With few views, a step widens the noise so much that it cannot stand out before
            # it is in the fit.
            least = min(limits.step_tried_sigma, limits.step_tried_share * len(days) ** 0.5)
            if score < least or any(abs(index - other) < margin for other in taken):
                continue
            steps, fit = self._placed(which, index)
            size, half = estimate(fit, steps=np.eye(len(steps))[-1])
            if abs(size) > max(limits.step_kept_half_widths * half, limits.step_least_pct):
                self.steps, self.fit = steps, fit
                return True
        return False

    def _when(self, step: Step) -> float:
        """A step's likeliest day. Steps that may have come at one time are given one day."""
        near = [s.days for s in self.steps if s.days[0] < step.days[1] and s.days[1] > step.days[0]]
        return float(np.mean(near))

    def level(self, signs: np.ndarray, day: float | None) -> np.ndarray:
        """The target that is the sum of the sensors' trends on a `day`, times `signs`.

        The seasonal term is left out. With no day, it is each trend's mean after its steps.
        """
        passed = [signs[s.series] * (day is None or self._when(s) <= day) for s in self.steps]
        weights: dict[Hashable, np.ndarray] = {"level": signs, "steps": np.array(passed)}
        if self._origins is not None and day is not None:
            weights["drift"] = signs * np.subtract(day, self._origins) / YEAR_DAYS
            curves = [_curves(np.array([day]), one.days, self._limits)[0] for one in self.series]
            weights["curve"] = (signs[:, None] * curves).ravel()
        return self.fit.target(weights)

    def annual_pct(self, signs: np.ndarray) -> float:
        """The amplitude of the seasonal term in the sum of the sensors times `signs`."""
        if "annual" not in self.fit.columns:
            return 0.0
        cycles = self.fit.coefficients[self.fit.columns["annual"]].reshape(-1, 2)
        return float(np.hypot(*(np.append(signs, signs.sum() * (len(signs) > 1)) @ cycles)))

r"""One fit to several sensors' ratios in one band, under the pairwise and the joint comparison.

.. math:: 100 \ln r_s = g_s + d_s (t - t_0) + \text{steps}_s + M(\text{geometry}) + w_s(t) + e_s

The drift may bend, and may have a yearly cycle on it. M is the lunar model's error, which all the
sensors share. w is a sensor's slow wander, and e its own noise.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from lunarlib.models import departure
from lunarlib.models.empirical import libration_patterns
from lunarlib.moon.ratios import ANCHORS
from lunarlib.stats.components import ComponentFit, Design, Size, half_width
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import annual_terms

# Priors [%]. The model's error in phase is in units of what real models differ by.
_PHASE = Size(0.9, 1.3)
_LIBRATION = Size(0.12, 2.0)
_DRIFT = Size(0.1, 3.5, least=0.03, start=0.5)  # in a year
_WANDER = Size(0.05, 2.3)
_BEND = Size(0.01, 6.0, start=0.5)
_ANNUAL = Size(0.01, 5.0, start=0.3)
_BEND_DEGREES = np.arange(2, 7)
_NOISE = Size(0.5, 2.5, least=0.005)
_NO_NOISE = Size(0.005, 1.1)
_WANDER_DAYS, _FASTEST_DAYS, _MOST_WAVES = 150.0, 90.0, 40
_VISIT_DAYS = 1 / 24
# A step needs two visits on each side. It is tried at 3 standard errors, and kept if it is then
# over 2.4 half-widths (about five standard errors) and 0.3%.
_MARGIN, _TRIED, _KEPT, _LEAST_STEP_PCT, _MOST_STEPS = 2, 3.0, 2.4, 0.3, 4


@dataclass(frozen=True)
class Series:
    """One sensor's record in one band: a row for each visit, in order of time."""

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
    size_pct: float = np.nan
    half_width_pct: float = np.nan


def phase_patterns(ratios: xr.Dataset) -> np.ndarray:
    """The model's possible errors at a record's phases, or a reference's at its measurements'."""
    phase, anchors = ratios["phase_deg"].values, ratios.get(ANCHORS)
    if anchors is None:
        return departure.phase_patterns(phase)
    return departure.tied_patterns(phase, anchors.values)


def each_series(
    ratios: xr.Dataset, values: np.ndarray, less: np.ndarray | float = 0.0
) -> list[Series]:
    """A series for each row of `values`, which are usable ratios at the times of `ratios`.

    Views within the same hour share their errors, so they are averaged into one visit. `less` is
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
            starts = np.flatnonzero(np.diff(since // _VISIT_DAYS, prepend=-1))
            counts = np.diff(starts, append=len(good))
            means = csr_array(
                (np.repeat(1 / counts, counts), good, [*starts, len(good)]),
                (len(starts), len(days)),
            )
            place, phase, libration = (means @ part for part in columns)
        y, mean = row[good], means @ row
        within = np.sum((y - np.repeat(mean, counts)) ** 2) / max(len(y) - len(starts), 1)
        least = max(_NOISE.least, np.sqrt(within / counts.max()))
        noise = replace(_NOISE, least=least) if dated else _NO_NOISE
        share = counts / len(good)
        time, angle = place.T
        result.append(Series(mean, time, angle, phase, libration, share, len(y), noise, dated))
    return result


def _bends(days: np.ndarray, over: np.ndarray) -> np.ndarray:
    """Legendre's polynomials past the line, across the days in `over`, and held beyond them."""
    x = np.clip(2 * (days - over.min()) / max(np.ptp(over), 1) - 1, -1, 1)
    columns = np.polynomial.legendre.legvander(x, _BEND_DEGREES[-1])[:, _BEND_DEGREES]
    return columns * (2 / _BEND_DEGREES) ** 2


def _wander(days: np.ndarray) -> np.ndarray:
    """Cosines that add up to an error of unit size with an exponential autocorrelation."""
    span = max(np.ptp(days), 2 * _WANDER_DAYS)
    count = int(min(1 + np.ptp(days) / _FASTEST_DAYS, _MOST_WAVES))
    turns = np.arange(count)
    power = 4 * _WANDER_DAYS / span / (1 + (np.pi * turns * _WANDER_DAYS / span) ** 2)
    slowest = np.cos(np.pi * (days - days.min()) / max(np.ptp(days), 1))
    waves = np.polynomial.chebyshev.chebvander(slowest, count - 1)  # cos(k x), from cos(x)
    return waves * np.sqrt(power / np.where(turns, 1, 2))


class RecordsFit:
    """The fit, with the steps that it finds.

    Parameters
    ----------
    series
        One for each sensor.
    origins
        For each, the day from which its drift counts; None fits no drift.
    shared_bend
        Let the sensors' trends bend together, as well as each on its own.
    like
        A fit to another band with the same options. If it has the same views, its terms serve.
    steps
        Fit these steps, and seek no others.
    """

    def __init__(
        self,
        series: Sequence[Series],
        origins: Sequence[float] | None,
        shared_bend: bool = False,
        like: "RecordsFit | None" = None,
        steps: Sequence[Step] | None = None,
    ) -> None:
        self.series, self._origins = series, origins
        self._group = np.repeat(np.arange(len(series)), [len(one.y) for one in series])
        self._y, self._days = (
            np.concatenate([getattr(s, k) for s in series]) for k in ("y", "days")
        )
        self._plain: Design
        if like and [id(one.phase) for one in series] == [id(one.phase) for one in like.series]:
            self._plain = like._plain
        else:
            self._plain = Design(self._group, self._terms(shared_bend))
        self.steps = list(steps or ())
        self.fit = self._solve(self.steps)
        while steps is None and len(self.steps) < _MOST_STEPS and self._add_step():
            pass

    def _terms(self, shared_bend: bool) -> dict[Hashable, tuple[np.ndarray, Size | None]]:
        series, origins = self.series, self._origins
        own = 1.0 * (self._group[:, None] == np.arange(len(series)))
        libration = np.vstack([one.libration for one in series])
        terms: dict[Hashable, tuple[np.ndarray, Size | None]] = {
            "level": (own, None),
            "phase": (np.vstack([one.phase for one in series]), _PHASE),
            "libration": (libration[:, libration.any(axis=0)], _LIBRATION),
        }
        if origins is not None:
            years = np.subtract.outer(self._days, origins) / YEAR_DAYS
            terms["drift"] = (own * years, _DRIFT)
            bends = [own[:, [i]] * _bends(self._days, one.days) for i, one in enumerate(series)]
            terms["bend"] = (np.hstack(bends), _BEND)
        if shared_bend:
            terms["shared bend"] = (_bends(self._days, self._days), _BEND)
        if any(one.dated for one in series):  # each sensor's own cycle, then one that they share
            who = np.column_stack([own, np.full(len(own), len(series) > 1)])
            cycles = who[:, :, None] * annual_terms(self._days)[:, None]
            terms["annual"] = (cycles.reshape(len(own), -1), _ANNUAL)
        for index, one in enumerate(series):
            if one.dated:
                waves = _wander(one.days)
                columns = np.zeros((len(self._y), waves.shape[1]), order="F")
                columns[self._group == index] = waves
                terms["wander", index] = (columns, _WANDER)
        return terms | {"steps": (np.empty((len(own), 0)), None)}

    def _solve(self, steps: Sequence[Step]) -> ComponentFit:
        design = self._plain
        if steps:
            jumps = [(self._group == step.series) & (self._days >= step.days[1]) for step in steps]
            design = design.with_free("steps", np.array(jumps, float).T)
        return ComponentFit(self._y, design, [one.noise for one in self.series])

    def _sized(self, steps: Sequence[Step], fit: ComponentFit) -> list[Step]:
        targets = (fit.target({"steps": row}) for row in np.eye(len(steps)))
        return [
            replace(s, size_pct=t @ fit.coefficients, half_width_pct=half_width(fit.variance(t)))
            for s, t in zip(steps, targets, strict=True)
        ]

    def _placed(self, which: int, index: int) -> tuple[list[Step], ComponentFit]:
        """The steps with a new one near row `index`, moved until each neighbour is on its side."""
        days, tried = self.series[which].days, set()
        while index not in tried:
            tried.add(index)
            steps = [*self.steps, Step(which, (days[index - 1], days[index]))]
            fit = self._solve(steps)
            size = fit.coefficients[fit.columns["steps"]][-1]
            before, after = fit.residual[self._group == which][index - 1 : index + 1] / size
            moved = index - int(before > 0.4) + int(after < -0.4)
            index = int(np.clip(moved, _MARGIN, len(days) - _MARGIN))
        return steps, fit

    def _add_step(self) -> bool:
        long = [i for i, one in enumerate(self.series) if len(one.y) >= 3 * _MARGIN]
        best = {i: self.fit.best_step(i, _MARGIN) for i in long}
        for which in sorted(best, key=lambda i: -best[i][1]):
            index, score = best[which]
            days = self.series[which].days
            taken = [np.searchsorted(days, s.days[1]) for s in self.steps if s.series == which]
            # With few visits, a step widens the noise so much that it cannot stand out before
            # it is in the fit.
            if score < min(_TRIED, 0.4 * len(days) ** 0.5) or any(
                abs(index - other) < _MARGIN for other in taken
            ):
                continue
            steps, fit = self._placed(which, index)
            steps = self._sized(steps, fit)
            if abs(steps[-1].size_pct) > max(_KEPT * steps[-1].half_width_pct, _LEAST_STEP_PCT):
                self.steps, self.fit = steps, fit
                return True
        return False

    def _when(self, step: Step) -> float:
        """A step's likeliest day. Steps that may have come at one time are given one day."""
        first, last = step.days
        return np.mean(
            [s.days for s in self.steps if s.days[0] < last and s.days[1] > first]
        ).item()

    def level(self, signs: np.ndarray, day: float | None) -> np.ndarray:
        """The target that is the sum of the sensors' trends on a `day`, times `signs`.

        The yearly cycle is left out. With no day, it is each trend's mean after its steps.
        """
        passed = [signs[s.series] * (day is None or self._when(s) <= day) for s in self.steps]
        weights: dict[Hashable, np.ndarray] = {"level": signs, "steps": np.array(passed)}
        if self._origins is not None and day is not None:
            weights["drift"] = signs * np.subtract(day, self._origins) / YEAR_DAYS
            bends = [_bends(np.array([day]), one.days)[0] for one in self.series]
            weights["bend"] = (signs[:, None] * bends).ravel()
        return self.fit.target(weights)

    def annual_pct(self, signs: np.ndarray) -> float:
        """The amplitude of the yearly cycle in the sum of the sensors times `signs`."""
        if "annual" not in self.fit.columns:
            return 0.0
        cycles = self.fit.coefficients[self.fit.columns["annual"]].reshape(-1, 2)
        return float(np.hypot(*(np.append(signs, signs.sum() * (len(signs) > 1)) @ cycles)))

r"""Tell steps in gain and a seasonal term from a lunar record's smooth trend.

.. math:: 100 \ln c = T(t) + \text{steps} + a(t) \cos 2\pi t + b(t) \sin 2\pi t + M + e

T may change slope once a year and settle quickly at first. a and b are linear in time, period by
period. M is the lunar model's error in libration and phase. The data set the size of each part.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.moon.ratios import geometry_terms, usable
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.components import ComponentFit, Design, Size
from lunarlib.stats.jumps import with_long_names
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import annual_terms


def _ramps(days: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much of each period has passed, of shape (days, periods)."""
    ends = days_of(edges)
    return np.clip((days[:, None] - ends[:-1]) / np.maximum(np.diff(ends), 1), 0, 1)


class _Band:
    """One band's coefficients at the events that set the curve, averaged by day."""

    def __init__(
        self, ratio: np.ndarray, time: np.ndarray, geometry: np.ndarray, settings: Settings
    ) -> None:
        self.settings = settings
        good = np.flatnonzero(ratio > 0)
        good = good[np.argsort(time[good])]
        days = days_of(time[good])
        starts = np.flatnonzero(np.diff(days, prepend=-np.inf) > settings.moon.same_day_days)
        counts = np.diff(starts, append=len(good))
        table = np.column_stack([-100 * np.log(ratio[good]), days, geometry[good]])
        means = np.add.reduceat(table, starts) / counts[:, None] if len(good) else table
        self.y, self.days, self.geometry = means[:, 0], means[:, 1], means[:, 2:]
        self.first, self.last = time[good][starts], time[good][starts + counts - 1]

    def fit(self, steps: np.ndarray, edges: np.ndarray, kinks: Any = ()) -> ComponentFit:
        """With jumps at `steps`, periods between `edges`, and sharp turns on the days `kinks`."""
        limits, years = self.settings.moon, (self.days - self.days[0]) / YEAR_DAYS
        ramps, wave = _ramps(self.days, edges), annual_terms(self.days)
        growth = (ramps[:, :, None] * wave[:, None]).reshape(len(years), -1)
        turns = np.maximum(years[:, None] - np.arange(0.5, years[-1] + 0.5), 0)
        sharp = np.maximum(self.days[:, None] - np.array(kinks), 0) / YEAR_DAYS
        settling = np.exp(-years[:, None] / limits.settling_years)
        terms: dict[Hashable, tuple[np.ndarray, Size | None]] = {
            "line": (np.column_stack([np.ones_like(years), years]), None),
            "steps": (1.0 * (self.days[:, None] >= days_of(steps)), Size(*limits.step_prior)),
            "curvature": (turns, Size(*limits.curvature_prior)),
            "kinks": (sharp, Size(*limits.kink_prior)),
            "settling": (settling, Size(*limits.settling_prior)),
            "geometry": (self.geometry, Size(*limits.geometry_prior)),
            "annual": (wave, Size(*limits.seasonal_prior)),
            "growth": (growth, Size(*limits.seasonal_prior)),
        }
        design = Design(np.zeros(len(years), int), terms)
        return ComponentFit(self.y, design, [Size(*limits.noise_prior)])

    def drop_spikes(self, edges: np.ndarray) -> None:
        """Leave out one or two outliers in a row, which a seasonal term hides from other tests."""
        limits, fit = self.settings.moon, self.fit(edges[:0], edges)
        fast = slice(fit.columns["geometry"].start, None)
        slow = self.y - fit.design.matrix[:, fast] @ fit.coefficients[fast]
        usual = scipy.ndimage.median_filter(slow, self.settings.stats.spike_points, mode="nearest")
        noise = limits.significant_sigmas * fit.scatter(0)
        kept = abs(slow - usual) < max(limits.outlier_floor_pct, noise)
        self.y, self.days, self.geometry = self.y[kept], self.days[kept], self.geometry[kept]
        self.first, self.last = self.first[kept], self.last[kept]

    def step_near(self, index: int, steps: np.ndarray, edges: np.ndarray) -> tuple:
        """The two observations on either side of a further step near a row; empty if none."""
        limits, trials = self.settings.moon, []
        margin, taken = limits.step_side_observations, np.searchsorted(self.days, days_of(steps))
        for row in range(max(index - 1, margin), min(index + 1, len(self.y) - margin) + 1):
            if (abs(row - taken) >= margin).all():
                tried = np.append(steps, self.first[row])
                size, error = _sizes(self.fit(tried, edges))[:, -1]
                # A sharp turn nearby could pass for a small step, or for a large one in a gap.
                kinks = self.days[row] + YEAR_DAYS * np.array([-1, -0.5, 0, 0.5, 1])
                kinked = _sizes(self.fit(tried, edges, kinks))[:, -1]
                if abs(size) < limits.sure_step_pct or kinked[0] / size < limits.sure_step_share:
                    size, error = kinked
                trials.append((abs(size) / error, abs(size), row))
        score, largest, row = max(trials, default=(0, 0, 0))
        kept = score > limits.step_sigmas and largest > limits.least_step_pct
        return (self.last[row - 1], self.first[row]) if kept else ()


def _bands(ratios: xr.Dataset, among: Any, settings: Settings) -> dict[int, _Band]:
    """The bands that have enough observations to be fitted, by their place in the record."""
    least = settings.moon.pattern_observations
    ratio = usable(ratios).where(among).transpose("band", "time")
    used = ratio.notnull().any("band").values
    if used.sum() < least:
        return {}
    time = ratios["time"].values[used]
    geometry = np.nan_to_num(geometry_terms(ratios.isel(time=used)))
    every = (_Band(row, time, geometry, settings) for row in ratio.values[:, used])
    bands = {column: band for column, band in enumerate(every) if len(band.y) >= least}
    for band in bands.values():
        band.drop_spikes(_periods(time, settings.moon.step_period_years))
    return bands


def _periods(time: np.ndarray, years: float) -> np.ndarray:
    """The edges of equal periods of about that many years."""
    if not years >= 1:
        raise InputError(f"a period of the seasonal term must be a year or more, not {years}")
    span = np.ptp(time)
    count = max(round(span / np.timedelta64(1, "D") / YEAR_DAYS / years), 1)
    return time.min() + np.arange(count + 1) * (span // count)


def _sizes(fit: ComponentFit) -> np.ndarray:
    """The steps and their standard errors, as two rows."""
    return np.array([fit.coefficients, np.sqrt(np.diag(fit.covariance))])[:, fit.columns["steps"]]


def find_steps(
    ratios: xr.Dataset, steps: Sequence = (), among: Any = True, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The declared `steps` in gain, and any others that the record shows, by ``step``.

    By default, a step is found if it is over 0.7% and five standard errors in some band, with
    twelve observations in the record and two on each side. It lies between ``step_earliest`` and
    ``step_latest``, and ``step_time`` is halfway. ``step_pct`` is the rise of the lunar
    coefficient, by band. Only the events where `among` is true count. Each step that was not
    declared gets a warning.
    """
    limits, bands = settings.moon, _bands(ratios, among, settings)
    periods = _periods(ratios["time"].values, limits.step_period_years)
    declared = np.unique(as_times(steps)) if len(steps) else periods[:0]
    earliest = latest = declared
    while True:
        times = earliest + (latest - earliest) // 2
        fits = {column: band.fit(times, periods) for column, band in bands.items()}
        if len(times) >= len(declared) + limits.most_undeclared_steps:
            break
        best = {c: fit.best_step(0, limits.step_side_observations) for c, fit in fits.items()}
        clearest = sorted(best, key=lambda c: -best[c][1])[: limits.step_trial_bands]
        hinted = (c for c in clearest if best[c][1] > limits.step_trial_sigmas)
        trials = (bands[c].step_near(best[c][0], times, periods) for c in hinted)
        if not (more := next(filter(None, trials), None)):
            break
        earliest, latest = np.append(earliest, more[0]), np.append(latest, more[1])
    names = ratios["band"].values
    size, error = np.full((2, len(times), len(names)), np.nan)
    for column, band in bands.items():
        inside = (times > band.first[0]) & (times < band.last[-1])
        size[:, column], error[:, column] = np.where(inside, _sizes(fits[column]), np.nan)
    size = 100 * np.expm1(size / 100)
    for row in range(len(declared), len(times)):
        clear = np.flatnonzero(abs(size[row]) > limits.significant_sigmas * error[row])
        clear = clear[np.argsort(-abs(size[row, clear]))]
        first, last = (ends[row].astype("datetime64[D]") for ends in (earliest, latest))
        qc.warn(
            "undeclared_step",
            f"the lunar coefficient steps between {first} and {last}, by "
            f"{first_few([f'{size[row, i]:+.1f}% in band {names[i]}' for i in clear], 3)}; no "
            "step is declared there, so it is fitted halfway. Give its date in breaks",
            sensor=ratios.attrs.get("sensor", ""),
            bands=names[clear],
            times=[earliest[row], latest[row]],
            size_pct=size[row, np.nan_to_num(abs(size[row])).argmax()],
        )
    about = {
        "step_time": (times, "time taken for the step in gain"),
        "step_earliest": (earliest, "earliest time of the step"),
        "step_latest": (latest, "latest time of the step"),
        "step_declared": (np.arange(len(times)) < len(declared), "the step was declared"),
        "step_pct": (size, "rise of the lunar coefficient at the step"),
        "step_uncertainty_pct": (error, "standard uncertainty of the step"),
    }
    return with_long_names(about, "step", names).isel(step=np.argsort(times))


def annual_term(
    ratios: xr.Dataset,
    steps: Sequence = (),
    among: Any = True,
    period_years: float = 3.0,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The lunar coefficient's seasonal term, by ``period`` and ``band``.

    Sun and Xiong 2021 put its growth in Terra's blue bands down to polarised moonlight. The result
    has its amplitude in the middle of each period with a standard uncertainty, and
    ``annual_factor`` by ``time`` and ``band`` to divide the coefficient by. That is 1 for a band
    whose amplitude is never three standard errors. With under twelve observations or two years,
    the amplitude is NaN.
    """
    time, names = ratios["time"].values, ratios["band"].values
    periods = _periods(time, period_years)
    amplitude, error = np.full((2, len(periods) - 1, len(names)), np.nan)
    factor = np.ones((len(time), len(names)))
    days, starts, ends = days_of(time), periods[:-1], periods[1:]
    wave, passed = annual_terms(days), np.column_stack([np.ones(len(days)), _ramps(days, periods)])
    halfway = _ramps(days_of(starts + (ends - starts) // 2), periods)
    at_middles = np.kron(np.column_stack([np.ones(len(starts)), halfway]), np.eye(2))
    for column, band in _bands(ratios, among, settings).items():
        if np.ptp(band.days) < settings.moon.least_span_years * YEAR_DAYS:
            continue
        fit = band.fit(np.asarray(steps), periods)
        part = slice(fit.columns["annual"].start, None)
        terms = (at_middles @ fit.coefficients[part]).reshape(-1, 2)
        variance = np.diag(at_middles @ fit.covariance[part, part] @ at_middles.T)
        seen = np.isin(np.arange(len(starts)), np.searchsorted(starts, band.first, "right") - 1)
        amplitude[seen, column] = np.hypot(*terms.T)[seen]
        error[seen, column] = np.sqrt(variance.reshape(-1, 2).mean(axis=1))[seen]
        if (amplitude[:, column] > settings.moon.significant_sigmas * error[:, column]).any():
            at_times = passed @ fit.coefficients[part].reshape(-1, 2)
            factor[:, column] = np.exp((wave * at_times).sum(axis=1) / 100)
    about = {
        "period_start": (starts, "start of the period"),
        "period_end": (ends, "end of the period"),
        "annual_amplitude_pct": (amplitude, "amplitude of the seasonal term"),
        "annual_uncertainty_pct": (error, "standard uncertainty of that amplitude"),
    }
    attrs = {"units": "1", "long_name": "seasonal term, taken out before the fit"}
    result = with_long_names(about, "period", names).assign_coords(time=time)
    taken = ", ".join(names[(factor != 1).any(axis=0)])
    done = f"yearly oscillation taken out of band(s) {taken}" if taken else "no yearly oscillation"
    result.attrs["corrections"] = f"{done}; no correction for slow changes in polarisation"
    return result.assign(annual_factor=(("time", "band"), factor, attrs))

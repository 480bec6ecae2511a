"""Drift with its interval, and the cycles that are left in a series."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr

from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_PERIODS = 800  # in a periodogram
_RHO = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_KAPPA = np.geomspace(0.003, 300, 11)
_UPPER_95, _BISECTIONS, _NEGLIGIBLE = 0.975, 14, 1e-5
_SAME_TIME_DAYS, _TINY = 0.01, 1e-30  # these keep a degenerate fit finite
_each_series = partial(xr.apply_ufunc, input_core_dims=[["time"]], vectorize=True, keep_attrs=False)


def annual_terms(days: np.ndarray) -> np.ndarray:
    """The cosine and sine of the time of year, of shape (n, 2)."""
    angle = 2 * np.pi * days / YEAR_DAYS
    return np.column_stack([np.cos(angle), np.sin(angle)])


def spline_terms(x: np.ndarray, end: float, pieces: int, degree: int) -> np.ndarray:
    """The basis of a spline from 0 to `end`, in equal `pieces`, of which there is at least one."""
    knots = np.pad(np.linspace(0, end, max(pieces, 1) + 1), degree, "edge")
    return scipy.interpolate.BSpline.design_matrix(x, knots, degree).toarray()


def serial_inflation(residual: np.ndarray, settings: Settings = DEFAULT) -> float:
    """How many times a mean's variance grows, because neighbouring residuals run together."""
    correlation = residual[1:] @ residual[:-1] / (residual @ residual or 1)
    alike = np.clip(correlation, 0, settings.stats.most_correlation)
    return float((1 + alike) / (1 - alike))


def _precision(days: np.ndarray, tau: float) -> np.ndarray:
    """The inverse of R in lower banded form, for rows sorted by time."""
    link = np.exp(-np.maximum(np.diff(days), _SAME_TIME_DAYS) / tau)
    excess = link**2 / (1 - link**2)
    return np.array(
        [1 + np.append(excess, 0) + np.append(0, excess), np.append(-link / (1 - link**2), 0)]
    )


def _half_width(weight: np.ndarray, variance: np.ndarray, dof: int) -> np.ndarray:
    """The 97.5% point of a weighted mixture of Student's t, for each column of `variance`."""
    likely = weight > _NEGLIGIBLE
    weight, sigma = weight[likely] / weight[likely].sum(), np.sqrt(variance[likely]) + _TINY
    low, high = np.quantile(sigma, [0, 1], axis=0) * scipy.special.stdtrit(dof, _UPPER_95)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        short = weight @ scipy.special.stdtr(dof, middle / sigma) < _UPPER_95
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def _mixed_fit(
    y: np.ndarray, fixed: np.ndarray, shared: np.ndarray, days: np.ndarray, taus: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``y = fixed @ b + errors``, where `fixed` has full rank: b, and its 95% half-widths.

    The errors' covariance is ``s^2 (I + rho R + kappa Z Z')``. R is an exponential autocorrelation
    over tau days, with a tridiagonal inverse, so the cost is linear in the number of points. Z is
    `shared`, whose terms must be of similar size. The restricted likelihood is averaged over a
    grid of `taus`, rho and kappa, so that an interval also carries their uncertainty.
    """
    order = np.argsort(days, kind="stable")
    y, fixed, shared, days = (part[order] for part in (y, fixed, shared, days))
    p, q, dof = fixed.shape[1], shared.shape[1], len(y) - fixed.shape[1]
    start = np.linalg.lstsq(fixed, y)[0]
    if dof < 1:
        return start, np.full(p, np.nan)
    columns = np.column_stack([fixed, shared, y - fixed @ start])
    prior = np.append(np.zeros(p), np.ones(q))
    cholesky = partial(scipy.linalg.cholesky_banded, lower=True, check_finite=False)
    grams, log_dets = [], []
    for tau in taus:
        precision = _precision(days, tau)
        factor = cholesky(precision)
        for rho in _RHO:
            both = cholesky(precision + [[rho], [0]])
            solved = scipy.linalg.cho_solve_banded((both, True), columns, check_finite=False)
            grams.append(columns.T @ (columns - rho * solved))
            log_dets.append(2 * np.log(both[0] / factor[0]).sum())
    gram = np.repeat(grams, len(_KAPPA), axis=0)
    kappa = np.tile(_KAPPA, len(grams))
    normal = gram[:, :-1, :-1] + np.diag(prior) / kappa[:, None, None]
    inverse = np.linalg.inv(normal)
    solution = np.einsum("gij,gj->gi", inverse, gram[:, :-1, -1])
    squares = np.maximum(gram[:, -1, -1] - np.sum(solution * gram[:, :-1, -1], axis=1), _TINY)
    deviance = np.repeat(log_dets, len(_KAPPA)) + q * np.log(kappa)
    deviance += np.linalg.slogdet(normal)[1] + dof * np.log(squares)
    weight = np.exp((deviance.min() - deviance) / 2)
    weight /= weight.sum()
    mean = weight @ solution
    variance = np.diagonal(inverse, 0, 1, 2)[:, :p] * squares[:, None] / dof
    variance += (solution - mean)[:, :p] ** 2
    return start + mean[:p], _half_width(weight, variance, dof)


def drift(
    data: xr.DataArray,
    shared: np.ndarray | None = None,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The slope of the logarithm of a positive series [% per year], with its 95% half-width.

    It is positive when the series rises.

    Parameters
    ----------
    data
        One series or many, along ``time``.
    shared
        Functions of geometry, of shape (time, terms), that the errors may follow. The default
        is an annual cycle. The interval allows for them and for autocorrelation.
    steps
        Times at which the series may jump.
    """
    days = days_of(data["time"])
    terms = annual_terms(days) if shared is None else shared
    segment = np.searchsorted(np.sort(days_of(steps)), days, side="right")

    def one(values: np.ndarray) -> tuple[float, float, int]:
        good = values > 0
        levels = segment[good, None] == np.unique(segment[good])
        if good.sum() < levels.shape[1] + settings.stats.drift_points - 1:
            return np.nan, np.nan, int(good.sum())
        fixed = np.column_stack([(days[good] - days[good].mean()) / YEAR_DAYS, levels])
        y, taus = 100 * np.log(values[good]), settings.stats.correlation_days
        coefficients, half_widths = _mixed_fit(y, fixed, terms[good], days[good], taus)
        return coefficients[0], half_widths[0], int(good.sum())

    rate, reach, count = _each_series(one, data, output_core_dims=[[], [], []])
    rate.attrs["units"] = reach.attrs["units"] = "percent year-1"
    rate.attrs.update(long_name="drift of the series", comment="positive when the series rises")
    count.attrs["units"] = "1"
    return xr.Dataset({"drift_pct_per_year": rate, "drift_ci95_pct_per_year": reach, "n": count})


def annual_amplitude(residual: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """The amplitude of a yearly sine fitted to a relative residual [%]; NaN under a year."""
    days = days_of(residual["time"])
    design = np.column_stack([annual_terms(days), np.ones_like(days)])

    def one(values: np.ndarray) -> float:
        good = np.isfinite(values)
        if good.sum() < settings.stats.seasonal_points or np.ptp(days[good]) < YEAR_DAYS:
            return np.nan
        return 100 * float(np.hypot(*np.linalg.lstsq(design[good], values[good])[0][:2]))

    return _each_series(one, residual).rename("annual_pct").assign_attrs(units="percent")


def periodogram(residual: xr.DataArray, shortest_days: float = 60.0) -> xr.DataArray:
    """The Lomb-Scargle periodogram of one series: the share of variance at each period [days].

    Monthly observations cannot tell periods under two months from longer ones.
    """
    residual = residual.dropna("time")
    days = days_of(residual["time"])
    periods = np.geomspace(shortest_days, max(np.ptp(days), 2 * shortest_days), _PERIODS)
    values = (residual - residual.mean()).values
    power = scipy.signal.lombscargle(days, values, 2 * np.pi / periods, normalize=True)
    return xr.DataArray(power, {"period_days": periods}, "period_days", attrs={"units": "1"})

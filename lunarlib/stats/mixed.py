"""Regression with errors that are correlated in time and in lunar geometry.

The covariance of the errors is ``s^2 (I + rho R + kappa Z Z')``. R is an exponential
autocorrelation with time scale tau. Z holds functions of geometry, such as libration terms.
The restricted likelihood is averaged over a grid of tau, rho and kappa, so that an interval also
carries their uncertainty. R's inverse is tridiagonal, so the cost is linear in the number of
observations.
"""

import numpy as np

_RHO = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_KAPPA = np.geomspace(0.003, 300, 11)
_UPPER_95, _BISECTIONS, _NEGLIGIBLE = 0.975, 14, 1e-5
_SAME_TIME_DAYS, _TINY = 0.01, 1e-30  # these keep a degenerate fit finite


def _precision(days: np.ndarray, tau: float) -> np.ndarray:
    """The inverse of R in lower banded form, for rows sorted by time."""
    link = np.exp(-np.maximum(np.diff(days), _SAME_TIME_DAYS) / tau)
    excess = link**2 / (1 - link**2)
    return np.array(
        [1 + np.append(excess, 0) + np.append(0, excess), np.append(-link / (1 - link**2), 0)]
    )


def _half_width(weight: np.ndarray, variance: np.ndarray, dof: int) -> np.ndarray:
    """The 97.5% point of a weighted mixture of Student's t, for each column of `variance`."""
    from scipy.special import stdtr, stdtrit

    likely = weight > _NEGLIGIBLE
    weight, sigma = weight[likely] / weight[likely].sum(), np.sqrt(variance[likely]) + _TINY
    low, high = (end(sigma, axis=0) * stdtrit(dof, _UPPER_95) for end in (np.min, np.max))
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        short = weight @ stdtr(dof, middle / sigma) < _UPPER_95
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def mixed_fit(
    y: np.ndarray, fixed: np.ndarray, shared: np.ndarray, days: np.ndarray, taus: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``y = fixed @ b + errors`` over a grid of `taus` [days]: b, and its 95% half-widths.

    Parameters
    ----------
    y, days
        The n values, and their times.
    fixed, shared
        The design matrix, of full rank, and Z, scaled so that its terms are of similar size.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    order = np.argsort(days, kind="stable")
    y, fixed, shared, days = (part[order] for part in (y, fixed, shared, days))
    p, q, dof = fixed.shape[1], shared.shape[1], len(y) - fixed.shape[1]
    start = np.linalg.lstsq(fixed, y)[0]
    if dof < 1:
        return start, np.full(p, np.nan)
    columns = np.column_stack([fixed, shared, y - fixed @ start])
    prior = np.append(np.zeros(p), np.ones(q))
    grams, log_dets = [], []
    for tau in taus:
        precision = _precision(days, tau)
        factor = cholesky_banded(precision, lower=True, check_finite=False)
        for rho in _RHO:
            both = cholesky_banded(precision + [[rho], [0]], lower=True, check_finite=False)
            solved = columns - rho * cho_solve_banded((both, True), columns, check_finite=False)
            grams.append(columns.T @ solved)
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

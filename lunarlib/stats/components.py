"""Regression whose errors have several parts, each of a size that the data help to set.

The model is ``y = F b + sum_k s_k Z_k w_k + s_g e``, with w and e standard normal. Each size s
has a log-normal prior, so that a fit of two points is as unsure as it should be, and a fit of
thousands is led by the data. The sizes are found by MacKay's (1992) iteration. An interval
averages over what is then still unknown about them. The cost is linear in the number of points.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

_GRID = np.linspace(-9.0, 5.0, 701)  # the logarithm of a size
_DRAWS = 256
_ITERATIONS, _SETTLED = 40, 0.02


@dataclass(frozen=True)
class Size:
    """A prior: a `typical` size, the factor of one standard deviation, and a floor.

    A part that is usually absent needs a large `start`, or another part would take its place.
    """

    typical: float
    factor: float
    least: float = 0.0
    start: float = 0.0

    def log_density(self) -> np.ndarray:
        """Its logarithm on the grid, up to a constant."""
        density = -0.5 * ((_GRID - np.log(self.typical)) / np.log(self.factor)) ** 2
        return np.where(np.exp(_GRID) >= self.least, density, -np.inf)


@cache
def _shares(count: int) -> np.ndarray:
    """Evenly spaced probabilities, in a fixed and different order for each of `count` sizes."""
    rng = np.random.default_rng(0)
    return (np.array([rng.permutation(_DRAWS) for _ in range(count)]) + 0.5) / _DRAWS


class ComponentFit:
    """The fit, from which any sum of its coefficients can be read with an interval.

    Parameters
    ----------
    y, group
        The n values, and for each the index of its entry in `noise`.
    terms
        By name, columns of shape (n, k) and the prior on their size; None leaves them free.
    noise
        The prior on each group's white noise.
    """

    def __init__(
        self,
        y: np.ndarray,
        group: np.ndarray,
        terms: Mapping[Hashable, tuple[np.ndarray, Size | None]],
        noise: Sequence[Size],
    ) -> None:
        self.y, self.group = y, group
        self.design = np.hstack([columns for columns, _ in terms.values()])
        edges = np.cumsum([0, *(columns.shape[1] for columns, _ in terms.values())])
        self.columns = {name: slice(*edges[i : i + 2]) for i, name in enumerate(terms)}
        priors = {name: size for name, (_, size) in terms.items() if size is not None}
        self._random, self._groups = list(priors), len(noise)
        self._member = np.zeros((len(priors), edges[-1]))
        for row, name in zip(self._member, priors, strict=True):
            row[self.columns[name]] = 1
        every = [*priors.values(), *noise]
        self.sizes = np.array([size.start or size.typical for size in every])
        self._iterate(np.array([size.log_density() for size in every]))

    def _iterate(self, log_prior: np.ndarray) -> None:
        parts = [self.design[self.group == g] for g in range(self._groups)]
        grams = np.array([part.T @ part for part in parts])
        counts = np.concatenate([self._member.sum(axis=1), [len(part) for part in parts]])
        for _ in range(_ITERATIONS):
            tight, sharp = np.split(self.sizes**-2.0, [len(self._random)])
            self.weight = sharp[self.group]
            normal = np.tensordot(sharp, grams, 1) + np.diag(tight @ self._member + 1e-9)
            self.covariance = np.linalg.inv(normal)
            self.coefficients = self.covariance @ (self.design.T @ (self.weight * self.y))
            self.residual = self.y - self.design @ self.coefficients
            taken = [
                tight * (self._member @ np.diag(self.covariance)),
                sharp * np.tensordot(grams, self.covariance, 2),
            ]
            freedom = np.maximum(counts - np.concatenate(taken), 0)
            squares = np.concatenate(
                [self._member @ self.coefficients**2, self._by_group(self.residual**2)]
            )
            log = log_prior - np.outer(freedom, _GRID) - np.outer(squares / 2, np.exp(-2 * _GRID))
            density = np.exp(log - log.max(axis=1, keepdims=True))
            density /= density.sum(axis=1, keepdims=True)
            before, self.sizes = self.sizes, np.exp(density @ _GRID)
            if np.abs(np.log(self.sizes / before)).max() < _SETTLED:
                break
        below = density.cumsum(axis=1) - density / 2
        shares = zip(_shares(len(density)), below, strict=True)
        self._variances = np.exp([2 * np.interp(share, cdf, _GRID) for share, cdf in shares])

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, values, self._groups)

    def target(self, weights: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        """A sum of coefficients, from weights on the columns of some of the terms."""
        result = np.zeros(self.design.shape[1])
        for name, values in weights.items():
            result[self.columns[name]] = values
        return result

    def variance(
        self,
        target: np.ndarray,
        weights: np.ndarray | None = None,
        without: Collection[Hashable] = (),
    ) -> np.ndarray:
        """Equally likely values of the variance with which ``weights @ y`` misses `target`.

        With no `weights`, the estimate is the fit's own. The terms in `without` are left out.
        """
        if weights is None:
            weights = self.weight * (self.design @ (self.covariance @ target))
        by_term = self._member @ (weights @ self.design - target) ** 2
        by_term[[name in without for name in self._random]] = 0
        return np.concatenate([by_term, self._by_group(weights**2)]) @ self._variances

    def scatter(self, group: int) -> float:
        """The standard deviation of one group's residuals."""
        return float(self.residual[self.group == group].std())

    def best_step(self, group: int, margin: int) -> tuple[int, float]:
        """Where in one group's rows a step would fit best, and its size in standard errors.

        The index is of the first row after the step, with `margin` rows or more on each side.
        """
        rows = np.flatnonzero(self.group == group)
        weight = self.weight[rows]
        count, pull, sums = (
            np.cumsum(values[::-1], axis=0)[::-1]
            for values in (
                weight,
                weight * self.residual[rows],
                weight[:, None] * self.design[rows],
            )
        )
        left = count - np.einsum("ij,ij->i", sums @ self.covariance, sums)
        score = np.abs(pull) / np.sqrt(np.maximum(left, 1e-6 * count))
        index = margin + int(score[margin : len(rows) - margin + 1].argmax())
        return index, float(score[index])


def half_width(variances: np.ndarray) -> float:
    """The 95% half-width of a normal error whose variance is any one of `variances`."""
    from scipy.special import ndtr

    sigma = np.sqrt(variances) + 1e-12
    widths = 1.959964 * np.geomspace(0.999 * sigma.min(), 1.001 * sigma.max(), 80)
    return float(np.interp(0.975, ndtr(widths[:, None] / sigma).mean(axis=1), widths))

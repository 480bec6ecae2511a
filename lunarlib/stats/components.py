"""Regression whose errors have several parts, each of a size that the data help to set.

The model is ``y = F b + sum_k s_k Z_k w_k + s_g e``, with w and e standard normal. Each size s
has a log-normal prior, so that a fit of two points is as unsure as it should be, and a fit of
thousands is led by the data. The sizes are found by MacKay's (1992) iteration. An interval
averages over what is then still unknown about them. The cost is linear in the number of points.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

_GRID = np.linspace(-9.0, 5.0, 701)  # the logarithm of a size
_DRAWS = 256
_STRETCH = 64  # rows among which a step is sought at one time
_ITERATIONS, _SETTLED = 40, 0.02
_RIDGE, _ROUNDING, _TINY = 1e-9, 1e-6, 1e-12  # these keep a degenerate fit finite
_Z_95, _UPPER_95 = 1.959964, 0.975
_WIDTHS, _MARGINS = 80, (0.999, 1.001)  # the grid on which a half-width is read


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


Terms = Mapping[Hashable, tuple[np.ndarray, Size | None]]


class Design:
    """The part of a fit that does not depend on the values, and that several fits can share.

    `group` numbers the n rows' groups, in rising order. `terms` has, by name, columns of shape
    (n, k) and the prior on their size; None leaves them free.
    """

    def __init__(self, group: np.ndarray, terms: Terms) -> None:
        self._group = group
        blocks = [columns for columns, _ in terms.values()]
        edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self.matrix = np.concatenate(blocks, 1, np.empty((len(group), edges[-1]), order="F"))
        self.columns = {name: slice(*edges[i : i + 2]) for i, name in enumerate(terms)}
        self.priors = {name: size for name, (_, size) in terms.items() if size is not None}
        self.member = np.zeros((len(self.priors), edges[-1]))
        for row, name in zip(self.member, self.priors, strict=True):
            row[self.columns[name]] = 1
        ends = np.searchsorted(group, np.arange(group[-1] + 2))
        self.rows = [slice(*ends[i : i + 2]) for i in range(len(ends) - 1)]
        self.parts = [self.matrix[rows] for rows in self.rows]
        self.grams = np.array([part.T @ part for part in self.parts])

    def with_free(self, name: Hashable, columns: np.ndarray) -> "Design":
        """The same, with these free columns as one of its terms."""
        terms = {k: (self.matrix[:, own], self.priors.get(k)) for k, own in self.columns.items()}
        return Design(self._group, terms | {name: (columns, None)})

    @cached_property
    def tails(self) -> list[np.ndarray]:
        """For each group, the sums of its rows from the start of each stretch to its end."""
        sums = (np.add.reduceat(part, np.arange(0, len(part), _STRETCH)) for part in self.parts)
        return [_to_the_end(one) for one in sums]


def _to_the_end(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1], axis=0)[::-1]


class ComponentFit:
    """The fit, from which any sum of its coefficients can be read with an interval.

    `noise` is the prior on each group's white noise.
    """

    def __init__(self, y: np.ndarray, design: Design, noise: Sequence[Size]) -> None:
        self.y, self.design, self.columns = y, design, design.columns
        every = [*design.priors.values(), *noise]
        self.sizes = np.array([size.start or size.typical for size in every])
        self._iterate(np.array([size.log_density() for size in every]))
        self.residual = y - design.matrix @ self.coefficients

    def _iterate(self, log_prior: np.ndarray) -> None:
        design, member, grams = self.design, self.design.member, self.design.grams
        values = [self.y[rows] for rows in design.rows]
        moments = np.array([y @ part for y, part in zip(values, design.parts, strict=True)])
        totals = np.array([y @ y for y in values])
        counts = np.concatenate([member.sum(axis=1), [len(y) for y in values]])
        for _ in range(_ITERATIONS):
            tight, self._sharp = np.split(self.sizes**-2.0, [len(member)])
            normal = np.tensordot(self._sharp, grams, 1) + np.diag(tight @ member + _RIDGE)
            self.covariance = np.linalg.inv(normal)
            b = self.coefficients = self.covariance @ (self._sharp @ moments)
            taken = [
                tight * (member @ np.diag(self.covariance)),
                self._sharp * np.tensordot(grams, self.covariance, 2),
            ]
            freedom = np.maximum(counts - np.concatenate(taken), 0)
            left = np.maximum(totals - (2 * moments - grams @ b) @ b, 0)
            squares = np.concatenate([member @ b**2, left])
            log = log_prior - np.outer(freedom, _GRID) - np.outer(squares / 2, np.exp(-2 * _GRID))
            density = np.exp(log - log.max(axis=1, keepdims=True))
            density /= density.sum(axis=1, keepdims=True)
            before, self.sizes = self.sizes, np.exp(density @ _GRID)
            if np.abs(np.log(self.sizes / before)).max() < _SETTLED:
                break
        below = density.cumsum(axis=1) - density / 2
        shares = zip(_shares(len(density)), below, strict=True)
        self._variances = np.exp([2 * np.interp(share, cdf, _GRID) for share, cdf in shares])

    def target(self, weights: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        """A sum of coefficients, from weights on the columns of some of the terms."""
        result = np.zeros(len(self.coefficients))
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
        design = self.design
        if weights is None:
            way = self.covariance @ target
            by_group = design.grams @ way
            reached = self._sharp @ by_group
            squares = self._sharp**2 * np.maximum(by_group @ way, 0)
        else:
            reached = weights @ design.matrix
            squares = np.array([weights[rows] @ weights[rows] for rows in design.rows])
        by_term = design.member @ (reached - target) ** 2
        by_term[[name in without for name in design.priors]] = 0
        return np.concatenate([by_term, squares]) @ self._variances

    def scatter(self, group: int) -> float:
        """The standard deviation of one group's residuals."""
        return float(self.residual[self.design.rows[group]].std())

    def best_step(self, group: int, margin: int) -> tuple[int, float]:
        """Where in one group's rows a step would fit best, and its size in standard errors.

        The index is of the first row after the step, with `margin` rows or more on each side.
        """
        weight, part, tails = self._sharp[group], self.design.parts[group], self.design.tails[group]
        index = np.arange(len(part))
        count = weight * (len(part) - index)
        pull = weight * np.abs(_to_the_end(self.residual[self.design.rows[group]]))
        pull[(index < margin) | (index > len(part) - margin)] = -np.inf
        least = np.sqrt(_ROUNDING * count)

        def spread(rows: slice, sums: np.ndarray) -> np.ndarray:
            """The standard error of the pull, once the other terms have taken their share."""
            taken = weight**2 * np.einsum("ij,ij->i", sums @ self.covariance, sums)
            return np.sqrt(np.maximum(count[rows] - taken, 0))

        # Moving a step by k rows changes that by at most sqrt(k weight), so most stretches of a
        # long record can be ruled out from their first rows.
        first = spread(slice(None, None, _STRETCH), tails)[index // _STRETCH]
        bound = pull / np.maximum(first - np.sqrt(weight * (index % _STRETCH)), least)
        bounds, best = np.maximum.reduceat(bound, index[::_STRETCH]), (margin, -1.0)
        for stretch in np.argsort(-bounds, kind="stable"):
            if bounds[stretch] <= best[1]:
                break
            rows = slice(stretch * _STRETCH, (stretch + 1) * _STRETCH)
            sums = tails[stretch] - np.cumsum(part[rows], axis=0) + part[rows]
            score = pull[rows] / np.maximum(spread(rows, sums), least[rows])
            if score.max() > best[1]:
                best = int(rows.start + score.argmax()), float(score.max())
        return best


def half_width(variances: np.ndarray) -> float:
    """The 95% half-width of a normal error whose variance is any one of `variances`."""
    sigma = np.sqrt(variances) + _TINY
    widths = _Z_95 * np.geomspace(_MARGINS[0] * sigma.min(), _MARGINS[1] * sigma.max(), _WIDTHS)
    below = scipy.special.ndtr(widths[:, None] / sigma).mean(axis=1)
    return float(np.interp(_UPPER_95, below, widths))

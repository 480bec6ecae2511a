"""Polynomials fitted in a moving window, at a cost that is linear in the record's length."""

import math
from collections.abc import Iterator

import numpy as np

from lunarlib.support.threads import mapped

_MOST_LEVERAGE = 2.0  # part of the definition of `local_fit`
_RIDGE, _SHORTEST_DAYS = 1e-13, 1e-9  # these keep a degenerate fit finite
_BLOCK = 64  # windows that are summed directly at one time
_CROWDED = 200  # points in a window, from which running sums are both quicker and safe
_MOST_VALUES = 2**21  # in the series that are worked on together


def alike(good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first column of each pattern in a mask, and the number of each column's pattern."""
    numbers: dict[bytes, int] = {}
    index = [
        numbers.setdefault(row.tobytes(), len(numbers))
        for row in np.packbits(np.ascontiguousarray(good.T), axis=1)
    ]
    return np.unique(np.array(index, int), return_index=True)[1], np.array(index, int)


def _value_at_zero(sums: np.ndarray, moments: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Polynomials read at x = 0, from each window's sums of x^k and of x^k y.

    `sums` is by (k, window, pattern of gaps), and `moments` by (k, window, series). Each takes the
    highest degree that its points support: the value's variance must be at most twice one point's.
    """
    flat = sums.reshape(len(sums), -1).T
    weights = np.zeros((len(flat), len(moments)))
    weights[:, 0] = np.nan
    todo = np.flatnonzero(flat[:, 0] > 0)
    for size in range(len(moments), 0, -1):
        normal = flat[todo][:, np.add.outer(np.arange(size), np.arange(size))]
        first = np.linalg.solve(normal + _RIDGE * np.eye(size), np.eye(size)[0])
        supported = (first[:, 0] <= _MOST_LEVERAGE) & (first[:, 0] > 0) & (flat[todo, 0] >= size)
        weights[todo[supported], :size] = first[supported]
        todo = todo[~supported]
    return (weights.T.reshape(len(moments), *sums.shape[1:])[:, :, pattern] * moments).sum(axis=0)


def _direct(
    days: np.ndarray, y: np.ndarray, wanted: np.ndarray, reach: np.ndarray, count: int
) -> np.ndarray:
    """The sums of x^k y over |x| <= 1, for k under `count`, by (k, window, series)."""
    x = (days - wanted[:, None]) / reach[:, None]
    powers = np.empty((count, *x.shape))
    powers[0] = np.abs(x) <= 1
    for k in range(1, count):
        np.multiply(powers[k - 1], x, out=powers[k])
    return powers @ y


def _running(
    days: np.ndarray, y: np.ndarray, wanted: np.ndarray, reach: np.ndarray, count: int
) -> np.ndarray:
    """`_direct` for windows of one length that all overlap, from differences of running sums.

    The powers are taken about the windows' middle, and moved to each one by the binomial theorem.
    """
    middle, k = (wanted.min() + wanted.max()) / 2, np.arange(count)
    x, shift = (days - middle) / reach[0], (middle - wanted) / reach[0]
    first, last = (
        np.searchsorted(days, wanted - reach),
        np.searchsorted(days, wanted + reach, "right"),
    )
    totals = np.zeros((len(x) + 1, count, y.shape[1]))
    np.cumsum(np.vander(x, count, True)[:, :, None] * y[:, None], axis=0, out=totals[1:])
    binomial = np.array([[math.comb(n, i) for i in k] for n in k])
    move = binomial * np.vander(shift, count, True)[:, abs(k[:, None] - k)]
    return (move @ (totals[last] - totals[first])).swapaxes(0, 1)


def _reach(days: np.ndarray, wanted: np.ndarray, least: float, needed: int) -> np.ndarray:
    """Each window's half-width: `least`, or as much more as takes in `needed` + 1 points."""
    edges = np.pad(days, needed + 1, constant_values=np.inf)
    around = edges[np.searchsorted(days, wanted)[:, None] + np.arange(2 * needed + 2)]
    return np.maximum(np.sort(np.abs(around - wanted[:, None]))[:, needed], least)


def _blocks(days: np.ndarray, wanted: np.ndarray, half: float) -> Iterator[np.ndarray]:
    """Windows to work on together: crowded ones that overlap, and the others a few at a time."""
    crowded = np.searchsorted(days, wanted + half) - np.searchsorted(days, wanted - half) > _CROWDED
    sparse, stretch = np.flatnonzero(~crowded), np.where(crowded, wanted // (2 * half), np.nan)
    yield from (sparse[start : start + _BLOCK] for start in range(0, len(sparse), _BLOCK))
    yield from (np.flatnonzero(stretch == each) for each in np.unique(stretch[crowded]))


def fit_windows(
    days: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    wanted: np.ndarray,
    window_days: float,
    degree: int,
) -> np.ndarray:
    """`local_fit` at the `wanted` days, to some `rows` and `columns` of values at sorted `days`."""
    days, half = days[rows], max(window_days / 2, _SHORTEST_DAYS)
    reach = _reach(days, wanted, half, min(degree + 1 if degree else 0, len(rows) - 1))
    result = np.empty((len(wanted), len(columns)))

    def fit(block: np.ndarray) -> None:
        at = wanted[block], reach[block]
        first, last = np.searchsorted(days, [(at[0] - at[1]).min(), (at[0] + at[1]).max()])
        near = slice(max(first - 2, 0), last + 2)
        add, own = _running if len(block) > _BLOCK else _direct, rows[near]
        width = max(_MOST_VALUES // len(own), 1)
        for start in range(0, len(columns), width):
            some = slice(start, start + width)
            y = values[own[0] : own[-1] + 1, columns[some]].astype(float, copy=False)
            y = y if len(y) == len(own) else y[own - own[0]]
            good = np.isfinite(y)
            patterns, index = alike(good)
            y[~good] = 0
            sums = add(days[near], good[:, patterns].astype(float), *at, 2 * degree + 1)
            result[block, some] = _value_at_zero(sums, add(days[near], y, *at, degree + 1), index)

    mapped(fit, _blocks(days, wanted, half), len(rows))
    return result

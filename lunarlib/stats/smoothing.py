"""Smooth and interpolate along ``time``, skipping gaps and never crossing a declared step."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.geometry.timescales import utc_days
from lunarlib.io.parsing.times import as_times
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.threads import mapped

_Array = TypeVar("_Array", xr.DataArray, xr.Variable)
YEAR_DAYS = 365.25
SIGMA_PER_MAD = 1.4826  # of a normal distribution
_RIDGE, _SHORTEST_DAYS = 1e-13, 1e-9  # these keep a degenerate fit finite
_BLOCK = 64  # windows that are summed directly at one time
_CROWDED = 200  # points in a window, from which running sums are both quicker and safe
_MOST_VALUES = 2**21  # in the series that are worked on together


@lru_cache(maxsize=64)
def _days_of_dates(dates: tuple[str, ...]) -> np.ndarray:
    return utc_days(as_times(dates))


def days_of(time: Any) -> np.ndarray:
    """Any times as days since J2000."""
    if isinstance(time, tuple | list) and time and all(isinstance(date, str) for date in time):
        return _days_of_dates(tuple(time)).copy()  # a sensor's steps, which each series asks for
    return utc_days(as_times(time)) if np.size(time) else np.empty(0)


def alike(good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first column of each pattern in a mask, and the number of each column's pattern."""
    numbers: dict[bytes, int] = {}
    index = [
        numbers.setdefault(row.tobytes(), len(numbers))
        for row in np.packbits(np.ascontiguousarray(good.T), axis=1)
    ]
    return np.unique(np.array(index, int), return_index=True)[1], np.array(index, int)


class Columns:
    """Each series of `data` as a column of ``values``, at sorted ``days``. They may be its own.

    A result is ``wanted`` at the times `at`, or else at the data's.
    """

    def __init__(self, data: xr.DataArray, at: Any = None) -> None:
        self._data, self._at = data, data["time"] if at is None else at
        self.days, self.wanted = days_of(data["time"]), days_of(self._at)
        values = data.variable.transpose("time", ...).values.reshape(len(self.days), -1)
        self.values = values if values.dtype.kind == "f" else values.astype(float)
        if not (np.diff(self.days) >= 0).all():
            order = np.argsort(self.days, kind="stable")
            self.days, self.values = self.days[order], self.values[order]

    def each(self, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        """Each column that has any value, with its number, in double precision."""
        for column in np.flatnonzero(np.isfinite(self.values[rows]).any(axis=0)).tolist():
            yield column, self.values[rows, column].astype(float)

    def blank(self, fill: float = np.nan) -> np.ndarray:
        """Room for a result."""
        return np.full((len(self.wanted), self.values.shape[1]), fill)

    def labelled(self, result: np.ndarray) -> xr.DataArray:
        """A result with the data's labels."""
        data, time = self._data, xr.indexes.PandasIndex(as_times(self._at), "time")
        sizes = {dim: size for dim, size in data.sizes.items() if dim != "time"}
        kept = {name: one for name, one in data.coords.variables.items() if "time" not in one.dims}
        indexes = {name: index for name, index in data.xindexes.items() if name in kept}
        coords = xr.Coordinates({**kept, **time.create_variables()}, {**indexes, "time": time})
        shaped = result.reshape(len(result), *sizes.values())
        return xr.DataArray(shaped, coords, ["time", *sizes], data.name, data.attrs)


def _segments(days: np.ndarray, wanted: np.ndarray, steps: Sequence) -> Iterator[tuple]:
    """For each stretch between steps that has data: its rows, and the wanted rows in it."""
    edges = np.sort(days_of(steps))
    have, want = (np.searchsorted(edges, values, side="right") for values in (days, wanted))
    for segment in range(len(edges) + 1):
        rows, targets = np.flatnonzero(have == segment), np.flatnonzero(want == segment)
        if len(rows) and len(targets):
            yield rows, targets


def _value_at_zero(
    sums: np.ndarray, moments: np.ndarray, pattern: np.ndarray, leverage: float
) -> np.ndarray:
    """Polynomials read at x = 0, from each window's sums of x^k and of x^k y.

    `sums` is by (k, window, pattern of gaps), and `moments` by (k, window, series).
    """
    flat = sums.reshape(len(sums), -1).T
    weights = np.zeros((len(flat), len(moments)))
    weights[:, 0] = np.nan
    todo = np.flatnonzero(flat[:, 0] > 0)
    for size in range(len(moments), 0, -1):
        normal = flat[todo][:, np.add.outer(np.arange(size), np.arange(size))]
        first = np.linalg.solve(normal + _RIDGE * np.eye(size), np.eye(size)[0])
        supported = (first[:, 0] <= leverage) & (first[:, 0] > 0) & (flat[todo, 0] >= size)
        weights[todo[supported], :size] = first[supported]
        todo = todo[~supported]
    return (weights.T.reshape(len(moments), *sums.shape[1:])[:, :, pattern] * moments).sum(axis=0)


def _direct(
    days: np.ndarray, wanted: np.ndarray, reach: np.ndarray, y: np.ndarray, count: int
) -> np.ndarray:
    """The sums of x^k y over |x| <= 1, for k under `count`, by (k, window, series)."""
    x = (days - wanted[:, None]) / reach[:, None]
    powers = np.empty((count, *x.shape))
    powers[0] = np.abs(x) <= 1
    for k in range(1, count):
        np.multiply(powers[k - 1], x, out=powers[k])
    return powers @ y


def _running(
    days: np.ndarray, wanted: np.ndarray, reach: np.ndarray, y: np.ndarray, count: int
) -> np.ndarray:
    """`_direct` for windows of one length that all overlap, from differences of running sums.

    The powers are taken about the windows' middle, and moved to each one by the binomial theorem.
    """
    middle, k = (wanted.min() + wanted.max()) / 2, np.arange(count)
    x, shift = (days - middle) / reach[0], (middle - wanted) / reach[0]
    first = np.searchsorted(days, wanted - reach)
    last = np.searchsorted(days, wanted + reach, "right")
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


def local_fit(
    data: xr.DataArray,
    window_days: float,
    degree: int = 1,
    steps: Sequence = (),
    at: Any = None,
    most_leverage: float = 2.0,
) -> xr.DataArray:
    """A polynomial fitted in a moving window, at the data's times or at `at`, in linear time.

    Degree 0 is the running mean. Degree 1 equals it wherever the points are centred in the
    window, and does not lag at the ends of the record. A window widens until it holds
    ``degree + 2`` times, and stops at each of `steps`. Its degree is lowered until the fitted
    value's variance is at most `most_leverage` times one point's.
    """
    record, half = Columns(data, at), max(window_days / 2, _SHORTEST_DAYS)
    filled, live = (np.flatnonzero(np.isfinite(record.values).any(axis=axis)) for axis in (1, 0))
    result = record.blank()

    def fit(rows: np.ndarray, days: np.ndarray, block: np.ndarray) -> None:
        wanted = record.wanted[block]
        reach = _reach(days, wanted, half, min(degree + 1 if degree else 0, len(rows) - 1))
        first, last = np.searchsorted(days, [(wanted - reach).min(), (wanted + reach).max()])
        near = slice(max(first - 2, 0), last + 2)
        add = partial(_running if len(block) > _BLOCK else _direct, days[near], wanted, reach)
        own = rows[near]
        width = max(_MOST_VALUES // len(own), 1)
        for some in np.split(live, range(width, len(live), width)):
            y = record.values[own[0] : own[-1] + 1, some].astype(float, copy=False)
            y = y if len(y) == len(own) else y[own - own[0]]
            good = np.isfinite(y)
            patterns, index = alike(good)
            y[~good] = 0
            sums, moments = add(good[:, patterns].astype(float), 2 * degree + 1), add(y, degree + 1)
            result[np.ix_(block, some)] = _value_at_zero(sums, moments, index, most_leverage)

    for rows, targets in _segments(record.days[filled], record.wanted, steps):
        days = record.days[filled[rows]]
        blocks = (targets[block] for block in _blocks(days, record.wanted[targets], half))
        mapped(partial(fit, filled[rows], days), blocks, len(rows))
    return record.labelled(result)


def interpolate(data: xr.DataArray, at: Any, steps: Sequence = ()) -> xr.DataArray:
    """Linear in time, bridging NaN, and held constant past the ends and up to each step."""
    record = Columns(data, at)
    result = record.blank()
    for rows, targets in _segments(record.days, record.wanted, steps):
        own, there = slice(rows[0], rows[-1] + 1), record.wanted[targets]
        for column, y in record.each(own):
            good = np.isfinite(y)
            result[targets, column] = np.interp(there, record.days[own][good], y[good])
    return record.labelled(result)


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients for each column of `values`, skipping its NaN; NaN with too few points."""
    result = np.full((design.shape[1], values.shape[1]), np.nan)
    patterns, index = alike(np.isfinite(values))
    rank = np.linalg.matrix_rank(design) if len(patterns) else 0
    for number, first in enumerate(patterns):
        good, columns = np.isfinite(values[:, first]), index == number
        if good.sum() >= rank:
            result[:, columns] = np.linalg.lstsq(design[good], values[good][:, columns])[0]
    return result


def piecewise_fit(
    data: xr.DataArray,
    degree: int = 2,
    knots: Sequence = (),
    steps: Sequence = (),
    at: Any = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Polynomials in time that meet at each of `knots` and are free to jump at each of `steps`."""
    record = Columns(data, at)
    days, values, wanted, result = record.days, record.values, record.wanted, record.blank()
    for rows, targets in _segments(days, wanted, steps):
        first, last = days[rows[[0, -1]]]
        joints = [first, *(knot for knot in days_of(knots) if first < knot < last)]
        # A short stretch gets a lower degree: one for each year, and what its points support.
        supported = len(rows) // (settings.stats.points_per_term * len(joints))
        order = int(min(degree, supported, 1 + (last - first) // YEAR_DAYS))
        reach = settings.stats.extrapolation_days
        x = np.concatenate([days[rows], np.clip(wanted[targets], first - reach, last + reach)])
        parts = [x - first, *(np.maximum(x - knot, 0) for knot in joints[1:])]
        terms = [(part / max(last - first, 1)) ** (p + 1) for part in parts for p in range(order)]
        design = np.column_stack([np.ones_like(x), *terms])
        result[targets] = design[len(rows) :] @ least_squares(design[: len(rows)], values[rows])
    return record.labelled(result)


def robust_std(residual: _Array, dim: str = "time") -> _Array:
    """1.4826 times the median absolute value: the standard deviation, unmoved by outliers."""
    return SIGMA_PER_MAD * abs(residual).median(dim)


def outliers(
    data: xr.DataArray,
    window_days: float,
    sigma: float = 5.0,
    floor: float = 0.003,
    steps: Sequence = (),
    degree: int = 1,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """True where a value is further from the local fit than both `sigma` scatters and `floor`.

    `floor` is a fraction of the value. A running median names the first suspects, and the fit
    is made without them, so that a bad point does not condemn its neighbours.
    """
    data = data.isel(time=data["time"].values.argsort(kind="stable"))
    record, count = Columns(data), settings.stats.median_points
    median = pd.DataFrame(record.values).rolling(count, min_periods=1, center=True).median()

    def far_from(fit: xr.DataArray) -> xr.Variable:
        residual = data.variable / fit.variable - 1
        return abs(residual) > (sigma * robust_std(residual)).clip(floor)

    flagged = far_from(record.labelled(median.to_numpy()))
    for _ in range(settings.stats.outlier_passes):
        before = flagged
        flagged = far_from(local_fit(data.where(~before), window_days, degree, steps))
        if (flagged == before).all():
            break
    return xr.DataArray(flagged.values, data.coords, data.dims, data.name)


def remove_pattern(
    data: xr.DataArray,
    terms: np.ndarray,
    window_days: float = 730.0,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Divide out whatever a series' fast changes have in common with `terms`, of shape (time, k).

    The slow trend, a local parabola over `window_days`, is first taken from both the series and
    the terms, so that neither can pass for the other. The series' mean level is kept. With under
    three points for each term that varies, the series is returned as it is.
    """
    terms = terms[:, np.ptp(terms, axis=0) > 0] if len(terms) else terms
    if data.sizes["time"] < settings.stats.points_per_term * terms.shape[1] or not terms.size:
        return data
    centred = terms - terms.mean(axis=0)
    patterns = xr.DataArray(centred, {"time": data["time"].values}, ("time", "term"))
    fast = (patterns - local_fit(patterns, window_days, 2, steps)).values
    residual = (data / local_fit(data, window_days, 2, steps) - 1).transpose("time", ...)
    weights = least_squares(fast, residual.values.reshape(len(terms), -1))
    factor = np.exp(centred @ np.nan_to_num(weights)).reshape(residual.shape)
    return data / residual.copy(data=factor)

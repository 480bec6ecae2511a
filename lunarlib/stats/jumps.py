"""Find the sudden and lasting changes in a smooth series, and tell them from noise and spikes."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from lunarlib.settings import DEFAULT, Settings, StatsSettings
from lunarlib.stats.bridging import longest_spacing
from lunarlib.stats.smoothing import SIGMA_PER_MAD, Columns, _segments, days_of

_PARABOLA, _CUBIC = 2, 3


class Jump(NamedTuple):
    """A step between two times, with its size as a fraction in each series that shows it."""

    earliest: np.datetime64
    latest: np.datetime64
    sizes: dict[int, float]

    @property
    def middle(self) -> np.datetime64:
        """The best guess of its time."""
        return (self.earliest + (self.latest - self.earliest) / 2).astype("datetime64[s]")


def with_long_names(about: dict[str, tuple], dim: str, bands: np.ndarray) -> xr.Dataset:
    """Values with their long names, along `dim`. Those that are also by band are in percent."""
    result = xr.Dataset(coords={"band": bands})
    for name, (values, meaning) in about.items():
        units = {"units": "percent"} if values.ndim == 2 else {}
        result[name] = (dim, "band")[: values.ndim], values, {"long_name": meaning, **units}
    return result


def running_median(values: np.ndarray, count: int, at: np.ndarray | None = None) -> np.ndarray:
    """The median of an odd `count` of points around each, or each index `at`; the ends mirrored."""
    half = count // 2
    padded = np.pad(values, half, mode="reflect")
    if at is not None and len(at) * count < 2 * len(values):
        return np.sort(padded[at[:, None] + np.arange(count)])[:, half]
    medians = scipy.ndimage.median_filter(padded, count)[half : half + len(values)]
    return medians if at is None else medians[at]


def _residuals(x: np.ndarray, y: np.ndarray, limits: StatsSettings) -> np.ndarray:
    """Each change less what the slopes around it foretell."""
    rise, run = np.diff(y), np.diff(x)
    return rise - running_median(rise / run, limits.median_points) * run


def _standing_out(values: np.ndarray, residual: np.ndarray, limits: StatsSettings) -> np.ndarray:
    """The indices of the values that are large beside the residuals that lead up to them."""
    large = np.flatnonzero(~(abs(values) <= limits.least_step))
    beside = np.maximum(large - (len(values) - len(residual)), 0)
    noise = running_median(abs(residual), limits.noise_points, beside)
    return large[~(abs(values[large]) <= limits.step_sigmas * noise)]


def jump_size(
    x: np.ndarray, y: np.ndarray, first: int, side: int, degree: int = _PARABOLA, noise: float = 0.0
) -> tuple[float, float]:
    """The jump just before point `first`, under one polynomial, and its standard error.

    It is fitted to `side` points on each side, which are taken to scatter by at least `noise`.
    """
    start = max(first - side, 0)
    x, y = x[start : first + side], y[start : first + side]
    after = np.arange(start, start + len(x)) >= first
    if after.all() or not after.any():
        return np.nan, np.nan
    size, scatter, gain = _fits(x, y, after, min(degree, max(len(x) // 2 - 2, 0)))
    return float(size), float(max(scatter, noise) * gain)


def _fits(x: np.ndarray, y: np.ndarray, after: np.ndarray, degree: int) -> tuple[Any, Any, Any]:
    """For each row: the jump to the points `after`, the scatter, and the jump's error over that."""
    x = (x - x.mean(axis=-1, keepdims=True)) / np.ptp(x, axis=-1, keepdims=True)
    design = x[..., None] ** np.arange(degree + 1, -1, -1)
    design[..., 0] = after
    inverse = np.linalg.pinv(design)
    found = inverse @ y[..., None]
    misses = np.linalg.norm(y - (design @ found)[..., 0], axis=-1)
    scatter = misses / max(len(after) - degree - 2, 1) ** 0.5
    return found[..., 0, 0], scatter, np.linalg.norm(inverse[..., 0, :], axis=-1)


def _worth_a_look(
    x: np.ndarray, y: np.ndarray, suspects: np.ndarray, limits: StatsSettings
) -> list[int]:
    """The suspects, less the lone ones that one fit of them all shows to be within the scatter."""
    side = limits.step_side_points
    apart = np.diff(suspects, prepend=-1, append=len(x) - 1) >= side
    alone, offsets = np.flatnonzero(apart[:-1] & apart[1:]), np.arange(-side, side)
    near = suspects[alone, None] + 1 + offsets
    size, scatter, gain = _fits(x[near], y[near], offsets >= 0, _PARABOLA)
    return np.delete(suspects, alone[abs(size) < limits.step_sigmas * scatter * gain]).tolist()


def _no_spike(residual: np.ndarray, limits: StatsSettings) -> np.ndarray:
    level = np.r_[0, np.cumsum(residual)]
    spikes = _standing_out(level - running_median(level, limits.spike_points), residual, limits)
    return np.delete(np.arange(len(level)), spikes)


def without_spikes(x: np.ndarray, y: np.ndarray, settings: Settings = DEFAULT) -> np.ndarray:
    """The indices of the points that are no spike, which is one or two points long."""
    if len(x) < settings.stats.step_side_points:
        return np.arange(len(x))
    return _no_spike(_residuals(x, y, settings.stats), settings.stats)


def _jumps_in(x: np.ndarray, y: np.ndarray, limits: StatsSettings) -> list[tuple[int, int, float]]:
    """The points before and after each jump of one series, and its size."""
    side, wide = limits.step_side_points, limits.wide_side_points
    if len(x) < side:
        return []
    residual = _residuals(x, y, limits)
    kept, found = _no_spike(residual, limits), []
    if len(kept) < side:
        return []
    if len(kept) < len(x):
        x, y = x[kept], y[kept]
        residual = _residuals(x, y, limits)
    suspects = _standing_out(residual, residual, limits)
    suspects = suspects[~np.isnan(residual[suspects])]
    sizes = abs(residual[suspects])
    for index in _worth_a_look(x, y, suspects, limits) if len(suspects) else ():
        rivals = suspects[sizes > abs(residual[index]) / 2] + 1
        low = max(rivals[rivals <= index], default=0)
        high = min(rivals[rivals > index + 1], default=len(x))
        if min(index + 1 - low, high - index - 1) < 2:
            continue
        noise = float(np.median(abs(residual[max(index - wide, 0) : index + wide])))
        fit = partial(jump_size, x[low:high], y[low:high], index + 1 - low, noise=noise)
        floor = limits.least_step * (1 + (x[index + 1] - x[index]) / limits.step_doubling_days)
        size, error = fit(side)
        significant = abs(size) > max(floor, limits.step_sigmas * error)
        if not (significant and fit(side, _CUBIC)[0] * np.sign(size) > floor):
            continue
        span = x[index] - limits.wide_side_days, x[index + 1] + limits.wide_side_days
        near = int(np.clip(np.ptp(np.searchsorted(x, span)) // 2, side, wide))
        least = limits.wide_step_share * limits.least_step
        if len(x) < limits.long_record_points or fit(near)[0] * np.sign(size) > least:
            found.append((kept[index], kept[index + 1], float(np.expm1(size))))
    return found


def _logarithms(record: Columns, known: Sequence) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each series and stretch between `known` steps: its column, positive rows and logs."""
    for column, y in record.each():
        good = np.flatnonzero(y > 0)
        for rows, _ in _segments(record.days[good], record.days[good], known):
            yield column, good[rows], np.log(y[good[rows]])


def find_jumps(
    data: xr.DataArray, known: Sequence = (), settings: Settings = DEFAULT
) -> list[Jump]:
    """The steps in positive series, besides the `known` ones, in order of time.

    A step lasts for three points, or for the last two, and passes the tests of `StatsSettings`.
    Series are numbered as in the flattened dimensions besides ``time``.
    """
    record, time = Columns(data), np.sort(data["time"].values)
    each = [
        Jump(time[rows[before]], time[rows[after]], {column: size})
        for column, rows, level in _logarithms(record, known)
        for before, after, size in _jumps_in(record.days[rows], level, settings.stats)
    ]
    merged: list[Jump] = []
    for jump in sorted(each, key=lambda jump: jump.latest):
        if merged and jump.earliest < merged[-1].latest:
            last = merged.pop()
            jump = Jump(max(last.earliest, jump.earliest), last.latest, last.sizes | jump.sizes)
        merged.append(jump)
    return merged


def jumps_in_gaps(
    data: xr.DataArray, at: Any, known: Sequence = (), settings: Settings = DEFAULT
) -> xr.DataArray:
    """The fraction by which positive series seem to jump across the gap that each time is in.

    It is 0 outside the gaps, and in one that holds a `known` step.
    """
    record, side = Columns(data, at), settings.stats.step_side_points
    result = record.blank(0.0)
    limit = longest_spacing(record.days[np.isfinite(record.values).any(axis=1)], settings)
    for column, rows, level in _logarithms(record, known):
        x = record.days[rows]
        for index in np.flatnonzero(np.diff(x) > limit).tolist():
            inside = (record.wanted > x[index]) & (record.wanted < x[index + 1])
            result[inside, column] = np.expm1(jump_size(x, level, index + 1, side)[0])
    return record.labelled(result)


def local_noise(data: xr.DataArray, near: Any = None, settings: Settings = DEFAULT) -> xr.DataArray:
    """The scatter of one point, from the median change between neighbours around it.

    With `near`, it is given only at the points on each side of those times.
    """
    time = np.sort(data["time"].values)
    rows = np.arange(len(time)) if near is None else _either_side(days_of(time), days_of(near))
    record = Columns(data, time[rows])
    noise = np.full((len(rows), record.values.shape[1]), np.nan, order="F")
    for column, y in record.each():
        good = np.flatnonzero(np.isfinite(y))
        if len(good) > 2:
            at = None if near is None else _either_side(good[1:], rows)
            change = running_median(abs(np.diff(y[good])), settings.stats.noise_points, at)
            places = good[1:] if at is None else good[1:][at]
            noise[:, column] = np.interp(rows, places, change) * SIGMA_PER_MAD / 2**0.5
    return record.labelled(noise)


def _either_side(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The indices of the sorted points that an interpolation at `wanted` rests on."""
    after = np.searchsorted(points, wanted, "right")
    return np.unique(np.r_[after - 1, after].clip(0, len(points) - 1))

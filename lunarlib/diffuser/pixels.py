"""Values of the real detectors only, without the padding that bands of different sizes need.

Four fifths of a MODIS array by band, detector and sub-frame is padding. A *packed* array is by
``time`` and ``pixel``, and each pixel's series is contiguous. The index of ``pixel`` has a level
for each dimension that it replaces, such as ``pixel_band``, so that both can be in one dataset.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.stats.known import known_median
from lunarlib.support.threads import mapped

_LEVEL, _EVENTS = "pixel_", 128


def labels(values: xr.DataArray) -> dict[str, pd.Index]:
    """The labels along each dimension but ``time``, in either form."""
    if "pixel" not in values.dims:
        return {str(dim): values.get_index(dim) for dim in values.dims if dim != "time"}
    levels = values.get_index("pixel").levels
    return {level.name.removeprefix(_LEVEL): level.rename(None) for level in levels}


def _codes(values: xr.DataArray) -> dict[str, np.ndarray]:
    return dict(zip(labels(values), values.get_index("pixel").codes, strict=True))


def _along_time(values: xr.DataArray) -> dict[Any, xr.Variable]:
    return {name: c.variable for name, c in values.coords.items() if set(c.dims) <= {"time"}}


def series(values: xr.DataArray) -> np.ndarray:
    """A packed array's numbers, with a row for each pixel."""
    return values.variable.transpose("pixel", "time").values


def _stacked(
    rows: np.ndarray, levels: dict[str, pd.Index], codes: Iterable[np.ndarray], like: xr.DataArray
) -> xr.DataArray:
    index = pd.MultiIndex([*levels.values()], [*codes], names=[_LEVEL + dim for dim in levels])
    coords = xr.Coordinates.from_pandas_multiindex(index, "pixel").assign(_along_time(like))
    return xr.DataArray(rows.T, coords, ("time", "pixel"), like.name, like.attrs)


def _turned(flat: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Some columns as rows, copied in stretches that stay in the processor's cache."""
    rows = np.empty((len(columns), len(flat)), flat.dtype)
    for start in range(0, len(flat), _EVENTS):
        rows[:, start : start + _EVENTS] = flat[start : start + _EVENTS].take(columns, axis=1).T
    return rows


def packed(values: xr.DataArray, times: np.ndarray | None = None) -> xr.DataArray:
    """`values` in the packed form, at all their times or where the mask `times` is true."""
    if "pixel" not in values.dims:
        levels = labels(values)
        shape = [len(level) for level in levels.values()]
        flat = values.transpose("time", ...).values.reshape(values.sizes["time"], np.prod(shape))
        live = np.flatnonzero(~np.isnan(np.fmax.reduce(flat, axis=0, initial=np.nan)))
        rows = flat.T[live] if flat.strides[0] == flat.itemsize else _turned(flat, live)
        values = _stacked(rows, levels, np.unravel_index(live, shape), values)
    values = values.transpose("time", "pixel")
    if times is None or times.all():
        return values
    when = values.isel(pixel=[]).isel(time=times)
    return at_times(values, series(values).compress(times, axis=1), when)


def at_times(like: xr.DataArray, rows: np.ndarray, when: xr.DataArray) -> xr.DataArray:
    """Other series for the pixels of `like`, with the times, name and attributes of `when`."""
    return _stacked(rows, labels(like), _codes(like).values(), when)


def with_series(like: xr.DataArray, rows: np.ndarray) -> xr.DataArray:
    """A packed array with other numbers."""
    return like.transpose("time", "pixel").copy(deep=False, data=rows.T)


def _gathered(values: xr.DataArray, kept: list[str], row_at: Callable[[int], Any]) -> xr.DataArray:
    """An array by ``time`` and the `kept` dimensions, from the series at each flat index."""
    levels = labels(values)
    shape = [len(levels[dim]) for dim in kept]
    flat = np.empty((int(np.prod(shape)), values.sizes["time"]), values.dtype)
    mapped(lambda place: np.copyto(flat[place], row_at(place)), range(len(flat)), flat.shape[1])
    coords = {dim: np.array(levels[dim].tolist()) for dim in kept} | _along_time(values)
    data = flat.T.reshape(values.sizes["time"], *shape)
    return xr.DataArray(data, coords, ("time", *kept), values.name, values.attrs)


def _places(values: xr.DataArray, kept: list[str]) -> np.ndarray:
    """Each pixel's flat index among the `kept` dimensions."""
    place, codes, levels = np.zeros(values.sizes["pixel"], int), _codes(values), labels(values)
    for dim in kept:
        place = place * len(levels[dim]) + codes[dim]
    return place


def padded(values: xr.DataArray, fill: Any = np.nan) -> xr.DataArray:
    """The inverse of `packed`."""
    if "pixel" not in values.dims:
        return values
    dims = [*labels(values)]
    rows = dict(zip(_places(values, dims).tolist(), series(values), strict=True))
    return _gathered(values, dims, lambda place: rows.get(place, fill))


def groups(values: xr.DataArray, dims: Collection[str]) -> Iterator[tuple[int, np.ndarray]]:
    """The pixels that differ only along `dims`, each set with its flat index among the others."""
    places = _places(values, [dim for dim in labels(values) if dim not in dims])
    order = np.argsort(places, kind="stable")
    found, starts = np.unique(places[order], return_index=True)
    return zip(found, np.split(order, starts[1:]), strict=False)


def mean_of(rows: np.ndarray) -> np.ndarray:
    """The mean of some series at each time, skipping NaN; NaN where all are."""
    if len(rows) == 1:
        return rows[0]
    mean = rows.sum(axis=0) / len(rows)
    gaps = np.isnan(mean)
    rows = rows.compress(gaps, axis=1)
    missing = np.isnan(rows)
    count = len(rows) - missing.sum(axis=0, dtype="int32")
    rows[missing] = 0
    mean[gaps] = rows.sum(axis=0) / np.where(count > 0, count, np.nan).astype(rows.dtype)
    return mean


def level(row: np.ndarray) -> float:
    """The mean of one series over time, skipping NaN; NaN if all are."""
    good = row[~np.isnan(row)]
    return float(good.mean(dtype=float)) if len(good) else np.nan


def median_of(rows: np.ndarray) -> np.ndarray:
    """The median of some series at each time, skipping NaN; NaN where all are."""
    return known_median(rows.T)


def over(
    values: xr.DataArray, dims: Collection[str], reduce: Callable[..., np.ndarray] = mean_of
) -> xr.DataArray:
    """The mean, or another reduction of some series to one, over `dims`. It is not packed."""
    values = packed(values)
    rows, kept = series(values), [dim for dim in labels(values) if dim not in dims]
    sets = dict(groups(values, dims))
    return _gathered(values, kept, lambda at: reduce(rows[sets[at]]) if at in sets else np.nan)


def _rows_for(other: xr.DataArray, like: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The series of `other`, and the one that goes with each pixel of `like`."""
    levels, codes = labels(like), _codes(like)
    dims, row = [*labels(other)], np.zeros(like.sizes["pixel"], int)
    for dim in dims:
        found = other.get_index(dim).get_indexer(levels[dim])[codes[dim]]
        for missing in levels[dim][codes[dim][found < 0]]:
            raise KeyError(f"no values for {dim} {missing}")
        row = row * other.sizes[dim] + found
    rows = np.ascontiguousarray(other.transpose(*dims, ...).values)
    return rows.reshape(np.prod(rows.shape[: len(dims)], dtype=int), -1), row


def at_pixels(other: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """An array by ``time`` and some of the dimensions packed in `like`, for each of its pixels."""
    rows, row = _rows_for(other, like)
    return at_times(like, rows[row], other)


def combined(operation: Any, values: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """A NumPy `operation` of `values` and of an array at their times, in the form of `values`."""
    other = other if other.dtype == bool else other.astype(values.dtype, copy=False)
    if "pixel" not in values.dims:
        return operation(values, other)
    (rows, row), own = _rows_for(other, values), series(values)
    result = np.empty_like(own, order="C")
    mapped(lambda i: operation(own[i], rows[row[i]], out=result[i]), range(len(own)), own.shape[1])
    return with_series(values, result)


def select(values: xr.DataArray, dim: str, wanted: Collection) -> xr.DataArray:
    """The part of an array in either form that has some labels along one dimension, packed."""
    values, index = packed(values), pd.Index(wanted)
    levels, codes = labels(values), _codes(values)
    codes[dim] = index.get_indexer(levels[dim])[codes[dim]]
    own = codes[dim] >= 0
    kept = (code[own] for code in codes.values())
    return _stacked(series(values)[own], levels | {dim: index}, kept, values)

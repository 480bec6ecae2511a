"""Carry a curve across the gaps of a record, and say which of its values rest on data."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import Columns, _segments, alike, local_fit

_UPPER_QUARTILE = 0.75
_PARABOLA = 4  # 4 x (1 - x) peaks at 1


class Status(IntEnum):
    """What an entry of a table rests on."""

    MEASURED = 0
    BRIDGED = 1
    EXTRAPOLATED = 2


def as_status(codes: xr.DataArray) -> xr.DataArray:
    """Codes 0, 1 and 2 as a CF flag variable: measured, bridged and extrapolated."""
    status = codes.astype("int8", keep_attrs=False)
    status.attrs["long_name"] = "what each entry rests on"
    meanings = " ".join(one.name.lower() for one in Status)
    return status.assign_attrs(flag_values=np.array(list(Status), "int8"), flag_meanings=meanings)


def longest_spacing(days: np.ndarray, settings: Settings = DEFAULT) -> float:
    """The longest wait [days] that is no gap: by default 3.5 usual ones, within 30 to 120 days."""
    usual = np.quantile(np.diff(days), _UPPER_QUARTILE, method="lower") if len(days) > 1 else 0.0
    return float(np.clip(settings.stats.gap_spacings * usual, *settings.stats.gap_days))


def _stretches(days: np.ndarray, good: np.ndarray, wanted: np.ndarray, steps: Sequence) -> Iterator:
    """For each stretch between steps: its good rows, its wanted rows, and the days from each of
    those back to the last good row and on to the next, which are infinite if there is none."""
    known = np.flatnonzero(good)
    for rows, targets in _segments(days[known], wanted, steps):
        edges, at = np.r_[-np.inf, days[known[rows]], np.inf], wanted[targets]
        back = at - edges[np.searchsorted(edges, at, "right") - 1]
        yield known[rows], targets, back, edges[np.searchsorted(edges, at)] - at


def coverage(
    data: xr.DataArray, at: Any, steps: Sequence = (), settings: Settings = DEFAULT
) -> xr.Dataset:
    """How well each series of `data` covers the times `at`.

    Returns
    -------
    xarray.Dataset
        ``status``: bridged in a gap, which is a wait of over 3.5 usual ones (at least 30 days,
        and at most 120), and extrapolated over half that past the data or towards a step.
        ``gap_days``: the gap's length in its middle, falling as a parabola to 0 at its edges.
        ``beyond_days``: how far an entry is extrapolated; infinite where there are no data.
    """
    record = Columns(data, at)
    days, wanted, good = record.days, record.wanted, np.isfinite(record.values)
    limit = longest_spacing(days[good.any(axis=1)], settings)
    gap, beyond = record.blank(0.0), record.blank(np.inf)
    patterns, index = alike(good)
    for number in range(len(patterns)):
        columns = np.flatnonzero(index == number)
        for _, targets, back, on in _stretches(days, good[:, columns[0]], wanted, steps):
            inside, near = np.isfinite(back + on), np.minimum(back, on)
            wide, hump = inside & (back + on > limit), np.zeros(len(targets))
            hump[wide] = _PARABOLA * back[wide] * on[wide] / (back + on)[wide]
            gap[np.ix_(targets, columns)] = hump[:, None]
            beyond[np.ix_(targets, columns)] = (near * (~inside & (near > limit / 2)))[:, None]
    status = as_status(record.labelled(np.where(beyond > 0, Status.EXTRAPOLATED, gap > 0)))
    waits = {"gap_days": gap, "beyond_days": beyond}
    variables = {name: (status.dims, wait.reshape(status.shape)) for name, wait in waits.items()}
    return status.to_dataset(name="status").assign(variables)


def _across(x: np.ndarray, y: np.ndarray, edges: np.ndarray, reach: float, share: float) -> Any:
    """A polynomial through the points within `reach` of a gap: a cubic, if both sides hold it."""
    near = (x >= edges[0] - reach) & (x <= edges[1] + reach)
    x, y = x[near], y[near]
    sides = sum(int(span > share * np.ptp(edges)) for span in (edges[0] - x[0], x[-1] - edges[1]))
    return np.polynomial.Polynomial.fit(x, y, max(1, min(1 + sides, len(x) // 2 - 1)))


def bridged_fit(
    data: xr.DataArray,
    window_days: float,
    degree: int = 1,
    steps: Sequence = (),
    at: Any = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """`local_fit`, carried across the gaps that `coverage` finds.

    A gap is spanned by a cubic through as long a stretch on each side, shifted to meet the local
    fit at both edges. Past the data, and from them to a step, the curve is a straight line.
    """
    record, fit = Columns(data, at), local_fit(data, window_days, degree, steps, at)
    days, wanted, result = record.days, record.wanted, fit.values.reshape(len(fit), -1).copy()
    limit, smooth = longest_spacing(days[np.isfinite(record.values).any(axis=1)], settings), None
    for column, y in record.each():
        for rows, targets, back, on in _stretches(days, np.isfinite(y), wanted, steps):
            far = (back + on > limit) & (np.minimum(back, on) > 0)
            if not far.any():
                continue
            if smooth is None:
                smooth = Columns(local_fit(data, window_days, degree, steps)).values
            x, place = days[rows], np.searchsorted(days[rows], wanted[targets])
            for index in np.unique(place[far]):
                inside, ends = targets[far & (place == index)], rows[max(index - 1, 0) : index + 1]
                if len(ends) == 2:
                    reach = max(np.ptp(days[ends]), window_days)
                    curve = _across(x, y[rows], days[ends], reach, settings.stats.bridge_side)
                else:
                    near = abs(x - days[ends[0]]) <= max(window_days, 2 * limit)
                    sloping = near.sum() >= settings.stats.drift_points
                    curve = np.poly1d(np.polyfit(x[near], y[rows][near], int(sloping)))
                shift = smooth[ends, column] - curve(days[ends])
                there = wanted[inside]
                result[inside, column] = curve(there) + np.interp(there, days[ends], shift)
    return record.labelled(result)

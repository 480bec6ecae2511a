"""From observations to usable ratios, with an account of each: used, or flagged with why not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import moon
from lunarlib.compare.matching import by_any_side
from lunarlib.io.parsing.names import format_table
from lunarlib.io.parsing.times import iso
from lunarlib.models import LunarModel
from lunarlib.moon.ratios import add_flag, usable
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_MOST_NAMED = 12


def each_over_model(
    observations: Sequence[xr.Dataset],
    sensors: Sequence[Sensor],
    model: str | LunarModel = "rolo",
    settings: Settings = DEFAULT,
) -> list[xr.Dataset]:
    """`lunarlib.moon.measured_over_model` for each sensor's observations."""
    each = zip(observations, sensors, strict=True)
    return [moon.measured_over_model(seen, s, model, settings=settings) for seen, s in each]


def screened(
    ratios: Sequence[xr.Dataset],
    start: Any = None,
    end: Any = None,
    unscheduled: bool = True,
    settings: Settings = DEFAULT,
) -> list[xr.Dataset]:
    """Each record cut to a period, with flags on its outliers, and on any unwanted views."""
    within = (moon.select(own, start, end) for own in ratios)
    wanted = (moon.flag_unselected(own, unscheduled=unscheduled) for own in within)
    return [moon.flag_outliers(own, settings=settings) for own in wanted]


def ledger(
    whole: xr.Dataset, used: xr.Dataset, bands: xr.DataArray, settings: Settings = DEFAULT
) -> xr.Dataset:
    """A `whole` record of ratios, with a flag on each that a comparison did not use.

    `used` is the part that went into it, with its outliers flagged, and `bands` are this
    sensor's among the pairs.
    """
    whole = by_any_side(whole)
    flag = used["flag"].reindex(time=whole["time"], fill_value="outside_common_period", copy=False)
    whole = whole.assign(flag=whole["flag"].where(whole["flag"] != "", flag))
    whole = add_flag(whole, usable(whole).isnull(), "other_side_flagged")
    unused = ~whole["band"].isin(bands.values)
    few = usable(whole).count("time") < settings.compare.least_views
    return add_flag(add_flag(whole, unused & few, "too_few"), unused, "unpaired")


def _views(time: np.ndarray, of: int) -> str:
    if len(time) == of:
        return "every view"
    stamps = [text[:16].replace("T", " ") for text in iso(time)]
    if len(time) <= _MOST_NAMED:
        return ", ".join(stamps)
    return f"{len(time)} views from {stamps[0][:10]} to {stamps[-1][:10]}"


def left_out(ratios: xr.Dataset) -> pd.DataFrame:
    """The flagged ratios of a `ledger` as rows of ``bands``, ``views``, ``flag`` and ``reason``.

    Bands with the same views and reason share a row. Up to twelve views are named one by one.
    """
    ratios, reasons = ratios.assign(reason=ratios.get("reason", "")), format_table("flags")
    table = ratios[["flag", "reason"]].to_dataframe().reset_index()
    table = table[table["flag"] != ""].drop_duplicates(["time", "band", "flag"])
    rows: dict[tuple[str, str, str], list[str]] = {}
    for (flag, why, band), group in table.groupby(["flag", "reason", "band"], sort=False):
        views = _views(group["time"].to_numpy(), ratios.sizes["time"])
        reason = reasons.get(flag, flag) + (f": {why}" if why else "")
        rows.setdefault((views, flag, reason), []).append(band)
    order = list(ratios["band"].values)
    lines = [
        ("all" if len(bands) == len(order) else ", ".join(sorted(bands, key=order.index)), *key)
        for key, bands in rows.items()
    ]
    frame = pd.DataFrame(lines, columns=["bands", "views", "flag", "reason"])
    return frame.sort_values("flag", kind="stable", ignore_index=True)

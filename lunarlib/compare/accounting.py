"""Account for every observation: it was used, or its flag says why not."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.compare.matching import by_any_side
from lunarlib.io.parsing.times import iso
from lunarlib.moon.ratios import add_flag, usable
from lunarlib.settings import DEFAULT, Settings

_MOST_NAMED = 12
REASONS = {
    "eclipse": "the Moon was in the Earth's shadow",
    "phase_out_of_range": "outside the model's phases",
    "wavelength_out_of_range": "outside the model's wavelengths",
    "below_horizon": "the Moon was behind the Earth",
    "partial_disk": "part of the Moon was not seen",
    "saturated": "the Moon saturated the band",
    "damaged": "pixels under the Moon were lost, and could not be repaired",
    "no_measurement": "no value in the file",
    "implausible": "not positive, or too far from the model to be in the right unit",
    "crosstalk": "the band has crosstalk on the Moon",
    "excluded": "excluded by the user",
    "outside_period": "outside the period asked for",
    "outside_phase_window": "outside the phases asked for",
    "unscheduled": "unscheduled, and not asked for",
    "outside_common_period": "the other sensor's record does not cover this time",
    "outlier": "far from its neighbours in time",
    "other_side_flagged": "the other side of the mirror is flagged",
    "too_few": "the band has under two usable views",
    "unpaired": "the other sensor has no usable band near this one",
}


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
    ratios = ratios.assign(reason=ratios.get("reason", ""))
    table = ratios[["flag", "reason"]].to_dataframe().reset_index()
    table = table[table["flag"] != ""].drop_duplicates(["time", "band", "flag"])
    rows: dict[tuple[str, str, str], list[str]] = {}
    for (flag, why, band), group in table.groupby(["flag", "reason", "band"], sort=False):
        views = _views(group["time"].to_numpy(), ratios.sizes["time"])
        reason = REASONS.get(flag, flag) + (f": {why}" if why else "")
        rows.setdefault((views, flag, reason), []).append(band)
    order = list(ratios["band"].values)
    lines = [
        ("all" if len(bands) == len(order) else ", ".join(sorted(bands, key=order.index)), *key)
        for key, bands in rows.items()
    ]
    frame = pd.DataFrame(lines, columns=["bands", "views", "flag", "reason"])
    return frame.sort_values("flag", kind="stable", ignore_index=True)

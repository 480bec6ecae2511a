"""What the reductions of SDSM and diffuser events share: tables, flags and lazy mapping."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor

_MOST_NAMED = 9


class Flag(IntEnum):
    """Why a value is missing or was left out."""

    GOOD = 0
    NO_SWEET_SPOT = 1
    DEAD_DETECTOR = 2
    SATURATED = 3
    NOT_CONVERGED = 4
    OUTLIER = 5
    NOISY_DETECTOR = 6
    NO_EVENT = 7


def described(values: xr.DataArray, units: str = "1", long_name: str = "") -> xr.DataArray:
    """`values` with these labels, in place of any that arithmetic has passed on to them."""
    values = values.copy(deep=False)
    values.attrs = {"units": units} | ({"long_name": long_name} if long_name else {})
    return values


def is_modis(sensor: Sensor) -> bool:
    """Whether the sensor is calibrated by m1, and not by F-factors."""
    return sensor.require_calibrator().equation == "m1"


def day_of(time: Any) -> str:
    """The date of the first of some times, for a message."""
    return str(as_times(time).min().astype("datetime64[D]"))


def flags(**reasons: xr.DataArray) -> xr.DataArray:
    """A CF flag variable holding the first reason that applies, by the lower-case `Flag` name."""
    masks = xr.broadcast(*reasons.values())
    codes = np.select([mask.values for mask in masks], [Flag[name.upper()] for name in reasons], 0)
    attrs = {
        "flag_values": np.arange(len(Flag), dtype="int8"),
        "flag_meanings": " ".join(flag.name.lower() for flag in Flag),
    }
    return xr.DataArray(codes.astype("int8"), masks[0].coords, masks[0].dims, attrs=attrs)


def labels_where(mask: xr.DataArray) -> dict[Any, np.ndarray]:
    """The labels along each dimension at which a mask is ever true."""
    return {dim: mask[dim].values[mask.any(set(mask.dims) - {dim}).values] for dim in mask.dims}


def flag_report(flag: xr.DataArray) -> pd.DataFrame:
    """For each reason: how many events it touched, the first and the last, and where."""
    rows, flag = {}, flag.compute()
    for reason in list(Flag)[1:]:
        if (mask := flag == reason.value).any():
            days = flag["time"].values[mask.any(set(flag.dims) - {"time"})].astype("datetime64[D]")
            where = "; ".join(
                f"{dim} {', '.join(map(str, labels))}"
                for dim, labels in labels_where(mask.any("time")).items()
                if len(labels) <= min(_MOST_NAMED, flag.sizes[dim] / 2)
            )
            rows[reason.name.lower()] = len(days), str(days[0]), str(days[-1]), where or "all"
    return pd.DataFrame.from_dict(rows, "index", columns=["events", "first", "last", "where"])


def in_sweet_spot(events: xr.Dataset, limits_deg: tuple[float, float]) -> xr.DataArray:
    """True for each scan whose solar elevation above the diffuser is within the limits."""
    elevation = events["solar_elevation_deg"]
    within = (elevation >= limits_deg[0]) & (elevation <= limits_deg[1])
    return within & events["solar_azimuth_deg"].notnull()


def look_up(table: xr.DataArray, events: xr.Dataset, used: xr.DataArray) -> xr.DataArray:
    """A screen or BRF table at each scan's solar angles. A `used` scan outside it is an error."""
    angles = {name: events[f"solar_{name}_deg"].variable for name in ("elevation", "azimuth")}
    for name, angle in angles.items():
        outside = used & ((angle < table[name].min()) | (angle > table[name].max()))
        if outside.any():
            when = events["time"].values[outside.any("scan").values][0].astype("datetime64[s]")
            raise InputError(f"event {when}: the solar {name} is outside the table {table.name!r}")
    return table.interp(angles).drop_vars(list(angles)).drop_attrs()


def sunlight(
    events: xr.Dataset, tables: xr.Dataset, used: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Each scan's tau of the diffuser's screen, which is 1 when it is open, and cos(theta)."""
    tau_sd = look_up(tables["sd_screen"], events, used)
    if "screen_closed" in events:
        tau_sd = tau_sd.where(events["screen_closed"].astype(bool), 1.0)
    return tau_sd, xr.ufuncs.sin(np.radians(events["solar_elevation_deg"]))


def map_events(reduce: Callable[[xr.Dataset], xr.Dataset], events: xr.Dataset) -> xr.Dataset:
    """Apply a reduction to all events at once, or lazily chunk by chunk if they are chunked."""
    if not events.chunks:
        return reduce(events).assign_attrs(events.attrs)
    events = events.chunk({dim: -1 for dim in events.dims if dim != "time"})
    first = reduce(events.isel(time=[0]).compute()).drop_indexes("time")
    # One event's result, stretched without memory, tells xarray the shape of the whole.
    template = first.isel(time=0, drop=True).expand_dims(time=events["time"].values)
    chunks = {"time": events.chunks["time"]}
    template = template.chunk(chunks, name_prefix="template", token=str(id(first)))
    for name, variable in first.data_vars.items():
        template[name] = template[name].transpose(*variable.dims)
    return xr.map_blocks(reduce, events, template=template).assign_attrs(events.attrs)

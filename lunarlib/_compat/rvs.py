"""Released names of `lunarlib.rvs`."""

import xarray as xr

from lunarlib.rvs.trends import _within
from lunarlib.settings import DEFAULT


def under_m1(
    record: xr.Dataset | None, m1: xr.DataArray, steps: xr.Dataset, what: str, least: int = 1
) -> xr.Dataset | None:
    """`within_lut_period`, with None in place of an empty record."""
    kept = None if record is None else _within(record, m1, steps, what, least, DEFAULT)
    return kept if kept and kept.sizes["time"] else None

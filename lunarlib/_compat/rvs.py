"""Released names of `lunarlib.rvs`."""

import xarray as xr

from lunarlib.rvs.trends import within_lut_period


def under_m1(
    record: xr.Dataset | None, m1: xr.DataArray, steps: xr.Dataset, what: str, least: int = 1
) -> xr.Dataset | None:
    """`within_lut_period`, with None in place of an empty record."""
    kept = None if record is None else within_lut_period(record, m1, steps, what, least)
    return kept if kept and kept.sizes["time"] else None

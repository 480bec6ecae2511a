"""The residual correction M11 (Lee et al. 2019, section 5.2)."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import Polynomial

from lunarlib import equations
from lunarlib.errors import InputError

_KEYS = ["time", "band", "mirror_side", "detector"]


def fit_m11(matchups: pd.DataFrame, scan_angle_deg: np.ndarray, degree: int = 4) -> xr.DataArray:
    """Observed over predicted radiance, as a polynomial in scan angle.

    There is one for each time, band, mirror side and detector of `read_matchups`' table. An empty
    table gives an empty M11.
    """
    if matchups.empty:
        empty = xr.DataArray(np.empty([0] * len(_KEYS)), dims=_KEYS, name="m11")
        return empty.expand_dims(scan_angle=scan_angle_deg, axis=-1)
    rows = {}
    angle = matchups["scan_angle"].to_numpy()
    ratio = equations.m11_ratio(matchups["observed"].to_numpy(), matchups["predicted"].to_numpy())
    for key, own in sorted(matchups.groupby(_KEYS).indices.items()):
        if len(np.unique(angle[own])) <= degree + 1:
            place = ", ".join(f"{name} {value}" for name, value in zip(_KEYS, key, strict=True))
            raise InputError(f"M11 of degree {degree} needs {degree + 2} scan angles at {place}")
        curve = Polynomial.fit(angle[own], ratio[own], degree)
        rows[key] = curve(np.clip(scan_angle_deg, *curve.domain))
    index = pd.MultiIndex.from_tuples(list(rows), names=_KEYS)
    table = pd.DataFrame(list(rows.values()), index, pd.Index(scan_angle_deg, name="scan_angle"))
    return table.stack().to_xarray().rename("m11").assign_attrs(units="1")

"""Apply MODIS's m1 and RVS table to counts."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.diffuser.lookup import pick, sun_distance, table_at
from lunarlib.equations.radiometry import RADIANCE_UNITS
from lunarlib.errors import InputError


def apply_m1(
    lut: xr.Dataset,
    dn: xr.DataArray,
    time: Any,
    scan_angle_deg: Any,
    ocean: bool = False,
    **labels: Any,
) -> xr.Dataset:
    """Reflectance factor and radiance from MODIS counts and a look-up table; Lee et al., Eq. 1.

    Parameters
    ----------
    lut
        The ``modis_gain`` chapter's product: ``m1``, ``rvs`` and ``solar_irradiance``.
    dn
        Counts minus the space view, corrected for temperature.
    time, scan_angle_deg
        One time or `dn`'s own ``time``; one angle or an array over `dn`'s dimensions.
    ocean
        Use ``rvs_ocean``, which has the modulated RSR's bias folded in.
    **labels
        Any of ``band``, ``detector``, ``subframe`` and ``mirror_side`` that is not a dimension
        of `dn`, as one label or as an array over `dn`'s dimensions.
    """
    name = "rvs_ocean" if ocean else "rvs"
    low, high = lut["scan_angle"].values[[0, -1]]
    if np.any((scan_angle_deg < low) | (scan_angle_deg > high)):
        raise InputError(f"a scan angle is outside the table ({low:g} to {high:g} deg)")
    own = pick(lut[["m1", name, "solar_irradiance"]], dn, labels)
    rvs = table_at(own[name], time).interp(scan_angle=scan_angle_deg)
    distance = sun_distance(time)
    reflectance = equations.modis_reflectance(dn, table_at(own["m1"], time), rvs, distance)
    radiance = equations.radiance_of(reflectance, own["solar_irradiance"], distance)
    reflectance.attrs, radiance.attrs = {"units": "1"}, {"units": RADIANCE_UNITS}
    return xr.Dataset({"reflectance": reflectance, "radiance": radiance})

"""Use MODIS's table of m1 and RVS: apply it to counts, and say which corrections it has."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc
from lunarlib.diffuser.lut import pick, sun_distance, table_at
from lunarlib.diffuser.quality import list_corrections
from lunarlib.equations.radiometry import RADIANCE_UNITS
from lunarlib.errors import InputError, first_few
from lunarlib.rvs.scan import Source
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import days_of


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


def _report_unmeasured(missing: xr.DataArray, reach_days: float) -> None:
    """Report each long period that is true in `missing`, which is by time and band."""
    missing = missing.transpose("band", "time")
    time, periods = missing["time"].values, dict[tuple, list[str]]()
    days = days_of(time)
    for band, row in zip(missing["band"].values, missing.values, strict=True):
        for first, end in np.flatnonzero(np.diff(np.r_[0, row, 0])).reshape(-1, 2):
            if days[end - 1] - days[first] > reach_days:
                periods.setdefault((time[first], time[end - 1]), []).append(band)
    for ends, bands in periods.items():
        first, last = np.array(ends, "datetime64[M]")
        words = (
            f"RVS is bridged or extrapolated from {first} to {last} in band {first_few(bands)}: "
            "the desert or the Moon does not cover those years, or does not reach the table's start"
        )
        qc.info("extrapolated", words, bands=bands, times=ends)


def corrections(lut: xr.Dataset, settings: Settings = DEFAULT) -> str:
    """The corrections that a MODIS table has and lacks, for its attribute of that name.

    It warns if no band has the desert or none has the Moon, and reports any half year in which RVS
    is not measured.
    """
    moon, desert = (lut["rvs_source"].isin([s, Source.BOTH]) for s in (Source.MOON, Source.DESERT))
    by_moon, by_desert = moon.any("mirror_side"), desert.any("mirror_side")
    if not by_desert.any():
        words = "with no desert, nothing checks the diffuser's trend; give desert_launch.csv"
        qc.warn("no_desert", words)
    if not by_moon.any():
        fixed = lut["band"].values[~by_desert.values]
        rest = f", and does not change in band {first_few(fixed, 9)}" if len(fixed) else ""
        words = f"RVS does not use the Moon{rest}; give observations in lunar_launch.csv"
        qc.warn("no_moon", words)
    missing = ((lut["rvs_status"] > 0) & (moon | desert)).any("mirror_side")
    _report_unmeasured(missing, settings.rvs.reach_days)
    return list_corrections(
        diffuser_degradation=True,
        RVS_from_the_Moon=by_moon,
        RVS_from_the_desert=by_desert,
        check_of_the_diffuser=bool(lut["diffuser_by_desert_pct"].notnull().any()),
        m1_corrected_by_the_desert=bool((lut["diffuser_correction"] != 1).any()),
        ocean_bias="ocean_bias" in lut,
        M11="m11" in lut,
    )

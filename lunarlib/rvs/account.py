"""Say in words which corrections a MODIS table has, and which of its years are not measured."""

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.diffuser.quality import list_corrections
from lunarlib.errors import first_few
from lunarlib.rvs.scan import Source
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import days_of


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
        qc.warn(
            "no_moon", f"RVS does not use the Moon{rest}; give observations in lunar_launch.csv"
        )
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

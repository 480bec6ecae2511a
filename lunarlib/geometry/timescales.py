"""UTC to the time scales of the ephemeris and of the Earth's rotation."""

from functools import cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from lunarlib.io.parsing.counts import tai_minus_utc

J2000_JD = 2451545.0
_J2000 = np.datetime64("2000-01-01T12:00:00", "ns")
_DAY = np.timedelta64(86400, "s")


def utc_days(time: np.ndarray) -> np.ndarray:
    """UTC days since 2000-01-01 12:00, without leap seconds."""
    return (time - _J2000) / _DAY


def from_utc_days(days: np.ndarray) -> np.ndarray:
    """The inverse of `utc_days`, to the millisecond."""
    return _J2000 + np.rint(days * 86400e3).astype("timedelta64[ms]")


def tt_days(time: np.ndarray) -> np.ndarray:
    """Terrestrial Time in days since J2000. It stays within 2 ms of the ephemeris's TDB."""
    return utc_days(time) + (tai_minus_utc(time) + erfa.TTMTAI) / 86400


@cache
def _ut1_minus_tt() -> tuple[np.ndarray, np.ndarray]:
    """IERS's daily UT1 - UTC, restated against TT so that leap seconds leave no steps [days]."""
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text(encoding="ascii").splitlines()
    mjd, seconds = np.array([(r[7:15], r[58:68]) for r in lines if r[58:68].strip()], float).T
    days = mjd - erfa.DJM00
    return days, days + seconds / 86400 - tt_days(from_utc_days(days))


def ut1_days(time: np.ndarray) -> np.ndarray:
    """UT1 in days since J2000; UTC stands in for it outside IERS's table (under 0.9 s off)."""
    days = utc_days(time)
    ut1 = tt_days(time) + np.interp(days, *_ut1_minus_tt(), left=np.nan, right=np.nan)
    return np.where(np.isnan(ut1), days, ut1)

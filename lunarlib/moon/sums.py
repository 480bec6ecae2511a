"""Sum a scanner's pixels into the Moon's irradiance, in three ways."""

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.geometry import ephemeris
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.timescales import tt_days
from lunarlib.io.parsing.names import frame_name
from lunarlib.moon import scans
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

EARTH_SPIN_RAD_S = 7.292115e-5
MRAD_PER_RAD = 1e3
_MINUTE_S, _MINUTE_DAYS = 60, 1 / 1440  # the Moon's velocity is taken over a minute each way


def moon_rate_mrad_s(event: xr.Dataset) -> float:
    r"""How fast the Moon crosses the scan plane [mrad/s], for a spacecraft that points at nadir.

    .. math:: |\omega\, u \cdot z + (v_{Moon} - v) \cdot x / d|

    u is the direction to the Moon at distance d, x is forward, z is nadir, and omega is the
    orbit's angular rate. A roll turns about x, so it does not enter.
    """
    time = np.atleast_1d(event["time"].values)
    frame = frame_name(str(event["frame"].values))
    position, velocity = event["position_km"].values, event["velocity_km_s"].values
    if frame == "ITRF":
        velocity = velocity + np.cross([0, 0, EARTH_SPIN_RAD_S], position)
    position, velocity = to_j2000(time, np.array([[position], [velocity]]), frame)[:, 0]
    before, moon, after = ephemeris.moon_km(tt_days(time) + _MINUTE_DAYS * np.array([-1, 0, 1])).T
    spin = np.cross(position, velocity) / (position @ position)
    turning = np.cross(spin, position)
    forward = turning / np.linalg.norm(turning)
    line = moon - position
    relative = (after - before) / (2 * _MINUTE_S) - velocity - np.cross(spin, line)
    return float(MRAD_PER_RAD * abs(relative @ forward) / np.linalg.norm(line))


def moon_step_mrad(event: xr.Dataset, sensor: Sensor) -> float:
    """How far the Moon moves across the detectors in one scan [mrad]."""
    period_s = event.get("scan_period_s", sensor.require_calibrator().scan_period_s)
    return moon_rate_mrad_s(event) * float(period_s)


def oversampling_from_geometry(event: xr.Dataset, sensor: Sensor, band: str) -> float:
    """How many times one detector sees each part of the Moon: its size over the step per scan."""
    along_track, _ = scans.pixel_size_mrad(event, sensor, band)
    return equations.oversampling_factor(along_track, moon_step_mrad(event, sensor))


def _cube(radiance: xr.DataArray) -> np.ndarray:
    return radiance.variable.transpose("scan", "detector", "sample").values


def _along(dim: str, radiance: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    others = {other: 0 for other in radiance.dims if other != dim}
    return radiance.isel(others, drop=True).copy(deep=False, data=values)


def whole_disk_scans(radiance: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """True for each scan that holds the whole Moon: it is bright, and its end detectors are not."""
    lines = np.nansum(_cube(radiance), axis=2)
    total, ends = lines.sum(axis=1), lines[:, [0, -1]].max(axis=1)
    bright = total > settings.moon.on_disk_share * total.max()
    inside = ends < settings.moon.end_detector_share * total / radiance.sizes["detector"]
    return _along("scan", radiance, bright & inside)


def whole_disk_irradiance(
    radiance: xr.DataArray, solid_angle_sr: float, settings: Settings = DEFAULT
) -> xr.DataArray:
    r"""Each whole-disk scan's :math:`\omega \sum L`, else NaN; Xiong et al. 2022, Eq. 4 and 8."""
    total = equations.summed_irradiance(_cube(radiance), solid_angle_sr, axis=(1, 2))
    whole = whole_disk_scans(radiance, settings).values
    return _along("scan", radiance, np.where(whole, total, np.nan))


def detector_irradiance(
    radiance: xr.DataArray, solid_angle_sr: float, oversampling: float, settings: Settings = DEFAULT
) -> xr.DataArray:
    r"""Each detector's :math:`\omega \sum L / f_{os}` over all scans.

    It is NaN for a detector that is lit in the first or last scan, since it missed part of the
    Moon. The mean over detectors is Sun and Xiong 2021, Eq. 2.
    """
    lines = _cube(radiance).sum(axis=2)
    complete = lines[[0, -1]].max(axis=0) < settings.moon.faint_share * lines.max(axis=0)
    # A detector that the Moon never reached is dark at both ends too.
    complete &= lines.max(axis=0) > settings.moon.on_disk_share * np.nan_to_num(lines).max()
    total = equations.summed_irradiance(lines, solid_angle_sr, axis=0, f_os=oversampling)
    return _along("detector", radiance, np.where(complete, total, np.nan))

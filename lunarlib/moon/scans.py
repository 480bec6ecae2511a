"""A whisk-broom scanner's view of the Moon: from one band's counts to its radiance and sums."""

from functools import lru_cache

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.equations.radiometry import RADIANCE_UNITS
from lunarlib.errors import InputError
from lunarlib.geometry import ephemeris
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.timescales import tt_days
from lunarlib.io.parsing.names import frame_name
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.known import known_mean

EARTH_SPIN_RAD_S = 7.292115e-5
MRAD_PER_RAD = 1e3
_MINUTE_S, _MINUTE_DAYS = 60, 1 / 1440  # the Moon's velocity is taken over a minute each way


def _span(present: np.ndarray) -> slice:
    where = np.flatnonzero(present)
    return slice(where[0], where[-1] + 1) if len(where) else slice(None)


def band_counts(event: xr.Dataset, band: str, sensor: Sensor | None = None) -> xr.DataArray:
    """One band's counts by ``scan``, ``detector`` and ``sample``, without the padding.

    Fill inside the padding stays, as NaN. Only the `sensor` can tell a dead detector at the end
    of the array from padding.
    """
    counts = event["counts"].sel(band=band, drop=True).transpose("scan", "detector", "sample")
    counts = counts.assign_coords(side=event["side"].variable)
    if not counts.indexes["detector"].is_monotonic_increasing:
        counts = counts.sortby("detector")
    present = np.isfinite(counts.values)
    live = present.any(axis=(0, 2))
    detectors = slice(sensor.bands[band].detectors) if sensor else _span(live)
    if sensor and (len(live) < detectors.stop or live[detectors.stop :].any()):
        raise InputError(f"{live.sum()} detectors have counts, but the band has {detectors.stop}")
    scans, samples = _span(present.any(axis=(1, 2))), _span(present.any(axis=(0, 1)))
    return counts[scans, detectors, samples].astype(float)


def sky_samples(counts: xr.DataArray, limits: MoonSettings) -> np.ndarray:
    """True for the samples that the Moon never reaches; none, without a Moon and enough sky."""
    pixels = counts.variable.transpose(..., "sample").values
    lines = pixels.reshape(-1, pixels.shape[-1])
    profile = known_mean(lines - np.fmin.reduce(lines, -1)[:, None], 0)
    signal = profile - np.nanquantile(profile, limits.sky_quantile)
    lit = np.convolve(signal > limits.faint_share * np.nanmax(signal), [1, 1, 1])[1:-1] > 0
    return ~lit & ((~lit).sum() >= limits.least_sky_samples and np.nanmax(signal) > 0)


def subtract_background(counts: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """dn: each line's counts minus its own mean over the samples that the Moon never reaches."""
    sky, axis = sky_samples(counts, settings.moon), counts.dims.index("sample")
    if not sky.any():
        raise InputError("no Moon with dark sky on either side of it along the scan")
    dark = known_mean(counts.values.compress(sky, axis), axis)
    return counts.copy(data=counts.values - np.expand_dims(dark, axis))


def _at_pixels(event: xr.Dataset, name: str, labels: dict[str, xr.Variable]) -> xr.DataArray:
    """A calibration variable at the `labels` of each of its dimensions that has some.

    A gain that is not positive, such as 0 or -999, is fill.
    """
    variable = event.variables[name]
    gain = variable.isel(order=event.indexes["order"].get_loc(1)) if name == "c" else variable
    variable = variable.where(gain > 0)
    for dim in labels.keys() & set(variable.dims):
        found = event.indexes[dim].get_indexer(labels[dim].values.ravel())
        if (found < 0).any():
            raise InputError(f"{name} has no {dim} {labels[dim].values.ravel()[found < 0][0]}")
        taken = variable.values.take(found.reshape(labels[dim].shape), variable.dims.index(dim))
        dims = [new for old in variable.dims for new in (labels[dim].dims if old == dim else [old])]
        variable = xr.Variable(dims, taken)
    return xr.DataArray(variable)


@lru_cache(maxsize=8)
def _solar_irradiance(sensor: Sensor) -> dict[str, float]:
    return dict(zip(sensor.bands, sensor.solar_irradiance().values, strict=True))


def lunar_radiance(
    dn: xr.DataArray, event: xr.Dataset, sensor: Sensor, band: str, at_launch: bool = False
) -> xr.DataArray:
    """Radiance [W m-2 sr-1 um-1] of each pixel; Xiong et al. 2022, Eq. 1 for m1 and Eq. 6 for F.

    With `at_launch`, the launch calibration is used in place of the event's own, so that the
    result falls as the instrument degrades.
    """
    calibrator, bare = sensor.require_calibrator(), xr.DataArray(dn.variable)
    labels = {
        "band": xr.Variable((), band),
        "detector": xr.Variable("detector", dn["detector"].values),
        "subframe": xr.Variable("sample", dn["sample"].values % sensor.bands[band].subframes),
        calibrator.side: dn["side"].variable,
    }
    if calibrator.equation == "f_factor":
        c, f_factor, rvs = (_at_pixels(event, name, labels) for name in ("c", "f_factor", "rvs"))
        # c0 is not light: with no Moon in it, a pixel must add nothing to the sum.
        c = c * (event["order"] > 0)
        radiance = equations.viirs_radiance(bare, c, 1.0 if at_launch else f_factor, rvs)
    else:
        m1, rvs = (_at_pixels(event, key + "_launch" * at_launch, labels) for key in ("m1", "rvs"))
        reflectance = equations.modis_reflectance(bare.variable, m1.variable, rvs.variable)
        radiance = equations.radiance_of(reflectance, _solar_irradiance(sensor)[band])
    return dn.copy(data=radiance.transpose(*dn.dims).values).assign_attrs(units=RADIANCE_UNITS)


def restore_saturated(
    radiance: xr.DataArray,
    saturated: xr.DataArray,
    reference: xr.DataArray,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Replace saturated pixels with a co-registered reference band's, scaled to this band.

    The scale is the slope, through the origin, of this band on the reference over the pixels that
    are not saturated (Xiong et al. 2022, section 2.1).
    """
    if radiance.shape != reference.shape:
        raise InputError("a band and its saturation reference must have the same pixels")
    own, guide, clipped = (
        part.transpose(*radiance.dims).values for part in (radiance, reference, saturated)
    )
    good = ~clipped & np.isfinite(own * guide)
    lit = guide[good] > settings.moon.dim_share * guide[good].max(initial=0)
    if lit.sum() < settings.moon.least_unsaturated:
        raise InputError("too few unsaturated pixels to scale the reference band")
    slope = (own[good] @ guide[good]) / (guide[good] @ guide[good])
    return radiance.copy(data=np.where(clipped, slope * guide, own))


def pixel_mrad(sensor: Sensor, band: str, samples: int = 1) -> tuple[float, float]:
    """A detector's length along track, and the width of so many raw `samples` along scan."""
    if sensor.orbit is None or not sensor.bands[band].pixel_km > 0:
        raise InputError(f"{sensor.name}: band {band} needs a pixel_km, and the sensor an [orbit]")
    length = equations.pixel_angle_mrad(sensor.bands[band].pixel_km, sensor.orbit.altitude_km)
    return length, length * samples / max(sensor.require_calibrator().aggregation, default=1)


def pixel_size_mrad(event: xr.Dataset, sensor: Sensor, band: str) -> tuple[float, float]:
    """A pixel's angular size along track and along scan [mrad]; their product is its solid angle.

    A VIIRS pixel is square where three samples are aggregated, and narrower in the outer zones.
    """
    zones = sensor.require_calibrator().aggregation
    samples = int(event["aggregation"].sel(band=band)) if zones else 1
    if zones and samples not in zones:
        raise InputError(f"band {band}: an aggregation of {samples} is not one of {zones}")
    return pixel_mrad(sensor, band, samples)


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


def oversampling_from_geometry(event: xr.Dataset, sensor: Sensor, band: str) -> float:
    """How many times one detector sees each part of the Moon: its size over the step per scan."""
    along_track, _ = pixel_size_mrad(event, sensor, band)
    period_s = event.get("scan_period_s", sensor.require_calibrator().scan_period_s)
    return equations.oversampling_factor(along_track, moon_rate_mrad_s(event) * float(period_s))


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

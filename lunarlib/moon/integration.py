"""Sum a scanner's pixels into the Moon's irradiance, in three ways."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, warn
from lunarlib.geometry import ephemeris
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.timescales import tt_days
from lunarlib.io.formats.records import IRRADIANCE_UNITS, LOST_FLAGS
from lunarlib.io.parsing.names import frame_name
from lunarlib.io.storage import provenance
from lunarlib.moon import scans
from lunarlib.sensors import Sensor
from lunarlib.support.progress import progress

_SUMS = ("whole_disk", "one_detector", "all_detectors")
_EARTH_SPIN_RAD_S = 7.292115e-5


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
        velocity = velocity + np.cross([0, 0, _EARTH_SPIN_RAD_S], position)
    position, velocity = to_j2000(time, np.array([[position], [velocity]]), frame)[:, 0]
    before, moon, after = ephemeris.moon_km(tt_days(time) + np.array([-60, 0, 60]) / 86400).T
    spin = np.cross(position, velocity) / (position @ position)
    turning = np.cross(spin, position)
    forward = turning / np.linalg.norm(turning)
    line = moon - position
    relative = (after - before) / 120 - velocity - np.cross(spin, line)
    return float(1e3 * abs(relative @ forward) / np.linalg.norm(line))


def oversampling_from_geometry(event: xr.Dataset, sensor: Sensor, band: str) -> float:
    """How many times one detector sees each part of the Moon: its size over the step per scan."""
    step = moon_rate_mrad_s(event) * sensor.require_calibrator().scan_period_s
    return scans.pixel_size_mrad(event, sensor, band)[0] / step


def whole_disk_scans(radiance: xr.DataArray) -> xr.DataArray:
    """True for each scan that holds the whole Moon: it is bright, and its end detectors are not."""
    rows = radiance.sum("sample")
    total = rows.sum("detector")
    ends = rows.isel(detector=[0, -1]).max("detector")
    return (total > 0.5 * total.max()) & (ends < 0.1 * total / radiance.sizes["detector"])


def whole_disk_irradiance(radiance: xr.DataArray, solid_angle_sr: float) -> xr.DataArray:
    r"""Each whole-disk scan's :math:`\omega \sum L`, else NaN; Xiong et al. 2022, Eq. 4 and 8."""
    total = radiance.sum(["detector", "sample"], skipna=False)
    return (solid_angle_sr * total).where(whole_disk_scans(radiance))


def detector_irradiance(
    radiance: xr.DataArray, solid_angle_sr: float, oversampling: float
) -> xr.DataArray:
    r"""Each detector's :math:`\omega \sum L / f_{os}` over all scans.

    It is NaN for a detector that is lit in the first or last scan, since it missed part of the
    Moon. The mean over detectors is Sun and Xiong 2021, Eq. 2.
    """
    rows = radiance.sum("sample", skipna=False)
    complete = rows.isel(scan=[0, -1]).max("scan") < 0.01 * rows.max("scan")
    return (solid_angle_sr * rows.sum("scan", skipna=False) / oversampling).where(complete)


def band_radiance(
    event: xr.Dataset, sensor: Sensor, band: str, at_launch: bool = False
) -> xr.Dataset:
    """One band's ``radiance``, restored where it is ``saturated``, or else NaN there."""
    counts = scans.band_counts(event, band)
    if counts.sizes["detector"] != sensor.bands[band].detectors:
        raise InputError(
            f"{counts.sizes['detector']} of {sensor.bands[band].detectors} detectors have counts"
        )
    radiance = scans.lunar_radiance(
        scans.subtract_background(counts), event, sensor, band, at_launch
    )
    saturated = counts >= event["saturation_counts"].item()
    reference = sensor.bands[band].saturation_reference
    if saturated.any() and reference in event["band"].values:
        guide = band_radiance(event, sensor, reference, at_launch)["radiance"]
        radiance = scans.restore_saturated(radiance, saturated, guide)
    else:
        radiance = radiance.where(~saturated)
    return xr.Dataset({"radiance": radiance, "saturated": saturated})


def _integrate_band(event: xr.Dataset, sensor: Sensor, band: str, at_launch: bool) -> xr.Dataset:
    side = sensor.require_calibrator().side
    pixels = band_radiance(event, sensor, band, at_launch)
    radiance, saturated = pixels["radiance"], pixels["saturated"]
    solid_angle = float(np.prod(scans.pixel_size_mrad(event, sensor, band))) * 1e-6
    oversampling = oversampling_from_geometry(event, sensor, band)
    by_scan = whole_disk_irradiance(radiance, solid_angle)
    by_detector = detector_irradiance(radiance, solid_angle, oversampling)
    # An undersampled detector skips strips of the Moon, so alone it cannot be trusted.
    alone = by_detector[len(by_detector) // 2].item() if oversampling > 1 else np.nan
    restored = bool(saturated.any() and radiance.notnull().all())
    flag = "restored" if restored else "saturated" if saturated.any() else ""
    columns = radiance.sum(["scan", "detector"])
    cut = columns[[0, -1]].max() > 0.001 * columns.sum()
    if cut or (flag != "saturated" and by_scan.isnull().all()):
        flag, alone = "partial_disk", np.nan
        by_scan, by_detector = by_scan * np.nan, by_detector * np.nan
    return xr.Dataset(
        {
            "irradiance": ("summed_by", [by_scan.mean().item(), alone, by_detector.mean().item()]),
            "irradiance_by_side": (
                side,
                [by_scan.where(by_scan["side"] == s).mean() for s in event[side].values],
            ),
            "whole_disk_scans": by_scan.count().item(),
            "oversampling": oversampling,
            "restored_share": (radiance.where(saturated).sum() / radiance.sum()).item(),
            "extra_uncertainty_pct": scans.SATURATION_UNCERTAINTY_PCT * restored,
            "flag": "crosstalk" if sensor.bands[band].crosstalk else flag,
        },
        {"summed_by": list(_SUMS), side: event[side].values, "band": band},
    )


def integrate_event(
    event: xr.Dataset, sensor: Sensor, at_launch: bool = False, include_crosstalk: bool = False
) -> xr.Dataset:
    """The Moon's irradiance [W m-2 um-1] in every band of one event.

    Returns ``irradiance`` by ``band`` and ``summed_by``, the whole-disk ``irradiance_by_side``, the
    ``oversampling``, the share of the light that was restored from saturation with its extra
    uncertainty, and a ``flag``. Bands with crosstalk are NaN unless `include_crosstalk`.
    """
    bands = []
    for band in event["band"].values:
        try:
            bands.append(_integrate_band(event, sensor, sensor.band(band), at_launch))
        except InputError as error:
            source = ", ".join(provenance.input_files(event)) or "lunar event"
            raise InputError(f"{source}, band {band}: {error}") from None
    result = xr.concat(bands, "band").assign_attrs(provenance.inherit(event))
    for name in ("irradiance", "irradiance_by_side"):
        kept = result[name].where((result["flag"] != "crosstalk") | include_crosstalk)
        result[name] = kept.assign_attrs(units=IRRADIANCE_UNITS)
    return result


def observations_from_counts(
    events: Iterable[xr.Dataset], sensor: Sensor, at_launch: bool = False
) -> xr.Dataset:
    """Integrate many events by their whole-disk scans, into observations by mirror side."""
    rows, sources = [], []
    for event in progress(events, "Integrating"):
        result = integrate_event(event, sensor, at_launch)
        lost = result["band"].values[result["flag"].isin(LOST_FLAGS).values]
        if len(lost):
            warn(f"{event['time'].values}: band(s) {', '.join(lost)} saturated or never whole")
        viewpoint = event[["position_km", "frame", "kind"]].drop_attrs(deep=False)
        flag = result["flag"].where(result["flag"].isin(LOST_FLAGS), "")
        rows.append(viewpoint.assign(irradiance=result["irradiance_by_side"], flag=flag))
        sources.append(result)
    observations = xr.concat(rows, "time", data_vars="all", join="outer").sortby("time")
    return observations.assign_attrs(provenance.inherit(*sources))

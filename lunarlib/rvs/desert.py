"""Trends of a desert site at each of the orbit's repeat view angles."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.errors import InputError
from lunarlib.geometry.orbits import EARTH_RADIUS_KM
from lunarlib.rvs.sixs import surface_reflectance, toa_reflectance
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import annual_terms

_LEAST_OVERPASSES = 10
_GAP_DEG = 0.6
_VAPOUR_NM = ((890, 990), (1330, 1430))


def in_water_vapour(wavelength_nm: Any) -> Any:
    """True for a band centre inside one of water vapour's strong absorptions."""
    return np.any(
        [(wavelength_nm > low) & (wavelength_nm < high) for low, high in _VAPOUR_NM], axis=0
    )


def scan_angle(desert: xr.Dataset, sensor: Sensor) -> xr.DataArray:
    """Each overpass's scan angle [deg]. The scan starts, at -55 deg, on the space view's side."""
    if sensor.orbit is None:
        raise InputError(f"{sensor.name} needs an [orbit] to turn view angles into scan angles")
    shrink = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + sensor.orbit.altitude_km)
    size = np.degrees(np.arcsin(shrink * np.sin(np.radians(desert["view_zenith_deg"]))))
    # The space view is on the right of the track: to the east when the daytime pass is northward.
    northward = 1 if 6 < sensor.orbit.ascending_node_hours < 18 else -1
    side = np.where(np.sin(np.radians(desert["view_azimuth_deg"])) < 0, -1, 1)
    return (size * side * northward).rename("scan_angle").assign_attrs(units="degree")


def repeat_angles(angle_deg: xr.DataArray) -> xr.DataArray:
    """Group scan angles into the orbit's repeat views, and give each overpass its group's median.

    Groups are the peaks of the angles' density. One with under ten overpasses gives NaN.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    edges = np.arange(-70, 70, 0.1)
    density = gaussian_filter1d(np.histogram(angle_deg, edges)[0].astype(float), _GAP_DEG / 0.2)
    peaks = edges[find_peaks(density, distance=15, prominence=0.05 * density.max())[0]]
    group = np.abs(angle_deg.values[:, None] - peaks).argmin(axis=1)
    series = angle_deg.to_series().groupby(group)
    median = (
        series.transform("median").round(1).where(series.transform("size") >= _LEAST_OVERPASSES)
    )
    median = median.where((median - angle_deg.values).abs() < 3)
    if median.isna().all():
        raise InputError(f"no view angle repeats {_LEAST_OVERPASSES} times in the desert record")
    return angle_deg.copy(data=median.to_numpy())


def side_mean(data: Any) -> Any:
    """The mean over ``mirror_side``. A record that is not by side is returned as it is."""
    return data.mean("mirror_side") if "mirror_side" in data.dims else data


def _by_angle(data: Any, angle: xr.DataArray, function: Callable[[Any], Any]) -> dict[float, Any]:
    angle = angle.sel(time=data["time"])
    return {
        one: function(data.isel(time=(angle == one).values))
        for one in np.unique(angle.dropna("time"))
    }


def _in_time(parts: dict[float, xr.DataArray], like: xr.DataArray) -> xr.DataArray:
    return xr.concat(list(parts.values()), "time").reindex(time=like["time"]).transpose(*like.dims)


def _in_angle(parts: dict[float, Any]) -> Any:
    angle = xr.DataArray(
        list(parts), dims="scan_angle", name="scan_angle", attrs={"units": "degree"}
    )
    return xr.concat(list(parts.values()), angle)


def _solar_terms(geometry: xr.Dataset) -> np.ndarray:
    sun = np.radians(geometry["solar_zenith_deg"].values)
    azimuth = np.radians((geometry["view_azimuth_deg"] - geometry["solar_azimuth_deg"]).values)
    across = np.sin(sun) * np.cos(azimuth)
    return np.column_stack([np.cos(sun), np.cos(sun) ** 2, across, across**2])


def clear_sky(
    desert: xr.Dataset, angle: xr.DataArray, sensor: Sensor, sigma: float = 4.0
) -> xr.DataArray:
    """True for each overpass free of cloud and dust.

    Broken cloud makes the site uneven: its spatial deviation is over twice the usual. Sheet cloud
    and dust move its brightness: over `sigma` scatters from the season's value at that view
    angle. Both tests take the median over the bands outside water vapour's absorption.
    """
    centre = sensor.wavelength_nm.sel(band=desert["band"])
    window = ~in_water_vapour(centre)
    data = side_mean(desert.isel(band=window if window.any() else slice(None)))
    texture = (data["std"] / data["reflectance"]).to_pandas()
    even = ~((texture / texture.median()).median(axis=1) > 2).to_xarray()

    def anomaly(part: xr.Dataset) -> xr.DataArray:
        values, keep = part["reflectance"], even.sel(time=part["time"])
        for _ in range(2):
            flat = stats.remove_pattern(values.where(keep), _solar_terms(part), 4 * YEAR_DAYS)
            season = stats.interpolate(values.where(keep) / flat, part["time"])
            residual = values / season / stats.local_fit(flat, 2 * YEAR_DAYS) - 1
            score = (abs(residual) / stats.robust_std(residual)).to_pandas()
            bluest = score[score.columns[centre.sel(band=score.columns).values.argmin()]]
            keep = keep & ~((score.median(axis=1) > sigma) | (bluest > 1.5 * sigma)).to_xarray()
        return keep

    return _in_time(_by_angle(data, angle, anomaly), even) == 1


def angular_spread_pct(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """How far the brightest view angle's median reflectance is above the darkest one's [%]."""
    medians = median_by_angle(reflectance, angle)
    return 100 * (medians.max("scan_angle") / medians.min("scan_angle") - 1)


def median_by_angle(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """The median over time at each repeat view angle."""
    return _in_angle(
        _by_angle(reflectance.dropna("time", how="all"), angle, lambda part: part.median("time"))
    )


def relative_to_atmosphere(toa: xr.DataArray, air: xr.Dataset, angle: xr.DataArray) -> xr.DataArray:
    """Measured over predicted reflectance, for a surface that stays as in its first year.

    Lee et al. 2019 subtract the atmosphere and trend what is left. A change of gain scales the
    atmosphere's light too, so in the blue that would show it two or three times too large. The
    ratio shows it at its true size. The season that the surface's own BRDF leaves is removed.
    """

    def ratio(part: xr.DataArray) -> xr.DataArray:
        own = air.sel(time=part["time"])
        start = part["time"].values[0]
        early = surface_reflectance(part, own).sel(
            time=slice(start, start + np.timedelta64(365, "D"))
        )
        days = days_of(part["time"])
        season = np.hstack([annual_terms(days), annual_terms(2 * days)])
        return stats.remove_pattern(
            part / toa_reflectance(early.mean("time"), own), season, 3 * YEAR_DAYS
        )

    return _in_time(_by_angle(toa.dropna("time", how="all"), angle, ratio), toa).assign_attrs(
        units="1"
    )


def relative_to_brdf(toa: xr.DataArray, geometry: xr.Dataset, angle: xr.DataArray) -> xr.DataArray:
    """Reflectance over an empirical BRDF, fitted to the Sun's angles at each view angle (MCST)."""

    def ratio(part: xr.DataArray) -> xr.DataArray:
        terms = _solar_terms(geometry.sel(time=part["time"]))
        flat = stats.remove_pattern(part, terms, 3 * YEAR_DAYS)
        flat = stats.remove_pattern(flat, terms, 3 * YEAR_DAYS)  # the first pass was of a 30% swing
        return flat / flat.mean("time")

    return _in_time(_by_angle(toa.dropna("time", how="all"), angle, ratio), toa).assign_attrs(
        units="1"
    )


def desert_trend(relative: xr.DataArray, angle: xr.DataArray, at: Any) -> xr.Dataset:
    """The one-year running mean at each view angle, scaled to 1 at the first of the times `at`.

    Returns ``trend`` by ``scan_angle`` and ``time``, and its ``uncertainty`` (the standard error
    of a year's mean). The first value is carried back from the first three years along a
    parabola, since its noise would otherwise stay in the whole trend.
    """

    def smooth(part: xr.DataArray) -> xr.Dataset:
        start = stats.local_fit(part, 6 * YEAR_DAYS, 2, at=at[:1]).squeeze("time", drop=True)
        scatter = stats.robust_std(part / stats.local_fit(part, 2 * YEAR_DAYS) - 1)
        per_year = part.count("time") * YEAR_DAYS / max(np.ptp(days_of(part["time"])), YEAR_DAYS)
        trend = stats.interpolate(stats.local_fit(part, YEAR_DAYS, at=at), at) / start
        return xr.Dataset(
            {"trend": trend, "uncertainty": scatter / per_year.where(per_year > 0) ** 0.5}
        )

    result = _in_angle(_by_angle(relative.dropna("time", how="all"), angle, smooth))
    return result.map(lambda variable: variable.assign_attrs(units="1"))


def drift_by_angle(relative: xr.DataArray, angle: xr.DataArray) -> xr.Dataset:
    """Each series' drift [% per year] and its 95% half-width, by ``scan_angle``."""
    return _in_angle(_by_angle(relative, angle, stats.drift))

"""A desert site's overpasses: their view angles, which are clear, and their seasons."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.errors import InputError, first_few, warn
from lunarlib.geometry.orbits import EARTH_RADIUS_KM
from lunarlib.rvs.brdf import fit_brdf, without_seasons
from lunarlib.rvs.sixs import atmosphere, has_gas_table, surface_reflectance, toa_reflectance
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_LEAST_OVERPASSES = 10
_GAP_DEG = 0.6
_MOST_GROUPS = 16
_LOWEST_DEG = 75.0
_VAPOUR_NM = ((890, 990), (1330, 1430))


def in_water_vapour(wavelength_nm: Any) -> Any:
    """True for a band centre inside one of water vapour's strong absorptions."""
    return np.any(
        [(wavelength_nm > low) & (wavelength_nm < high) for low, high in _VAPOUR_NM], axis=0
    )


def usable_overpasses(desert: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """The overpasses with the Sun and the sensor within 75 deg of the zenith.

    The others are left out with a warning. The bands take the sensor's own names.
    """
    low = np.maximum(*(desert[f"{who}_zenith_deg"].values for who in ("solar", "view")))
    low = low > _LOWEST_DEG
    if low.all():
        raise InputError(f"every desert overpass has a zenith angle over {_LOWEST_DEG:g} deg")
    if low.any():
        first = desert["time"].values[low][0].astype("datetime64[D]")
        warn(
            f"{low.sum()} desert overpass(es) with a zenith angle over {_LOWEST_DEG:g} deg left "
            f"out, the first on {first}"
        )
    names = [sensor.band(name) for name in desert["band"].values]
    return desert.isel(time=~low).assign_coords(band=names)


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


def angle_groups(angle_deg: xr.DataArray) -> xr.DataArray:
    """Give each overpass the nearest of a few scan angles, at which trends can be made.

    They are the `repeat_angles`, if half of the overpasses lie on those. Otherwise they are the
    medians of up to 16 groups of equal size. An overpass over 10 deg from any gives NaN.
    """
    values = angle_deg.values
    if len(values) < 2 * _LEAST_OVERPASSES:
        raise InputError(
            f"the desert record has {len(values)} overpasses; a trend needs {2 * _LEAST_OVERPASSES}"
        )
    try:
        repeats = repeat_angles(angle_deg).values
    except InputError:
        repeats = np.full_like(values, np.nan)
    nodes = np.unique(repeats[np.isfinite(repeats)])
    if len(nodes) > 1.5 * _MOST_GROUPS or np.mean(abs(repeats - values) < _GAP_DEG) < 0.5:
        count = min(len(values) // (2 * _LEAST_OVERPASSES), _MOST_GROUPS)
        parts = np.array_split(np.sort(values), count)
        nodes = np.unique([np.median(part).round(1) for part in parts])
    nearest = nodes[np.abs(values[:, None] - nodes).argmin(axis=1)]
    return angle_deg.copy(data=np.where(abs(nearest - values) <= 10, nearest, np.nan))


def side_mean(data: Any) -> Any:
    """The mean over ``mirror_side``. A record that is not by side is returned as it is."""
    return data.mean("mirror_side") if "mirror_side" in data.dims else data


def _by_angle(data: Any, angle: xr.DataArray, function: Callable[[Any], Any]) -> dict[float, Any]:
    angle = angle.sel(time=data["time"])
    return {
        one: function(data.isel(time=(angle == one).values))
        for one in np.unique(angle.dropna("time"))
    }


def _in_angle(parts: dict[float, Any]) -> Any:
    angle = xr.DataArray(
        list(parts), dims="scan_angle", name="scan_angle", attrs={"units": "degree"}
    )
    return xr.concat(list(parts.values()), angle)


def clear_sky(
    desert: xr.Dataset, angle: xr.DataArray, sensor: Sensor, sigma: float = 4.0
) -> xr.DataArray:
    """True for each overpass free of cloud and dust, and with a view `angle`.

    Broken cloud makes the site uneven: its spatial deviation is over twice the usual. Sheet cloud
    and dust move its brightness: over `sigma` scatters from a fit in time and in the Sun's and
    the sensor's angles. Both tests take the median over the bands outside water vapour's
    absorption.
    """
    centre = sensor.wavelength_nm.sel(band=desert["band"])
    window = ~in_water_vapour(centre)
    data = side_mean(desert.isel(band=window if window.any() else slice(None)))
    texture = (data["std"] / data["reflectance"]).to_pandas()
    even = ~((texture / texture.median()).median(axis=1) > 2).to_xarray()
    even = even & angle.notnull() & data["reflectance"].notnull().any("band")
    own, keep = scan_angle(desert, sensor), even
    for limit in (sigma / 2, sigma / 2, sigma, sigma):  # strict at first, while cloud sways the fit
        residual = fit_brdf(data["reflectance"], desert, own, angle, keep)["residual"] - 1
        scatter = stats.robust_std(residual.where(even)).clip(min=1e-4)
        score = (abs(residual) / scatter).to_pandas()
        bluest = score[score.columns[centre.sel(band=score.columns).values.argmin()]]
        keep = even & ~((score.median(axis=1) > limit) | (bluest > 1.5 * limit)).to_xarray()
    return keep.drop_attrs()


def angular_spread_pct(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """How far the brightest view angle's median reflectance is above the darkest one's [%]."""
    medians = median_by_angle(reflectance, angle)
    return 100 * (medians.max("scan_angle") / medians.min("scan_angle") - 1)


def median_by_angle(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """The median over time at each repeat view angle."""
    return _in_angle(
        _by_angle(reflectance.dropna("time", how="all"), angle, lambda part: part.median("time"))
    )


def air_over_site(desert: xr.Dataset, sensor: Sensor, altitude_km: float = 0.0) -> xr.Dataset:
    """The `atmosphere` at each overpass and in each of the record's bands.

    A band that is none of MODIS's has no gas absorption in it, and is warned of.
    """
    centres = sensor.wavelength_nm.sel(band=desert["band"])
    tabulated = has_gas_table(centres.values)
    parts = [
        atmosphere(desert, centres[own], gases, altitude_km, water_above_site=True)
        for gases, own in ((True, tabulated), (False, ~tabulated))
        if own.any()
    ]
    if strangers := list(centres["band"].values[~tabulated]):
        warn(f"no gas absorption is tabulated for band(s) {first_few(strangers)}")
    return xr.concat(parts, "band").sel(band=centres["band"])


def relative_to_atmosphere(
    toa: xr.DataArray,
    air: xr.Dataset,
    angle: xr.DataArray,
    geometry: xr.Dataset | None = None,
    scan_angle_deg: xr.DataArray | None = None,
) -> xr.DataArray:
    """Measured over predicted reflectance, for a surface that stays as in its first year.

    Lee et al. 2019 subtract the atmosphere and trend what is left. A change of gain scales the
    atmosphere's light too, so in the blue that would show it two or three times too large. The
    ratio shows it at its true size. The season that the surface's own BRDF leaves is removed.

    Give `geometry` and `scan_angle_deg`, as to `relative_to_brdf`, unless the orbit repeats
    throughout: the surface's BRDF is then fitted too.
    """
    surface = surface_reflectance(toa, air)
    seen = toa["time"].copy(data=days_of(toa["time"])).where(surface.notnull())
    early = surface.where(seen <= seen.min("time") + YEAR_DAYS).mean("time")
    ratio = toa / toa_reflectance(early, air)
    return relative_to_brdf(ratio, geometry, angle, scan_angle_deg)


def relative_to_brdf(
    toa: xr.DataArray,
    geometry: xr.Dataset | None,
    angle: xr.DataArray,
    scan_angle_deg: xr.DataArray | None = None,
) -> xr.DataArray:
    """Reflectance over an empirical BRDF, fitted to the Sun's and the sensor's angles (MCST).

    `angle` is from `angle_groups`. With each overpass's own `scan_angle_deg`, its value is moved
    to its group's angle, so that the view angles need not repeat.
    """
    own = angle if scan_angle_deg is None else scan_angle_deg
    if (toa.notnull() & angle.notnull()).sum() == 0:
        raise InputError("no desert overpass is clear")
    return without_seasons(fit_brdf(toa, geometry, own, angle), angle)


def drift_by_angle(relative: xr.DataArray, angle: xr.DataArray) -> xr.Dataset:
    """Each series' drift [% per year] and its 95% half-width, by ``scan_angle``.

    It is positive when the sensor's reading rises.
    """
    drift = _in_angle(_by_angle(relative, angle, stats.drift))
    drift["drift_pct_per_year"].attrs.update(
        long_name="drift of the desert", comment="positive when the sensor's reading rises"
    )
    return drift

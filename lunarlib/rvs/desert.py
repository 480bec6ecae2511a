"""A desert site's overpasses: their view angles, which are clear, and their seasons."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser.events import described
from lunarlib.diffuser.m1 import method_choices
from lunarlib.errors import InputError, first_few
from lunarlib.geometry.orbits import EARTH_RADIUS_KM
from lunarlib.rvs.brdf import SiteModel
from lunarlib.rvs.sixs import atmosphere, has_gas_table, surface_reflectance, toa_reflectance
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.known import known_median
from lunarlib.stats.smoothing import SIGMA_PER_MAD, YEAR_DAYS, days_of

_BIN_DEG, _WIDEST_DEG = 0.1, 70  # of the histogram of scan angles
_DAWN_HOUR, _DUSK_HOUR = 6, 18
_VAPOUR_NM = ((890, 990), (1330, 1430))


def in_water_vapour(wavelength_nm: Any) -> Any:
    """True for a band centre inside one of water vapour's strong absorptions."""
    inside = [(wavelength_nm > low) & (wavelength_nm < high) for low, high in _VAPOUR_NM]
    return np.any(inside, axis=0)


def usable_overpasses(
    desert: xr.Dataset, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The overpasses with the Sun and the sensor within, by default, 75 deg of the zenith.

    The others are reported and left out. The bands take the sensor's own names.
    """
    if not desert.sizes["time"]:
        return desert
    most = settings.rvs.most_zenith_deg
    low = np.maximum(desert["solar_zenith_deg"].values, desert["view_zenith_deg"].values) > most
    if low.all():
        raise InputError(f"every desert overpass has a zenith angle over {most:g} deg")
    if low.any():
        words = f"{low.sum()} desert overpass(es) with a zenith angle over {most:g} deg left out"
        qc.info("input_unused", words, sensor=sensor.name, times=desert["time"][low])
    names = [sensor.band(name) for name in desert["band"].values]
    return desert.isel(time=~low).assign_coords(band=names)


def scan_angle(desert: xr.Dataset, sensor: Sensor) -> xr.DataArray:
    """Each overpass's scan angle [deg]. The scan starts, at -55 deg, on the space view's side."""
    if not desert.sizes["time"]:
        return desert["time"].copy(data=np.empty(0))
    if sensor.orbit is None:
        raise InputError(f"{sensor.name} needs an [orbit] to turn view angles into scan angles")
    shrink = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + sensor.orbit.altitude_km)
    size = np.degrees(np.arcsin(shrink * np.sin(np.radians(desert["view_zenith_deg"]))))
    # The space view is on the right of the track: to the east when the daytime pass is northward.
    northward = 1 if _DAWN_HOUR < sensor.orbit.ascending_node_hours < _DUSK_HOUR else -1
    side = np.where(np.sin(np.radians(desert["view_azimuth_deg"])) < 0, -1, 1)
    return (size * side * northward).rename("scan_angle").assign_attrs(units="degree")


def repeat_angles(angle_deg: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """Group scan angles into the orbit's repeat views, and give each overpass its group's median.

    Groups are the peaks of the angles' density. One with too few overpasses gives NaN.
    """
    limits, edges = settings.rvs, np.arange(-_WIDEST_DEG, _WIDEST_DEG, _BIN_DEG)
    counts = np.histogram(angle_deg, edges)[0].astype(float)
    density = scipy.ndimage.gaussian_filter1d(counts, limits.repeat_width_deg / 2 / _BIN_DEG)
    apart, least = round(limits.repeat_spacing_deg / _BIN_DEG), limits.repeat_prominence
    peaks = scipy.signal.find_peaks(density, distance=apart, prominence=least * density.max())[0]
    nearest = abs(angle_deg.values[:, None] - edges[peaks]).argmin(axis=1)
    series = angle_deg.to_series().groupby(nearest)
    median = series.transform("median").round(1)
    near = (median - angle_deg.values).abs() < limits.repeat_reach_deg
    median = median.where(near & (series.transform("size") >= limits.least_repeats))
    if median.isna().all():
        raise InputError(f"no view angle repeats {limits.least_repeats} times in the desert record")
    return angle_deg.copy(data=median.to_numpy())


def angle_groups(angle_deg: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """Give each overpass the nearest of a few scan angles, at which trends can be made.

    They are the `repeat_angles`, if half of the overpasses lie on those. Otherwise they are the
    medians of groups of equal size. An overpass that is far from any gives NaN.
    """
    values, limits, least = angle_deg.values, settings.rvs, 2 * settings.rvs.least_repeats
    if not len(values):
        return angle_deg
    if len(values) < least:
        raise InputError(f"the desert record has {len(values)} overpasses; a trend needs {least}")
    try:
        repeats = repeat_angles(angle_deg, settings).values
    except InputError:
        repeats = np.full_like(values, np.nan)
    nodes = np.unique(repeats[np.isfinite(repeats)])
    repeating = np.mean(abs(repeats - values) < limits.repeat_width_deg)
    if len(nodes) > limits.most_repeat_angles or repeating < 0.5:
        parts = np.array_split(np.sort(values), min(len(values) // least, limits.most_groups))
        nodes = np.unique([np.median(part).round(1) for part in parts])
    nearest = nodes[np.abs(values[:, None] - nodes).argmin(axis=1)]
    return angle_deg.copy(data=nearest).where(abs(nearest - values) <= limits.group_reach_deg)


def side_mean(data: Any) -> Any:
    """The mean over ``mirror_side``. A record that is not by side is returned as it is."""
    return data.mean("mirror_side") if "mirror_side" in data.dims else data


def _by_angle(data: xr.DataArray, angle: xr.DataArray, function: Callable[[Any], Any]) -> Any:
    """A `function` of each view angle's overpasses, by ``scan_angle``."""
    angle = angle.sel(time=data["time"])
    angles = np.unique(angle.dropna("time"))
    parts = [function(data.isel(time=(angle == one).values)) for one in angles]
    return xr.concat(parts, xr.Variable("scan_angle", angles, {"units": "degree"}))


def clear_sky(
    desert: xr.Dataset,
    angle: xr.DataArray,
    sensor: Sensor,
    sigma: float = 4.0,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """True for each overpass free of cloud and dust, and with a view `angle`.

    Broken cloud makes the site uneven: its spatial deviation is over twice the usual. Sheet cloud
    and dust move its brightness: over `sigma` scatters from a fit in time and in the Sun's and
    the sensor's angles. Both tests take the median over the bands outside water vapour's
    absorption.
    """
    if not desert.sizes["time"]:
        return angle.notnull()
    centre, limits = sensor.wavelength_nm.sel(band=desert["band"]).values, settings.rvs
    window = ~in_water_vapour(centre) | in_water_vapour(centre).all()
    data = side_mean(desert[["reflectance", "std"]].isel(band=window)).transpose("time", "band")
    values, group = data["reflectance"].values, angle.sel(time=data["time"])
    texture = (data["std"] / data["reflectance"]).to_pandas()
    broken = (texture / texture.median()).median(axis=1).to_numpy() > limits.cloud_texture
    keep = even = ~broken & np.isfinite(group.values) & np.isfinite(values).any(axis=1)
    model = SiteModel(desert, scan_angle(desert, sensor), group, limits)
    for limit in (sigma / 2, sigma / 2, sigma, sigma):  # strict at first, while cloud sways the fit
        away = abs(np.expm1(model.fit(values, keep[:, None])[0]))
        scatter = SIGMA_PER_MAD * known_median(np.where(even, away.T, np.nan))
        score = away / scatter.clip(min=limits.least_scatter)
        dusty = score[:, centre[window].argmin()] > limits.bluest_allowance * limit
        keep = even & ~dusty & ~(known_median(score) > limit)
    return xr.DataArray(keep, {"time": data["time"].values})


def angular_spread_pct(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """How far the brightest view angle's median reflectance is above the darkest one's [%]."""
    medians = median_by_angle(reflectance, angle)
    return 100 * (medians.max("scan_angle") / medians.min("scan_angle") - 1)


def median_by_angle(reflectance: xr.DataArray, angle: xr.DataArray) -> xr.DataArray:
    """The median over time at each repeat view angle."""
    return _by_angle(reflectance.dropna("time", how="all"), angle, lambda part: part.median("time"))


def air_over_site(desert: xr.Dataset, sensor: Sensor, altitude_km: float = 0.0) -> xr.Dataset:
    """The `atmosphere` at each overpass and in each of the record's bands.

    A band that is none of MODIS's has no gas absorption in it, and is reported.
    """
    if not desert.sizes["time"]:
        return xr.Dataset()
    centres = sensor.wavelength_nm.sel(band=desert["band"])
    tabulated = has_gas_table(centres.values)
    parts = [
        atmosphere(desert, centres[own], gases, altitude_km, water_above_site=True)
        for gases, own in ((True, tabulated), (False, ~tabulated))
        if own.any()
    ]
    if strangers := list(centres["band"].values[~tabulated]):
        names = first_few(strangers)
        words = f"with no table, the BRDF takes the gases' absorption in band {names}"
        qc.info("no_gas_table", words, sensor=sensor.name, bands=strangers)
    return xr.concat(parts, "band").sel(band=centres["band"])


def relative_to_atmosphere(
    toa: xr.DataArray,
    air: xr.Dataset,
    angle: xr.DataArray,
    geometry: xr.Dataset | None = None,
    scan_angle_deg: xr.DataArray | None = None,
    settings: Settings = DEFAULT,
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
    return relative_to_brdf(ratio, geometry, angle, scan_angle_deg, settings)


def relative_to_brdf(
    toa: xr.DataArray,
    geometry: xr.Dataset | None,
    angle: xr.DataArray,
    scan_angle_deg: xr.DataArray | None = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Reflectance over an empirical BRDF, fitted to the Sun's and the sensor's angles (MCST).

    `angle` is from `angle_groups`. With each overpass's own `scan_angle_deg`, its value is moved
    to its group's angle, so that the view angles need not repeat.
    """
    own = angle if scan_angle_deg is None else scan_angle_deg
    if (toa.notnull() & angle.notnull()).sum() == 0:
        raise InputError("no desert overpass is clear")
    toa = toa.transpose("time", ...)
    model = SiteModel(geometry, own, angle.sel(time=toa["time"]), settings.rvs)
    relative = model.relative(toa.values.reshape(len(toa), -1))
    return described(toa.copy(data=relative.reshape(toa.shape))).rename("relative")


def relative_reflectance(
    toa: xr.DataArray,
    air: xr.Dataset,
    angle: xr.DataArray,
    desert: xr.Dataset,
    scan_angle_deg: xr.DataArray,
    method: str,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """`relative_to_atmosphere` for ``obpg``, and `relative_to_brdf` for ``mcst``."""
    if not toa.size:
        return toa
    if method_choices(method).atmospheric_correction:
        return relative_to_atmosphere(toa, air, angle, desert, scan_angle_deg, settings)
    return relative_to_brdf(toa, desert, angle, scan_angle_deg, settings)


def drift_by_angle(
    relative: xr.DataArray, angle: xr.DataArray, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The rise of each series [% per year] and its 95% half-width, by ``scan_angle``."""
    drift = _by_angle(relative, angle, lambda part: stats.drift(part, settings=settings))
    drift["drift_pct_per_year"].attrs.update(
        long_name="drift of the desert", comment="positive when the sensor's reading rises"
    )
    return drift

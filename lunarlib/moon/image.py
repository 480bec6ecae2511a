"""Find the Moon in an image, measure its size, and sum it."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from lunarlib import equations, qc
from lunarlib.errors import InputError
from lunarlib.geometry import observation_geometry
from lunarlib.geometry.view import MOON_RADIUS_KM
from lunarlib.io import read_glod_image, read_observations
from lunarlib.moon.scans import MRAD_PER_RAD
from lunarlib.settings import DEFAULT, MoonSettings, Settings

_ONE_SIGMA_PERCENTILE = 68
_NEIGHBOURHOOD = (3, 3)  # a pixel and those that touch it


def diameter_mrad(observer_moon_km: Any) -> Any:
    """The Moon's true angular diameter [mrad]."""
    return 2 * MRAD_PER_RAD * np.arcsin(MOON_RADIUS_KM / observer_moon_km)


def oversampling_from_size(apparent_mrad: Any, observer_moon_km: Any) -> Any:
    """The oversampling factor: the disk's length in the image over its true diameter [1]."""
    return apparent_mrad / diameter_mrad(observer_moon_km)


def disk_mask(image: np.ndarray, margin: int = 3, settings: Settings = DEFAULT) -> np.ndarray:
    """The pixels of the lit Moon, with a `margin` for the blur of the optics.

    They are the convex hull of the brightest connected patch that stands clear of the sky, so
    stars and hot pixels are left out and dark maria are kept.
    """
    limits = settings.moon
    signal = np.nan_to_num(image - np.nanpercentile(image, limits.image_sky_percentile))
    peak = scipy.ndimage.median_filter(signal, _NEIGHBOURHOOD).max()
    noise = np.nanpercentile(np.abs(np.diff(image, axis=1)), _ONE_SIGMA_PERCENTILE) / np.sqrt(2)
    lit = signal > max(limits.disk_peak_share * peak, limits.disk_sigmas * noise)
    labels, _ = scipy.ndimage.label(lit)
    patch = lit & (labels == np.bincount(labels.ravel(), (signal * lit).ravel()).argmax())
    if patch.sum() < limits.least_disk_pixels or peak <= 0:
        raise InputError("no Moon stands out from the sky in this image")
    rim = np.argwhere(patch & ~scipy.ndimage.binary_erosion(patch))
    pixels = np.indices(image.shape).reshape(2, -1).T
    hull = scipy.spatial.Delaunay(rim, qhull_options="QJ").find_simplex(pixels) >= 0
    disk = patch | hull.reshape(image.shape)
    return scipy.ndimage.binary_dilation(disk, iterations=margin) if margin else disk


def _sky_level(image: np.ndarray, disk: np.ndarray, star_sigmas: float) -> np.ndarray:
    """Each row's mean of the sky beside the disk, without stars; of shape (rows, 1)."""
    sky = np.ma.masked_invalid(np.where(disk, np.nan, image))
    sky = np.ma.masked_where(np.abs(sky - np.ma.median(sky)) > star_sigmas * sky.std(), sky)
    return sky.mean(axis=1, keepdims=True).filled(sky.mean())


def _limb_points(image: np.ndarray, disk: np.ndarray, limits: MoonSettings) -> np.ndarray:
    """(row, column) of the sharp edge: where each line first rises most steeply into the disk."""
    signal = np.nan_to_num(image - np.nanpercentile(image, limits.image_sky_percentile))
    points = []
    for axis, step in ((0, 1), (0, -1), (1, 1), (1, -1)):
        lines, inside = ((a.T if axis == 0 else a)[:, ::step] for a in (signal, disk))
        for number in np.flatnonzero(inside.any(axis=1)):
            first = max(int(inside[number].argmax()) - 2, 0)
            rise = np.clip(np.diff(lines[number, first : first + limits.limb_pixels]), 0, None)
            if rise.any():
                weight = np.clip(rise - limits.limb_rise_share * rise.max(), 0, None)
                place = first + 0.5 + np.average(np.arange(len(rise)), weights=weight)
                place = place if step == 1 else lines.shape[1] - 1 - place
                points.append((*((place, number) if axis == 0 else (number, place)), rise.max()))
    found = np.array(points)
    sharp = limits.limb_sharpness * np.percentile(found[:, 2], limits.limb_percentile)
    return found[found[:, 2] > sharp, :2]


def limb_diameters(
    image: np.ndarray,
    rows_over_columns: float | None = None,
    columns: float | None = None,
    settings: Settings = DEFAULT,
) -> tuple[float, float]:
    """The disk's diameter in rows and in columns, from an ellipse fitted to its bright limb.

    Half a limb cannot fix both, so give either their ratio or the diameter in `columns`. The
    ellipse may lean, as it does when the Moon moves along the scan between one line and the next.
    """
    disk, scatter = disk_mask(image, 0, settings), settings.moon.limb_scatter_pixels
    points, extent = _limb_points(image, disk, settings.moon), np.argwhere(disk)

    def diameters(free: float) -> np.ndarray:
        return np.array([free, columns] if columns else [free, free / (rows_over_columns or 1)])

    def distance(p: np.ndarray) -> np.ndarray:
        size = diameters(p[2])
        down, across = ((points - p[:2]) / (size / 2)).T
        return (np.hypot(down, across - p[3] * down) - 1) * size.min() / 2

    span = np.ptp(extent, axis=0) + 1
    guess = span[0] if columns else max(span[0], span[1] * (rows_over_columns or 1))
    start = scipy.optimize.least_squares(distance, [*extent.mean(0), guess, 0], loss="soft_l1").x
    fit = scipy.optimize.least_squares(distance, start, loss="cauchy", f_scale=scatter)
    rows, across = diameters(fit.x[2])
    return float(rows), float(across)


def check_disk_size(
    apparent_mrad: float,
    observer_moon_km: float,
    source: str = "",
    pixel_mrad: float = 0.0,
    settings: Settings = DEFAULT,
) -> float:
    """The disk's size in an image over the size that its position implies.

    It warns when they differ by over 3%, by default, and over a pixel, if `pixel_mrad` is given.

    A geostationary position in the wrong frame moves the ratio by up to 20%. From a low orbit it
    moves by under 4%, so there the check can catch a wrong pixel size but seldom a wrong frame.
    """
    ratio = float(oversampling_from_size(apparent_mrad, observer_moon_km))
    if abs(ratio - 1) > max(settings.moon.disk_size_tolerance, pixel_mrad / apparent_mrad):
        qc.warn(
            "disk_size_suspect",
            f"{source or 'image'}: the disk is {ratio:.3f} times the size that the position "
            "implies; check the position's frame and unit, the time and the pixel size",
            size_pct=100 * (ratio - 1),
        )
    return ratio


def agency_sums(images: xr.Dataset) -> xr.Dataset:
    """`integrate_glod`'s ``pixels`` and ``irradiance_threshold`` alone."""
    above = images["counts"] >= images["moon_pix_thld"]
    lit, omega = images["radiance"].where(above).fillna(0), images["pix_solid_ang"]
    axes = lit.get_axis_num(["row", "col"])
    irradiance = equations.summed_irradiance(lit, omega, axes, images["ovrsamp_fa"])
    result = xr.Dataset({"pixels": above.sum(["row", "col"]).drop_attrs()}, attrs=images.attrs)
    return result.assign(irradiance_threshold=irradiance.assign_attrs(images["irr_obs"].attrs))


def integrate_glod(images: xr.Dataset, settings: Settings = DEFAULT) -> xr.Dataset:
    """Disk irradiance [W m-2 um-1] from `read_glod_image`'s images, two ways, by ``band``.

    ``irradiance_threshold`` follows the agency: the radiance of the ``pixels`` at or above its
    count threshold, times the pixel's solid angle, over the oversampling. ``irradiance_disk``
    uses `disk_mask` and each row's sky instead. ``diameter_mrad`` is from the limb.
    """
    sums, sizes = [], []
    for band in images["band"].values:
        one = images.sel(band=band)
        radiance = one["radiance"].values
        omega, f_os = float(one["pix_solid_ang"]), float(one["ovrsamp_fa"])
        disk = disk_mask(radiance, settings=settings)
        light = np.nan_to_num(radiance - _sky_level(radiance, disk, settings.moon.disk_sigmas))
        sums.append(equations.summed_irradiance(light[disk], omega, 0, f_os))
        # GLOD images are oversampled along the scan line, if at all.
        rows, _ = limb_diameters(radiance, 1 / f_os, settings=settings)
        sizes.append(rows * MRAD_PER_RAD * omega**0.5)
    return agency_sums(images).assign(
        irradiance_disk=("band", sums, images["irr_obs"].attrs),
        diameter_mrad=("band", sizes, {"units": "mrad"}),
    )


def check_glod_image(
    path: str | Path, geometry: xr.Dataset, settings: Settings = DEFAULT
) -> dict[str, Any]:
    """Set a GLOD file's images against its position and its irradiances, as ratios [1].

    `geometry` holds ``observer_moon_km`` at the file's time; if it does not, that comes from the
    file's own position. The result has the ``time`` and ``instrument``, the disk's size over the
    expected one (see `check_disk_size`), and both of `integrate_glod`'s sums over the file's own,
    averaged over bands.
    """
    images = read_glod_image(path)
    sums, stated = integrate_glod(images, settings), images["irr_obs"]
    if images["time"].values not in geometry["time"].values:
        geometry = observation_geometry(read_observations(path))
    distance_km = geometry["observer_moon_km"].sel(time=images["time"]).item()
    size_mrad = sums["diameter_mrad"].median().item()
    size = check_disk_size(size_mrad, distance_km, Path(path).name, settings=settings)
    return {
        "time": images["time"].values,
        "instrument": images.attrs["instrument"],
        "size over expected": size,
        "threshold sum over file's": (sums["irradiance_threshold"] / stated).mean().item(),
        "own disk over file's": (sums["irradiance_disk"] / stated).mean().item(),
    }

"""Find the bad pixels in one band's counts of the Moon, and repair what can be repaired.

The Moon slides across the detectors at a steady rate. So the light in one line (one detector in
one scan) depends only on the line's place on the disk, which other detectors see in other scans.
"""

import numpy as np
import scipy
import xarray as xr

from lunarlib.moon.scans import sky_samples
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.known import known_median
from lunarlib.stats.smoothing import SIGMA_PER_MAD

_TINY = 1e-12  # keeps a divisor from zero
# A pixel's neighbours in scan, detector and sample. A hot one may stay hot from scan to scan.
_AROUND = np.ones((3, 3, 3), bool)
_AROUND[:, 1, 1] = False


def _above_dark(counts: np.ndarray, limits: MoonSettings) -> tuple[np.ndarray, float]:
    """The counts over each line's dark level (0 for fill), and the most that noise can add."""
    profile = np.nansum(counts - known_median(counts)[..., None], axis=(0, 1))
    order = np.argsort(np.where(np.isnan(counts).all(axis=(0, 1)), np.inf, profile))
    darkest = order[: max(int(limits.darkest_share * len(order)), limits.least_sky_samples)]
    signal = counts - known_median(counts[..., darkest])[..., None]
    noise = SIGMA_PER_MAD * known_median(abs(signal[..., darkest]).ravel())
    return np.nan_to_num(signal), limits.sky_sigmas * np.fmax(noise, limits.least_noise_counts)


def _lit_samples(signal: np.ndarray, limits: MoonSettings) -> np.ndarray:
    """The samples that the Moon covers, and one more on each side.

    They are the brightest run, and reach to any other that is lit in the same lines.
    """
    profile = signal.sum(axis=(0, 1))
    runs, count = scipy.ndimage.label(profile > limits.lit_sample_share * profile.max())
    lit = runs == np.bincount(runs, profile.clip(0)).argmax()
    main = signal[..., lit].sum(axis=2)
    for run in range(1, count + 1):
        lines = signal[..., runs == run].sum(axis=2)
        bright = lines > limits.patch_line_share * lines.max()
        shared = main[bright] > limits.faint_share * main.max()
        if len(shared) >= limits.patch_lines and shared.mean() > limits.patch_overlap:
            lit |= runs == run
    return scipy.ndimage.binary_dilation(scipy.ndimage.binary_fill_holes(lit))


def _holes(light: np.ndarray, least: float, limits: MoonSettings) -> np.ndarray:
    """Where the last axis is dark between places with over `least` of the peak: a disk never is."""
    flanks = np.minimum(*(np.maximum.accumulate(light[..., ::k], -1)[..., ::k] for k in (1, -1)))
    return (flanks > least * light.max()) & (light < limits.hole_share * flanks)


def _stray_pixels(signal: np.ndarray, noise: float, limits: MoonSettings) -> np.ndarray:
    """Pixels far above all their neighbours, far below the dark level, or bright in the sky."""
    neighbours = scipy.ndimage.maximum_filter(signal, footprint=_AROUND, mode="constant")
    stray = signal > limits.hot_pixel_factor * neighbours.clip(0) + noise
    rest = np.where(stray, 0, signal)
    lit = _lit_samples(rest, limits)
    bright = max(limits.dim_share * rest[..., lit].max(initial=0), noise)
    hole = _holes(rest.sum(axis=(0, 1)) * lit, limits.dim_share, limits)
    return stray | hole | (signal < -bright) | (~lit & (signal > bright))


def _places(lines: np.ndarray, left: np.ndarray, f_os: float, limits: MoonSettings) -> np.ndarray:
    """Where each line lies on the disk [pixels], from the lines' sums by scan and detector.

    `lines` is NaN where any pixel is lost, and `left` is the sum of what remains.

    The Moon's step in a scan is measured by the detectors that saw all of its passage. With too
    few of those, the geometry gives its size.
    """
    scan, detector = np.indices(lines.shape)
    light = left.clip(0)
    total = light.sum(axis=0)
    dark_ends = light[[0, -1]].max(axis=0) < limits.faint_share * light.max()
    usual = abs(total - np.median(total)) < limits.detector_spread * np.median(total)
    complete = np.isfinite(lines).all(axis=0) & dark_ends & usual
    if complete.sum() >= limits.passage_detectors:
        passage = (light * scan).sum(axis=0)[complete] / total[complete]
        return detector - scan * np.polyfit(passage, np.flatnonzero(complete), 1)[0]
    lean = np.sum(light * detector * (scan - np.average(scan, weights=light + _TINY**2)))
    return detector - scan * np.copysign(1 / f_os, lean)


def _bad_lines(
    lines: np.ndarray, side: np.ndarray, place: np.ndarray, limits: MoonSettings
) -> np.ndarray:
    """Lines, detectors and scans that disagree with the others at the same place on the disk."""
    expected, size = lines.copy(), limits.median_lines
    for one in np.unique(side):
        known = np.flatnonzero(np.isfinite(lines) & (side == one)[:, None])
        known = known[np.argsort(place.flat[known])]
        expected.flat[known] = scipy.ndimage.median_filter(lines.flat[known], size, mode="nearest")
    seen, due = np.nansum(lines, axis=0), np.nansum(expected, axis=0)
    weak = abs(seen - due) > limits.detector_tolerance * due
    weak &= due > limits.bright_share * due.max()
    light = np.nan_to_num(lines)
    dim = light < limits.dim_share * light.max()
    hole = _holes(light, limits.bright_share, limits) & np.isfinite(lines)
    wrong = abs(lines - expected) > limits.line_tolerance * light.max()
    blind, blank = hole.any(axis=0) & dim.all(axis=0), wrong.any(axis=1) & dim.all(axis=1)
    return weak | blind | hole | wrong | blank[:, None]


def mask_bad_pixels(
    counts: xr.DataArray, oversampling: float, settings: Settings = DEFAULT
) -> xr.DataArray:
    """One band's counts, with NaN for hot pixels, dropped lines and dead detectors.

    By default, a detector counts as dead if it is over 15% from what the others saw of the same
    parts of the Moon. `counts` is as `band_counts` gives it.
    """
    limits, values = settings.moon, counts.values
    # Zero is a lost count wherever the dark level is clear of it.
    if (values <= 0).any() and known_median(np.fmin.reduce(values, -1).ravel()) > limits.sky_sigmas:
        values = np.where(values <= 0, np.nan, values)
    signal, noise = _above_dark(values, limits)
    lost = _stray_pixels(signal, noise, limits) | np.isnan(values)
    signal[lost] = 0
    if signal.max() > noise:
        left = signal.sum(axis=2)
        lines = np.where(lost[..., _lit_samples(signal, limits)].any(axis=2), np.nan, left)
        place = _places(lines, left, oversampling, limits)
        lost |= _bad_lines(lines, counts["side"].values, place, limits)[..., None]
    return counts.copy(data=np.where(lost, np.nan, values))


def cut_by_sector(counts: xr.DataArray, limits: MoonSettings) -> bool:
    """Whether the Moon reaches the first or last sample, leaves no sky, or is not there at all."""
    signal, noise = _above_dark(counts.values, limits)
    profile = signal.sum(axis=(0, 1))[np.isfinite(counts.values).any(axis=(0, 1))]
    least = max(limits.edge_share * profile.sum(), noise * signal[..., 0].size ** 0.5)
    cut = signal.max() < noise or profile[[0, -1]].max() > least
    return bool(cut or not sky_samples(counts, limits).any())


def fill_lost(
    radiance: xr.DataArray, oversampling: float, settings: Settings = DEFAULT
) -> xr.DataArray:
    """Fill a band's NaN pixels: with zero in the sky, and on the Moon from other detectors.

    A line that lost part of the Moon is interpolated between the two sound lines, from the same
    side of the mirror, that lie nearest to it on the disk. If none lie near, it stays NaN.
    """
    limits, lost = settings.moon, np.isnan(radiance.values)
    if lost.all() or not lost.any():
        return radiance
    values, side = radiance.values.copy(), radiance["side"].values
    dark = values < limits.faint_share * np.nanmax(values)
    dark = np.pad(dark, ((0, 0), (0, 0), (1, 1)), constant_values=True)
    lit = _lit_samples(np.nan_to_num(values), limits)
    values[lost & (~lit | dark[..., :-2] & dark[..., 2:])] = 0
    lines, left = values.sum(axis=2), np.nansum(values, axis=2)
    place, faint = _places(lines, left, oversampling, limits), limits.faint_share * left.max()
    for one in np.unique(side):
        own = (side == one)[:, None]
        sound, wanted = own & np.isfinite(lines), own & np.isnan(lines)
        if sound.sum() < 2:
            continue
        order = np.argsort(place[sound])
        known, pixels, at = place[sound][order], values[sound][order], place[wanted]
        after = np.searchsorted(known, at).clip(1, len(known) - 1)
        gap = known[after] - known[after - 1]
        weight = ((at - known[after - 1]) / (gap + _TINY)).clip(0, 1)[:, None]
        filled = (1 - weight) * pixels[after - 1] + weight * pixels[after]
        near = (gap <= limits.repair_gap_pixels) & (at >= known[0]) & (at <= known[-1])
        near &= filled.sum(axis=1) > limits.repair_least_share * left[wanted] - faint
        light = [left[wanted], pixels[after - 1].sum(axis=1), pixels[after].sum(axis=1)]
        sky = np.max(light, axis=0) < faint
        values[wanted] = np.where((near | sky)[:, None], filled, np.nan)
    return radiance.copy(data=values)

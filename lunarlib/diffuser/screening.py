"""Clean the diffuser's reduced events: bad events, bad detectors, and errors of the tables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag, described, is_modis
from lunarlib.diffuser.quality import extent_of
from lunarlib.diffuser.sd import among_detectors, detector_mean, light_levels
from lunarlib.errors import first_few
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import local_noise, running_median


def _bad_detectors(factor: xr.DataArray, settings: Settings) -> tuple[xr.Dataset, np.ndarray]:
    """Where one detector is an ``outlier`` among its band's, or ``noisy``; and the noise there."""
    limits = settings.diffuser
    relative = among_detectors(factor)
    values, noise = pixels.series(relative), pixels.series(local_noise(relative, settings=settings))
    points = settings.stats.median_points
    outlier, noisy = np.zeros((2, *values.shape), bool)
    for row, own, found in zip(values, noise, outlier, strict=True):
        good = np.isfinite(row)
        if good.sum() > points // 2:
            excess = row[good] / running_median(row[good], points) - 1
            limit = np.maximum(limits.outlier_sigmas * own[good], limits.detector_outlier)
            found[good] = abs(excess) > limit
    for _, band in pixels.groups(relative, ["detector"]):
        limit = limits.noisy_times_median * pixels.median_of(noise[band])
        limit = np.maximum(limit, limits.noisy_scatter)
        noisy[band] = (noise[band] > limit) & np.isfinite(values[band])
    masks = {"outlier": outlier, "noisy": noisy}
    dense = {k: pixels.padded(pixels.with_series(relative, m), False) for k, m in masks.items()}
    return xr.Dataset(dense).drop_attrs(), noise[noisy]


def _blanked(factor: xr.DataArray, bad: xr.DataArray) -> xr.DataArray:
    def unless(values: np.ndarray, mask: np.ndarray, out: np.ndarray) -> None:
        out[:] = np.where(mask, np.nan, values)

    return pixels.combined(unless, factor, bad) if "pixel" in factor.dims else factor.where(~bad)


def _detectors(mask: xr.DataArray) -> str:
    hit = mask.any("time").to_series()
    return first_few(f"band {band} detector {detector}" for band, detector in hit.index[hit])


def screen_events(
    reduced: xr.Dataset,
    steps: Sequence = (),
    sensor: Sensor | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Flag what stands out in `sd_factor`'s result, by detector and then by band.

    An ``outlier`` is blanked. It is one detector over 0.5% from the rest of its band, or a band
    over 1% from its trend, and well outside the noise. A ``noisy_detector`` scatters by over 0.3%
    and four times its band's median; its values are kept. Faults of one detector are reported,
    as findings that name any `sensor`.
    """
    days, floor = settings.diffuser.trend_days, settings.diffuser.band_outlier
    parts, noise = [], []
    for mask in light_levels(reduced):
        factor = pixels.packed(reduced["factor"], mask)
        part, scatter = _bad_detectors(factor, settings)
        mean = detector_mean(_blanked(factor, part["outlier"]))
        bad = stats.outliers(mean, days, floor=floor, steps=steps, degree=2, settings=settings)
        parts.append(part.assign(event=bad.any(set(bad.dims) - {"time", "band"})))
        noise.append(scatter)
    found = xr.concat(parts, "time").reindex(time=reduced["time"])
    alone, noisy = found["outlier"] & ~found["event"], found["noisy"]
    if alone.any():
        dates = np.unique(alone["time"][alone.any(["band", "detector"])].dt.strftime("%Y-%m-%d"))
        words = f"{_detectors(alone)}: unlike the rest of the band on {first_few(dates)}"
        qc.info("outliers", f"{words}, and left out", **extent_of(alone, sensor))
    if noisy.any():
        size = 100 * np.concatenate(noise).mean()
        words = f"{_detectors(noisy)}: noisy, by {size:.1f}% from event to event, and smoothed "
        words += "for longer against the rest of the band"
        qc.info("noisy_detector", words, size_pct=size, **extent_of(noisy, sensor))
    bad = found["outlier"] | found["event"]
    flag = reduced["flag"].transpose("time", "band", "detector", ...).copy()
    codes, hit = flag.values, np.nonzero(noisy.transpose(*flag.dims[:3]).values)
    codes[hit] = np.where(codes[hit] == Flag.GOOD, Flag.NOISY_DETECTOR, codes[hit])
    codes[np.nonzero(bad.transpose(*flag.dims[:3]).values)] = Flag.OUTLIER
    factor = _blanked(reduced["factor"], bad).variable
    return reduced.assign(factor=factor, flag=flag.transpose(*reduced["flag"].dims))


def refine_azimuth(
    reduced: xr.Dataset,
    sensor: Sensor,
    yaw: xr.Dataset | None = None,
    h_band: xr.DataArray | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Take the errors of the screen's and the BRF's tables, across azimuth, out of ``factor``.

    Gain does not depend on where the Sun stands, so a pattern in azimuth is the tables'. A yaw
    manoeuvre shows it within a day, and the regular events over the seasons (Sun et al. 2021,
    section 2.3). MODIS's open and closed screen each get their own. A large one is reported.

    `reduced` is from `screen_events`, and `yaw` is `sd_factor` of any yaw events. With `h_band`,
    H's own changes are not taken for a pattern. The result gains ``azimuth_correction``, which
    multiplies ``sd_screen`` times ``brf_telescope``, and ``azimuth_uncertainty_pct``.
    """
    calibrator, found, scales = sensor.require_calibrator(), [], []
    steps = (*calibrator.gain_steps, *calibrator.screen_steps)
    degradation = None if h_band is None or is_modis(sensor) else 1 - h_band

    def coefficient(events: xr.Dataset, mask: np.ndarray) -> xr.DataArray:
        mean = detector_mean(pixels.packed(events["factor"], mask)).astype(float)
        mean = mean.isel(gain=0, drop=True, missing_dims="ignore")
        mean = mean.mean(set(mean.dims) - {"time", "band"}, skipna=False)
        mean = mean.assign_coords(azimuth=events["solar_azimuth_deg"][mask])
        return mean if h_band is None else mean * stats.interpolate(h_band, mean["time"], steps)

    for mask in light_levels(reduced):
        swept = None
        if yaw is not None:
            same = np.ones(yaw.sizes["time"], bool)
            if "screen_closed" in yaw:
                same = yaw["screen_closed"].values == reduced["screen_closed"].values[mask][0]
            swept = coefficient(yaw, same) if same.any() else None
        found.append(
            azimuth_pattern(coefficient(reduced, mask), settings, steps, swept, degradation)
        )
        scales.append(pattern_at(found[-1]["pattern"], reduced["solar_azimuth_deg"][mask]))
        if len(found) == 1:
            report_pattern(found[0], sensor, "sd", swept is not None, settings)
    scale = xr.concat(scales, "time").reindex(time=reduced["time"])
    about, u = "factor on sd_screen times brf_telescope", found[0]["uncertainty_pct"]
    factor = pixels.combined(np.divide, reduced["factor"], scale)
    return reduced.assign(
        factor=factor.assign_attrs(reduced["factor"].attrs).variable,
        azimuth_correction=described(1 / found[0]["pattern"], "1", about),
        azimuth_uncertainty_pct=described(u, "percent", f"standard uncertainty of the {about}"),
    )

"""Screen the diffuser's reduced events for steps, outliers, noise and errors of the tables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag, day_of, described, is_modis, labels_where
from lunarlib.diffuser.quality import extent_of
from lunarlib.diffuser.sd import among_detectors, detector_mean, light_levels, one_level
from lunarlib.diffuser.sdsm import screen_at
from lunarlib.errors import first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import (
    Jump,
    find_jumps,
    jump_size,
    local_noise,
    running_median,
    with_long_names,
    without_spikes,
)
from lunarlib.stats.smoothing import days_of


def _sizes_pct(mean: xr.DataArray, times: np.ndarray, settings: Settings) -> np.ndarray:
    """The jump of each band at each of the sorted `times`, from the events between the others."""
    days, edges = days_of(mean["time"]), np.r_[-np.inf, days_of(times), np.inf]
    sizes = np.full((len(times), mean.sizes["band"]), np.nan)
    points = settings.stats.step_side_points
    for step, band in np.ndindex(sizes.shape):
        y = np.log(mean.transpose("band", "time").values[band])
        sides = [
            np.flatnonzero(np.isfinite(y) & (days >= low) & (days < high))
            for low, high in (edges[step : step + 2], edges[step + 1 : step + 3])
        ]
        before, after = (side[without_spikes(days[side], y[side], settings)] for side in sides)
        both = np.r_[before, after]
        sizes[step, band] = jump_size(days[both], y[both], len(before), points)[0]
    return 100 * np.expm1(sizes)


def _without_seasons(
    mean: xr.DataArray, azimuth: xr.DataArray, steps: list, settings: Settings
) -> xr.DataArray:
    """Band means without their pattern in azimuth, whose quick turns can pass for steps."""
    level, days = one_level(mean).astype(float), days_of(mean["time"])
    for y in level.transpose("band", "time").values:
        good = np.flatnonzero(np.isfinite(y))
        y[np.delete(good, without_spikes(days[good], np.log(y[good]), settings))] = np.nan
    found = azimuth_pattern(level.assign_coords(azimuth=azimuth), settings, steps)
    return mean / pattern_at(found["pattern"], azimuth)


def _report(jump: Jump, places: list[tuple[str, str]], sensor: Sensor) -> None:
    size = 100 * max(jump.sizes.values(), key=abs)
    hit = dict.fromkeys(places[series] for series in sorted(jump.sizes))
    qc.warn(
        "undeclared_step",
        f"a step of gain that the sensor's file does not declare lies between "
        f"{day_of(jump.earliest)} and {day_of(jump.latest)}: the coefficient jumps by up to "
        f"{size:+.1f}%, in band {first_few(map(''.join, hit))}. No fit crosses it; put its date in "
        "gain_steps to settle the entries between those days",
        sensor=sensor.name,
        bands=[band for band, _ in hit],
        times=[jump.earliest, jump.latest],
        size_pct=size,
    )


def find_steps(
    reduced: xr.Dataset,
    sensor: Sensor,
    degradation: xr.Dataset | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The steps of gain in `sd_factor`'s result, declared or not. Each undeclared one is warned of.

    Each band's mean is searched by side and gain, and each detector against the others. A step of
    the screen in the `degradation`, from `h_at_detectors`, is not taken for one of gain.

    Returns, by ``step``: ``step_time``; ``step_earliest`` and ``step_latest``, the events between
    which an undeclared step lies; ``step_declared``; and by ``band`` too, ``step_pct``.
    """
    calibrator = sensor.require_calibrator()
    factor = pixels.packed(reduced["factor"], next(iter(light_levels(reduced).values())))
    known = (*calibrator.gain_steps, *calibrator.screen_steps)
    if degradation is not None:
        screen = screen_at(degradation, sensor, factor["time"])
        factor = pixels.combined(np.multiply, factor, screen)
    mean, relative = detector_mean(factor).transpose("time", "band", ...), among_detectors(factor)
    bands = mean["band"].values
    places = [(str(band), "") for band in np.repeat(bands, mean[0, 0].size)]
    places += [(band, f" detector {number}") for band, number in relative.get_index("pixel")]
    # One noisy detector would hide a step in the mean, so the mean follows the median detector.
    mean = mean / pixels.over(relative, ["detector"]).fillna(1).astype(mean.dtype)

    def search(mean: xr.DataArray) -> list[Jump]:
        rows = np.vstack([mean.values.reshape(len(mean), -1).T, pixels.series(relative)])
        series = xr.DataArray(rows.T, {"time": mean["time"]}, ("time", "series"))
        return find_jumps(series, known, settings)

    if found := search(mean):
        azimuth = reduced["solar_azimuth_deg"].sel(time=mean["time"])
        dates = [*known, *(str(jump.middle) for jump in found)]
        mean = _without_seasons(mean, azimuth, dates, settings)
        found = search(mean)
    for jump in found:
        _report(jump, places, sensor)
    first, last = factor["time"].values[[0, -1]]
    declared = [t for step in calibrator.gain_steps if first < (t := as_times(step)[0]) <= last]
    rows = [(t, t, t) for t in declared] + [(j.middle, j.earliest, j.latest) for j in found]
    time, earliest, latest = np.array([*zip(*sorted(rows), strict=True)] or ([], [], []), "M8[ns]")
    sizes = _sizes_pct(one_level(mean), time, settings)
    about = {
        "step_time": (time, "time of a step of gain"),
        "step_earliest": (earliest, "earliest time of the step"),
        "step_latest": (latest, "latest time of the step"),
        "step_declared": (earliest == latest, "in the sensor's file"),
        "step_pct": (sizes, "change of the band's coefficient at the step"),
    }
    return with_long_names(about, "step", bands)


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
    for mask in light_levels(reduced).values():
        factor = pixels.packed(reduced["factor"], mask)
        part, scatter = _bad_detectors(factor, settings)
        mean = detector_mean(_blanked(factor, part["outlier"]))
        bad = stats.outliers(mean, days, floor=floor, steps=steps, degree=2, settings=settings)
        parts.append(part.assign(event=bad.any(set(bad.dims) - {"time", "band"})))
        noise.append(scatter)
    found = xr.concat(parts, "time").reindex(time=reduced["time"])
    alone, noisy = found["outlier"] & ~found["event"], found["noisy"]
    if alone.any():
        dates = np.unique(labels_where(alone)["time"].astype("datetime64[D]"))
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
    kept = _blanked(reduced["factor"], bad).variable
    return reduced.assign(factor=kept, flag=flag.transpose(*reduced["flag"].dims))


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

    yaws = {} if yaw is None else {k: coefficient(yaw, m) for k, m in light_levels(yaw).items()}
    for screen, mask in light_levels(reduced).items():
        regular = coefficient(reduced, mask)
        found.append(azimuth_pattern(regular, settings, steps, yaws.get(screen), degradation))
        scales.append(pattern_at(found[-1]["pattern"], reduced["solar_azimuth_deg"][mask]))
        if len(found) == 1:
            report_pattern(found[0], sensor, "sd", screen in yaws, settings)
    scale = xr.concat(scales, "time").reindex(time=reduced["time"])
    about, u = "factor on sd_screen times brf_telescope", found[0]["uncertainty_pct"]
    factor = pixels.combined(np.divide, reduced["factor"], scale)
    return reduced.assign(
        factor=factor.assign_attrs(reduced["factor"].attrs).variable,
        azimuth_correction=described(1 / found[0]["pattern"], "1", about),
        azimuth_uncertainty_pct=described(u, "percent", f"standard uncertainty of the {about}"),
    )

"""Steps of gain: those that the sensor's file declares, and those that the diffuser shows."""

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.diffuser import pixels
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at
from lunarlib.diffuser.events import day_of
from lunarlib.diffuser.sd import among_detectors, detector_mean, light_levels, one_level
from lunarlib.diffuser.sdsm import screen_at
from lunarlib.errors import first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import Jump, find_jumps, jump_size, with_long_names, without_spikes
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
    factor = pixels.packed(reduced["factor"], light_levels(reduced)[0])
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

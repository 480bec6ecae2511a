"""Clean the diffuser's reduced events: bad events, bad detectors, and errors of the tables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag
from lunarlib.diffuser.sd import among_detectors, detector_mean, light_levels
from lunarlib.errors import first_few, warn
from lunarlib.sensors import Sensor
from lunarlib.stats.jumps import local_noise, running_median

NOISY_FROM = 0.003
_NOISY_TIMES, _LEAST_OUTLIER = 4.0, 0.005


def _bad_detectors(factor: xr.DataArray) -> xr.Dataset:
    """Where one detector is an ``outlier`` among its band's, and its ``noise`` if it is noisy."""
    relative = among_detectors(factor)
    noise, values = local_noise(relative), relative.values.reshape(len(relative), -1)
    excess = np.zeros_like(values)
    for column in np.flatnonzero(np.isfinite(values).sum(axis=0) > 3):
        good = np.isfinite(values[:, column])
        excess[good, column] = values[good, column] / running_median(values[good, column], 7) - 1
    outlier = abs(excess.reshape(relative.shape)) > np.maximum(6 * noise, _LEAST_OUTLIER)
    usual = noise.where(noise.notnull().any("detector"), 0).median("detector")
    noisy = (noise > np.maximum(_NOISY_TIMES * usual, NOISY_FROM)) & relative.notnull()
    return xr.Dataset({"outlier": outlier, "noise": noise.where(noisy)})


def _bad_events(factor: xr.DataArray, steps: Sequence) -> xr.DataArray:
    """Where a band's mean, on any side and in any gain, stands out from its trend."""
    bad = stats.outliers(detector_mean(factor), 240, floor=0.01, steps=steps, degree=2)
    return bad.any([dim for dim in bad.dims if dim not in ("time", "band")])


def _detectors(mask: xr.DataArray) -> str:
    hit = mask.any("time").to_series()
    return first_few(f"band {band} detector {detector}" for band, detector in hit.index[hit])


def screen_events(reduced: xr.Dataset, steps: Sequence = ()) -> xr.Dataset:
    """Flag what stands out in `sd_factor`'s result, by detector and then by band.

    An ``outlier`` is blanked. It is one detector over 0.5% from the rest of its band, or a band
    over 1% from its trend, and well outside the noise. A ``noisy_detector`` scatters by over 0.3%
    and four times its band's median; its values are kept. Faults of one detector are warned of.
    """
    parts = []
    for mask in light_levels(reduced):
        factor = reduced["factor"].isel(time=mask)
        part = _bad_detectors(factor)
        parts.append(part.assign(event=_bad_events(factor.where(~part["outlier"]), steps)))
    found = xr.concat(parts, "time").reindex(time=reduced["time"])
    alone, noisy = found["outlier"] & ~found["event"], found["noise"].notnull()
    if alone.any():
        days = np.unique(alone["time"][alone.any(["band", "detector"])].dt.strftime("%Y-%m-%d"))
        warn(f"{_detectors(alone)}: unlike the rest of the band on {first_few(days)}, and left out")
    if noisy.any():
        warn(
            f"{_detectors(noisy)}: noisy, by {100 * found['noise'].mean().item():.1f}% from event "
            "to event, and smoothed for longer against the rest of the band"
        )
    bad, flag = found["outlier"] | found["event"], reduced["flag"]
    flag = flag.where(~noisy | (flag != Flag.GOOD), int(Flag.NOISY_DETECTOR))
    return reduced.assign(
        factor=reduced["factor"].where(~bad), flag=flag.where(~bad, int(Flag.OUTLIER))
    )


def _band_means(reduced: xr.Dataset) -> xr.DataArray:
    mean = detector_mean(reduced["factor"]).astype(float)
    mean = mean.isel(gain=0, drop=True) if "gain" in mean.dims else mean
    mean = mean.mean([dim for dim in mean.dims if dim not in ("time", "band")], skipna=False)
    return mean.assign_coords(azimuth=reduced["solar_azimuth_deg"])


def refine_azimuth(
    reduced: xr.Dataset,
    sensor: Sensor,
    yaw: xr.Dataset | None = None,
    h_band: xr.DataArray | None = None,
) -> xr.Dataset:
    """Take the errors of the screen's and the BRF's tables, across azimuth, out of ``factor``.

    Gain does not depend on where the Sun stands, so a pattern in azimuth is the tables'. A yaw
    manoeuvre shows it within a day, and the regular events over the seasons (Sun et al. 2021,
    section 2.3). MODIS's open and closed screen each get their own. Over 0.3% is warned of.

    Parameters
    ----------
    reduced, yaw
        `sd_factor` of the regular events, after `screen_events`, and of any yaw events.
    h_band
        H by ``time`` and ``band``, so that its own changes are not taken for a pattern.

    Returns
    -------
    xarray.Dataset
        `reduced`, corrected, with ``azimuth_correction``, by which to multiply the product of
        ``sd_screen`` and ``brf_telescope``, and ``azimuth_uncertainty_pct``.
    """
    calibrator, found, scales = sensor.require_calibrator(), [], []
    steps = (*calibrator.gain_steps, *calibrator.screen_steps)
    loss = None if h_band is None or calibrator.equation == "m1" else 1 - h_band

    def coefficient(events: xr.Dataset) -> xr.DataArray:
        mean = _band_means(events)
        return mean if h_band is None else mean * stats.interpolate(h_band, mean["time"], steps)

    for mask in light_levels(reduced):
        events, yawed = reduced.isel(time=mask), yaw
        if yaw is not None and "screen_closed" in yaw:
            same = yaw["screen_closed"].values == events["screen_closed"].values[0]
            yawed = yaw.isel(time=same) if same.any() else None
        swept = None if yawed is None else coefficient(yawed)
        found.append(azimuth_pattern(coefficient(events), steps, swept, loss))
        scales.append(pattern_at(found[-1]["pattern"], events["solar_azimuth_deg"]))
        if len(found) == 1:
            report_pattern(found[0], "the diffuser's screen and BRF", "sd_yaw", swept is not None)
    scale = xr.concat(scales, "time").reindex(time=reduced["time"])
    about = "factor on sd_screen times brf_telescope"
    return reduced.assign(
        factor=(reduced["factor"] / scale.astype("float32")).assign_attrs(reduced["factor"].attrs),
        azimuth_correction=(1 / found[0]["pattern"]).assign_attrs(units="1", long_name=about),
        azimuth_uncertainty_pct=found[0]["uncertainty_pct"].assign_attrs(
            units="percent", long_name=f"standard uncertainty of the {about}"
        ),
    )

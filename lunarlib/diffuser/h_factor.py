"""From the SDSM's ratios to the H-factor, in the stages that VIIRS and MODIS share."""

import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser import m1, sdsm, spectrum
from lunarlib.diffuser.sdsm import WINDOW_DAYS
from lunarlib.sensors import Sensor


def _is_modis(sensor: Sensor) -> bool:
    return sensor.require_calibrator().equation == "m1"


def measured_h(reduced: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """Screen `sdsm_ratio`'s result for outliers, and scale it to 1 where the diffuser was new.

    For VIIRS that is at launch. For MODIS it is at the first event, and each detector is first
    divided by the last, which cancels the ripple of the Sun-view screen.

    Returns
    -------
    xarray.Dataset
        ``h_measured``; the ``screen_change`` that is part of it; the ``flag``, with the outliers
        added; and the ``ratio`` as it was given.
    """
    ratio, origin = reduced["ratio"], sensor.launch
    steps = sensor.require_calibrator().screen_steps
    if _is_modis(sensor):
        ratio, origin, steps = m1.relative_to_last_detector(ratio), ratio["time"].values[0], ()
    kept = sdsm.screen_outliers(ratio, reduced["flag"], steps)
    h = sdsm.normalise_at(kept["ratio"], origin)
    screen = sdsm.screen_change(h, steps)
    return reduced.assign(h_measured=h, screen_change=screen, flag=kept["flag"])


def h_at_detectors(
    measured: xr.Dataset, tables: xr.Dataset, sensor: Sensor, method: str = "obpg"
) -> xr.Dataset:
    """H at the SDSM's wavelengths, bridged and smoothed, from `measured_h`'s result.

    VIIRS's is freed of the detectors' out-of-band light by `deconvolve`. MODIS's is multiplied
    by `last_detector_h`, in the recipe of `method`.

    Returns
    -------
    xarray.Dataset
        ``h_factor``, the ``screen_change`` that is part of it, and the ``flag``.
    """
    h, screen, flag = measured["h_measured"], measured["screen_change"], measured["flag"]
    if _is_modis(sensor):
        relative = sdsm.fill_gaps(stats.local_fit(h, WINDOW_DAYS.smoothing(sensor)))
        h = relative * m1.last_detector_h(relative, measured["ratio"], method)
    else:
        sun = spectra.solar_spectrum(sensor.solar_spectrum)
        solved = spectrum.deconvolve(sdsm.fill_gaps(h / screen), tables["sdsm_response"], sun)
        h = stats.local_fit(solved["h_factor"], WINDOW_DAYS.smoothing(sensor)) * screen
        flag = flag.where(solved["flag"] == 0, solved["flag"])
    return xr.Dataset({"h_factor": h, "screen_change": screen, "flag": flag})


def h_by_band(degradation: xr.Dataset, sensor: Sensor, method: str = "obpg") -> xr.DataArray:
    """`h_in_bands` of `h_at_detectors`' result, by the sensor's own rule.

    That is a cubic spline and the infrared power law for VIIRS, and the recipe of `method` for
    MODIS. The screen's change is grey, so it is set aside while the spectrum is modelled.
    """
    screen = degradation["screen_change"]
    own = degradation["h_factor"] / screen
    if not _is_modis(sensor):
        return spectrum.h_in_bands(own, sensor) * screen
    choices = m1.recipe(method)
    h = spectrum.h_in_bands(own, sensor, choices.interpolation, choices.wavelength_model)
    return h * screen


def h_from_ratio(
    reduced: xr.Dataset, tables: xr.Dataset, sensor: Sensor, method: str = "obpg"
) -> xr.Dataset:
    """`h_at_detectors` of `measured_h`, for those who need only the result.

    `reduced` is `sdsm_ratio`'s result. `method` applies to MODIS only.
    """
    return h_at_detectors(measured_h(reduced, sensor), tables, sensor, method)

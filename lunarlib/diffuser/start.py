"""Records that start long after launch, when the diffuser and the optics have already aged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser import spectrum
from lunarlib.diffuser.sd import high_gain_mean
from lunarlib.errors import InputError, first_few, warn
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import days_of

# VIIRS's diffuser ages from launch. MODIS's is behind a door, which opens after about two months.
_LATE_DAYS = {"f_factor": 75, "m1": 100}
_REACH_DAYS, _LINE_DAYS = 60, 120
_GIVEN_PCT = 0.1


def _day(time: Any) -> str:
    return str(as_times(time).min().astype("datetime64[D]"))


def starts_late(time: Any, sensor: Sensor) -> bool:
    """Whether a record starts over 75 days (VIIRS) or 100 days (MODIS) after launch."""
    if not sensor.launch:
        raise InputError(f"{sensor.name}: its file needs a launch, where the degradation starts")
    wait = days_of(time).min() - days_of(sensor.launch)[0]
    return bool(wait > _LATE_DAYS[sensor.require_calibrator().equation])


def value_at_start(earlier: xr.DataArray, time: Any) -> xr.DataArray:
    """An earlier table at a record's first time, carried up to 60 days along a straight line."""
    first, stamps = as_times(time).min(), earlier["time"].values
    wait = days_of(first)[0] - days_of(stamps)
    if wait.max() < -1 or wait.min() > _REACH_DAYS:
        raise InputError(
            f"the earlier table of {earlier.name} runs from {_day(stamps)} to "
            f"{_day(stamps.max())}; it must reach to within {_REACH_DAYS} days of {_day(first)}, "
            "where this record starts"
        )
    value = stats.interpolate(earlier, first)
    if wait.min() > 0:
        recent = earlier.isel(time=wait <= wait.min() + _LINE_DAYS)
        slopes = recent.diff("time") / recent["time"].diff("time").dt.total_seconds() * 86400
        if slopes.sizes["time"]:  # the median passes over a step
            value = value + stats.interpolate(slopes, slopes["time"]).median("time") * wait.min()
    return value.squeeze("time", drop=True)


def _given(values: Sequence[float], wavelength: np.ndarray, stepped: bool) -> tuple:
    count = len(wavelength)
    if len(values) not in ((count + 1,) if stepped else (count, count + 1)):
        screen = "and then" if stepped else "and then, if it has changed,"
        raise InputError(
            f"start_h has {len(values)} values. It needs H at each of the SDSM's {count} "
            f"detectors, from blue to red, {screen} the screen's change that is part of H"
        )
    if not all(0.05 < value < 1.1 for value in values):
        raise InputError("start_h: H is a fraction of the launch value, from 0.05 to 1.1")
    h = xr.DataArray(list(values[:count]), {"wavelength": wavelength})
    return h, (*values, 1.0)[count]


def starting_h(
    reduced: xr.Dataset,
    tables: xr.Dataset,
    sensor: Sensor,
    values: Sequence[float] = (),
    earlier: Mapping[str, xr.DataArray] | None = None,
) -> xr.Dataset | None:
    """H at a record's first event, for `measured_h`; None if the diffuser was still new.

    Parameters
    ----------
    reduced
        From `sdsm_ratio`.
    values
        H at each of the SDSM's detectors, from blue to red, and then any change of the screen
        that is part of it.
    earlier
        Earlier tables by name, of which ``h_factor`` is used when there are no `values`.
    """
    first, wavelength = reduced["time"].values[0], np.sort(reduced["wavelength"].values)
    calibrator, earlier = sensor.require_calibrator(), earlier or {}
    doubt: Any = _GIVEN_PCT
    if len(values):
        stepped = (days_of(calibrator.screen_steps) <= days_of(first)).any()
        h, screen = _given(values, wavelength, bool(stepped))
    elif "h_factor" in earlier and starts_late(first, sensor):
        h, screen = value_at_start(earlier["h_factor"], first), 1.0
        missing = [f"{nm:g}" for nm in wavelength if not h.reindex(wavelength=[nm]).item() > 0]
        if missing:
            raise InputError(f"the earlier table has no H at {first_few(missing)} nm")
        h = h.sel(wavelength=wavelength)
        if "screen_change" in earlier:
            screen = stats.interpolate(earlier["screen_change"], first).item()
        if "h_factor_uncertainty_pct" in earlier:
            stated = stats.interpolate(earlier["h_factor_uncertainty_pct"], first)
            doubt = stated.squeeze("time", drop=True).broadcast_like(h).sel(wavelength=wavelength)
    else:
        return None
    if calibrator.equation == "m1":
        seen = h / h.values[-1]
    else:
        response = tables["sdsm_response"].sel(wavelength=wavelength)
        weights = spectrum.sdsm_weights(response, spectra.solar_spectrum(sensor.solar_spectrum))
        curve = spectrum.h_spectrum((h / screen).expand_dims(time=[first])).values[0]
        seen = h.copy(data=screen * weights @ curve)
    start = {"h_factor": h, "h_measured": seen, "screen_change": screen, "uncertainty_pct": doubt}
    return xr.Dataset(start).drop_attrs()


def refuse_late_start(time: Any, sensor: Sensor) -> None:
    """Stop if H cannot be taken as 1 at the start of this record."""
    if starts_late(time, sensor):
        raise InputError(
            f"the SDSM's record starts on {_day(time)}, long after {sensor.name}'s launch on "
            f"{_day(sensor.launch)}, so H is not 1 there. Give H at that event as start_h, or a "
            "product that reaches it in earlier_files"
        )


def starting_f(
    time: Any,
    sensor: Sensor,
    values: Sequence[float] = (),
    earlier: Mapping[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """What is known of F at the first of a record's times.

    `values` are the bands' mean F-factors in high gain, in the sensor's order. Without them, a
    record that `starts_late` takes them from the ``f_factor`` among the `earlier` tables.

    Returns
    -------
    xarray.Dataset
        ``f_factor`` and its ``uncertainty_pct`` by ``band``, if known; ``throughput``, the optics'
        transmission, which is 1 unless an earlier table has it; and whether the record is ``late``.
    """
    late, bands, earlier = starts_late(time, sensor), list(sensor.bands), earlier or {}
    start = xr.Dataset({"late": late, "throughput": 1.0, "uncertainty_pct": _GIVEN_PCT})
    if late and "throughput" in earlier:
        start["throughput"] = value_at_start(earlier["throughput"], time)
    if len(values):
        if len(values) != len(bands) or not all(0.1 < value < 10 for value in values):
            raise InputError(
                f"start_f needs an F-factor, 0.1 to 10, for each of {', '.join(bands)}"
            )
        start["f_factor"] = xr.DataArray(list(values), {"band": bands})
    elif late and "f_factor" in earlier:
        mean = value_at_start(high_gain_mean(earlier["f_factor"]).rename("f_factor"), time)
        mean = mean.mean("ham_side").reindex(band=bands)
        if mean.isnull().any():
            missing = first_few(mean["band"].values[mean.isnull().values])
            raise InputError(f"the earlier table has no F-factor in band {missing}")
        start["f_factor"] = mean
        if "f_factor_uncertainty_pct" in earlier:
            stated = stats.interpolate(earlier["f_factor_uncertainty_pct"], as_times(time).min())
            stated = stated.mean([dim for dim in stated.dims if dim != "band"])
            start["uncertainty_pct"] = stated.broadcast_like(mean).sel(band=bands)
    elif late:
        warn(
            f"the diffuser's record starts on {_day(time)}, long after {sensor.name}'s launch on "
            f"{_day(sensor.launch)}. F's level is carried back to launch by a model, and is less "
            "certain; give start_f, or an earlier table in earlier_files"
        )
    return start.drop_attrs()


def tie_to_start(f_factor: xr.DataArray, start: xr.Dataset) -> xr.DataArray:
    """The factor, by ``band``, that gives a table the first values that `starting_f` knows."""
    if "f_factor" not in start:
        return xr.ones_like(f_factor["band"], "float32")
    mean = high_gain_mean(f_factor).mean("ham_side")
    scale = start["f_factor"] / stats.interpolate(mean, mean["time"][:1]).squeeze("time", drop=True)
    return scale.astype("float32").drop_attrs()

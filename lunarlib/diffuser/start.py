"""Records that start long after launch, when the diffuser and the optics have already aged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc, spectra, stats
from lunarlib.diffuser import spectrum
from lunarlib.diffuser.events import day_of, is_modis, labels_where
from lunarlib.diffuser.sd import high_gain_mean
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import days_of


def starts_late(time: Any, sensor: Sensor, settings: Settings = DEFAULT) -> bool:
    """Whether a record starts over 75 days (VIIRS) or 100 days (MODIS) after launch."""
    limits = settings.diffuser
    if not sensor.launch:
        raise InputError(f"{sensor.name}: its file needs a launch, where the degradation starts")
    wait = days_of(time).min() - days_of(sensor.launch)[0]
    return bool(wait > (limits.modis_late_days if is_modis(sensor) else limits.viirs_late_days))


def value_at_start(earlier: xr.DataArray, time: Any, settings: Settings = DEFAULT) -> xr.DataArray:
    """An earlier table at a record's first time, carried up to 60 days along a straight line."""
    first, stamps = as_times(time).min(), earlier["time"].values
    wait, reach = days_of(first)[0] - days_of(stamps), settings.diffuser.earlier_reach_days
    if wait.max() < -1 or wait.min() > reach:
        raise InputError(
            f"the earlier table of {earlier.name} runs from {day_of(stamps)} to "
            f"{day_of(stamps.max())}; it must reach to within {reach:g} days of {day_of(first)}, "
            "where this record starts"
        )
    value = stats.interpolate(earlier, first)
    if wait.min() > 0:
        recent = earlier.isel(time=wait <= wait.min() + settings.diffuser.earlier_line_days)
        slopes = recent.diff("time") / (recent["time"].diff("time") / np.timedelta64(1, "D"))
        if slopes.sizes["time"]:  # the median passes over a step
            value = value + stats.interpolate(slopes, slopes["time"]).median("time") * wait.min()
    return value.squeeze("time", drop=True)


def _given(values: Sequence[float], nm: np.ndarray, stepped: bool, settings: Settings) -> tuple:
    count, (low, high) = len(nm), settings.diffuser.start_h_range
    if len(values) not in ((count + 1,) if stepped else (count, count + 1)):
        screen = "and then" if stepped else "and then, if it has changed,"
        raise InputError(
            f"start_h has {len(values)} values. It needs H at each of the SDSM's {count} "
            f"detectors, from blue to red, {screen} the screen's change that is part of H"
        )
    if not all(low < value < high for value in values):
        raise InputError(f"start_h: H is a fraction of the launch value, from {low:g} to {high:g}")
    return xr.DataArray(list(values[:count]), {"wavelength": nm}), (*values, 1.0)[count]


def starting_h(
    reduced: xr.Dataset,
    tables: xr.Dataset,
    sensor: Sensor,
    values: Sequence[float] = (),
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset | None:
    """H at the first event of `sdsm_ratio`'s result, for `measured_h`; None if H was still 1.

    `values` are H at each of the SDSM's detectors, from blue to red, and then any change of the
    screen that is part of it. Without them, ``h_factor`` is taken from the `earlier` tables.
    """
    first, wavelength = reduced["time"].values[0], np.sort(reduced["wavelength"].values)
    calibrator, earlier = sensor.require_calibrator(), earlier or {}
    u: Any = settings.diffuser.start_value_pct
    if len(values):
        stepped = (days_of(calibrator.screen_steps) <= days_of(first)).any()
        h, screen = _given(values, wavelength, bool(stepped), settings)
    elif "h_factor" in earlier and starts_late(first, sensor, settings):
        h, screen = value_at_start(earlier["h_factor"], first, settings), 1.0
        missing = [f"{nm:g}" for nm in wavelength if not h.reindex(wavelength=[nm]).item() > 0]
        if missing:
            raise InputError(f"the earlier table has no H at {first_few(missing)} nm")
        h = h.sel(wavelength=wavelength)
        if "screen_change" in earlier:
            screen = stats.interpolate(earlier["screen_change"], first).item()
        if "h_factor_uncertainty_pct" in earlier:
            stated = stats.interpolate(earlier["h_factor_uncertainty_pct"], first)
            u = stated.squeeze("time", drop=True).broadcast_like(h).sel(wavelength=wavelength)
    else:
        return None
    if is_modis(sensor):
        seen = equations.detector_9_ratio(h, h.values[-1])
    else:
        response = tables["sdsm_response"].sel(wavelength=wavelength)
        weights = spectrum.sdsm_weights(response, spectra.solar_spectrum(sensor.solar_spectrum))
        own = (h / screen).expand_dims(time=[first])
        curve = spectrum.h_spectrum(own, settings=settings).values[0]
        seen = h.copy(data=screen * equations.h_seen_by_sdsm(curve, weights))
    start = {"h_factor": h, "h_measured": seen, "screen_change": screen, "uncertainty_pct": u}
    return xr.Dataset(start).drop_attrs()


def starting_f(
    time: Any,
    sensor: Sensor,
    values: Sequence[float] = (),
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """What is known of F at the first of a record's times.

    `values` are the bands' mean F-factors in high gain, in the sensor's order. Without them, a
    record that `starts_late` takes them from the ``f_factor`` among the `earlier` tables.

    Returns ``f_factor`` and its ``uncertainty_pct`` by ``band``, if known; the optics'
    ``throughput``, which is 1 unless an earlier table has it; and whether the record is ``late``.
    """
    limits = settings.diffuser
    late, bands, earlier = starts_late(time, sensor, settings), list(sensor.bands), earlier or {}
    start = xr.Dataset({"late": late, "throughput": 1.0, "uncertainty_pct": limits.start_value_pct})
    if late and "throughput" in earlier:
        start["throughput"] = value_at_start(earlier["throughput"], time, settings)
    if len(values):
        (low, high), names = limits.start_f_range, ", ".join(bands)
        if len(values) != len(bands) or not all(low < value < high for value in values):
            raise InputError(f"start_f needs an F-factor, {low:g} to {high:g}, for each of {names}")
        start["f_factor"] = xr.DataArray(list(values), {"band": bands})
    elif late and "f_factor" in earlier:
        mean = high_gain_mean(earlier["f_factor"]).rename("f_factor")
        mean = value_at_start(mean, time, settings).mean("ham_side").reindex(band=bands)
        if missing := first_few(labels_where(mean.isnull())["band"]):
            raise InputError(f"the earlier table has no F-factor in band {missing}")
        start["f_factor"] = mean
        if "f_factor_uncertainty_pct" in earlier:
            stated = stats.interpolate(earlier["f_factor_uncertainty_pct"], as_times(time).min())
            stated = stated.mean([dim for dim in stated.dims if dim != "band"])
            start["uncertainty_pct"] = stated.broadcast_like(mean).sel(band=bands)
    elif late:
        qc.warn(
            "late_start",
            f"the diffuser's record starts on {day_of(time)}, long after {sensor.name}'s launch on "
            f"{day_of(sensor.launch)}. F's level is carried back to launch by a model, and is less "
            "certain; give start_f, or an earlier table in earlier_files",
            sensor=sensor.name,
        )
    return start.drop_attrs()


def tie_to_start(f_factor: xr.DataArray, start: xr.Dataset) -> xr.DataArray:
    """The factor, by ``band``, that gives a table the first values that `starting_f` knows."""
    if "f_factor" not in start:
        return xr.ones_like(f_factor["band"], "float32")
    mean = high_gain_mean(f_factor).mean("ham_side")
    scale = start["f_factor"] / stats.interpolate(mean, mean["time"][:1]).squeeze("time", drop=True)
    return scale.astype("float32").drop_attrs()

"""Measured irradiance over a model's, with a flag on whatever must stay out of statistics."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import stats
from lunarlib.errors import InputError, first_few
from lunarlib.geometry import observation_geometry
from lunarlib.io.formats.records import ANGLES, SIDES
from lunarlib.io.parsing.times import period
from lunarlib.io.storage import provenance
from lunarlib.models import LunarModel, band_irradiance, load_model
from lunarlib.models.base import in_phase_range, in_wavelength_range
from lunarlib.models.empirical import libration_terms
from lunarlib.sensors import Sensor, load_sensor

_PLAUSIBLE = 5.0
_LIKELY_UNITS = {
    -3: "W m-2 nm-1",
    -1: "uW cm-2 nm-1",
    2: "uW cm-2 um-1",
    3: "uW m-2 nm-1 or mW m-2 um-1",
    6: "uW m-2 um-1",
}
_TYPICAL_LIBRATION = np.array([5, 5, 25, 25, 25, 1.0])


def _check_units(ratio: xr.DataArray, observations: xr.Dataset) -> None:
    for band in ratio["band"].values:
        values = ratio.sel(band=band).values
        typical = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 1.0
        if not 1 / _PLAUSIBLE < typical < _PLAUSIBLE:
            unit = _LIKELY_UNITS.get(round(np.log10(typical)), "another unit")
            raise InputError(
                f"{first_few(provenance.input_files(observations), 2) or 'observations'}, band "
                f"{band}: the irradiance is {typical:.3g} times the model's; it is probably in "
                f"{unit}. State the unit in the header, or convert to W m-2 um-1"
            )


def measured_over_model(
    observations: xr.Dataset,
    sensor: str | Path | Sensor,
    model: str | Path | LunarModel = "rolo",
    include_crosstalk: bool = False,
) -> xr.Dataset:
    """Compare observations with a lunar model (each half of Xiong et al. 2022, Eq. 10).

    Returns
    -------
    xarray.Dataset
        The geometry and ``kind`` by ``time``; ``irradiance_model``, ``irradiance_measured``,
        ``ratio`` and ``flag`` by ``time`` and ``band``. The flag is empty for a usable ratio, or
        ``phase_out_of_range``, ``wavelength_out_of_range``, ``no_measurement``, ``implausible``
        (a factor of five from the model) or ``crosstalk`` (unless `include_crosstalk`).
    """
    sensor, model = load_sensor(sensor), load_model(model)
    if "band" in observations.dims:
        sensor = sensor.select(observations["band"].values)
        observations = observations.assign_coords(band=list(sensor.bands))
    result = observation_geometry(observations)
    predicted = band_irradiance(result, sensor, model)
    measured = observations.get("irradiance", xr.full_like(predicted, np.nan))
    ratio = (measured / predicted).drop_attrs().assign_attrs(units="1")
    _check_units(ratio, observations)
    reasons = {
        "phase_out_of_range": xr.DataArray(~in_phase_range(model, result), dims="time"),
        "wavelength_out_of_range": xr.DataArray(~in_wavelength_range(model, sensor), dims="band"),
        "no_measurement": measured.isnull() & ("irradiance" in observations),
        "implausible": abs(np.log(ratio)) > np.log(_PLAUSIBLE),
        "crosstalk": sensor.by_band("crosstalk") & ratio.notnull() & (not include_crosstalk),
    }
    masks = [mask.broadcast_like(ratio).transpose(*ratio.dims).values for mask in reasons.values()]
    codes = np.select(masks, list(range(1, len(masks) + 1)), 0)
    result = result.assign(irradiance_model=predicted, irradiance_measured=measured, ratio=ratio)
    result["flag"] = (ratio.dims, np.array(["", *reasons], dtype=object)[codes])
    result["kind"] = observations.get("kind", ("time", np.full(result.sizes["time"], "")))
    result.attrs = provenance.inherit(observations, sensor, model)
    result.attrs |= {"data_kind": provenance.data_kind(observations), "model": model.name}
    centres = json.dumps(sensor.wavelength_nm.to_series().to_dict())
    result.attrs |= {"sensor_marker": sensor.marker, "band_centres_nm": centres}
    return result.assign_attrs(sensor=sensor.name)


def usable(ratios: xr.Dataset, by_side: bool = False) -> xr.DataArray:
    """The ratio, NaN wherever it is flagged, and averaged over mirror sides unless `by_side`."""
    ratio = ratios["ratio"].where(ratios["flag"] == "")
    sides = [side for side in SIDES if side in ratio.dims and not by_side]
    return ratio.mean(sides, skipna=False) if sides else ratio


def select(
    ratios: xr.Dataset,
    start: Any = None,
    end: Any = None,
    phase_deg: tuple[float, float] = (0.0, 180.0),
    kind: str = "all",
) -> xr.Dataset:
    """Keep a period, a window of absolute phase, and ``scheduled``, ``unscheduled`` or ``all``.

    An observation that is not labelled unscheduled counts as scheduled.
    """
    if kind not in ("all", "scheduled", "unscheduled"):
        raise InputError(f"kind is scheduled, unscheduled or all, not {kind!r}")
    if not 0 <= phase_deg[0] <= phase_deg[1]:
        raise InputError(f"the phase window is of absolute phase, lowest first, not {phase_deg}")
    ratios = ratios.sel(time=slice(*period(start, end)))
    phase = abs(ratios["phase_deg"].values)
    keep = (phase >= phase_deg[0]) & (phase <= phase_deg[1])
    if kind != "all":
        keep &= (ratios["kind"].values == "unscheduled") == (kind == "unscheduled")
    return ratios.isel(time=keep)


def geometry_terms(geometry: xr.Dataset, phase_origin_deg: float | None = None) -> np.ndarray:
    """The patterns that a lunar model's errors can follow, each of order one: shape (n, 16).

    They are the six libration terms and a parabola in phase, for a waxing and for a waning Moon.
    Phase counts from `phase_origin_deg`, or from its own mean.
    """
    phase = geometry["phase_deg"].values
    origin = np.abs(phase).mean() if phase_origin_deg is None else phase_origin_deg
    x = (np.abs(phase) - origin) / 5
    bend = x**2 / 5 - (np.mean(x**2 / 5) if phase_origin_deg is None else 0)
    terms = np.column_stack([libration_terms(geometry) / _TYPICAL_LIBRATION, x, bend])
    return np.hstack([terms * (phase < 0)[:, None], terms * (phase >= 0)[:, None]])


def flag_outliers(ratios: xr.Dataset, sigma: float = 5.0, steps: Any = ()) -> xr.Dataset:
    """Flag as ``outlier`` each ratio that is over `sigma` scatters and 1% from its neighbours.

    Unscheduled observations are judged apart, once the model's error in phase is taken out of
    their scatter. A `sigma` of zero flags nothing.
    """
    flag = ratios["flag"].copy()
    for kind in ("scheduled", "unscheduled"):
        events = select(ratios, kind=kind)
        part = usable(events, by_side=True)
        if sigma > 0 and part.sizes["time"] >= 10:
            if kind == "unscheduled":
                part = stats.remove_pattern(part, geometry_terms(events), steps=steps)
            bad = stats.outliers(part, 730, sigma, floor=0.01, steps=steps, degree=2)
            flag = flag.where(~bad.reindex(time=flag["time"], fill_value=False), "outlier")
    return ratios.assign(flag=flag)


def flag_counts(ratios: xr.Dataset) -> pd.Series:
    """How many ratios are usable, and how many carry each flag."""
    return pd.Series(ratios["flag"].values.ravel()).replace("", "usable").value_counts()


def ratio_table(ratios: xr.Dataset) -> pd.DataFrame:
    """One row for each time and band, with the columns that ``lunarlib predict`` prints."""
    sides = [side for side in SIDES if side in ratios.dims]
    values = [*ANGLES, "irradiance_model", "irradiance_measured", "ratio", "flag"]
    table = ratios[values].to_dataframe(["time", "band", *sides]).reset_index()
    return table[["time", "band", *values, *sides]]

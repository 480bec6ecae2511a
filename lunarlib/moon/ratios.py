"""Measured irradiance over a model's, with a flag on whatever must stay out of statistics."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations, qc
from lunarlib.errors import InputError, first_few
from lunarlib.geometry import distance_factor, observation_geometry
from lunarlib.io import read_exclusions
from lunarlib.io.formats.records import ANGLES, LEAK_CORRECTED, LOST_FLAGS, SIDES
from lunarlib.io.parsing.times import period
from lunarlib.io.storage import provenance
from lunarlib.models import LunarModel, band_irradiance, load_model
from lunarlib.models.base import in_phase_range, in_wavelength_range
from lunarlib.models.empirical import TYPICAL_LIBRATION, libration_terms
from lunarlib.moon import checks
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.settings import DEFAULT, MoonSettings, Settings

ANCHORS = "anchor_deg"  # a coordinate of a reference's record: the phases where it was measured
_TYPICAL_PHASE_DEG, _TYPICAL_SQUARE = 5, 5  # the units of the terms in phase


def measured_over_model(
    observations: xr.Dataset,
    sensor: str | Path | Sensor,
    model: str | Path | LunarModel = "rolo",
    include_crosstalk: bool = False,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Compare observations with a lunar model (each half of Xiong et al. 2022, Eq. 10).

    The result has the geometry and ``kind`` by ``time``; and ``irradiance_model``,
    ``irradiance_measured``, ``ratio`` and ``flag`` by ``time`` and ``band``. The flag is empty for
    a usable ratio, or ``eclipse``, ``phase_out_of_range``, ``wavelength_out_of_range``,
    ``below_horizon``, ``no_measurement``, ``implausible`` (not positive, far from the model, or in
    a band whose unit is wrong) or ``crosstalk`` (unless `include_crosstalk`). The observations' own
    ``partial_disk``, ``saturated`` and ``damaged`` are passed on.

    It warns if the record looks to be at standard distances, on a local clock, from the ground, or
    in a wrong unit. `lunarlib.qc.carried` gives its findings, with those of the observations.
    """
    sensor, model = load_sensor(sensor), load_model(model)
    for dim in {"time", "band"} & set(observations.coords) - set(observations.dims):
        names = ["irradiance", "flag", "calibration"] if dim == "band" else observations.data_vars
        own = {name: observations[name].expand_dims(dim) for name in names if name in observations}
        observations = observations.drop_vars([dim, *own]).assign(own)  # one label was selected
    if "band" in observations.dims:
        sensor = sensor.select(observations["band"].values)
        observations = observations.assign_coords(band=list(sensor.bands))
    with qc.collect() as found:
        geometry = observation_geometry(observations)
        predicted = band_irradiance(geometry, sensor, model)
        measured = observations.get("irradiance", xr.full_like(predicted, np.nan))
        if "standard_distances" in observations:
            scale = distance_factor(geometry).where(observations["standard_distances"], 1.0)
            measured = (measured * scale).assign_attrs(measured.attrs)

        ratio = equations.model_ratio(measured, predicted)
        ratio.attrs = {"units": "1"}

        result = geometry.assign(irradiance_model=predicted, irradiance_measured=measured)
        result["ratio"] = ratio
        result["flag"] = _flags(
            observations, result, sensor, model, include_crosstalk, settings.moon
        )
    result["kind"] = observations.get("kind", ("time", np.full(result.sizes["time"], "")))
    if "calibration" in observations:
        result["calibration"] = observations["calibration"]
    if ANCHORS in observations.coords:  # a reference's views are another record's
        result, found = result.assign_coords({ANCHORS: observations[ANCHORS]}), []
    qc.report(found)
    result.attrs = provenance.inherit(observations, sensor, model) | _about(sensor, found)
    result.attrs |= {"data_kind": provenance.data_kind(observations), "model": model.name}
    return qc.attach(result, [*qc.carried(observations), *found])


def _flags(
    observations: xr.Dataset,
    ratios: xr.Dataset,
    sensor: Sensor,
    model: LunarModel,
    include_crosstalk: bool,
    limits: MoonSettings,
) -> xr.Variable:
    """Each ratio's first reason to stay out. What is wrong with the record is reported."""
    ratio, measured = ratios["ratio"], ratios["irradiance_measured"]
    leaky = sensor.by_band("crosstalk").variable & (not include_crosstalk)
    crosstalk = ratio.notnull() & leaky & ~checks.marked(observations, LEAK_CORRECTED).variable
    where = first_few(provenance.input_files(observations), 2) or "observations"
    misfits = checks.wrong_units(ratio.where(~crosstalk.variable), sensor.name, where, limits)
    misfit = xr.Variable("band", np.isin(ratio["band"].values, misfits))
    far = (ratio > limits.implausible_factor) | (ratio.variable < 1 / limits.implausible_factor)
    eclipse, below_horizon = checks.obstructed(observations, ratios)
    reasons = {
        "eclipse": eclipse,
        "phase_out_of_range": xr.DataArray(~in_phase_range(model, ratios), dims="time"),
        "wavelength_out_of_range": xr.DataArray(~in_wavelength_range(model, sensor), dims="band"),
        "below_horizon": below_horizon,
        **{flag: observations["flag"] == flag for flag in LOST_FLAGS if "flag" in observations},
        "no_measurement": measured.isnull() & ("irradiance" in observations),
        "implausible": far | misfit,
        "crosstalk": crosstalk,
    }
    masks = [mask.variable.set_dims(ratio.dims).values for mask in reasons.values()]
    codes = np.select(masks, np.arange(len(masks), dtype="i1") + 1)
    flagged = {flag: ratio.copy(False, codes == code) for code, flag in enumerate(["", *reasons])}
    flagged["implausible"] &= ~misfit  # such a band has been reported as a whole
    checks.report_flagged(flagged, ratio, sensor.name)
    checks.report_place_and_date(observations, sensor, limits)
    checks.report_sensor(ratio, sensor)
    checks.report_marks(observations, sensor.name)
    if ANCHORS not in observations.coords:
        # A wrong clock can put the Moon behind the Earth, so those views still bear witness.
        witness = flagged[""].variable | flagged["below_horizon"].variable
        good = measured.where(witness & ~(reasons["implausible"].variable | crosstalk.variable))
        good = good.mean([side for side in SIDES if side in good.dims], skipna=False)
        checks.report_scale(observations, ratios, good, sensor, limits)
    return xr.Variable(ratio.dims, np.array(list(flagged), dtype=object)[codes])


def _about(sensor: Sensor, found: list[qc.Finding]) -> dict[str, str]:
    """Attributes that describe a record to its reader. No analysis looks at them."""
    of_bands = {b: one.message for one in found if one.code == "rsr_suspect" for b in one.bands}
    of_sensor = ("rsr_suspect", "rsr_nominal", "solar_spectrum_inferred")
    doubts = [one.message for one in checks.on_usable_ratios(found) if one.code not in of_sensor]
    attrs = {
        "sensor": sensor.name,
        "sensor_marker": sensor.marker,
        "band_centres_nm": json.dumps(sensor.wavelength_nm.to_series().to_dict()),
        "responses": sensor.responses_kind,
        "inferred_sun": sensor.solar_spectrum * sensor.solar_spectrum_inferred,
        "doubts": json.dumps(doubts),
        "band_doubts": json.dumps(of_bands) if of_bands else "",
    }
    return {name: text for name, text in attrs.items() if text}


def usable(ratios: xr.Dataset, by_side: bool = False) -> xr.DataArray:
    """The ratio, NaN wherever it is flagged, and averaged over mirror sides unless `by_side`.

    A view needs every side, but for those where the record's variable ``any_side`` is true.
    """
    ratio = ratios["ratio"].where(ratios["flag"].variable == "")
    sides = [side for side in SIDES if side in ratio.dims and not by_side]
    if not sides:
        return ratio
    if "any_side" not in ratios:
        return ratio.mean(sides, skipna=False)
    lacking = (ratios["flag"] == "no_measurement") & (ratios["any_side"] == 1)
    return ratio.mean(sides).where((ratio.notnull() | lacking).all(sides))


def in_time_order(ratios: xr.Dataset) -> xr.Dataset:
    """A record sorted by time. One that is so already is not copied."""
    return ratios if ratios.indexes["time"].is_monotonic_increasing else ratios.sortby("time")


def _unselected(
    ratios: xr.Dataset, start: Any, end: Any, phase_deg: tuple[float, float], kind: str
) -> dict[str, np.ndarray]:
    """By flag, the times that a selection leaves out."""
    if kind not in ("all", "scheduled", "unscheduled"):
        raise InputError(f"kind is scheduled, unscheduled or all, not {kind!r}")
    if not 0 <= phase_deg[0] <= phase_deg[1]:
        raise InputError(f"the phase window is of absolute phase, lowest first, not {phase_deg}")
    first, last = period(start, end)
    time, phase = ratios["time"].values, abs(ratios["phase_deg"].values)
    reasons = {
        "outside_period": (time < first) | (time > last),
        "outside_phase_window": ~((phase >= phase_deg[0]) & (phase <= phase_deg[1])),
    }
    if kind != "all":
        other = "scheduled" if kind == "unscheduled" else "unscheduled"
        reasons[other] = (ratios["kind"].values == "unscheduled") == (other == "unscheduled")
    return reasons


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
    reasons = _unselected(ratios, start, end, phase_deg, kind)
    return ratios.isel(time=~np.any(list(reasons.values()), axis=0))


def add_flag(ratios: xr.Dataset, where: xr.DataArray, flag: str) -> xr.Dataset:
    """Flag the ratios where a mask is true, unless they have a flag already."""
    if not where.any():
        return ratios
    return ratios.assign(flag=ratios["flag"].where(~where | (ratios["flag"] != ""), flag))


def flag_unselected(
    ratios: xr.Dataset,
    start: Any = None,
    end: Any = None,
    phase_deg: tuple[float, float] = (0.0, 180.0),
    kind: str = "all",
    unscheduled: bool = True,
) -> xr.Dataset:
    """As `select`, but keep the other observations, with a flag that says why they are out.

    The flags are ``outside_period``, ``outside_phase_window``, and the kind that is not wanted.
    Without `unscheduled`, the `kind` is ``scheduled``.
    """
    kind = kind if unscheduled else "scheduled"
    for flag, mask in _unselected(ratios, start, end, phase_deg, kind).items():
        ratios = add_flag(ratios, xr.DataArray(mask, dims="time"), flag)
    return ratios


def _named(cell: str, bands: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Which of `bands` a cell names: one, several or all."""
    if cell.lower() in ("", "all", "*"):
        return np.ones(len(bands), bool)
    words = [cell] if sensor.find_band(cell) else re.split(r"[\s,;]+", cell)
    return np.isin(bands, [sensor.find_band(word) or "" for word in words])


def exclude(
    ratios: Sequence[xr.Dataset], sensors: Sequence[Sensor], path: str | Path, date_order: str = ""
) -> list[xr.Dataset]:
    """Flag as ``excluded`` the ratios that a file lists, and keep its text as their ``reason``.

    The file is one that `lunarlib.io.read_exclusions` reads; with no `path`, nothing changes. A
    row that fits no observation in any of the records gets a warning.
    """
    if not path or not ratios:
        return list(ratios)
    rows = read_exclusions(path, date_order)
    matched, result = np.zeros(len(rows), bool), []
    for record, sensor in zip(ratios, sensors, strict=True):
        time, bands = record["time"].values, record["band"].values
        chosen = np.zeros((len(time), len(bands)), bool)
        reason = np.full(chosen.shape, "", dtype=object)
        order = np.argsort(time)
        ends = (time[order].searchsorted(rows[e].to_numpy(time.dtype)) for e in ("first", "last"))
        for number, (row, first, last) in enumerate(zip(rows.itertuples(), *ends, strict=True)):
            which = _named(row.band, bands, sensor)
            if first < last and which.any() and (not row.sensor or sensor.answers_to(row.sensor)):
                cells = np.ix_(order[first:last], which)
                chosen[cells], reason[cells], matched[number] = True, row.reason, True
        flag = record["flag"].where(~xr.DataArray(chosen, dims=("time", "band")), "excluded")
        record = record.assign(flag=flag, reason=(("time", "band"), reason))
        files = [*provenance.input_files(record), path]
        result.append(record.assign_attrs(provenance.origin(files, provenance.data_kind(record))))
    if not matched.all():
        words = (
            f"{np.sum(~matched)} row(s) to exclude fit no observation in time, band and sensor, "
            f"and do nothing; correct them ({first_few(rows['place'][~matched], 3)})"
        )
        qc.warn("exclusion_unmatched", words, times=rows["first"][~matched])
    return result


def geometry_terms(geometry: xr.Dataset, phase_origin_deg: float | None = None) -> np.ndarray:
    """The patterns that a lunar model's errors can follow, each of order one: shape (n, 16).

    They are the six libration terms and a parabola in phase, for a waxing and for a waning Moon.
    Phase counts from `phase_origin_deg`, or from its own mean.
    """
    phase = geometry["phase_deg"].values
    origin = np.abs(phase).mean() if phase_origin_deg is None else phase_origin_deg
    x = (np.abs(phase) - origin) / _TYPICAL_PHASE_DEG
    square = x**2 / _TYPICAL_SQUARE
    square -= square.mean() if phase_origin_deg is None else 0
    terms = np.column_stack([libration_terms(geometry) / TYPICAL_LIBRATION, x, square])
    return np.hstack([terms * (phase < 0)[:, None], terms * (phase >= 0)[:, None]])


def flag_counts(ratios: xr.Dataset) -> pd.Series:
    """How many ratios are usable, and how many carry each flag."""
    counts = pd.Series(ratios["flag"].values.ravel(), dtype=object).value_counts()
    return counts.rename({"": "usable"})


def ratio_table(ratios: xr.Dataset) -> pd.DataFrame:
    """One row for each time and band, with the columns that ``lunarlib predict`` prints."""
    sides = [side for side in SIDES if side in ratios.dims]
    values = [*ANGLES, "irradiance_model", "irradiance_measured", "ratio", "flag"]
    mark = ["calibration"] * ("calibration" in ratios)
    table = ratios[values + mark].to_dataframe(["time", "band", *sides]).reset_index()
    return table[["time", "band", *values, *sides, *mark]]

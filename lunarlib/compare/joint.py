"""Every sensor on one scale, in one fit for each group of matching bands."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.compare.fitting import RecordsFit, Series, each_series
from lunarlib.compare.matching import (
    by_any_side,
    common_period,
    match_bands,
    observed,
    spectral_uncertainty,
    usable_times,
)
from lunarlib.compare.notes import phase_gap_deg, step_words
from lunarlib.compare.pairwise import total_interval
from lunarlib.compare.solar import to_common_spectrum
from lunarlib.errors import InputError, first_few, warn
from lunarlib.geometry.timescales import from_utc_days
from lunarlib.moon.ratios import usable
from lunarlib.sensors import Sensor
from lunarlib.stats.components import half_width
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.support.threads import one_thread

LEAST_DRIFT_YEARS = 3.0
DRIFT_DIRECTION = "positive when the sensor's reading of the Moon rises"


def band_groups(sensors: Sequence[Sensor], reference: Sensor) -> pd.DataFrame:
    """Each sensor's bands that match one of the reference's, as rows of a table."""
    rows = []
    for sensor in sensors:
        if sensor.name == reference.name:
            rows += [(sensor.name, band, band, 0.0) for band in reference.bands]
            continue
        matched = match_bands(sensor, reference)
        pairs = matched.assign(spectral_pct=spectral_uncertainty(matched)).to_dataframe()
        pairs = pairs.iloc[np.argsort(pairs["separation_nm"].abs())].drop_duplicates("band_a")
        rows += [(sensor.name, p.band_a, p.band_b, p.spectral_pct) for p in pairs.itertuples()]
    return pd.DataFrame(rows, columns=["sensor", "band", "reference_band", "spectral_pct"])


def _phase_note(series: Sequence[Series], index: int) -> str:
    """Say if no chain of overlapping phases leads from a series to the first, the reference."""
    tied = {0}
    for _ in series:
        tied |= {
            i
            for i, one in enumerate(series)
            if any(phase_gap_deg(one.phase_deg, series[j].phase_deg) == 0 for j in tied)
        }
    if index in tied:
        return ""
    sides = {side for i in tied for side in series[i].phase_deg > 0}
    if sides.isdisjoint(series[index].phase_deg > 0):
        return (
            "gain cannot be separated from the waxing-waning asymmetry, since the phases do not "
            "overlap the reference's"
        )
    return "the phases do not overlap the reference's, so the gain rests on the lunar model"


def _fit_group(series: Sequence[Series], epoch: float, drift: bool) -> list[dict[str, Any]]:
    """A row for each series, of which the reference's is the first."""
    records = RecordsFit(series, [epoch] * len(series) if drift else None)
    fit, rows = records.fit, []
    for i, (one, own) in enumerate(zip(series, np.eye(len(series)), strict=True)):
        gain = records.level(own - np.eye(len(series))[0], epoch)
        statistical = fit.variance(gain, without=["phase"])
        long = drift and np.ptp(one.days) >= LEAST_DRIFT_YEARS * YEAR_DAYS and len(one.y) > 5
        slope = fit.target({"drift": own}) if long else None
        notes = [_phase_note(series, i)]
        if drift and not long:
            notes.append("record too short for a drift")
        if not one.days[0] - YEAR_DAYS / 2 <= epoch <= one.days[-1] + YEAR_DAYS / 2:
            notes.append("the epoch is outside the record, so the gain is extrapolated")
        steps = [
            f"a step of {100 * np.expm1(step.size_pct / 100):+.1f}% "
            f"{step_words(from_utc_days(np.array(step.days)))}; the "
            "gains hold only on the epoch's side of it"
            for step in records.steps
            if step.series == i
        ]
        rows.append(
            {
                "n": one.count,
                "gain_pct": 100 * np.expm1(gain @ fit.coefficients / 100),
                "ci95_pct": half_width(statistical) if i else 0.0,
                "model_pct": np.sqrt(max(np.mean(fit.variance(gain) - statistical), 0)),
                "drift_pct_per_year": np.nan if slope is None else slope @ fit.coefficients,
                "drift_ci95_pct_per_year": (
                    np.nan if slope is None else half_width(fit.variance(slope))
                ),
                "residual_pct": fit.scatter(i),
                "note": "; ".join(filter(None, [*notes, *steps])),
            }
        )
        if steps:
            rows[-1]["stepped"] = True
    return rows


@one_thread()
def harmonise(
    ratios: Sequence[xr.Dataset],
    sensors: Sequence[Sensor],
    reference: Sensor,
    drift: bool = True,
    epoch: Any = None,
    allow_no_overlap: bool = False,
) -> pd.DataFrame:
    r"""Fit a gain, and optionally a drift, for every sensor and band at once.

    .. math:: \ln r_s(t) = \mu + g_s + d_s (t - t_0) + M(\text{geometry}) + e_s(t)

    r is measured over model on the TSIS-1 spectrum, and g is zero for the reference. M is the
    lunar model's error, shared by all sensors, so the gains are at matched phase. Drifts are
    against the Moon, so the reference has one too; a positive one reads ever higher. Steps are
    found, fitted and noted.

    Parameters
    ----------
    ratios, sensors
        Records from `lunarlib.moon.measured_over_model`, and their sensors in the same order.
    reference
        The sensor whose scale the others are brought to.
    drift
        Fit drifts. One is reported for each sensor with at least three years of data.
    epoch
        When the gains apply. The default is the middle of the shortest record.
    allow_no_overlap
        Go on, with a warning, if a sensor has no period in common with the reference.

    Returns
    -------
    pandas.DataFrame
        A row for each sensor and band. Multiply its reflectance by ``factor`` for the
        reference's scale, or its radiance by ``radiance_factor`` for that scale on TSIS-1.
    """
    names = [sensor.name for sensor in sensors]
    if reference.name not in names or len(set(names)) < max(len(names), 2):
        raise InputError(f"need two or more different sensors, with {reference.name} among them")
    records = dict(zip(names, map(by_any_side, ratios), strict=True))
    seen = {sensor.name: observed(sensor, records[sensor.name]) for sensor in sensors}
    doubts = {name: json.loads(records[name].attrs.get("doubts", "[]")) for name in names}
    for name in names:
        own, other = (records[one].assign_attrs(sensor=one) for one in (name, reference.name))
        if "overlap" in common_period(own, other, allow_no_overlap)[0].attrs:
            doubts[name].append("no common period with the reference")
    shortest = min((days_of(usable_times(record)) for record in records.values()), key=np.ptp)
    origin = np.round(shortest.mean()) - 0.5 if epoch in (None, "") else days_of(epoch)[0]
    solar = {name: to_common_spectrum(sensor) for name, sensor in seen.items()}
    by_band = {}
    for name, factor in solar.items():
        values = usable(records[name]).sel(band=factor["band"]) * factor
        found = each_series(records[name], values.transpose("band", "time").values)
        by_band[name] = dict(zip(factor["band"].values, found, strict=True))
    first = [seen[reference.name], *(s for name, s in seen.items() if name != reference.name)]
    table = []
    stepped: dict[str, None] = {}
    for _, members in band_groups(first, first[0]).groupby("reference_band", sort=False):
        series = [by_band[member.sensor][member.band] for member in members.itertuples()]
        if len(series) == 1:
            continue
        for member, row in zip(
            members.itertuples(), _fit_group(series, origin, drift), strict=True
        ):
            sensor, band, factor = seen[member.sensor], member.band, 1 / (1 + row["gain_pct"] / 100)
            row["model_pct"] = np.hypot(row["model_pct"], member.spectral_pct)
            row["note"] = "; ".join(filter(None, [*doubts[sensor.name], row["note"]]))
            if row.pop("stepped", False):
                stepped[f"{sensor.name} {band}"] = None
            table.append(
                {
                    "sensor": sensor.name,
                    "band": band,
                    "reference": reference.name,
                    "reference_band": member.reference_band,
                    "wavelength_nm": float(sensor.wavelength_nm.sel(band=band)),
                    "epoch": from_utc_days(np.array(origin)),
                    "factor": factor,
                    "radiance_factor": factor * float(solar[sensor.name].sel(band=band)),
                    "reference_uc_pct": float(
                        reference.uncertainty_pct.sel(band=member.reference_band)
                    ),
                    **row,
                    "total95_pct": total_interval(row["ci95_pct"], row["model_pct"]),
                    "drift_direction": DRIFT_DIRECTION,
                }
            )
    if stepped:
        warn(f"a step in {first_few(stepped)}: one gain does not hold at all times; see the notes")
    if alone := dict.fromkeys(row["sensor"] for row in table if "not overlap" in row["note"]):
        warn(
            f"the phases of {first_few(alone)} do not overlap the reference's, so the lunar model "
            "bridges them, and model_pct allows for that"
        )
    result = pd.DataFrame(table).sort_values("wavelength_nm", kind="stable")
    return result.sort_values(
        "sensor", key=lambda c: c.map(names.index), kind="stable", ignore_index=True
    )

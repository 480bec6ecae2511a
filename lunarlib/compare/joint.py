"""Every sensor on one scale, in one fit for each group of matching bands."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.compare import findings, matching
from lunarlib.compare.fitting import RecordsFit, Series, each_series, estimate
from lunarlib.compare.pairwise import total_interval
from lunarlib.compare.references import Reference, covered_by
from lunarlib.compare.solar import to_common_spectrum
from lunarlib.equations import in_quadrature
from lunarlib.errors import InputError
from lunarlib.geometry.timescales import from_utc_days
from lunarlib.models import band_irradiance, departure
from lunarlib.moon.checks import on_usable_ratios
from lunarlib.moon.ratios import usable
from lunarlib.qc.finding import Extent
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, CompareSettings, Settings
from lunarlib.stats.components import half_width
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.support.threads import one_thread

_SEEN = "irradiance_measured"
DRIFT_DIRECTION = "positive when the sensor's reading of the Moon rises"


def _report_phases(
    phases: Sequence[np.ndarray], index: int, about: Extent, limits: CompareSettings
) -> None:
    """Say if no chain of overlapping phases leads from a record's to the first, the reference's."""
    tied = [0]
    for one in tied:  # the list grows as it is walked
        others = set(range(len(phases))) - set(tied)
        tied += [i for i in others if findings.phases_overlap(phases[i], phases[one], limits)]
    if index not in tied:
        words = "rests on the lunar model"
        if {side for i in tied for side in phases[i] > 0}.isdisjoint(phases[index] > 0):
            words = "cannot be separated from the waxing-waning asymmetry"
        words = f"the phases do not overlap the reference's, so the gain {words}"
        qc.info("phases_differ", f"{words}; model_pct allows for that", **about)


def _fit_group(
    series: Sequence[Series],
    members: Sequence[Extent],
    epoch: float,
    drift: bool,
    anchors_deg: np.ndarray | None,
    limits: CompareSettings,
) -> Iterator[tuple[dict[str, Any], list[qc.Finding]]]:
    """Each series' row and findings. The reference is the first, or one with `anchors_deg`."""
    drifting = RecordsFit(series, [epoch] * len(series), limits)
    # A fit without drifts would make steps of them, so it takes the other's.
    records = drifting if drift else RecordsFit(series, None, limits, steps=drifting.steps)
    fit, real = records.fit, anchors_deg is not None
    step_sizes = drifting.fit.coefficients[drifting.fit.columns["steps"]]
    phases = [one.phase_deg for one in series]
    phases = phases if anchors_deg is None else [anchors_deg, *phases]
    for i, (one, about, own) in enumerate(zip(series, members, np.eye(len(series)), strict=True)):
        gain = records.level(own if real else own - np.eye(len(series))[0], epoch)
        statistical = fit.variance(gain, without=["phase"])
        (slope, half), years = estimate(drifting.fit, drift=own), np.ptp(one.days) / YEAR_DAYS
        long = years >= limits.joint_drift_years and len(one.y) >= limits.drift_views
        row = {
            "n": one.count,
            "gain_pct": 100 * np.expm1(gain @ fit.coefficients / 100),
            "ci95_pct": half_width(statistical) if i or real else 0.0,
            "model_pct": np.sqrt(max(np.mean(fit.variance(gain) - statistical), 0)),
            "drift_pct_per_year": slope if drift and long else np.nan,
            "drift_ci95_pct_per_year": half if drift and long else np.nan,
            "residual_pct": fit.scatter(i),
        }
        with qc.collect() as found:
            _report_phases(phases, i + real, about, limits)
            findings.report_size(row["gain_pct"], about, limits)
            if drift and not long and one.count >= limits.few_views:
                qc.info("few_observations", "the record is too short for a drift", **about)
            clear = abs(slope) > limits.drift_half_widths * half
            if not drift and clear and abs(slope) * years > limits.unfitted_drift_pct:
                words = "the record drifts, so its gain holds only on average; fit a drift"
                qc.warn("drift_not_fitted", words, **about | {"size_pct": slope * years})
            outside_days = max(one.days[0] - epoch, epoch - one.days[-1])
            if outside_days > limits.extrapolated_years * YEAR_DAYS:
                words = "the epoch is outside the record, so the gain is extrapolated"
                qc.info("extrapolated", words, **about)
            for step, size in zip(drifting.steps, step_sizes, strict=True):
                if step.series == i:
                    between = from_utc_days(np.array(step.days))
                    effect = "means that the gains hold only on the epoch's side"
                    findings.report_step(between, 100 * np.expm1(size / 100), about, effect)
        yield row, found


def _over_reference(ratios: xr.Dataset, sensor: Sensor, reference: Reference) -> xr.Dataset:
    """A record restated on a real reference, which rests on its own solar spectrum."""
    sensor = sensor.select(ratios["band"].values)
    covered_by(reference, sensor)
    suns = reference.sun(sensor) / sensor.solar_irradiance("tsis1")
    change = suns * ratios["irradiance_model"] / band_irradiance(ratios, sensor, reference)
    return ratios.assign(ratio=ratios["ratio"] * change)


def _checked_records(
    ratios: Sequence[xr.Dataset], sensors: Sequence[Sensor], reference: Sensor | Reference
) -> dict[str, xr.Dataset]:
    names = [sensor.name for sensor in sensors]
    if not isinstance(reference, Sensor):
        if len(set(names)) < max(len(names), 1):
            raise InputError("need one or more sensors, each named once")
        ratios = [_over_reference(*own, reference) for own in zip(ratios, sensors, strict=True)]
    elif reference.name not in names or len(set(names)) < max(len(names), 2):
        raise InputError(f"need two or more different sensors, with {reference.name} among them")
    for (one, a), (other, b) in combinations(zip(names, ratios, strict=True), 2):
        if _SEEN in a and _SEEN in b and a[_SEEN].equals(b[_SEEN]):
            raise InputError(
                f"{one} and {other} were given the same observations; give each its own, as in a "
                "folder that has its name"
            )
    records = zip(names, map(matching.by_any_side, ratios), strict=True)
    return {name: record.assign_attrs(sensor=name) for name, record in records}


@one_thread()
def harmonise(
    ratios: Sequence[xr.Dataset],
    sensors: Sequence[Sensor],
    reference: Sensor | Reference,
    drift: bool = True,
    epoch: Any = None,
    allow_no_overlap: bool = False,
    settings: Settings = DEFAULT,
) -> pd.DataFrame:
    r"""Fit a gain, and optionally a drift, for every sensor and band at once.

    .. math:: \ln r_s(t) = \mu + g_s + d_s (t - t_0) + M(\text{geometry}) + e_s(t)

    r is measured over model on the TSIS-1 spectrum, and g is zero for the reference. M is the
    lunar model's error, shared by all sensors, so the gains are at matched phase. Drifts are
    against the Moon, so the reference has one too; a positive one reads ever higher. Steps are
    found, fitted and reported.

    Parameters
    ----------
    ratios, sensors
        Records from `lunarlib.moon.measured_over_model`, and their sensors in the same order.
    reference
        The sensor whose scale the others are brought to; or a real reference from
        `load_reference`. With that, mu is zero, M is zero where the reference was measured, and
        every band that it covers gets a gain.
    drift
        Fit drifts. One is reported for each sensor with at least three years of data. Without,
        a record that does drift gets a warning.
    epoch
        When the gains apply. The default is the middle of the shortest record.
    allow_no_overlap
        Go on, with a warning, if a sensor has no period in common with the reference.

    Returns
    -------
    pandas.DataFrame
        A row for each sensor and band. Multiply its reflectance by ``factor`` for the
        reference's scale, or its radiance by ``radiance_factor`` for that scale on TSIS-1. Its
        ``note`` holds the findings that bear on it, with those that its record carries.
    """
    records = _checked_records(ratios, sensors, reference)
    names, anchors = list(records), getattr(reference, "anchors_deg", None)
    seen = {s.name: matching.observed(s, records[s.name], settings) for s in sensors}
    solar = {name: to_common_spectrum(sensor) for name, sensor in seen.items()}
    limits, of_records, by_band = settings.compare, {}, {}
    for name, own in records.items():
        other = records.get(reference.name, own)
        with qc.collect() as found:
            matching.common_period(own, other, allow_no_overlap, settings)
            findings.report_record(own, settings)
        qc.report(found)
        of_records[name] = [*on_usable_ratios(qc.carried(own)), *found]
        values = usable(own).sel(band=solar[name]["band"]) * solar[name]
        tied = 0.0 if anchors is None else departure.tied_patterns(own["phase_deg"].values, anchors)
        series = each_series(own, values.transpose("band", "time").values, tied, limits)
        by_band[name] = dict(zip(seen[name].bands, series, strict=True))
    shortest = min((days_of(matching.usable_times(own)) for own in records.values()), key=np.ptp)
    origin = np.round(shortest.mean()) - 0.5 if epoch in (None, "") else days_of(epoch)[0]
    if isinstance(reference, Sensor):
        first = [seen[reference.name], *(s for name, s in seen.items() if name != reference.name)]
        groups = matching.band_groups(first)
        groups["uc_pct"] = reference.uncertainty_pct.to_series()[groups["reference_band"]].values
    else:
        groups = matching.every_band(list(seen.values()), limits)
        u_pct = [reference.scale_uncertainty(sensor, settings) for sensor in seen.values()]
        groups["uc_pct"] = np.hstack(u_pct)
    table, of_bands = list[dict[str, Any]](), []
    for group, frame in groups.groupby("group", sort=False):
        members = list(frame.itertuples())
        if len(members) == 1 and anchors is None:
            continue
        series = [by_band[member.sensor][member.band] for member in members]
        about = [Extent(sensor=member.sensor, bands=[member.band]) for member in members]
        fitted = _fit_group(series, about, origin, drift, anchors, limits)
        for member, (row, found) in zip(members, fitted, strict=True):
            name, band, factor = member.sensor, member.band, 1 / (1 + row["gain_pct"] / 100)
            row["model_pct"] = in_quadrature(row["model_pct"], member.spectral_pct)
            of_bands += found
            noted = [*findings.in_band(of_records[name], band), *found]
            table.append(
                {
                    "sensor": name,
                    "band": band,
                    "reference": reference.name,
                    "reference_band": member.reference_band,
                    "wavelength_nm": float(seen[name].wavelength_nm.sel(band=band)),
                    "epoch": from_utc_days(np.array(origin)),
                    "factor": factor,
                    "radiance_factor": factor * float(solar[name].sel(band=band)),
                    "reference_uc_pct": member.uc_pct,
                    **row,
                    "note": "; ".join(one.message for one in noted),
                    "total95_pct": total_interval(row["ci95_pct"], row["model_pct"]),
                    "drift_direction": DRIFT_DIRECTION,
                    "group": group,
                }
            )
    findings.report_by_kind(of_bands, limits)
    table.sort(key=lambda row: (names.index(row["sensor"]), row["wavelength_nm"]))
    return pd.DataFrame(table)

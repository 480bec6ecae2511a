"""What a reader must know before trusting a comparison."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.compare.matching import usable_times
from lunarlib.errors import first_few
from lunarlib.io.parsing.times import iso
from lunarlib.moon.checks import on_usable_ratios
from lunarlib.moon.outliers import end_departure_pct
from lunarlib.moon.ratios import ANCHORS, usable
from lunarlib.qc.finding import Extent
from lunarlib.settings import DEFAULT, CompareSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of


def _ranges(phase_deg: np.ndarray, limits: CompareSettings) -> list[np.ndarray]:
    """The bulk of a record's phases on each side of full Moon."""
    sides = (phase_deg[phase_deg < 0], phase_deg[phase_deg >= 0])
    ends = [limits.phase_tail_pct, 100 - limits.phase_tail_pct]
    return [np.percentile(side, ends, method="nearest") for side in sides if len(side)]


def phases_overlap(a: np.ndarray, b: np.ndarray, limits: CompareSettings) -> bool:
    """Whether two records' signed phases overlap, or nearly."""
    gaps = (max(x[0] - y[1], y[0] - x[1]) for x in _ranges(a, limits) for y in _ranges(b, limits))
    return min(gaps) <= limits.phase_gap_deg


def _report_phases(a: xr.Dataset, b: xr.Dataset, limits: CompareSettings) -> None:
    phases, spans = [], []
    for ratios in (a, b):
        seen = ratios["phase_deg"].isel(time=usable(ratios).notnull().any("band").values)
        phases.append(ratios.get(ANCHORS, seen).values)
        ends = (dict.fromkeys(f"{end:.0f}" for end in one) for one in _ranges(phases[-1], limits))
        spans.append(f"{ratios.attrs['sensor']} at {' and '.join(map(' to '.join, ends))} deg")
    if not phases_overlap(phases[0], phases[1], limits):
        words = (
            f"the phases do not overlap ({', '.join(spans)}), so the lunar model bridges them, "
            "and the interval allows for that"
        )
        qc.info("phases_differ", words, sensor=a.attrs["sensor"])


def report_record(ratios: xr.Dataset, settings: Settings) -> None:
    """Report what no fit can deal with: few views, a lone one among them, or a late departure."""
    name, limits, time = ratios.attrs["sensor"], settings.compare, usable_times(ratios)
    if len(time) < limits.few_views:
        words = f"{name} has only {len(time)} views, so no drift or step can be seen"
        qc.info("few_observations", words, sensor=name, times=time)
    if 2 < len(time) < settings.moon.outlier_views:
        ratio = usable(ratios)
        off = (100 * (ratio / ratio.mean("time") - 1)).mean("band").dropna("time")
        off = off - off.median()
        worst = off.isel(time=abs(off).values.argmax())
        if abs(worst) > max(limits.lone_pct, limits.lone_deviations * abs(off).median().item()):
            words = (
                f"{name}'s view of {iso(worst['time'].values)} is {worst.item():+.0f}% from its "
                "others. It is kept; exclude it if it is faulty"
            )
            qc.warn("outlier_kept", words, sensor=name, times=worst["time"], size_pct=worst)
    if (off := end_departure_pct(ratios, settings)).size:
        worst, bands = off.isel(band=abs(off).values.argmax()), off["band"].values
        words = (
            f"{name}'s record ends {worst.item():+.1f}% from its trend, from "
            f"{iso(worst['since'].values)[:10]} on, in {first_few(bands)}. Exclude those views if "
            "they are outliers; if they are a step, use the result only before it"
        )
        times = [worst["since"].values, ratios["time"].values.max()]
        qc.warn("outliers_at_end", words, sensor=name, bands=bands, times=times, size_pct=worst)


def report_size(size_pct: float, about: Extent, limits: CompareSettings) -> None:
    """Report a difference that no calibration explains."""
    if abs(size_pct) > limits.largest_difference_pct:
        words = (
            f"a difference of {size_pct:+.0f}% is too large for calibrated sensors; check the "
            "unit, the oversampling, the distances and the solar irradiance"
        )
        qc.warn("difference_too_large", words, **about | {"size_pct": size_pct})


def report_step(between: Any, size_pct: float, about: Extent, effect: str) -> None:
    """Report a step, from the times on its two sides."""
    words = (
        f"a step of {size_pct:+.1f}% between {str(between[0])[:10]} and {str(between[1])[:10]} "
        f"{effect}. Set start and end to take one side of it"
    )
    qc.warn("undeclared_step", words, **about | {"times": between, "size_pct": size_pct})


def _report_pair(
    pair: pd.Series, names: list[str], years: float, plain: bool, limits: CompareSettings
) -> None:
    of_a, of_b = (
        Extent(sensor=name, bands=[pair.get(side, pair.name)])
        for name, side in zip(names, ("band_a", "band_b"), strict=True)
    )
    for step in (steps := json.loads(pair["steps"])):
        effect = (
            f"moves the difference from {step['before']:+.2f}% to {step['after']:+.2f}%. Eq. 10 "
            "averages across it; the matched difference is for the time after the last step"
        )
        effect = "in both sensors " * (step["side"] == "AB") + effect
        report_step(step["between"], step["size"], of_b if step["side"] == "B" else of_a, effect)
    shift = pair["dif_pct"] - pair["dif_matched_pct"]
    least = max(limits.least_shift_pct, limits.shift_half_widths * pair["ci95_matched_pct"])
    if plain and not steps and abs(shift) > least:
        cause = "times" if abs(pair["time_shift_pct"]) > abs(pair["phase_shift_pct"]) else "phases"
        words = f"the two looked at different {cause}, which moves Eq. 10 by {shift:+.2f}%"
        words += "; use the matched difference"
        qc.info("unequal_sampling", words, **of_a | {"size_pct": shift})
    drift, half = pair["dif_drift_pct_per_year"], pair["dif_drift_ci95_pct_per_year"]
    steady = abs(drift) > max(limits.drift_half_widths * half, limits.least_drift_pct / years)
    change = pair["dif_change_pct"]
    if steady or change > max(limits.least_drift_pct, limits.change_half_widths * half * years):
        words = (
            f"the difference drifts by {drift:+.2f} ± {half:.2f}% a year on average and ranges "
            f"over {change:.1f}%, so the matched one holds at {pair['matched_time']} only"
        )
        qc.info("drift", words, **of_a | {"size_pct": np.copysign(change, drift)})
    if (size := pair["dif_annual_pct"]) > limits.least_seasonal_pct:
        words = f"the difference has a seasonal term of ±{size:.1f}%, which the matched one omits"
        qc.info("seasonal_term", words, **of_a | {"size_pct": size})
    report_size(pair["dif_matched_pct"], of_a, limits)


def _alike(one: qc.Finding, kind: list[qc.Finding], limits: CompareSettings) -> bool:
    """Whether one band's finding says what those of some other bands do."""
    if (one.code, one.sensor) != (kind[0].code, kind[0].sensor):
        return False
    if not one.end:
        return True
    near = np.ptp(days_of([one.end, kind[0].end])) < limits.same_step_days
    return near and all(one.bands != other.bands for other in kind)


def report_by_kind(found: Iterable[qc.Finding], limits: CompareSettings) -> None:
    """Report the findings of single bands, with those that are alike as one: the largest."""
    kinds: list[list[qc.Finding]] = []
    for one in dict.fromkeys(found):
        if kind := next((kind for kind in kinds if _alike(one, kind, limits)), None):
            kind.append(one)
        else:
            kinds.append([one])
    for kind in kinds:
        worst = max(kind, key=lambda one: abs(one.size_pct or 0))
        bands = tuple(dict.fromkeys(one.bands[0] for one in kind))
        place = first_few(bands)
        if any(one.message != worst.message for one in kind):
            place += f", and most in {worst.bands[0]}"
        qc.report([replace(worst, message=f"in band(s) {place}, {worst.message}", bands=bands)])


def in_band(found: Iterable[qc.Finding], band: str) -> list[qc.Finding]:
    """The findings that concern one band, or all."""
    return [one for one in found if not one.bands or band in one.bands]


def caveats(
    result: xr.Dataset,
    a: xr.Dataset,
    b: xr.Dataset,
    plain: bool = True,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Report a comparison's findings, and give a ``note`` for each pair of its `result`.

    The note also holds the findings that the records `a` and `b` carry. Without `plain`, what is
    only for a table with Eq. 10's plain mean and UC is left out.
    """
    limits, of_records = settings.compare, []
    for ratios in (a, b):
        with qc.collect() as found:
            if ratios is a:
                _report_phases(a, b, limits)
            if ANCHORS not in ratios:
                report_record(ratios, settings)
        qc.report(found)
        of_records.append([*on_usable_ratios(qc.carried(ratios)), *found])
    years = max(np.ptp(days_of(usable_times(a))), 1) / YEAR_DAYS
    names = [a.attrs["sensor"], b.attrs["sensor"]]
    words = "the intervals leave out the reference's own uncertainty, uc_b_pct"
    legend = [words] if plain and ANCHORS in b else []
    notes, of_pairs = [], []
    for _, pair in result.drop_dims(set(result.dims) - {"pair"}).to_dataframe().iterrows():
        with qc.collect() as found:
            _report_pair(pair, names, years, plain, limits)
        of_pairs += found
        for own, side in zip(of_records, ("band_a", "band_b"), strict=True):
            found += in_band(own, pair.get(side))
        notes.append("; ".join([*map(str, dict.fromkeys(found)), *legend]))
    report_by_kind(of_pairs, limits)
    return xr.DataArray(notes, {"pair": result["pair"]}, "pair")

"""What a reader must know before trusting a comparison, in words."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.compare.matching import usable_times
from lunarlib.errors import first_few, warn
from lunarlib.io.parsing.times import iso
from lunarlib.moon.outliers import end_departure_pct
from lunarlib.moon.ratios import ANCHORS, usable

_TOUCHING_DEG = 1.0
_LEAST_SHIFT_PCT = 0.1
_LEAST_DRIFT_PCT = 0.5  # over the common period
_LEAST_ANNUAL_PCT = 0.3
_LONE_PCT = 4.0  # further than the Moon departs from a model
_SAME_STEP_DAYS = 270
_FEW_VIEWS = 5
MOST_CALIBRATION_PCT = 18.0


def _ranges(phase_deg: np.ndarray) -> list[np.ndarray]:
    """The bulk of a record's phases on each side of full Moon."""
    sides = (phase_deg[phase_deg < 0], phase_deg[phase_deg >= 0])
    return [np.percentile(side, [10, 90], method="nearest") for side in sides if len(side)]


def phase_gap_deg(a: np.ndarray, b: np.ndarray) -> float:
    """How far apart two records' signed phases are; zero if they overlap."""
    gap = min(max(x[0] - y[1], y[0] - x[1]) for x in _ranges(a) for y in _ranges(b))
    return float(gap) if gap > _TOUCHING_DEG else 0.0


def step_words(between: Any) -> str:
    """When a step happened, from the times on its two sides."""
    return "between {} and {}".format(*(str(time)[:10] for time in between))


def _phases(ratios: xr.Dataset) -> np.ndarray:
    if ANCHORS in ratios:
        return np.asarray(ratios[ANCHORS].values)
    return ratios["phase_deg"].sel(time=usable_times(ratios)).values


def _phase_words(ratios: xr.Dataset) -> str:
    spans = (dict.fromkeys(f"{end:.0f}" for end in ends) for ends in _ranges(_phases(ratios)))
    return f"{ratios.attrs['sensor']} at {' and '.join(map(' to '.join, spans))} deg"


def sensor_notes(ratios: xr.Dataset) -> Iterator[str]:
    """What is inferred of a record's sensor, and is in no interval."""
    name = ratios.attrs["sensor"]
    if sun := ratios.attrs.get("inferred_sun"):
        yield (
            f"{name}'s solar spectrum ({sun}) is inferred, so its values on a common Sun may be "
            "off by a few percent; those as radiance are not"
        )
    if ratios.attrs.get("responses", "").lower() == "nominal" and ANCHORS not in ratios:
        yield f"{name}'s responses are nominal"


def band_note(ratios: xr.Dataset, band: str) -> str:
    """What is in doubt of one band's response, if anything."""
    note = json.loads(ratios.attrs.get("band_doubts", "{}")).get(band)
    return f"{ratios.attrs['sensor']}: {note}" if note else ""


def late_change(ratios: xr.Dataset) -> Iterator[str]:
    """A note if a record's last views leave its trend, too late to be fitted as a step."""
    off = end_departure_pct(ratios)
    if off.size:
        worst = off.isel(band=abs(off).values.argmax())
        yield (
            f"{ratios.attrs['sensor']}'s record ends {worst.item():+.1f}% from its trend, from "
            f"{iso(worst['since'].values)[:10]} on, in {first_few(off['band'].values)}. So few "
            "views cannot tell a step from a blunder; if a step, the result holds only before it"
        )


def _of_records(a: xr.Dataset, b: xr.Dataset) -> Iterator[tuple[str, bool]]:
    """Notes on all the pairs, each with whether it has yet to be warned of."""
    for ratios in (a, b):
        for doubt in json.loads(ratios.attrs.get("doubts", "[]")):
            yield f"{ratios.attrs['sensor']}: {doubt}", False
        yield from (
            (note, "simulated" not in ratios.attrs["data_kind"]) for note in sensor_notes(ratios)
        )
    if a.attrs.get("overlap") == "none":
        yield "no common period: any drift in either sensor is part of the result", False
    if phase_gap_deg(_phases(a), _phases(b)):
        yield (
            (
                f"the phases do not overlap ({_phase_words(a)}, {_phase_words(b)}), so the lunar "
                "model bridges them, and the interval allows for that"
            ),
            True,
        )


def _of_pair(pair: xr.Dataset, names: dict[str, str], years: float) -> dict[Any, str]:
    """Notes on one pair, each under a key that it shares with the same note on other pairs."""
    value = {name: variable.item() for name, variable in pair.data_vars.items()}
    notes: dict[Any, str] = {}
    for step in json.loads(value["steps"]):
        notes["step", step["side"], step["day"]] = (
            f"a step in {names[step['side']]} {step_words(step['between'])} moves the "
            f"difference from {step['before']:+.2f}% to {step['after']:+.2f}%. Eq. 10 averages "
            "across it; the matched difference is for the time after the last step"
        )
    shift = value["dif_pct"] - value["dif_matched_pct"]
    if abs(shift) > max(_LEAST_SHIFT_PCT, value["ci95_matched_pct"] / 2) and not notes:
        cause = (
            "times" if abs(value["time_shift_pct"]) > abs(value["phase_shift_pct"]) else "phases"
        )
        notes[cause] = (
            f"the two looked at different {cause}, which moves Eq. 10 by {shift:+.2f}%; use "
            "the matched difference"
        )
    drift, half = value["dif_drift_pct_per_year"], value["dif_drift_ci95_pct_per_year"]
    steady = abs(drift) > 1.5 * half and abs(drift) * years > _LEAST_DRIFT_PCT
    if steady or value["dif_change_pct"] > max(_LEAST_DRIFT_PCT, 2 * half * years):
        notes["drift"] = (
            f"the difference drifts by {drift:+.2f} ± {half:.2f}% a year on average and ranges "
            f"over {value['dif_change_pct']:.1f}%, so the matched one holds at "
            f"{value['matched_time']} only"
        )
    if value["dif_annual_pct"] > _LEAST_ANNUAL_PCT:
        notes["annual"] = (
            f"the difference has a yearly cycle of ±{value['dif_annual_pct']:.1f}%, and the "
            "matched one is its mean over a year"
        )
    if abs(value["dif_matched_pct"]) > MOST_CALIBRATION_PCT:
        notes["size"] = (
            f"a difference of {value['dif_matched_pct']:+.0f}% is too large for two calibrated "
            "sensors; check the unit, the oversampling and the distances"
        )
    return notes


def _lone_view(ratios: xr.Dataset) -> Iterator[str]:
    """In a record too short for outliers to be judged, a view that stands apart from the rest."""
    ratio = usable(ratios)
    off = (100 * (ratio / ratio.mean("time") - 1)).mean("band").dropna("time")
    off = off - off.median()
    if 3 <= off.size < 10 and abs(off).max() > max(_LONE_PCT, 7 * abs(off).median().item()):
        worst = off.isel(time=abs(off).values.argmax())
        yield (
            f"{ratios.attrs['sensor']}'s view of {iso(worst['time'].values)} is "
            f"{worst.item():+.0f}% from its others. It is kept; exclude it if it is a blunder"
        )


def _kind(key: Any, kinds: Iterable[Any]) -> Any:
    """The key of an earlier note that says the same: bands date one step a little differently."""
    steps = (k for k in kinds if isinstance(key, tuple) and k[:2] == key[:2])
    return next((k for k in steps if abs(k[2] - key[2]) < _SAME_STEP_DAYS), key)


def caveats(result: xr.Dataset, a: xr.Dataset, b: xr.Dataset, plain: bool = True) -> xr.DataArray:
    """A ``note`` for each pair of a comparison's `result`, from the records `a` and `b`.

    Each kind of note is also issued once as an `InputWarning`. Without `plain`, the notes that
    are only for a table with Eq. 10's plain mean and UC are left out.
    """
    general = list(_of_records(a, b))
    dated = [ratios for ratios in (a, b) if ANCHORS not in ratios]
    for ratios in dated:
        if (count := len(usable_times(ratios))) < _FEW_VIEWS:
            words = f"{ratios.attrs['sensor']} has only {count} views, so its noise is barely known"
            general.append((f"{words} and no drift or step can be seen", True))
        general += [(text, True) for text in (*_lone_view(ratios), *late_change(ratios))]
    if plain and ANCHORS in b:
        general.append(("the intervals leave out the reference's own uncertainty, uc_b_pct", False))
    for text in (text for text, is_new in general if is_new):
        warn(text)
    years = np.ptp(usable_times(a)) / np.timedelta64(365, "D")
    names = {"A": a.attrs["sensor"], "B": b.attrs["sensor"], "AB": "both sensors"}
    notes: list[str] = []
    kinds: dict[Any, dict[str, str]] = {}
    for label in result["pair"].values:
        own = _of_pair(result.drop_dims("model", errors="ignore").sel(pair=label), names, years)
        own = {key: text for key, text in own.items() if plain or key not in ("times", "phases")}
        for key, text in own.items():
            kind = _kind(key, [k for k, texts in kinds.items() if label not in texts])
            kinds.setdefault(kind, {})[label] = text
        sides = ((a, "band_a"), (b, "band_b"))
        doubts = [
            band_note(r, result[key].sel(pair=label).item()) for r, key in sides if key in result
        ]
        notes.append(
            "; ".join(filter(None, [*(text for text, _ in general), *doubts, *own.values()]))
        )
    for texts in kinds.values():
        first, *others = texts
        likewise = f" (likewise {first_few(others)})" if others else ""
        warn(f"in {first}, {texts[first]}{likewise}")
    return xr.DataArray(notes, {"pair": result["pair"]}, "pair")

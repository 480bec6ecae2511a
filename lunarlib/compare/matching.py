"""Which bands of several sensors go together, and which period they share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import RELATIVE
from lunarlib.models import departure
from lunarlib.moon.checks import marked
from lunarlib.moon.ratios import ANCHORS, flag_counts, in_time_order, usable
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, CompareSettings, Settings
from lunarlib.support.paths import DATA

_MIDDLE_NM = 500.0  # for pairs that state no wavelength


def _named_pairs(a: Sensor, b: Sensor) -> dict[tuple[str, str], str]:
    shared = [band for band in a.bands if b.responses.get(band) is a.responses[band]]
    if shared and a.instrument != b.instrument:  # a reference, averaged over A's own RSRs
        return {(band, band): "same response" for band in shared}
    if a.instrument and a.instrument == b.instrument:
        return {(band, band): "same band" for band in a.bands if band in b.bands}
    table = pd.read_csv(DATA / "band_pairs.csv", dtype=str).to_numpy()
    return {
        (one, two): "published"
        for kind_a, one, kind_b, two in (*table, *table[:, [2, 3, 0, 1]])
        if (kind_a, kind_b) == (a.instrument, b.instrument) and one in a.bands and two in b.bands
    }


def by_pair(values: xr.DataArray, bands: xr.DataArray) -> xr.DataArray:
    """Values by ``band`` as values by ``pair``, for one side's `bands` from `match_bands`."""
    result = values.sel(band=bands).drop_vars("band")
    result.attrs = {}  # drop_attrs would copy the values
    return result


def match_bands(a: Sensor, b: Sensor, max_separation_pct: float = 3.0) -> xr.Dataset:
    """Pair the bands of two sensors.

    Bands of one instrument pair by name, and MODIS with VIIRS as in Xiong et al. 2022. The rest
    pair off nearest first, while their centres are within `max_separation_pct` of each other.

    Returns
    -------
    xarray.Dataset
        By ``pair``: ``band_a``, ``band_b``, ``wavelength_nm`` (A's centre), ``separation_nm``
        and ``matched_by``.
    """
    centre_a, centre_b = (sensor.wavelength_nm.to_series() for sensor in (a, b))
    pairs = _named_pairs(a, b)
    gaps = {
        (one, two): 100 * abs(x - y) / ((x + y) / 2)
        for one, x in centre_a.items()
        for two, y in centre_b.items()
    }
    for one, two in () if "same response" in pairs.values() else sorted(gaps, key=gaps.__getitem__):
        free = all(one != taken[0] and two != taken[1] for taken in pairs)
        if free and gaps[one, two] <= max_separation_pct:
            pairs[one, two] = "nearest"
    if not pairs:
        one, two = min(gaps, key=gaps.__getitem__)
        raise InputError(
            f"no matching band: the nearest are {a.name} {one} ({centre_a[one]:.0f} nm) and "
            f"{b.name} {two} ({centre_b[two]:.0f} nm), over the limit of {max_separation_pct:g}%"
        )
    ordered = sorted(pairs, key=lambda pair: (centre_a[pair[0]], pair))
    first, second = ([pair[side] for pair in ordered] for side in (0, 1))
    wavelength = centre_a[first].to_numpy()
    variables = {
        "band_a": ("pair", first),
        "band_b": ("pair", second),
        "wavelength_nm": ("pair", wavelength, {"units": "nm"}),
        "separation_nm": ("pair", wavelength - centre_b[second].to_numpy(), {"units": "nm"}),
        "matched_by": ("pair", [pairs[pair] for pair in ordered]),
    }
    return xr.Dataset(variables, {"pair": [f"{one}/{two}" for one, two in ordered]})


def spectral_uncertainty(pairs: xr.Dataset) -> xr.DataArray:
    """The standard uncertainty [%] that the model's spectrum leaves between a pair's bands."""
    return departure.spectral_pct(pairs["separation_nm"], pairs.get("wavelength_nm", _MIDDLE_NM))


def band_groups(sensors: Sequence[Sensor]) -> pd.DataFrame:
    """Each sensor's bands that match one of the first's, the reference's, as rows of a table."""
    reference, *others = sensors
    rows = [(reference.name, band, band, 0.0) for band in reference.bands]
    for sensor in others:
        matched = match_bands(sensor, reference)
        pairs = matched.assign(spectral_pct=spectral_uncertainty(matched)).to_dataframe()
        pairs = pairs.iloc[np.argsort(pairs["separation_nm"].abs())].drop_duplicates("band_a")
        rows += [(sensor.name, p.band_a, p.band_b, p.spectral_pct) for p in pairs.itertuples()]
    table = pd.DataFrame(rows, columns=["sensor", "band", "reference_band", "spectral_pct"])
    return table.assign(group=f"{reference.name} " + table["reference_band"])


def every_band(sensors: Sequence[Sensor], limits: CompareSettings) -> pd.DataFrame:
    """As `band_groups` for a real reference, which has each band's own RSR.

    Bands that are near to one another share the model's error, so they form a group.
    """
    rows, heads = [], dict[str, float]()
    for sensor in sensors:
        own: dict[str, float] = {}
        for band, centre in sensor.wavelength_nm.to_series().items():
            gaps = {name: abs(nm / centre - 1) for name, nm in heads.items()}
            group = min(gaps, key=gaps.__getitem__, default="")
            if gaps.pop(group, 1) > limits.group_separation_pct / 100:
                group = f"{sensor.name} {band}"
            own[group] = heads.pop(group, centre)  # a group takes one band of each sensor
            rows.append((sensor.name, band, band, 0.0, group))
        heads |= own
    return pd.DataFrame(rows, columns=["sensor", "band", "reference_band", "spectral_pct", "group"])


def observed(sensor: Sensor, ratios: xr.Dataset, settings: Settings = DEFAULT) -> Sensor:
    """The sensor with only the bands that have at least two usable ratios."""
    counts = usable(ratios).count("time").to_series()
    least = 1 if ANCHORS in ratios else settings.compare.least_views
    if counts.max() < least:
        raise _too_few(ratios, sensor.name, counts.max(), f", and a comparison needs {least}")
    if len(lone := counts.index[(counts > 0) & (counts < least)]):
        words = (
            f"band(s) {first_few(lone)} have under {least} usable views, and are left out; widen "
            "the period or the phases"
        )
        qc.warn("band_left_out", words, sensor=sensor.name, bands=lone)
    return sensor.select(counts.index[counts >= least])


def _too_few(ratios: xr.Dataset, name: str, count: int = 0, need: str = "") -> InputError:
    flags = ", ".join(f"{n} {flag}" for flag, n in flag_counts(ratios).items()) or "none"
    return InputError(
        f"too few observations: {name} has {count or 'none'} usable in the period and phase "
        f"window{need} (it has {flags})"
    )


def usable_times(ratios: xr.Dataset) -> np.ndarray:
    """The times that have a usable ratio in any band, in order; an error if there is none."""
    time = usable(ratios).dropna("time", how="all")["time"].values
    if not len(time):
        raise _too_few(ratios, ratios.attrs["sensor"])
    return np.sort(time)


def by_any_side(ratios: xr.Dataset) -> xr.Dataset:
    """Let one mirror side stand for a view that lacks the other, as calibrated sides agree."""
    return ratios.assign(any_side=("time", np.ones(ratios.sizes["time"], bool)))


def overlaps(ratios: xr.Dataset) -> bool:
    """False for a record that `common_period` found to share no time with the other."""
    return "disjoint" not in ratios or not (ratios["disjoint"] == 1).any()


def common_period(
    a: xr.Dataset, b: xr.Dataset, allow_no_overlap: bool = False, settings: Settings = DEFAULT
) -> tuple[xr.Dataset, xr.Dataset]:
    """Cut two records of ratios to the period that both cover, give or take half a lunation.

    Only usable ratios count. Where a short record falls between the other's views, the period
    widens by up to half a year to take in four of those. Records that do not overlap are an
    error, or with `allow_no_overlap` are kept whole with a warning and the variable ``disjoint``.
    Both gain the variable ``any_side``: a view that lacks one mirror side is used.
    """
    for ratios in (a, b):
        if marked(ratios, RELATIVE).any():
            raise InputError(
                f"{ratios.attrs.get('sensor', 'one sensor')}'s record is relative, so it has no "
                "scale to compare; give calibrated irradiances, as ingest does with --lut"
            )
    limits, day = settings.compare, np.timedelta64(1, "D")
    a, b = (by_any_side(in_time_order(r)).drop_vars("disjoint", errors="ignore") for r in (a, b))
    times = [usable_times(ratios) for ratios in (a, b)]
    first = max(time[0] for time in times) - limits.period_margin_days * day
    last = min(time[-1] for time in times) + limits.period_margin_days * day
    for time in times if first <= last else ():
        outside = np.sort(np.maximum(first - time, time - last))
        if len(time) > 1 and outside[1] > 0 * day:  # a short record in a gap of this one
            near = outside[outside <= limits.period_reach_days * day][: limits.period_wanted_views]
            reach = near[-1] if len(near) > 1 else 0 * day
            first, last = first - reach, last + reach
    if all(np.any((time >= first) & (time <= last)) for time in times):
        return a.sel(time=slice(first, last)), b.sel(time=slice(first, last))
    spans = (
        "{} runs from {} to {}".format(ratios.attrs["sensor"], *time[[0, -1]].astype("M8[D]"))
        for ratios, time in zip((a, b), times, strict=True)
    )
    problem = f"no common period: {', and '.join(spans)}"
    if not allow_no_overlap:
        raise InputError(f"{problem}; use --allow-no-overlap (allow_no_overlap) to go on anyway")
    words = f"{problem}. Any drift in either is part of the result, so quote it with both periods"
    found = qc.warn("no_common_period", words, sensor=a.attrs["sensor"])
    a, b = (qc.attach(r, [found]).assign(disjoint=r["any_side"]) for r in (a, b))
    return a.assign_attrs(overlap="none"), b.assign_attrs(overlap="none")

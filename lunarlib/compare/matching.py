"""Which bands of two sensors go together, and which period they share."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.errors import InputError, warn
from lunarlib.moon.ratios import flag_counts, usable
from lunarlib.sensors import Sensor
from lunarlib.support.paths import DATA

LEAST_OBSERVATIONS = 2
_HALF_LUNATION = np.timedelta64(15, "D")


def _named_pairs(a: Sensor, b: Sensor) -> dict[tuple[str, str], str]:
    if a.instrument and a.instrument == b.instrument:
        return {(band, band): "same band" for band in a.bands if band in b.bands}
    table = pd.read_csv(DATA / "band_pairs.csv", dtype=str).to_numpy()
    both_ways = [*table, *table[:, [2, 3, 0, 1]]]
    return {
        (band_a, band_b): "published"
        for kind_a, band_a, kind_b, band_b in both_ways
        if (kind_a, kind_b) == (a.instrument, b.instrument)
        and band_a in a.bands
        and band_b in b.bands
    }


def by_pair(values: xr.DataArray, bands: xr.DataArray) -> xr.DataArray:
    """Values by ``band`` as values by ``pair``, for one side's `bands` from `match_bands`."""
    return values.sel(band=bands).drop_vars("band").drop_attrs()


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
        (one, two): 200 * abs(x - y) / (x + y)
        for one, x in centre_a.items()
        for two, y in centre_b.items()
    }
    for one, two in sorted(gaps, key=gaps.__getitem__):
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
    return xr.Dataset(
        {
            "band_a": ("pair", first),
            "band_b": ("pair", second),
            "wavelength_nm": ("pair", wavelength, {"units": "nm"}),
            "separation_nm": ("pair", wavelength - centre_b[second].to_numpy(), {"units": "nm"}),
            "matched_by": ("pair", [pairs[pair] for pair in ordered]),
        },
        {"pair": [f"{one}/{two}" for one, two in ordered]},
    )


def observed(sensor: Sensor, ratios: xr.Dataset) -> Sensor:
    """The sensor with only the bands that have at least two usable ratios."""
    counts = usable(ratios).count("time").to_series()
    if counts.max() < LEAST_OBSERVATIONS:
        flags = ", ".join(f"{n} {flag}" for flag, n in flag_counts(ratios).items()) or "none"
        raise InputError(
            f"too few observations: {sensor.name} has {counts.max()} usable in the period and "
            f"phase window, and a comparison needs {LEAST_OBSERVATIONS} (ratios there: {flags})"
        )
    return sensor.select(counts.index[counts >= LEAST_OBSERVATIONS])


def _span(ratios: xr.Dataset) -> str:
    first, last = ratios["time"].values[[0, -1]].astype("datetime64[D]")
    return f"{ratios.attrs['sensor']} runs from {first} to {last}"


def common_period(
    a: xr.Dataset, b: xr.Dataset, allow_no_overlap: bool = False
) -> tuple[xr.Dataset, xr.Dataset]:
    """Cut two records of ratios to the period that both cover, give or take half a lunation.

    Records that do not overlap are an error, or with `allow_no_overlap` are kept whole with a
    warning.
    """
    for ratios in (a, b):
        if not ratios.sizes["time"]:
            raise InputError(
                f"too few observations: {ratios.attrs['sensor']} has none in the period and "
                "phase window"
            )
    first = max(ratios["time"].values[0] for ratios in (a, b)) - _HALF_LUNATION
    last = min(ratios["time"].values[-1] for ratios in (a, b)) + _HALF_LUNATION
    shared = [ratios.sel(time=slice(first, last)) for ratios in (a, b)]
    if all(ratios.sizes["time"] for ratios in shared):
        return shared[0], shared[1]
    problem = f"no common period: {_span(a)}, and {_span(b)}"
    if not allow_no_overlap:
        raise InputError(f"{problem}; use --allow-no-overlap (allow_no_overlap) to go on anyway")
    warn(f"{problem}. They are compared as asked, so any drift in either is part of the result")
    return a.assign_attrs(overlap="none"), b.assign_attrs(overlap="none")

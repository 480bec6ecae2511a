"""Studies over many simulated missions, which the tests check and the benchmark prints."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import records as invented
from lunarlib import InputError, compare, moon, qc, stats
from lunarlib.sensors import load_sensor
from lunarlib.simulate import world
from lunarlib.simulate.observations import calibration_error, lunar_observations

BANDS = {"aqua": ["8", "2"], "terra": ["8", "2"]} | dict.fromkeys(
    ["snpp", "noaa20", "noaa21"], ["M1", "I2"]
)
SENSORS = {name: load_sensor(name).select(bands) for name, bands in BANDS.items()}
ONE_YEAR = np.array(["2018", "2019"], "datetime64[ns]")


@cache
def planned(name):
    """The model at each view that some seed makes, so that no mission works it out again."""
    events = xr.concat([world.lunar_events(SENSORS[name], seed) for seed in range(12)], "time")
    return moon.measured_over_model(events.drop_duplicates("time").sortby("time"), SENSORS[name])


def record(name, seed, kind="all", start=None):
    seen, model = lunar_observations(SENSORS[name], seed), planned(name)
    ratios = model.isel(time=model.time.values.searchsorted(seen.time.values))
    assert np.array_equal(ratios.time, seen.time)
    ratios["ratio"].values = seen.irradiance.values / ratios.irradiance_model.values
    return moon.flag_outliers(moon.select(ratios, start, kind=kind))


def error(name, seed, time):
    """The logarithm of a sensor's true calibration error [%], of shape (time, band)."""
    return 100 * np.log(calibration_error(SENSORS[name], time, seed).values)


@cache
def paired(*names):
    """Two sensors' pairs of bands, and each one's factor to TSIS-1, which no seed changes."""
    sensors = [SENSORS[name] for name in names]
    return compare.match_bands(*sensors), [compare.to_common_spectrum(s).values for s in sensors]


def pairwise(a, b):
    """The logarithm of C R [%] through TSIS-1, and the pairs."""
    pairs, factors = paired(a.attrs["sensor"], b.attrs["sensor"])
    common = [moon.usable(r) * factor for r, factor in zip((a, b), factors, strict=True)]
    return 100 * np.log(compare.ratio_of_ratios(*common, pairs).ratio.values), pairs


def coverage(missions=300):
    """How often the 95% intervals on SNPP minus NOAA-20, and on SNPP's drift, hold the truth."""
    differences, drifts = [], []
    for seed in range(missions):
        snpp = record("snpp", seed, "scheduled")
        a, b = compare.common_period(snpp, record("noaa20", seed, "scheduled"))
        found, pairs = pairwise(a, b)
        true = error("snpp", seed, a.time).mean(0) - error("noaa20", seed, b.time).mean(0)
        differences.append(abs(found - true) < compare.statistical_interval(a, b, pairs).values)
        drift = stats.drift(moon.usable(snpp), moon.geometry_terms(snpp))
        true = np.diff(error("snpp", seed, ONE_YEAR), axis=0)[0]
        drifts.append((abs(drift.drift_pct_per_year - true) < drift.drift_ci95_pct_per_year).values)
    return np.mean(differences), np.mean(drifts)


def harmonised(records):
    """The joint fit to records by their sensors' names, on NOAA-20's scale."""
    sensors = [SENSORS[name] for name in records]
    return compare.harmonise(list(records.values()), sensors, SENSORS["noaa20"])


def joint_errors(missions=30):
    """RMS errors [%] of the joint and the pairwise gains, with five NOAA-21 views."""
    misses = {name: [] for name in ("aqua", "snpp", "noaa21", "noaa21 pairwise")}
    for seed in range(missions):
        records = {name: record(name, seed, start="2012") for name in ("aqua", "snpp", "noaa20")}
        records["noaa21"] = record("noaa21", seed, "scheduled").isel(time=slice(5))
        table = harmonised(records)
        epoch = table.epoch.values[:1]
        true = {
            name: (error(name, seed, epoch) - error("noaa20", seed, epoch))[0] for name in records
        }
        for name in ("aqua", "snpp", "noaa21"):
            misses[name].append(-100 * np.log(table.factor[table.sensor == name]) - true[name])
        shared = compare.common_period(
            records["noaa21"], moon.select(records["noaa20"], kind="scheduled")
        )
        misses["noaa21 pairwise"].append(pairwise(*shared)[0] - true["noaa21"])
    return {name: float(np.sqrt(np.mean(np.square(values)))) for name, values in misses.items()}


ALARMS = (
    "clock_suspect", "distances_suspect", "undeclared_step", "unit_suspect", "implausible_ratio",
    "difference_too_large",
)  # fmt: skip
RANGES = [(-52, -50), (-56, -55), (55, 56), (-85, -17), (-30, -5), (5, 40), (-88, 88), (50, 80)]


def mixed_missions(missions=300):
    """A row for each of many pairs that differ in orbit, phases, count, noise and Moon."""
    rows, seed = [], -1
    while len(rows) < missions:
        rng = np.random.default_rng(seed := seed + 1)
        moon_pct, truth, sides = invented.any_moon(rng), rng.uniform(-5, 5), []
        for gain in (truth, 0.0):
            count = rng.choice([2, 3, 5, 10, 30, 80])
            orbit = rng.choice(["low", "geostationary"])
            where = invented.views(rng, count, RANGES[rng.integers(len(RANGES))], orbit)
            noise = np.exp(rng.uniform(np.log(0.1), np.log(1.5)))
            sides.append(invented.observe(rng, where, gain, noise, moon_pct))
        with qc.collect() as findings:
            try:
                found = invented.compared(*sides)
            except InputError:  # one view in the common period
                continue
        rows.append(
            {
                "views": min(found.n_a, found.n_b).item(),
                "matched_error": found.dif_matched_pct.item() - truth,
                "matched_width": found.ci95_matched_pct.item(),
                "plain_error": found.dif_pct.item() - truth,
                "plain_width": found.total95_pct.item(),
                "false_alarm": any(one.code in ALARMS for one in findings),
            }
        )
    return pd.DataFrame(rows)

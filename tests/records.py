"""Invented lunar records whose truth is known, made without the package's simulator."""

import numpy as np
import xarray as xr

from lunarlib import compare, geometry, models, moon
from lunarlib.geometry import ephemeris
from lunarlib.geometry.timescales import tt_days
from lunarlib.sensors import load_sensor

ONE = load_sensor("snpp").select(["M4"])
START = np.datetime64("2016-01-01", "ns")
HOURS = START + np.arange(8 * 8766) * np.timedelta64(1, "h")
PHASES = geometry.view_geometry(HOURS, [0, 0, 0]).phase_deg.values


def views(rng, count, phases, orbit="low", years=(0, 6), days=None):
    """Times and places that see the Moon inside a range of signed phase."""
    age = (HOURS - START) / np.timedelta64(8766, "h")
    fits = (phases[0] - 7 < PHASES) & (phases[1] + 7 > PHASES) & (age > years[0]) & (age < years[1])
    time = rng.choice(HOURS[fits], min(60 * count, fits.sum()), replace=False)
    if orbit == "geostationary":
        position, frame = np.tile([42164.0, 0, 0], (len(time), 1)), "ITRF"
    else:  # at right angles to the Moon, as for a space view
        position = np.cross(ephemeris.moon_km(tt_days(time)).T, [0, 0.3, 1])
        position, frame = 7200 * position / np.linalg.norm(position, axis=1)[:, None], "J2000"
    found = xr.Dataset(
        {"position_km": (("time", "xyz"), position), "frame": ("time", [frame] * len(time))},
        {"time": time},
    ).assign(kind=("time", [""] * len(time)))
    phase = geometry.observation_geometry(found).phase_deg.values
    inside = np.flatnonzero((phase > phases[0]) & (phase < phases[1]) & (abs(phase) > 3))
    return found.isel(time=inside[:count]).sortby("time")


def years_of(data):
    return (data.time.values - START) / np.timedelta64(8766, "h")


def observe(rng, where, gain_pct=0.0, noise_pct=0.1, moon_pct=None, sensor=ONE):
    """ROLO times 1.06, a gain (which may vary in time), a departure of the Moon, and noise."""
    g = geometry.observation_geometry(where)
    irradiance = models.band_irradiance(g, sensor)
    factor = 1.06 * (1 + np.asarray(gain_pct) / 100) * np.ones(len(irradiance))
    factor *= 1 + (moon_pct(g) if moon_pct else 0) / 100
    noise = 1 + noise_pct / 100 * rng.standard_normal(irradiance.shape)
    return where.assign(irradiance=irradiance * factor[:, None] * noise).assign_attrs(
        data_kind="simulated"
    )


def bowl(g):
    return 3 * ((abs(g.phase_deg.values) - 51) / 34) ** 2


def any_moon(rng):
    """Up to 4% in phase (Sun and Xiong 2021) in one of five shapes, and 0.3% in libration."""
    size, where, shape = rng.uniform(-4, 4), rng.uniform(25, 65), rng.integers(5)
    lopsided, tilt = rng.uniform(-1, 1), rng.normal(0, 0.15, 4)

    def departure(g):
        phase = g.phase_deg.values
        x = (abs(phase) - where) / 35
        curve = [x, x**2 / 1.5, np.sin(2.5 * x) / 2, abs(x), np.exp(-abs(phase) / 15)][shape]
        lon, lat = g.observer_lon_deg.values / 5, g.observer_lat_deg.values / 5
        libration = tilt @ [lon, lat, np.sin(2 * lon) * lat / 2, g.sun_lat_deg.values]
        return size * curve + lopsided * np.tanh(phase / 40) * 0.7 + libration

    return departure


def on_nist(sensor, gain_pct, phases, seed=0, count=40, years=(0, 6)):
    """A sensor that reads NIST's Moon `gain_pct` high in reflectance, on its own solar spectrum."""
    rng = np.random.default_rng(seed)
    where = views(rng, count, phases, years=years)
    true = models.band_irradiance(geometry.observation_geometry(where), sensor, "nist")
    own_sun = sensor.solar_irradiance() / sensor.solar_irradiance("tsis1")
    seen = true * own_sun * (1 + gain_pct / 100) * rng.normal(1, 5e-4, true.shape)
    return where.assign(irradiance=seen).assign_attrs(data_kind="simulated")


def only(findings, code):
    """The one finding that has a code."""
    (one,) = {one for one in findings if one.code == code}
    return one


def codes(findings):
    return {one.code for one in findings}


def compared(a, b, sensor=ONE):
    """The chapter's numbers for two sets of observations by the same bands."""
    whole = [moon.measured_over_model(one, sensor) for one in (a, b)]
    a, b = map(moon.flag_outliers, compare.common_period(*whole, allow_no_overlap=True))
    pairs = compare.match_bands(compare.observed(sensor, a), compare.observed(sensor, b))
    result = pairs.merge(compare.ratio_of_ratios(moon.usable(a), moon.usable(b), pairs))
    result["dif_pct"] = compare.difference_pct(result.ratio)
    result = result.merge(compare.matched_difference(a, b, pairs))
    result["model_pct"] = compare.model_uncertainty(a, b, pairs, result.phase_shift_pct)
    result["total95_pct"] = compare.total_interval(result.ci95_pct, result.model_pct)
    return result.assign(note=compare.caveats(result, a, b)).isel(pair=0)

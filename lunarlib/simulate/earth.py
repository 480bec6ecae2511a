"""A simulated MODIS's Earth views: a desert like Libya 4, and matchups over the ocean."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.geometry.orbits import EARTH_RADIUS_KM
from lunarlib.io.storage.products import write_csv
from lunarlib.rvs import sixs
from lunarlib.simulate import world
from lunarlib.simulate.faults import drifted
from lunarlib.simulate.grids import axis, curve

_LATITUDE = np.radians(28.55)
_TRACK_SPACING_KM = 146.0
_SLIP_KM = 12_000.0  # how far the ground track has slipped when the orbit's drift is complete
_LOWEST_DEG, _WIDEST_SCAN_DEG = 75.0, 57.0


def _overpasses(modis: Any) -> xr.Dataset:
    """One overpass a day, on a 16-day cycle of ground tracks until the orbit drifts."""
    orbit, rng = modis.sensor.orbit, modis.rng("overpasses")
    day = np.arange(modis.start.astype("datetime64[D]") + 1, world.END.astype("datetime64[D]"))
    east_km = (day.astype(int) * 7 % 16 - 7.4) * _TRACK_SPACING_KM + rng.normal(0, 2, len(day))
    drift, gone = modis.faults["orbit_drift"], drifted(day)
    if drift:
        swath = 16 * _TRACK_SPACING_KM
        east_km = (east_km + _SLIP_KM * gone + swath / 2) % swath - swath / 2
    arc, shrink = east_km / EARTH_RADIUS_KM, EARTH_RADIUS_KM / (EARTH_RADIUS_KM + orbit.altitude_km)
    off_nadir = np.arctan2(shrink * np.sin(arc), 1 - shrink * np.cos(arc))
    northward = 6 < orbit.ascending_node_hours < 18
    local = orbit.ascending_node_hours % 12
    hour = local + 12 * (local < 6) + east_km / 1460 + drift.size * gone
    declination = 0.409 * np.sin(2 * np.pi * (day.astype(int) - 79.5) / 365.2422)
    turn = np.radians(15 * (hour - 12))
    sine, cosine = np.sin(declination), np.cos(declination)
    up = np.sin(_LATITUDE) * sine + np.cos(_LATITUDE) * cosine * np.cos(turn)
    north = np.cos(_LATITUDE) * sine - np.sin(_LATITUDE) * cosine * np.cos(turn)
    angles = {
        "view_zenith_deg": np.degrees(np.abs(off_nadir + arc)),
        "view_azimuth_deg": np.where(east_km > 0, 270.0, 90.0) + (-10 if northward else 10),
        "solar_zenith_deg": np.degrees(np.arccos(up)),
        "solar_azimuth_deg": np.degrees(np.arctan2(-cosine * np.sin(turn), north)) % 360,
        "scan_angle": np.degrees(off_nadir) * (-1 if northward else 1),
    }
    time = day.astype("datetime64[ns]") + (3600 * (hour - 1.56)).astype("timedelta64[s]")
    views = xr.Dataset({name: ("time", values) for name, values in angles.items()}, {"time": time})
    seen = np.maximum(angles["view_zenith_deg"], angles["solar_zenith_deg"]) < _LOWEST_DEG
    seen &= np.abs(angles["scan_angle"]) < _WIDEST_SCAN_DEG
    return views.isel(time=seen & modis.faults.recorded(time, "earth"))


def _desert_bands(modis: Any) -> xr.DataArray:
    """The centres of the bands that see the sand and do not saturate; failing that, of all."""
    centres = modis.sensor.wavelength_nm
    useful = (~modis.ocean_bands | (centres < 450)) & (abs(centres - 1380) > 40)
    return centres[useful.values] if useful.any() else centres


def _air(views: xr.Dataset, centres: xr.DataArray) -> xr.Dataset:
    """The atmosphere, with gases if the table has them for all of these bands."""
    try:
        return sixs.atmosphere(views, centres)
    except InputError:
        return sixs.atmosphere(views, centres.clip(380, 2300), gases=False)


def write_desert(modis: Any, path: Path, at_launch: bool) -> None:
    """The site's reflectance with the prelaunch RVS, and with the launch m1 or the current one.

    The sand is not Lambertian, haze and water vapour vary, and some days have cloud or dust.
    """
    views, rng = _overpasses(modis), modis.rng("desert")
    if not views.sizes["time"]:
        return
    centres = _desert_bands(modis)
    time, age = views["time"], world.years(modis.sensor, views["time"])
    season = np.sin(2 * np.pi * (time.dt.dayofyear - 120) / 365)
    water = 1.3 * np.exp(0.25 * season + 0.2 * world.noise(rng, time))
    sun, view = (np.radians(views[f"{name}_zenith_deg"]) for name in ("solar", "view"))
    apart = np.radians(views["view_azimuth_deg"] - views["solar_azimuth_deg"])
    backward = np.sin(sun) * np.sin(view) * np.cos(apart)
    sand = curve(modis.sensor, "sand_reflectance", centres)
    sand = (1 + 0.07 * backward - 0.05 * (1 - np.cos(sun))) * sand
    toa = sixs.toa_reflectance(sand, _air(views.assign(water_cm=water), centres))
    haze = 0.006 * world.noise(rng, time) + 0.003 * np.sin(age * rng.uniform(1.5, 2.5))
    cloud, dust = (
        time.copy(data=(rng.random(time.size) < share) * rng.uniform(0.3, 1, time.size))
        for share in (0.12, 0.03)
    )
    toa = toa * (1 + haze * (550 / centres) ** 0.7 - 0.2 * dust * (450 / centres) ** 0.5)
    toa = toa + 0.4 * cloud * (0.85 - toa) * _air(views, centres)["gas"]
    m1_change = modis.m1_change(time) if at_launch else 1
    toa = toa * modis.rvs_change(time, views["scan_angle"]) / m1_change
    toa = toa * world.scatter(rng, 0.002, toa)
    table = views.drop_vars("scan_angle").assign(water_cm=water * world.scatter(rng, 0.02, time))
    for band in centres["band"].values:
        table[f"reflectance_{band}"] = one = toa.sel(band=band, drop=True)
        table[f"std_{band}"] = one * (0.018 + 0.15 * cloud)
    write_csv(table.round(6).to_dataframe(["time", "mirror_side"]).reset_index(), path, "simulated")


def write_matchups(modis: Any, path: Path) -> None:
    """Yearly observed and predicted ocean radiances in the two bluest bands."""
    rng = modis.rng("matchups")
    time = np.arange(modis.start + 180 * world.DAY, world.END, 365 * world.DAY)
    time = time[modis.faults.recorded(time, "earth")]
    band = modis.sensor.wavelength_nm.sortby(modis.sensor.wavelength_nm)[:2]
    detector = axis("detector", np.arange(10))
    angle, age = axis("scan_angle_deg", np.linspace(-55, 55, 12)), world.years(modis.sensor, time)
    x = angle / 55
    residual = age / 20 * (0.006 * x**3 - 0.008 * x**4 + 0.003 * x * (modis.sides - 1)) + 2e-4 * age
    bias = 1.015 + 0.002 * world.noise(rng, band, detector, modis.sides)
    error = (1 + residual * (412 / band) ** 8) * bias
    predicted = 75 * (412 / band) ** 2 * (1 + 0.4 * x * x) * xr.ones_like(error)
    observed = predicted * error * world.scatter(rng, 5e-4, error)
    observed = modis.faults.bad_detectors(observed, modis.rng("damage matchups"))
    # A detector that is dead, or that the band does not have, yields no matchup.
    observed = observed.where(observed > 0) * modis.exists
    table = xr.Dataset({"observed": observed, "predicted": predicted})
    order = ["time", "band", "mirror_side", "detector", "scan_angle_deg"]
    write_csv(table.round(4).to_dataframe(order).dropna().reset_index(), path, "simulated")

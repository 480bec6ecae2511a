"""Alter a simulated desert table by hand, as an orbit's drift would."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import rvs

LATITUDE = np.radians(28.55)
SAND = {412: 0.13, 443: 0.17, 469: 0.19, 555: 0.33, 645: 0.46, 860: 0.58, 1240: 0.67, 2130: 0.66}
ANGLES = [f"{who}_{what}_deg" for who in ("view", "solar") for what in ("zenith", "azimuth")]


def _seen(views, imager, true_rvs):
    """A clear desert's reflectance, times the change of RVS at each view's scan angle."""
    sun, view = (np.radians(views[f"{who}_zenith_deg"]) for who in ("solar", "view"))
    azimuth = np.radians(views.view_azimuth_deg - views.solar_azimuth_deg)
    shape = 1 + 0.07 * np.sin(sun) * np.sin(view) * np.cos(azimuth) - 0.05 * (1 - np.cos(sun))
    centres = imager.wavelength_nm
    sand = shape * centres.copy(data=np.interp(centres, list(SAND), list(SAND.values())))
    low = views.assign(solar_zenith_deg=views.solar_zenith_deg.clip(max=75))
    change = (true_rvs / true_rvs.isel(time=0, drop=True)).sel(band=centres.band)
    at = rvs.scan_angle(views, imager).clip(-55, 55)
    return rvs.toa_reflectance(sand, rvs.atmosphere(low, centres)) * change.interp(
        time=views.time, scan_angle=at
    )


def drift_orbit(table, imager, true_rvs, start="2022", hours=1.7):
    """From `start` the ground track wanders, and by the end the passes are `hours` later."""
    time = pd.to_datetime(table.time).dt.tz_localize(None)
    first = table.assign(time=time).groupby("time").first()
    old = first[[*ANGLES, "water_cm"]].to_xarray()
    began = np.datetime64(start, "ns")
    share = ((old.time - began) / (old.time[-1] - began)).clip(min=0).values
    east = np.where(np.sin(np.radians(old.view_azimuth_deg)) < 0, 1, -1)
    zenith = np.radians(old.view_zenith_deg.values)
    km = east * 6378 * (zenith - np.arcsin(6378 / 7083 * np.sin(zenith)))
    moved = np.where(share > 0, (km + 1168 + 9000 * share**2) % 2336 - 1168, km)
    arc = abs(moved) / 6378
    day = old.time.values.astype("datetime64[D]").astype(int)
    declination = 0.409 * np.sin(2 * np.pi * (day - 79.5) / 365.2422)
    turn = np.radians(15 * (1.6 + moved / 1460 + hours * share**2))
    near, far = np.sin(declination), np.cos(declination) * np.cos(turn)
    up = np.sin(LATITUDE) * near + np.cos(LATITUDE) * far
    north = np.cos(LATITUDE) * near - np.sin(LATITUDE) * far
    angles = [
        np.degrees(np.arctan2(np.sin(arc), np.cos(arc) - 6378 / 7083)),
        np.where(moved > 0, 260.0, 80.0),
        np.degrees(np.arccos(up)),
        np.degrees(np.arctan2(-np.cos(declination) * np.sin(turn), north)) % 360,
    ]
    new = old.assign({name: ("time", x) for name, x in zip(ANGLES, angles, strict=True)})
    bands = [name.split("_")[1] for name in table if name.startswith("reflectance_")]
    imager = imager.select(bands)
    factor = _seen(new, imager, true_rvs) / _seen(old, imager, true_rvs)
    rows = {
        "time": xr.DataArray(time.values, dims="row"),
        "mirror_side": xr.DataArray(table.mirror_side.values, dims="row"),
    }
    table = table.assign(**{name: new[name].sel(time=rows["time"]).values for name in ANGLES})
    for band in bands:
        for quantity in ("reflectance", "std"):
            table[f"{quantity}_{band}"] *= factor.sel(band=band).sel(rows).values
    return table

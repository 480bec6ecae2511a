"""Calibrate a VIIRS view: F at its time, c and RVS."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.diffuser.lut import table_at
from lunarlib.errors import InputError
from lunarlib.ingest.disk import Disk
from lunarlib.ingest.joining import Passage
from lunarlib.ingest.track import utc
from lunarlib.io.storage.provenance import input_files
from lunarlib.sensors import Sensor

_PIXEL = ("detector", "ham_side")


def unit_coefficients(sensor: Sensor, band: str) -> xr.Dataset:
    """The calibration of a relative record: radiance is dn."""
    ones = np.ones((sensor.bands[band].detectors, 2))
    c = (*_PIXEL, "order"), ones[..., None] * [0, 1]
    return xr.Dataset({"f_factor": (_PIXEL, ones), "c": c, "rvs": ("ham_side", ones[0])})


def calibrate(
    passage: Passage, disks: dict[str, Disk], table: xr.Dataset, sensor: Sensor, at: float
) -> dict[str, Disk]:
    """The disks of the bands that the table has, with their coefficients at a TAI93 time."""
    source, time = input_files(table)[0], utc(np.array([at]))[0]
    if "time" in table.dims:
        try:
            f_factor = table_at(table["f_factor"], time)
        except InputError as error:
            raise InputError(f"{source}: the view at {error}") from None
        table = table.drop_dims("time").assign(f_factor=f_factor)
    done = {}
    for band in (band for band in disks if band in table["band"].values):
        own = table.sel(band=band, drop=True).isel(detector=slice(sensor.bands[band].detectors))
        if own.sizes["detector"] < sensor.bands[band].detectors:
            raise InputError(f"{source}: band {band} has {own.sizes['detector']} detectors")
        # A table pads the powers that a band does not have.
        own["c"] = own["c"].where(own["c"].notnull().any(_PIXEL), 0.0)
        if own["f_factor"].notnull().any() and own["c"].fillna(0).any():
            done[band] = replace(disks[band], coefficients=own.drop_attrs())
    if lacking := [band for band in disks if band not in done]:
        message = f"band(s) {', '.join(lacking)} left out: add their coefficients to {source}"
        qc.warn("band_left_out", message, bands=lacking)
    return done

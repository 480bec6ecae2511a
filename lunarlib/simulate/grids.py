"""Labelled axes, and spectra on the simulator's grid of wavelengths."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from lunarlib import spectra
from lunarlib.sensors import Sensor
from lunarlib.simulate import world

GRID_NM = np.arange(350.0, 2501, 2)


def axis(name: str, values: Any, **attrs: str) -> xr.DataArray:
    """A labelled dimension."""
    return xr.DataArray(values, {name: (name, values, attrs)}, name)


def curve(sensor: Sensor, key: str, at_nm: xr.DataArray, log: bool = False) -> xr.DataArray:
    """A smooth curve through the points, by wavelength, of one of the sensor's settings."""
    points = world.settings(sensor.name)[key]
    x, y = np.log([int(nm) for nm in points]), np.array(list(points.values()))
    line = PchipInterpolator(x, np.log(y) if log else y)(np.log(at_nm.values).clip(x[0], x[-1]))
    return at_nm.copy(data=np.exp(line) if log else line).drop_attrs()


def with_units(variables: dict[str, xr.DataArray], units: str = "1") -> xr.Dataset:
    """A dataset of variables that share their units."""
    return xr.Dataset({name: one.assign_attrs(units=units) for name, one in variables.items()})


def band_weights(
    responses: dict[Any, xr.DataArray], spectrum: str = "", dim: str = "band"
) -> xr.DataArray:
    """Weights on the simulator's grid for band averages, with or without a solar spectrum."""
    sun = spectra.solar_spectrum(spectrum) if spectrum else None
    rows = [spectra.onto_nodes(GRID_NM, *spectra.quadrature(r, sun)) for r in responses.values()]
    return xr.DataArray(rows, {dim: list(responses), "wavelength": GRID_NM}, (dim, "wavelength"))

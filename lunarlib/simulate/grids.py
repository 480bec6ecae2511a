"""Labelled axes, and spectra on the simulator's grid of wavelengths."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from lunarlib import spectra

GRID_NM = np.arange(350.0, 2501, 2)


def axis(name: str, values: Any, **attrs: str) -> xr.DataArray:
    """A labelled dimension."""
    return xr.DataArray(values, {name: (name, values, attrs)}, name)


def through(
    points: dict[int, float], wavelength_nm: xr.DataArray, log: bool = False
) -> xr.DataArray:
    """A smooth curve in wavelength through some points."""
    x, y = np.log(list(points)), np.array(list(points.values()))
    curve = PchipInterpolator(x, np.log(y) if log else y)(
        np.log(wavelength_nm.values).clip(x[0], x[-1])
    )
    return wavelength_nm.copy(data=np.exp(curve) if log else curve).drop_attrs()


def band_weights(
    responses: dict[Any, xr.DataArray], spectrum: str = "", dim: str = "band"
) -> xr.DataArray:
    """Weights on the simulator's grid for band averages, with or without a solar spectrum."""
    sun = spectra.solar_spectrum(spectrum) if spectrum else None
    rows = [spectra.onto_nodes(GRID_NM, *spectra.quadrature(r, sun)) for r in responses.values()]
    return xr.DataArray(rows, {dim: list(responses), "wavelength": GRID_NM}, (dim, "wavelength"))

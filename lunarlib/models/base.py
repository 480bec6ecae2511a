"""What every lunar model provides."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np
import xarray as xr

from lunarlib.sensors import Sensor

_BLOCK = 2048


class LunarModel(Protocol):
    """Anything that maps geometry to irradiance and states its valid range."""

    name: str
    phase_ranges_deg: tuple[tuple[float, float], ...]
    wavelength_range_nm: tuple[float, float]

    @property
    def attrs(self) -> Mapping[str, str]:
        """The files behind the model, for a product's provenance; it may be empty."""

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""


def in_phase_range(model: LunarModel, geometry: xr.Dataset) -> np.ndarray:
    """True at each time whose signed phase is in one of the model's ranges."""
    phase = geometry["phase_deg"].values
    return np.any([(phase >= a) & (phase <= b) for a, b in model.phase_ranges_deg], axis=0)


def in_wavelength_range(model: LunarModel, sensor: Sensor) -> np.ndarray:
    """True for each band whose centre is within 1% of the model's wavelengths."""
    centre, (first, last) = sensor.wavelength_nm.values, model.wavelength_range_nm
    return (centre >= 0.99 * first) & (centre <= 1.01 * last)


def within_range(
    model: LunarModel, values: np.ndarray, geometry: xr.Dataset, sensor: Sensor
) -> xr.DataArray:
    """Values of shape (time, band) with their labels, and NaN outside the model's range."""
    values[~in_phase_range(model, geometry)] = np.nan
    values[:, ~in_wavelength_range(model, sensor)] = np.nan
    result = xr.DataArray(values, {"band": list(sensor.bands)}, ("time", "band"))
    return result.assign_coords(geometry["phase_deg"].coords)


def angle_blocks(geometry: xr.Dataset) -> Iterator[tuple[slice, np.ndarray]]:
    """Phase, Sun longitude, observer longitude and latitude [deg], in cache-sized blocks."""
    names = ("phase_deg", "sun_lon_deg", "observer_lon_deg", "observer_lat_deg")
    angles = np.array([geometry[name].values for name in names], dtype=float)
    for start in range(0, angles.shape[1], _BLOCK):
        yield slice(start, start + _BLOCK), angles[:, start : start + _BLOCK]

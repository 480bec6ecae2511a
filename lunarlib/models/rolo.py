"""ROLO, as published by Kieffer and Stone (2005). This is not USGS's operational code or GIRO."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations, spectra
from lunarlib.errors import InputError
from lunarlib.geometry import distance_factor
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.models.base import angle_blocks, in_phase_range
from lunarlib.sensors import Sensor
from lunarlib.support.paths import DATA

_C = {"c1": 0.00034115, "c2": -0.0013425, "c3": 0.00095906, "c4": 0.00066229}
_P = (4.06054, 12.8802, -30.5858, 16.7498)


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths, and their coefficients from a0 to d3, with Apollo's factor in a0."""
    table = pd.read_csv(DATA / "lunar" / "rolo.csv").assign(**_C)
    table["a0"] += np.log(table["apollo_factor"])
    order = ["a0", "a1", "a2", "a3", "b1", "b2", "b3", "c1", "c2", "c3", "c4", "d1", "d2", "d3"]
    return table["wavelength_nm"].to_numpy(), table[order].to_numpy()


def wavelengths_nm() -> np.ndarray:
    """ROLO's 32 wavelengths."""
    return _table()[0]


def node_reflectance(angles: np.ndarray) -> np.ndarray:
    """Disk reflectance, of shape (32, n), from one of `angle_blocks`' blocks."""
    return equations.rolo_reflectance(_table()[1], _P, *angles)


def node_weights(sensor: Sensor, nodes_nm: np.ndarray, spectrum: str) -> np.ndarray:
    """The matrix (band, node) from disk reflectances to band irradiance at standard distances."""
    sun = spectra.solar_spectrum(spectrum)
    quadratures = (spectra.quadrature(sensor.responses[band], sun) for band in sensor.bands)
    weights = [spectra.onto_nodes(nodes_nm, *quadrature) for quadrature in quadratures]
    return equations.disk_irradiance(np.array(weights))


@lru_cache(maxsize=32)
def band_weights(sensor: Sensor) -> np.ndarray:
    """`node_weights` for ROLO's own 32 wavelengths and its own solar spectrum."""
    return node_weights(sensor, wavelengths_nm(), "wehrli")


def weighted(geometry: xr.Dataset, weights: np.ndarray) -> np.ndarray:
    """Weighted sums of ROLO's reflectances, of shape (time, rows of `weights`)."""
    result = np.empty((geometry["phase_deg"].size, len(weights)))
    for block, angles in angle_blocks(geometry):
        result[block] = node_reflectance(angles).T @ weights.T
    return result


class Rolo:
    """The ROLO model, with Apollo factors and Wehrli's solar spectrum.

    Its reflectance is `lunarlib.equations.rolo_reflectance`: Kieffer and Stone 2005, Eq. 10.
    """

    name = "rolo"
    phase_ranges_deg: tuple[tuple[float, float], ...] = ((-90.0, -1.5), (1.5, 90.0))
    wavelength_range_nm = (350.0, 2383.6)
    attrs: Mapping[str, str] = {}

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        return weighted(geometry, band_weights(sensor))

    def reflectance(self, geometry: xr.Dataset, wavelength_nm: Any = None) -> xr.DataArray:
        """Disk reflectance [1], linear between ROLO's wavelengths; NaN outside its phases."""
        wanted = np.atleast_1d(wavelengths_nm() if wavelength_nm is None else wavelength_nm)
        first, last = self.wavelength_range_nm
        if not np.all((wanted >= first) & (wanted <= last)):
            raise InputError(f"ROLO covers {first:g} to {last:g} nm")
        values = weighted(geometry, spectra.interpolation_matrix(wavelengths_nm(), wanted))
        values[~in_phase_range(self, geometry)] = np.nan
        result = xr.DataArray(values, {"wavelength": wanted}, ("time", "wavelength"))
        return result.assign_coords(geometry["phase_deg"].coords).assign_attrs(units="1")

    def spectral_irradiance(self, geometry: xr.Dataset, wavelength_nm: Any) -> xr.DataArray:
        """Irradiance at the true distances [W m-2 um-1] by ``time`` and ``wavelength``."""
        reflectance = self.reflectance(geometry, wavelength_nm)
        sun = spectra.solar_spectrum("wehrli").interp(wavelength=reflectance["wavelength"])
        irradiance = equations.disk_irradiance(reflectance, sun * distance_factor(geometry))
        return irradiance.drop_attrs().assign_attrs(units=IRRADIANCE_UNITS)

"""ROLO, as published by Kieffer and Stone (2005). This is not USGS's operational code or GIRO."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import spectra
from lunarlib.errors import InputError
from lunarlib.geometry import distance_factor
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.models.base import angle_blocks, in_phase_range
from lunarlib.sensors import Sensor
from lunarlib.support.paths import DATA

SOLID_ANGLE_SR = 6.4177e-5
_C = (0.00034115, -0.0013425, 0.00095906, 0.00066229)
_P = (4.06054, 12.8802, -30.5858, 16.7498)


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths, and their coefficients in the order of `terms`, with Apollo's factor in a0."""
    table = pd.read_csv(DATA / "lunar" / "rolo.csv").assign(
        **{f"c{i + 1}": _C[i] for i in range(4)}
    )
    table["a0"] += np.log(table["apollo_factor"])
    order = ["a0", "a1", "a2", "a3", "b1", "b2", "b3", "c1", "c2", "c3", "c4", "d1", "d2", "d3"]
    return table["wavelength_nm"].to_numpy(), table[order].to_numpy()


def wavelengths_nm() -> np.ndarray:
    """ROLO's 32 wavelengths."""
    return _table()[0]


def smooth_terms(phase_deg: Any, sun_lon_deg: Any, first_deg: Any, second_deg: Any) -> list:
    """The eleven polynomial terms of ln A; c1 and c3 go with the `first_deg` libration."""
    g, sun = np.radians(np.abs(phase_deg)), np.radians(sun_lon_deg)
    sun3 = sun * sun * sun
    phase_terms = [np.ones_like(g), g, g * g, g * g * g, sun, sun3, sun3 * sun * sun]
    return [*phase_terms, first_deg, second_deg, sun * first_deg, sun * second_deg]


def opposition_terms(phase_deg: Any, p: Any) -> list:
    """The three terms of ln A that describe the brightening near full Moon."""
    big_g = np.abs(phase_deg)
    return [np.exp(-big_g / p[0]), np.exp(-big_g / p[1]), np.cos((big_g - p[2]) / p[3])]


def node_reflectance(angles: np.ndarray) -> np.ndarray:
    """Disk reflectance, of shape (32, n), from one of `angle_blocks`' blocks."""
    terms = np.array([*smooth_terms(*angles), *opposition_terms(angles[0], _P)])
    return np.exp(_table()[1] @ terms)


def node_weights(sensor: Sensor, nodes_nm: np.ndarray, spectrum: str) -> np.ndarray:
    """The matrix (band, node) from disk reflectances to band irradiance at standard distances."""
    sun = spectra.solar_spectrum(spectrum)
    quadratures = (spectra.quadrature(sensor.responses[band], sun) for band in sensor.bands)
    weights = [spectra.onto_nodes(nodes_nm, *quadrature) for quadrature in quadratures]
    return np.array(weights) * SOLID_ANGLE_SR / np.pi


@lru_cache(maxsize=32)
def band_weights(sensor: Sensor) -> np.ndarray:
    """`node_weights` for ROLO's own 32 wavelengths and its own Sun."""
    return node_weights(sensor, wavelengths_nm(), "wehrli")


def weighted(geometry: xr.Dataset, weights: np.ndarray) -> np.ndarray:
    """Weighted sums of ROLO's reflectances, of shape (time, rows of `weights`)."""
    result = np.empty((geometry["phase_deg"].size, len(weights)))
    for block, angles in angle_blocks(geometry):
        result[block] = node_reflectance(angles).T @ weights.T
    return result


class Rolo:
    r"""The ROLO model, with Apollo factors and Wehrli's solar spectrum.

    .. math::

        \ln A = \sum_{i=0}^3 a_i g^i + \sum_{j=1}^3 b_j \Phi^{2j-1} + c_1 \alpha + c_2 \beta
        + c_3 \Phi \alpha + c_4 \Phi \beta + d_1 e^{-G/p_1} + d_2 e^{-G/p_2}
        + d_3 \cos \frac{G - p_3}{p_4}

    with g and G the absolute phase [rad, deg], Phi the Sun's longitude [rad], and alpha and beta
    the observer's longitude and latitude [deg]. Kieffer and Stone 2005, Eq. 10.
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
        irradiance = reflectance * sun * distance_factor(geometry) * SOLID_ANGLE_SR / np.pi
        return irradiance.drop_attrs().assign_attrs(units=IRRADIANCE_UNITS)

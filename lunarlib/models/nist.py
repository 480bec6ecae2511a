"""ROLO, put on the SI scale by NIST's air-LUSI flights (Woodward et al. 2025)."""

from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations, spectra
from lunarlib.geometry import view_geometry
from lunarlib.io.formats.records import POSITION
from lunarlib.models import departure, rolo
from lunarlib.models.base import angle_blocks, within_range
from lunarlib.sensors import Sensor
from lunarlib.support.paths import DATA

# NIST's largest standard uncertainty at the two ends [nm, %]. The power law between is inferred.
_ENDS = np.log([[382.0, 1039.0], [2.8, 0.7]])
_READING_PCT, _LINES_PCT = 0.14, 0.2  # from NIST's figure, and the curve between its 16 points


@cache
def flights() -> xr.Dataset:
    """The four flights: their geometry, position, and disk ``reflectance`` on TSIS-1."""
    table = pd.read_csv(DATA / "lunar" / "air_lusi.csv", index_col="time")
    values = table.drop(columns=POSITION)
    result = view_geometry(table.index, table[POSITION])
    result["position_km"] = (("time", "xyz"), table[POSITION].to_numpy(), {"units": "km"})
    result["reflectance"] = (("time", "wavelength"), values.to_numpy(), {"units": "1"})
    result = result.assign_coords(wavelength=values.columns.to_numpy(float), xyz=list("xyz"))
    return result.assign_attrs(data_kind="measured")


@lru_cache(maxsize=32)
def _band_weights(sensor: Sensor) -> np.ndarray:
    """Weights (flight, band, ROLO's wavelength) from ROLO's reflectances to band irradiance.

    Akima's spline joins the quoted points. Straight lines would cut across the Moon's absorption
    band near 950 nm, and are further from NIST's whole curves.
    """
    from scipy.interpolate import Akima1DInterpolator

    measured = flights()["reflectance"]
    own = measured["wavelength"].values
    nodes = np.union1d(np.arange(own[0], own[-1] + 1, 5), rolo.wavelengths_nm())
    inside = np.clip(nodes, own[0], own[-1])  # k is held in the out-of-band wings
    lines = Akima1DInterpolator(own, measured.values, axis=1)(inside)
    k = lines / rolo.Rolo().reflectance(flights(), inside).values
    onto = rolo.node_weights(sensor, nodes, "tsis1")
    return (k[:, None] * onto) @ spectra.interpolation_matrix(rolo.wavelengths_nm(), nodes)


class Nist:
    """ROLO's reflectance times k, with the TSIS-1 spectrum.

    k is air-LUSI over ROLO at each of four flights in March 2022, by wavelength, and linear in
    absolute phase between them. They saw a waxing Moon from 60 to 13 deg. At other phases, and
    for a waning Moon, k is held and the uncertainty grows.
    """

    name = "nist"
    phase_ranges_deg = rolo.Rolo.phase_ranges_deg
    wavelength_range_nm = (390.0, 1030.0)
    attrs: Mapping[str, str] = {}

    @property
    def flights(self) -> xr.Dataset:
        """The four flights: their geometry, position, and disk ``reflectance`` on TSIS-1."""
        return flights().copy(deep=True)

    @property
    def anchors_deg(self) -> np.ndarray:
        """The phases of the flights."""
        return flights()["phase_deg"].values

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        result = np.empty((geometry["phase_deg"].size, len(sensor.bands)))
        for block, angles in angle_blocks(geometry):
            shares = spectra.interpolation_matrix(np.abs(self.anchors_deg), np.abs(angles[0]))
            by_flight = _band_weights(sensor) @ rolo.node_reflectance(angles)
            result[block] = np.einsum("nf,fbn->nb", shares, by_flight)
        return result

    def scale_uncertainty(self, sensor: Sensor) -> np.ndarray:
        """The standard uncertainty at the flights themselves [%], for each band."""
        stated = np.exp(np.interp(np.log(sensor.wavelength_nm.values), *_ENDS))
        return equations.in_quadrature(stated, _READING_PCT, _LINES_PCT)

    def phase_uncertainty(self, phase_deg: np.ndarray) -> np.ndarray:
        """The standard uncertainty [%] that ROLO adds in carrying the flights to other phases."""
        tied = departure.tied_patterns(phase_deg, self.anchors_deg)
        return np.linalg.norm(departure.phase_patterns(phase_deg) - tied, axis=1)

    def band_uncertainty(self, geometry: xr.Dataset, sensor: Sensor) -> xr.DataArray:
        """The standard uncertainty of band irradiance [%]: NIST's own, and ROLO's in phase."""
        carried = self.phase_uncertainty(geometry["phase_deg"].values)
        values = np.hypot(carried[:, None], self.scale_uncertainty(sensor))
        return within_range(self, values, geometry, sensor).assign_attrs(units="percent")

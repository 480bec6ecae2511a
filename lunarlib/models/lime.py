"""LIME, ESA's lunar model, from a copy of its coefficients."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import equations, qc, spectra
from lunarlib.errors import InputError
from lunarlib.io.formats import netcdf
from lunarlib.io.storage import provenance
from lunarlib.models import rolo
from lunarlib.models.base import angle_blocks, in_phase_range, within_range
from lunarlib.sensors import Sensor

_COEFFICIENTS = 18
_LIBRATION_SWAP = [*range(7), 8, 7, 10, 9, *range(11, _COEFFICIENTS)]  # c1 with c2, c3 with c4
_POLARISATION = ("dolp_coeff_pos", "dolp_coeff_neg", "aolp_coeff")
# How far ROLO's shape is from the measured spectrum that ESA's toolbox fills in with, as judged
# from the toolbox's own spectra. For each stretch: its end [nm], the size [%], and how far from
# one of LIME's wavelengths that size is reached [nm].
_FILL_IN = np.array([(440, 2.5, 25), (1020, 0.9, 30), (1640, 3.9, 160), (np.inf, 4.0, 500)])


def _is_swapped(coefficients: np.ndarray) -> bool:
    """Whether c1 and c3 go with longitude, as in ESA's ``20231120_V01``.

    The term in latitude is negative and that in longitude positive, in ROLO as in ESA's other
    files. The signs tell, whatever the file is called.
    """
    return bool(coefficients[7].mean() > 0 > coefficients[8].mean())


@lru_cache(maxsize=32)
def _band_weights(sensor: Sensor, nodes_nm: tuple[float, ...]) -> np.ndarray:
    """Weights (LIME's wavelength, band, ROLO's wavelength) on ratio times ROLO's reflectance."""
    sun, weights = spectra.solar_spectrum("tsis1"), []
    for band in sensor.bands:
        grid, quadrature = spectra.quadrature(sensor.responses[band], sun)
        shares = spectra.interpolation_matrix(np.array(nodes_nm), grid).T
        weights.append(
            [spectra.onto_nodes(rolo.wavelengths_nm(), grid, quadrature * s) for s in shares]
        )
    return equations.disk_irradiance(np.ascontiguousarray(np.swapaxes(weights, 0, 1)))


@lru_cache(maxsize=32)
def _fill_in_pct(sensor: Sensor, nodes_nm: tuple[float, ...]) -> np.ndarray:
    sun, averages = spectra.solar_spectrum("tsis1"), []
    for band in sensor.bands:
        grid, weights = spectra.quadrature(sensor.responses[band], sun)
        _, size, reach = _FILL_IN[np.searchsorted(_FILL_IN[:, 0], grid)].T
        apart = np.abs(np.subtract.outer(grid, nodes_nm)).min(axis=1)
        averages.append(np.average(size * np.minimum(apart / reach, 1), weights=weights))
    return np.array(averages)


class Lime:
    """LIME: ROLO's equation with 18 coefficients at each of six wavelengths, and TSIS-1.

    Here c1 and c3 go with the observer's latitude. Between the six wavelengths the ratio to
    ROLO is linear, so the spectrum takes ROLO's shape. Beyond 440 and 1640 nm the ratio is held,
    as ESA's toolbox holds its own.

    Parameters
    ----------
    coefficients
        ESA's file, such as ``LIME_MODEL_COEFS_20251010_V01.nc`` from the LIME Toolbox. One with
        latitude and longitude swapped, as ``20231120_V01`` has, is corrected.
    """

    name = "lime"
    phase_ranges_deg: tuple[tuple[float, float], ...] = ((-90.0, -2.0), (2.0, 90.0))
    wavelength_range_nm = rolo.Rolo.wavelength_range_nm

    def __init__(self, coefficients: str | Path) -> None:
        path = self.file = Path(coefficients)
        with netcdf.raw(path) as file:
            self._values, percent, correlation = (
                netcdf.numbers(file, name) for name in ("coeff", "u_coeff", "err_corr_coeff")
            )
            self.wavelength_nm = netcdf.numbers(file, "wavelength", "wavelength")
            self._polarisation = {
                name: netcdf.numbers(file, name) for name in _POLARISATION if name in file.variables
            }
        shape = (_COEFFICIENTS, len(self.wavelength_nm))
        found = (self._values.shape, percent.shape, correlation.shape)
        if found != (shape, shape, (shape[0] * shape[1],) * 2):
            raise InputError(
                f"{path}: expected {shape} coefficients and their errors, found {found}"
            )
        if np.isnan(self._values).any():
            raise InputError(f"{path}, variable 'coeff': holds fill values")
        if np.isnan(percent).any() or np.isnan(correlation).any():
            message = f"{path}: 'u_coeff' or 'err_corr_coeff' is fill, so LIME has no uncertainty"
            qc.warn("model_uncertainty_missing", f"{message}; use another of ESA's files")
        sigma = np.abs(self._values * percent / 100).ravel()
        covariance = (correlation * np.outer(sigma, sigma)).reshape(*shape, *shape)
        if _is_swapped(self._values):
            message = "its libration terms have latitude and longitude swapped, and are put right"
            qc.info("input_repaired", f"{path}: {message}")
            self._values = self._values[_LIBRATION_SWAP]
            covariance = covariance[_LIBRATION_SWAP][:, :, _LIBRATION_SWAP]
        self._covariance = covariance.transpose(1, 0, 3, 2)  # wavelength, coefficient, twice
        self._to_nodes = spectra.interpolation_matrix(rolo.wavelengths_nm(), self.wavelength_nm)
        self.attrs = provenance.origin([path], "")

    def _terms(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phase, sun, lon, lat = angles
        opposition = equations.opposition_terms(phase, self._values[14:, :, None])
        return np.array(equations.smooth_terms(phase, sun, lat, lon)), np.array(opposition)

    def _reflectance(self, smooth: np.ndarray, opposition: np.ndarray) -> np.ndarray:
        surge = (self._values[11:14, :, None] * opposition).sum(axis=0)
        return np.exp(self._values[:11].T @ smooth + surge)

    def _log_covariance(
        self, phase: np.ndarray, smooth: np.ndarray, surge: np.ndarray
    ) -> np.ndarray:
        """The covariance of ln A between wavelengths, J C J', of shape (6, 6, n)."""
        d1, d2, d3, p1, p2, p3, p4 = self._values[11:, :, None]
        big_g, count = np.abs(phase), len(self.wavelength_nm)
        turn = (big_g - p3) / p4
        by_p3 = d3 * np.sin(turn) / p4
        by_p = [d1 * surge[0] * big_g / p1**2, d2 * surge[1] * big_g / p2**2, by_p3, by_p3 * turn]
        jacobian = np.empty((count, _COEFFICIENTS, len(phase)))
        jacobian[:, :11] = smooth
        jacobian[:, 11:] = np.array([*surge, *by_p]).swapaxes(0, 1)
        result = np.empty((count, count, len(phase)))
        for j in range(count):
            rows = self._covariance[j, :, j:].reshape(_COEFFICIENTS, -1).T @ jacobian[j]
            rows = rows.reshape(jacobian[j:].shape)
            result[j, j:] = result[j:, j] = np.einsum("kan,kan->kn", rows, jacobian[j:])
        return result

    def _bands(self, geometry: xr.Dataset, sensor: Sensor, uncertainty: bool) -> np.ndarray:
        weights = _band_weights(sensor, tuple(self.wavelength_nm))
        result = np.empty((1 + uncertainty, geometry["phase_deg"].size, len(sensor.bands)))
        for block, angles in angle_blocks(geometry):
            terms, shape = self._terms(angles), rolo.node_reflectance(angles)
            ratio = self._reflectance(*terms) / (self._to_nodes @ shape)
            parts = (weights @ shape) * ratio[:, None]  # what each of the six adds to each band
            total = parts.sum(axis=0)
            result[0, block] = total.T
            if uncertainty:
                covariance = self._log_covariance(angles[0], *terms)
                spread = np.einsum("jkn,kbn->jbn", covariance, parts)
                variance = np.einsum("jbn,jbn->bn", spread, parts)
                result[1, block] = (100 * np.sqrt(variance) / total).T
        return result

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        return self._bands(geometry, sensor, uncertainty=False)[0]

    def fill_in_uncertainty(self, sensor: Sensor) -> xr.DataArray:
        """The standard uncertainty [%] from the spectrum's shape away from the six wavelengths."""
        values = _fill_in_pct(sensor, tuple(self.wavelength_nm)).copy()
        return sensor.wavelength_nm.copy(data=values).assign_attrs(units="percent")

    def band_uncertainty(self, geometry: xr.Dataset, sensor: Sensor) -> xr.DataArray:
        """The standard uncertainty of band irradiance [%].

        It is the coefficients' covariance and `fill_in_uncertainty`, in quadrature. It leaves out
        the solar spectrum.
        """
        values = self._bands(geometry, sensor, uncertainty=True)[1]
        values = equations.in_quadrature(values, self.fill_in_uncertainty(sensor).values)
        return within_range(self, values, geometry, sensor).assign_attrs(units="percent")

    def reflectance(self, geometry: xr.Dataset) -> xr.Dataset:
        """``reflectance`` [1] and its ``uncertainty_pct`` at LIME's own wavelengths."""
        values = np.empty((2, geometry["phase_deg"].size, len(self.wavelength_nm)))
        for block, angles in angle_blocks(geometry):
            terms = self._terms(angles)
            values[0, block] = self._reflectance(*terms).T
            values[1, block] = 100 * np.sqrt(np.diagonal(self._log_covariance(angles[0], *terms)))
        values[:, ~in_phase_range(self, geometry)] = np.nan
        return self._labelled(
            geometry, reflectance=(values[0], "1"), uncertainty_pct=(values[1], "percent")
        )

    def _labelled(self, geometry: xr.Dataset, **variables: tuple[np.ndarray, str]) -> xr.Dataset:
        """Values with their units, by time and by LIME's wavelengths."""
        dims = ("time", "wavelength")
        return xr.Dataset(
            {name: (dims, values, {"units": units}) for name, (values, units) in variables.items()},
            {**geometry["phase_deg"].coords, "wavelength": self.wavelength_nm},
        )

    def _polynomial(self, name: str, phase_deg: np.ndarray) -> np.ndarray:
        terms = self._polarisation.get(name, np.empty(0))
        if terms.shape[1:] != self.wavelength_nm.shape or np.isnan(terms).any():
            raise InputError(f"{self.file}: no usable {name!r}, so it gives no polarisation")
        return np.polynomial.polynomial.polyval(phase_deg, terms).T

    def polarisation(self, geometry: xr.Dataset) -> xr.Dataset:
        r"""Moonlight's linear polarisation at LIME's wavelengths. ESA calls it preliminary.

        .. math:: P = \sum_i c_i g^i

        with g the signed phase [deg], and one set of c for each side of full Moon.

        Returns
        -------
        xarray.Dataset
            By ``time`` and ``wavelength``: the degree ``dolp`` [1], which is negative near full
            Moon, and the angle ``aolp_deg``, whose reference direction ESA does not document.
            The angle is NaN for the files of 2023, which have none.
        """
        phase = geometry["phase_deg"].values
        phase = np.where(in_phase_range(self, geometry), phase, np.nan)
        waning, waxing = (self._polynomial(name, phase) for name in _POLARISATION[:2])
        degree = np.where(phase[:, None] > 0, waning, waxing)
        if (np.abs(degree) > 1).any():
            raise InputError(f"{self.file}: its polarisation is over 1; is it in percent?")
        has_angle = "aolp_coeff" in self._polarisation
        angle = self._polynomial("aolp_coeff", phase) if has_angle else np.nan * waning
        return self._labelled(geometry, dolp=(degree, "1"), aolp_deg=(angle, "degree"))

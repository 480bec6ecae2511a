"""LIME, ESA's lunar model, from a copy of its coefficients."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import equations, qc, spectra
from lunarlib.errors import InputError
from lunarlib.geometry import phase_sweep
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


@lru_cache(maxsize=32)
def _in_bands(sensor: Sensor, nodes_nm: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The weights on ratio times ROLO's reflectance, and each band's uncertainty of fill-in [%].

    The weights are by LIME's wavelength, band and ROLO's wavelength.
    """
    sun, weights, fill_in = spectra.solar_spectrum("tsis1"), [], []
    for band in sensor.bands:
        grid, quadrature = spectra.quadrature(sensor.responses[band], sun)
        shares = spectra.interpolation_matrix(np.array(nodes_nm), grid).T * quadrature
        weights.append([spectra.onto_nodes(rolo.wavelengths_nm(), grid, one) for one in shares])
        _, size, reach = _FILL_IN[np.searchsorted(_FILL_IN[:, 0], grid)].T
        apart = np.abs(np.subtract.outer(grid, nodes_nm)).min(axis=1)
        fill_in.append(np.average(size * np.minimum(apart / reach, 1), weights=quadrature))
    return equations.disk_irradiance(np.stack(weights, axis=1)), np.array(fill_in)


class Lime:
    """LIME: ROLO's equation with 18 coefficients at each of six wavelengths, and TSIS-1.

    Here c1 and c3 go with the observer's latitude. Between the six wavelengths the ratio to
    ROLO is linear, so the spectrum takes ROLO's shape. Beyond 440 and 1640 nm the ratio is held,
    as ESA's toolbox holds its own.

    `coefficients` is ESA's file, such as ``LIME_MODEL_COEFS_20251010_V01.nc`` from the LIME
    Toolbox. One with latitude and longitude swapped, as ``20231120_V01`` has, is corrected.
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
            expected = f"expected {shape} coefficients and their errors"
            raise InputError(f"{path}: {expected}, found {found}")
        if np.isnan(self._values).any():
            raise InputError(f"{path}, variable 'coeff': holds fill values")
        if np.isnan(percent).any() or np.isnan(correlation).any():
            message = f"{path}: 'u_coeff' or 'err_corr_coeff' is fill, so LIME has no uncertainty"
            qc.warn("model_uncertainty_missing", f"{message}; use another of ESA's files")
        sigma = np.abs(self._values * percent / 100).ravel()
        covariance = (correlation * np.outer(sigma, sigma)).reshape(*shape, *shape)
        # In ROLO as in ESA's other files, the term in latitude is negative and the next positive.
        if self._values[7].mean() > 0 > self._values[8].mean():
            message = "its libration terms have latitude and longitude swapped, and are put right"
            qc.info("input_repaired", f"{path}: {message}")
            self._values = self._values[_LIBRATION_SWAP]
            covariance = covariance[_LIBRATION_SWAP][:, :, _LIBRATION_SWAP]
        self._covariance = covariance.transpose(1, 0, 3, 2)  # wavelength, coefficient, twice
        self._to_nodes = spectra.interpolation_matrix(rolo.wavelengths_nm(), self.wavelength_nm)
        self.attrs = provenance.origin([path], "")

    def _terms(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reflectance at the six wavelengths, and its smooth and opposition terms."""
        phase, sun, lon, lat = angles
        smooth = np.array(equations.smooth_terms(phase, sun, lat, lon))
        surge = np.array(equations.opposition_terms(phase, self._values[14:, :, None]))
        log = self._values[:11].T @ smooth + (self._values[11:14, :, None] * surge).sum(axis=0)
        return np.exp(log), smooth, surge

    def _covariances(self, phase: np.ndarray, smooth: np.ndarray, surge: np.ndarray) -> np.ndarray:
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
        weights, _ = _in_bands(sensor, tuple(self.wavelength_nm))
        result = np.empty((1 + uncertainty, geometry["phase_deg"].size, len(sensor.bands)))
        for block, angles in angle_blocks(geometry):
            (reflectance, *terms), shape = self._terms(angles), rolo.node_reflectance(angles)
            ratio = reflectance / (self._to_nodes @ shape)
            parts = (weights @ shape) * ratio[:, None]  # what each of the six adds to each band
            total = parts.sum(axis=0)
            result[0, block] = total.T
            if uncertainty:
                covariance = self._covariances(angles[0], *terms)
                spread = np.einsum("jkn,kbn->jbn", covariance, parts)
                variance = np.einsum("jbn,jbn->bn", spread, parts)
                result[1, block] = (100 * np.sqrt(variance) / total).T
        return result

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        return self._bands(geometry, sensor, uncertainty=False)[0]

    def fill_in_uncertainty(self, sensor: Sensor) -> xr.DataArray:
        """The standard uncertainty [%] from the spectrum's shape away from the six wavelengths."""
        values = _in_bands(sensor, tuple(self.wavelength_nm))[1].copy()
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
            reflectance, *terms = self._terms(angles)
            values[0, block] = reflectance.T
            values[1, block] = 100 * np.sqrt(np.diagonal(self._covariances(angles[0], *terms)))
        values[:, ~in_phase_range(self, geometry)] = np.nan
        return self._labelled(geometry, values, reflectance="1", uncertainty_pct="percent")

    def _labelled(self, geometry: xr.Dataset, arrays: Iterable, **units: str) -> xr.Dataset:
        """Arrays by time and by LIME's wavelengths, with each one's name and units."""
        result = xr.Dataset({}, {**geometry["phase_deg"].coords, "wavelength": self.wavelength_nm})
        for name, values in zip(units, arrays, strict=True):
            result[name] = ("time", "wavelength"), values, {"units": units[name]}
        return result

    def _polynomial(self, name: str, phase_deg: np.ndarray) -> np.ndarray:
        terms = self._polarisation.get(name, np.empty(0))
        if terms.shape[1:] != self.wavelength_nm.shape or np.isnan(terms).any():
            raise InputError(f"{self.file}: no usable {name!r}, so it gives no polarisation")
        return np.polynomial.polynomial.polyval(phase_deg, terms).T

    def polarisation(self, geometry: xr.Dataset) -> xr.Dataset:
        r"""Moonlight's linear polarisation at LIME's wavelengths. ESA calls it preliminary.

        .. math:: P = \sum_i c_i g^i

        with g the signed phase [deg], and one set of c for each side of full Moon.

        It gives the degree ``dolp`` [1], which is negative near full Moon, and the angle
        ``aolp_deg``, whose reference direction ESA does not document. The files of 2023 have no
        angle, so it is then NaN.
        """
        phase = geometry["phase_deg"].values
        phase = np.where(in_phase_range(self, geometry), phase, np.nan)
        waning, waxing = (self._polynomial(name, phase) for name in _POLARISATION[:2])
        degree = np.where(phase[:, None] > 0, waning, waxing)
        if (np.abs(degree) > 1).any():
            raise InputError(f"{self.file}: its polarisation is over 1; is it in percent?")
        has_angle = "aolp_coeff" in self._polarisation
        angle = self._polynomial("aolp_coeff", phase) if has_angle else np.nan * waning
        return self._labelled(geometry, (degree, angle), dolp="1", aolp_deg="degree")


def polarisation_bound(lime: Lime, sensor: Sensor, assumed_pct: float = np.nan) -> xr.Dataset:
    r"""The most that polarisation can change each band's reading of the Moon.

    .. math:: |\Delta I / I| = |a P \cos 2(\chi - \delta)| \le a |P|

    a is the band's ``polarisation_pct``, or `assumed_pct` if it has none. P is LIME's degree of
    polarisation: linear between its wavelengths, and held beyond them. It is taken in the middle
    of the sensor's window for rolls; a sensor with none gets the phase where P is largest.

    It gives ``phase_deg``; by band, ``dolp_pct``, ``sensitivity_pct``, ``assumed``, ``bound_pct``.
    """
    view = sensor.space_view
    phases = np.array([np.mean(view.phase_deg)]) if view else np.r_[-90.0:-1, 2:91]
    dolp = lime.polarisation(phase_sweep(phases))["dolp"].values
    index, centres = np.abs(dolp).max(axis=1).argmax(), sensor.wavelength_nm
    in_bands = spectra.interpolation_matrix(lime.wavelength_nm, centres.values) @ dolp[index]
    stated = sensor.by_band("polarisation_pct")
    sizes = {"dolp_pct": centres.copy(data=100 * in_bands)}
    sizes["sensitivity_pct"] = stated.fillna(assumed_pct)
    sizes["bound_pct"] = sizes["sensitivity_pct"] * np.abs(in_bands)
    result = xr.Dataset({name: size.assign_attrs(units="percent") for name, size in sizes.items()})
    result["assumed"] = stated.isnull()
    return result.assign(phase_deg=((), phases[index], {"units": "degree"}))

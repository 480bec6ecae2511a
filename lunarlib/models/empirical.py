"""A Moon described by a phase curve and libration terms (Sun and Xiong 2021, Eq. 5 to 7)."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev, Polynomial

from lunarlib import equations, qc, spectra
from lunarlib.errors import InputError
from lunarlib.geometry import phase_sweep
from lunarlib.io import read_netcdf
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.models import rolo
from lunarlib.sensors import Sensor

TERMS = ("c1", "c2", "c3", "c4", "c5", "c6")
TYPICAL_LIBRATION = np.array([5, 5, 25, 25, 25, 1.0])
_LAYOUT = {
    "phase_polynomial": ("branch", "band", "power"),
    "phase_limits_deg": ("branch", "limit"),
    "bin_phase_deg": ("branch", "bin"),
    "libration": ("branch", "bin", "band", "term"),
    "wavelength_nm": ("branch", "band"),
    "rolo_weights": ("branch", "band", "rolo_node"),
}
# The degree and bins that `times_rolo` stores, and the grid that they are fitted on.
_DEGREE, _BINS, _PHASES = 18, 24, 200
_LIBRATIONS_DEG = np.meshgrid(np.linspace(-7, 7, 5), np.linspace(-6, 6, 5), [-1.3, 0, 1.3])
_FULL_LATITUDE_DEG = 8  # at a smaller phase, the two latitudes cannot be so far apart


def libration_terms(geometry: xr.Dataset) -> np.ndarray:
    """What c1 to c6 of Eq. 6 multiply in this geometry, of shape (n, 6)."""
    angles = ("observer_lon_deg", "observer_lat_deg", "sun_lat_deg")
    return equations.libration_basis(*(geometry[name].values for name in angles))


def libration_patterns(geometry: xr.Dataset) -> np.ndarray:
    """Errors in libration of order one, of shape (n, 24).

    They are Eq. 6's terms and their change with phase, for a waxing and for a waning Moon.
    """
    phase = geometry["phase_deg"].values[:, None]
    terms = libration_terms(geometry) / TYPICAL_LIBRATION
    terms = np.hstack([terms, terms * (np.abs(phase) - 55) / 50])
    return np.hstack([terms * (phase < 0), terms * (phase >= 0)])


def scaled_phase(phase_deg: Any, limits_deg: Any) -> Any:
    """Phase mapped to -1 .. 1 over its limits, where a quartic is well conditioned."""
    low, high = np.asarray(limits_deg)
    return (2 * phase_deg - low - high) / (high - low)


def make_branch(
    sensor: Sensor, limits_deg: Any, phase_polynomial: Any, bin_phase_deg: Any, libration: Any
) -> xr.Dataset:
    """The coefficients for one side of full Moon, waxing or waning, in `sensor`'s bands."""
    values = {
        "phase_polynomial": (phase_polynomial, IRRADIANCE_UNITS),
        "phase_limits_deg": (limits_deg, "degree"),
        "bin_phase_deg": (bin_phase_deg, "degree"),
        "libration": (libration, "1"),
        "wavelength_nm": (sensor.wavelength_nm.values, "nm"),
        "rolo_weights": (rolo.band_weights(sensor), IRRADIANCE_UNITS),
    }
    branch = xr.Dataset(
        {n: (_LAYOUT[n][1:], np.asarray(v, float), {"units": u}) for n, (v, u) in values.items()},
        {"band": list(sensor.bands), "term": list(TERMS), "bin": np.arange(len(bin_phase_deg))},
    )
    branch = branch.assign_coords(power=np.arange(branch.sizes["power"]))
    return branch.expand_dims(branch=["waning" if limits_deg[0] > 0 else "waxing"])


def _parts(branch: xr.Dataset, geometry: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The phase curve and the libration effect, each of shape (time, band)."""
    phase, basis = geometry["phase_deg"].values, libration_terms(geometry)
    x = scaled_phase(phase, branch["phase_limits_deg"])
    theta = equations.phase_curve(x, branch["phase_polynomial"].values)
    branch = branch.isel(bin=branch["bin_phase_deg"].notnull().values)
    shares = spectra.interpolation_matrix(branch["bin_phase_deg"].values, phase)
    bins = zip(shares.T, branch["libration"].values, strict=True)
    effects = [share[:, None] * equations.libration_effect(basis, c) for share, c in bins]
    return theta, np.sum(effects, axis=0)


def times_rolo(branch: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """A branch that was fitted to the ratio to ROLO, as a branch for the irradiance itself.

    It has a polynomial of high degree and close bins of libration, so every model is read alike.
    """
    ratio = branch.isel(branch=0)
    limits = ratio["phase_limits_deg"].values

    def irradiance(at: xr.Dataset) -> np.ndarray:
        parts = _parts(ratio, at.assign(phase_deg=at["phase_deg"].clip(*limits)))
        return equations.empirical_irradiance(*parts) * rolo.Rolo().standard_irradiance(at, sensor)

    phase = np.linspace(limits[0], limits[1], _PHASES)
    x = scaled_phase(phase, limits)
    curves = [
        Chebyshev.fit(x, curve, _DEGREE, [-1, 1], w=1 / curve).convert(kind=Polynomial).coef
        for curve in irradiance(phase_sweep(phase)).T
    ]
    bins, libration = np.sort(np.geomspace(limits[0], limits[1], _BINS)), []
    lon, lat, sun = _LIBRATIONS_DEG
    for one in bins:
        room = min(1, abs(one) / _FULL_LATITUDE_DEG)
        at = phase_sweep(one, lon, room * lat, room * sun)
        excess = irradiance(at) / irradiance(phase_sweep(one)) - 1
        libration.append(np.linalg.lstsq(libration_terms(at), excess)[0].T)
    result = make_branch(sensor, limits, curves, bins, libration)
    others = branch.drop_vars([*result.data_vars, "power", "bin"])
    return result.merge(others).assign_attrs(fitted_to="the ratio to ROLO")


class EmpiricalModel:
    r"""A lunar model fitted to one sensor's record: :math:`I = \Theta(\phi) (1 + L)`.

    The libration terms are linear in phase between bins, and held past the end bins. For other
    bands than the fitted ones, the ratio to ROLO is linear in wavelength.
    """

    def __init__(self, coefficients: xr.Dataset, name: str = "fitted") -> None:
        self.coefficients = coefficients.transpose("branch", "bin", "band", ...)
        self.name, about = name, coefficients.attrs
        self.attrs = {key: about[key] for key in ("input_files", "data_kind") if key in about}
        self.phase_ranges_deg = tuple(map(tuple, coefficients["phase_limits_deg"].values.tolist()))
        centres = coefficients["wavelength_nm"]
        self.wavelength_range_nm = (float(centres.min()), float(centres.max()))

    @classmethod
    def read(cls, path: str | Path) -> "EmpiricalModel":
        """Read a model that the `phase_libration` chapter saved."""
        data = read_netcdf(path, _LAYOUT)
        if (data["rolo_node"].size, data["term"].size) != (len(rolo.wavelengths_nm()), len(TERMS)):
            raise InputError(f"{path}: not a lunar model that lunarlib wrote")
        # A file from before findings were stored has only the attribute.
        codes = {finding.code for finding in qc.carried(data)}
        if data.attrs.get("warning") and "model_not_validated" not in codes:
            qc.warn("model_not_validated", f"{path}: {data.attrs['warning']}")
        return cls(data, Path(path).name)

    def _each_branch(self, geometry: xr.Dataset) -> Any:
        phase = geometry["phase_deg"].values
        for index, (low, high) in enumerate(self.phase_ranges_deg):
            rows = np.flatnonzero((phase >= low) & (phase <= high))
            yield self.coefficients.isel(branch=index), rows, geometry.isel(time=rows)

    def parts(self, geometry: xr.Dataset) -> xr.Dataset:
        """``phase_curve`` (Eq. 7) [W m-2 um-1] and ``libration`` (Eq. 6) in the model's bands."""
        values = np.full((2, geometry.sizes["time"], self.coefficients.sizes["band"]), np.nan)
        for branch, rows, part in self._each_branch(geometry):
            values[:, rows] = _parts(branch, part)
        curve = ("time", "band"), values[0], {"units": IRRADIANCE_UNITS}
        libration = ("time", "band"), values[1], {"units": "1"}
        coords = {**geometry["phase_deg"].coords, "band": self.coefficients["band"].values}
        return xr.Dataset({"phase_curve": curve, "libration": libration}, coords)

    def _between(self, nodes_nm: np.ndarray, sensor: Sensor) -> np.ndarray:
        """The matrix from the ratio to ROLO in the model's bands to that in a sensor's."""
        return spectra.interpolation_matrix(nodes_nm, sensor.wavelength_nm.values)

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        result = np.full((geometry["phase_deg"].size, len(sensor.bands)), np.nan)
        for branch, rows, part in self._each_branch(geometry):
            own = equations.empirical_irradiance(*_parts(branch, part))
            ratio = own / rolo.weighted(part, branch["rolo_weights"].values)
            between = self._between(branch["wavelength_nm"].values, sensor)
            result[rows] = ratio @ between.T * rolo.weighted(part, rolo.band_weights(sensor))
        return result

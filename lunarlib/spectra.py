"""Solar spectra, and averages over a band's relative spectral response (RSR)."""

from functools import cache

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.errors import InputError, suggest
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.support.paths import DATA

__all__ = ["SOLAR_SPECTRA", "band_average", "centre_nm", "solar_spectrum"]

SOLAR_SPECTRA = {
    "tsis1": "TSIS-1 HSRS v2",
    "thuillier": "Thuillier 2003",
    "kurucz": "Kurucz 1992",
    "wehrli": "Wehrli 1985",
}
RANGE_NM = (300.0, 2500.0)
_GRID_NM = np.arange(RANGE_NM[0] * 10, RANGE_NM[1] * 10 + 1) / 10
_MOST_OUTSIDE = 0.01


@cache
def _solar_table(name: str) -> np.ndarray:
    table = np.loadtxt(DATA / "solar" / f"{name}.csv", delimiter=",", skiprows=1).T
    table.flags.writeable = False
    return table


def solar_spectrum(name: str) -> xr.DataArray:
    """Published solar irradiance at 1 AU [W m-2 um-1] by ``wavelength`` [nm].

    `name` is ``tsis1``, ``thuillier``, ``kurucz`` or ``wehrli``.
    """
    if name not in SOLAR_SPECTRA:
        raise InputError(f"no solar spectrum {name!r}; {suggest(name, SOLAR_SPECTRA)}")
    wavelength, irradiance = _solar_table(name)
    attrs = {"units": IRRADIANCE_UNITS, "long_name": SOLAR_SPECTRA[name], "data_kind": "published"}
    return xr.DataArray(irradiance, {"wavelength": wavelength}, "wavelength", name, attrs)


def centre_nm(response: xr.DataArray) -> float:
    """A band's centre [nm]: the centroid of the RSR between its 1% points."""
    wavelength, values = response["wavelength"].values, response.values
    peak = int(values.argmax())
    low = np.flatnonzero(values < 0.01 * values[peak])
    band = slice(low[low < peak].max(initial=0), low[low > peak].min(initial=len(values)) + 1)
    wavelength, values = wavelength[band], values[band]
    return float(np.trapezoid(wavelength * values, wavelength) / np.trapezoid(values, wavelength))


def fraction_outside(response: xr.DataArray, first_nm: float, last_nm: float) -> float:
    """The part of an RSR's area that lies outside a range of wavelengths."""
    wavelength = response["wavelength"].values
    inner = np.clip(wavelength, first_nm, last_nm)
    inside = np.trapezoid(np.interp(inner, wavelength, response.values), inner)
    return float(1 - inside / np.trapezoid(response.values, wavelength))


def quadrature(
    response: xr.DataArray, spectrum: xr.DataArray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths 0.1 nm apart, and weights that sum to the band average of `spectrum`.

    The response is cut to 300-2500 nm. The spectrum is held at its last value over the
    out-of-band wings that it does not reach; more than 1% of the response there is an error.
    """
    wavelength = response["wavelength"].values
    grid = np.union1d(
        _GRID_NM[(wavelength[0] < _GRID_NM) & (wavelength[-1] > _GRID_NM)], wavelength
    )
    grid = grid[(grid >= RANGE_NM[0]) & (grid <= RANGE_NM[1])]
    ends = (
        RANGE_NM if spectrum is None else np.clip(spectrum["wavelength"][[0, -1]].values, *RANGE_NM)
    )
    if fraction_outside(response, ends[0], ends[1]) > _MOST_OUTSIDE:
        raise InputError(
            f"a band centred at {centre_nm(response):.6g} nm lies outside the solar spectrum "
            f"({ends[0]:.0f} to {ends[1]:.0f} nm)"
        )
    weights = equations.rsr_weights(grid, np.interp(grid, wavelength, response.values))
    if spectrum is not None:
        weights *= np.interp(grid, spectrum["wavelength"].values, spectrum.values)
    return grid, weights


def band_average(response: xr.DataArray, spectrum: xr.DataArray) -> float:
    r"""The average of a spectrum over a band, :math:`\int R E d\lambda / \int R d\lambda`."""
    return float(quadrature(response, spectrum)[1].sum())


def onto_nodes(nodes_nm: np.ndarray, grid_nm: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move quadrature weights onto the nodes of a function that is linear between them.

    Then ``result @ f(nodes)`` is the weighted sum of f over the grid, with f held constant past
    the end nodes. This turns a band integral into one short dot product.
    """
    place = np.interp(grid_nm, nodes_nm, np.arange(len(nodes_nm)))
    left = place.astype(int)
    share, size = place - left, len(nodes_nm) + 1
    total = np.bincount(left, weights * (1 - share), size) + np.bincount(
        left + 1, weights * share, size
    )
    return total[:-1]


def interpolation_matrix(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix M with ``M @ f(nodes) = f(points)``, for f linear between nodes, flat outside."""
    order = np.argsort(nodes)
    units = np.eye(len(nodes))[:, order]
    return np.array([np.interp(points, np.asarray(nodes)[order], unit) for unit in units]).T

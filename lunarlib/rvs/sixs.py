"""Rayleigh scattering and gas absorption over a Lambertian surface, from a table made by 6SV."""

from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.support.paths import DATA

DEFAULT_WATER_CM = 1.5
_SAME_BAND = 0.004


@cache
def _table() -> xr.Dataset:
    return xr.load_dataset(DATA / "atmosphere" / "sixs.nc")


def _weights(axis: str, values: Any, label: str, transform: Any = np.asarray) -> np.ndarray:
    """Cubic interpolation along one axis of the table as a matrix. Outside it is an error."""
    from scipy.interpolate import make_interp_spline

    nodes, values = _table()[axis].values, np.atleast_1d(np.asarray(values, dtype=float))
    outside = ~((values >= nodes[0]) & (values <= nodes[-1]))
    if outside.any():
        raise InputError(
            f"{label} of {values[outside][0]:g} is outside the atmospheric table "
            f"({nodes[0]:g} to {nodes[-1]:g})"
        )
    return make_interp_spline(transform(nodes), np.eye(len(nodes)))(transform(values))


def _gas(wavelength_nm: np.ndarray, air_mass: np.ndarray, water_cm: np.ndarray) -> np.ndarray:
    table = _table()["gas_transmittance"]
    nearest = table.sortby("gas_band").sel(gas_band=wavelength_nm, method="nearest")
    strangers = np.abs(nearest["gas_band"].values / wavelength_nm - 1) > _SAME_BAND
    if strangers.any():
        raise InputError(
            f"gas absorption is tabulated for MODIS's bands only, and none is centred at "
            f"{wavelength_nm[strangers][0]:.1f} nm"
        )
    water = _weights("water_cm", water_cm, "a water vapour column [cm]", np.sqrt)
    mass = _weights("air_mass", air_mass, "an air mass", np.sqrt)
    return np.exp(
        np.einsum("bwm,tw,tm->tb", np.log(nearest.values.clip(1e-5)), water, mass, optimize=True)
    )


def atmosphere(geometry: xr.Dataset, wavelength_nm: xr.DataArray, gases: bool = True) -> xr.Dataset:
    """A clear sea-level atmosphere with no aerosol, by ``time`` and `wavelength_nm`'s dimension.

    Parameters
    ----------
    geometry
        ``solar_zenith_deg``, ``view_zenith_deg`` and both azimuths, as seen from the ground, and
        ``water_cm`` if it is known (else 1.5 cm).
    wavelength_nm
        The bands' centres.
    gases
        Include ozone (0.28 atm-cm), water vapour and the mixed gases, over MODIS's responses.

    Returns
    -------
    xarray.Dataset
        The ``path`` reflectance, the two-way scattering ``transmittance``, the spherical
        ``albedo`` and the two-way ``gas`` transmittance.
    """
    table, centres = _table(), np.asarray(wavelength_nm, dtype=float)
    sun, view = (geometry[f"{name}_zenith_deg"].values for name in ("solar", "view"))
    to_sun = _weights("sun_zenith", sun, "a solar zenith angle [deg]")
    to_view = _weights("view_zenith", view, "a view zenith angle [deg]")
    to_band = _weights("wavelength", centres, "a wavelength [nm]", np.log)
    cosine = np.cos(np.radians(table["sun_zenith"].values))
    mu_sun, mu_view = np.cos(np.radians([sun, view]))
    # Scaled by both cosines and by the fourth power of wavelength, the tables are nearly flat.
    blue = (table["wavelength"].values / 500) ** 4
    back = (centres / 500) ** -4
    smooth = table["path_reflectance"].values * blue[:, None, None] * np.outer(cosine, cosine)
    azimuth = np.radians((geometry["view_azimuth_deg"] - geometry["solar_azimuth_deg"]).values)
    harmonics = np.cos(np.arange(3) * azimuth[:, None])
    path = np.einsum(
        "hwsv,th,ts,tv,bw->tb", smooth, harmonics, to_sun, to_view, to_band, optimize=True
    )
    depth = to_band @ ((1 - table["transmittance"].values) * blue[:, None] * cosine)
    down, up = (
        1 - (to @ depth.T) * back / mu[:, None] for to, mu in ((to_sun, mu_sun), (to_view, mu_view))
    )
    water = geometry.get("water_cm", xr.full_like(geometry["view_zenith_deg"], np.nan, dtype=float))
    water_cm = water.fillna(DEFAULT_WATER_CM).values
    dims = ("time", wavelength_nm.dims[0])
    values = {
        "path": (dims, path * back / (mu_sun * mu_view)[:, None]),
        "transmittance": (dims, down * up),
        "albedo": (dims[1], to_band @ (table["spherical_albedo"].values * blue) * back),
        "gas": (
            dims,
            _gas(centres, 1 / mu_sun + 1 / mu_view, water_cm) if gases else np.ones_like(path),
        ),
    }
    return xr.Dataset(values, {**geometry["view_zenith_deg"].coords, **wavelength_nm.coords})


def toa_reflectance(surface: Any, air: xr.Dataset) -> xr.DataArray:
    r""":math:`\rho_{TOA} = T_g (\rho_{path} + T \rho / (1 - S \rho))`, as in 6SV."""
    return air["gas"] * (
        air["path"] + air["transmittance"] * surface / (1 - air["albedo"] * surface)
    )


def surface_reflectance(toa: xr.DataArray, air: xr.Dataset) -> xr.DataArray:
    """The inverse of `toa_reflectance`."""
    y = (toa / air["gas"] - air["path"]) / air["transmittance"]
    return (y / (1 + air["albedo"] * y)).assign_attrs(units="1")

"""Rayleigh scattering and gas absorption over a Lambertian surface, from a table made by 6SV."""

from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.storage.paths import load_dataset
from lunarlib.support.paths import DATA

DEFAULT_WATER_CM = 1.5
_SAME_BAND = 0.004  # how far Terra's and Aqua's centres may be from the table's
# The US standard atmosphere of 1962, at each kilometre from sea level.
_H2O_G_M3 = (5.9, 4.2, 2.9, 1.8, 1.1, 0.64, 0.38, 0.21, 0.12, 0.046, 0.018, 0.0082, 0.0037, 0.0018)
_LAPSE_PER_KM, _PRESSURE_POWER = 0.0225577, 5.25588  # of its barometric formula
_UM = np.geomspace(0.3, 3.0, 200)
_THINNESS = -np.log(_UM**-4 * (1 + 0.0113 * _UM**-2 + 0.00013 * _UM**-4))  # -ln(Rayleigh depth)
_NM_PER_UM, _SCALE_NM, _CUBIC, _OPAQUE = 1e3, 500, 3, 1e-7


@cache
def _table() -> xr.Dataset:
    return load_dataset(DATA / "atmosphere" / "sixs.nc")


def _within(axis: str, values: Any, label: str) -> np.ndarray:
    nodes, values = _table()[axis].values, np.atleast_1d(np.asarray(values, dtype=float))
    outside = ~((values >= nodes[0]) & (values <= nodes[-1]))
    if outside.any():
        raise InputError(
            f"{label} of {values[outside][0]:g} is outside the atmospheric table "
            f"({nodes[0]:g} to {nodes[-1]:g})"
        )
    return values


@cache
def _spline(axis: str, transform: Any) -> Any:
    from scipy.interpolate import make_interp_spline

    nodes = _table()[axis].values
    return make_interp_spline(transform(nodes), np.eye(len(nodes)), min(_CUBIC, len(nodes) - 1))


def _weights(axis: str, values: Any, label: str, transform: Any = np.asarray) -> np.ndarray:
    """Spline interpolation along one axis of the table as a matrix. Outside it is an error."""
    return _spline(axis, transform)(transform(_within(axis, values, label)))


def _sea_level_nm(wavelength_nm: np.ndarray, altitude_km: float) -> np.ndarray:
    """The wavelength at which the whole atmosphere scatters as much as the air above a site.

    Rayleigh scattering depends only on the optical depth, which is proportional to the pressure.
    """
    pressure = (1 - _LAPSE_PER_KM * altitude_km) ** _PRESSURE_POWER  # over sea level's
    above = np.interp(np.log(wavelength_nm / _NM_PER_UM), np.log(_UM), _THINNESS) - np.log(pressure)
    return _NM_PER_UM * np.exp(np.interp(above, _THINNESS, np.log(_UM)))


def water_share_above(altitude_km: float) -> float:
    """The share of the standard atmosphere's water vapour that lies above an altitude."""
    levels = np.arange(len(_H2O_G_M3))
    above = np.append(altitude_km, levels[levels > altitude_km])
    return float(np.trapezoid(np.interp(above, levels, _H2O_G_M3), above) / np.trapezoid(_H2O_G_M3))


def has_gas_table(wavelength_nm: np.ndarray) -> np.ndarray:
    """True for each centre that is one of MODIS's bands, whose gas absorption is tabulated."""
    return abs(_table()["gas_band"].values / wavelength_nm[:, None] - 1).min(axis=1) <= _SAME_BAND


def _gas(
    wavelength_nm: np.ndarray, air_mass: np.ndarray, water_cm: np.ndarray, altitude_km: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gases' transmittance for the surface's light and for the path's, by time and band."""
    table = _table()[["gas_transmittance", "path_gas_transmittance"]]
    nearest = table.sortby("gas_band").sel(gas_band=wavelength_nm, method="nearest")
    strangers = ~has_gas_table(wavelength_nm)
    if strangers.any():
        raise InputError(
            f"gas absorption is tabulated for MODIS's bands only, and none is centred at "
            f"{wavelength_nm[strangers][0]:.1f} nm"
        )
    water = _weights("water_cm", water_cm, "a water vapour column [cm]", np.cbrt)
    mass = _weights("air_mass", air_mass, "an air mass", np.sqrt)
    height = _weights("altitude_km", altitude_km, "an altitude [km]")[0]
    wet, dry = (np.log(values.values.clip(_OPAQUE)) for values in nearest.data_vars.values())
    return (
        np.exp(np.einsum("bmhw,tm,h,tw->tb", wet, mass, height, water, optimize=True)),
        np.exp(mass @ (dry @ height).T),
    )


def atmosphere(
    geometry: xr.Dataset,
    wavelength_nm: xr.DataArray,
    gases: bool = True,
    altitude_km: float = 0.0,
    water_above_site: bool = False,
) -> xr.Dataset:
    """A clear atmosphere with no aerosol, by ``time`` and `wavelength_nm`'s dimension.

    Parameters
    ----------
    geometry
        ``solar_zenith_deg``, ``view_zenith_deg`` and both azimuths, as seen from the ground, and
        ``water_cm`` if it is known (else 1.5 cm).
    wavelength_nm
        The bands' centres.
    gases
        Include ozone (0.28 atm-cm), water vapour and the mixed gases, over MODIS's RSRs.
    altitude_km
        The site's height above sea level [km], from 0 to 5.
    water_above_site
        ``water_cm`` is the column above the site, as it is measured. Otherwise it is what 6SV
        takes: the column of a standard profile down to sea level, which the site cuts short.

    Returns
    -------
    xarray.Dataset
        The ``path`` reflectance, the two-way scattering ``transmittance``, the spherical
        ``albedo``, and the gases' two-way transmittance: ``gas`` for the surface's light, and
        ``path_gas`` for the path's, which is scattered above the water vapour.
    """
    table, centres = _table(), _within("wavelength", wavelength_nm, "a wavelength [nm]")
    _within("altitude_km", altitude_km, "an altitude [km]")
    scattering_nm = _sea_level_nm(centres, altitude_km)
    sun, view = (geometry[f"{name}_zenith_deg"].values for name in ("solar", "view"))
    to_sun = _weights("sun_zenith", sun, "a solar zenith angle [deg]")
    to_view = _weights("view_zenith", view, "a view zenith angle [deg]")
    # Beyond the table's end light is scattered only once, so the scaled tables are constant.
    tabulated_nm = scattering_nm.clip(*table["wavelength"].values[[0, -1]])
    to_band = _weights("wavelength", tabulated_nm, "a wavelength [nm]", np.log)
    cosine = np.cos(np.radians(table["sun_zenith"].values))
    mu_sun, mu_view = np.cos(np.radians([sun, view]))
    # Scaled by both cosines and by the fourth power of wavelength, the tables are nearly flat.
    blue = (table["wavelength"].values / _SCALE_NM) ** 4
    back = (scattering_nm / _SCALE_NM) ** -4
    smooth = table["path_reflectance"].values * blue[:, None, None] * np.outer(cosine, cosine)
    azimuth = np.radians((geometry["view_azimuth_deg"] - geometry["solar_azimuth_deg"]).values)
    harmonics = np.cos(np.arange(len(smooth)) * azimuth[:, None])
    path = np.einsum(
        "hwsv,th,ts,tv,bw->tb", smooth, harmonics, to_sun, to_view, to_band, optimize=True
    )
    depth = to_band @ ((1 - table["transmittance"].values) * blue[:, None] * cosine)
    down, up = (
        1 - (to @ depth.T) * back / mu[:, None] for to, mu in ((to_sun, mu_sun), (to_view, mu_view))
    )
    water = geometry.get("water_cm", xr.full_like(geometry["view_zenith_deg"], np.nan, dtype=float))
    share = water_share_above(altitude_km)
    water_cm = (water * (1 if water_above_site else share)).fillna(DEFAULT_WATER_CM * share).values
    gas = path_gas = np.ones_like(path)
    if gases:
        gas, path_gas = _gas(centres, 1 / mu_sun + 1 / mu_view, water_cm, altitude_km)
    dims = ("time", wavelength_nm.dims[0])
    values = {
        "path": (dims, path * back / (mu_sun * mu_view)[:, None]),
        "transmittance": (dims, down * up),
        "albedo": (dims[1], to_band @ (table["spherical_albedo"].values * blue) * back),
        "gas": (dims, gas),
        "path_gas": (dims, path_gas),
    }
    return xr.Dataset(values, {**geometry["view_zenith_deg"].coords, **wavelength_nm.coords})


def _path_seen(air: xr.Dataset) -> xr.DataArray:
    return air["path"] * air.get("path_gas", air["gas"])


def toa_reflectance(surface: Any, air: xr.Dataset) -> xr.DataArray:
    r""":math:`\rho_{TOA} = T_{g,path} \rho_{path} + T_g T \rho / (1 - S \rho)`, as in 6SV.

    :math:`T_{g,path}` is ``path_gas``, or ``gas`` if `air` has none.
    """
    from_surface = air["gas"] * air["transmittance"] * surface / (1 - air["albedo"] * surface)
    return _path_seen(air) + from_surface


def surface_reflectance(toa: xr.DataArray, air: xr.Dataset) -> xr.DataArray:
    """The inverse of `toa_reflectance`."""
    y = (toa - _path_seen(air)) / (air["gas"] * air["transmittance"])
    return (y / (1 + air["albedo"] * y)).assign_attrs(units="1")

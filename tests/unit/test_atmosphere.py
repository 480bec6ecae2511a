"""The atmosphere at altitude, and with water. Direct runs of 6SV are among the outside checks."""

import numpy as np
import pytest
import xarray as xr

from helpers import finds
from lunarlib import InputError, rvs
from lunarlib.sensors import load_sensor

CENTRES = load_sensor("aqua").wavelength_nm.sel(band=["8", "18", "26", "7"])
ANGLES = {"solar_zenith": 30.0, "view_zenith": 20.0, "solar_azimuth": 0.0, "view_azimuth": 90.0}
VIEW = xr.Dataset({f"{name}_deg": ("time", [value]) for name, value in ANGLES.items()})


def air(water_cm, **site):
    return rvs.atmosphere(VIEW.assign(water_cm=("time", [water_cm])), CENTRES, **site)


def test_water_does_not_dim_the_path():
    dry, wet = (rvs.toa_reflectance(0.0, air(water)) for water in (0.2, 5.0))
    np.testing.assert_allclose(dry, wet)
    assert air(5.0).gas.sel(band="26") < 0.01


def test_thin_air_scatters_as_the_pressure():
    # The standard atmosphere has 540.5 hPa at 5 km, and 1013.25 at sea level.
    ratio = air(1.0, altitude_km=5).path / air(1.0).path
    np.testing.assert_allclose(ratio.sel(band=["26", "7"]), 540.5 / 1013.25, rtol=0.003)


def test_a_measured_column_is_the_water_above_the_site():
    # Of the standard atmosphere's 1.43 cm, (5.9 + 4.2) / 2 g m-3 over 1 km lies below 1 km.
    measured = air(1.43 - 0.505, altitude_km=1, water_above_site=True)
    np.testing.assert_allclose(measured.gas, air(1.43, altitude_km=1).gas, rtol=0.005)


@pytest.mark.parametrize("altitude_km", [-1, 1140, np.nan])
def test_an_altitude_outside_the_table_is_an_error(altitude_km):
    with pytest.raises(InputError, match=r"altitude \[km\]"):
        air(1.0, altitude_km=altitude_km)


def test_a_band_that_is_not_modiss_has_no_gas_and_keeps_its_place():
    with finds("no_gas_table") as findings:
        found = rvs.air_over_site(VIEW.assign_coords(band=["M5", "M1"]), load_sensor("snpp"))
    assert list(found.band) == ["M5", "M1"] and "M5" in findings[0].bands
    assert found.gas.sel(band="M5") == 1

"""Corrections for ocean scenes: the modulated RSR's bias, and the residual M11."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import Polynomial

from lunarlib import equations, qc, spectra
from lunarlib.diffuser.response import spectrum_bias
from lunarlib.diffuser.spectrum import GRID_NM
from lunarlib.diffuser.start import starts_late, value_at_start
from lunarlib.errors import InputError
from lunarlib.io import read_responses
from lunarlib.rvs.sixs import atmosphere, toa_reflectance
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

# The simulated ocean: its geometry, the water's reflectance by wavelength [nm], and the haze's.
_ANGLES = {"solar_zenith": 35.0, "view_zenith": 30.0, "solar_azimuth": 0.0, "view_azimuth": 90.0}
_WATER = [412, 490, 555, 670, 750], [0.03, 0.02, 0.005, 0.0005, 0]
_HAZE = 0.008 * (GRID_NM / 865) ** -0.8
_TABULATED_NM = 380, 2300
_KEYS = ["time", "band", "mirror_side", "detector"]  # of M11


def ocean_spectrum() -> xr.DataArray:
    """A typical clear ocean's reflectance from orbit, on the degradation grid. It is simulated.

    It is Rayleigh scattering at 35 deg solar and 30 deg view zenith, over blue water and thin haze.
    """
    geometry = xr.Dataset({f"{name}_deg": ("time", [value]) for name, value in _ANGLES.items()})
    wavelength = xr.DataArray(GRID_NM.clip(*_TABULATED_NM), {"wavelength": GRID_NM}, "wavelength")
    surface = wavelength.copy(data=np.interp(GRID_NM, *_WATER) + _HAZE)
    return toa_reflectance(surface, atmosphere(geometry, wavelength, gases=False)).squeeze("time")


def ocean_bias(
    transmission: xr.DataArray, sensor: Sensor, scene: xr.DataArray | None = None
) -> xr.DataArray:
    """An ocean's reported reflectance under the modulated RSRs, over that at launch.

    It uses the measured out-of-band curves, and is 1 in bands that have none. Multiply RVS by it
    to fold it in; Lee et al. 2019, section 4.3. `scene` replaces `ocean_spectrum`.
    """
    path = sensor.require_calibrator().out_of_band_responses
    scene = ocean_spectrum() if scene is None else scene
    responses = read_responses(path) if path else dict(sensor.responses)
    bias = spectrum_bias(responses, scene, transmission, spectra.solar_spectrum("thuillier"), True)
    return bias.reindex(band=list(sensor.bands), fill_value=1.0)


def earlier_throughput(
    time: Any,
    sensor: Sensor,
    earlier: Mapping[str, xr.DataArray] | None = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray | float:
    """The optics' degradation before a record that starts late, as a transmission; else 1.

    It is the ``throughput`` among the `earlier` tables. Without one, the lack is warned of.
    """
    if not starts_late(time, sensor, settings):
        return 1.0
    if earlier and "throughput" in earlier:
        return value_at_start(earlier["throughput"], time, settings).drop_attrs()
    qc.warn(
        "late_start",
        "throughput and rvs_ocean have only the optics' change since this record's start; for "
        "what came before, give a modis_lut.nc in earlier_files",
        sensor=sensor.name,
    )
    return 1.0


def fit_m11(matchups: pd.DataFrame, scan_angle_deg: np.ndarray, degree: int = 4) -> xr.DataArray:
    """Observed over predicted radiance, as a polynomial in scan angle; Lee et al., section 5.2.

    There is one for each time, band, mirror side and detector of `read_matchups`' table. An empty
    table gives an empty M11.
    """
    if matchups.empty:
        empty = xr.DataArray(np.empty([0] * len(_KEYS)), dims=_KEYS, name="m11")
        return empty.expand_dims(scan_angle=scan_angle_deg, axis=-1)
    rows = {}
    angle = matchups["scan_angle"].to_numpy()
    ratio = equations.m11_ratio(matchups["observed"].to_numpy(), matchups["predicted"].to_numpy())
    for key, own in sorted(matchups.groupby(_KEYS).indices.items()):
        if len(np.unique(angle[own])) <= degree + 1:
            place = ", ".join(f"{name} {value}" for name, value in zip(_KEYS, key, strict=True))
            raise InputError(f"M11 of degree {degree} needs {degree + 2} scan angles at {place}")
        curve = Polynomial.fit(angle[own], ratio[own], degree)
        rows[key] = curve(np.clip(scan_angle_deg, *curve.domain))
    index = pd.MultiIndex.from_tuples(list(rows), names=_KEYS)
    table = pd.DataFrame(list(rows.values()), index, pd.Index(scan_angle_deg, name="scan_angle"))
    return table.stack().to_xarray().rename("m11").assign_attrs(units="1")

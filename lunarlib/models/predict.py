"""Choose a model, and predict a sensor's band irradiance with it."""

from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, suggest
from lunarlib.geometry import distance_factor
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.models.base import LunarModel, in_phase_range, in_wavelength_range
from lunarlib.models.empirical import EmpiricalModel
from lunarlib.models.lime import Lime
from lunarlib.models.modis import modis_model
from lunarlib.models.rolo import Rolo
from lunarlib.sensors import Sensor, load_sensor

_NAMES = ("rolo", "modis", "modis-printed", "lime")


def load_model(
    model: str | Path | LunarModel, coefficients: str | Path | None = None
) -> LunarModel:
    """``rolo``, ``modis``, ``modis-printed``, ``lime`` (with `coefficients`), or a fitted file."""
    if not isinstance(model, str | Path):
        return model
    name = str(model).lower()
    if name == "rolo":
        return Rolo()
    if name in ("modis", "modis-printed"):
        return modis_model(repaired=name == "modis")
    if name == "lime":
        if not coefficients:
            raise InputError(
                "the lime model needs its coefficients: get LIME_MODEL_COEFS_*.nc from ESA's "
                "LIME Toolbox, and give it as the coefficients file"
            )
        return Lime(coefficients)
    if Path(model).suffix or Path(model).exists():
        return EmpiricalModel.read(model)
    raise InputError(f"unknown model {str(model)!r}; {suggest(name, _NAMES)} (or give a file)")


def band_irradiance(
    geometry: xr.Dataset, sensor: str | Path | Sensor, model: str | Path | LunarModel = "rolo"
) -> xr.DataArray:
    """The Moon's irradiance in each band of a sensor.

    Parameters
    ----------
    geometry
        From `lunarlib.geometry.view_geometry`.
    sensor
        A sensor, its name or its file.
    model
        A model, or what `load_model` takes.

    Returns
    -------
    xarray.DataArray
        Irradiance [W m-2 um-1] by ``time`` and ``band``. It is NaN wherever the phase or the
        band is outside the model's range.
    """
    sensor, model = load_sensor(sensor), load_model(model)
    if "time" not in geometry.dims:
        geometry = geometry.expand_dims("time")
    scale = np.where(in_phase_range(model, geometry), distance_factor(geometry).values, np.nan)
    values = model.standard_irradiance(geometry, sensor) * scale[:, None]
    values[:, ~in_wavelength_range(model, sensor)] = np.nan
    attrs = {"units": IRRADIANCE_UNITS, "model": model.name}
    result = xr.DataArray(
        values, {"band": list(sensor.bands)}, ("time", "band"), "irradiance", attrs
    )
    return result.assign_coords(geometry["phase_deg"].coords)

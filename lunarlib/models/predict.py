"""Choose a model, and predict a sensor's band irradiance with it."""

from pathlib import Path

import xarray as xr

from lunarlib.errors import InputError, suggest
from lunarlib.geometry import distance_factor
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.io.storage.downloads import fetched
from lunarlib.models.base import LunarModel, within_range
from lunarlib.models.empirical import EmpiricalModel
from lunarlib.models.lime import Lime
from lunarlib.models.modis import modis_model
from lunarlib.models.nist import Nist
from lunarlib.models.rolo import Rolo
from lunarlib.sensors import Sensor, load_sensor

_NAMES = ("rolo", "modis", "modis-printed", "lime", "nist")


def load_model(
    model: str | Path | LunarModel, coefficients: str | Path | None = None
) -> LunarModel:
    """A model by its name, or a fitted one from its file.

    The names are ``rolo``, ``nist``, ``modis``, ``modis-printed`` and ``lime``. LIME takes
    ESA's file as `coefficients`, or else the one that ``lunarlib fetch`` has brought.
    """
    if not isinstance(model, str | Path):
        return model
    name = str(model).lower()
    if name == "rolo":
        return Rolo()
    if name == "nist":
        return Nist()
    if name in ("modis", "modis-printed"):
        return modis_model(repaired=name == "modis")
    if name == "lime":
        for file in [coefficients] if coefficients else fetched("lime"):
            return Lime(file)
        raise InputError(
            "the lime model needs its coefficients: run 'lunarlib fetch', or get "
            "LIME_MODEL_COEFS_*.nc from ESA's LIME Toolbox and give it as the coefficients file"
        )
    if Path(model).suffix or Path(model).exists():
        return EmpiricalModel.read(model)
    raise InputError(f"unknown model {str(model)!r}; {suggest(name, _NAMES)} (or give a file)")


def available_models(coefficients: str | Path | None = None) -> dict[str, LunarModel]:
    """The published models by name. LIME is among them if its file is given or was fetched."""
    names = ["rolo", "nist", "modis"] + ["lime"] * bool(coefficients or fetched("lime"))
    return {name: load_model(name, coefficients) for name in names}


def band_irradiance(
    geometry: xr.Dataset, sensor: str | Path | Sensor, model: str | Path | LunarModel = "rolo"
) -> xr.DataArray:
    """The Moon's irradiance [W m-2 um-1], by ``time`` and by a sensor's ``band``.

    `geometry` is from `lunarlib.geometry.view_geometry`. The `sensor` and `model` may be names or
    files. The result is NaN wherever the phase or the band is outside the model's range.
    """
    sensor, model = load_sensor(sensor), load_model(model)
    if "time" not in geometry.dims:
        geometry = geometry.expand_dims("time")
    values = model.standard_irradiance(geometry, sensor) * distance_factor(geometry).values[:, None]
    result = within_range(model, values, geometry, sensor).rename("irradiance")
    return result.assign_attrs(units=IRRADIANCE_UNITS, model=model.name)

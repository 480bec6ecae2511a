"""Lunar models: from geometry to irradiance, within a stated range."""

from lunarlib.models.base import LunarModel
from lunarlib.models.empirical import EmpiricalModel
from lunarlib.models.lime import Lime, polarisation_bound
from lunarlib.models.modis import modis_model
from lunarlib.models.nist import Nist
from lunarlib.models.predict import available_models, band_irradiance, load_model
from lunarlib.models.rolo import Rolo

__all__ = [
    "EmpiricalModel",
    "Lime",
    "LunarModel",
    "Nist",
    "Rolo",
    "available_models",
    "band_irradiance",
    "load_model",
    "modis_model",
    "polarisation_bound",
]

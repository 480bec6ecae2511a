"""The optional inputs of the ``modis_gain`` chapter. One that is missing is an empty record."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import io, moon, rvs
from lunarlib.notebook.files import Mission
from lunarlib.sensors import Sensor
from lunarlib.settings import Settings


def start_rvs(file: str) -> xr.DataArray | None:
    """The RVS in a `file`, if one is named."""
    return io.read_rvs(file) if file else None


def lunar_observations(
    mission: Mission, source: str, m1: xr.DataArray, sensor: Sensor, settings: Settings
) -> xr.Dataset:
    """``lunar_launch.csv``, or from ``counts`` the sums with each detector's own `m1`."""
    if source == "counts":
        views = (rvs.with_detector_m1(view, m1) for view in mission.lunar_views())
        return moon.observations_from_counts(views, sensor, at_launch=True, settings=settings)
    return mission.launch_observations()


def overpasses(mission: Mission) -> xr.Dataset:
    """The mission's ``desert_launch.csv``."""
    if mission.has("desert_launch.csv"):
        return io.read_desert(mission.path("desert_launch.csv"))
    coords = {"time": np.empty(0, "datetime64[ns]"), "band": np.empty(0, str)}
    return xr.Dataset({"reflectance": xr.DataArray(np.empty((0, 0)), coords)})


def matchups(mission: Mission) -> pd.DataFrame:
    """The mission's ``matchups.csv``."""
    name = "matchups.csv"
    return io.read_matchups(mission.path(name)) if mission.has(name) else pd.DataFrame()

"""The steps from observations to usable ratios, for any number of sensors at once."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from lunarlib import moon
from lunarlib.models import LunarModel
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings


def each_over_model(
    observations: Sequence[xr.Dataset],
    sensors: Sequence[Sensor],
    model: str | LunarModel = "rolo",
    settings: Settings = DEFAULT,
) -> list[xr.Dataset]:
    """`lunarlib.moon.measured_over_model` for each sensor's observations."""
    each = zip(observations, sensors, strict=True)
    return [moon.measured_over_model(seen, s, model, settings=settings) for seen, s in each]


def screened(
    ratios: Sequence[xr.Dataset],
    start: Any = None,
    end: Any = None,
    unscheduled: bool = True,
    settings: Settings = DEFAULT,
) -> list[xr.Dataset]:
    """Each record cut to a period, with flags on its outliers, and on any unwanted views."""
    within = (moon.select(own, start, end) for own in ratios)
    wanted = (moon.flag_unselected(own, unscheduled=unscheduled) for own in within)
    return [moon.flag_outliers(own, settings=settings) for own in wanted]

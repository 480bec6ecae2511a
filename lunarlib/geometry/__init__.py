"""Where the Moon, the Sun and the satellite are."""

import importlib
from typing import Any

from lunarlib.geometry.orbits import read_track
from lunarlib.geometry.view import (
    distance_factor,
    earth_sun_au,
    observation_geometry,
    phase_sweep,
    view_geometry,
)

__all__ = [
    "distance_factor",
    "earth_sun_au",
    "observation_geometry",
    "phase_sweep",
    "plan",
    "read_track",
    "view_geometry",
]


def __getattr__(name: str) -> Any:
    """``geometry.plan`` is another name for `lunarlib.planning.plan`, which needs the sensors."""
    if name == "plan":
        return importlib.import_module("lunarlib.planning").plan
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

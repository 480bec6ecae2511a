"""An orbit that is no longer maintained, as Terra's and Aqua's have not been since about 2021."""

from dataclasses import dataclass, replace

import numpy as np

from lunarlib.geometry.orbits import NominalOrbit

DRIFT_FROM = np.datetime64("2021-01-01", "ns")
_DRIFT_UNTIL = np.datetime64("2026-07-01", "ns")


def drifted(time: np.ndarray) -> np.ndarray:
    """How far the drift has gone: 0 until 2021, and 1 in the middle of 2026. It gathers pace."""
    return np.maximum((time - DRIFT_FROM) / (_DRIFT_UNTIL - DRIFT_FROM), 0) ** 2


@dataclass(frozen=True)
class _DriftingOrbit(NominalOrbit):
    drift_hours: float = 0.0

    def state(self, time: np.ndarray) -> np.ndarray:
        node = self.ascending_node_hours + self.drift_hours * drifted(time)
        return NominalOrbit.state(replace(self, ascending_node_hours=node), time)


def drifting(orbit: NominalOrbit, hours: float) -> NominalOrbit:
    """The same orbit, with a node whose local time has moved by `hours` when `drifted` is 1."""
    return _DriftingOrbit(**vars(orbit), drift_hours=hours)

"""Closure for the ``harmonisation`` chapter: its gains against those that the simulator put in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lunarlib import stats
from lunarlib.notebook.files import Mission


def gain_errors(factors: pd.DataFrame, missions: Sequence[Mission]) -> pd.Series | None:
    """Each row's error [%], NaN for the reference; None unless every mission has its truth."""
    then = {}
    for mission in missions:
        truth = mission.truth("calibration_error", beside="observations.csv")
        if truth is None:
            return None
        then[mission.sensor.name] = stats.interpolate(truth, factors["epoch"][:1])[0].to_series()
    true = [
        then[row.sensor][row.band] / then[row.reference][row.reference_band]
        for row in factors.itertuples()
    ]
    errors = factors["gain_pct"] - 100 * (np.array(true) - 1)
    return errors.where(factors["sensor"] != factors["reference"])

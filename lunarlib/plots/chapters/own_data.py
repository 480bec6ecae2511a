"""Figures and tables of the chapter on a user's own files."""

import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor


def against_time_and_phase(good: xr.DataArray, ratios: xr.Dataset, sensor: Sensor) -> Figure:
    """The usable ratios, `good`, against time and against phase."""
    title = f"{sensor.title} over {ratios.attrs['model']}"
    fig, (left, right) = plots.figure(title, ratios, columns=2, sharey=True)
    plots.bands(left, good, sensor, "points")
    plots.bands(right, good, sensor, "points", x=ratios["phase_deg"])
    left.set(ylabel="Measured / model")
    right.set(xlabel="Phase (deg)")
    return fig


def summary(good: xr.DataArray) -> pd.DataFrame:
    """Each band's count, mean and relative scatter."""
    mean = good.mean("time").to_series()
    scatter = 100 * good.std("time").to_series() / mean
    count = good.count("time").to_series()
    return pd.DataFrame({"usable": count, "mean ratio": mean, "scatter_pct": scatter})

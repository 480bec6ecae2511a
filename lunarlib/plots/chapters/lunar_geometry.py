"""Figures and tables of the chapter on lunar geometry."""

import pandas as pd
import xarray as xr

from lunarlib import geometry, plots
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor


def angles(view: xr.Dataset) -> Figure:
    """Phase, libration and the distance factor against time."""
    title, time = "The Moon from a geostationary satellite", view["time"]
    fig, axes = plots.figure(title, "published (DE421)", rows=3, height=1.7, sharex=True)
    top, middle, bottom = axes
    plots.draw(top, time, view["phase_deg"], "dots")
    plots.draw(middle, time, view["observer_lon_deg"], label="longitude")
    plots.draw(middle, time, view["observer_lat_deg"], label="latitude", color="0.6")
    plots.draw(bottom, time, geometry.distance_factor(view))
    top.set(ylabel="Phase (deg)")
    middle.set(ylabel="Libration (deg)")
    bottom.set(ylabel="Distance factor")
    return fig


def views(rolls: xr.Dataset, passes: xr.Dataset, sensor: Sensor, orbit: str) -> Figure:
    """The phase of every planned view, and the roll of the scheduled ones."""
    title, time, marker = f"Lunar views of {sensor.title}", rolls["time"], sensor.marker
    fig, (top, bottom) = plots.figure(title, orbit, rows=2, height=2.1, sharex=True)
    grey = {"color": "0.5", "label": "unscheduled", "markersize": 5}
    plots.draw(top, passes["time"], passes["phase_deg"], "dots", marker, **grey)
    plots.draw(top, time, rolls["phase_deg"], "points", marker, label="scheduled", markersize=5)
    plots.draw(bottom, time, rolls["roll_deg"], "points", marker, markersize=5)
    if sensor.space_view:
        allowed = sensor.space_view.roll_deg
        bottom.axhspan(*allowed, color="0.9", alpha=0.6, zorder=0, label="allowed rolls")
    top.set(ylabel="Phase (deg)")
    bottom.set(ylabel="Roll (deg)")
    return fig


def tally(rolls: xr.Dataset, passes: xr.Dataset) -> pd.DataFrame:
    """How many views there are of each kind, and the phases that they span."""
    relaxed = rolls.isel(time=rolls["relaxed"].values)
    kinds = {"rolls": rolls, "of which relaxed": relaxed, "unscheduled": passes}
    phases = {kind: events["phase_deg"].to_series() for kind, events in kinds.items()}
    rows = [(kind, len(phase), phase.min(), phase.max()) for kind, phase in phases.items()]
    return pd.DataFrame(rows, columns=["views", "n", "lowest phase (deg)", "highest phase (deg)"])

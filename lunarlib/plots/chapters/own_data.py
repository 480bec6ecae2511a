"""Figures and tables of the chapter on a user's own files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.moon.image import disk_mask
from lunarlib.plots.canvas import Figure, plain
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings


def against_time_and_phase(good: xr.DataArray, ratios: xr.Dataset, sensor: Sensor) -> Figure:
    """The usable ratios, `good`, against time and against phase."""
    title = f"{sensor.title} over {ratios.attrs['model']}"
    fig, (left, right) = plots.figure(title, ratios, columns=2, sharey=True)
    plots.bands(left, good, sensor, "points")
    plots.bands(right, good, sensor, "points", x=ratios["phase_deg"])
    left.set(ylabel="Measured / model")
    right.set(xlabel="Phase (deg)")
    return fig


def moons(images: Sequence[xr.Dataset], settings: Settings = DEFAULT) -> Figure:
    """The first band of each of a few GLOD files, cut to the Moon and rid of oversampling."""
    rows, columns = -(-len(images) // 4), min(len(images), 4)
    title = "The Moons in the files"
    fig, axes = plots.figure(title, *images, rows=rows, columns=columns, height=2.2)
    for ax in np.ravel(axes):
        ax.set_axis_off()
    for ax, file in zip(np.ravel(axes), images, strict=False):
        one = file.isel(band=0)
        radiance, stretch = one["radiance"].fillna(0).values, one["ovrsamp_fa"].item()
        lit = np.argwhere(disk_mask(radiance, settings=settings))
        middle, half = (lit.min(0) + lit.max(0)) / 2, 0.55 * max(np.ptp(lit, axis=0) / [1, stretch])
        brightest = np.percentile(radiance[*lit.T], 99.5)
        plots.image(ax, radiance, aspect=stretch, vmin=0, vmax=brightest)
        reach = np.array([-half, half])
        name = f"{file.attrs['instrument']}\n{one['band'].item()}, {one['time'].dt.date.item()}"
        ax.set(xlim=middle[1] + stretch * reach, ylim=middle[0] - reach)
        ax.set(title=plain(name), facecolor="black")
        ax.add_artist(ax.patch).set_zorder(-1)
    return fig


def summary(good: xr.DataArray) -> pd.DataFrame:
    """Each band's count, mean and relative scatter."""
    mean = good.mean("time").to_series()
    scatter = 100 * good.std("time").to_series() / mean
    count = good.count("time").to_series()
    return pd.DataFrame({"usable": count, "mean ratio": mean, "scatter_pct": scatter})

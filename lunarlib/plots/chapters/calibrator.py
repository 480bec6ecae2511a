"""What the figures of the diffuser chapters share."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lunarlib import plots
from lunarlib.sensors import Sensor

INFRARED_FROM_NM = 1000.0


def nearest_band(sensor: Sensor, wavelength_nm: float) -> str:
    """The band whose centre is nearest to a wavelength."""
    return str(abs(sensor.wavelength_nm.to_series() - wavelength_nm).idxmin())


def one_band_per_colour(sensor: Sensor) -> list[str]:
    """Bands that a reader can tell apart, from blue to infrared; of two alike, the coarser."""
    chosen: dict[str, str] = {}
    for name in sorted(sensor.bands, key=lambda name: sensor.bands[name].detectors):
        chosen.setdefault(plots.colour(sensor.bands[name].wavelength_nm), name)
    return sorted(chosen.values(), key=lambda name: sensor.bands[name].wavelength_nm)


def first_clean_event(events: xr.Dataset, flag: xr.DataArray) -> xr.Dataset:
    """The first event with nothing flagged, or else the first of all, in memory."""
    clean = (flag == 0).all(set(flag.dims) - {"time"})
    return events.isel(time=int(clean.argmax("time"))).compute()


def through_the_record(data: xr.DataArray, count: int) -> xr.DataArray:
    """`data` at up to `count` of its times, evenly spaced from the first to the last."""
    return data.isel(time=np.unique(np.linspace(0, data.sizes["time"] - 1, count).astype(int)))


def shade_sweet_spot(ax: Axes, limits_deg: tuple[float, float]) -> None:
    """Mark the sweet spot on an axis of the Sun's elevation."""
    ax.axvspan(*limits_deg, color="0.92", zorder=0, label="sweet spot")
    ax.set(xlabel="Sun's elevation above the diffuser (deg)")

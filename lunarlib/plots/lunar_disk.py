"""The Moon as an observer sees it, drawn from the Clementine mosaic."""

from functools import cache

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import imread

from lunarlib.geometry import view_geometry
from lunarlib.geometry.surface import lit_surface, unit_vector
from lunarlib.geometry.view import STANDARD_DISTANCE_KM
from lunarlib.plots.canvas import Figure
from lunarlib.plots.marks import colour, image
from lunarlib.support.paths import DATA

_REACH = 1.08  # from the middle of a picture to its edge, in lunar radii
_EARTHSHINE = 0.012
_LABEL = "phase {phase_deg:+.0f}°\nlibration {observer_lon_deg:+.1f}°, {observer_lat_deg:+.1f}°"


@cache
def _map() -> np.ndarray:
    return imread(DATA / "lunar" / "albedo.jpg") / 255


def albedo(normal: np.ndarray) -> np.ndarray:
    """The map's grey level, 0 to 1, at selenographic vectors with x, y, z on the last axis."""
    from scipy.ndimage import map_coordinates

    x, y, z = np.moveaxis(normal, -1, 0)
    rows, columns = _map().shape
    row = rows * (0.5 - np.arctan2(z, np.hypot(x, y)) / np.pi) - 0.5
    column = columns * (0.5 + np.arctan2(y, x) / (2 * np.pi)) - 0.5
    return map_coordinates(_map(), [row, column], order=1, mode="nearest")


def _draw_disk(ax: Axes, geometry: xr.Dataset, radius: float = 1.0) -> tuple[float, float]:
    """Draw the disk with north up, and return where longitude and latitude 0 fall on it."""
    toward = unit_vector(geometry["observer_lon_deg"].item(), geometry["observer_lat_deg"].item())
    east = np.cross([0, 0, 1], toward)
    east /= np.linalg.norm(east)
    north = np.cross(toward, east)
    edges = np.linspace(-_REACH, _REACH, 601) / radius
    centres = (edges[1:] + edges[:-1]) / 2
    sun = unit_vector(geometry["sun_lon_deg"].item(), geometry["sun_lat_deg"].item())
    sunlit, ground = lit_surface(centres, np.array([north, east, toward]), sun, albedo)
    inside = np.clip((1 - np.hypot(*np.meshgrid(centres, centres))) / 0.008, 0, 1)  # a soft limb
    shown = inside * np.tanh(2.6 * (sunlit + _EARTHSHINE * ground)) ** 0.75  # a film's curve
    extent = (-_REACH, _REACH) * 2
    image(ax, shown, origin="lower", extent=extent, vmin=0, vmax=1, interpolation="antialiased")
    ax.set_axis_off()
    return radius * east[0], radius * north[0]


def moon(ax: Axes, geometry: xr.Dataset) -> None:
    """The Moon at one geometry, with north up and a cross at longitude and latitude 0."""
    ax.plot(*_draw_disk(ax, geometry), "+", color=colour(672), markersize=9)


def lunation(first_day: str = "2022-03-09", step_days: int = 4, count: int = 5) -> Figure:
    """A row of Moons seen from the Earth's north pole, each at its true phase, tilt and size."""
    days = np.datetime64(first_day, "D") + step_days * np.arange(count)
    views = view_geometry(days, [0.0, 0.0, 6357.0], "ITRF")
    fig = Figure(figsize=(7.6, 7.6 / count + 0.8), facecolor="black")
    fig.title = "The Moon through a month. Input: published (Clementine's map and DE421)"
    fig.text(0.5, 0.03, fig.title, color="0.55", fontsize=6.5, ha="center")
    margins = {"left": 0.01, "right": 0.99, "bottom": 0.25, "top": 0.97, "wspace": 0}
    axes = fig.subplots(1, count, squeeze=False, gridspec_kw=margins)[0]
    for index, ax in enumerate(axes):
        view = views.isel(time=index)
        _draw_disk(ax, view, 0.95 * STANDARD_DISTANCE_KM / view["observer_moon_km"].item())
        text = _LABEL.format_map(view).replace("-", "−")
        ax.text(0, -1.12, text, color="0.8", fontsize=7.5, ha="center", va="top", linespacing=1.4)
    return fig

"""Draw labelled arrays, with one colour for each band and one marker for each sensor."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from lunarlib.plots.canvas import plain
from lunarlib.sensors import Sensor

# Colours from Paul Tol's schemes for colour-blind readers, by wavelength [nm].
_COLOURS = {
    412: "#882E72", 445: "#1965B0", 467: "#7BAFDE", 488: "#44AA99", 530: "#90C987",
    553: "#117733", 643: "#DDAA33", 672: "#EE8026", 746: "#DC050C", 862: "#72190E",
    905: "#EE99AA", 936: "#555555", 1240: "#AA4499", 1380: "#999933", 1620: "#332288",
    2200: "#000000",
}  # fmt: skip
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "points": {"linestyle": "", "markeredgewidth": 0},
    "open": {"linestyle": "", "markerfacecolor": "none", "markeredgewidth": 0.7},
    "dots": {"linestyle": "", "marker": ".", "markersize": 3.8, "markeredgewidth": 0, "alpha": 0.7},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 4.5, "markeredgewidth": 0.9},
}
_MARKER_SCALE = {"^": 1.25, "v": 1.25, "*": 2.0, "P": 1.3, "X": 1.3}  # to look equally large


def colour(wavelength_nm: float) -> str:
    """The colour of a band or a detector at this wavelength."""
    return _COLOURS[min(_COLOURS, key=lambda anchor: abs(anchor - wavelength_nm))]


def draw(ax: Axes, x: Any, y: Any, style: str = "line", marker: str = "o", **options: Any) -> None:
    """One series: ``line``, ``dashed``, ``points``, ``open`` points, ``dots`` or ``crosses``."""
    look = {"color": "0.2", **_STYLES[style]}
    if style in ("points", "open"):
        look |= {"marker": marker, "markersize": 4 * _MARKER_SCALE.get(marker, 1.0)}
    label = plain(options.pop("label", ""))
    ax.plot(np.asarray(x), np.asarray(y), label=label, **(look | options))


def key(ax: Axes, marker: str = "o", **styles: str) -> None:
    """Say in the legend what each style means, as in ``key(ax, dashed="truth")``."""
    for style, label in styles.items():
        draw(ax, [], [], style, marker, label=label)


def bands(
    ax: Axes,
    data: xr.DataArray,
    sensor: Sensor,
    style: str = "line",
    x: Any = None,
    label: bool | str = True,
) -> None:
    """One series for each ``band``, along the other dimension or `x`. A text labels the style."""
    data = data if "band" in data.dims else data.expand_dims("band")
    for band in data["band"].values:
        one, centre = data.sel(band=band), sensor.wavelength_nm.sel(band=band).item()
        name = "" if isinstance(label, str) or not label else f"{band} ({centre:.0f} nm)"
        along = one[one.dims[0]] if x is None else x
        draw(ax, along, one, style, sensor.marker, color=colour(centre), label=name)
    if isinstance(label, str):
        draw(ax, [], [], style, sensor.marker, label=label)


def curves(
    ax: Axes, data: xr.DataArray, dim: str, style: str = "line", label: str = "{}", x: Any = None
) -> None:
    """One series for each value of `dim`, labelled by the format `label` unless that is empty.

    Wavelengths take the bands' colours, and anything else runs from dark to light.
    """
    values = data[dim].values
    shades = colormaps["cividis"](np.linspace(0, 0.9, len(values)))
    for index, value in enumerate(values):
        one = data.isel({dim: index})
        shown = value.astype("datetime64[D]").item() if values.dtype.kind == "M" else value
        along = one[one.dims[0]] if x is None else x
        tint = colour(value) if dim == "wavelength" else shades[index]
        draw(ax, along, one, style, color=tint, label=label.format(shown))


def spectrum(
    ax: Axes,
    values: Any,
    wavelength_nm: Any,
    label: str,
    marker: str = "o",
    error: Any = None,
    filled: bool = True,
) -> None:
    """One value for each band, against wavelength and in the bands' colours, with error bars."""
    x, y = np.asarray(wavelength_nm, float), np.asarray(values, float)
    tints = [colour(centre) for centre in x]
    if error is not None:
        ax.vlines(x, y - np.asarray(error), y + np.asarray(error), tints, linewidth=1)
    size, faces = 20 * _MARKER_SCALE.get(marker, 1.0) ** 2, tints if filled else "white"
    ax.scatter(x, y, size, marker=marker, facecolors=faces, edgecolors=tints, zorder=3)
    draw(ax, [], [], "points" if filled else "open", marker, label=label, markersize=6)
    wavelength_axis(ax, x)


def wavelength_axis(ax: Axes, wavelength_nm: Any) -> None:
    """A logarithmic wavelength axis with plain numbers, so that the visible bands have room."""
    ticks = np.array([400, 500, 700, 1000, 1500, 2200])
    if np.max(wavelength_nm) < 2.5 * np.min(wavelength_nm):
        ticks = np.r_[400:1000:100, 1000:2600:200]
    ax.set(xscale="log", xlabel="Wavelength (nm)")
    ticks = ticks[(ticks > 0.9 * np.min(wavelength_nm)) & (ticks < 1.1 * np.max(wavelength_nm))]
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.set_xticks([], minor=True)


def image(ax: Axes, values: Any, label: str = "", **options: Any) -> None:
    """An image, with a colour bar if it has a `label`. Options go to ``imshow``."""
    options = {"cmap": "gray", "interpolation": "nearest", **options}
    shown = ax.imshow(np.asarray(values), **options)
    ax.grid(False)
    if label:
        ax.figure.colorbar(shown, ax=ax, label=plain(label), shrink=0.85)

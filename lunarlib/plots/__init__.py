"""Figures in the book's style. They are plain Matplotlib axes, so any of it can be changed."""

from lunarlib.plots.canvas import figure, plain
from lunarlib.plots.lunar_disk import moon
from lunarlib.plots.marks import (
    bands,
    colour,
    curves,
    draw,
    image,
    key,
    spectrum,
    wavelength_axis,
)

__all__ = [
    "bands",
    "colour",
    "curves",
    "draw",
    "figure",
    "image",
    "key",
    "moon",
    "plain",
    "spectrum",
    "wavelength_axis",
]

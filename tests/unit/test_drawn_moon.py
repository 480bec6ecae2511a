"""The drawn Moon, against the known longitudes and latitudes of its features."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ROOT
from lunarlib import geometry, plots

CRISIUM, TYCHO, GRIMALDI = (59.1, 17.0), (-11.2, -43.3), (-68.4, -5.4)


def drawn(phase, lon=0.0, lat=0.0):
    _, ax = plots.figure("", "published")
    plots.moon(ax, geometry.phase_sweep(phase, lon, lat))
    return ax


def place(feature, lon=0.0, lat=0.0):
    """The orthographic projection of a feature, seen from above `lon` and `lat`."""
    apart, up, tilt = np.radians([feature[0] - lon, feature[1], lat])
    north = np.cos(tilt) * np.sin(up) - np.sin(tilt) * np.cos(up) * np.cos(apart)
    return np.cos(up) * np.sin(apart), north


def grey(ax, x, y):
    """The picture's mean within 0.015 lunar radii of a point."""
    picture = ax.images[0]
    assert picture.origin == "lower"
    centres = np.linspace(*picture.get_extent()[:2], len(picture.get_array()))
    return picture.get_array()[np.hypot(*np.meshgrid(centres - x, centres - y)) < 0.015].mean()


def test_north_is_up_and_east_is_right():
    full = drawn(0)
    x, y = place(CRISIUM)
    assert grey(full, x, y) < 0.7 * grey(full, x, -y)
    x, y = place(TYCHO)
    assert grey(full, x, y) > 1.5 * grey(full, x, -y)  # Mare Imbrium
    x, y = place(GRIMALDI)
    assert grey(full, x, y) < 0.8 * grey(full, -x, y)


@settings(max_examples=5)
@given(st.floats(-8, 8), st.floats(-7, 7))
def test_features_follow_the_libration(lon, lat):
    ax = drawn(10, lon, lat)
    assert grey(ax, *place(CRISIUM, lon, lat)) < 0.6 * grey(ax, *place(TYCHO, lon, lat))
    np.testing.assert_allclose(ax.lines[0].get_xydata()[0], place((0, 0), lon, lat), atol=1e-9)


def test_libration_moves_a_small_crater_by_more_than_its_width():
    turned = drawn(0, -8, 0)
    assert grey(turned, *place(GRIMALDI, -8, 0)) < 0.8 * grey(turned, *place(GRIMALDI))


@pytest.mark.parametrize(("phase", "lit"), [(-90, 0.5), (90, -0.5)])
def test_a_waxing_moon_is_lit_in_the_east(phase, lit):
    ax = drawn(phase)
    assert grey(ax, lit, -0.4) > 5 * grey(ax, -lit, -0.4)


def test_the_map_is_small():
    assert (ROOT / "data" / "lunar" / "albedo.jpg").stat().st_size < 150_000

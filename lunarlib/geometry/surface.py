"""The sunlit Moon's face, for drawing it and for rendering it. It is not a photometric model."""

from collections.abc import Callable

import numpy as np

# The larger maria, roughly: longitude, latitude and radius [deg].
_MARIA = np.array(
    [
        (-16, 33, 17), (17, 28, 11), (31, 8, 12), (59, 17, 8), (51, -8, 10), (35, -15, 6),
        (-17, -21, 11), (-39, -24, 7), (-57, 18, 18), (-42, 0, 14), (0, 56, 7), (4, 13, 5),
    ]
)  # fmt: skip


def unit_vector(lon_deg: np.ndarray | float, lat_deg: np.ndarray | float) -> np.ndarray:
    """The direction of a selenographic longitude and latitude, with x, y, z on the first axis."""
    lon, lat = np.radians(lon_deg), np.radians(lat_deg)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _sketched_albedo(normal: np.ndarray) -> np.ndarray:
    gap = 2 - 2 * normal @ unit_vector(_MARIA[:, 0], _MARIA[:, 1])
    mare = np.exp(-((gap / np.radians(_MARIA[:, 2]) ** 2) ** 2)).max(axis=-1)
    waves = np.sin(normal @ np.random.default_rng(0).normal(0, 14, (3, 12)) + np.arange(12))
    return 1.15 - 0.5 * mare + 0.018 * waves.sum(axis=-1)


def lit_surface(
    centres: np.ndarray,
    axes: np.ndarray,
    sun: np.ndarray,
    albedo_of: Callable[[np.ndarray], np.ndarray] = _sketched_albedo,
) -> tuple[np.ndarray, np.ndarray]:
    """Brightness by the Lommel-Seeliger law, and relative albedo, on a square image.

    `centres` are the pixels' along either side, in lunar radii. The rest is in selenographic unit
    vectors: `axes` run along the rows' index, along the columns' and towards the observer, and
    `albedo_of` takes them with x, y, z on the last axis.
    """
    first, second = np.meshgrid(centres, centres, indexing="ij")
    emission = np.sqrt(np.clip(1 - first**2 - second**2, 0, None))
    normal = np.stack([first, second, emission], axis=-1) @ axes
    albedo = albedo_of(normal)
    incidence = np.clip(normal @ sun, 0, None) * (emission > 0)
    return albedo * incidence / (incidence + emission + 1e-9), albedo

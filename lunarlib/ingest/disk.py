"""From a band's raw counts to the Moon's alone: fill, gain, background, bow-tie and aggregation."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.ingest.search import Cutout
from lunarlib.io.formats.level1.granule import FULL_SCALE
from lunarlib.stats.known import known_mean

_LIT = 0.01  # of the brightest column: a fainter one is sky
_CLEARANCE_MRAD = 2.0  # between the Moon and its background, for the optics' blur
_CLEARANCE_SAMPLES = 1.5  # the same, where a short line has no room for more
_LEAST_SKY = 3  # samples for each background, so that one does not decide it
DARK_END = 0.1  # of the mean detector's light: an end row with more may cut the Moon
_FLOOR_RANK = 8  # the darkest sample in this many is sky, even in the short space view


class CutMoon(InputError):
    """The counts do not hold the whole Moon."""


@dataclass(frozen=True)
class Disk:
    """A band's `dn` by scan, detector and sample, NaN where it is not known.

    It is `saturated` in some pixels, and `sky` in some samples. Each sample holds `aggregation`
    raw ones. Its calibration gives it `coefficients`.
    """

    dn: np.ndarray
    saturated: np.ndarray
    sky: np.ndarray
    aggregation: int
    coefficients: xr.Dataset = field(default_factory=xr.Dataset)
    leak_corrected: bool = False


def without_background(counts: np.ndarray, sky: np.ndarray, interleaved: int) -> np.ndarray:
    """Counts less each line's mean over the `sky` samples, for each interleaved set apart."""
    dn = np.empty(counts.shape)
    for first in range(interleaved):
        own = counts[:, :, first::interleaved]
        background = known_mean(own[:, :, sky[first::interleaved]], 2)
        dn[:, :, first::interleaved] = own - background[..., None]
    return dn


def _above_floor(values: np.ndarray) -> np.ndarray:
    """Values less the level of the darkest eighth along the last axis."""
    return values - np.sort(values)[..., [values.shape[-1] // _FLOOR_RANK]]


def _sky(counts: np.ndarray, interleaved: int, width_mrad: np.ndarray) -> np.ndarray:
    """The samples clear of the Moon."""
    profile = np.empty(counts.shape[2])
    for first in range(interleaved):
        lines = _above_floor(counts[:, :, first::interleaved])
        profile[first::interleaved] = _above_floor(known_mean(lines, (0, 1)))
    lit = np.flatnonzero(profile > _LIT * np.nanmax(profile, initial=0))
    if len(lit) and lit[0] >= 2 and lit[-1] < len(profile) - 2:
        place = np.cumsum(width_mrad)
        away = np.maximum(place[lit[0]] - place, place - place[lit[-1]])
        for sky in (away > _CLEARANCE_MRAD, away > _CLEARANCE_SAMPLES * width_mrad):
            if sky.sum() >= _LEAST_SKY * interleaved:
                return sky
    raise CutMoon("the Moon runs off the end of the line, or has no dark sky on one side")


def _restore_deleted(dn: np.ndarray, raw: np.ndarray, most: int) -> None:
    """Set bow-tie fill to dark, in the scans where the Moon stops short of it."""
    known = np.isfinite(dn).any(axis=(1, 2))
    deleted = (raw[known] < 0).all(axis=0)
    deleted[most : len(deleted) - most] = False
    rows = np.nansum(dn, axis=2)
    typical = rows.mean(axis=1).max()
    for step in (1, -1):
        count = int(deleted[::step].any(axis=1).argmin())
        clear = known & (rows[:, ::step][:, count] < DARK_END * typical)
        end = dn[:, ::step][:, :count]
        end[clear[:, None, None] & deleted[::step][:count]] = 0.0


def disk_of(cutout: Cutout, interleaved: int, sample_mrad: float, deleted_share: float) -> Disk:
    """The Moon in a cutout, at high gain.

    A line whose sky is in low gain is unknown. A pixel that went to low gain was too bright.
    """
    low_gain = cutout.counts > FULL_SCALE
    unknown = (cutout.counts < 0) | low_gain[:, :, [0]] | low_gain[:, :, [-1]]
    counts = np.where(unknown, np.nan, np.minimum(cutout.counts, FULL_SCALE))
    saturated = counts == FULL_SCALE
    sky = _sky(counts, interleaved, sample_mrad * cutout.aggregation)
    dn = without_background(counts, sky, interleaved)
    _restore_deleted(dn, cutout.counts, round(deleted_share * dn.shape[1]))
    if not np.ptp(cutout.aggregation):
        return Disk(dn, saturated, sky, int(cutout.aggregation[0]))
    # Across the edge of a zone, each sample is given back to the raw ones that it is the mean of.
    dn, saturated, sky = (np.repeat(a, cutout.aggregation, axis=-1) for a in (dn, saturated, sky))
    return Disk(dn, saturated, sky, 1)

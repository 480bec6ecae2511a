"""Find the Moon in one band's counts, knowing only how wide it is."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lunarlib.io.formats.level1.granule import FULL_SCALE

_BIN_MRAD = 1.45  # just over the widest sample, so that no bin is empty
_DISK_BINS, _FLANK_BINS = 9, 3  # the Moon is at most 9.9 mrad wide, before the blur
_LEAST_COUNTS = 4.0  # of contrast: clear of the noise in a bin's mean
_LEAST_SCANS = 4  # in one place: a cloud or a fire is gone in the next
_LEVEL = 0.1  # of the contrast, plus one count: flanks that differ by more are not sky
_LIT = 0.02  # of the greatest contrast: a fainter scan has next to none of the Moon
_BLOCK = 200_000  # counts at a time: they then stay in the processor's cache


@dataclass(frozen=True)
class Spot:
    """The `sample` at the middle of the Moon's light, and the scans in which it is `lit`."""

    sample: int
    lit: np.ndarray


def _profiles(counts: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The mean count by scan and bin, with fill as zero and without the gain bit."""
    lines = np.empty((len(counts), counts.shape[2]), "int32")
    step = max(1, _BLOCK // counts[0].size)
    for first in range(0, len(counts), step):
        block = np.maximum(counts[first : first + step], 0)
        block &= FULL_SCALE
        block.sum(axis=1, dtype="int32", out=lines[first : first + step])
    sizes = np.diff(starts, append=counts.shape[2]) * counts.shape[1]
    return np.add.reduceat(lines, starts, axis=1) / sizes


def _contrast(profiles: np.ndarray) -> np.ndarray:
    """How far a disk at each bin stands above its flanks; zero unless they are level.

    The profiles have been padded for the disk's half and two flanks on each side.
    """
    sums = np.pad(profiles.cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.cumsum([0, _FLANK_BINS, _FLANK_BINS, _DISK_BINS, _FLANK_BINS, _FLANK_BINS])
    bins = sums.shape[1] - edges[-1]
    boxes = [
        (sums[:, high : high + bins] - sums[:, low : low + bins]) / (high - low)
        for low, high in zip(edges[:-1], edges[1:], strict=True)
    ]
    disk, flanks = boxes.pop(2), np.array(boxes)
    contrast = disk - flanks.max(axis=0)
    level = np.ptp(flanks, axis=0) < _LEVEL * contrast + 1
    return np.where(level & (contrast > _LEAST_COUNTS), contrast, 0.0)


def find_moon(
    counts: np.ndarray, width_mrad: np.ndarray, searched: np.ndarray, all_sky: bool
) -> Spot | None:
    """The patch of the Moon's width that has level sky on both sides, and stays in its place.

    A cloud or a fire may have the first two marks, but it is gone in the next scan.

    Parameters
    ----------
    counts
        By scan, detector and sample.
    width_mrad
        Each sample's width.
    searched
        True for the scans to look in.
    all_sky
        Whether the line sees nothing but space, so that there is sky beyond its ends too.
    """
    starts = np.unique((np.cumsum(width_mrad) - width_mrad / 2) // _BIN_MRAD, return_index=True)[1]
    profiles = _profiles(counts, starts) * searched[:, None]
    reach = _DISK_BINS // 2 + 2 * _FLANK_BINS
    padded = np.pad(profiles, ((0, 0), (reach, reach)), "minimum" if all_sky else "edge")
    contrast = _contrast(padded)
    lit = contrast > 0
    # The end of a passage may be all that a granule has, so the scans beyond count as lit.
    beyond = np.pad(lit, ((_LEAST_SCANS - 1,) * 2, (0, 0)), constant_values=True)
    lasting = sliding_window_view(beyond, _LEAST_SCANS, axis=0).all(axis=2).any(axis=0)
    if not lasting.any():
        return None
    best = int((np.log1p(contrast).sum(axis=0) * lasting).argmax())
    near = slice(max(best - _DISK_BINS // 2, 0), best + _DISK_BINS // 2 + 1)
    light = profiles[lit[:, best], near].mean(axis=0)
    middles = (starts + np.append(starts[1:], counts.shape[2]) - 1) / 2
    sample = np.average(middles[near], weights=light - light.min() + 1e-9)
    return Spot(round(sample), contrast[:, best] > _LIT * contrast[:, best].max())

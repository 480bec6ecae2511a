"""Find the Moon in a granule, knowing only how wide it is, and keep the counts around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lunarlib.io.formats.level1.granule import FULL_SCALE, Granule
from lunarlib.moon.scans import pixel_mrad
from lunarlib.sensors import Sensor

_BIN_MRAD = 1.45  # just over the widest sample, so that no bin is empty
_DISK_BINS, _FLANK_BINS = 9, 3  # the Moon is at most 9.9 mrad wide, before the blur
_LEAST_COUNTS = 4.0  # of contrast: clear of the noise in a bin's mean
_LEAST_SCANS = 4  # in one place: a cloud or a fire is gone in the next
_LEVEL = 0.1  # of the contrast, plus one count: flanks that differ by more are not sky
_LIT = 0.02  # of the greatest contrast: a fainter scan has next to none of the Moon
_BLOCK = 200_000  # counts at a time: they then stay in the processor's cache
FILL = -1
_KEPT_MRAD = 40.0  # on each side of the Moon: more than a view needs, so that two can be joined
_LEAST_BANDS = 3  # one band in this many must see the Moon: what only a few see is something else
_MARGIN_SCANS = 4  # kept beyond the lit scans, with one more for every this many of those


@dataclass(frozen=True)
class Cutout:
    """A band's raw `counts` by scan, detector and sample, from the line's sample `first` on.

    The middle of the Moon's light is at the line's sample `centre`. `aggregation` is by sample.
    """

    counts: np.ndarray
    first: int
    centre: int
    aggregation: np.ndarray


@dataclass(frozen=True)
class Segment:
    """What a granule has of a view, in so many `scans` of a `sector`, ``EV`` or ``SV``.

    `seconds`, `side` and the `cutouts` hold those of the scans that are not missing.
    """

    granule: Granule
    sector: str
    scans: int
    seconds: np.ndarray
    side: np.ndarray
    cutouts: dict[str, Cutout]
    temperatures: dict[str, float]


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
) -> tuple[int, np.ndarray] | None:
    """The patch of the Moon's width that has level sky on both sides, and stays in its place.

    Returns the sample at the middle of its light, and whether each scan is lit. `counts` are by
    scan, detector and sample; `width_mrad` is by sample, and `searched` by scan. A line that is
    `all_sky` sees nothing but space, so there is sky beyond its ends too.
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
    return round(sample), contrast[:, best] > _LIT * contrast[:, best].max()


def _cutout(counts: np.ndarray, centre: int, aggregation: np.ndarray, reach: int) -> Cutout:
    kept = slice(max(centre - reach, 0), centre + reach + 1)
    return Cutout(counts[:, :, kept].copy(), kept.start, centre, aggregation[kept])


def find_segment(
    granule: Granule, sensor: Sensor, sector: str, companions: Sequence[str]
) -> Segment | None:
    """The Moon in the rotated scans' ``EV``, or the others' ``SV``; `companions` are cut there."""
    wanted = np.isfinite(granule.seconds) & (granule.rotated == (sector == "EV"))
    if not wanted.any():
        return None
    first, last = np.flatnonzero(wanted)[[0, -1]].tolist()
    searched = slice(first, last + 1)
    wanted = wanted[searched]
    cutouts: dict[str, Cutout] = {}
    lit, frames = {}, []
    for band, counts in granule.counts(sector, searched, [*sensor.bands, *companions]):
        aggregation = granule.aggregation(sector, band)
        if band in sensor.bands:
            width = pixel_mrad(sensor, band)[1]
            ends = round(granule.deleted_share * counts.shape[1])
            kept = counts[:, ends : counts.shape[1] - ends]
            if spot := find_moon(kept, width * aggregation, wanted, sector == "SV"):
                centre, lit[band] = spot
                cutouts[band] = _cutout(counts, centre, aggregation, int(_KEPT_MRAD / width))
                frames.append(centre // granule.interleaved(band))
            del kept
        elif frames:  # a thermal band, in frames of 1.4 mrad: it is cut where the others are
            cutouts[band] = _cutout(counts, int(np.median(frames)), aggregation, int(_KEPT_MRAD))
        del counts  # or two bands' arrays would be in memory at once
    agreed = np.flatnonzero(sum(lit.values()) >= len(sensor.bands) / _LEAST_BANDS)
    if not len(agreed):
        return None
    margin = _MARGIN_SCANS + len(agreed) // _MARGIN_SCANS
    own = slice(max(agreed[0] - margin, 0), min(agreed[-1] + margin + 1, len(wanted)))
    scans = slice(first + own.start, first + own.stop)
    present = np.isfinite(granule.seconds[scans])
    for band, cutout in cutouts.items():
        counts = np.where(wanted[own, None, None], cutout.counts[own], FILL)
        cutouts[band] = replace(cutout, counts=counts[present])
    by_scan = granule.seconds[scans][present], granule.side[scans][present]
    return Segment(granule, sector, len(present), *by_scan, cutouts, granule.temperatures(scans))

"""Read a granule, and keep only the counts around the Moon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lunarlib import equations
from lunarlib.ingest.search import find_moon
from lunarlib.io.formats.level1.granule import Granule
from lunarlib.sensors import Sensor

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
    """What one granule has of a view, in some `scans` of a `sector`, ``EV`` or ``SV``."""

    granule: Granule
    sector: str
    scans: slice
    cutouts: dict[str, Cutout]
    temperatures: dict[str, float]


def pixel_mrad(sensor: Sensor, band: str) -> tuple[float, float]:
    """A detector's length along track, and an unaggregated sample's width along scan."""
    assert sensor.orbit is not None
    length = equations.pixel_angle_mrad(sensor.bands[band].pixel_km, sensor.orbit.altitude_km)
    return length, length / max(sensor.require_calibrator().aggregation, default=1)


def _cutout(counts: np.ndarray, centre: int, aggregation: np.ndarray, reach: int) -> Cutout:
    kept = slice(max(centre - reach, 0), centre + reach + 1)
    return Cutout(counts[:, :, kept].copy(), kept.start, centre, aggregation[kept])


def _search(
    granule: Granule, sensor: Sensor, sector: str, companions: Sequence[str]
) -> Segment | None:
    wanted = np.isfinite(granule.seconds) & (granule.rotated == (sector == "EV"))
    if not wanted.any():
        return None
    first, last = np.flatnonzero(wanted)[[0, -1]].tolist()
    searched = slice(first, last + 1)
    wanted = wanted[searched]
    cutouts: dict[str, Cutout] = {}
    lit, frames = [], []
    for band, counts in granule.counts(sector, searched, [*sensor.bands, *companions]):
        aggregation = granule.aggregation(sector, band)
        if band in sensor.bands:
            width = pixel_mrad(sensor, band)[1]
            ends = round(granule.deleted_share * counts.shape[1])
            kept = counts[:, ends : counts.shape[1] - ends]
            if spot := find_moon(kept, width * aggregation, wanted, sector == "SV"):
                cutouts[band] = _cutout(counts, spot.sample, aggregation, int(_KEPT_MRAD / width))
                lit.append(spot.lit)
                frames.append(spot.sample // granule.interleaved(band))
            del kept
        elif frames:  # a thermal band, in frames of 1.4 mrad: it is cut where the others are
            cutouts[band] = _cutout(counts, int(np.median(frames)), aggregation, int(_KEPT_MRAD))
        del counts  # or two bands' arrays would be in memory at once
    agreed = np.flatnonzero(np.sum(lit, axis=0) >= len(sensor.bands) / _LEAST_BANDS)
    if not len(agreed):
        return None
    margin = _MARGIN_SCANS + len(agreed) // _MARGIN_SCANS
    own = slice(max(agreed[0] - margin, 0), min(agreed[-1] + margin + 1, len(wanted)))
    for band, cutout in cutouts.items():
        counts = np.where(wanted[own, None, None], cutout.counts[own], FILL)
        cutouts[band] = replace(cutout, counts=counts)
    scans = slice(first + own.start, first + own.stop)
    return Segment(granule, sector, scans, cutouts, granule.temperatures(scans))


def find_segment(
    granule: Granule, sensor: Sensor, companions: Sequence[str] = ()
) -> Segment | None:
    """The Moon in the Earth view of the rotated scans, or else in the others' space view.

    `companions` are other bands to cut out at the same place.
    """
    return _search(granule, sensor, "EV", companions) or _search(granule, sensor, "SV", companions)

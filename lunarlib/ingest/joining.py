"""Join the granules' parts of a view, on one grid of scans and one window for each band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lunarlib.ingest.sighting import FILL, Cutout, Sighting, pixel_mrad
from lunarlib.io.formats.level1.facts import unconfirmed
from lunarlib.io.formats.level1.granule import Granule
from lunarlib.sensors import Sensor

_HALF_WINDOW_MRAD = 20.0
_LONGEST_GAP_S = 60.0
_REGISTERED_FRAMES = 3


@dataclass(frozen=True)
class Passage:
    """One view's raw counts. Its scans are `period_s` apart, and those that are missing are fill.

    `granule` is the one with the most of it; `where` names them all.
    """

    granule: Granule
    where: str
    sector: str
    period_s: float
    seconds: np.ndarray
    side: np.ndarray
    cutouts: dict[str, Cutout]
    temperatures: dict[str, float]


def _seconds(sighting: Sighting) -> np.ndarray:
    return sighting.granule.seconds[sighting.scans]


def continues(earlier: Sighting, later: Sighting) -> bool:
    """Whether two sightings are parts of one view."""
    gap = np.nanmin(_seconds(later)) - np.nanmax(_seconds(earlier))
    return earlier.sector == later.sector and abs(gap) < _LONGEST_GAP_S


def _windows(
    cutouts: dict[str, Cutout], granule: Granule, sensor: Sensor, where: str
) -> dict[str, tuple[int, int]]:
    """Each band's first and last sample. Bands that are used together get the same ones."""
    own = [band for band in cutouts if band in sensor.bands]
    if granule.registered:
        frames = {band: cutouts[band].centre // granule.interleaved(band) for band in own}
        middle = int(np.median(list(frames.values())))
        apart = {b: f - middle for b, f in frames.items() if abs(f - middle) > _REGISTERED_FRAMES}
        if apart:
            finding = f"by band, the Moon is this many frames from the others': {apart}"
            raise unconfirmed(where, "registration", finding)
        reach = int(_HALF_WINDOW_MRAD / pixel_mrad(sensor, own[0])[1] / granule.interleaved(own[0]))
        steps = {band: granule.interleaved(band) for band in cutouts}
        return {b: ((middle - reach) * n, (middle + reach + 1) * n) for b, n in steps.items()}
    windows = {}
    for band in own:
        cutout, guide = cutouts[band], cutouts.get(sensor.bands[band].saturation_reference)
        # Saturation moves the middle of the light, so it cannot place a band to one sample.
        centre = guide.centre if guide and abs(guide.centre - cutout.centre) < 3 else cutout.centre
        width = pixel_mrad(sensor, band)[1] * cutout.aggregation[cutout.centre - cutout.first]
        reach = int(_HALF_WINDOW_MRAD / width)
        windows[band] = centre - reach, centre + reach + 1
    return windows


def join(sightings: Sequence[Sighting], sensor: Sensor, period_s: float) -> Passage:
    """The view that these sightings make together."""
    where = " + ".join(str(one.granule.path) for one in sightings)
    start = min(np.nanmin(_seconds(one)) for one in sightings)
    present = [np.isfinite(_seconds(one)) for one in sightings]
    seconds = [_seconds(one)[kept] for one, kept in zip(sightings, present, strict=True)]
    places = [np.rint((times - start) / period_s).astype(int) for times in seconds]
    sides = [s.granule.side[s.scans][kept] for s, kept in zip(sightings, present, strict=True)]
    index, times = np.concatenate(places), np.concatenate(seconds)
    parity = (np.concatenate(sides) - index) % 2
    if np.abs(times - start - index * period_s).max() > period_s / 4 or np.ptp(parity):
        raise unconfirmed(where, "clock", "the scans are not evenly spaced, on alternate sides")
    count = index.max() + 1
    fullest = sorted(sightings, key=lambda one: one.scans.stop - one.scans.start)
    best = {band: cutout for one in fullest for band, cutout in one.cutouts.items()}
    granule, cutouts = fullest[-1].granule, {}
    for band, (low, high) in _windows(best, granule, sensor, where).items():
        lead = best[band]
        low, high = max(low, lead.first), min(high, lead.first + lead.counts.shape[2])
        counts = np.full((count, lead.counts.shape[1], high - low), FILL, "int16")
        for one, kept, place in zip(sightings, present, places, strict=True):
            part = one.cutouts.get(band)
            if part and part.first <= low and high <= part.first + part.counts.shape[2]:
                counts[place] = part.counts[kept, :, low - part.first : high - part.first]
        aggregation = lead.aggregation[low - lead.first : high - lead.first]
        cutouts[band] = Cutout(counts, low, lead.centre, aggregation)
    return Passage(
        granule,
        where,
        sightings[0].sector,
        period_s,
        np.interp(np.arange(count), index, times),
        (np.arange(count) + parity[0]) % 2,
        cutouts,
        fullest[-1].temperatures,
    )

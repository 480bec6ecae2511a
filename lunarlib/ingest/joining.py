"""Join the granules' parts of a view, on one grid of scans and one window for each band."""

from collections.abc import Sequence

import numpy as np

from lunarlib.ingest.search import FILL, Cutout, Segment
from lunarlib.ingest.track import scan_period_s
from lunarlib.io.formats.level1.granule import Granule, unconfirmed
from lunarlib.moon.scans import pixel_mrad
from lunarlib.sensors import Sensor

_HALF_WINDOW_MRAD = 20.0  # four lunar radii, which leaves sky on both sides
_LONGEST_GAP_S = 60.0  # between parts of one view; the next view is an orbit later
_REGISTERED_FRAMES = 3  # how far saturation may move the middle of a band's light
_OFF_GRID = 0.25  # of a scan period: a scan that is further off could belong in either place


def continues(earlier: Segment, later: Segment) -> bool:
    """Whether two segments are parts of one view."""
    gap = later.seconds.min() - earlier.seconds.max()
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
            cause = f"by band, the Moon is this many frames from the others': {apart}"
            raise unconfirmed(where, "registration", cause)
        reach = int(_HALF_WINDOW_MRAD / pixel_mrad(sensor, own[0])[1] / granule.interleaved(own[0]))
        steps = {band: granule.interleaved(band) for band in cutouts}
        return {b: ((middle - reach) * n, (middle + reach + 1) * n) for b, n in steps.items()}
    windows = {}
    for band in own:
        cutout, guide = cutouts[band], cutouts.get(sensor.bands[band].saturation_reference)
        # Saturation moves the middle of the light, so it cannot place a band to one sample.
        near = guide if guide and abs(guide.centre - cutout.centre) < _REGISTERED_FRAMES else cutout
        width = pixel_mrad(sensor, band)[1] * cutout.aggregation[cutout.centre - cutout.first]
        reach = int(_HALF_WINDOW_MRAD / width)
        windows[band] = near.centre - reach, near.centre + reach + 1
    return windows


class Passage:
    """One view's raw counts. Its scans are `period_s` apart, and those that are missing are fill.

    `granule` is the one with the most of it; `where` names them all.
    """

    def __init__(self, segments: Sequence[Segment], sensor: Sensor) -> None:
        self.where = where = " + ".join(str(one.granule.path) for one in segments)
        self.period_s = period = np.mean([scan_period_s(one.granule, sensor) for one in segments])
        times = np.concatenate([one.seconds for one in segments])
        start = times.min()
        places = [np.rint((one.seconds - start) / period).astype(int) for one in segments]
        index = np.concatenate(places)
        parity = (np.concatenate([one.side for one in segments]) - index) % 2
        if np.abs(times - start - index * period).max() > _OFF_GRID * period or np.ptp(parity):
            raise unconfirmed(where, "clock", "the scans are not evenly spaced, on alternate sides")
        scans = np.arange(index.max() + 1)
        self.seconds, self.side = np.interp(scans, index, times), (scans + parity[0]) % 2
        *others, most = sorted(segments, key=lambda one: one.scans)
        self.granule, self.sector, self.temperatures = most.granule, most.sector, most.temperatures
        best = {band: cutout for one in (*others, most) for band, cutout in one.cutouts.items()}
        self.cutouts: dict[str, Cutout] = {}
        for band, (low, high) in _windows(best, self.granule, sensor, where).items():
            lead = best[band]
            low, high = max(low, lead.first), min(high, lead.first + lead.counts.shape[2])
            counts = np.full((len(scans), lead.counts.shape[1], high - low), FILL, "int16")
            for one, place in zip(segments, places, strict=True):
                part = one.cutouts.get(band)
                if part and part.first <= low and high <= part.first + part.counts.shape[2]:
                    counts[place] = part.counts[:, :, low - part.first : high - part.first]
            aggregation = lead.aggregation[low - lead.first : high - lead.first]
            self.cutouts[band] = Cutout(counts, low, lead.centre, aggregation)

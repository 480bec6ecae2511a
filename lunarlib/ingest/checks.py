"""Set what was seen against the geometry, so that a wrong inference cannot become a number."""

import numpy as np

from lunarlib import qc
from lunarlib.ingest.disk import DARK_END, CutMoon, Disk
from lunarlib.ingest.joining import Passage
from lunarlib.ingest.track import Track
from lunarlib.io.formats.level1.granule import Granule, unconfirmed
from lunarlib.moon.scans import pixel_mrad
from lunarlib.sensors import Sensor

# The light's middle is up to 3.5 mrad from the disk's; the rest is for pointing and alignment.
_PLACE_MRAD = 8.0
_ROLL_DEG = 2.0  # beyond the sensor's usual rolls, since the rotated Earth view is wide
_MOTION = 0.15  # of the due step from scan to scan: the light's middle is only so well known
_EDGE = 0.05  # of the brightest pixel, or scan: what is fainter is off the disk
_SIZE = (0.82, 1.1)  # of the due size: the terminator is dim, and the optics spread the limb
_SIZE_PIXELS = 2.2  # more, for the pixels' own width at both limbs
_STEADY = 0.7  # the least scan's sum over the greatest: one in low gain is several times less
_FAR_MRAD = 10.0  # from the middle of the light: a lunar diameter, so clear of the disk
_STRAY_SHARE = 0.005  # of the Moon's light: less is within an irradiance's own scatter
_STRAY_LINES, _STRAY_ERRORS = 10, 5  # the lines, and standard errors, that tell it from noise
_INSIDE_MRAD = 2.0  # from the space view's edge: a Moon that is nearer may be missed
_THINNEST_COSINE = -0.7  # of the phase: a thinner Moon may be too faint to find


def _stray_light(lines: np.ndarray) -> float:
    """The mean of the sums of lines that are far from the Moon; 0 if it is within the noise."""
    lines = lines[np.isfinite(lines)]
    if len(lines) <= _STRAY_LINES:
        return 0.0
    error = lines.std() / np.sqrt(len(lines))
    return float(lines.mean()) if abs(lines.mean()) > _STRAY_ERRORS * error else 0.0


class Measure:
    """A band's whole-disk `scans`, with the light's `total` and its place `ahead_mrad` in each.

    `size_mrad` and `pixel_mrad` are along track and along scan. `stray` is the light that the
    Moon's samples hold without it, as a share of the total; 0 if that is within the noise.
    """

    def __init__(self, disk: Disk, sensor: Sensor, band: str, forward: int) -> None:
        self.pixel_mrad = length, _ = pixel_mrad(sensor, band, disk.aggregation)
        raw = disk.dn[:, :, ~disk.sky]
        dn, lost = np.nan_to_num(raw), np.isnan(raw)
        rows = dn.sum(axis=2)
        total = rows.sum(axis=1)
        # A detector that is fill throughout is not this scan's fault.
        sound = ~(lost & ~lost.all(axis=0)).any(axis=(1, 2))
        dark_ended = rows[:, [0, -1]].max(axis=1) < DARK_END * rows.mean(axis=1)
        self.scans = scans = np.flatnonzero(dark_ended & sound & (total > _EDGE * total.max()))
        if len(set(scans % 2)) < 2:
            raise CutMoon("no scan on each mirror side holds all of the Moon, with dark ends")
        place = forward * length * (np.arange(dn.shape[1]) - (dn.shape[1] - 1) / 2)
        lit = dn[scans] > _EDGE * dn[scans].max(axis=(1, 2), keepdims=True)
        spans = [[np.ptp(np.flatnonzero(one.any(axis))) + 1 for axis in (1, 0)] for one in lit]
        self.size_mrad = np.median(spans, axis=0) * self.pixel_mrad
        self.total, self.ahead_mrad = total[scans], rows[scans] @ place / total[scans]
        self.path = np.polyfit(scans, self.ahead_mrad, 1)  # the step in a scan, and the start
        far = abs(place - np.polyval(self.path, np.arange(len(dn)))[:, None]) > _FAR_MRAD
        self.stray = _stray_light(raw.sum(axis=2)[far]) * dn.shape[1] / np.median(self.total)


def _warn_of_stray_light(measures: dict[str, Measure]) -> None:
    shares = {band: one.stray for band, one in measures.items() if abs(one.stray) > _STRAY_SHARE}
    if shares:
        listed = ", ".join(f"{band} ({share:+.1%})" for band, share in shares.items())
        message = (
            "stray light: before and after the Moon passes, its samples differ from the sky beside "
            f"them by this share of its light, in band(s) {listed}. The irradiances may be off by "
            "as much: look at the counts, and exclude the view if so"
        )
        size_pct = 100 * max(shares.values(), key=abs)
        qc.warn("stray_light", message, bands=list(shares), size_pct=size_pct)


def lit_size_mrad(radius_mrad: float, sun: np.ndarray) -> np.ndarray:
    """The lit Moon's extent along two axes, from the Sun's direction on them and towards us."""
    towards_sun = sun[:2] ** 2 / max(sun[:2] @ sun[:2], 1e-12)
    return radius_mrad * (1 + np.sqrt(1 - towards_sun * (1 - max(sun[2], 0) ** 2)))


def _check_size(where: str, measures: dict[str, Measure], track: Track) -> None:
    expected = lit_size_mrad(track.radius_mrad, track.sun)
    for pixel in dict.fromkeys(one.pixel_mrad for one in measures.values()):
        bands = [band for band, one in measures.items() if one.pixel_mrad == pixel]
        size = np.median([measures[band].size_mrad for band in bands], axis=0)
        least, most = _SIZE[0] * expected, _SIZE[1] * expected + _SIZE_PIXELS * np.array(pixel)
        if ((size < least) | (size > most)).any():
            cause = (
                f"in band(s) {', '.join(bands)} the Moon is {size[0]:.1f} mrad along track and "
                f"{size[1]:.1f} along scan, where {expected[0]:.1f} and {expected[1]:.1f} are due"
            )
            raise unconfirmed(where, "size", cause)


def _check_path(where: str, measures: dict[str, Measure], track: Track) -> None:
    ones = measures.values()
    offset = np.median([np.mean(one.ahead_mrad - track.ahead_mrad[one.scans]) for one in ones])
    if abs(offset) > _PLACE_MRAD:
        raise unconfirmed(where, "place", f"the Moon is {offset:+.1f} mrad ahead of its due place")
    step = np.median([one.path[0] for one in ones])
    due = np.gradient(track.ahead_mrad)[track.nearest]
    if abs(step - due) > _MOTION * abs(due):
        cause = f"the Moon moves {step:+.3f} mrad forward in a scan, where {due:+.3f} is due"
        raise unconfirmed(where, "motion" if step * due < 0 else "place", cause)
    # The median hides a few bands whose detectors count the other way.
    backwards = [b for b, one in measures.items() if abs(one.path[0] + due) < _MOTION * abs(due)]
    if backwards:
        cause = f"in band(s) {', '.join(backwards)} the Moon moves the wrong way"
        raise unconfirmed(where, "motion", cause)


def _kind(passage: Passage, band: str, track: Track, sensor: Sensor) -> str:
    roll = track.roll_deg
    cause = f"the Moon is in the {passage.sector} sector, though it needs a roll of {roll:+.2f}°"
    if passage.sector == "SV":
        samples = len(passage.granule.aggregation("SV", band))
        width = pixel_mrad(sensor, band)[1]
        off_centre = (passage.cutouts[band].centre - (samples - 1) / 2) * width
        # Which way the samples run is not known, and does not matter.
        if abs(abs(off_centre) - 1e3 * abs(np.radians(roll))) < _PLACE_MRAD:
            return "unscheduled"
        cause += f", and is {off_centre:+.1f} mrad from the middle"
    if not track.within_rolls(_ROLL_DEG * (passage.sector == "EV")):
        raise unconfirmed(passage.where, "place", cause)
    return "scheduled"


def check_view(passage: Passage, measures: dict[str, Measure], track: Track, sensor: Sensor) -> str:
    """Check the disk's light, size, place and motion; return ``scheduled`` or ``unscheduled``."""
    clean = {b: one for b, one in measures.items() if not sensor.bands[b].crosstalk} or measures
    for band, one in clean.items():
        if not passage.granule.registered and one.total.min() < _STEADY * one.total.max():
            cause = (
                f"in band {band} the whole disk sums to {one.total.min():.0f} counts in one scan "
                f"and {one.total.max():.0f} in another"
            )
            raise unconfirmed(passage.where, "gain", cause)
    _check_path(passage.where, clean, track)
    _check_size(passage.where, clean, track)
    _warn_of_stray_light(clean)
    return _kind(passage, next(iter(clean)), track, sensor)


def check_absence(granule: Granule, track: Track, sensor: Sensor) -> str:
    """Refuse a granule with no Moon where one was due. Otherwise return a remark, if any."""
    roll, crosses = track.roll_deg, track.ahead_mrad.min() < 0 < track.ahead_mrad.max()
    if not crosses or track.sun[2] < _THINNEST_COSINE:
        return ""
    band = next(iter(sensor.bands))
    half_mrad = len(granule.aggregation("SV", band)) * pixel_mrad(sensor, band)[1] / 2
    in_reach = track.within_rolls(0)
    in_view = 1e3 * abs(np.radians(roll)) < half_mrad - _INSIDE_MRAD
    rotated = granule.rotated[np.isfinite(granule.seconds)][track.nearest]
    if in_reach if rotated else in_view:
        sector = "rotated Earth view" if rotated else "space view"
        cause = f"no Moon is in the {sector}, though one is due at a roll of {roll:+.2f}°"
        cause += " (stray light or the Earth's limb beside it would hide it)"
        raise unconfirmed(granule.path, "sector", cause)
    return f"the Moon needs a roll of {roll:+.1f}°, and its scans are not rotated" * in_reach

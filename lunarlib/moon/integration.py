"""Take every band of a lunar view from counts to irradiance, and many views to a record."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, first_few, warn
from lunarlib.io.formats.records import IRRADIANCE_UNITS, LEAK_CORRECTED, VIEW_FLAGS
from lunarlib.io.storage import provenance
from lunarlib.moon import damage, marks, scans, sums
from lunarlib.qc.finding import passing_over
from lunarlib.sensors import Sensor
from lunarlib.stats.known import known_mean
from lunarlib.support.progress import progress

_SUMS = ("whole_disk", "one_detector", "all_detectors")
_AGREEMENT = 0.01
_ONE_DETECTOR_AT_LAUNCH = 0.05  # detectors age differently, which the launch calibration leaves in
_MOST_REPAIRED = 0.5
_MOST_ABSENT = 0.25  # of the scans; VIIRS sees space in low gain in half of them
_NOTES = {
    "partial_disk": "left out as partial_disk, since the sector's edge or the end of the "
    "detectors cuts the Moon",
    "saturated": "left out as saturated, with no reference band to restore from",
    "damaged": "left out as damaged, since pixels under the Moon are lost beyond repair",
    "repaired": "repaired where a detector is dead, a pixel hot or a count missing",
    "disagree": "kept, but the three sums disagree by over 1%: check the detectors' calibration, "
    "the scan period and the satellite's state",
}


class _View:
    """One event's bands. What does not depend on the calibration is worked out once."""

    def __init__(self, event: xr.Dataset, sensor: Sensor) -> None:
        self.event, self.sensor = event, sensor
        self.source = ", ".join(provenance.input_files(event)) or "lunar event"
        self._step_mrad = sums.moon_step_mrad(event, sensor)
        self.counts, self.lost, self.pixels = (
            cache(self._counts),
            cache(self._lost),
            cache(self._pixels),
        )

    def oversampling(self, band: str) -> float:
        return scans.pixel_size_mrad(self.event, self.sensor, band)[0] / self._step_mrad

    def _counts(self, band: str) -> xr.DataArray:
        counts = scans.band_counts(self.event, band, self.sensor)
        return damage.mask_damage(counts, self.oversampling(band))

    def _lost(self, band: str) -> str:
        """The flag of a band that cannot be summed under any calibration."""
        if band not in self.event["band"].values or np.isnan(self.counts(band).values).all():
            return "damaged"
        return "partial_disk" if damage.cut_by_sector(self.counts(band)) else ""

    def _pixels(self, band: str, at_launch: bool) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
        """The radiance, where it was saturated, and where it was lost."""
        counts = self.counts(band)
        dn = scans.subtract_background(counts)
        radiance = scans.lunar_radiance(dn, self.event, self.sensor, band, at_launch)
        saturated = counts.values >= self.event["saturation_counts"].item()
        lost = np.isnan(radiance.values)
        reference = self.sensor.bands[band].saturation_reference
        if saturated.any() and reference and not self.lost(reference):
            guide, *_ = self.pixels(reference, at_launch)
            radiance = scans.restore_saturated(radiance, counts.copy(data=saturated), guide)
        elif saturated.any():
            return radiance.where(~saturated), saturated, lost
        filled, absent = damage.fill_lost(radiance, self.oversampling(band)), lost.all(axis=(1, 2))
        if absent.mean() > _MOST_ABSENT:  # too many to fill, but the other scans are sound
            filled = filled.where(xr.DataArray(~absent, dims="scan"))
        return filled, saturated, lost

    def _summed(self, band: str, at_launch: bool, sides: np.ndarray) -> dict[str, Any]:
        radiance, saturated, lost = self.pixels(band, at_launch)
        solid_angle = float(np.prod(scans.pixel_size_mrad(self.event, self.sensor, band))) * 1e-6
        oversampling = self.oversampling(band)
        by_scan = sums.whole_disk_irradiance(radiance, solid_angle).values
        by_detector = sums.detector_irradiance(radiance, solid_angle, oversampling).values
        # An undersampled detector skips strips of the Moon, so alone it cannot be trusted.
        alone = by_detector[len(by_detector) // 2] if oversampling > 1 else np.nan
        light = np.nan_to_num(radiance.values)
        restored, repaired = (light[where].sum() / light.sum() for where in (saturated, lost))
        if np.isnan(by_scan).all() or repaired > _MOST_REPAIRED:
            if np.isnan(radiance.values[lost]).any() or np.isfinite(by_scan).any():
                return {"flag": "damaged"}
            return {"flag": "saturated" if np.isnan(radiance.values).any() else "partial_disk"}
        return {
            "irradiance": [known_mean(by_scan), alone, known_mean(by_detector)],
            "irradiance_by_side": [
                known_mean(by_scan[radiance["side"].values == s]) for s in sides
            ],
            "whole_disk_scans": np.isfinite(by_scan).sum(),
            "restored_share": restored,
            "repaired_share": repaired,
            "extra_uncertainty_pct": scans.SATURATION_UNCERTAINTY_PCT * (restored > 0),
            "flag": "repaired" if lost.any() else "restored" if restored else "",
        }

    def integrate(self, at_launch: bool, include_crosstalk: bool = False) -> xr.Dataset:
        side = self.sensor.require_calibrator().side
        sides, rows = self.event[side].values, []
        empty = dict.fromkeys(("restored_share", "repaired_share", "extra_uncertainty_pct"), 0.0)
        blank = {"irradiance": [np.nan] * 3, "irradiance_by_side": [np.nan] * len(sides)}
        bands = [self.sensor.band(band) for band in self.event["band"].values]
        for band in bands:
            corrected = marks.marked(self.event.sel(band=band), LEAK_CORRECTED)
            crosstalk = self.sensor.bands[band].crosstalk and not corrected
            try:
                flag = "crosstalk" if crosstalk and not include_crosstalk else self.lost(band)
                row = {"flag": flag} if flag else self._summed(band, at_launch, sides)
                row |= {"oversampling": self.oversampling(band)}
            except InputError as error:
                raise InputError(f"{self.source}, band {band}: {error}") from None
            row |= {"flag": "crosstalk"} if crosstalk else {}
            rows.append(blank | {"whole_disk_scans": 0} | empty | row)
        dims = {"irradiance": ("band", "summed_by"), "irradiance_by_side": ("band", side)}
        result = xr.Dataset(
            {name: (dims.get(name, "band"), [row[name] for row in rows]) for name in rows[0]},
            {"summed_by": list(_SUMS), side: sides, "band": bands},
            provenance.inherit(self.event),
        )
        if "calibration" in self.event:
            result["calibration"] = "band", self.event["calibration"].values.astype(object)
        for name in dims:
            result[name].attrs["units"] = IRRADIANCE_UNITS
        result["repaired_share"].attrs.update(units="1", long_name="share of light filled in")
        return result


def _faults(result: xr.Dataset, at_launch: bool) -> dict[str, np.ndarray]:
    """For each of `_NOTES`, the bands of one view that it applies to."""
    whole = result["irradiance_by_side"].values.mean(axis=1)
    whole = whole if at_launch else result["irradiance"].values[:, 0]
    tolerance = [_ONE_DETECTOR_AT_LAUNCH if at_launch else _AGREEMENT, _AGREEMENT]
    apart = (abs(result["irradiance"].values[:, 1:] / whole[:, None] - 1) > tolerance).any(axis=1)
    masks = {flag: result["flag"].values == flag for flag in VIEW_FLAGS} | {"disagree": apart}
    return {name: result["band"].values[mask] for name, mask in masks.items() if mask.any()}


def _report(faults: dict[str, dict[str, np.ndarray]]) -> None:
    """One warning for each kind of fault, from `_faults` by the time of the view."""
    for name, note in _NOTES.items():
        views = {time: found[name] for time, found in faults.items() if name in found}
        if views:
            bands = dict.fromkeys(np.concatenate(list(views.values())))
            warn(
                f"band(s) {first_few(bands, 8)} of {len(views)} lunar view(s) "
                f"({first_few(views, 3)}): {note}"
            )


def _stamp(event: xr.Dataset) -> str:
    return str(event["time"].values.astype("datetime64[s]"))


def band_radiance(
    event: xr.Dataset, sensor: Sensor, band: str, at_launch: bool = False
) -> xr.Dataset:
    """One band's ``radiance``, restored where ``saturated`` and filled where ``lost``, or NaN."""
    radiance, saturated, lost = _View(event, sensor).pixels(band, at_launch)
    masks = {"saturated": (radiance.dims, saturated), "lost": (radiance.dims, lost)}
    return xr.Dataset({"radiance": radiance, **masks})


def integrate_event(
    event: xr.Dataset, sensor: Sensor, at_launch: bool = False, include_crosstalk: bool = False
) -> xr.Dataset:
    """The Moon's irradiance [W m-2 um-1] in every band of one event.

    Returns ``irradiance`` by ``band`` and ``summed_by``, the whole-disk ``irradiance_by_side``, the
    ``oversampling``, the shares of the light that were restored from saturation and repaired, the
    extra uncertainty of restoring, and a ``flag``. A band flagged ``partial_disk``, ``saturated``
    or ``damaged`` is NaN, and so is one with ``crosstalk`` unless `include_crosstalk`. One flagged
    ``restored`` or ``repaired`` can be used.

    Warns
    -----
    InputWarning
        Of bands that are lost or repaired, and if the three sums are over 1% apart.
    """
    result = _View(event, sensor).integrate(at_launch, include_crosstalk)
    _report({_stamp(event): _faults(result, at_launch)})
    marks.report_marks(result, sensor.name)
    return result


def _records(
    events: Iterable[xr.Dataset], sensor: Sensor, at_launch: Sequence[bool], skip_broken: bool
) -> list[xr.Dataset]:
    """A record for each of `at_launch`. The last one's faults are reported."""
    rows, faults = [], {}
    sources: dict[str, str] = {}
    for event in progress(events, "Integrating"):
        with passing_over(skip_broken):
            view, stamp = _View(event, sensor), _stamp(event)
            if stamp in sources:
                raise InputError(f"{view.source}: the view of {stamp} is also in {sources[stamp]}")
            results = [view.integrate(choice) for choice in at_launch]
            faults[stamp], sources[stamp] = _faults(results[-1], at_launch[-1]), view.source
            viewpoint = event[["position_km", "frame", "kind"]].drop_attrs(deep=False)
            rows.append([_observation(viewpoint, result) for result in results])
    if not rows:
        raise InputError("no lunar view could be summed")
    _report(faults)
    return [
        xr.concat(record, "time", data_vars="all", join="outer", fill_value=marks.BLANK)
        .sortby("time")
        .drop_attrs(deep=False)
        .assign_attrs(provenance.inherit(*record))
        for record in zip(*rows, strict=True)
    ]


def _observation(viewpoint: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    flag = "band", np.array([f if f in VIEW_FLAGS else "" for f in result["flag"].values], object)
    row = viewpoint.assign(irradiance=result["irradiance_by_side"], flag=flag)
    if "calibration" in result:
        row["calibration"] = result["calibration"]
    return row.assign_attrs(result.attrs)


def observations_from_counts(
    events: Iterable[xr.Dataset], sensor: Sensor, at_launch: bool = False, skip_broken: bool = False
) -> xr.Dataset:
    """Integrate many events by their whole-disk scans, into observations by mirror side.

    Their ``flag``, by time and band, is `integrate_event`'s ``partial_disk``, ``saturated``,
    ``damaged`` or ``repaired``. `skip_broken` warns of an event that cannot be summed, and goes on.
    """
    return _records(events, sensor, [at_launch], skip_broken)[0]


def launch_and_calibrated(
    events: Iterable[xr.Dataset], sensor: Sensor, skip_broken: bool = False
) -> tuple[xr.Dataset, xr.Dataset]:
    """`observations_from_counts` with the launch calibration and with each view's, in one pass."""
    launch, calibrated = _records(events, sensor, [True, False], skip_broken)
    return launch, calibrated

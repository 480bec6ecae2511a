"""Take every band of a lunar view from counts to irradiance, and many views to a record."""

from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations, qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import BLANK, IRRADIANCE_UNITS, LEAK_CORRECTED, VIEW_FLAGS
from lunarlib.io.storage import provenance
from lunarlib.moon import bad_pixels, checks, scans
from lunarlib.qc.finding import Extent, passing_over
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.known import known_mean
from lunarlib.support.progress import progress

_SUMS = ("whole_disk", "one_detector", "all_detectors")
_LEFT_OUT = {
    "partial_disk": "the sector's edge or the end of the detectors cuts the Moon; give more of it",
    "saturated": "there is nothing to restore them from; give a saturation_reference band",
    "damaged": "bad pixels on the Moon are beyond repair; check the counts",
}


class _View:
    """One event's bands. What does not depend on the calibration is worked out once."""

    def __init__(self, event: xr.Dataset, sensor: Sensor, settings: Settings) -> None:
        self.event, self.sensor, self.settings = event, sensor, settings
        self.source = ", ".join(provenance.input_files(event)) or "lunar event"
        self.oversampling = cache(partial(scans.oversampling_from_geometry, event, sensor))
        self.counts, self.lost = cache(self._counts), cache(self._lost)
        self.pixels = cache(self._pixels)

    def _counts(self, band: str) -> xr.DataArray:
        counts = scans.band_counts(self.event, band, self.sensor)
        return bad_pixels.mask_bad_pixels(counts, self.oversampling(band), self.settings)

    def _lost(self, band: str) -> str:
        """The flag of a band that cannot be summed under any calibration."""
        if band not in self.event["band"].values or np.isnan(self.counts(band).values).all():
            return "damaged"
        cut = bad_pixels.cut_by_sector(self.counts(band), self.settings.moon)
        return "partial_disk" if cut else ""

    def _pixels(self, band: str, at_launch: bool) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
        """The radiance, where it was saturated, and where it was lost."""
        counts, settings = self.counts(band), self.settings
        dn = scans.subtract_background(counts, settings)
        radiance = scans.lunar_radiance(dn, self.event, self.sensor, band, at_launch)
        saturated = counts.values >= self.event["saturation_counts"].item()
        lost = np.isnan(radiance.values)
        reference = self.sensor.bands[band].saturation_reference
        if saturated.any() and reference and not self.lost(reference):
            clipped, guide = counts.copy(data=saturated), self.pixels(reference, at_launch)[0]
            radiance = scans.restore_saturated(radiance, clipped, guide, settings)
        elif saturated.any():
            return radiance.where(~saturated), saturated, lost
        filled = bad_pixels.fill_lost(radiance, self.oversampling(band), settings)
        absent = lost.all(axis=(1, 2))
        if absent.mean() > settings.moon.most_absent_share:  # the other scans are still sound
            filled = filled.where(xr.DataArray(~absent, dims="scan"))
        return filled, saturated, lost

    def _summed(self, band: str, at_launch: bool, sides: np.ndarray) -> dict[str, Any]:
        radiance, saturated, lost = self.pixels(band, at_launch)
        omega = equations.pixel_solid_angle(*scans.pixel_size_mrad(self.event, self.sensor, band))
        f_os, limits = self.oversampling(band), self.settings.moon
        by_scan = scans.whole_disk_irradiance(radiance, omega, self.settings).values
        by_detector = scans.detector_irradiance(radiance, omega, f_os, self.settings).values
        # An undersampled detector skips strips of the Moon, so alone it cannot be trusted.
        alone = by_detector[len(by_detector) // 2] if f_os > 1 else np.nan
        light, mirror = np.nan_to_num(radiance.values), radiance["side"].values
        restored, repaired = (light[where].sum() / light.sum() for where in (saturated, lost))
        if np.isnan(by_scan).all() or repaired > limits.most_repaired_share:
            if np.isnan(radiance.values[lost]).any() or np.isfinite(by_scan).any():
                return {"flag": "damaged"}
            return {"flag": "saturated" if np.isnan(radiance.values).any() else "partial_disk"}
        return {
            "irradiance": [known_mean(by_scan), alone, known_mean(by_detector)],
            "irradiance_by_side": [known_mean(by_scan[mirror == side]) for side in sides],
            "whole_disk_scans": np.isfinite(by_scan).sum(),
            "restored_share": restored,
            "repaired_share": repaired,
            "extra_uncertainty_pct": limits.saturation_uncertainty_pct * (restored > 0),
            "flag": "repaired" if lost.any() else "restored" if restored else "",
        }

    def integrate(self, at_launch: bool, include_crosstalk: bool = False) -> xr.Dataset:
        side = self.sensor.require_calibrator().side
        sides, rows = self.event[side].values, []
        empty = dict.fromkeys(("restored_share", "repaired_share", "extra_uncertainty_pct"), 0.0)
        blank = {"irradiance": [np.nan] * len(_SUMS), "irradiance_by_side": [np.nan] * len(sides)}
        bands = [self.sensor.band(band) for band in self.event["band"].values]
        for band in bands:
            corrected = checks.marked(self.event.sel(band=band), LEAK_CORRECTED)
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


def _faults(view: _View, result: xr.Dataset, at_launch: bool) -> list[tuple[str, Any, str]]:
    """The flag, time and band of each fault in one view; ``disagree`` if its sums do."""
    limits, summed = view.settings.moon, result["irradiance"].values
    whole = result["irradiance_by_side"].values.mean(axis=1) if at_launch else summed[:, 0]
    alone = limits.detector_spread if at_launch else limits.sums_tolerance
    apart = (abs(summed[:, 1:] / whole[:, None] - 1) > [alone, limits.sums_tolerance]).any(axis=1)
    masks = {flag: result["flag"].values == flag for flag in VIEW_FLAGS} | {"disagree": apart}
    time, bands = view.event["time"].values[()], result["band"].values
    return [(flag, time, band) for flag, mask in masks.items() for band in bands[mask]]


def _report(faults: list[tuple[str, Any, str]], sensor: Sensor) -> None:
    """One finding for each kind of fault."""
    for flag, rows in pd.DataFrame(faults, columns=["flag", "time", "band"]).groupby("flag"):
        times, bands = np.unique(rows["time"].to_numpy("datetime64[s]")), rows["band"].unique()
        where = f"band(s) {first_few(bands, 8)} of {len(times)} lunar observation(s) "
        where += f"({first_few(times, 3)})"
        extent: Extent = {"sensor": sensor.name, "bands": bands, "times": times}
        if flag == "repaired":
            cause = "a detector is dead, a pixel hot or a count missing"
            qc.info("input_repaired", f"{where} are repaired where {cause}", **extent)
        elif flag == "disagree":
            advice = "check the detectors' calibration, the scan period and the satellite's state"
            qc.warn("sums_disagree", f"the three sums disagree in {where}: {advice}", **extent)
        else:
            qc.warn("band_left_out", f"{where} are left out as {flag}: {_LEFT_OUT[flag]}", **extent)


def band_radiance(
    event: xr.Dataset,
    sensor: Sensor,
    band: str,
    at_launch: bool = False,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """One band's ``radiance``, restored where ``saturated`` and filled where ``lost``, or NaN."""
    radiance, saturated, lost = _View(event, sensor, settings).pixels(band, at_launch)
    masks = {"saturated": (radiance.dims, saturated), "lost": (radiance.dims, lost)}
    return xr.Dataset({"radiance": radiance, **masks})


def integrate_event(
    event: xr.Dataset,
    sensor: Sensor,
    at_launch: bool = False,
    include_crosstalk: bool = False,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The Moon's irradiance [W m-2 um-1] in every band of one event.

    Returns ``irradiance`` by ``band`` and ``summed_by``, the whole-disk ``irradiance_by_side``, the
    ``oversampling``, the shares of the light that were restored from saturation and repaired, the
    extra uncertainty of restoring, and a ``flag``. A band flagged ``partial_disk``, ``saturated``
    or ``damaged`` is NaN, and so is one with ``crosstalk`` unless `include_crosstalk`. One flagged
    ``restored`` or ``repaired`` can be used. It warns of bands that are left out, and if the
    three sums disagree.
    """
    view = _View(event, sensor, settings)
    result = view.integrate(at_launch, include_crosstalk)
    _report(_faults(view, result, at_launch), sensor)
    checks.report_marks(result, sensor.name)
    return result


def _records(
    events: Iterable[xr.Dataset],
    sensor: Sensor,
    at_launch: Sequence[bool],
    skip_broken: bool,
    settings: Settings,
) -> list[xr.Dataset]:
    """A record for each of `at_launch`. The last one's faults are reported, and put on each."""
    rows, faults = [], []
    sources: dict[str, str] = {}
    with qc.collect() as found:
        for event in progress(events, "Integrating"):
            with passing_over(skip_broken):
                view = _View(event, sensor, settings)
                time = str(event["time"].values.astype("datetime64[s]"))
                if time in sources:
                    raise InputError(f"{view.source}: its time, {time}, is also in {sources[time]}")
                results = [view.integrate(choice) for choice in at_launch]
                faults += _faults(view, results[-1], at_launch[-1])
                sources[time] = view.source
                rows.append([_observation(event, result) for result in results])
        _report(faults, sensor)
    qc.report(found)
    if not rows:
        raise InputError("no lunar view could be summed")
    return [
        xr.concat(record, "time", data_vars="all", join="outer", fill_value=BLANK)
        .sortby("time")
        .drop_attrs(deep=False)
        .assign_attrs(provenance.inherit(*record))
        .pipe(qc.attach, found)
        for record in zip(*rows, strict=True)
    ]


def _observation(event: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    flag = "band", np.array([f if f in VIEW_FLAGS else "" for f in result["flag"].values], object)
    viewpoint = event[["position_km", "frame", "kind"]].drop_attrs(deep=False)
    row = viewpoint.assign(irradiance=result["irradiance_by_side"], flag=flag)
    if "calibration" in result:
        row["calibration"] = result["calibration"]
    return row.assign_attrs(result.attrs)


def observations_from_counts(
    events: Iterable[xr.Dataset],
    sensor: Sensor,
    at_launch: bool = False,
    skip_broken: bool = False,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Integrate many events by their whole-disk scans, into observations by mirror side.

    Their ``flag``, by time and band, is `integrate_event`'s ``partial_disk``, ``saturated``,
    ``damaged`` or ``repaired``. `skip_broken` warns of an event that cannot be summed, and goes on.
    """
    return _records(events, sensor, [at_launch], skip_broken, settings)[0]


def launch_and_calibrated(
    events: Iterable[xr.Dataset],
    sensor: Sensor,
    skip_broken: bool = False,
    settings: Settings = DEFAULT,
) -> tuple[xr.Dataset, xr.Dataset]:
    """`observations_from_counts` with the launch calibration and with each view's, in one pass."""
    launch, calibrated = _records(events, sensor, [True, False], skip_broken, settings)
    return launch, calibrated

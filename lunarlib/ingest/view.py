"""From the segments of one view to its lunar counts file and its irradiances."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import moon, qc
from lunarlib.errors import InputError
from lunarlib.ingest import checks, modis, track, viirs
from lunarlib.ingest.disk import Disk, disk_of
from lunarlib.ingest.joining import Passage, join
from lunarlib.ingest.segment import Segment, pixel_mrad
from lunarlib.io.formats.level1.granule import FULL_SCALE, States
from lunarlib.io.formats.records import LEAK_CORRECTED, RELATIVE
from lunarlib.io.storage import provenance
from lunarlib.qc.carrying import in_product
from lunarlib.sensors import Sensor

TABLES = ("lunar_launch.csv", "observations.csv")
_LONG_NAMES = {
    "counts": ("counts less the background, with the corrections in the file's attributes", "1"),
    "side": ("mirror side", "1"),
    "saturation_counts": ("the value that marks a saturated pixel", "1"),
    "position_km": ("the satellite's position", "km"),
    "velocity_km_s": ("the satellite's velocity", "km s-1"),
    "scan_period_s": ("time from one scan to the next", "s"),
    "aggregation": ("raw samples in each sample", "1"),
    "m1": ("reflectance factor for each count, at 1 AU", "1"),
    "m1_launch": ("m1 at the table's first entry", "1"),
    "rvs": ("response at the space view", "1"),
    "rvs_launch": ("response at the space view, at the table's first entry", "1"),
    "f_factor": ("F-factor at high gain", "1"),
    "c": ("radiance for each power of dn, at high gain", "W m-2 sr-1 um-1"),
}


@dataclass(frozen=True)
class Setup:
    """What every view of a run shares. With no `table`, the record is relative.

    The table's `findings` go with every view that it calibrates.
    """

    sensor: Sensor
    table: Any = None
    table_name: str = ""
    include_crosstalk: bool = False
    table_sha256: str = ""
    findings: Sequence[qc.Finding] = ()

    @property
    def instrument(self) -> ModuleType:
        """The module that calibrates this sensor."""
        return modis if self.sensor.require_calibrator().equation == "m1" else viirs


@dataclass(frozen=True)
class View:
    """A view's `event`, as a lunar counts file, and its observations by the name of their table.

    `findings` has all that were made. The event lacks those of the sums, which a chapter repeats.
    """

    event: xr.Dataset
    tables: dict[str, xr.Dataset]
    findings: Sequence[qc.Finding]

    @property
    def bands(self) -> int:
        """How many bands have an irradiance."""
        return self.tables[TABLES[0]]["irradiance"].dropna("band", how="all").sizes["band"]


def _stacked(parts: dict[str, xr.Dataset], side: str) -> xr.Dataset:
    """Each band's variables as one dataset, padded with NaN."""
    data = {}
    for name, first in next(iter(parts.values())).data_vars.items():
        arrays = [part[name].transpose(*first.dims).values for part in parts.values()]
        shape = len(arrays), *np.max([array.shape for array in arrays], axis=0)
        padded = np.full(shape, np.nan, first.dtype)
        for own, array in zip(padded, arrays, strict=True):
            own[tuple(map(slice, array.shape))] = array
        data[name] = ("band", *first.dims), padded
    stacked = xr.Dataset(data, {"band": list(parts), side: [1, 2]})
    counted = set(stacked.dims) - {"band", "scan", side}
    return stacked.assign_coords({dim: np.arange(stacked.sizes[dim]) for dim in counted})


def _event(
    passage: Passage, disks: dict[str, Disk], state: States, setup: Setup
) -> tuple[xr.Dataset, set[str]]:
    """The counts with their calibration, and the bands whose leak was taken out."""
    sensor, calibrator = setup.sensor, setup.sensor.require_calibrator()
    if setup.table is None:
        parts = {band: setup.instrument.unit_coefficients(sensor, band) for band in disks}
        corrected: set[str] = set()
    else:
        disks, parts, corrected = setup.instrument.calibrate(
            passage, disks, setup.table, sensor, float(state.seconds[0])
        )
    if not disks:
        raise InputError(f"{setup.table_name}: has none of the bands that see the whole Moon")
    ceiling = max(FULL_SCALE, *(np.ceil(np.nanmax(disk.dn)) + 1 for disk in disks.values()))
    for band, disk in disks.items():
        counts = np.where(disk.saturated, ceiling, disk.dn).astype("float32")
        parts[band] = parts[band].assign(counts=(("scan", "detector", "sample"), counts))
    event = _stacked(parts, calibrator.side).assign_coords(time=track.utc(state.seconds)[0])
    event = event.assign(
        side=("scan", (passage.side + 1).astype("int8")),
        saturation_counts=float(ceiling),
        position_km=("xyz", state.position_km[0]),
        velocity_km_s=("xyz", state.velocity_km_s[0]),
        frame="J2000",
        scan_period_s=passage.period_s,
    )
    if calibrator.aggregation:
        event["aggregation"] = "band", [disk.aggregation for disk in disks.values()]
    for name in _LONG_NAMES.keys() & event.data_vars.keys():
        event[name].attrs = dict(zip(("long_name", "units"), _LONG_NAMES[name], strict=True))
    return event.assign_coords(xyz=["x", "y", "z"]), corrected


def _marked(event: xr.Dataset, corrected: set[str], setup: Setup) -> xr.Dataset:
    """The event with what was done to it, in words and as each band's ``calibration``."""
    bands, done = event["band"].values, ["background"]
    if setup.table is not None and setup.instrument is modis:
        done.append("temperature")
    done += [f"leak in band(s) {', '.join(sorted(corrected, key=int))}"] * bool(corrected)
    left = [b for b in bands if setup.sensor.bands[b].crosstalk and b not in corrected]
    if left and setup.include_crosstalk:
        message = f"band(s) {', '.join(left)} left out: the table does not correct their leak"
        qc.warn("band_left_out", f"{message} here; use one that does, or do without", bands=left)
    asked = np.isin(bands, list(corrected)) & setup.include_crosstalk
    marks = np.where(asked, LEAK_CORRECTED, RELATIVE if setup.table is None else "")
    event["calibration"] = "band", marks, {"long_name": "what limits the use of each band"}
    return event.assign_attrs(
        corrections="; ".join(done),
        calibration_table=setup.table_name,
        calibration_table_sha256=setup.table_sha256,
    )


def _integrable(event: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """The event without the bands that cannot be summed, which would stop a chapter."""
    kept, error = [], InputError("no band can be summed")
    for band in event["band"].values:
        try:
            moon.band_radiance(event, sensor, band)
            kept.append(band)
        except InputError as cause:
            qc.info("band_not_summed", f"band {band} left out: {cause}", bands=[band])
            error = cause
    if not kept:
        raise error
    return event.sel(band=kept)


def _tables(event: xr.Dataset, setup: Setup) -> tuple[dict[str, xr.Dataset], list[qc.Finding]]:
    """The view's observations by the name of their table, and the findings of the sums."""
    with qc.collect() as found:
        if setup.table is None:
            records = [moon.observations_from_counts([event], setup.sensor, at_launch=True)]
        else:
            records = list(moon.launch_and_calibrated([event], setup.sensor))
    return dict(zip(TABLES, records, strict=False)), found


def _view(segments: Sequence[Segment], orbit: States, kinds: str, setup: Setup) -> View | str:
    sensor = setup.sensor
    periods = [track.scan_period_s(one.granule, sensor) for one in segments]
    passage = join(segments, sensor, float(np.mean(periods)))
    granule, disks, measures, lost = passage.granule, {}, {}, {}
    for band in sensor.bands:
        lost[band] = "no Moon was found"
        if band in passage.cutouts:
            lost[band] = "the Moon runs off the end of the line, or has no dark sky on one side"
            sampling = granule.interleaved(band), pixel_mrad(sensor, band)[1], granule.deleted_share
            if disk := disk_of(passage.cutouts[band], *sampling):
                lost[band] = "no scan on each mirror side holds all of the Moon, with dark ends"
                if measure := checks.measure(disk, sensor, band, granule.forward):
                    disks[band], measures[band] = disk, measure
                    del lost[band]
    causes = list(lost.values())
    if not disks:
        return max(causes, key=causes.count)
    for cause in dict.fromkeys(causes):
        bands = [band for band in lost if lost[band] == cause]
        qc.info("band_not_summed", f"band(s) {', '.join(bands)} left out: {cause}", bands=bands)
    path = track.Track.of(track.states_at(orbit, passage.seconds, passage.where), sensor)
    kind = checks.check_view(passage, measures, path, sensor)
    state = track.states_at(orbit, np.array([path.crossing_seconds]), passage.where)
    event, corrected = _event(passage, disks, state, setup)
    event = _marked(event.assign(kind=kind), corrected, setup).assign_attrs(
        provenance.origin([passage.where], kinds),
        title=f"Lunar counts of {sensor.title}, from Level 1A",
        sensor=sensor.name,
        simulated=str(provenance.is_simulated(kinds)).lower(),
        sector=passage.sector,
        granules=json.dumps([one.granule.path.name for one in segments]),
    )
    try:
        return View(event, *_tables(event, setup))
    except InputError:
        event = _integrable(event, sensor)
        return View(event, *_tables(event, setup))


def time_label(event: xr.Dataset) -> str:
    """A view's time, as the period of its findings."""
    return f"{np.ravel(event['time'].values)[0].astype('datetime64[s]')}Z"


def make_view(segments: Sequence[Segment], orbit: States, kinds: str, setup: Setup) -> View | str:
    """Join, check, calibrate and sum a view, given J2000 states and its inputs' data kinds.

    For a Moon that is cut, the result is the cause.
    """
    with qc.collect() as found:
        view = _view(segments, orbit, kinds, setup)
    if isinstance(view, str):
        return view
    if not view.bands:
        causes = [one.message for one in (*found, *view.findings)]
        return "; ".join(["no band's disk could be summed", *causes])
    time, file, sensor = time_label(view.event), segments[0].granule.path.name, setup.sensor.name

    def placed(one: qc.Finding) -> qc.Finding:
        return replace(one, message=f"{file}: {one.message}", sensor=sensor, start=time, end=time)

    own = [*setup.findings, *map(placed, found)]
    return View(in_product(view.event, own), view.tables, [*own, *map(placed, view.findings)])

"""From the segments of one view to its lunar counts file and its irradiances."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import moon, qc
from lunarlib.errors import InputError, first_few
from lunarlib.ingest import checks, modis, track, viirs
from lunarlib.ingest.disk import CutMoon, Disk, disk_of
from lunarlib.ingest.joining import Passage
from lunarlib.ingest.search import Segment
from lunarlib.io.formats.level1 import modis_lut
from lunarlib.io.formats.level1.granule import FULL_SCALE, States
from lunarlib.io.formats.level1.viirs import BANDS as VIIRS_BANDS
from lunarlib.io.formats.level1.viirs_lut import read_coefficients
from lunarlib.io.formats.records import LEAK_CORRECTED, RELATIVE
from lunarlib.io.storage import provenance
from lunarlib.io.storage.products import checksum
from lunarlib.moon.scans import pixel_mrad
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


class Setup:
    """What every view of a run shares. With no `lut` there is no `table`: the record is relative.

    The table's `findings` go with every view that it calibrates.
    """

    def __init__(
        self, sensor: Sensor, lut: str | Path = "", include_crosstalk: bool = False
    ) -> None:
        known = {"MODIS": modis_lut.BANDS, "VIIRS": VIIRS_BANDS}.get(sensor.instrument, [])
        if not (known and sensor.calibrator and sensor.orbit and sensor.space_view):
            raise InputError(
                f"{sensor.name} has no Level 1A reader: it takes a MODIS or a VIIRS with a "
                "[calibrator], an [orbit] and a [space_view]"
            )
        if strangers := [band for band in sensor.bands if band not in known]:
            raise InputError(f"{sensor.instrument} has no reflective band {first_few(strangers)}")
        if include_crosstalk and not (lut and sensor.instrument == "MODIS"):
            raise InputError("--include-crosstalk needs a MODIS, and its Reflective LUT with --lut")
        self.sensor, self.include_crosstalk = sensor, include_crosstalk
        self.table: Any = None
        with qc.collect() as self.findings:
            if lut and sensor.instrument == "MODIS":
                self.table = modis_lut.read_reflective_lut(Path(lut))
                modis.check_table(self.table, sensor)
            elif lut:
                self.table = read_coefficients(Path(lut), sensor)
        qc.report(self.findings)
        self.table_name, self.table_sha256 = (Path(lut).name, checksum(lut)) if lut else ("", "")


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


def _disks(passage: Passage, sensor: Sensor) -> tuple[dict[str, Disk], dict[str, checks.Measure]]:
    """The bands that hold the whole Moon, and how it looks in each."""
    granule, disks, measures, lost = passage.granule, {}, {}, {}
    for band in sensor.bands:
        try:
            if band not in passage.cutouts:
                raise CutMoon("no Moon was found")
            sampling = granule.interleaved(band), pixel_mrad(sensor, band)[1], granule.deleted_share
            disk = disk_of(passage.cutouts[band], *sampling)
            disks[band], measures[band] = disk, checks.Measure(disk, sensor, band, granule.forward)
        except CutMoon as cause:
            lost[band] = str(cause)
    if not disks:
        raise CutMoon(mode(lost.values()))
    for text in dict.fromkeys(lost.values()):
        bands = [band for band in lost if lost[band] == text]
        qc.info("band_not_summed", f"band(s) {', '.join(bands)} left out: {text}", bands=bands)
    return disks, measures


def _event(passage: Passage, disks: dict[str, Disk], state: States, setup: Setup) -> xr.Dataset:
    """The counts with their calibration, and what was done to them."""
    sensor, calibrator = setup.sensor, setup.sensor.require_calibrator()
    instrument = modis if calibrator.equation == "m1" else viirs
    if setup.table is None:
        parts = {band: instrument.unit_coefficients(sensor, band) for band in disks}
    else:
        disks = instrument.calibrate(passage, disks, setup.table, sensor, float(state.seconds[0]))
        parts = {band: disk.coefficients for band, disk in disks.items()}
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
    corrected = [band for band, disk in disks.items() if disk.leak_corrected]
    done = ["background"] + ["temperature"] * (setup.table is not None and instrument is modis)
    done += [f"leak in band(s) {', '.join(sorted(corrected, key=int))}"] * bool(corrected)
    left = [band for band in disks if sensor.bands[band].crosstalk and band not in corrected]
    if left and setup.include_crosstalk:
        message = f"band(s) {', '.join(left)} left out: the table does not correct their leak"
        qc.warn("band_left_out", f"{message} here; use one that does, or do without", bands=left)
    asked = np.isin(list(disks), corrected) & setup.include_crosstalk
    marks = np.where(asked, LEAK_CORRECTED, RELATIVE if setup.table is None else "")
    event["calibration"] = "band", marks, {"long_name": "what limits the use of each band"}
    return event.assign_coords(xyz=["x", "y", "z"]).assign_attrs(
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


def _summed(event: xr.Dataset, setup: Setup) -> View:
    """The event with its observations, and the findings of the sums."""
    with qc.collect() as found:
        if setup.table is None:
            records = [moon.observations_from_counts([event], setup.sensor, at_launch=True)]
        else:
            records = list(moon.launch_and_calibrated([event], setup.sensor))
    return View(event, dict(zip(TABLES, records, strict=False)), found)


def time_label(event: xr.Dataset) -> str:
    """A view's time, as the period of its findings."""
    return f"{np.ravel(event['time'].values)[0].astype('datetime64[s]')}Z"


def make_view(segments: Sequence[Segment], setup: Setup) -> View:
    """Join, check, calibrate and sum a view whose granules have their J2000 states."""
    sensor, granules = setup.sensor, [one.granule for one in segments]
    kinds = [getattr(setup.table, "data_kind", ""), *(one.data_kind for one in granules)]
    with qc.collect() as found:
        passage = Passage(segments, sensor)
        disks, measures = _disks(passage, sensor)
        path = track.Track(granules, passage.seconds, sensor)
        kind = checks.check_view(passage, measures, path, sensor)
        state = track.states_at(granules, np.array([path.crossing_s]))
        event = _event(passage, disks, state, setup).assign(kind=kind)
        event = event.assign_attrs(
            provenance.origin([passage.where], provenance.data_kind(*kinds)),
            title=f"Lunar counts of {sensor.title}, from Level 1A",
            sensor=sensor.name,
            simulated=str(provenance.is_simulated(*kinds)).lower(),
            sector=passage.sector,
            granules=json.dumps([one.path.name for one in granules]),
        )
        try:
            view = _summed(event, setup)
        except InputError:
            view = _summed(_integrable(event, sensor), setup)
    if not view.bands:
        causes = [one.message for one in (*found, *view.findings)]
        raise CutMoon("; ".join(["no band's disk could be summed", *causes]))
    time, file = time_label(view.event), granules[0].path.name
    extent = dict[str, Any](sensor=sensor.name, start=time, end=time)

    def placed(one: qc.Finding) -> qc.Finding:
        return replace(one, message=f"{file}: {one.message}", **extent)

    own = [*setup.findings, *map(placed, found)]
    return View(in_product(view.event, own), view.tables, [*own, *map(placed, view.findings)])

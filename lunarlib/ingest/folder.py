"""The mission folder: add views to it, repeat none, and never mix what cannot be one record."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import geometry, models, qc
from lunarlib.errors import InputError
from lunarlib.ingest.view import TABLES, Setup, View, time_label
from lunarlib.io import read_netcdf, read_observations, write_observations
from lunarlib.io.formats.records import BLANK, RELATIVE
from lunarlib.io.parsing.times import iso
from lunarlib.io.storage.products import write_csv, write_netcdf
from lunarlib.io.storage.provenance import data_kind
from lunarlib.qc.carrying import decode, stripped

_SAME_VIEW = np.timedelta64(10, "m")  # two views are an orbit apart
_ANCHOR_PHASE_DEG = (5.0, 85.0)  # well inside ROLO's range
_SAME_GAIN = 1e-5  # [1] above the rounding of a table in single precision
_STALE_F = np.timedelta64(60, "D")  # over longer, a sensor's own change may pass the Moon's scatter
_OF_RECORD = ("calibration_mixed", "calibration_constant", "relative_record")


class _Stored:
    """What the folder keeps in mind of a view's file."""

    def __init__(self, path: Path, event: xr.Dataset, more: Iterable[qc.Finding]) -> None:
        self.path, self.time, bands = path, np.ravel(event["time"].values)[0], event["band"].values
        self.granules = set(json.loads(event.attrs["granules"]))
        self.marks = {(band, "") for band in bands}
        self.marks |= set(zip(bands, event["calibration"].values, strict=True))
        self.table = event.attrs.get("calibration_table_sha256", "")
        self.findings = [*qc.carried(event), *more]
        self.contents = self.granules, self.marks, self.table, {one.code for one in self.findings}


def _on_rows(table: Path) -> list[qc.Finding]:
    """The findings that were written on a table's rows, less those of the whole record."""
    texts = pd.read_csv(table, dtype=str).get("findings", ())
    return [one for text in texts for one in decode(text) if one.code not in _OF_RECORD]


def _left_out(table: Path, sensor: str) -> dict[str, qc.Finding]:
    """The findings of the files that earlier runs left out, by the file's name."""
    lines = table.read_text("utf-8-sig", "replace").splitlines() if table.exists() else []
    found = {}
    for row in csv.DictReader(lines):
        if name := row.get("file"):
            severity: Any = row["severity"]
            # A name that looks like a formula was written with a quote before it.
            found[name.lstrip("'")] = qc.Finding(row["code"], severity, row["message"], sensor)
    return found


def _launch_gains(event: xr.Dataset) -> dict[str, float]:
    """One number for each band's launch calibration."""
    gain = event["m1_launch"] / event["rvs_launch"] if "m1" in event else event["c"].sel(order=1)
    return gain.mean(set(gain.dims) - {"band"}).to_series().to_dict()


class Folder:
    """A folder that is empty, or that only `add` has filled."""

    def __init__(self, path: Path, setup: Setup) -> None:
        self.path, self._setup = path, setup
        self._views: list[_Stored] = []
        self._gains: dict[str, float] = {}
        self._kind = ""
        self._left_out = _left_out(path / "findings.csv", setup.sensor.name)
        files = sorted(path.glob("lunar_counts/*.nc"))
        present = [name for name in TABLES if (path / name).exists()]
        if present and not files:
            raise self._refusal(f"its {present[0]} was not written by ingest")
        with qc.collect():  # the earlier runs have reported what these files hold
            self._tables = {name: read_observations(path / name, setup.sensor) for name in present}
            tabled = [one for name in present for one in _on_rows(path / name)]
            for file in files:
                with read_netcdf(file, sensor=setup.sensor, lazy=True) as event:
                    self._check_own(file, event)
                    time = time_label(event)
                    self._recall(file, event, [one for one in tabled if one.start == time])

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}; give another folder with --out")

    def _check_own(self, file: Path, event: xr.Dataset) -> None:
        if "granules" not in event.attrs or "calibration" not in event:
            raise self._refusal(f"its {file.name} was not written by ingest")
        if (RELATIVE in event["calibration"].values) != (self._setup.table is None):
            made = "with" if self._setup.table is None else "without"
            raise self._refusal(f"its record was made {made} --lut, and the two cannot be mixed")

    def _recall(self, file: Path, event: xr.Dataset, findings: Iterable[qc.Finding]) -> None:
        self._views.append(_Stored(file, event, findings))
        self._gains = _launch_gains(event) | self._gains
        self._kind = event.attrs["data_kind"]

    def _anchored(self, view: View) -> View:
        """A relative view on the folder's scale, on which each band's first view equals ROLO."""
        event, launch = view.event, view.tables[TABLES[0]]
        seen = geometry.observation_geometry(launch)
        nearest = np.clip(abs(seen["phase_deg"].item()), *_ANCHOR_PHASE_DEG)
        if nearest != abs(seen["phase_deg"].item()):  # ROLO does not reach this phase
            seen = geometry.phase_sweep(nearest)
        rolo = models.band_irradiance(seen, self._setup.sensor).isel(time=0, drop=True)
        measured = launch["irradiance"].mean(set(launch["irradiance"].dims) - {"band"})
        first = (rolo / measured).to_series().dropna().to_dict()
        gains = first | self._gains  # a band with no sum yet cannot be given a scale
        bands = [band for band in event["band"].values if band in gains]
        scale = xr.DataArray([gains[band] for band in bands], {"band": bands})
        event, launch = event.sel(band=bands), launch.sel(band=bands)
        names = {"m1", "m1_launch", "c"} & event.data_vars.keys()
        event = event.assign(
            {name: (event[name] * scale).assign_attrs(event[name].attrs) for name in names}
        )
        launch = launch.assign(irradiance=launch["irradiance"] * scale)
        return View(event, {TABLES[0]: launch}, view.findings)

    def _check(self, event: xr.Dataset) -> None:
        kind = event.attrs["data_kind"]
        if self._kind not in ("", kind):
            raise self._refusal(f"its views are {self._kind}, and this one is {kind}")
        for band, gain in _launch_gains(event).items():
            change = gain / self._gains.get(band, gain) - 1
            if abs(change) > _SAME_GAIN:
                raise self._refusal(
                    f"band {band}'s launch calibration in {self._setup.table_name} is "
                    f"{change:+.3%} from that of its views, which would be a false step in a trend"
                )

    def add(self, view: View) -> str:
        """Store a view: ``added``, ``already there``, or ``replaced``.

        It replaces one that has less, or that has no more and has another table or other findings.
        """
        view = self._anchored(view) if self._setup.table is None else view
        event = view.event
        self._check(event)
        time = event["time"].values[()]
        old = next((one for one in self._views if abs(one.time - time) < _SAME_VIEW), None)
        stamp = str(iso(time))[:19].replace(":", "")
        path = old.path if old else self.path / "lunar_counts" / f"moon_{stamp}.nc"
        new, tables = _Stored(path, event, view.findings), self._tables
        if old and all(n in tables and old.time in tables[n]["time"].values for n in view.tables):
            no_less = new.granules >= old.granules and new.marks >= old.marks
            if new.contents == old.contents or not no_less:
                return "already there"
        write_netcdf(event, path)
        self._views = [one for one in self._views if one is not old]
        self._recall(path, event, view.findings)
        for name, rows in view.tables.items():
            self._write_table(name, rows)
        self.write_findings()
        return "replaced" if old else "added"

    def note(self, name: str, found: str, remark: str) -> None:
        """Keep a finding for a file that failed or was cut, until it is given again."""
        self._left_out.pop(name, None)
        message, sensor = f"{name}: {remark}", self._setup.sensor.name
        with qc.collect():  # the file's outcome has said it
            if found == "error":
                self._left_out[name] = qc.warn("file_skipped", message, sensor=sensor)
            elif found == "cut" and not any(name in view.granules for view in self._views):
                self._left_out[name] = qc.info("moon_cut", message, sensor=sensor)

    def of_record(self) -> list[qc.Finding]:
        """The findings of the views taken together, against this run's table. None is reported."""
        setup, sensor = self._setup, self._setup.sensor.name
        times = [view.time for view in self._views if view.table == setup.table_sha256]
        others = sorted(view.time for view in self._views if view.table != setup.table_sha256)
        timeless = isinstance(setup.table, xr.Dataset) and "time" not in setup.table.dims
        with qc.collect() as found:
            if others:
                message = (
                    f"{len(others)} of {len(self._views)} view(s), from {iso(others[0])} on, keep "
                    f"another table's calibration than {setup.table_name}'s, which may be a false "
                    "step in observations.csv. Give all their granules again, with the same flags"
                )
                qc.warn("calibration_mixed", message, sensor=sensor, times=others)
            if timeless and times and (span := max(times) - min(times)) > _STALE_F:
                message = (
                    f"{setup.table_name} has one F for views {span.astype('timedelta64[D]')} "
                    "apart, so observations.csv holds the sensor's change over that time; give "
                    "f_factor a time dimension"
                )
                qc.warn("calibration_constant", message, sensor=sensor, times=times)
            if self._views and setup.table is None:
                message = "with no --lut the record is relative: it shows a trend, but has no scale"
                qc.info("relative_record", message, sensor=sensor)
        return found

    def _of_views(self) -> list[qc.Finding]:
        return [one for view in sorted(self._views, key=lambda v: v.time) for one in view.findings]

    def write_findings(self) -> None:
        """Write ``findings.csv``, for every view that the folder holds and every file left out."""
        table = qc.as_table([*self._of_views(), *self.of_record(), *self._left_out.values()])
        table["file"] = table["message"].map({f.message: n for n, f in self._left_out.items()})
        write_csv(table, self.path / "findings.csv", data_kind(self._kind))

    def _write_table(self, name: str, rows: xr.Dataset) -> None:
        parts = [stripped(rows)]
        if name in self._tables:
            apart = abs(self._tables[name]["time"].values - rows["time"].values) > _SAME_VIEW
            parts.append(stripped(self._tables[name].isel(time=apart)))
        bands = [b for b in self._setup.sensor.bands if any(b in p["band"].values for p in parts)]
        joined = xr.concat(parts, "time", data_vars="all", join="outer", fill_value=BLANK)
        joined = joined.sel(band=bands).sortby("time")
        # A relative record is marked on each row, and a chapter reports that by itself.
        found = [*self._of_views(), *(one for one in self.of_record() if one.severity == "warning")]
        write_observations(qc.attach(joined, found), self.path / name, self._setup.sensor.name)
        self._tables[name] = joined

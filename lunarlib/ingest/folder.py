"""The mission folder: add views to it, repeat none, and never mix what cannot be one record."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import geometry, models
from lunarlib.errors import InputError, warn
from lunarlib.ingest.view import TABLES, Setup, View
from lunarlib.io import read_netcdf, read_observations, write_observations
from lunarlib.io.formats.records import RELATIVE
from lunarlib.io.parsing.times import iso
from lunarlib.io.storage.products import write_netcdf
from lunarlib.moon.marks import BLANK

_SAME_VIEW = np.timedelta64(10, "m")  # two views are an orbit apart
_ANCHOR_PHASE_DEG = (5.0, 85.0)


@dataclass(frozen=True)
class _Stored:
    path: Path
    time: np.datetime64
    granules: frozenset[str]
    marks: frozenset[tuple[str, str]]
    table: str

    @classmethod
    def of(cls, path: Path, event: xr.Dataset) -> "_Stored":
        bands = event["band"].values
        marks = {*zip(bands, event["calibration"].values, strict=True), *((b, "") for b in bands)}
        granules = frozenset(json.loads(event.attrs["granules"]))
        table = event.attrs.get("calibration_table_sha256", "")
        return cls(path, np.ravel(event["time"].values)[0], granules, frozenset(marks), table)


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
        for file in sorted(path.glob("lunar_counts/*.nc")):
            with read_netcdf(file, sensor=setup.sensor, lazy=True) as event:
                self._recall(file, event)
        present = [name for name in TABLES if (path / name).exists()]
        if present and not self._views:
            raise self._refusal(f"its {present[0]} was not written by ingest")
        self._tables = {name: read_observations(path / name, setup.sensor) for name in present}

    def __len__(self) -> int:
        return len(self._views)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}; give another folder with --out")

    def _recall(self, file: Path, event: xr.Dataset) -> None:
        if "granules" not in event.attrs or "calibration" not in event:
            raise self._refusal(f"its {file.name} was not written by ingest")
        if (RELATIVE in event["calibration"].values) != (self._setup.table is None):
            made = "with" if self._setup.table is None else "without"
            raise self._refusal(f"its record was made {made} --lut, and the two cannot be mixed")
        self._views.append(_Stored.of(file, event))
        self._gains = _launch_gains(event) | self._gains
        self._kind = event.attrs["data_kind"]

    def _anchored(self, view: View, event: xr.Dataset) -> View:
        """A relative view on the folder's scale, on which each band's first view equals ROLO."""
        launch = view.tables[TABLES[0]]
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
        return View(event, {TABLES[0]: launch.assign(irradiance=launch["irradiance"] * scale)})

    def _check(self, event: xr.Dataset) -> None:
        kind = event.attrs["data_kind"]
        if self._kind not in ("", kind):
            raise self._refusal(f"its views are {self._kind}, and this one is {kind}")
        for band, gain in _launch_gains(event).items():
            change = gain / self._gains.get(band, gain) - 1
            if abs(change) > 1e-5:
                raise self._refusal(
                    f"band {band}'s launch calibration in {self._setup.table_name} is "
                    f"{change:+.3%} from that of its views, which would be a false step in a trend"
                )

    def _in_tables(self, time: np.datetime64, names: list[str]) -> bool:
        return all(n in self._tables and time in self._tables[n]["time"].values for n in names)

    def add(self, view: View) -> str:
        """Store a view: ``added``, ``already there``, or ``replaced``.

        It replaces one that has less, or that has no more and is from another table.
        """
        assert view.event is not None
        if self._setup.table is None:
            view = self._anchored(view, view.event)
        event = view.event
        assert event is not None
        self._check(event)
        time = event["time"].values[()]
        old = next((one for one in self._views if abs(one.time - time) < _SAME_VIEW), None)
        stamp = str(iso(time))[:19].replace(":", "")
        new = _Stored.of(
            old.path if old else self.path / "lunar_counts" / f"moon_{stamp}.nc", event
        )
        if old and self._in_tables(old.time, list(view.tables)):
            no_less = new.granules >= old.granules and new.marks >= old.marks
            same = (new.granules, new.marks, new.table) == (old.granules, old.marks, old.table)
            if same or not no_less:
                return "already there"
        write_netcdf(event, new.path)
        self._views = [one for one in self._views if one is not old]
        self._recall(new.path, event)
        for name, rows in view.tables.items():
            self._write_table(name, rows)
        return "replaced" if old else "added"

    def warn_of_other_tables(self) -> None:
        """Name the views that were calibrated with another table than this run's."""
        others = sorted(v.path.name for v in self._views if v.table != self._setup.table_sha256)
        if others:
            warn(
                f"{self.path}: {len(others)} of {len(self)} view(s), from {others[0]} on, keep "
                f"another table's calibration than {self._setup.table_name}'s, which may be a "
                "false step in observations.csv. Give all their granules again, with the same flags"
            )

    def _write_table(self, name: str, rows: xr.Dataset) -> None:
        parts = [rows]
        if name in self._tables:
            table = self._tables[name]
            parts.append(
                table.isel(time=abs(table["time"].values - rows["time"].values) > _SAME_VIEW)
            )
        bands = [b for b in self._setup.sensor.bands if any(b in p["band"].values for p in parts)]
        for index, part in enumerate(parts):
            blank = xr.full_like(part["irradiance"].max(part["irradiance"].dims[2:]), "", object)
            part = part.assign({name: part.get(name, blank).astype(object) for name in BLANK})
            parts[index] = part.reindex(band=bands, fill_value=BLANK)
        joined = xr.concat(parts, "time", data_vars="all", join="outer").sortby("time")
        write_observations(joined, self.path / name, self._setup.sensor.name)
        self._tables[name] = joined

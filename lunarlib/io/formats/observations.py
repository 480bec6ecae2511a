"""Read lunar observations from GLOD files, tables, or folders of them."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats import netcdf, positions, records
from lunarlib.io.formats.glod import glod_rows
from lunarlib.io.formats.records import ANGLES, POSITION, SIDES, Columns, assemble, located
from lunarlib.io.parsing.cells import runs
from lunarlib.io.parsing.fields import DAY_S
from lunarlib.io.parsing.names import at_standard
from lunarlib.io.parsing.stamps import table_times
from lunarlib.io.parsing.tables import BAND, TEXT, Column, is_blank, read_table
from lunarlib.io.storage import provenance
from lunarlib.io.storage.paths import Paths, inputs_in, listed
from lunarlib.io.storage.products import write_csv
from lunarlib.io.storage.provenance import FORMAT_VERSION
from lunarlib.qc.carrying import joined
from lunarlib.support.catalog import squeeze
from lunarlib.support.progress import progress

_COLUMNS = {
    **positions.COLUMNS,
    "band": BAND,
    "irradiance": Column(("irr_obs", "irradiance_measured", "measured_irradiance"), "irradiance"),
    **dict.fromkeys(("kind", "sensor", "data_kind", "distances", "flag", "calibration"), TEXT),
    **dict.fromkeys((*SIDES, "format_version", "findings"), Column()),
}
# Such a column may hold anything, so it counts only if it names another satellite.
_PLATFORM = re.compile(r"(?i)(platform|sat(ellite)?|spacecraft|mission|instrument)[ _]?(name|id)?")
_SUFFIXES = (".nc", ".nc4", ".csv", ".tsv", ".xlsx")
# Any of these beside observations.csv marks a mission folder.
_MISSION = (
    "lunar_launch.csv", "lunar_counts", "tables.nc", "sd", "sdsm", "desert.csv", "matchups.csv",
    "desert_launch.csv", "earth_view.nc", "earlier.nc", "truth.nc",
)  # fmt: skip


def _table_rows(path: Path, date_order: str, sensor: Any, has_orbit: bool) -> Columns:
    required = [] if has_orbit else [f"{name}|longitude" for name in (*"xyz", "frame")]
    table = read_table(
        path, _COLUMNS, required, True, is_list=has_orbit, dated=True, advice=positions.ADVICE
    )
    if not len(table):
        raise InputError(f"{path}: no rows under the header")
    for header in (name for name in table.cells if name not in _COLUMNS):
        if "irradiance" not in table and header.lower().startswith("irr"):
            raise InputError(
                f"{path}: column {header!r} is not an irradiance in a known unit; a table has one "
                "such column, and a row for each band"
            )
    if "irradiance" in table and "band" not in table:
        raise InputError(f"{path}: a column of irradiance needs a column 'band'")
    if "format_version" in table and (table.numbers("format_version") > FORMAT_VERSION).any():
        raise InputError(f"{path}: written in a newer format; upgrade lunarlib")
    time, reach_s = table_times(table, date_order)
    bare = np.flatnonzero((reach_s == DAY_S) & ~np.isnat(time))
    if len(bare):
        qc.warn(
            "time_assumed",
            f"{table.where(bare[0])}: {len(bare)} row(s) have a date but no time of day, and are "
            "taken at 00:00; give it, as the Moon's irradiance changes by about 1% an hour",
            times=time[bare],
        )
    rows: Columns = {"time": time, **positions.table_positions(table, time, sensor, has_orbit)}
    if "band" in table:
        rows["band"] = table.bands()
    for name in {"irradiance", *SIDES} & set(table.cells):
        rows[name] = table.numbers(name)
    rows |= dict.fromkeys(("kind", "sensor"), np.broadcast_to(np.array("", object), len(table)))
    rows["data_kind"] = table.kinds()
    for name in {"kind", "sensor", "flag", "calibration"} & set(table.cells):
        rows[name] = table.texts(name, str if name == "sensor" else str.lower)
    for key in filter(_PLATFORM.fullmatch, table.cells) if sensor and "sensor" not in table else ():
        if any(map(sensor.mistaken_for, pd.unique(table.cells[key]))):
            rows["sensor"] = table.cells[key]
    if "distances" in table:
        rows["standard_distances"] = table.texts("distances", at_standard, float)
    cells = table.cells.get("findings", ())  # lunarlib's, or else a user's own remarks
    if len(cells) and ("format_version" in table or any("[{" in cell for cell in cells)):
        rows["findings"] = table.texts("findings", lambda c: "" if is_blank(c) else joined(c))
    rows["file"] = np.broadcast_to(np.array(str(path), object), len(table))
    return rows | {"line": table.lines}


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "observations.csv").is_file() and any((path / n).exists() for n in _MISSION):
        return [path / "observations.csv"]  # a mission folder holds other records too
    shown = (item for item in inputs_in(path) if not item.name.startswith((".", "~$")))
    if not (found := [item for item in shown if item.suffix.lower() in _SUFFIXES]):
        raise InputError(f"{path}: the folder has no {', '.join(_SUFFIXES)} file")
    return found


def _join(parts: list[Columns]) -> pd.DataFrame:
    names = dict.fromkeys(name for part in parts for name in part)
    rows = {}
    for name in names:
        pieces = [p[name] if name in p else np.full(len(p["time"]), np.nan) for p in parts]
        rows[name] = pd.Series(values := np.concatenate(pieces), dtype=values.dtype, copy=False)
    if "band" in rows:  # every later step on a long table is several times quicker for it
        rows["band"] = pd.Series(pd.Categorical.from_codes(*pd.factorize(rows["band"])))
    return pd.DataFrame(rows, copy=False)


def _distinct(column: pd.Series) -> list[Any]:
    return list(pd.unique(runs(column.to_numpy())[0]))


def _own_rows(rows: pd.DataFrame, sensor: Any) -> pd.DataFrame:
    """The rows of one instrument, under the sensor's own band names."""
    owners = [owner for owner in _distinct(rows["sensor"]) if owner]
    if len(owners) > 1:
        ours = [owner for owner in owners if sensor is not None and sensor.answers_to(owner)]
        if not ours and sensor is not None and "band" in rows:
            known = rows["band"].map(sensor.find_band).notna()
            ours = list(rows.loc[known, "sensor"].unique())
            ours = ours if len(ours) == 1 else []
        if not ours:
            raise InputError(
                f"{first_few(rows['file'].unique(), 2)}: the observations come from several "
                f"instruments ({first_few(owners)}); give those of one"
            )
        other = ~rows["sensor"].isin([*ours, ""])
        names = first_few(rows.loc[other, "sensor"].unique())
        files = [Path(file).name for file in rows.loc[other, "file"].unique()]
        qc.info("input_unused", f"{other.sum()} row(s) of {names} left out ({first_few(files, 2)})")
        rows, owners = rows[~other], ours
    if sensor is None:
        return rows
    if owners and sensor.mistaken_for(owners[0]):
        raise InputError(f"{rows['file'].iloc[0]}: holds {owners[0]!r}, not {sensor.name!r}")
    if owners and sensor.instrument and not sensor.answers_to(owners[0]):
        ours = [sensor.name, sensor.instrument, *sensor.aliases]
        if not any(squeeze(name) in squeeze(owners[0]) for name in ours):
            words = f"{rows['file'].iloc[0]}: holds {owners[0]!r}, taken as {sensor.name!r}"
            qc.warn("sensor_assumed", f"{words}; check that they are the same instrument")
    if "band" not in rows:
        return rows
    names_of = {name: sensor.find_band(name) for name in rows["band"].dropna().unique() if name}
    if thermal := [name for name in names_of if not names_of[name] and sensor.is_thermal(name)]:
        if len(thermal) == len(names_of):
            raise InputError(f"{rows['file'].iloc[0]}: every band is thermal")
        words = f"the thermal band(s) {first_few(thermal)} are left out"
        qc.info("input_unused", words, bands=thermal)
        rows = rows[~rows["band"].isin(thermal)]
    unknown = rows["band"].isin([name for name, found in names_of.items() if found is None])
    needed = unknown & (rows["irradiance"] > 0) if "irradiance" in rows else unknown
    if needed.any():
        row = rows[needed].iloc[0]
        raise InputError(
            f"{records.place(row)}: {sensor.name} has no band {row['band']!r}; "
            f"its bands are {', '.join(sensor.bands)}"
        )
    return rows.assign(band=rows["band"].map(names_of))


def _on_track(rows: pd.DataFrame, track: Any) -> pd.DataFrame:
    """Rows with J2000 positions from a track, wherever they have none of their own."""
    lacking = ~located(rows) & rows["time"].notna()
    if not lacking.any():
        qc.info("input_unused", "the element sets are not used: every row has its own position")
        return rows
    times, index = np.unique(rows.loc[lacking, "time"].to_numpy("M8[ns]"), return_inverse=True)
    rows = rows.copy()
    rows.loc[lacking, POSITION] = track.position_km(times)[index]
    rows.loc[lacking, "frame"] = "J2000"
    return rows


def _read(paths: Paths, rows_of: Callable[[Path], Columns], skip_broken: bool) -> pd.DataFrame:
    """The rows of all the files that can be read."""
    given, parts, skipped = listed(paths), [], []
    files = dict.fromkeys(file for path in given for file in _files(path))
    for path in progress(list(files), "Reading observations"):
        try:
            parts.append(rows_of(path))
        except InputError as error:
            if not skip_broken:
                raise
            skipped.append(f"skipped {error}")
    if not parts:
        raise InputError(f"no observations could be read: {first_few(skipped or given, 3)}")
    for words in skipped:
        qc.warn("file_skipped", words)
    return _join(parts)


def read_observations(
    paths: Paths,
    sensor: Any = None,
    *,
    date_order: str = "",
    skip_broken: bool = False,
    standard_distances: bool = False,
    track: Any = None,
    check: Callable[[xr.Dataset], object] | None = None,
) -> xr.Dataset:
    """Read lunar observations.

    Parameters
    ----------
    paths
        GLOD files, tables with ``time, x_km, y_km, z_km, frame, band, irradiance``, or folders.
        The manual's formats page gives the other ways to write a time and a position.
    sensor : Sensor, optional
        Check the bands against this sensor's, and leave out other instruments' files.
    date_order
        ``dmy`` or ``mdy``, for dates such as 03/04/2020 that the file does not settle.
    skip_broken
        Warn of a file that cannot be read and go on, instead of stopping.
    standard_distances
        The irradiances were scaled to 1 AU and 384,400 km, wherever a file does not say.
    track
        From `lunarlib.geometry.read_track`: it places the rows that have no position.
    check
        Give `lunarlib.geometry.observation_geometry`, and `skip_broken` also skips a GLOD file
        whose angles contradict its time or each other.

    Returns
    -------
    xarray.Dataset
        ``position_km``, ``frame`` and ``kind`` by ``time``, and ``irradiance`` [W m-2 um-1] by
        ``time``, ``band`` and any mirror side; ``standard_distances`` by ``time`` if any is so
        declared. Whatever was left out, repeated or sorted is reported as a finding, and so are
        those that the files hold. `lunarlib.qc.carried` gives them back from the record.
    """

    def rows_of(path: Path) -> Columns:
        if not netcdf.is_netcdf(path):
            return _table_rows(path, date_order, sensor, track is not None)
        part = glod_rows(path, track is not None)
        if skip_broken and check and ANGLES.keys() & part and located(own := _join([part])).any():
            with qc.collect():  # its findings come again with the whole record
                check(assemble(own))
        return part

    try:
        with qc.collect() as found:
            rows = _read(paths, rows_of, skip_broken)
            read, rows = _distinct(rows["file"]), _own_rows(rows, sensor)
            rows = rows if track is None else _on_track(rows, track)
            if standard_distances or "standard_distances" in rows:
                stated = rows.reindex(columns=["standard_distances"])["standard_distances"]
                rows = rows.assign(standard_distances=stated.fillna(float(standard_distances)) > 0)
            data = assemble(rows)
    except InputError:
        qc.report(found)  # they may explain it
        raise
    kind = provenance.parse_kind(" ".join(_distinct(rows["data_kind"]))) or "measured"
    used = _distinct(rows["file"])
    data.attrs |= provenance.origin([*used, *getattr(track, "files", ())], kind)
    if others := set(read) - set(used):
        data.attrs["other_files"] = json.dumps(sorted(others))
    data.attrs["notes"] = json.dumps([one.message for one in found])
    if found or "findings" in data:
        name = getattr(sensor, "name", "")
        data = qc.attach(data, [replace(one, sensor=one.sensor or name) for one in found])
        qc.report(qc.carried(data))
    return data


def _findings_column(observations: xr.Dataset, keys: pd.DataFrame) -> Columns:
    """Any findings, on each view's first row, and once in each band and side, to outlive a filter.

    Those of a view with no row go to the others.
    """
    time = keys["time"]
    if not (found := qc.carried(observations)):
        return {}
    written = observations.isel(time=observations.indexes["time"].isin(time))
    there = set(qc.carried(written))
    texts = qc.attach(written, [one for one in found if one not in there])["findings"].to_series()
    column = time.map(texts.groupby("time").first())
    return {"findings": column.mask(time.duplicated() & keys.assign(time=column).duplicated(), "")}


def write_observations(observations: xr.Dataset, path: str | Path, sensor_name: str = "") -> Path:
    """Write observations as the table that `read_observations` reads, with their findings."""
    data = observations[["irradiance", "frame", "kind"]]
    for axis, name in enumerate(POSITION):
        data[name] = observations["position_km"].isel(xyz=axis, drop=True)
    keys = ["time", "band", *(side for side in SIDES if side in data.dims)]
    marks = {name: observations.get(name, "") for name in ("flag", "calibration")}
    table = data.assign(marks).to_dataframe(keys).reset_index()
    table = table[table["irradiance"].notna() | (table["flag"] != "")]
    flag = [name for name in marks if (table[name] != "").any()]
    table = table[["time", *POSITION, "frame", "band", "irradiance", *keys[2:], "kind", *flag]]
    if "standard_distances" in observations:
        standard = observations["standard_distances"].sel(time=table["time"].to_numpy())
        table["distances"] = np.where(standard, "standard", "observed")
    table = table.assign(sensor=sensor_name, **_findings_column(observations, table[keys]))
    return write_csv(table, path, provenance.data_kind(observations))

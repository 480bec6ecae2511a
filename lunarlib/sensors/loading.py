"""From a TOML file and its response curves to a `Sensor`."""

import dataclasses
import datetime as dt
import tomllib
import typing
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from lunarlib import spectra
from lunarlib.errors import InputError, first_few, suggest, warn
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.io.formats.responses import read_responses
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.text import read_lines
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage import provenance
from lunarlib.sensors.description import Band, Calibrator, Sensor, SpaceView
from lunarlib.support.catalog import built_in_name, spellings
from lunarlib.support.paths import DATA

_SECTIONS = {"orbit": NominalOrbit, "space_view": SpaceView, "calibrator": Calibrator}
_PLAIN_KEYS = (
    "name", "title", "solar_spectrum", "instrument", "aliases", "launch", "norad_id", "marker",
    "responses_kind",
)  # fmt: skip
_MARKERS = tuple("osD^v<>PXph*d")
_FURTHEST_FROM_NOMINAL = 0.03


def _checked(value: Any, kind: Any, where: str) -> Any:
    if typing.get_origin(kind) is tuple:
        parts = typing.get_args(kind)
        if isinstance(value, list) and (parts[-1] is ... or len(value) == len(parts)):
            return tuple(_checked(item, parts[0], where) for item in value)
        size = "" if parts[-1] is ... else f"{len(parts)} "
        raise InputError(f"{where}: needs a list of {size}values in square brackets")
    if kind is str and isinstance(value, dt.date):
        return value.isoformat()
    if type(value) is kind or (kind, type(value)) == (float, int):
        return kind(value)
    wanted = {str: "text", float: "a number", int: "a whole number", bool: "true or false"}[kind]
    raise InputError(f"{where}: needs {wanted}, not {value!r}")


def _section(kind: Any, table: Any, where: str) -> Any:
    if not isinstance(table, dict):
        raise InputError(f"{where}: needs a table of keys")
    types = typing.get_type_hints(kind)
    for key in table.keys() - types.keys():
        raise InputError(f"{where}: unknown key {key!r}; {suggest(key, types)}")
    for item in dataclasses.fields(kind):
        if item.default is dataclasses.MISSING and item.name not in table:
            raise InputError(f"{where}: the key {item.name!r} is missing")
    return kind(**{key: _checked(v, types[key], f"{where}, {key}") for key, v in table.items()})


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _check_response(where: str, response: xr.DataArray, nominal_nm: float) -> None:
    centre = spectra.centre_nm(response)
    if abs(centre / nominal_nm - 1) > _FURTHEST_FROM_NOMINAL:
        units = {10.0: "Angstrom", 1e-3: "um", 1e3: "nm, though labelled um"}
        hints = [f" (in {u}?)" for f, u in units.items() if abs(centre / nominal_nm / f - 1) < 0.1]
        raise InputError(
            f"{where}: the curve is centred at {centre:.6g} nm{''.join(hints)}, "
            f"far from the band's nominal {nominal_nm:g} nm"
        )
    if spectra.fraction_outside(response, *spectra.RANGE_NM) > 0.01:
        raise InputError(f"{where}: centred at {centre:.6g} nm, outside the solar spectrum")


def _own_band(sensor: Sensor, name: str) -> str | None:
    """The band that a curve belongs to. NASA's ocean-colour files name bands by wavelength."""
    if sensor.find_band(name) or not name.isdigit():
        return sensor.find_band(name)
    # Where two bands share a wavelength, those files mean the one with fewer detectors.
    gaps = {
        n: (abs(b.wavelength_nm / int(name) - 1), b.detectors)
        for n, b in sensor.bands.items()
        if int(name)
    }
    nearest = min(gaps, key=gaps.__getitem__, default=None)
    return nearest if nearest and gaps[nearest][0] < 0.01 else None


def _with_responses(sensor: Sensor, path: Path, complete: bool) -> Sensor:
    curves = {_own_band(sensor, name): curve for name, curve in read_responses(path).items()}
    for band, curve in curves.items():
        if band is not None:
            _check_response(f"{path}, band {band}", curve, sensor.bands[band].wavelength_nm)
    missing = [band for band in sensor.bands if band not in curves]
    if missing and (complete or len(missing) == len(sensor.bands)):
        raise InputError(f"{path}: no response for {sensor.name}'s band(s) {first_few(missing)}")
    if missing:
        warn(f"{path}: no response for band(s) {first_few(missing)}; the built-in ones are kept")
    responses = {b: curves[b] if b in curves else sensor.responses[b] for b in sensor.bands}
    files = [*provenance.input_files(sensor), str(path)]
    return dataclasses.replace(sensor, responses=responses, attrs=provenance.origin(files, ""))


def _from_toml(path: Path) -> Sensor:
    table = _toml(path)
    known = (*_PLAIN_KEYS, *_SECTIONS, "bands", "responses")
    for key in table.keys() - set(known):
        raise InputError(f"{path}: unknown key {key!r}; {suggest(key, known)}")
    if not (isinstance(table.get("bands"), dict) and table["bands"] and "responses" in table):
        raise InputError(f"{path}: a sensor needs a 'responses' file and a [bands] table")
    types = typing.get_type_hints(Sensor)
    fields: dict[str, Any] = {"name": path.stem, "title": str(table.get("name", path.stem))}
    fields |= {k: _checked(table[k], types[k], f"{path}, {k}") for k in _PLAIN_KEYS if k in table}
    for key in _SECTIONS.keys() & table.keys():
        fields[key] = _section(_SECTIONS[key], table[key], f"{path}, [{key}]")
    bands = {
        band_name(name): _section(Band, entry, f"{path}, band {name}")
        for name, entry in table["bands"].items()
    }
    for name, band in bands.items():
        if not (band.wavelength_nm > 0 and band.detectors > 0 and band.subframes > 0):
            raise InputError(f"{path}, band {name}: its wavelength and counts must be positive")
    choices = {"solar_spectrum": tuple(spectra.SOLAR_SPECTRA), "marker": _MARKERS}
    for key in choices.keys() & fields.keys():
        if fields[key] not in choices[key]:
            raise InputError(f"{path}, {key}: {suggest(fields[key], choices[key])}")
    dates = {"launch": fields.get("launch")}
    dates["[orbit], drifts_from"] = fields["orbit"].drifts_from if "orbit" in fields else ""
    for key in filter(dates.get, dates):
        try:
            as_times(dates[key])
        except InputError as error:
            raise InputError(f"{path}, {key}: {error}") from None
    calibrator = fields.get("calibrator")
    if calibrator and calibrator.equation not in ("f_factor", "m1"):
        raise InputError(f"{path}, [calibrator], equation: choose from f_factor, m1")
    for key in ("gain_steps", "screen_steps", "knots") if calibrator else ():
        try:
            for date in getattr(calibrator, key):
                as_times(date)
        except InputError as error:
            place = key.replace("knots", "trend_knots or trend_reversal")
            raise InputError(f"{path}, [calibrator], {place}: {error}") from None
    if calibrator and calibrator.out_of_band_responses:
        wings = str(path.parent / calibrator.out_of_band_responses)
        fields["calibrator"] = dataclasses.replace(calibrator, out_of_band_responses=wings)
    sensor = Sensor(bands=bands, responses={}, attrs=provenance.origin([path], ""), **fields)
    responses = path.parent / _checked(table["responses"], str, f"{path}, responses")
    return _with_responses(sensor, responses.resolve(), complete=True)


@cache
def _load_built_in(path: Path) -> Sensor:
    return dataclasses.replace(_from_toml(path), other_names=frozenset(spellings()))


def load_sensor(sensor: str | Path | Sensor, responses: str | Path | None = None) -> Sensor:
    """A built-in sensor by any usual spelling of its name, or your own from a TOML file.

    `responses` is a file of measured curves to use in place of the sensor's own.
    """
    if not isinstance(sensor, Sensor):
        name = str(sensor)
        if name.lower().endswith(".toml"):
            sensor = _from_toml(Path(name))
        else:
            sensor = _load_built_in(DATA / "sensors" / f"{built_in_name(name)}.toml")
    if responses:
        sensor = _with_responses(sensor, Path(responses), complete=False)
        sensor = dataclasses.replace(sensor, responses_kind="measured")
    return sensor


def sensor_from_responses(path: str | Path) -> Sensor:
    """A sensor known only by a file of responses. Thermal channels in the file are left out."""
    path = Path(path)
    curves = read_responses(path)
    centres = {band: spectra.centre_nm(curve) for band, curve in curves.items()}
    solar = [band for band, centre in centres.items() if centre < spectra.RANGE_NM[1]]
    if not solar:
        raise InputError(
            f"{path}: every band is outside the solar spectrum, the first at "
            f"{min(centres.values()):.6g} nm; if that is in Angstrom, say so in the header"
        )
    if len(solar) < len(curves):
        thermal = first_few(band for band in curves if band not in solar)
        warn(f"{path}: band(s) {thermal} are outside the solar spectrum, and left out")
    for band in solar:
        _check_response(f"{path}, band {band}", curves[band], centres[band])
    bands, responses = {b: Band(centres[b]) for b in solar}, {b: curves[b] for b in solar}
    return Sensor(path.stem, path.stem, bands, responses, attrs=provenance.origin([path], ""))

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
from lunarlib.io.formats.responses import Curve, Paths, describe, read_curves
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.text import read_lines
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage import provenance
from lunarlib.sensors.description import Band, Calibrator, Sensor, SpaceView
from lunarlib.support.catalog import built_in_name, spellings, squeeze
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


def _nearest_band(sensor: Sensor, curve: Curve) -> tuple[float, str]:
    """The band within 1% of a curve's wavelength and how far it is, if no name ties it to one."""
    wavelength_nm = spectra.centre_nm(curve.response)
    if curve.stated:
        # NASA's ocean-colour files name their bands by wavelength.
        wavelength_nm = float(curve.band) if curve.band.isdecimal() else 0.0
    # Where two bands share a wavelength, those files mean the one with fewer detectors.
    gap, _, name = min(
        (abs(wavelength_nm / band.wavelength_nm - 1), band.detectors, name)
        for name, band in sensor.bands.items()
    )
    return gap, name if gap < 0.01 else ""


def _match(sensor: Sensor, curves: list[Curve], where: str) -> dict[str, Curve]:
    """Each band's curve: by name, or else by wavelength with a warning."""
    matched: dict[str, Curve] = {}
    rest = []
    for curve in curves:
        band = sensor.find_band(curve.band)
        if band and not curve.stated:  # a file's name may count bands in its own way
            off = spectra.centre_nm(curve.response) / sensor.bands[band].wavelength_nm - 1
            band = band if abs(off) <= _FURTHEST_FROM_NOMINAL else None
        if band in matched:
            raise InputError(f"{where}: {matched[band].band} and {curve.band} are both band {band}")
        if band:
            matched[band] = curve
        else:
            rest.append((*_nearest_band(sensor, curve), curve))
    guesses = []
    for _, band, curve in sorted(rest, key=lambda found: found[0]):
        if band and matched.setdefault(band, curve) is curve:
            guesses.append(f"{curve.band} to band {band}")
    if guesses:
        warn(
            f"{where}: curves went to {sensor.name}'s bands by wavelength, not by name: "
            f"{', '.join(sorted(guesses))}; make sure that they are this sensor's"
        )
    return matched


def _check_platform(sensor: Sensor, curves: list[Curve], where: str, partly: bool) -> None:
    """Another sensor's curves may stand in for all of a sensor's own, but not for some."""
    for other in {curve.platform for curve in curves}:
        if sensor.answers_to(other) or squeeze(other) in ("", squeeze(sensor.instrument)):
            continue
        fault = f"{where}: these are the responses of {other}, not of {sensor.name}"
        if partly and sensor.mistaken_for(other):
            raise InputError(f"{fault}, and two sensors' curves cannot be merged")
        warn(fault)


def _with_responses(sensor: Sensor, paths: Paths, complete: bool) -> Sensor:
    curves = read_curves(paths, sensor.answers_to)
    where = describe(paths)
    matched = _match(sensor, curves, where)
    for band, curve in matched.items():
        _check_response(
            f"{curve.path}, band {band}", curve.response, sensor.bands[band].wavelength_nm
        )
    missing = [band for band in sensor.bands if band not in matched]
    if missing and (complete or not matched):
        raise InputError(
            f"{where}: no response for {sensor.name}'s band(s) {first_few(missing)}; "
            f"the curves are named {first_few(curve.band for curve in curves)}"
        )
    if not complete:
        _check_platform(sensor, curves, where, partly=bool(missing))
    if missing:
        warn(f"{where}: no response for band(s) {first_few(missing)}; the built-in ones are kept")
    unused = [c.band for c in curves if c not in matched.values() and _is_solar(c)]
    if unused and not complete:
        warn(
            f"{where}: curve(s) {first_few(unused)} fit no band of {sensor.name}, and are left out"
        )
    responses = {
        b: matched[b].response if b in matched else sensor.responses[b] for b in sensor.bands
    }
    files = dict.fromkeys([*provenance.input_files(sensor), *(str(c.path) for c in curves)])
    return dataclasses.replace(sensor, responses=responses, attrs=provenance.origin(files, ""))


def _is_solar(curve: Curve) -> bool:
    return spectra.centre_nm(curve.response) < spectra.RANGE_NM[1]


def _from_toml(path: Path) -> Sensor:
    table = _toml(path)
    known = (*_PLAIN_KEYS, *_SECTIONS, "bands", "responses")
    for key in table.keys() - set(known):
        raise InputError(f"{path}: unknown key {key!r}; {suggest(key, known)}")
    if not (isinstance(table.get("bands"), dict) and table["bands"] and table.get("responses")):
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
    listed = table["responses"] if isinstance(table["responses"], list) else [table["responses"]]
    files = [(path.parent / _checked(one, str, f"{path}, responses")).resolve() for one in listed]
    return _with_responses(sensor, files, complete=True)


@cache
def _load_built_in(path: Path) -> Sensor:
    return dataclasses.replace(_from_toml(path), other_names=frozenset(spellings()))


def load_sensor(sensor: str | Path | Sensor, responses: Paths | None = None) -> Sensor:
    """A built-in sensor by any usual spelling of its name, or your own from a TOML file.

    `responses` holds measured curves to use in place of the sensor's own: a file, a folder or
    several files.
    """
    if not isinstance(sensor, Sensor):
        name = str(sensor)
        if name.lower().endswith(".toml"):
            sensor = _from_toml(Path(name))
        else:
            sensor = _load_built_in(DATA / "sensors" / f"{built_in_name(name)}.toml")
    if responses:
        sensor = _with_responses(sensor, responses, complete=False)
        sensor = dataclasses.replace(sensor, responses_kind="measured")
    return sensor


def sensor_from_responses(path: Paths) -> Sensor:
    """A sensor known only by its responses: a file, a folder or several files.

    Thermal channels are left out.
    """
    curves, where = read_curves(path), describe(path)
    centres = {curve.band: spectra.centre_nm(curve.response) for curve in curves}
    solar = {curve.band: curve.response for curve in curves if _is_solar(curve)}
    beyond = [f"{band} ({nm:.6g} nm)" for band, nm in centres.items() if band not in solar]
    hint = "; if those are in Angstrom or cm-1, say so in the header"
    hint *= not all(curve.has_unit for curve in curves if curve.band not in solar)
    if not solar:
        raise InputError(
            f"{where}: every band is outside the solar spectrum: {first_few(beyond)}{hint}"
        )
    if beyond:
        warn(
            f"{where}: band(s) {first_few(beyond)} are outside the solar spectrum, "
            f"and left out{hint}"
        )
    for band, response in solar.items():
        _check_response(f"{where}, band {band}", response, centres[band])
    files = list(dict.fromkeys(curve.path for curve in curves))
    name = files[0].stem if len(files) == 1 else files[0].resolve().parent.name
    bands = {band: Band(centres[band]) for band in solar}
    return Sensor(name, name, bands, solar, attrs=provenance.origin(files, ""))

"""From a TOML file and its RSRs to a `Sensor`."""

import dataclasses
import datetime as dt
import tomllib
import typing
from functools import cache
from pathlib import Path
from typing import Any

from lunarlib import qc, spectra
from lunarlib._compat.sensors import OLD_KEYS
from lunarlib.errors import InputError, as_input_error, first_few, suggest
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.io.formats.responses import Paths, describe, read_curves
from lunarlib.io.parsing.cells import read_lines
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.times import parse_times
from lunarlib.io.storage import downloads, provenance
from lunarlib.sensors.curves import check_response, is_solar, with_responses, with_shipped
from lunarlib.sensors.description import Band, Calibrator, Sensor, SpaceView
from lunarlib.support.catalog import built_in_name, sensor_tables, spellings
from lunarlib.support.paths import DATA

_SECTIONS = {"orbit": NominalOrbit, "space_view": SpaceView, "calibrator": Calibrator}
_PLAIN_KEYS = (
    "name", "title", "solar_spectrum", "instrument", "aliases", "launch", "norad_id", "marker",
    "responses_kind", "solar_spectrum_inferred", "thermal_bands",
)  # fmt: skip
_WIDEST_SOLAR_SPREAD = 0.2  # [1] solar spectra differ by a few percent; a wrong unit, by far more
_CHOICES = {
    "solar_spectrum": tuple(spectra.SOLAR_SPECTRA),
    "marker": tuple("osD^v<>PXphH8*d"),
    "equation": ("f_factor", "m1"),
}
_DATES = ("launch", "drifts_from", "gain_steps", "screen_steps", "trend_knots", "trend_reversal")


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


def _value(key: str, written: Any, kind: Any, where: str) -> Any:
    """A key's value: of its type, among its choices, and a date if it must be one."""
    place = f"{where}, {key}"
    value = _checked(written, kind, place)
    if key in _CHOICES and value not in _CHOICES[key]:
        raise InputError(f"{place}: {suggest(value, _CHOICES[key])}")
    if key in _DATES and value:
        for date in [value] if kind is str else value:
            parse_times([date], where=lambda _: place)
    return value


def _section(kind: Any, table: Any, where: str) -> Any:
    if not isinstance(table, dict):
        raise InputError(f"{where}: needs a table of keys")
    types = typing.get_type_hints(kind)
    table = {OLD_KEYS.get(key, key) if kind is Band else key: v for key, v in table.items()}
    for key in table.keys() - types.keys():
        raise InputError(f"{where}: unknown key {key!r}; {suggest(key, types)}")
    for item in dataclasses.fields(kind):
        if item.default is dataclasses.MISSING and item.name not in table:
            raise InputError(f"{where}: the key {item.name!r} is missing")
    return kind(**{key: _value(key, v, types[key], where) for key, v in table.items()})


def _toml(path: Path) -> dict[str, Any]:
    with as_input_error(f"{path}: not valid TOML", tomllib.TOMLDecodeError):
        return tomllib.loads("\n".join(read_lines(path)))


def _from_toml(path: Path, shipped: bool = False) -> Sensor:
    table = _toml(path)
    known = (*_PLAIN_KEYS, *_SECTIONS, "bands", "responses", "fetched_responses")
    for key in table.keys() - set(known):
        raise InputError(f"{path}: unknown key {key!r}; {suggest(key, known)}")
    if not (isinstance(table.get("bands"), dict) and table["bands"] and table.get("responses")):
        raise InputError(f"{path}: a sensor needs a 'responses' file and a [bands] table")
    fields: dict[str, Any] = {"name": path.stem, "title": str(table.get("name", path.stem))}
    types = typing.get_type_hints(Sensor)
    fields |= {k: _value(k, table[k], types[k], str(path)) for k in _PLAIN_KEYS if k in table}
    for key in _SECTIONS.keys() & table.keys():
        fields[key] = _section(_SECTIONS[key], table[key], f"{path}, [{key}]")
    bands = {
        band_name(name): _section(Band, entry, f"{path}, band {name}")
        for name, entry in table["bands"].items()
    }
    for name, band in bands.items():
        if not (band.wavelength_nm > 0 and band.detectors > 0 and band.subframes > 0):
            raise InputError(f"{path}, band {name}: its wavelength and counts must be positive")
    if (calibrator := fields.get("calibrator")) and calibrator.out_of_band_responses:
        wings = str(path.parent / calibrator.out_of_band_responses)
        fields["calibrator"] = dataclasses.replace(calibrator, out_of_band_responses=wings)
    sensor = Sensor(bands=bands, responses={}, attrs=provenance.origin([path], ""), **fields)
    listed = table["responses"] if isinstance(table["responses"], list) else [table["responses"]]
    files = [(path.parent / _checked(one, str, f"{path}, responses")).resolve() for one in listed]
    return with_shipped(sensor, files[0]) if shipped else with_responses(sensor, files, True)


@cache
def _load_built_in(path: Path) -> Sensor:
    return dataclasses.replace(_from_toml(path, shipped=True), other_names=frozenset(spellings()))


def _check_suns(sensor: Sensor, path: Path) -> None:
    """Warn of a band's solar irradiance that is so far off that it is in another unit."""
    stated = sensor.by_band("solar_irradiance").dropna("band")
    if stated.size:
        ratio = (stated / sensor.solar_irradiance("tsis1")).to_series()
        if len(off := ratio[abs(ratio - 1) > _WIDEST_SOLAR_SPREAD]):
            message = (
                f"{path}, band {off.index[0]}: solar_irradiance is {off.iloc[0]:.3g} times "
                "TSIS-1's; it must be in W m-2 um-1"
            )
            qc.warn("unit_suspect", message, sensor=sensor.name, bands=off.index)


def _with_measured(sensor: Sensor, responses: Paths) -> Sensor:
    measured = with_responses(sensor, responses, complete=False)
    nominal = "" if sensor.responses_kind == "measured" else "its RSR is still the nominal one"
    bands = {}
    for name, band in sensor.bands.items():
        if measured.responses[name] is sensor.responses[name]:
            bands[name] = dataclasses.replace(band, rsr_warning=band.rsr_warning or nominal)
        else:
            bands[name] = dataclasses.replace(band, rsr_warning="", rsr_inferred=False)
    return dataclasses.replace(measured, bands=bands, responses_kind="measured")


_with_fetched = cache(_with_measured)


def shipped_sensor(name: str) -> Sensor:
    """A built-in sensor with the RSRs that ship with it, whatever has been fetched."""
    return _load_built_in(DATA / "sensors" / f"{built_in_name(name)}.toml")


def load_sensor(sensor: str | Path | Sensor, responses: Paths | None = None) -> Sensor:
    """A built-in sensor by any usual spelling of its name, or your own from a TOML file.

    `responses` holds measured curves to use in place of the sensor's own: a file, a folder or
    several files. Measured curves that ``lunarlib fetch`` has brought count as its own.
    """
    if isinstance(sensor, Sensor):
        return _with_measured(sensor, responses) if responses else sensor
    if str(sensor).lower().endswith(".toml"):
        table, plain = _toml(Path(sensor)), _from_toml(Path(sensor))
        _check_suns(plain, Path(sensor))
    else:
        plain = shipped_sensor(str(sensor))
        table = sensor_tables()[plain.name]
    fetched = downloads.fetched(str(table.get("fetched_responses", "")))
    own = _with_fetched(plain, fetched[0]) if fetched else plain
    if not responses:
        return own
    given = _with_measured(own, responses)
    if any(given.responses[band] is own.responses[band] for band in own.bands):
        return given
    used = [file for file in provenance.input_files(given) if Path(file) not in fetched]
    return dataclasses.replace(given, attrs=provenance.origin(used, ""))


def sensor_from_responses(path: Paths) -> Sensor:
    """A sensor known only by its RSRs: a file, a folder or several files.

    Thermal channels are left out.
    """
    curves, where = read_curves(path), describe(path)
    centres = {curve.band: spectra.centre_nm(curve.response) for curve in curves}
    solar = {curve.band: curve.response for curve in curves if is_solar(curve)}
    beyond = [f"{band} ({nm:.6g} nm)" for band, nm in centres.items() if band not in solar]
    hint = "; if those are in Angstrom or cm-1, say so in the header"
    hint *= not all(curve.has_unit for curve in curves if curve.band not in solar)
    if not solar:
        raise InputError(
            f"{where}: every band is outside the solar spectrum: {first_few(beyond)}{hint}"
        )
    message = f"{where}: band(s) {first_few(beyond)} are outside the solar spectrum, and left out"
    if hint:
        qc.warn("band_left_out", message + hint, bands=[b for b in centres if b not in solar])
    elif beyond:
        qc.info("input_unused", message, bands=[b for b in centres if b not in solar])
    for band, response in solar.items():
        check_response(f"{where}, band {band}", response, centres[band])
    files = list(dict.fromkeys(curve.path for curve in curves))
    name = files[0].stem if len(files) == 1 else files[0].resolve().parent.name
    bands = {band: Band(centres[band]) for band in solar}
    return Sensor(name, name, bands, solar, attrs=provenance.origin(files, ""))

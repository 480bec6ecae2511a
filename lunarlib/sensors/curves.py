"""Give RSRs to a sensor's bands, and check that they belong there."""

import dataclasses
from pathlib import Path

import pandas as pd
import xarray as xr

from lunarlib import qc, spectra
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.responses import Curve, Paths, describe, read_curves
from lunarlib.io.storage import provenance
from lunarlib.sensors.description import Sensor, series_members
from lunarlib.support.catalog import squeeze

_FURTHEST_FROM_NOMINAL = 0.03


def check_response(where: str, response: xr.DataArray, nominal_nm: float) -> None:
    """Refuse a curve that is far from its band, or outside the solar spectrum."""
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
    guesses = {}
    for _, band, curve in sorted(rest, key=lambda found: found[0]):
        if band and matched.setdefault(band, curve) is curve:
            guesses[band] = f"{curve.band} to band {band}"
    if guesses:
        message = (
            f"{where}: curves went to {sensor.name}'s bands by wavelength, not by name: "
            f"{', '.join(sorted(guesses.values()))}; make sure that they are this sensor's"
        )
        qc.warn("rsr_suspect", message, sensor=sensor.name, bands=list(guesses))
    return matched


def _check_platform(sensor: Sensor, curves: list[Curve], where: str, partly: bool) -> None:
    """Another sensor's curves may stand in for all of a sensor's own, but not for some."""
    for other in {curve.platform for curve in curves}:
        if sensor.answers_to(other) or squeeze(other) in ("", squeeze(sensor.instrument)):
            continue
        fault = f"{where}: these are the RSRs of {other}, not of {sensor.name}"
        # A built-in sensor's satellite has no other names, though its flight model may have.
        stems = {stem for stem, _ in series_members([other])} - {"fm", "f", "j"}
        if partly and (sensor.mistaken_for(other) or (sensor.other_names and stems)):
            raise InputError(f"{fault}, and two sensors' curves cannot be merged")
        qc.warn("rsr_suspect", f"{fault}; check the files and the sensor", sensor=sensor.name)


def with_responses(sensor: Sensor, paths: Paths, complete: bool) -> Sensor:
    """The sensor with these curves. If they must be `complete`, a band without one is an error."""
    curves = read_curves(paths, sensor.answers_to)
    where = describe(paths)
    matched = _match(sensor, curves, where)
    for band, curve in matched.items():
        nominal_nm = sensor.bands[band].wavelength_nm
        check_response(f"{curve.path}, band {band}", curve.response, nominal_nm)
    missing = [band for band in sensor.bands if band not in matched]
    if missing and (complete or not matched):
        raise InputError(
            f"{where}: no RSR for {sensor.name}'s band(s) {first_few(missing)}; "
            f"the curves are named {first_few(curve.band for curve in curves)}"
        )
    if not complete:
        _check_platform(sensor, curves, where, partly=bool(missing))
    unused = [c.band for c in curves if c not in matched.values() and is_solar(c)]
    named = any(sensor.find_band(curve.band) == band for band, curve in matched.items())
    if missing and len(unused) > len(matched) and not named:
        raise InputError(
            f"{where}: most curves ({first_few(unused)}) fit no band of {sensor.name}, so these "
            "are another sensor's, and two sensors' curves cannot be merged"
        )
    if missing:
        message = f"{where}: no RSR for band(s) {first_few(missing)}; the built-in ones are kept"
        qc.info("rsr_kept", message, sensor=sensor.name, bands=missing)
    if unused and not complete:
        message = f"{where}: curve(s) {first_few(unused)} fit no band of {sensor.name}"
        if missing:  # they may have been meant for those bands
            qc.warn("rsr_suspect", f"{message}; check their names", sensor=sensor.name)
        else:
            qc.info("input_unused", f"{message}, and are left out", sensor=sensor.name)
    responses = {**sensor.responses, **{band: curve.response for band, curve in matched.items()}}
    return _with_curves(sensor, responses, [curve.path for curve in curves])


def _with_curves(sensor: Sensor, curves: dict[str, xr.DataArray], paths: list[Path]) -> Sensor:
    files = dict.fromkeys([*provenance.input_files(sensor), *map(str, paths)])
    responses = {band: curves[band] for band in sensor.bands}
    return dataclasses.replace(sensor, responses=responses, attrs=provenance.origin(files, ""))


def with_shipped(sensor: Sensor, path: Path) -> Sensor:
    """`with_responses` for a file in ``data/``, which a test has checked once and for all."""
    table = pd.read_csv(path, dtype={"band": "category"})
    bands = table["band"].cat.rename_categories(str).array
    wavelength, values = table["wavelength_nm"].to_numpy(), table["response"].to_numpy()
    responses = {}
    for name in sensor.bands:
        grid, curve = wavelength[bands == name], values[bands == name]
        coordinate = {"wavelength": ("wavelength", grid, {"units": "nm"})}
        responses[name] = xr.DataArray(
            curve / curve.max(), coordinate, "wavelength", attrs={"units": "1"}
        )
    return _with_curves(sensor, responses, [path])


def is_solar(curve: Curve) -> bool:
    """Whether a curve is of reflected sunlight, and not thermal."""
    return spectra.centre_nm(curve.response) < spectra.RANGE_NM[1]

"""lunarlib against other teams' programs."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import compare, geometry, io, models, moon, planning, rvs, spectra
from lunarlib.io.formats.records import ANGLES, POSITION
from lunarlib.io.parsing.times import as_times
from lunarlib.moon.image import agency_sums
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.sensors.description import Band
from lunarlib.support.paths import DATA
from lunarlib.validation.check import Checks, Pairs
from lunarlib.validation.measurements import IMAGES, TERRA

LIME, ALI = "lime/*.nc", "formats/EO1_ALI_responses.txt"
_DEGREES = [name for name in ANGLES if name.endswith("deg")]


def _cases(name: str, more: list[Path], **options: Any) -> pd.DataFrame:
    """The shipped cases, and those in any further files."""
    tables = [pd.read_csv(path, **options) for path in (DATA / "checks" / name, *more)]
    return pd.concat([table[tables[0].columns] for table in tables], ignore_index=True)


def _quoted(name: str) -> pd.DataFrame:
    return pd.DataFrame(tomllib.loads((DATA / "checks" / "quoted.toml").read_text("utf-8"))[name])


def _ours(table: pd.DataFrame) -> pd.DataFrame:
    frame = table.get("frame", "J2000")
    return geometry.view_geometry(table["time"], table[POSITION], frame).to_dataframe()


@Checks("spice_angles", "spice_distance", takes=("checks/spice_geometry_2017_leap.csv",))
def _spice(more: list[Path]) -> Pairs:
    table = _cases("spice.csv", more)
    ours = _ours(table)
    yield table[_DEGREES], ours[_DEGREES]
    yield table["observer_moon_km"], ours["observer_moon_km"]


def _ali(bands: pd.DataFrame, files: list[Path]) -> Sensor:
    """EO-1 ALI, with its real RSRs if their file is there, and else with boxes."""
    if files:
        real = io.read_responses(files[0])
        curves = {row.band: real[row.curve] for row in bands.itertuples()}
    else:
        edges = {row.band: [row.lower_nm, row.upper_nm] for row in bands.itertuples()}
        curves = {band: xr.DataArray([1.0, 1.0], {"wavelength": nm}) for band, nm in edges.items()}
    centres = {band: Band(spectra.centre_nm(curve)) for band, curve in curves.items()}
    return Sensor("ali", "EO-1 ALI", centres, curves)


@Checks("ali_angles", "ali_longitudes", "ali_oversampling", "ali_rolo", takes=(ALI,))
def _usgs(responses: list[Path]) -> Pairs:
    views, bands = _quoted("usgs_views"), _quoted("usgs_bands")
    ours = _ours(views)
    # NAIF SPICE is 0.0162 deg from USGS's longitudes too, so that miss is not ours.
    longitudes = ["sun_lon_deg", "observer_lon_deg"]
    for names in ([name for name in _DEGREES if name not in longitudes], longitudes):
        yield views[names], ours[names]
    size_mrad, distance_km = views["moon_y_size_mrad"].values, ours["observer_moon_km"].values
    yield views["oversampling"], moon.oversampling_from_size(size_mrad, distance_km)
    measured = bands["apparent_irradiance_uW_m2_nm"] / views["oversampling"].iloc[-1]
    found = models.band_irradiance(ours[-1:].to_xarray(), _ali(bands, responses))[0]
    kind = "its measured responses" if responses else "boxes for bands"
    theirs = measured / (1 + bands["percent_above_rolo"] / 100)
    yield theirs, 1e3 * found, f"USGS, for EO-1 ALI, in {kind}"


@Checks("rimopy")
def _rimopy() -> Pairs:
    theirs = pd.read_csv(DATA / "checks" / "rimopy.csv", index_col="time")
    angles = _cases("spice.csv", []).set_index("time").loc[theirs.index].to_xarray()
    ours = models.Rolo().spectral_irradiance(angles, theirs.columns.to_numpy(float))
    yield 1e3 * theirs, 1e3 * ours


@Checks("aemet", needs=("checks/aemet_rolo.csv",))
def _aemet(files: list[Path]) -> Pairs:
    table = pd.read_csv(files[0])
    names = "phase_deg sun_lon_deg observer_lat_deg observer_lon_deg sun_moon_au observer_moon_km"
    angles = table.iloc[:, 1:7].set_axis(names.split(), axis=1).rename_axis("time").to_xarray()
    yield 1e6 * table.iloc[:, 7:9], 1e3 * models.Rolo().spectral_irradiance(angles, [405.0, 544.0])


def _row_by_row(result: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    rows = table.rename_axis("time").to_xarray()
    return result.sel(wavelength=rows["wavelength_nm"], time=rows["time"])


@Checks("lime", "lime_uncertainty", needs=(LIME, "checks/lime_reflectance.csv"))
def _lime(coefficients: list[Path], cases: list[Path]) -> Pairs:
    lime, table = models.Lime(coefficients[-1]), pd.read_csv(cases[0])
    ours = _row_by_row(lime.reflectance(table.rename_axis("time").to_xarray()), table)
    yield table["reflectance"], ours["reflectance"]
    yield table["uncertainty_pct"], ours["uncertainty_pct"]


@Checks("lime_dolp", "lime_aolp", needs=(LIME, "checks/lime_polarisation.csv"))
def _polarisation(coefficients: list[Path], cases: list[Path]) -> Pairs:
    table = pd.read_csv(cases[0])
    found = models.Lime(coefficients[-1]).polarisation(table.rename_axis("time").to_xarray())
    ours = _row_by_row(found, table)
    yield table["dolp_fraction"], ours["dolp"]
    yield table["aolp_deg"], ours["aolp_deg"]


def _terra_rolls(elements: Any) -> tuple[pd.DataFrame, xr.Dataset]:
    table = _quoted("mcst_rolls").assign(time=lambda table: as_times(table["time"]))
    found = planning.plan(load_sensor("terra"), "2000-03-01", "2000-07-01", elements)
    return table, found.sel(time=table["time"].to_numpy(), method="nearest")


@Checks("nominal_roll", "nominal_phase")
def _nominal_rolls() -> Pairs:
    table, found = _terra_rolls(None)
    yield table["roll_deg"], found["roll_deg"]
    yield table["phase_deg"], found["phase_deg"]


@Checks("roll", "roll_time", needs=(TERRA,))
def _rolls(files: list[Path]) -> Pairs:
    table, found = _terra_rolls(io.read_elements(files))
    yield table["roll_deg"], found["roll_deg"]
    yield 0, (found["time"].values - table["time"].to_numpy()) / np.timedelta64(1, "s")


@Checks("glod_pixels", "glod_irradiance", needs=(IMAGES,))
def _glod(files: list[Path]) -> Pairs:
    images = [io.read_glod_image(file) for file in files]
    sums = [agency_sums(image) for image in images]
    yield np.hstack([i["moon_pix_num"] for i in images]), np.hstack([s["pixels"] for s in sums])
    theirs = np.hstack([image["irr_obs"] for image in images])
    yield 1e3 * theirs, 1e3 * np.hstack([one["irradiance_threshold"] for one in sums])


@Checks("sixs_rayleigh", "sixs_bands", takes=("checks/sixs_rayleigh.csv",))
def _sixs(more: list[Path]) -> Pairs:
    table = _cases("sixs_rayleigh.csv", more).rename_axis("time")
    angles = {"sza_deg": "solar_zenith_deg", "vza_deg": "view_zenith_deg"}
    cases = table.rename(columns=angles).assign(solar_azimuth_deg=0.0).to_xarray()
    cases = cases.rename(rel_azimuth_deg="view_azimuth_deg")
    wavelength_nm = xr.DataArray(table["wavelength_nm"].to_numpy(float), dims="case")
    air = rvs.atmosphere(cases, wavelength_nm, gases=False)
    yield table["toa_reflectance"], np.diagonal(rvs.toa_reflectance(cases["surface_albedo"], air))

    # 6SV's reflectances at random angles, water and altitudes, and the interpolated ones.
    runs = _cases("sixs_bands.csv", [], dtype={"band": str})
    centres, ours = load_sensor("aqua").wavelength_nm, pd.Series(np.nan, runs.index)
    for altitude_km, group in runs.rename_axis("time").groupby("altitude_km"):
        cases = group.drop(columns="band").assign(solar_azimuth_deg=0.0).to_xarray()
        wavelength_nm = centres.sel(band=group["band"].to_numpy())
        air = rvs.atmosphere(cases, wavelength_nm, altitude_km=altitude_km)
        ours[group.index] = np.diagonal(rvs.toa_reflectance(cases["surface"], air))
    yield runs["toa_reflectance"], ours


@Checks("uc")
def _uc() -> Pairs:
    bands = ["M7", "M8", "M9", "M10", "M11"]
    snpp, noaa20 = (load_sensor(name).select(bands) for name in ("snpp", "noaa20"))
    ours = compare.calibration_uncertainty(snpp, noaa20, compare.match_bands(snpp, noaa20))
    yield compare.published_differences("snpp", "noaa20")["uc_pct"][bands], ours["uc_pct"]

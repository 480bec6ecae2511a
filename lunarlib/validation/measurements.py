"""lunarlib against what instruments measured, and against a second calculation of ours."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from lunarlib import compare, geometry, io, models, moon, planning, rvs
from lunarlib.models import rolo
from lunarlib.sensors import load_sensor
from lunarlib.sensors.loading import shipped_sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.paths import DATA
from lunarlib.validation.check import Checks, Pairs, find

IMAGES, TERRA = "glod/*.nc", "orbits/terra_*"
_OURS = tomllib.loads((DATA / "checks" / "recalculated.toml").read_text("utf-8"))


def image_files(data_dir: str | Path = "") -> list[Path]:
    """The real GLOD files that the checks use: those in `data_dir`, or else the fetched ones."""
    return find(IMAGES, data_dir)


def disk_excess_pct(files: list[Path], settings: Settings = DEFAULT) -> pd.DataFrame:
    """Our irradiance of each GLOD file's images minus the agency's [%], with a column by band."""
    rows = {}
    for images in map(io.read_glod_image, files):
        ratio = moon.integrate_glod(images, settings)["irradiance_disk"] / images["irr_obs"]
        rows[f"{images.instrument}, {images['time'].dt.date.item()}"] = ratio.to_series()
    return 100 * (pd.DataFrame(rows).T - 1)


@Checks("disk_size", needs=(IMAGES,))
def _disk(files: list[Path], settings: Settings) -> Pairs:
    views = {file: geometry.observation_geometry(io.read_observations(file)) for file in files}
    found = [moon.check_glod_image(*view, settings) for view in views.items()]
    yield 1, [one["size over expected"] for one in found]


@Checks("seviri_rsr", "noaa21_rsr", needs=("srf/*MSG3*.nc", "formats/JPSS-2_VIIRS.txt"))
def _responses(seviri: list[Path], viirs: list[Path]) -> Pairs:
    view = geometry.phase_sweep(-51.0)
    for sensor, files in (shipped_sensor("meteosat10"), seviri), (shipped_sensor("noaa21"), viirs):
        theirs, ours = (models.band_irradiance(view, load_sensor(sensor, f)) for f in (files, None))
        yield 1, (ours / theirs).drop_sel(band="HRVIS", errors="ignore")


@Checks("air_lusi_nodes", needs=("checks/air_lusi_digitised.csv",))
def _air_lusi(files: list[Path]) -> Pairs:
    curves, nist = pd.read_csv(files[0], index_col=0), models.Nist()
    aqua = load_sensor("aqua").select([*range(1, 5), *range(8, 20)])
    theirs = rolo.node_weights(aqua, curves.index.to_numpy(), "tsis1") @ curves.to_numpy()
    yield 1, nist.standard_irradiance(nist.flights, aqua) / theirs.T


@Checks("libration_waning", "libration_waxing")
def _libration(settings: Settings) -> Pairs:
    """Sun and Xiong's c1 and c2, and those of their Eq. 6 fitted to ROLO at 55 deg."""
    table = models.modis_model().coefficients["libration"].sel(bin=0)
    grid = np.meshgrid(np.linspace(-7, 7, 8), np.linspace(-7, 7, 8), [-1.5, 0, 1.5])
    for name, branch, phase_deg in (("terra", "waning", 55.0), ("aqua", "waxing", -55.0)):
        sweep, theirs = geometry.phase_sweep(phase_deg, *grid), table.sel(branch=branch)
        irradiance = models.band_irradiance(sweep, load_sensor(name).select(table["band"].values))
        ours = theirs.copy(data=moon.fit_libration(irradiance.values, sweep, settings=settings))
        yield theirs.sel(term=["c1", "c2"]), ours.sel(term=["c1", "c2"])


@Checks("terra_aqua", "terra_curves", "aqua_curves", "aqua_nist", "aqua_level")
def _curves(settings: Settings) -> Pairs:
    curves, expected = compare.terra_aqua_curves(), _OURS["aqua_over_nist"]
    yield curves["table_3_dif_pct"], curves["dif_pct"]
    for name, values in _OURS["repaired"].items():
        yield values, curves[f"{name}_over_rolo"]
    aqua = load_sensor("aqua").select(curves["band"].values)
    flight = models.Nist().flights.isel(time=[0])
    modis, nist = (models.band_irradiance(flight, aqua, model) for model in ("modis", "nist"))
    ours = compare.over_nist(modis / nist, aqua, flight, settings=settings).to_dataframe()
    yield 1, 1 + ours["common_sun_pct"] / 100
    yield list(expected.values()), ours.loc[list(expected), ["radiance_pct", "common_sun_pct"]]


@Checks("desert_corrected", "desert_spread", needs=("desert/aqua_libya4.csv",))
def _desert(files: list[Path], settings: Settings) -> Pairs:
    """Band 8's spread over view angle [%] until mid-2004, as seen and with the air taken out."""
    aqua = load_sensor("aqua")
    desert = io.read_desert(files[0]).sel(band=["8"], time=slice(None, "2004-06-30"))
    angle = rvs.repeat_angles(rvs.scan_angle(desert, aqua), settings)
    air = rvs.atmosphere(desert, aqua.wavelength_nm.sel(band=["8"]))
    seen = rvs.angular_spread_pct(desert["reflectance"], angle)
    yield seen, rvs.angular_spread_pct(rvs.surface_reflectance(desert["reflectance"], air), angle)
    yield _OURS["desert_spread_pct"], seen


@Checks("solar_correction")
def _solar() -> Pairs:
    snpp, noaa20 = load_sensor("snpp"), load_sensor("noaa20")
    pairs = compare.match_bands(snpp, noaa20)
    expected = [_OURS["solar_correction"][band] for band in pairs["band_a"].values]
    yield expected, compare.solar_correction(snpp, noaa20, pairs)


@Checks("seviri_rolo", "seviri_nist", needs=("glod/*SEVIRI*.nc",))
def _seviri(files: list[Path], settings: Settings) -> Pairs:
    observations = io.read_observations(files, load_sensor("meteosat10"))
    for model, expected in _OURS["seviri_over"].items():
        ratios = moon.measured_over_model(observations, "meteosat10", model, settings=settings)
        yield expected, ratios["ratio"].dropna("band")


@Checks("lunations", needs=(TERRA,))
def _lunations(files: list[Path]) -> Pairs:
    found = planning.plan(load_sensor("terra"), "2018-01-01", "2022-06-30", io.read_elements(files))
    yield _OURS["terra_lunations"], found["best"].sum()

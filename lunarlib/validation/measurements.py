"""lunarlib against what instruments measured."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import compare, geometry, io, models, moon, rvs
from lunarlib.models import rolo
from lunarlib.sensors import load_sensor
from lunarlib.sensors.loading import shipped_sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.validation.check import MEASUREMENT
from lunarlib.validation.suite import Pairs, Suite, find

SUITE = Suite(MEASUREMENT)
IMAGES, DESERT = "glod/*.nc", "desert/aqua_libya4.csv"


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


@SUITE.add("disk_size", needs=(IMAGES,))
def _disk(files: list[Path], settings: Settings) -> Pairs:
    views = {file: geometry.observation_geometry(io.read_observations(file)) for file in files}
    yield (
        1,
        [moon.check_glod_image(*view, settings)["size over expected"] for view in views.items()],
    )


@SUITE.add("seviri_rsr", "noaa21_rsr", needs=("srf/*MSG3*.nc", "formats/JPSS-2_VIIRS.txt"))
def _responses(seviri: list[Path], viirs: list[Path]) -> Pairs:
    view = geometry.phase_sweep(-51.0)
    for sensor, files in (
        (shipped_sensor("meteosat10"), seviri),
        (shipped_sensor("noaa21"), viirs),
    ):
        theirs, ours = (models.band_irradiance(view, load_sensor(sensor, f)) for f in (files, None))
        yield 1, (ours / theirs).drop_sel(band="HRVIS", errors="ignore")


@SUITE.add("air_lusi_nodes", needs=("checks/air_lusi_digitised.csv",))
def _air_lusi(files: list[Path]) -> Pairs:
    curves, nist = pd.read_csv(files[0], index_col=0), models.Nist()
    aqua = load_sensor("aqua").select([*range(1, 5), *range(8, 20)])
    theirs = rolo.node_weights(aqua, curves.index.to_numpy(), "tsis1") @ curves.to_numpy()
    yield 1, nist.standard_irradiance(nist.flights, aqua) / theirs.T


def aqua_over_nist(settings: Settings) -> xr.Dataset:
    """Aqua's repaired curves against air-LUSI's first flight."""
    aqua = load_sensor("aqua").select(models.modis_model().coefficients["band"].values)
    flight = models.Nist().flights.isel(time=[0])
    modis, nist = (models.band_irradiance(flight, aqua, model) for model in ("modis", "nist"))
    return compare.over_nist(modis / nist, aqua, flight, settings=settings)


def rolo_libration(name: str, settings: Settings = DEFAULT) -> xr.DataArray:
    """Sun and Xiong's Eq. 6 fitted to ROLO at 55 deg, by ``band`` and ``term``."""
    table = models.modis_model().coefficients["libration"]
    grid = np.meshgrid(np.linspace(-7, 7, 8), np.linspace(-7, 7, 8), [-1.5, 0, 1.5])
    sweep = geometry.phase_sweep(55.0 if name == "terra" else -55.0, *grid)
    irradiance = models.band_irradiance(sweep, load_sensor(name).select(table["band"].values))
    terms = moon.fit_libration(irradiance.values, sweep, settings=settings)
    return xr.DataArray(terms, {"band": table["band"], "term": table["term"]})


@SUITE.add("libration_waning", "libration_waxing", "terra_aqua", "aqua_nist")
def _modis(settings: Settings) -> Pairs:
    table = models.modis_model().coefficients["libration"].sel(bin=0, term=["c1", "c2"])
    for name, branch in (("terra", "waning"), ("aqua", "waxing")):
        yield table.sel(branch=branch), rolo_libration(name, settings).sel(term=["c1", "c2"])
    curves = compare.terra_aqua_curves()
    yield curves["table_3_dif_pct"], curves["dif_pct"]
    yield 1, 1 + aqua_over_nist(settings)["common_sun_pct"] / 100


def desert_spreads(path: Path, settings: Settings) -> tuple[xr.DataArray, xr.DataArray]:
    """Band 8's spread over view angle [%] until mid-2004, as seen and with the air taken out."""
    aqua = load_sensor("aqua")
    desert = io.read_desert(path).sel(band=["8"], time=slice(None, "2004-06-30"))
    angle = rvs.repeat_angles(rvs.scan_angle(desert, aqua), settings)
    air = rvs.atmosphere(desert, aqua.wavelength_nm.sel(band=["8"]))
    seen = desert["reflectance"]
    surface = rvs.surface_reflectance(seen, air)
    return rvs.angular_spread_pct(seen, angle), rvs.angular_spread_pct(surface, angle)


@SUITE.add("desert_corrected", needs=(DESERT,))
def _desert(files: list[Path], settings: Settings) -> Pairs:
    yield desert_spreads(files[0], settings)

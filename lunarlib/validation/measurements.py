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
from lunarlib.validation.check import MEASUREMENT, Check
from lunarlib.validation.suite import Pairs, Suite, find

SUITE = Suite(MEASUREMENT)
IMAGES, DESERT = "glod/*.nc", "desert/aqua_libya4.csv"
_TABLE_III = "Sun and Xiong 2021, Table III"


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


@SUITE.add(
    Check(
        "The disk's size in real images",
        "The Moon in real images is as large as its distance implies",
        "SEVIRI and MTSAT-2",
        3.0,
        relative=True,
    ),
    needs=(IMAGES,),
)
def _disk(files: list[Path], settings: Settings) -> Pairs:
    views = {file: geometry.observation_geometry(io.read_observations(file)) for file in files}
    yield (
        1,
        [moon.check_glod_image(*view, settings)["size over expected"] for view in views.items()],
    )


@SUITE.add(
    Check(
        "Meteosat-10's responses",
        "The shipped responses give the same Moon as the agency's, in three narrow bands",
        "EUMETSAT's Meteosat-10 responses",
        0.1,
        relative=True,
    ),
    Check(
        "NOAA-21's nominal responses",
        "The Moon in NOAA-21's nominal responses, as a share of that in its measured ones",
        "The VIIRS Data Analysis Working Group",
        relative=True,
    ),
    needs=("srf/*MSG3*.nc", "formats/JPSS-2_VIIRS.txt"),
)
def _responses(seviri: list[Path], viirs: list[Path]) -> Pairs:
    view = geometry.phase_sweep(-51.0)
    for sensor, files in (
        (shipped_sensor("meteosat10"), seviri),
        (shipped_sensor("noaa21"), viirs),
    ):
        theirs, ours = (models.band_irradiance(view, load_sensor(sensor, f)) for f in (files, None))
        yield 1, (ours / theirs).drop_sel(band="HRVIS", errors="ignore")


@SUITE.add(
    Check(
        "air-LUSI from 16 wavelengths",
        "The nist model's 16 points stand for NIST's whole curves, in MODIS's bands",
        "NIST's air-LUSI, read from its figure",
        0.5,
        relative=True,
    ),
    needs=("checks/air_lusi_digitised.csv",),
)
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


@SUITE.add(
    *(
        Check(
            f"ROLO's c1 and c2, {side} (1/deg)",
            f"ROLO's libration terms c1 and c2 (per degree) for a {side} Moon, beside {name}'s",
            _TABLE_III,
        )
        for side, name in (("waning", "Terra"), ("waxing", "Aqua"))
    ),
    Check(
        "Terra minus Aqua, from the curves (%)",
        "Terra minus Aqua from the curves of 2005 to 2012, beside that of 2018 to 2022",
        "Xiong et al. 2022, Table 3",
        unit="%",
    ),
    Check(
        "Aqua against air-LUSI",
        "Aqua's reflectance of the Moon from its curves, as a share of NIST's",
        "NIST's air-LUSI",
    ),
)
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
    angle = rvs.repeat_angles(rvs.scan_angle(desert, aqua))
    air = rvs.atmosphere(desert, aqua.wavelength_nm.sel(band=["8"]))
    seen = desert["reflectance"]
    surface = rvs.surface_reflectance(seen, air)
    return rvs.angular_spread_pct(seen, angle), rvs.angular_spread_pct(surface, angle)


@SUITE.add(
    Check(
        "The same, corrected (%)",
        "Libya 4's spread over view angle with the air taken out, beside that as seen",
        "Aqua's band 8",
        unit="%",
    ),
    needs=(DESERT,),
)
def _desert(files: list[Path], settings: Settings) -> Pairs:
    yield desert_spreads(files[0], settings)

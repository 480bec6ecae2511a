"""Checks against third-party files, which the project may not ship."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import geometry, io, models, moon, planning, rvs, spectra
from lunarlib.errors import InputWarning
from lunarlib.io.formats.records import ANGLES, POSITION
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.sensors.description import Band
from lunarlib.validation.check import INDEPENDENT, Check, worst

Pairs = Iterator[tuple[Any, Any]]
_DEGREES = [name for name in ANGLES if name.endswith("deg")]
_SEVIRI_OVER_ROLO = [[1.018, 1.073, 1.081], [0.999, 1.059, 1.063]]
_ALI_DAY = "2001-11-01"


def _ours(table: pd.DataFrame) -> pd.DataFrame:
    return geometry.view_geometry(table["time"], table[POSITION], table["frame"]).to_dataframe()


def _spice(path: Path) -> Pairs:
    table = pd.read_csv(path)
    yield table[_DEGREES], _ours(table)[_DEGREES]
    # The file was made with a leap-second kernel that ends in 2015 (naif0011.tls), so from 2017
    # on each of its rows is really for one second earlier. That is 3 km at geostationary height.
    time = as_times(table["time"])
    late = (time >= np.datetime64("2017-01-01")) * np.timedelta64(1, "s")
    yield table["observer_moon_km"], _ours(table.assign(time=time - late))["observer_moon_km"]


def _usgs(path: Path, irradiance: Path) -> Pairs:
    table, bands = pd.read_csv(path), pd.read_csv(irradiance, dtype={"band": str}).set_index("band")
    ours = _ours(table)
    for names in (
        ["phase_deg", "sun_lat_deg", "observer_lat_deg"],
        ["sun_lon_deg", "observer_lon_deg"],
    ):
        yield table[names], ours[names]
    yield (
        table["oversampling"],
        moon.oversampling_from_size(
            table["moon_y_size_mrad"].values, ours["observer_moon_km"].values
        ),
    )
    boxes = {
        str(b): xr.DataArray([1.0, 1.0], {"wavelength": [r.lower_nm, r.upper_nm]})
        for b, r in bands.iterrows()
    }
    ali = Sensor(
        "ali", "EO-1 ALI", {b: Band(spectra.centre_nm(box)) for b, box in boxes.items()}, boxes
    )
    day = table["time"].str.startswith(_ALI_DAY).to_numpy()
    usgs = (
        bands["apparent_irradiance_uW_m2_nm"]
        / table["oversampling"][day].item()
        / (1 + bands["percent_above_rolo"] / 100)
    )
    yield usgs, 1e3 * models.band_irradiance(ours[day].to_xarray(), ali)[0]


def _aemet(path: Path) -> Pairs:
    table = pd.read_csv(path)
    names = [
        "phase_deg",
        "sun_lon_deg",
        "observer_lat_deg",
        "observer_lon_deg",
        "sun_moon_au",
        "observer_moon_km",
    ]
    angles = table.iloc[:, 1:7].set_axis(names, axis=1).rename_axis("time").to_xarray()
    yield 1e6 * table.iloc[:, 7:9], 1e3 * models.Rolo().spectral_irradiance(angles, [405.0, 544.0])


def _lime(path: Path, coefficients: Path) -> Pairs:
    table = pd.read_csv(path).rename_axis("time")
    ours = models.Lime(coefficients).reflectance(table.to_xarray())
    ours = ours.sel(
        wavelength=table["wavelength_nm"].to_xarray(), time=table.index.to_series().to_xarray()
    )
    yield table["reflectance"], ours["reflectance"]
    yield table["uncertainty_pct"], ours["uncertainty_pct"]


def _rolls(path: Path, elements: Path) -> Pairs:
    terra, sets = load_sensor("terra"), io.read_elements(sorted(elements.parent.glob("terra_*")))
    table = pd.read_csv(path).query("sensor == 'terra'")
    time = as_times(table["time"])
    found = planning.plan(terra, "2000-03-01", "2000-07-01", sets).sel(time=time, method="nearest")
    yield table["roll_deg"], found["roll_deg"]
    yield 0, (found["time"].values - time) / np.timedelta64(1, "s")
    yield 44, planning.plan(terra, "2018-01-01", "2022-06-30", sets)["best"].sum()


def _glod(first: Path) -> Pairs:
    files = sorted(first.parent.glob("*.nc"))
    observations = io.read_observations(
        [f for f in files if "SEVIRI" in f.name], load_sensor("meteosat10")
    )
    yield (
        _SEVIRI_OVER_ROLO,
        moon.measured_over_model(observations, "meteosat10")["ratio"].dropna("band"),
    )
    images = [io.read_glod_image(file) for file in files]
    sums = [moon.integrate_glod(image) for image in images]
    for theirs, ours, scale in (
        ("moon_pix_num", "pixels", 1),
        ("irr_obs", "irradiance_threshold", 1e3),
    ):
        yield (
            scale * np.hstack([i[theirs] for i in images]),
            scale * np.hstack([s[ours] for s in sums]),
        )


def _sixs(path: Path) -> Pairs:
    table = pd.read_csv(path).rename_axis("time")
    angles = {
        "sza_deg": "solar_zenith_deg",
        "vza_deg": "view_zenith_deg",
        "rel_azimuth_deg": "view_azimuth_deg",
    }
    cases = table.rename(columns=angles).assign(solar_azimuth_deg=0.0).to_xarray()
    air = rvs.atmosphere(
        cases, xr.DataArray(table["wavelength_nm"].to_numpy(float), dims="case"), gases=False
    )
    yield table["toa_reflectance"], np.diagonal(rvs.toa_reflectance(cases["surface_albedo"], air))


def _desert(path: Path) -> Pairs:
    aqua, desert = (
        load_sensor("aqua"),
        io.read_desert(path).sel(band=["8"], time=slice(None, "2004-06-30")),
    )
    angle = rvs.repeat_angles(rvs.scan_angle(desert, aqua))
    air = rvs.atmosphere(desert, aqua.wavelength_nm.sel(band=["8"]))
    yield 66, rvs.angular_spread_pct(desert["reflectance"], angle)
    yield 0, rvs.angular_spread_pct(rvs.surface_reflectance(desert["reflectance"], air), angle)


_SPICE, _USGS, _AGENCIES = (
    "NAIF SPICE with DE421",
    "USGS's results for EO-1 ALI",
    "EUMETSAT's and JMA's GLOD files",
)
_MCST, _ESA = "MCST's predictions for 2000", "ESA's LIME Toolbox 1.4.2"
# The files that each function needs, and the checks that it yields, in order.
_CHECKS: list[tuple[Callable[..., Pairs], tuple[str, ...], list[Check]]] = [
    (
        _spice,
        ("checks/spice_geometry.csv",),
        [
            Check("Phase and librations (deg)", _SPICE, 0.001),
            Check("Distance to the Moon (km)", _SPICE, 1.0),
        ],
    ),
    (
        _usgs,
        ("checks/usgs_ali_geometry.csv", "checks/usgs_ali_irradiance.csv"),
        [
            Check("Phase and latitudes, ALI (deg)", _USGS, 0.01),
            # NAIF SPICE is 0.0162 deg from USGS in the same case, so the offset is not ours.
            Check("Longitudes, ALI (deg)", _USGS, 0.01, explained_miss=0.0163),
            Check("Oversampling from the disk's size", _USGS, 0.002),
            Check("ROLO in nine bands (mW m-2 um-1)", _USGS, 2.5, True),
        ],
    ),
    (
        _aemet,
        ("checks/aemet_rolo.csv",),
        [Check("ROLO at 405 and 544 nm (mW m-2 um-1)", "AEMET's RIMO service", 0.02, True)],
    ),
    (
        _lime,
        ("checks/lime_reflectance.csv", "lime/*.nc"),
        [Check("LIME reflectance", _ESA, 1e-4, True), Check("LIME uncertainty (%)", _ESA, 0.1)],
    ),
    (
        _rolls,
        ("checks/lunar_rolls.csv", "orbits/terra_*"),
        [
            Check("Terra's roll angle (deg)", _MCST, 0.1),
            Check("Terra's roll time, late by (s)", _MCST, 30.0),
            Check(
                "Terra's lunations with a roll, 2018 to mid-2022",
                f"{INDEPENDENT}; 41 were flown",
                3.0,
            ),
        ],
    ),
    (
        _glod,
        ("glod/*SEVIRI*.nc",),
        [
            Check("SEVIRI over ROLO", INDEPENDENT, 0.7, True),
            Check("Moon pixels in real images", _AGENCIES, 0.0),
            Check("Irradiance of real images (mW m-2 um-1)", _AGENCIES, 0.01, True),
        ],
    ),
    (
        _sixs,
        ("checks/sixs_rayleigh.csv",),
        [Check("Rayleigh reflectance", "Direct runs of 6SV 2.1", 1.0, True)],
    ),
    (
        _desert,
        ("desert/aqua_libya4.csv",),
        [
            Check(
                "Libya 4, band 8: spread over angle (%)",
                f"{INDEPENDENT}; Lee et al. 2019 give 60",
                1.0,
            ),
            Check(
                "The same, corrected (%)", "Zero, were the site Lambertian and the air clean", 25.0
            ),
        ],
    ),
]


def file_checks(data_dir: str | Path = "") -> Iterator[Check]:
    """Every check that needs third-party files; those whose files are missing are not run."""
    for function, patterns, checks in _CHECKS:
        found = [sorted(Path(data_dir).glob(pattern)) if data_dir else [] for pattern in patterns]
        if not all(found):
            yield from checks
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # these files' fill values are known
            pairs = list(function(*(paths[-1] for paths in found)))
        for check, (expected, ours) in zip(checks, pairs, strict=True):
            found_worst = worst(
                check.name, check.source, expected, ours, check.tolerance, check.relative
            )
            yield replace(found_worst, explained_miss=check.explained_miss)

"""Checks against printed tables and independent calculations. They need no files."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import compare, models, moon, rvs
from lunarlib.geometry import phase_sweep
from lunarlib.sensors import load_sensor
from lunarlib.support.paths import DATA
from lunarlib.validation.check import INDEPENDENT, Check, worst

# Eq. 12 for SNPP over NOAA-20, and the repaired MODIS model over ROLO at 55 deg.
_SOLAR_CORRECTION = {
    "M1": 1.0005, "M2": 1.0213, "M3": 0.9944, "M4": 0.9854, "M5": 0.9832, "M6": 0.9974,
    "M7": 0.9988, "M8": 0.9980, "M9": 1.0165, "M10": 1.0226, "M11": 1.0298, "I1": 0.9855,
    "I2": 0.9988, "I3": 1.0226,
}  # fmt: skip
_REPAIRED = {
    "terra": (1.059, 1.069, 1.091, 1.078, 1.069, 1.073, 1.104, 1.082, 1.097, 1.127, 1.159, 1.169),
    "aqua": (1.075, 1.073, 1.083, 1.078, 1.086, 1.083, 1.106, 1.081, 1.103, 1.126, 1.154, 1.160),
}


def rolo_libration(name: str) -> xr.DataArray:
    """Sun and Xiong's Eq. 6 fitted to ROLO at 55 deg, by ``band`` and ``term``."""
    table = models.modis_model().coefficients["libration"]
    grid = np.meshgrid(np.linspace(-7, 7, 8), np.linspace(-7, 7, 8), [-1.5, 0, 1.5])
    sweep = phase_sweep(55.0 if name == "terra" else -55.0, *grid)
    irradiance = models.band_irradiance(sweep, load_sensor(name).select(table["band"].values))
    return xr.DataArray(
        moon.fit_libration(irradiance.values, sweep), {"band": table["band"], "term": table["term"]}
    )


def atmosphere_check() -> Check:
    """The interpolated atmosphere against runs of 6SV at random angles, water and altitudes."""
    runs = pd.read_csv(DATA / "atmosphere" / "direct_runs.csv", dtype={"band": str})
    centres, ours = load_sensor("aqua").wavelength_nm, pd.Series(np.nan, runs.index)
    for altitude_km, group in runs.rename_axis("time").groupby("altitude_km"):
        cases = group.drop(columns="band").assign(solar_azimuth_deg=0.0).to_xarray()
        air = rvs.atmosphere(
            cases, centres.sel(band=group["band"].to_numpy()), altitude_km=altitude_km
        )
        ours[group.index] = np.diagonal(rvs.toa_reflectance(cases["surface"], air))
    name = "Reflectance with gases and altitude, MODIS's bands"
    return worst(name, "Direct runs of 6SV 2.1", runs["toa_reflectance"], ours, 1.0, True)


def published_checks() -> Iterator[Check]:
    """Every check that needs no third-party file."""
    snpp, noaa20 = load_sensor("snpp"), load_sensor("noaa20")
    pairs = compare.match_bands(snpp, noaa20)
    correction = compare.solar_correction(snpp, noaa20, pairs)
    expected = [_SOLAR_CORRECTION[band] for band in pairs["band_a"].values]
    yield worst("Solar correction C, SNPP over NOAA-20", INDEPENDENT, expected, correction, 0.002)

    bands = ["M7", "M8", "M9", "M10", "M11"]
    uc = compare.calibration_uncertainty(snpp, noaa20, pairs)["uc_pct"].sel(
        pair=[f"{b}/{b}" for b in bands]
    )
    table_4 = compare.published_differences("snpp", "noaa20")["uc_pct"][bands]
    yield worst("UC of M7 to M11 (%)", "Xiong et al. 2022, Table 4", table_4, uc, 0.01)

    curves = compare.terra_aqua_curves()
    for name, branch in (("terra", "waning"), ("aqua", "waxing")):
        title = f"Repaired {name.title()} curves over ROLO"
        yield worst(title, INDEPENDENT, _REPAIRED[name], curves[f"{name}_over_rolo"], 0.01)
        table_3 = (
            models.modis_model()
            .coefficients["libration"]
            .sel(branch=branch, bin=0, term=["c1", "c2"])
        )
        fitted = rolo_libration(name).sel(term=["c1", "c2"])
        yield worst(
            f"ROLO's c1 and c2, {branch} (1/deg)",
            "Sun and Xiong 2021, Table III",
            table_3,
            fitted,
            0.0008,
        )
    # The curves are of 2005 to 2012 and Table 3 of 2018 to 2022, so this is a loose check.
    yield worst(
        "Terra minus Aqua, from the curves (%)",
        "Xiong et al. 2022, Table 3",
        curves["table_3_dif_pct"],
        curves["dif_pct"],
        2.0,
    )
    yield atmosphere_check()

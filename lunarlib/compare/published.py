"""Published comparisons, and the one that can be rebuilt from published measurements."""

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations
from lunarlib.geometry import phase_sweep
from lunarlib.models import band_irradiance, modis_model
from lunarlib.support.paths import DATA

CURVES_PHASE_DEG = {"terra": 55.0, "aqua": -55.0}  # where each MODIS rolls to the Moon


def published_differences(sensor_a: str, sensor_b: str) -> pd.DataFrame:
    """DIF, STD and UC [%] by band from Xiong et al. 2022, Tables 3 and 4; empty for other pairs.

    They are for 2018-01-01 to 2022-07-01. Of Table 4, only the bands from 865 nm on are held.
    """
    table = pd.read_csv(DATA / "lunar" / "published_differences.csv", dtype={"band": str})
    rows = table[(table["sensor_a"] == sensor_a) & (table["sensor_b"] == sensor_b)]
    return rows.set_index("band")[["dif_pct", "std_pct", "uc_pct"]]


def terra_aqua_curves() -> xr.Dataset:
    """Sun and Xiong's repaired curves over ROLO at 55 deg, and their Terra-Aqua difference.

    The curves were fitted to real MODIS measurements of 2005 to 2012.
    """
    bands = modis_model().coefficients["band"].values
    result = xr.Dataset(attrs={"data_kind": "published"})
    for name, phase in CURVES_PHASE_DEG.items():
        geometry = phase_sweep(phase)
        ratio = band_irradiance(geometry, name, "modis") / band_irradiance(geometry, name, "rolo")
        result[f"{name}_over_rolo"] = ratio.sel(band=bands).squeeze("time").drop_attrs()
    result["dif_pct"] = equations.difference_pct(result.terra_over_rolo / result.aqua_over_rolo)
    table_3 = published_differences("terra", "aqua")["dif_pct"]
    return result.assign(table_3_dif_pct=("band", np.array(table_3[bands])))

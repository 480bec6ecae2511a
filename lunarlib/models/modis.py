"""Sun and Xiong's (2021) model from MODIS's own measurements: their Tables II and III."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import Polynomial

from lunarlib import equations
from lunarlib.geometry import phase_sweep
from lunarlib.models import rolo
from lunarlib.models.empirical import EmpiricalModel, make_branch
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.support.paths import DATA

_LIMITS_DEG = {"terra": (50.0, 80.0), "aqua": (-80.0, -50.0)}
_TABLE_UNIT = 1e-3  # uW m-2 nm-1 in W m-2 um-1


def evened(nodes_nm: np.ndarray) -> np.ndarray:
    """The matrix that gives bands under 8 nm apart their mean.

    Bands 12 and 4 are 7 nm apart and differ by 2% against ROLO. That is their calibration and not
    the Moon, so it must not pass to another sensor's bands.
    """
    near = np.abs(np.subtract.outer(nodes_nm, nodes_nm)) < 8
    return near / near.sum(axis=1, keepdims=True)


class _ModisModel(EmpiricalModel):
    def _between(self, nodes_nm: np.ndarray, sensor: Sensor) -> np.ndarray:
        between = super()._between(nodes_nm, sensor)
        return between if sensor.instrument == "MODIS" else between @ evened(nodes_nm)


def repair(printed: np.ndarray, phase_deg: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Move a3 and a4 within their rounding intervals so that the quartic follows `shape`.

    a3 is printed to three digits and a4 to 1e-8, which at 80 deg is worth up to 0.2 on values
    near 0.5. The scale of `shape` is free, so the curve's level stays MODIS's.
    """
    from scipy.optimize import lsq_linear

    half = np.array([0.005 * 10 ** np.floor(np.log10(abs(printed[3]))), 0.5e-8])
    design = np.column_stack([half[0] * phase_deg**3, half[1] * phase_deg**4, -shape])
    target = -equations.phase_curve(phase_deg, printed)
    bounds = ([-1, -1, 0], [1, 1, np.inf])
    fit = lsq_linear(design / shape[:, None], target / shape, bounds, method="bvls")
    return printed + np.concatenate([np.zeros(3), fit.x[:2] * half])


@cache
def modis_model(repaired: bool = True) -> EmpiricalModel:
    """The MODIS lunar model: Terra's curves for a waning Moon, and Aqua's for a waxing one.

    It covers 50 to 80 deg and 412 to 940 nm. Its libration terms are published for 55 deg only,
    and are used at every phase. The printed Table II (`repaired` false) is 0.6 to 1.6 times
    ROLO and is there to be looked at, not used. The repaired curves borrow ROLO's shape, so they
    cannot show ROLO's error in phase. For another instrument's bands, the uneven step between
    bands 12 and 4 is smoothed.
    """
    curves, librations = (
        pd.read_csv(DATA / "lunar" / f"modis_{name}.csv", index_col=[0, 1], dtype={"band": str})
        for name in ("phase", "libration")
    )
    branches = []
    for name, limits in _LIMITS_DEG.items():
        sensor = load_sensor(name).select(curves.loc[name].index)
        phase = np.linspace(*limits, 61)
        shapes = rolo.Rolo().standard_irradiance(phase_sweep(phase), sensor) / _TABLE_UNIT
        scaled = []
        for printed, shape in zip(curves.loc[name].to_numpy(), shapes.T, strict=True):
            quartic = Polynomial(repair(printed, phase, shape) if repaired else printed)
            coefficients = (quartic * _TABLE_UNIT).convert(domain=limits).coef
            scaled.append(np.pad(coefficients, (0, 5 - len(coefficients))))
        libration = librations.loc[name].loc[list(sensor.bands)].to_numpy()[None]
        bin_deg = np.copysign(55, limits[0])
        branches.append(make_branch(sensor, limits, scaled, [bin_deg], libration))
    model = _ModisModel(xr.concat(branches, "branch"), "modis" if repaired else "modis-printed")
    model.wavelength_range_nm = (412.0, 940.0)
    return model

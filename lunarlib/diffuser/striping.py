"""Striping: the diffuser degrades unevenly across the detectors' footprints."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.diffuser.lut import apply_f_factor
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor


def _from_middle(detector: xr.DataArray, sensor: Sensor) -> xr.DataArray:
    """Detectors count from 0, and the middle one is 7 of 16 or 15 of 32."""
    return detector - detector.min() - (sensor.by_band("detectors") // 2 - 1)


def _coefficients(c0: Any, c1: Any) -> xr.Dataset:
    fit = xr.Dataset({"c0": c0, "c1": c1}).drop_attrs()
    return fit.assign({name: fit[name].assign_attrs(units="1") for name in fit})


def striping_model(
    coefficients: xr.Dataset, loss: Any, detector: xr.DataArray, sensor: Sensor
) -> xr.DataArray:
    r"""Each detector's relative excess, with `loss` = 1 - H; Sun et al. 2021, Eq. 10.

    .. math:: R_{str} = -c_0 (D - D_{mid}) - c_1 (D - D_{mid}) (1 - H)

    Divide F by ``1 + R`` to remove it.
    """
    slope = coefficients["c0"] + coefficients["c1"] * loss
    return (-slope * _from_middle(detector, sensor)).drop_attrs().assign_attrs(units="1")


def detector_excess(radiance: xr.DataArray) -> xr.DataArray:
    """Each detector's radiance over the mean of all, minus 1: the left side of Eq. 10."""
    return (radiance / radiance.mean("detector") - 1).assign_attrs(units="1")


def scene_excess(lut: xr.Dataset, earth: xr.Dataset) -> xr.DataArray:
    """The `detector_excess` in the uniform scenes of ``earth_view.nc``, calibrated with `lut`."""
    return detector_excess(apply_f_factor(lut, earth["dn"], earth["time"], gain="high")["radiance"])


def fit_striping(excess: xr.DataArray, loss: xr.DataArray, sensor: Sensor) -> xr.Dataset:
    """``c0`` and ``c1`` of Eq. 10 by ``band``, from the excess over uniform Earth scenes.

    A band with no scenes gets zeros.
    """
    excess = excess.mean([dim for dim in excess.dims if dim not in ("time", "band", "detector")])
    place = _from_middle(excess["detector"], sensor).where(excess.notnull())
    place = place - place.mean("detector")
    slope = -(place * excess).sum("detector", min_count=2) / (place * place).sum(
        "detector", min_count=2
    )
    x = stats.interpolate(loss, excess["time"]).where(slope.notnull())
    spread = x - x.mean("time")
    # The small constant holds c1 at zero in a band whose diffuser has not degraded.
    c1 = (spread * slope).sum("time") / ((spread * spread).sum("time") + 1e-5)
    fit = _coefficients(slope.mean("time") - c1 * x.mean("time"), c1)
    return fit.reindex(band=loss["band"]).fillna(0.0)


def published_striping(sensor: Sensor) -> xr.Dataset:
    """``c0`` and ``c1`` from the sensor's file (Table 3 for SNPP); zeros where it has none."""
    if not any(band.striping for band in sensor.bands.values()):
        raise InputError(f"{sensor.name} has no published striping coefficients; fit them instead")
    c0, c1 = np.array([band.striping or (0.0, 0.0) for band in sensor.bands.values()]).T
    return _coefficients(("band", c0), ("band", c1)).assign_coords(band=list(sensor.bands))


def no_striping() -> xr.Dataset:
    """``c0`` and ``c1`` of zero, which leave F as it is."""
    return _coefficients(0.0, 0.0)

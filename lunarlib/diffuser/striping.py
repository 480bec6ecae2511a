"""Striping: the diffuser degrades unevenly across the detectors' footprints."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc, stats
from lunarlib.diffuser.events import described
from lunarlib.diffuser.lut import apply_f_factor
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings


def _from_middle(detector: xr.DataArray, sensor: Sensor) -> xr.DataArray:
    """Detectors count from 0, and the middle one is 7 of 16 or 15 of 32."""
    return detector - detector.min() - (sensor.by_band("detectors") // 2 - 1)


def _coefficients(c0: Any, c1: Any) -> xr.Dataset:
    return xr.Dataset({"c0": described(xr.DataArray(c0)), "c1": described(xr.DataArray(c1))})


def striping_model(
    coefficients: xr.Dataset, loss: Any, detector: xr.DataArray, sensor: Sensor
) -> xr.DataArray:
    r"""Each detector's relative excess, with `loss` = 1 - H; Sun et al. 2021, Eq. 10.

    .. math:: R_{str} = -c_0 (D - D_{mid}) - c_1 (D - D_{mid}) (1 - H)

    Divide F by ``1 + R`` to remove it.
    """
    c0, c1 = coefficients["c0"], coefficients["c1"]
    return described(equations.striping_excess(c0, c1, loss, _from_middle(detector, sensor)))


def scene_excess(lut: xr.Dataset, earth: xr.Dataset) -> xr.DataArray:
    """The `detector_excess` in the uniform scenes of ``earth_view.nc``, calibrated with `lut`.

    Scenes outside the table's times are left out.
    """
    earth = earth.sel(time=slice(*lut["time"].values[[0, -1]]))
    earth = earth.sel(band=earth["band"].isin(lut["band"]))
    if not earth["dn"].size:
        return earth["dn"]
    scenes = apply_f_factor(lut, earth["dn"], earth["time"], gain="high")
    return equations.detector_excess(scenes["radiance"])


def fit_striping(
    excess: xr.DataArray, loss: xr.DataArray, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.Dataset:
    """``c0`` and ``c1`` of Eq. 10 by ``band``, from the excess over uniform Earth scenes.

    A band with no scenes gets zeros.
    """
    limits = settings.diffuser
    excess = excess.mean([dim for dim in excess.dims if dim not in ("time", "band", "detector")])
    place = _from_middle(excess["detector"], sensor).where(excess.notnull())
    place = place - place.mean("detector")
    slope = -(place * excess).sum("detector", min_count=2) / (place * place).sum("detector")
    x = stats.interpolate(loss, excess["time"]).where(slope.notnull())
    spread = x - x.mean("time")
    c1 = (spread * slope).sum("time") / ((spread * spread).sum("time") + limits.c1_damping)
    fit = _coefficients(slope.mean("time") - c1 * x.mean("time"), c1)
    return fit.reindex(band=loss["band"]).fillna(0.0)


def published_striping(sensor: Sensor) -> xr.Dataset:
    """``c0`` and ``c1`` from the sensor's file (Table 3 for SNPP); zeros where it has none."""
    if not any(band.striping for band in sensor.bands.values()):
        raise InputError(f"{sensor.name} has no published striping coefficients; fit them instead")
    rows = [band.striping or (0.0, 0.0) for band in sensor.bands.values()]
    return _coefficients(*xr.DataArray(rows, {"band": list(sensor.bands)}, ("band", "term")).T)


def no_striping() -> xr.Dataset:
    """``c0`` and ``c1`` of zero, which leave F as it is."""
    return _coefficients(0.0, 0.0)


def choose_striping(
    how: str,
    excess: xr.DataArray | None,
    loss: xr.DataArray,
    detector: xr.DataArray,
    sensor: Sensor,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """``c0`` and ``c1`` by ``fit``, as ``published``, or ``none``, as far as the data allow.

    A fit with no Earth scenes is warned of, and leaves the striping in. The result also has
    ``corrected`` by ``band``, and ``uncertainty_pct`` by ``time``, ``band`` and ``detector``:
    Table 3's usual striping in a band that is not corrected, and outside the scenes' degradation.
    """
    seen, stripes = loss.where(False), no_striping()
    if how == "published":
        stripes = published_striping(sensor)
        listed = [name for name, band in sensor.bands.items() if band.striping]
        seen = loss.where(loss["band"].isin(listed))
    elif how == "fit" and excess is not None and excess.notnull().any():
        stripes = fit_striping(excess, loss, sensor, settings)
        scenes = excess.notnull().any(set(excess.dims) - {"time", "band"})
        seen = stats.interpolate(loss, excess["time"]).where(scenes).reindex(band=loss["band"])
    elif how == "fit":
        words = "there are no Earth views within the diffuser's record, so striping is not "
        words += "corrected; add earth_view.nc, or set striping to published or none"
        qc.warn("striping_not_corrected", words, sensor=sensor.name)
    corrected = seen.notnull().any("time")
    outside = (loss - seen.max("time")).clip(0) + (seen.min("time") - loss).clip(0)
    uncorrected = np.hypot(settings.diffuser.usual_c0, settings.diffuser.usual_c1 * loss)
    slope = (settings.diffuser.usual_c1 * outside).where(corrected, uncorrected)
    u = abs(100 * slope).astype("float32") * abs(_from_middle(detector, sensor)).astype("float32")
    return stripes.assign(corrected=corrected, uncertainty_pct=described(u, "percent"))

"""RSRs that change as the optics degrade."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, spectra, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.events import described, flags
from lunarlib.diffuser.sd import detector_mean
from lunarlib.diffuser.spectrum import GRID_NM, band_weights, grid_weights
from lunarlib.equations import modulated_average
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings


def across_bands(
    values: xr.DataArray,
    centres_nm: xr.DataArray,
    unity_from_nm: float = np.inf,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Values by ``time`` and ``band``, made linear in wavelength on the degradation grid.

    Bands within 12 nm of each other, such as I2 and M7, are averaged first. With
    `unity_from_nm`, the result runs to 1 there and stays at 1.
    """
    values = values.dropna("band", how="all")
    centres = centres_nm.sel(band=values["band"]).sortby(centres_nm.sel(band=values["band"]))
    apart = np.diff(centres.values, prepend=-np.inf) > settings.diffuser.same_wavelength_nm
    group = np.cumsum(apart) - 1
    mean = (group[:, None] == np.unique(group)) / np.bincount(group)
    nodes = np.append(centres.values @ mean, unity_from_nm)
    excess = values.sel(band=centres["band"]).transpose("time", "band").values - 1
    matrix = spectra.interpolation_matrix(nodes[np.isfinite(nodes)], GRID_NM)[:, : mean.shape[1]]
    coords = {"time": values["time"].values, "wavelength": GRID_NM}
    curves = excess @ mean @ matrix.T
    curves += 1
    return xr.DataArray(curves, coords, ("time", "wavelength"), attrs={"units": "1"})


def throughput(
    coefficient: xr.DataArray, centres_nm: xr.DataArray, settings: Settings = DEFAULT
) -> xr.DataArray:
    """The optics' transmission relative to the first event, from each band's F-factor or m1.

    All of a band's change is put down to the optics that the bands share.
    """
    filled = stats.interpolate(coefficient, coefficient["time"])
    return across_bands(filled.isel(time=0, drop=True) / filled, centres_nm, settings=settings)


def sd_f_factor(
    factor: xr.DataArray,
    h: xr.DataArray,
    sensor: Sensor,
    tolerance: float = 1e-6,
    most_rounds: int = 20,
    first_throughput: xr.DataArray | float = 1.0,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    r"""F-factors, solved together with the time-dependent RSR; Sun et al. 2021, Eq. 6.

    .. math:: F = \text{factor} \times \int R_t E H d\lambda \Big/ \int R_t d\lambda

    `factor` is from `sd_factor`, and `h` is at the same times, on the degradation grid. R is the
    prelaunch RSR times the `throughput` that the F-factors themselves imply, so the two are
    iterated. For a record that starts late, it starts from `first_throughput`.

    Returns ``f_factor``; ``throughput`` by ``wavelength``; ``response_effect``, F over its value
    with the prelaunch RSR; and a ``flag`` on events that did not converge, which are NaN.
    """
    labels = pixels.labels(factor)
    sensor = sensor.select(labels["band"])
    weights, norm = band_weights(sensor)
    mean = detector_mean(pixels.select(factor, "gain", labels["gain"][:1]))
    mean = mean.isel(gain=0, drop=True).mean("ham_side")
    prelaunch = light = modulated_average(weights, norm, h, xr.ones_like(h))
    for _ in range(most_rounds):
        transmission = throughput(mean * light, sensor.wavelength_nm, settings)
        if np.any(first_throughput != 1):
            transmission = transmission * first_throughput
        before, light = light, modulated_average(weights, norm, h, transmission)
        failed = (abs(light / before - 1) > tolerance).any("band")
        if not failed.any():
            break
    f_factor = pixels.padded(pixels.combined(np.multiply, factor, light.where(~failed)))
    result = xr.Dataset({"f_factor": described(f_factor), "throughput": transmission})
    effect = described(light / prelaunch)
    return result.assign(response_effect=effect, flag=flags(not_converged=failed))


def response_record(transmission: xr.DataArray, sensor: Sensor, at: Any) -> xr.Dataset:
    """The changing RSRs, for a product: ``prelaunch_response`` times ``throughput``.

    The first is by ``band`` at every nanometre, and the second at the times `at` on the coarser
    ``grid_wavelength``, between whose points it is linear.
    """
    nm, about = np.arange(GRID_NM[0], GRID_NM[-1] + 1), {"units": "nm", "long_name": "wavelength"}
    curves = [np.interp(nm, r["wavelength"], r, left=0, right=0) for r in sensor.responses.values()]
    coords = [("band", list(sensor.responses)), ("response_wavelength", nm, about)]
    rsr = described(xr.DataArray(np.array(curves, "float32"), coords), "1", "RSR before launch")
    optics = stats.interpolate(transmission, at).rename(wavelength="grid_wavelength")
    optics = described(optics.astype("float32"), "1", "transmission of the shared optics")
    optics["grid_wavelength"] = optics["grid_wavelength"].assign_attrs(about)
    return xr.Dataset({"throughput": optics, "prelaunch_response": rsr})


def spectrum_bias(
    responses: dict[str, xr.DataArray],
    scene: xr.DataArray,
    transmission: xr.DataArray,
    sun: xr.DataArray,
    per_reflectance: bool = False,
) -> xr.DataArray:
    """A scene's band average under the modulated RSRs, over that under the prelaunch ones.

    `scene` is a reflectance on the degradation grid. The average is of its radiance, or with
    `per_reflectance` of its radiance over the Sun's, as a reflectance-based calibration reports.
    """
    weights = grid_weights(responses, sun)
    norm = weights if per_reflectance else grid_weights(responses, None)
    return described(equations.modulation_bias(weights, norm, scene, transmission))

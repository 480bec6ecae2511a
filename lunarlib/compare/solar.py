"""Take out of a comparison the part that is only the sensors' different solar spectra."""

import xarray as xr

from lunarlib.compare.matching import by_pair
from lunarlib.equations import solar_factor
from lunarlib.sensors import Sensor


def _whole_spectrum(sensor: Sensor) -> bool:
    """Whether its Sun is a named spectrum in every band. A stated band value goes before that."""
    return bool(sensor.solar_spectrum and sensor.by_band("solar_irradiance").isnull().all())


def solar_correction(a: Sensor, b: Sensor, pairs: xr.Dataset) -> xr.DataArray:
    r"""C of Xiong et al. 2022, Eq. 12, by ``pair``.

    .. math:: C_{A/B} = \int R_A E_B d\lambda \Big/ \int R_A E_A d\lambda

    A sensor that gives only band values of its solar spectrum, as MODIS does, cannot be averaged
    over another RSR, so its own RSR is kept on both sides of the ratio. Two builds of
    such an instrument share one spectrum, and C is 1. Two different such instruments meet
    through TSIS-1.
    """
    if _whole_spectrum(b):
        c = solar_factor(a.solar_irradiance(), a.solar_irradiance(b.solar_spectrum))
        values = by_pair(c, pairs["band_a"])
    elif _whole_spectrum(a):
        c = solar_factor(b.solar_irradiance(a.solar_spectrum), b.solar_irradiance())
        values = by_pair(c, pairs["band_b"])
    elif a.instrument and a.instrument == b.instrument and not a.solar_spectrum + b.solar_spectrum:
        values = xr.ones_like(pairs["band_a"], dtype=float)
    else:
        c_a, c_b = to_common_spectrum(a), to_common_spectrum(b)
        values = by_pair(c_a, pairs["band_a"]) / by_pair(c_b, pairs["band_b"])
    return xr.DataArray(values.values, {"pair": pairs["pair"]}, "pair", attrs={"units": "1"})


def to_common_spectrum(sensor: Sensor) -> xr.DataArray:
    """The factor by ``band`` that restates a sensor's radiances on the TSIS-1 spectrum."""
    c = solar_factor(sensor.solar_irradiance(), sensor.solar_irradiance("tsis1"))
    return c.assign_attrs(units="1")

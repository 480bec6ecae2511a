"""Real measurements of the Moon, as models that give its irradiance in any sensor's bands."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import spectra
from lunarlib.compare.published import CURVES_PHASE_DEG
from lunarlib.compare.solar import to_common_spectrum
from lunarlib.equations import in_quadrature
from lunarlib.errors import InputError
from lunarlib.geometry import phase_sweep
from lunarlib.models import Nist, Rolo, departure, modis_model
from lunarlib.models.base import in_wavelength_range
from lunarlib.models.modis import evened
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.catalog import reference_name

_SAME_BAND_NM = 1.5  # Terra's and Aqua's centres of one band are closer than this


class NistReference(Nist):
    """air-LUSI. Its radiance is on the SI scale, and so is TSIS-1."""

    title, data_kind = "NIST air-LUSI", "measured"
    attrs: Mapping[str, str] = {"data_kind": data_kind}

    def sun(self, sensor: Sensor) -> np.ndarray:
        """The solar irradiance that its radiances rest on, in a sensor's bands."""
        return sensor.solar_irradiance("tsis1").values

    def scale_uncertainty(self, sensor: Sensor, settings: Settings = DEFAULT) -> np.ndarray:
        """air-LUSI's own standard uncertainty in each band [%], which takes no setting."""
        return super().scale_uncertainty(sensor)


@lru_cache(maxsize=8)
def _shares(modis: Sensor, sensor: Sensor) -> np.ndarray:
    """How much each of MODIS's bands weighs in each of a sensor's, under the Moon's light.

    Between MODIS's bands, whatever is weighed is taken as linear in wavelength.
    """
    nodes, sun = modis.wavelength_nm.values, spectra.solar_spectrum("tsis1")
    moon = Rolo().reflectance(phase_sweep(CURVES_PHASE_DEG["terra"]))[0]
    rows = []
    for band, rsr in sensor.responses.items():
        same = np.array(list(modis.bands)) == band
        if (np.abs(nodes[same] - sensor.wavelength_nm.sel(band=band).item()) < _SAME_BAND_NM).any():
            rows.append(same)  # one of MODIS's own bands
            continue
        grid, weights = spectra.quadrature(rsr, sun)
        weights = weights * np.interp(grid, moon["wavelength"], moon)
        rows.append(
            weights / weights.sum() @ spectra.interpolation_matrix(nodes, grid) @ evened(nodes)
        )
    return np.array(rows, float)


class PublishedCurves:
    """One MODIS's repaired curves (Sun and Xiong 2021), carried to other bands and phases.

    What is carried is the reflectance over ROLO's. Outside the curves' own phases, it is that
    at 55 deg and no libration.
    """

    phase_ranges_deg = Rolo.phase_ranges_deg
    data_kind = "published"
    attrs: Mapping[str, str] = {"data_kind": data_kind}

    def __init__(self, name: str) -> None:
        self.name, self._curves = name, modis_model()
        bands = self._curves.coefficients["band"].values
        self.own = load_sensor(name.removesuffix("-published")).select(bands)
        self.title = f"{self.own.title} (published curves)"
        self.wavelength_range_nm = self._curves.wavelength_range_nm
        self.anchors_deg = np.array([CURVES_PHASE_DEG[self.own.name]])

    def _reflectance_over_rolo(self, geometry: xr.Dataset) -> np.ndarray:
        curves, rolo = (m.standard_irradiance(geometry, self.own) for m in (self._curves, Rolo()))
        suns = self.own.solar_irradiance("wehrli") / self.own.solar_irradiance()
        return curves / rolo * suns.values

    def standard_irradiance(self, geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
        """Irradiance at 1 AU and 384,400 km [W m-2 um-1], of shape (time, band)."""
        ratio = self._reflectance_over_rolo(geometry)
        outside = (geometry["phase_deg"].values * self.anchors_deg < 0) | np.isnan(ratio[:, 0])
        ratio[outside] = self._reflectance_over_rolo(phase_sweep(self.anchors_deg))
        suns = self.sun(sensor) / sensor.solar_irradiance("wehrli").values
        rolo = Rolo().standard_irradiance(geometry, sensor)
        return ratio @ _shares(self.own, sensor).T * rolo * suns

    def sun(self, sensor: Sensor) -> np.ndarray:
        """MODIS's solar irradiance in a sensor's bands, by its ratio to TSIS-1 in MODIS's own."""
        excess = _shares(self.own, sensor) @ (1 / to_common_spectrum(self.own).values)
        return sensor.solar_irradiance("tsis1").values * excess

    def scale_uncertainty(self, sensor: Sensor, settings: Settings = DEFAULT) -> np.ndarray:
        """MODIS's calibration, the repair, and ROLO's spectrum on the way to each band [%]."""
        centres = sensor.wavelength_nm.values
        apart = np.abs(np.subtract.outer(centres, self.own.wavelength_nm.values)).min(axis=1)
        repair = settings.compare.repair_pct
        stated = _shares(self.own, sensor) @ self.own.uncertainty_pct.values
        return in_quadrature(stated, repair, departure.spectral_pct(apart, centres))


Reference = NistReference | PublishedCurves


def covered_by(reference: Reference, sensor: Sensor) -> Sensor:
    """The sensor with the bands that a reference covers; it is an error if there is none."""
    covered = sensor.wavelength_nm["band"].values[in_wavelength_range(reference, sensor)]
    if not len(covered):
        first, last = reference.wavelength_range_nm
        raise InputError(
            f"no matching band: {reference.name} covers {first:g} to {last:g} nm, and "
            f"{sensor.name} has no band there"
        )
    return sensor.select(covered)


def named_reference(name: str | Path) -> Reference | None:
    """The real reference of this name, if there is one."""
    known = reference_name(str(name))
    return (NistReference() if known == "nist" else PublishedCurves(known)) if known else None


def load_reference(name: str | Path) -> Sensor | Reference:
    """A real reference (``nist``, ``aqua-published`` or ``terra-published``), or else a sensor."""
    return named_reference(name) or load_sensor(name)

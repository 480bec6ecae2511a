"""Real measurements of the Moon: as models for any sensor's bands, and as published differences."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import spectra
from lunarlib.compare.solar import to_common_spectrum
from lunarlib.equations import difference_pct, in_quadrature
from lunarlib.errors import InputError
from lunarlib.geometry import phase_sweep
from lunarlib.models import Nist, Rolo, band_irradiance, departure, modis_model
from lunarlib.models.base import in_wavelength_range
from lunarlib.models.modis import evened
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.catalog import reference_name
from lunarlib.support.paths import DATA

CURVES_PHASE_DEG = {"terra": 55.0, "aqua": -55.0}  # where each MODIS rolls to the Moon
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
        linear = spectra.interpolation_matrix(nodes, grid)
        rows.append(weights / weights.sum() @ linear @ evened(nodes))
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
    result["dif_pct"] = difference_pct(result.terra_over_rolo / result.aqua_over_rolo)
    table_3 = published_differences("terra", "aqua")["dif_pct"]
    return result.assign(table_3_dif_pct=("band", np.array(table_3[bands])))

"""The screens, the BRFs, and the sunrise that lights the diffuser once an orbit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.geometry import earth_sun_au
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.sensors.description import Calibrator
from lunarlib.simulate import world
from lunarlib.simulate.faults import NO_ANOMALIES, YAW_AZIMUTHS_DEG, Faults, drifted
from lunarlib.simulate.grids import axis, with_units

# The scans' elevations are written for these sweet spots, and moved to the sensor's own.
_MIDDLE_DEG, _SPOT_WIDTH_DEG = 35.5, {"sd": 3.0, "sdsm": 2.0}
_AZIMUTH_PER_HOUR = 2.5  # how far the Sun moves on the diffuser as the node drifts [deg]


def _seasonal_azimuth(day_of_year: Any) -> Any:
    angle = 2 * np.pi * day_of_year / 365.25
    return 48 + 6.5 * np.sin(angle - 0.9) + 2.5 * np.sin(2 * angle + 0.4)


@dataclass(frozen=True)
class Optics:
    """How much sunlight reaches a pristine diffuser and the SDSM, in one mission."""

    sensor: Sensor
    seed: int
    faults: Faults = NO_ANOMALIES
    screen_transmission = 0.1

    def rng(self, label: str) -> np.random.Generator:
        return world.generator(self.seed, self.sensor.name, label)

    @property
    def sdsm_wavelength(self) -> xr.DataArray:
        return axis("wavelength", list(self.calibrator.sdsm_wavelength_nm), units="nm")

    @property
    def calibrator(self) -> Calibrator:
        return self.sensor.require_calibrator()

    def screen_change(self, time: Any) -> xr.DataArray:
        """The drop in the screen's transmission at each declared step."""
        age, rng = world.years(self.sensor, time), self.rng("screen")
        change = xr.ones_like(age)
        for step in self.calibrator.screen_steps:
            change = change * (1 - rng.uniform(0.007, 0.012) * (age["time"] >= as_times(step)[0]))
        return change

    def _table_error(self, name: str, azimuth: Any) -> Any:
        """The truth over a table: a tilt, a bow and a ripple in azimuth, with no yearly mean."""
        if not self.faults["azimuth"]:
            return 1.0
        rng = self.rng(f"azimuth {name}")
        (tilt, bow, ripple), phase = rng.normal(0, [1, 0.7, 0.3]), rng.uniform(0, 2 * np.pi)
        year, error = (
            tilt * a + bow * a * a + ripple * np.sin(4 * a + phase)
            for a in ((_seasonal_azimuth(np.arange(365)) - 48) / 10, (azimuth - 48) / 10)
        )
        size = self.faults["azimuth"].size
        return 1 + size * (error - year.mean()) / abs(year - year.mean()).max()

    def _sweet_spot(self, label: str) -> tuple[float, float]:
        return getattr(self.calibrator, f"{label}_sweet_spot_deg")

    def optics(self, elevation: Any, azimuth: Any, true: bool) -> dict[str, xr.DataArray]:
        """The screens and BRFs: as they are, or as the tables have them, which is slightly off."""
        e, a = (elevation - sum(self._sweet_spot("sd")) / 2) / 5, (azimuth - 48) / 10
        errors = self.rng("tables").normal(0, 4e-4, 3) * true
        wavelength, centres = self.sdsm_wavelength, self.sensor.wavelength_nm
        shape = 1 + 0.012 * e - 0.01 * a + 0.002 * a * a
        optics = {
            "sd_screen": self.screen_transmission * (1 - 0.03 * a * a + 0.02 * e + errors[0] * a),
            "sun_screen": 0.014 * (1 + 0.03 * a - 0.02 * e * e + errors[1] * np.sin(3 * a)),
            "brf_sdsm": (0.96 + 1e-5 * wavelength) * shape,
            "brf_telescope": (0.99 - 2e-5 * centres) * shape * (1 + errors[2] * a),
        }
        for name in ("sd_screen", "sun_screen", "brf_telescope") if true else ():
            optics[name] = optics[name] * self._table_error(name, azimuth)
        return optics

    def optics_tables(self) -> xr.Dataset:
        """The screens and BRFs on a grid of solar angles."""
        limits = (*self._sweet_spot("sd"), *self._sweet_spot("sdsm"))
        steps = np.arange(min(limits) - 6, max(limits) + 4.1, 0.5)
        elevation = axis("elevation", steps, units="degree")
        room = 4 * bool(self.faults["orbit_drift"])
        azimuth = axis("azimuth", np.arange(36.0 - room, 60.1 + room, 1.0), units="degree")
        return with_units(self.optics(elevation, azimuth, true=False))

    def azimuth(self, time: Any) -> xr.DataArray:
        """The Sun's azimuth on the diffuser [deg], which varies with the seasons."""
        time = world.years(self.sensor, time)["time"]
        azimuth = _seasonal_azimuth(time.dt.dayofyear)
        azimuth += _AZIMUTH_PER_HOUR * self.faults["orbit_drift"].size * drifted(time.values)
        for yawed, angle in zip(self.faults.yaw_times(), YAW_AZIMUTHS_DEG, strict=False):
            azimuth.values[time.values == yawed] = angle
        return azimuth

    def sunrise(self, time: np.ndarray, elevations_deg: np.ndarray, label: str) -> xr.Dataset:
        """Each scan's solar angles, side and light. One event in 150 misses the sweet spot."""
        rng, azimuth = self.rng(f"sunrise {label} {time[0]}"), self.azimuth(time)
        late = np.arange(len(time)) % 150 == 70
        step = np.diff(elevations_deg).min()
        shift = azimuth.copy(data=rng.uniform(-step / 2, step / 2, len(time)))
        elevation = shift + xr.DataArray(elevations_deg, dims="scan")
        elevation = elevation.where(~azimuth.copy(data=late), 28.5 + (elevation - 28) / 3)
        scan = xr.DataArray(np.arange(len(elevations_deg)), dims="scan")
        low, high = self._sweet_spot(label)
        own = (low + high) / 2 + (elevation - _MIDDLE_DEG) * (high - low) / _SPOT_WIDTH_DEG[label]
        turned = azimuth + 0.05 * (elevation - 35)
        angles = {"solar_elevation_deg": own, "solar_azimuth_deg": turned}
        side = 1 + (azimuth.copy(data=rng.integers(0, 2, len(time))) + scan) % 2
        light = ((elevation - 29) / 3.5).clip(0, 1) / azimuth.copy(data=earth_sun_au(time) ** 2)
        return with_units(angles, "degree").assign(side=side.astype("int8"), light=light)

    def true_optics(
        self, scans: xr.Dataset, brf: str, closed: Any = True
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The pristine diffuser's brightness, and the Sun view's, in each scan."""
        optics = self.optics(scans["solar_elevation_deg"], scans["solar_azimuth_deg"], true=True)
        screen = xr.where(closed, optics["sd_screen"] * self.screen_change(scans["time"]), 1.0)
        cosine = xr.ufuncs.cos(np.radians(90 - scans["solar_elevation_deg"])).clip(min=0)
        return scans["light"] * screen * cosine * optics[brf], scans["light"] * optics["sun_screen"]

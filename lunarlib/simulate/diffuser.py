"""The simulated diffuser, its screens, and the sunrise that lights it once an orbit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from lunarlib import spectra
from lunarlib.geometry import earth_sun_au, phase_sweep
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage.products import write_netcdf
from lunarlib.models import Rolo
from lunarlib.sensors import Sensor
from lunarlib.simulate import world
from lunarlib.simulate.faults import TIDY, YAW_AZIMUTHS_DEG, Faults
from lunarlib.simulate.orbit import drifted

GRID_NM = np.arange(350.0, 2501, 2)
DARK_COUNTS, SATURATION_COUNTS = 180.0, 4095.0
# The scans' elevations are written for these sweet spots, and moved to the sensor's own.
_MIDDLE_DEG, _SPOT_WIDTH_DEG = 35.5, {"sd": 3.0, "sdsm": 2.0}
_AZIMUTH_PER_HOUR = 2.5  # how far the Sun moves on the diffuser as the node drifts [deg]


def axis(name: str, values: Any, **attrs: str) -> xr.DataArray:
    """A labelled dimension."""
    return xr.DataArray(values, {name: (name, values, attrs)}, name)


def through(
    points: dict[int, float], wavelength_nm: xr.DataArray, log: bool = False
) -> xr.DataArray:
    """A smooth curve in wavelength through some points."""
    x, y = np.log(list(points)), np.array(list(points.values()))
    curve = PchipInterpolator(x, np.log(y) if log else y)(
        np.log(wavelength_nm.values).clip(x[0], x[-1])
    )
    return wavelength_nm.copy(data=np.exp(curve) if log else curve).drop_attrs()


def band_weights(
    responses: dict[Any, xr.DataArray], spectrum: str = "", dim: str = "band"
) -> xr.DataArray:
    """Weights on the simulator's grid for band averages, with or without a solar spectrum."""
    sun = spectra.solar_spectrum(spectrum) if spectrum else None
    rows = [spectra.onto_nodes(GRID_NM, *spectra.quadrature(r, sun)) for r in responses.values()]
    return xr.DataArray(rows, {dim: list(responses), "wavelength": GRID_NM}, (dim, "wavelength"))


def _seasonal_azimuth(day_of_year: Any) -> Any:
    angle = 2 * np.pi * day_of_year / 365.25
    return 48 + 6.5 * np.sin(angle - 0.9) + 2.5 * np.sin(2 * angle + 0.4)


@dataclass(frozen=True)
class Instrument(ABC):
    """What VIIRS and MODIS share. Subclasses give the loss spectrum and the first day."""

    sensor: Sensor
    seed: int
    faults: Faults = TIDY
    loss_points = {350: 0.5, 2500: 0.001}
    first_day = 0
    screen_transmission = 0.1

    def rng(self, label: str) -> np.random.Generator:
        return world.generator(self.seed, self.sensor.name, label)

    def scale(self, name: str) -> float:
        """A setting, varied by the seed."""
        return world.settings(self.sensor.name)[name] * self.rng(name).uniform(0.97, 1.06)

    @property
    def start(self) -> np.datetime64:
        return world.launch(self.sensor) + self.first_day * world.DAY

    @property
    def truth_times(self) -> np.ndarray:
        return self.faults.truth_times(self.sensor)

    def stamp(self, data: xr.Dataset, title: str) -> xr.Dataset:
        return world.stamp(data, self.sensor, self.seed, title)

    def write(self, data: xr.Dataset, title: str, path: Path) -> None:
        write_netcdf(self.stamp(data, title), path)

    def write_events(
        self, events_at: Callable[[np.ndarray], xr.Dataset], time: np.ndarray, folder: Path
    ) -> None:
        """One file for each year (a rough mission: four), and a folder for any yaw manoeuvre."""
        events = events_at(time)
        years = events["time"].dt.year.values
        files = years - (years - years[0]) % (4 if self.faults.rough and len(set(years)) > 4 else 1)
        for number, year in enumerate(np.unique(files)):
            # The first scans come before the sweet spot, so no measurement goes with them.
            lost = min(6, events.sizes["scan"] // 6) * (number % 2) * bool(self.faults["scans"])
            part = events.isel(time=files == year, scan=slice(lost, None))
            write_netcdf(part, folder / f"{folder.name}_{year}.nc")
        if self.faults["yaw"]:
            name = f"{folder.name}_yaw"
            write_netcdf(events_at(self.faults.yaw_times()), folder.parent / name / f"{name}.nc")

    @cached_property
    def sides(self) -> xr.DataArray:
        return axis(self.sensor.require_calibrator().side, [1, 2])

    @cached_property
    def exists(self) -> xr.DataArray:
        """1 for each real detector and NaN for the padding, by ``band`` and ``detector``."""
        counts = self.sensor.by_band("detectors")
        return xr.where(counts > axis("detector", np.arange(int(counts.max()))), 1.0, np.nan)

    @cached_property
    def moon_reflectance(self) -> xr.DataArray:
        """The disk's reflectance in each band at 53 deg, which sets the detectors' full scale."""
        centres = self.sensor.wavelength_nm
        return centres.copy(
            data=Rolo()
            .reflectance(phase_sweep(-53.0), centres.values.clip(*Rolo.wavelength_range_nm))
            .values[0]
        ).drop_attrs()

    @abstractmethod
    def exposure(self, time: Any) -> xr.DataArray:
        """The diffuser's dose of ultraviolet light: 0 at first, 1 for the loss in `loss_points`."""

    @abstractmethod
    def lunar_reading(self, time: Any) -> xr.DataArray:
        """What the launch calibration reads of the Moon over the truth, by band and side."""

    @abstractmethod
    def lunar_calibration(self, time: np.datetime64) -> xr.Dataset:
        """The true coefficients at one time, as a lunar counts file holds them."""

    @abstractmethod
    def lunar_dn(self, radiance: xr.DataArray, calibration: xr.Dataset, band: str) -> xr.DataArray:
        """The counts that a radiance gives, under each pixel's own `calibration`."""

    @abstractmethod
    def write_sdsm(self, folder: Path) -> xr.Dataset:
        """Write ``tables.nc`` and ``sdsm/``, and return the truth behind them."""

    @abstractmethod
    def write_sd(self, folder: Path) -> xr.Dataset:
        """Write ``sd/`` and the Earth views that go with it, and return the truth."""

    @abstractmethod
    def true_tables(self, time: np.ndarray) -> xr.Dataset:
        """The true F-factors, or the true m1, RVS and non-linearity."""

    def true_h(self, time: np.ndarray) -> xr.Dataset:
        """The truth for the ``h_factor`` chapter, with any change of the screen in it."""
        calibrator = self.sensor.require_calibrator()
        wavelength = axis("wavelength", list(calibrator.sdsm_wavelength_nm), units="nm")
        return xr.Dataset(
            {
                name: (self.h(time, centres) * self.screen_change(time)).assign_attrs(units="1")
                for name, centres in (
                    ("h_factor", wavelength),
                    ("h_band", self.sensor.wavelength_nm),
                )
            }
        )

    def h(self, time: Any, wavelength_nm: xr.DataArray) -> xr.DataArray:
        """The diffuser's true degradation, towards the SDSM."""
        tilt = (wavelength_nm / 500) ** self.rng("tilt").uniform(-0.1, 0.1)
        depth = -np.log(1 - through(self.loss_points, wavelength_nm, log=True)) * tilt
        return xr.ufuncs.exp(
            -self.exposure(time) * self.scale("diffuser_loss") * depth
        ).drop_attrs()

    def screen_change(self, time: Any) -> xr.DataArray:
        """The drop in the screen's transmission at each declared step."""
        age, rng = world.years(self.sensor, time), self.rng("screen")
        change = xr.ones_like(age)
        for step in self.sensor.require_calibrator().screen_steps:
            change = change * (1 - rng.uniform(0.007, 0.012) * (age["time"] >= as_times(step)[0]))
        return change

    def gain_steps(self, time: Any) -> xr.DataArray:
        """The factor on m1 or F from steps in the electronics, declared or not."""
        rng, centres = self.rng("steps"), self.sensor.wavelength_nm
        time = world.years(self.sensor, time)["time"]
        change = xr.ones_like(time, dtype=float) * xr.ones_like(centres).drop_attrs()
        for number, step in enumerate(self.sensor.require_calibrator().gain_steps):
            size = (-1) ** number * (0.02 + 0.004 * world.noise(rng, centres))
            change = change * (1 + size * (time >= as_times(step)[0]))
        if fault := self.faults["gain_step"]:
            own = (
                centres["band"] == fault.band if fault.band else 1 + 0.1 * world.noise(rng, centres)
            )
            change = change * (1 + fault.size * own * fault.during(time))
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
        return (
            1 + self.faults["azimuth"].size * (error - year.mean()) / abs(year - year.mean()).max()
        )

    def _sweet_spot(self, label: str) -> tuple[float, float]:
        return getattr(self.sensor.require_calibrator(), f"{label}_sweet_spot_deg")

    def optics(self, elevation: Any, azimuth: Any, true: bool) -> dict[str, xr.DataArray]:
        """The screens and BRFs: as they are, or as the tables have them, which is slightly off."""
        e, a = (elevation - sum(self._sweet_spot("sd")) / 2) / 5, (azimuth - 48) / 10
        errors = self.rng("tables").normal(0, 4e-4, 3) * true
        wavelength = axis(
            "wavelength", list(self.sensor.require_calibrator().sdsm_wavelength_nm), units="nm"
        )
        shape = 1 + 0.012 * e - 0.01 * a + 0.002 * a * a
        optics = {
            "sd_screen": self.screen_transmission * (1 - 0.03 * a * a + 0.02 * e + errors[0] * a),
            "sun_screen": 0.014 * (1 + 0.03 * a - 0.02 * e * e + errors[1] * np.sin(3 * a)),
            "brf_sdsm": (0.96 + 1e-5 * wavelength) * shape,
            "brf_telescope": (0.99 - 2e-5 * self.sensor.wavelength_nm)
            * shape
            * (1 + errors[2] * a),
        }
        for name in ("sd_screen", "sun_screen", "brf_telescope") if true else ():
            optics[name] = optics[name] * self._table_error(name, azimuth)
        return optics

    def optics_tables(self) -> xr.Dataset:
        """The screens and BRFs on a grid of solar angles."""
        limits = (*self._sweet_spot("sd"), *self._sweet_spot("sdsm"))
        elevation = axis(
            "elevation", np.arange(min(limits) - 6, max(limits) + 4.1, 0.5), units="degree"
        )
        room = 4 * bool(self.faults["orbit_drift"])
        azimuth = axis("azimuth", np.arange(36.0 - room, 60.1 + room, 1.0), units="degree")
        tables = self.optics(elevation, azimuth, true=False)
        return xr.Dataset({name: table.assign_attrs(units="1") for name, table in tables.items()})

    def azimuth(self, time: Any) -> xr.DataArray:
        """The Sun's azimuth on the diffuser [deg], which swings with the seasons."""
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
        return xr.Dataset(
            {
                "solar_elevation_deg": own.assign_attrs(units="degree"),
                "solar_azimuth_deg": (azimuth + 0.05 * (elevation - 35)).assign_attrs(
                    units="degree"
                ),
                "side": (1 + (azimuth.copy(data=rng.integers(0, 2, len(time))) + scan) % 2).astype(
                    "int8"
                ),
                "light": ((elevation - 29) / 3.5).clip(0, 1)
                / azimuth.copy(data=earth_sun_au(time) ** 2),
            }
        )

    def true_optics(
        self, scans: xr.Dataset, brf: str, closed: Any = True
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The pristine diffuser's brightness, and the Sun view's, in each scan."""
        optics = self.optics(scans["solar_elevation_deg"], scans["solar_azimuth_deg"], true=True)
        screen = xr.where(closed, optics["sd_screen"] * self.screen_change(scans["time"]), 1.0)
        cosine = xr.ufuncs.cos(np.radians(90 - scans["solar_elevation_deg"])).clip(min=0)
        return scans["light"] * screen * cosine * optics[brf], scans["light"] * optics["sun_screen"]

    def schedule(
        self, early_days: float, early_until: float, later_days: float, label: str
    ) -> np.ndarray:
        """Event times: frequent at first, then regular, with a few missed."""
        rng, span = self.rng(f"schedule {label}"), (world.END - self.start) / world.DAY
        days = np.append(
            np.arange(0, early_until, early_days), np.arange(early_until, span - 1, later_days)
        )
        days = days[(rng.random(len(days)) > 0.03) | (days < 30)]
        time = self.start + (86400 * (days + rng.uniform(0, 0.1, len(days)))).astype(
            "timedelta64[s]"
        )
        return time[self.faults.recorded(time, "earth" if label == "earth view" else "diffuser")]

    def sdsm_events(self, time: np.ndarray, seen_h: xr.DataArray, ripple: Any = 1.0) -> xr.Dataset:
        """SDSM counts, cycling through the diffuser, the Sun and the dark."""
        rng = self.rng("sdsm")
        scans = self.sunrise(time, np.linspace(30.5, 38.5, 66), "sdsm")
        view = (xr.zeros_like(scans["side"]) + xr.DataArray(np.arange(66) % 3, dims="scan")).astype(
            "int8"
        )
        diffuser, sun = self.true_optics(scans, "brf_sdsm")
        if drift := self.faults["sdsm_drift"]:
            gone = (scans["time"] - self.start) / (world.END - self.start)
            last = seen_h["wavelength"] == seen_h["wavelength"].max()
            seen_h = seen_h * (1 + drift.size * gone * last)
        diffuser = (
            diffuser
            * seen_h
            / self.screen_transmission
            * world.blunders(rng, scans["time"], 0.006, 0.02)
        )
        signal = xr.where(view == 0, 3600 * diffuser, xr.where(view == 1, 2e5 * sun * ripple, 0.0))
        # The SDSM's own detectors age, the red ones most. The ratio cancels that.
        signal = signal * np.exp(
            -world.years(self.sensor, time) * (seen_h["wavelength"] / 3000) ** 3
        )
        if len(time) > 30 and seen_h.sizes["wavelength"] > 2:
            dropout = scans["time"].copy(data=np.arange(len(time)) // 3 == len(time) // 5)
            third = seen_h["wavelength"] == seen_h["wavelength"][2].item()
            signal = signal.where(~(dropout & third), 0.0)
        signal = signal.expand_dims(sample=5).transpose("time", "scan", "wavelength", "sample")
        counts = np.rint(DARK_COUNTS + signal + 1.5 * world.noise(rng, signal)).astype("int16")
        events = scans.drop_vars(["light", "side"]).assign(
            counts=counts.assign_attrs(units="1"), view=view
        )
        return self.stamp(events, "SDSM events")

    def _damaged(self, dn: xr.DataArray, label: str) -> xr.DataArray:
        """A tidy mission's one detector that dies late, or a rough one's faults."""
        if not self.faults.rough:
            late = dn["time"] > self.start + 0.8 * (world.END - self.start)
            band = dn["band"] == dn["band"][min(8, dn.sizes["band"] - 1)].item()
            return dn.where(~(late & (dn["detector"] == 5) & band), dn * 0)
        bad = self.faults["bad_event"]
        if bad and not np.isin(dn["time"], self.faults.yaw_times()).any():
            first = bad.during(dn["time"]).cumsum() == 1
            dn = dn.where(~(bad.touches(dn) & first), dn * np.float32(1 + bad.size))
        return self.faults.damage(dn, self.rng(f"damage {label}"))

    def sd_counts(self, dn: xr.DataArray, sigma: Any, label: str) -> xr.Dataset:
        """The mean counts of 48 samples of the diffuser and of space."""
        rng, dn = self.rng(f"counts {label}"), self._damaged(dn.astype("float32"), label)
        dn = dn * world.blunders(rng, dn["time"], 0.006, 0.03).astype("float32")
        variables = {}
        for name, level, spread in (("counts", dn, sigma), ("space_counts", dn * 0, 1.0)):
            error = dn.copy(data=rng.standard_normal(dn.shape, dtype="float32"))
            mean = (level + DARK_COUNTS + error * spread / 48**0.5).clip(max=SATURATION_COUNTS)
            variables[name] = (np.rint(mean * 32) / 32).astype("float32").assign_attrs(units="1")
        return xr.Dataset(variables)

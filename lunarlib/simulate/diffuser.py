"""What the simulated instruments share: the diffuser's ageing, and the counts of its events."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from lunarlib.geometry import phase_sweep
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage.products import write_netcdf
from lunarlib.models import Rolo
from lunarlib.simulate import world
from lunarlib.simulate.grids import axis, curve, with_units
from lunarlib.simulate.optics import Optics

DARK_COUNTS, SATURATION_COUNTS = 180.0, 4095.0


class Instrument(Optics, ABC):
    """What VIIRS and MODIS share. Subclasses name the diffuser's spectrum, and the first day."""

    sd_degradation: ClassVar[str]
    first_day: ClassVar[int]

    def scale(self, name: str) -> float:
        """A setting, varied by the seed."""
        return world.settings(self.sensor.name)[name] * self.rng(name).uniform(0.97, 1.06)

    @property
    def start(self) -> np.datetime64:
        return world.launch(self.sensor) + self.first_day * world.DAY

    def age(self, time: Any) -> xr.DataArray:
        """Years since the first day; 0 before it."""
        return xr.ufuncs.maximum(world.years(self.sensor, time) - self.first_day / 365.25, 0)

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
        """One file for each year (with anomalies: four), and a folder for any yaw manoeuvre."""
        events = events_at(time)
        years = events["time"].dt.year.values
        span = 4 if self.faults.anomalies and len(set(years)) > 4 else 1
        files = years - (years - years[0]) % span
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
        return axis(self.calibrator.side, [1, 2])

    @cached_property
    def exists(self) -> xr.DataArray:
        """1 for each real detector and NaN for the padding, by ``band`` and ``detector``."""
        counts = self.sensor.by_band("detectors")
        return xr.where(counts > axis("detector", np.arange(int(counts.max()))), 1.0, np.nan)

    @cached_property
    def moon_reflectance(self) -> xr.DataArray:
        """The disk's reflectance in each band at 53 deg, which sets the detectors' full scale."""
        centres = self.sensor.wavelength_nm
        reached = centres.values.clip(*Rolo.wavelength_range_nm)
        reflectance = Rolo().reflectance(phase_sweep(-53.0), reached).values[0]
        return centres.copy(data=reflectance).drop_attrs()

    @abstractmethod
    def exposure(self, time: Any) -> xr.DataArray:
        """The diffuser's dose of ultraviolet light: 0 at first, 1 for `sd_degradation`."""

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
        centres = {"h_factor": self.sdsm_wavelength, "h_band": self.sensor.wavelength_nm}
        true = {name: self.h(time, nm) * self.screen_change(time) for name, nm in centres.items()}
        return with_units(true)

    def h(self, time: Any, wavelength_nm: xr.DataArray) -> xr.DataArray:
        """The diffuser's true degradation, towards the SDSM."""
        tilt = (wavelength_nm / 500) ** self.rng("tilt").uniform(-0.1, 0.1)
        reference = curve(self.sensor, self.sd_degradation, wavelength_nm, log=True)
        depth = -np.log(1 - reference) * tilt
        dose = self.exposure(time) * self.scale("diffuser_loss")
        return xr.ufuncs.exp(-dose * depth).drop_attrs()

    def gain_steps(self, time: Any) -> xr.DataArray:
        """The factor on m1 or F from steps in the electronics, declared or not."""
        rng, centres = self.rng("steps"), self.sensor.wavelength_nm
        time = world.years(self.sensor, time)["time"]
        change = xr.ones_like(time, dtype=float) * xr.ones_like(centres).drop_attrs()
        for number, step in enumerate(self.calibrator.gain_steps):
            size = (-1) ** number * (0.02 + 0.004 * world.noise(rng, centres))
            change = change * (1 + size * (time >= as_times(step)[0]))
        if fault := self.faults["gain_step"]:
            own = centres["band"] == fault.band if fault.band else world.scatter(rng, 0.1, centres)
            change = change * (1 + fault.size * own * fault.during(time))
        return change

    def schedule(self, early: int, early_until: int, later: int, label: str) -> np.ndarray:
        """Event times: every `early` days at first, then every `later`, with a few missed."""
        rng, span = self.rng(f"schedule {label}"), (world.END - self.start) / world.DAY
        days = np.append(np.arange(0, early_until, early), np.arange(early_until, span - 1, later))
        days = days[(rng.random(len(days)) > 0.03) | (days < 30)]
        seconds = 86400 * (days + rng.uniform(0, 0.1, len(days)))
        time = self.start + seconds.astype("timedelta64[s]")
        return time[self.faults.recorded(time, "earth" if label == "earth view" else "diffuser")]

    def sdsm_events(self, time: np.ndarray, seen_h: xr.DataArray, ripple: Any = 1.0) -> xr.Dataset:
        """SDSM counts, cycling through the diffuser, the Sun and the dark."""
        rng = self.rng("sdsm")
        scans = self.sunrise(time, np.linspace(30.5, 38.5, 66), "sdsm")
        cycle = xr.DataArray(np.arange(66) % 3, dims="scan")
        view = (xr.zeros_like(scans["side"]) + cycle).astype("int8")
        diffuser, sun = self.true_optics(scans, "brf_sdsm")
        if drift := self.faults["sdsm_drift"]:
            gone = (scans["time"] - self.start) / (world.END - self.start)
            last = seen_h["wavelength"] == seen_h["wavelength"].max()
            seen_h = seen_h * (1 + drift.size * gone * last)
        outliers = world.outliers(rng, scans["time"], 0.006, 0.02)
        diffuser = diffuser * seen_h / self.screen_transmission * outliers
        signal = xr.where(view == 0, 3600 * diffuser, xr.where(view == 1, 2e5 * sun * ripple, 0.0))
        # The SDSM's own detectors age, the red ones most. The ratio cancels that.
        rate = (seen_h["wavelength"] / 3000) ** 3
        signal = signal * np.exp(-world.years(self.sensor, time) * rate)
        if len(time) > 30 and seen_h.sizes["wavelength"] > 2:
            dropout = scans["time"].copy(data=np.arange(len(time)) // 3 == len(time) // 5)
            third = seen_h["wavelength"] == seen_h["wavelength"][2].item()
            signal = signal.where(~(dropout & third), 0.0)
        signal = signal.expand_dims(sample=5).transpose("time", "scan", "wavelength", "sample")
        counts = np.rint(DARK_COUNTS + signal + 1.5 * world.noise(rng, signal)).astype("int16")
        counts = counts.assign_attrs(units="1")
        events = scans.drop_vars(["light", "side"]).assign(counts=counts, view=view)
        return self.stamp(events, "SDSM events")

    def _with_faults(self, dn: xr.DataArray, label: str) -> xr.DataArray:
        """The mission's anomalies; without any, one detector that dies late."""
        if not self.faults.anomalies:
            late = dn["time"] > self.start + 0.8 * (world.END - self.start)
            band = dn["band"] == dn["band"][min(8, dn.sizes["band"] - 1)].item()
            return dn.where(~(late & (dn["detector"] == 5) & band), dn * 0)
        bad = self.faults["bad_event"]
        if bad and not np.isin(dn["time"], self.faults.yaw_times()).any():
            first = bad.during(dn["time"]).cumsum() == 1
            dn = dn.where(~(bad.touches(dn) & first), dn * np.float32(1 + bad.size))
        return self.faults.bad_detectors(dn, self.rng(f"damage {label}"))

    def sd_counts(self, dn: xr.DataArray, sigma: Any, label: str) -> xr.Dataset:
        """The mean counts of 48 samples of the diffuser and of space."""
        rng, dn = self.rng(f"counts {label}"), self._with_faults(dn.astype("float32"), label)
        dn = dn * world.outliers(rng, dn["time"], 0.006, 0.03).astype("float32")
        variables = {}
        for name, level, spread in (("counts", dn, sigma), ("space_counts", dn * 0, 1.0)):
            error = dn.copy(data=rng.standard_normal(dn.shape, dtype="float32"))
            mean = (level + DARK_COUNTS + error * spread / 48**0.5).clip(max=SATURATION_COUNTS)
            variables[name] = (np.rint(mean * 32) / 32).astype("float32").assign_attrs(units="1")
        return xr.Dataset(variables)

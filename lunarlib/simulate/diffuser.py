"""What the simulated instruments share: the diffuser's ageing, and the counts of its events."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.geometry import phase_sweep
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage.products import write_netcdf
from lunarlib.models import Rolo
from lunarlib.simulate import world
from lunarlib.simulate.grids import axis, through
from lunarlib.simulate.optics import Optics

DARK_COUNTS, SATURATION_COUNTS = 180.0, 4095.0


class Instrument(Optics, ABC):
    """What VIIRS and MODIS share. Subclasses give the loss spectrum and the first day."""

    loss_points = {350: 0.5, 2500: 0.001}
    first_day = 0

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

"""A simulated MODIS, with the magnitudes that Lee et al. 2019 and Sun and Xiong 2021 report."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.sensors import Sensor
from lunarlib.simulate import earth, world
from lunarlib.simulate.diffuser import SATURATION_COUNTS, Instrument
from lunarlib.simulate.grids import axis, curve, with_units

_REFERENCE_K = 273.0


def from_diffuser(sensor: Sensor, angle_deg: Any) -> Any:
    """0 at the diffuser's scan angle, and 1 at the space view's."""
    calibrator = sensor.require_calibrator()
    sd, sv = calibrator.sd_scan_angle_deg, calibrator.sv_scan_angle_deg
    return (angle_deg - sd) / (sv - sd)


class Modis(Instrument):
    """The truth of one MODIS mission, and the files that it would have produced."""

    sd_degradation = "modis_sd_degradation"
    first_day = 60
    screen_transmission = 0.075

    def exposure(self, time: Any) -> xr.DataArray:
        age = self.age(time) / 22
        return age * (1 + self.rng("exposure").uniform(0.1, 0.4) * (1 - age))

    def _history(self, time: Any) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """Shapes in time by mirror side: m1's, RVS's, which reverses, and m1's early part."""
        age, rng = self.age(time), self.rng("history")
        reversal = self.calibrator.trend_reversal or "2011"
        turn = max(self.age(reversal).item(), 3.0) + rng.uniform(-0.1, 0.1)
        before, after = (age / turn).clip(max=1), (age - turn).clip(min=0)
        rise = before * (1 + rng.uniform(0.15, 0.35) * (1 - before))
        early = 0.86 * rise - 0.06 * np.tanh(after / 0.8)
        angle = rise - rng.uniform(0.4, 0.5) * (1 - np.exp(-after / 4)) + 0.008 * after
        split = 1 + self.scale("mirror_split") * (self.sides - 1) * np.sin(age / 3.5)
        return (early + 0.016 * after) * split, angle * split, early * split

    @cached_property
    def _pixels(self) -> xr.DataArray:
        """1 for each real detector and sub-frame, and NaN for the padding."""
        counts = self.sensor.by_band("subframes")
        return self.exists.where(counts > axis("subframe", np.arange(int(counts.max()))))

    def m1_change(self, time: Any) -> xr.DataArray:
        """m1 over its launch value, by band and side: the optics, and steps in the electronics."""
        centres, (whole, _, early) = self.sensor.wavelength_nm, self._history(time)
        if self.faults["real_m1"]:
            first = curve(self.sensor, "m1_rise", centres)
            then = curve(self.sensor, "m1_late_rise", centres)
            # By twelve years after the reversal, the whole is 0.192 above its early part.
            rise = early * first + (whole - early).isel(mirror_side=0, drop=True) / 0.192 * then
        else:
            rise = whole * curve(self.sensor, "m1_generic_rise", centres)
        return xr.ufuncs.exp(rise * self.scale("mirror_loss")) * self.gain_steps(time)

    @cached_property
    def ocean_bands(self) -> xr.DataArray:
        """The bands of high gain, 8 to 16 in MODIS: those short of 880 nm with no sub-frames."""
        single = self.sensor.by_band("subframes") == 1
        return ((self.sensor.wavelength_nm < 880) & single).drop_attrs()

    def m1(self, time: Any) -> xr.DataArray:
        """The true m1 at the light level of the closed screen."""
        rng, sensor = self.rng("m1"), self.sensor
        headroom = xr.where(sensor.by_band("saturation_reference") != "", 1.45, 4.0)
        ocean = self.ocean_bands
        level = xr.where(ocean, headroom * self.moon_reflectance, 0.75) / 3900 * self._pixels
        level = level * world.scatter(rng, 0.008, level)
        level = level * world.scatter(rng, 0.003, ocean, self.sides)
        own = world.noise(rng, self.exists)
        # The Moon and the desert see the band's mean, so the detectors drift about that.
        own = own - own.where(self.exists > 0).mean("detector")
        drift = 1 + self.age(time) * 2e-4 * own
        m1 = (drift * self.m1_change(time)).astype("float32") * level.astype("float32")
        m1 = m1.transpose("time", "band", "detector", "subframe", "mirror_side")
        return m1.drop_attrs().assign_attrs(units="1")

    def open_over_closed(self, time: Any) -> xr.DataArray:
        """The detectors' non-linearity: up to 1.5% in the 250 m bands, and slowly changing."""
        size = 0.0005 * self.sensor.by_band("subframes") ** 2
        own = world.scatter(self.rng("linearity"), 0.25, self.exists)
        return 1 + (1 + self.age(time) / 150) * size * own * self.exists

    def prelaunch_rvs(self, angle_deg: Any) -> xr.DataArray:
        """The true RVS at launch."""
        x, centres = from_diffuser(self.sensor, angle_deg), self.sensor.wavelength_nm
        own = world.scatter(self.rng("rvs"), 0.05, centres, self.sides)
        size = 0.02 * (412 / centres) ** 0.5 * own
        return (1 + size * (0.65 * x + 0.35 * x * x)).drop_attrs()

    def rvs_change(self, time: Any, angle_deg: Any) -> xr.DataArray:
        """RVS over its launch value. Its shape is neither the prelaunch one nor a parabola."""
        x = from_diffuser(self.sensor, angle_deg)
        shape = 0.75 * x + 0.25 * x * x + 0.04 * x * (x - 1) * (x + 0.4)
        reference = curve(self.sensor, "rvs_change", self.sensor.wavelength_nm)
        size = self.scale("mirror_loss") * reference
        return 1 + self._history(time)[1] * size * shape

    def lunar_reading(self, time: Any) -> xr.DataArray:
        return self.rvs_change(time, self.calibrator.sv_scan_angle_deg) / self.m1_change(time)

    @cached_property
    def _m1_launch(self) -> xr.DataArray:
        return self.m1(self.start)

    def lunar_calibration(self, time: np.datetime64) -> xr.Dataset:
        launch = self.prelaunch_rvs(self.calibrator.sv_scan_angle_deg)
        now = {
            "m1": self.m1(time),
            "m1_launch": self._m1_launch,
            "rvs": self.rvs_change(time, self.calibrator.sv_scan_angle_deg) * launch,
        }
        squeezed = {name: value.squeeze("time", drop=True) for name, value in now.items()}
        return xr.Dataset(squeezed | {"rvs_launch": launch})

    def lunar_dn(self, radiance: xr.DataArray, calibration: xr.Dataset, band: str) -> xr.DataArray:
        own = self.sensor.bands[band]
        m1 = calibration["m1"].isel(subframe=radiance["sample"].variable % own.subframes, drop=True)
        sun = self.sensor.solar_irradiance().sel(band=band).item()
        return radiance * np.pi * calibration["rvs"] / (m1 * sun)

    @cached_property
    def tables(self) -> xr.Dataset:
        """The prelaunch tables."""
        angles = axis("scan_angle", np.arange(-55.0, 55.1, 2.5), units="degree")
        warming = 0.001 * world.scatter(self.rng("temperature"), 0.3, self.exists["band"])
        return self.optics_tables().assign(
            temperature_coefficient=warming.assign_attrs(units="K-1"),
            reference_temperature_k=_REFERENCE_K,
            saturation_counts=SATURATION_COUNTS,
            rvs_prelaunch=self.prelaunch_rvs(angles).assign_attrs(units="1"),
        )

    def write_sdsm(self, folder: Path) -> xr.Dataset:
        self.write(self.tables, "Prelaunch tables", folder / "tables.nc")
        self.write_events(self._sdsm_events, self.schedule(4, 120, 14, "sdsm"), folder / "sdsm")
        return self.true_h(self.truth_times)

    def _sdsm_events(self, time: np.ndarray) -> xr.Dataset:
        # The Sun-view screen ripples with the Sun's azimuth, alike in all nine detectors.
        azimuth = self.azimuth(time)
        irregular = 0.003 * world.noise(self.rng("ripple"), azimuth)
        ripple = 1 + 0.012 * np.sin(azimuth * 4.1) + irregular
        events = self.sdsm_events(time, self.h(time, self.tables["wavelength"]), ripple)
        return events.assign(screen_closed=("time", np.ones(len(time), "int8")))

    def sd_events(self, time: np.ndarray, closed: np.ndarray) -> xr.Dataset:
        """Diffuser events at any times: six scans each, of which four are in the sweet spot."""
        scans = self.sunrise(time, np.linspace(33.625, 37.375, 6), "sd")
        shut, rng = scans["time"].copy(data=closed), self.rng(f"sd {time[0]}")
        temperature = _REFERENCE_K + 0.15 * self.age(time) + 0.3 * (self.azimuth(time) - 48)
        h = self.h(time, self.sensor.wavelength_nm)
        towards_telescope = h * (1 + self.faults["direction"].size * (1 - h))
        light = self.true_optics(scans, "brf_telescope", shut)[0] * towards_telescope
        light = light / (1 + self.tables["temperature_coefficient"] * (temperature - _REFERENCE_K))
        light = light * world.scatter(rng, 0.001, scans["time"])
        light = light / self.open_over_closed(time).where(~shut, 1.0)
        m1 = self.m1(time)
        m1 = xr.where(scans["side"] == 1, *(m1.sel(mirror_side=s, drop=True) for s in (1, 2)))
        dn = light.astype("float32") / m1
        dn = dn.transpose("time", "scan", "band", "detector", "subframe")
        events = self.sd_counts(dn, 2.0, str(time[0]))
        events = events.merge(scans.drop_vars("light"))
        events = events.assign(
            screen_closed=shut.astype("int8"), temperature_k=temperature.assign_attrs(units="K")
        )
        return self.stamp(events, "Diffuser events")

    def write_sd(self, folder: Path) -> xr.Dataset:
        shut = self.schedule(10, 730, 21, "sd")
        opened = shut[::3] + np.timedelta64(99, "m")
        opened = opened[opened < np.datetime64(self.calibrator.screen_shut_from or "2200")]
        time = np.union1d(shut, opened)
        self.write_events(lambda at: self.sd_events(at, ~np.isin(at, opened)), time, folder / "sd")
        earth.write_desert(self, folder / "desert_launch.csv", at_launch=True)
        earth.write_matchups(self, folder / "matchups.csv")
        return self.true_tables(self.truth_times)

    def true_tables(self, time: np.ndarray) -> xr.Dataset:
        both = [self.calibrator.sd_scan_angle_deg, self.calibrator.sv_scan_angle_deg]
        angles = axis("scan_angle", np.union1d(self.tables["scan_angle"], both), units="degree")
        rvs = self.rvs_change(time, angles) * self.prelaunch_rvs(angles)
        rvs = rvs.transpose("time", "band", "mirror_side", "scan_angle")
        truth = {"m1": self.m1(time), "rvs": rvs, "open_over_closed": self.open_over_closed(time)}
        return with_units(truth).astype("float32")

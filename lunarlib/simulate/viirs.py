"""A simulated VIIRS, with the magnitudes that Sun et al. 2021 report for SNPP."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.geometry import phase_sweep
from lunarlib.models import Rolo
from lunarlib.simulate import world
from lunarlib.simulate.diffuser import SATURATION_COUNTS, Instrument
from lunarlib.simulate.grids import GRID_NM, axis, band_weights, curve

_WAVELENGTH = axis("wavelength", GRID_NM)
_GAIN = axis("gain", ["high", "low"])
_REFERENCE_YEARS = 9.7
_RADIANCE = "W m-2 sr-1 um-1"


def _high(values: xr.DataArray) -> xr.DataArray:
    return values.sel(gain="high", drop=True)


def _invert(radiance: xr.DataArray, c: xr.DataArray) -> xr.DataArray:
    """The dn at which the response polynomial gives `radiance`."""

    def solve(radiance: np.ndarray, c: np.ndarray) -> np.ndarray:
        c0, c1, c2, c3 = np.moveaxis(c, -1, 0).astype(radiance.dtype, order="C")
        dn = linear = (np.asarray(radiance, order="C") - c0) / c1
        square, cube = c2 / c1, c3 / c1
        for _ in range(4):
            dn = linear - dn * dn * (square + dn * cube)
        return dn

    return xr.apply_ufunc(solve, radiance, c, input_core_dims=[[], ["order"]], join="inner")


class Viirs(Instrument):
    """The truth of one VIIRS mission, and the files that it would have produced."""

    sd_degradation = "viirs_sd_degradation"
    first_day = 11

    def exposure(self, time: Any) -> xr.DataArray:
        age, rng = world.years(self.sensor, time), self.rng("exposure")
        fast, share = rng.uniform(1.6, 2.4), rng.uniform(0.4, 0.5)
        dose = share * (1 - np.exp(-age / fast)) + (1 - share) * age / _REFERENCE_YEARS
        return dose + 0.008 * np.sin(age * 7) * np.exp(-((age - rng.uniform(2.4, 3.2)) ** 2) / 0.3)

    def transmission(self, time: Any) -> xr.DataArray:
        """The telescope's throughput, which falls fast at first and most near 1000 nm."""
        onset = self.rng("onset").uniform(0.3, 0.5)
        history = np.log1p(self.age(time) / onset) / np.log1p(_REFERENCE_YEARS / onset)
        rise = curve(self.sensor, "f_rise", _WAVELENGTH)
        return 1 / (1 + history * self.scale("telescope_loss") * rise)

    @cached_property
    def _weights(self) -> dict[str, xr.DataArray]:
        names = ("", "wehrli", self.sensor.solar_spectrum)
        return {name: band_weights(dict(self.sensor.responses), name) for name in names}

    def _seen(self, spectrum: xr.DataArray, sun: str) -> xr.DataArray:
        return xr.dot(spectrum, self._weights[sun], dim="wavelength", optimize=True)

    @cached_property
    def _stages(self) -> xr.DataArray:
        """1 for each gain stage that a band has, and NaN otherwise."""
        stages = [len(band.snr_spec) for band in self.sensor.bands.values()]
        dual = self.sensor.wavelength_nm.copy(data=stages) > 1
        return xr.where(dual | (_GAIN == "high"), 1.0, np.nan).drop_attrs()

    def _electronics(self, time: Any) -> xr.DataArray:
        """F without the telescope: each detector's own level and slow drift."""
        rng = self.rng("electronics")
        level = 1 + 0.27 * (self.sensor.wavelength_nm < 420) + 0.006 * world.noise(rng, self.exists)
        level = level * world.scatter(rng, 0.002, level["band"], self.sides, _GAIN)
        drift = 1 + world.years(self.sensor, time) * 2e-4 * world.noise(rng, self.exists)
        return drift * level * self.exists * self._stages * self.gain_steps(time)

    def f_factor(self, time: Any) -> xr.DataArray:
        """The true F-factors."""
        f_factor = self._electronics(time) / self._seen(self.transmission(time), "")
        f_factor = f_factor.transpose("time", "band", "detector", "ham_side", "gain")
        return f_factor.drop_attrs().assign_attrs(units="1")

    @cached_property
    def tables(self) -> xr.Dataset:
        """The prelaunch tables."""
        rng, sensor = self.rng("prelaunch"), self.sensor
        headroom = xr.where(sensor.by_band("saturation_reference") != "", 2.0, 3.8)
        full = headroom * self.moon_reflectance * sensor.solar_irradiance() / np.pi
        c1 = full / 3900 * xr.where(_GAIN == "low", 4.5, 1.0) * self._stages * self.exists
        c1 = c1 * world.scatter(rng, 0.01, self.exists)
        c1 = c1 * world.scatter(rng, 0.003, c1["band"], self.sides)
        cubic = 8e-10 * (sensor.by_band("response_order") > 2)
        orders = [0 * c1, c1, c1 * 2e-6 * world.scatter(rng, 0.2, self.exists), c1 * cubic]
        tables = self.optics_tables()
        centre = tables["wavelength"]
        ends = min(380.0, centre.min().item() - 30), max(1101, centre.max().item() + 31)
        wide = axis("response_wavelength", np.arange(*ends), units="nm")
        # A narrow peak, and a leak across the silicon range that is worst for the blue detectors.
        leak = 0.0042 * (412 / centre) ** 9 * np.exp(-(((wide - 720) / 260) ** 2))
        rsr = xr.ufuncs.exp(-0.5 * ((wide - centre) / 7) ** 2) + leak
        typical = curve(sensor, "typical_radiance", sensor.wavelength_nm, log=True)
        typical = typical * xr.where(_GAIN == "low", 4.0, 1.0) * self._stages
        c = xr.concat(orders, axis("order", np.arange(4)))
        return tables.assign(
            sdsm_response=rsr.assign_attrs(units="1"),
            c=c.drop_attrs().assign_attrs(units=_RADIANCE),
            rvs_sd=world.scatter(rng, 0.001, c1["band"], self.sides).assign_attrs(units="1"),
            typical_radiance=typical.assign_attrs(units=_RADIANCE),
            saturation_counts=SATURATION_COUNTS,
        )

    def _moon_transmission(self, time: Any) -> xr.DataArray:
        reflectance = Rolo().reflectance(phase_sweep(-51.0), GRID_NM.clip(max=2383))
        moon = _WAVELENGTH.copy(data=reflectance.values[0])
        return self._seen(self.transmission(time) * moon, "wehrli") / self._seen(moon, "wehrli")

    def lunar_reading(self, time: Any) -> xr.DataArray:
        return self._moon_transmission(time) / _high(self._electronics(time)).mean("detector")

    def lunar_calibration(self, time: np.datetime64) -> xr.Dataset:
        f_factor = _high(self._electronics(time)) / self._moon_transmission(time)
        # Dual-gain bands are sent unaggregated; the others are seen in a zone set by the seed.
        zone = self.rng("zone").choice(self.calibrator.aggregation[:2])
        return xr.Dataset(
            {
                "c": _high(self.tables["c"]),
                "f_factor": f_factor.squeeze("time", drop=True).drop_attrs(),
                "rvs": self.tables["rvs_sd"],
                "aggregation": xr.where(self._stages.sel(gain="low", drop=True) == 1, 1, zone),
            }
        )

    def lunar_dn(self, radiance: xr.DataArray, calibration: xr.Dataset, band: str) -> xr.DataArray:
        return _invert(radiance * calibration["rvs"] / calibration["f_factor"], calibration["c"])

    def write_sdsm(self, folder: Path) -> xr.Dataset:
        self.write(self.tables, "Prelaunch tables", folder / "tables.nc")
        curves = self.tables["sdsm_response"]
        curves = curves.rename(wavelength="centre", response_wavelength="wavelength")
        by_centre = {centre: curves.sel(centre=centre) for centre in curves["centre"].values}
        weights = band_weights(by_centre, self.sensor.solar_spectrum, "centre")
        weights = weights / weights.sum("wavelength")

        def events(time: np.ndarray) -> xr.Dataset:
            seen = xr.dot(self.h(time, _WAVELENGTH), weights, dim="wavelength", optimize=True)
            return self.sdsm_events(time, seen.rename(centre="wavelength"))

        self.write_events(events, self.schedule(1, 60, 7, "sdsm"), folder / "sdsm")
        return self.true_h(self.truth_times)

    def _stripes(self, time: Any) -> xr.DataArray:
        """How much darker each detector's patch of the diffuser is than the middle one's."""
        stripings = [band.striping or (1e-4, 2.5e-3) for band in self.sensor.bands.values()]
        stated = np.array([(*terms, 0)[:2] for terms in stripings])
        c0, c1 = (self.sensor.wavelength_nm.copy(data=column) for column in stated.T)
        place = self.exists["detector"] - (self.sensor.by_band("detectors") - 1) / 2
        return 1 - (c0 + c1 * (1 - self.h(time, self.sensor.wavelength_nm))) * place

    def sd_events(self, time: np.ndarray) -> xr.Dataset:
        """Diffuser events at any times: 36 scans each, of which about 16 are in the sweet spot."""
        elevations = np.append(np.linspace(29.3, 33.3, 16), np.linspace(33.7, 37.3, 20))
        scans = self.sunrise(time, elevations, "sd")
        degradation = 1 - self.h(time, _WAVELENGTH)
        # The direction effect grows a little faster than Eq. 8 allows, so pieces fit it better.
        alpha = curve(self.sensor, "alpha_rta", _WAVELENGTH)
        alpha = alpha * self.rng("alpha").uniform(0.95, 1.05) * (0.93 + 0.15 * degradation)
        in_azimuth = 1 + 0.0016 * degradation * (self.azimuth(time) - 48)
        h_rta = (1 - degradation) * (1 + alpha * degradation) / in_azimuth
        light = self._seen(h_rta * self.transmission(time), self.sensor.solar_spectrum) / np.pi
        pairs = xr.DataArray(np.arange(len(elevations)) // 2 % 2, dims="scan")
        low = xr.zeros_like(scans["side"]) + pairs
        stage = (low * self._stages.sel(gain="low", drop=True).fillna(0)).astype(int)
        chosen = {"ham_side": scans["side"].variable - 1, "gain": stage.variable}
        for dim in ("time", "band"):
            chosen[dim] = xr.Variable(dim, np.arange(stage.sizes[dim]))

        def by_scan(values: xr.DataArray) -> xr.DataArray:
            indices = {dim: index for dim, index in chosen.items() if dim in values.dims}
            picked = values.astype("float32").isel(indices)
            return picked.drop_vars(["ham_side", "gain"], errors="ignore")

        own = self.tables["rvs_sd"] / self._electronics(time) / self._stripes(time)
        radiance = (self.true_optics(scans, "brf_telescope")[0] * light).astype("float32")
        radiance = (radiance * by_scan(own)).transpose("time", "scan", "band", "detector")
        dn = _invert(radiance, by_scan(self.tables["c"]))
        c1 = self.tables["c"].sel(order=1, drop=True).mean("ham_side")
        typical = self.tables["typical_radiance"] / c1
        specified = [
            [max(v, 60 * (b.detectors > 16)) for v in (b.snr_spec * 2)[:2]]
            for b in self.sensor.bands.values()
        ]
        snr = 2.3 * xr.DataArray(specified, dims=("band", "gain"))
        sigma = xr.ufuncs.sqrt(0.5 + 0.5 * dn.clip(min=0) / by_scan(typical))
        sigma = sigma * by_scan(typical / snr)
        events = self.sd_counts(dn, sigma, str(time[0]))
        spread = sigma.transpose(*dn.dims) * world.scatter(self.rng("std"), 0.1, dn)
        spread = xr.ufuncs.rint(spread * 64) / 64
        events["counts_std"] = spread.astype("float32").assign_attrs(units="1")
        events = events.merge(scans.drop_vars("light"))
        return self.stamp(events.assign(low_gain=low.astype("int8")), "Diffuser events")

    def _earth_view(self) -> xr.Dataset:
        """Monthly detector means over a uniform scene, and one late image in the bluest band."""
        rng, time = self.rng("earth view"), self.schedule(30, 60, 30, "earth view")[1:-1]
        f_factor = _high(self.f_factor(time))
        c = _high(self.tables["c"])
        c1 = c.sel(order=1, drop=True).mean(["detector", "ham_side"])
        scene = 1500 * c1 * world.scatter(rng, 0.1, f_factor["time"])
        dn = _invert(scene / f_factor * world.scatter(rng, 6e-4, f_factor), c)
        dn = self.faults.bad_detectors(dn, self.rng("damage earth view"))
        band = str(self.sensor.wavelength_nm.idxmin().item())
        count = self.sensor.bands[band].detectors
        line = xr.DataArray(np.arange(6 * count), dims="line")
        sample = xr.DataArray(np.arange(128), dims="sample")
        dunes = 1 + 0.004 * np.sin(line / 9 + sample / 13) + 0.003 * np.sin(sample / 5 - line / 23)
        labels = {"band": band, "detector": line % count, "ham_side": 1 + line // count % 2}
        radiance = scene.sel(band=band)[-1].item() * dunes
        image = _invert(radiance / f_factor[-1].sel(labels), c.sel(labels))
        image = self.faults.bad_detectors(image, self.rng("damage image"))
        image = xr.ufuncs.rint(image + 1.5 * world.noise(rng, image))
        view = xr.Dataset({"dn": dn.drop_attrs().assign_attrs(units="1")})
        view["image"] = (image.dims, image.values, {"units": "1", "band": band})
        return view.assign(
            image_detector=labels["detector"], image_side=labels["ham_side"], image_time=time[-1]
        )

    def true_tables(self, time: np.ndarray) -> xr.Dataset:
        return xr.Dataset({"f_factor": self.f_factor(time).astype("float32")})

    def write_sd(self, folder: Path) -> xr.Dataset:
        self.write_events(self.sd_events, self.schedule(3, 120, 12, "sd"), folder / "sd")
        self.write(self._earth_view(), "Earth views of a uniform scene", folder / "earth_view.nc")
        return self.true_tables(self.truth_times)

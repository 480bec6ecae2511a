"""Render a textured, sunlit Moon crossing a scanner's focal plane, scan by scan."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from lunarlib.geometry import ephemeris
from lunarlib.geometry.surface import lit_surface
from lunarlib.geometry.timescales import tt_days, utc_days
from lunarlib.geometry.view import MOON_RADIUS_KM
from lunarlib.io.parsing.times import as_times
from lunarlib.io.storage.products import write_netcdf
from lunarlib.planning import moon_direction
from lunarlib.simulate import world
from lunarlib.simulate.diffuser import DARK_COUNTS, SATURATION_COUNTS, Instrument
from lunarlib.simulate.faults import Fault
from lunarlib.simulate.observations import annual_term

_HALF_FIELD_MRAD, _CELLS, _BLUR_MRAD = 6.0, 480, 0.07
_SCAN_MRAD = 22.0
_FEWEST_SAMPLES = 12


def _canvas(event: xr.Dataset) -> list[np.ndarray]:
    """Summed-area tables of the Moon's brightness, and of its colour, on focal-plane axes."""
    days = tt_days(np.atleast_1d(event["time"].values))
    position, velocity = (event[name].values[:, None] for name in ("position_km", "velocity_km_s"))
    moon = ephemeris.moon_km(days)
    toward = (position - moon) / np.linalg.norm(position - moon)
    forward = velocity - toward * np.sum(velocity * toward)
    forward /= np.linalg.norm(forward)
    sun = ephemeris.sun_km(days, moon) - moon
    vectors = forward, np.cross(toward, forward, axis=0), toward, sun / np.linalg.norm(sun)
    *axes, sun = (vector[:, 0] for vector in ephemeris.to_selenographic(days, *vectors))
    radius_mrad = 1e3 * MOON_RADIUS_KM / float(event["observer_moon_km"])
    centres = ((np.arange(_CELLS) + 0.5) / _CELLS * 2 - 1) * _HALF_FIELD_MRAD / radius_mrad
    brightness, albedo = lit_surface(centres, np.array(axes), sun)
    blur = _BLUR_MRAD * _CELLS / (2 * _HALF_FIELD_MRAD)
    images = ndimage.gaussian_filter([brightness, brightness * (albedo - 1)], blur, axes=(1, 2))
    return [np.pad(image.cumsum(0).cumsum(1), ((1, 0), (1, 0))) for image in images]


def _pixels(table: np.ndarray, rows_mrad: np.ndarray, columns_mrad: np.ndarray) -> np.ndarray:
    """The share of the Moon's light in each pixel, from its edges (scan, edge) on both axes."""
    rows, columns = ((e / _HALF_FIELD_MRAD + 1) * _CELLS / 2 for e in (rows_mrad, columns_mrad))
    places = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    corners = ndimage.map_coordinates(table, places, order=1, mode="nearest")
    return np.diff(np.diff(corners, axis=1), axis=2) / table[-1, -1]


def _cut(share: np.ndarray, lost: float) -> int:
    """How many samples to keep so as to lose about that share of the Moon, and at least 1%."""
    beyond = 1 - share.sum((0, 1)).cumsum() / share.sum()
    return 1 + int(np.argmin(np.where(beyond > 0.01, abs(beyond - lost), np.inf)))


def _with_hot_pixel(counts: xr.DataArray, fault: Fault, rng: np.random.Generator) -> xr.DataArray:
    """One pixel of the sky beside the Moon, as bright as the Moon's brightest."""
    if fault.during(counts["time"].values) and counts["band"] == fault.band:
        detector = rng.integers(counts.sizes["detector"])
        counts[counts.sizes["scan"] // 2, detector, 1] = counts.max().item()
    return counts


def render_event(instrument: Instrument, event: xr.Dataset, saturate: bool = True) -> xr.Dataset:
    """One planned event as a lunar counts file. The Moon moves as the orbit makes it move."""
    sensor, time = instrument.sensor, as_times(event["time"])[0]
    calibrator, faults = instrument.calibrator, instrument.faults
    orbit, rng = faults.flown(sensor), instrument.rng(f"moon {time}")
    assert orbit is not None
    sizes = {name: 1e3 * band.pixel_km / orbit.altitude_km for name, band in sensor.bands.items()}
    swath = max(sizes[name] * band.detectors for name, band in sensor.bands.items())
    reach = swath / 2 + _HALF_FIELD_MRAD
    seconds = (np.arange(-150, 151) + rng.uniform(-0.5, 0.5)) * calibrator.scan_period_s
    along = 1e3 * np.arcsin(moon_direction(orbit, utc_days(time) + seconds / 86400)[0])
    along = along[np.abs(along) < max(reach + 1, np.sort(np.abs(along))[2])]
    across = rng.uniform(-0.7, 0.7) + 0.004 * np.arange(len(along))
    side = xr.DataArray(1 + np.arange(len(along)) % 2, dims="scan")
    calibration = instrument.lunar_calibration(time)
    irradiance = world.true_irradiance(event.expand_dims("time"), sensor, instrument.seed)[0]
    fault_rng = instrument.rng(f"damage moon {time}")
    irradiance = irradiance * annual_term(sensor, np.array([time]), faults)[0]
    brightness, colour = _canvas(event)
    layers, ceiling = [], SATURATION_COUNTS if saturate else np.inf
    for name, band in sensor.bands.items():
        size = width = sizes[name]
        if calibrator.aggregation:
            aggregation = calibration["aggregation"].sel(band=name).item()
            width = size * aggregation / max(calibrator.aggregation)
        samples = max(round(_SCAN_MRAD / width), _FEWEST_SAMPLES)
        rows = (np.arange(band.detectors + 1) - band.detectors / 2) * size - along[:, None]
        columns = (np.arange(samples + 1) - samples / 2) * width - across[:, None]
        # Highlands are a little redder than maria, so no band is an exact copy of another.
        tint = 0.06 * np.log(band.wavelength_nm / 550)
        share = _pixels(brightness + tint * colour, rows, columns)
        if faults["cut_moon"].during(time):
            samples = _cut(share, faults["cut_moon"].size)
            share = share[:, :, :samples]
        radiance = xr.DataArray(
            share * irradiance.sel(band=name).item() / (size * width * 1e-6),
            {"detector": np.arange(band.detectors), "sample": np.arange(samples)},
            ("scan", "detector", "sample"),
        )
        own = calibration.sel(band=name, drop=True).sel({calibrator.side: side}, drop=True)
        own = own.drop_vars(calibrator.side, errors="ignore")
        dn = instrument.lunar_dn(radiance, own, name).transpose(*radiance.dims)
        dn = dn * (1 + 0.06 * band.crosstalk)
        dn = faults.bad_detectors(dn.assign_coords(time=time, band=name), fault_rng)
        dark = DARK_COUNTS + 3 * world.noise(rng, dn["detector"]) + 0.3 * world.noise(rng, side)
        noise = world.noise(rng, dn) * np.sqrt(0.3 + 0.002 * dn.clip(min=0))
        counts = _with_hot_pixel(xr.ufuncs.rint(dn + dark + noise), faults["hot_pixel"], fault_rng)
        layers.append(counts.clip(max=ceiling).reset_coords(drop=True))
    counts = xr.concat(layers, calibration["band"], join="outer").astype("float32")
    file = calibration.assign(counts=counts.assign_attrs(units="1"), side=side.astype("int8"))
    file = file.merge(event[["position_km", "velocity_km_s", "frame", "kind"]])
    file["saturation_counts"] = ceiling
    return instrument.stamp(file, "Lunar counts")


def write(instrument: Instrument, folder: Path) -> xr.Dataset:
    """Write ten scheduled events, spread over the mission, and return their true irradiances."""
    events = world.with_counts(instrument.faults.lunar_events(instrument.sensor, instrument.seed))
    for index, day in enumerate(events["time"].values.astype("datetime64[D]")):
        counts = render_event(instrument, events.isel(time=index))
        write_netcdf(counts, folder / "lunar_counts" / f"moon_{day}.nc")
    truth = world.true_irradiance(events, instrument.sensor, instrument.seed)
    return xr.Dataset({"irradiance": truth.rename(time="lunar_time")})

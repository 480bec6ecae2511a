"""Small granules and tables in NASA's layouts, with a Moon whose irradiance is known."""

import warnings
from functools import cache

import netCDF4
import numpy as np
import xarray as xr
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC
from pyhdf.VS import VS

from lunarlib import planning
from lunarlib.geometry import ephemeris, timescales
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.orbits import ElementOrbit
from lunarlib.sensors import load_sensor

SHARE_OF_SUN = 6e-7  # the Moon's irradiance over the Sun's, in every band
LEAP_SECONDS = 10  # from 1993 to 2017 and after
PERIOD_S = {"MODIS": 1.47717, "VIIRS": 1.7793}
YEAR_S = 365.25 * 86400
_CELLS = 120


def tai93(time):
    return (np.datetime64(time) - np.datetime64("1993")) / np.timedelta64(1, "s") + LEAP_SECONDS


@cache
def events(name):
    with warnings.catch_warnings(action="ignore"):  # the real Terra and Aqua have left this orbit
        found = planning.plan(load_sensor(name), "2024-01-02", "2024-12-30", unscheduled=True)
    rolls = found.isel(time=found.best.values)
    passes = found.isel(time=((found.kind == "unscheduled") & (abs(found.phase_deg) < 80)).values)
    return rolls.time.values, passes.time.values


class Scene:
    """The `scans`, counted from the Moon's crossing, of one of a sensor's rolls or passes."""

    def __init__(self, name, scans, rolled=True, number=0, elements=()):
        self.sensor, self.scans, self.rolled = load_sensor(name), np.array(scans), rolled
        self.orbit, self.crossing = self.sensor.orbit, events(name)[not rolled][number]
        if elements:
            self.orbit = ElementOrbit(elements)
            found = planning.plan(self.sensor, "2021-01-23", "2021-01-24", elements)
            self.crossing = found.time.values[number]
        steps = (self.scans + 0.3) * PERIOD_S[self.sensor.instrument]
        self.time = self.crossing + np.rint(1e6 * steps).astype("timedelta64[us]")
        self.seconds, self.side = tai93(self.crossing) + steps, self.scans % 2
        self.start = self.time[0].astype("datetime64[s]")
        x, y, z = planning.moon_direction(self.orbit, timescales.utc_days(self.time))
        self.ahead_mrad = 1e3 * x
        off_centre = np.radians(self.sensor.space_view.angle_deg) - np.arctan2(y, z)
        self.off_centre_mrad = 1e3 * off_centre[abs(x).argmin()]
        self._draw()

    def _draw(self):
        """A Lommel-Seeliger sphere, on axes that point forward and along the scan."""
        time = np.array([self.crossing])
        (position,), (velocity,) = self.orbit.state(time)
        moon = ephemeris.moon_km(timescales.tt_days(time))
        sun = (ephemeris.sun_km(timescales.tt_days(time), moon) - moon)[:, 0]
        toward = position - moon[:, 0]
        self.radius_mrad = 1737.4e3 / np.linalg.norm(toward)
        axes = [v / np.linalg.norm(v) for v in (velocity, np.cross(toward, velocity), toward)]
        u, v = np.meshgrid(*[(np.arange(_CELLS) + 0.5) / _CELLS * 2 - 1] * 2, indexing="ij")
        w = np.sqrt(np.clip(1 - u**2 - v**2, 0, None))
        lit = np.tensordot(np.array(axes) @ sun / np.linalg.norm(sun), [u, v, w], 1).clip(0)
        disk = (w > 0) * lit / (lit + w + 1e-9)
        self.disk = disk / disk.sum()

    def _overlap(self, edges_mrad):
        cells = (edges_mrad / self.radius_mrad + 1) * _CELLS / 2
        return np.diff(np.clip(cells[..., None] - np.arange(_CELLS), 0, 1), axis=-2)

    def radiance(self, band, sample_edges_mrad):
        """By scan, detector (in the direction of flight) and sample; the Moon is at 0 mrad."""
        own = self.sensor.bands[band]
        length = 1e3 * own.pixel_km / self.sensor.orbit.altitude_km
        rows = (np.arange(own.detectors + 1) - own.detectors / 2) * length
        share = self._overlap(rows - self.ahead_mrad[:, None]) @ (
            self.disk @ self._overlap(sample_edges_mrad).T
        )
        return share * irradiance(self.sensor, band) / (1e-6 * length * np.diff(sample_edges_mrad))

    def earth_fixed(self):
        """Position [m] and velocity [m/s]."""
        turn = to_j2000(self.time, np.eye(3)[:, None].repeat(len(self.time), 1), "ITRF")
        position, velocity = np.einsum("anj,snj->sna", turn, self.orbit.state(self.time))
        return 1e3 * position, 1e3 * (velocity - np.cross([0, 0, 7.292115e-5], position))


def irradiance(sensor, band):
    return SHARE_OF_SUN * sensor.solar_irradiance().sel(band=band).item()


def _counts(dn, interleaved, rng):
    dark = rng.uniform(40, 90, (dn.shape[1], interleaved))[:, np.arange(dn.shape[2]) % interleaved]
    return np.rint(dn + dark + rng.normal(0, 0.4, dn.shape)).clip(0, 4095).astype("int16")


def write_hdf4(path, attributes, arrays, tables=()):
    """An array may come with its attributes, as a pair."""
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    for name, value in ({"simulated": "yes"} | attributes).items():
        setattr(file, name, value)
    kinds = {"int16": SDC.INT16, "float32": SDC.FLOAT32, "float64": SDC.FLOAT64}
    for name, item in arrays.items():
        values, own = item if isinstance(item, tuple) else (item, {})
        array = file.create(name, kinds[values.dtype.name], values.shape)
        array[:] = values
        for key, value in own.items():
            setattr(array, key, value)
        array.endaccess()
    file.end()
    file = HDF(str(path), HC.WRITE)
    interface = VS(file)
    for name, columns in dict(tables).items():
        table = interface.create(name, [(field, HC.UINT16, 1) for field in columns])
        table.write(np.column_stack(list(columns.values())).astype(int).tolist())
        table.detach()
    interface.end()
    file.close()
    return path


MODIS_GROUPS = {
    "250m": (4, "1 2"),
    "500m": (2, "3 4 5 6 7"),
    "1km_day": (1, "8 9 10 11 12 13 13hi 14 14hi 15 16 17 18 19"),
    "1km_night": (1, "20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35 36"),
}
SUBFRAMES = {b: n for n, names in MODIS_GROUPS.values() for b in names.split()}
LUT_BANDS = [*list(SUBFRAMES)[:21], "26"]
LUT_TIMES = [float(tai93(day)) for day in ("2002-07-04", "2030-07-04")]
AGEING = 0.28  # m1 rises by this much between the two
RVS = np.array([[0.95, 2e-4], [1.02, -1e-4]])  # by side and power of the frame
K_INST, K_FPA, LEAK, BAND_5_SHARE = 0.004, 0.003, (0.0, 0.05, 1e-5), 0.02
SENDING_DETECTOR = [0, 1, 2, 3, 3, 5, 6, 7, 8, 9]
# From Level 1B's polynomials, at 2,900 counts for the optics and 1,600 for the
# visible plane. Aqua is on side B.
OPTICS_K = {"terra": 279.89, "aqua": 280.52}
VISIBLE_PLANE_K = {"terra": 273.97, "aqua": 274.74}


def _launch_m1(band):
    subframes, rng = SUBFRAMES[band], np.random.default_rng(LUT_BANDS.index(band))
    size = 0.7e-5 if band == "13" else 2.4e-5  # band 13 saturates
    return size * rng.uniform(0.96, 1.04, (10 * subframes, subframes, 2))


def modis_lut(path, name="aqua", **changes):
    sensor = load_sensor(name)

    def packed(value):
        return np.concatenate([(value(b) + 0 * _launch_m1(b)).ravel() for b in LUT_BANDS])

    sun = [sensor.bands[b.removesuffix("hi")].solar_irradiance / np.pi for b in LUT_BANDS]
    rvs = np.zeros((22, 40, 2, 5))
    rvs[..., :2] = RVS
    m1 = np.outer([1, 1 + AGEING], packed(_launch_m1))
    arrays = {
        "m1": (m1.astype("float32"), {"algorithm": 2, "times": LUT_TIMES}),
        "K_inst": packed(lambda _: K_INST),
        "K_FPA": packed(lambda band: K_FPA * (band == "8")),
        "dn_sat_ev": packed(lambda _: 3700),
        "RVS_RefSB": rvs,
        "E_sun_over_pi": np.repeat(sun, [10 * SUBFRAMES[band] for band in LUT_BANDS]),
        "T_inst_ref": np.array([283.0]),
        "T_FPA_ref": np.array([283.0, 283, 83, 83]),
        **{f"X_OOB_{n}": np.full((4, 20, 2, 2), LEAK[n]) for n in range(3)},
        "SWIR_OOB_correction_switch": np.int16([1]),
        "SWIR_OOB_corr_sending_band": np.int16([28]),
        "SWIR_OOB_corr_sending_detector": np.int16(SENDING_DETECTOR),
        "B26_B5_Corr_Switch": np.int16([1]),
        "B26_B5_Corr": np.full(10, BAND_5_SHARE),
        "B26_B5_Frame_Offset": np.int16([0, 1] * 5),
    }
    return write_hdf4(path, {"MCST_Version": f"6.2.0.0_{name.title()}"}, arrays | changes)


def modis_ageing(scene):
    return 1 + AGEING * (tai93(scene.crossing) - LUT_TIMES[0]) / np.diff(LUT_TIMES).item()


def _modis_dn(scene, frames, centre, thermal_peak):
    def radiance(band, like=None):
        subframes = SUBFRAMES[band]
        edges = (np.arange(frames * subframes + 1) / subframes - centre) * 1e3 / 705
        return scene.radiance(like or band, edges)

    thermal = radiance("28", like="8")
    dn = {"28": thermal_peak * thermal / (SHARE_OF_SUN * 1750 / 3.5e-5)}
    for band, own in scene.sensor.bands.items():
        light, subframes = radiance(band), SUBFRAMES[band]
        if band == "26":
            five = radiance("5").reshape(-1, 10, 2, frames, 2).mean(axis=(2, 4))
            five[:, 1::2] = np.roll(five[:, 1::2], -1, axis=2)
            light = light + BAND_5_SHARE * five
        m1 = np.tile(_launch_m1(band), (1, frames, 1))[:, :, scene.side].transpose(2, 0, 1)
        rvs = (RVS @ [1, 17])[scene.side, None, None]
        warmth = 1 + K_INST * (OPTICS_K[scene.sensor.name] - 283)
        warmth += K_FPA * (band == "8") * (VISIBLE_PLANE_K[scene.sensor.name] - 283)
        dn[band] = light * np.pi / own.solar_irradiance * rvs / m1 / modis_ageing(scene) / warmth
        if own.crosstalk:
            x = dn["28"][:, SENDING_DETECTOR].repeat(subframes, 1).repeat(subframes, 2)
            dn[band] += LEAK[1] * x + LEAK[2] * x**2
        dn[band] = np.minimum(dn[band], 3750)  # it flattens before the count's own limit
    return dn


def modis_granule(
    folder, scene, centre=None, missing=(), thermal_peak=2000, edit=None, late_s=0, located=True
):
    """Write a MOD01 or MYD01 and its geolocation. `edit(band, dn)` may change the Moon."""
    count, rng = len(scene.scans), np.random.default_rng(1)
    moon_sector, frames = "EV" if scene.rolled else "SV", {"EV": 120, "SV": 50}
    centre = centre or (40.3 if scene.rolled else 25 + scene.off_centre_mrad * 0.705)
    dn = _modis_dn(scene, frames[moon_sector], centre, thermal_peak)
    lost, arrays = np.isin(scene.scans, missing), {}
    for sector, length in frames.items():
        for group, (n, names) in MODIS_GROUPS.items():
            array = np.full((count + 2, 10 * n, len(names.split()), (length + 4) * n), -32767, "i2")
            for index, band in enumerate(names.split()):
                if sector != moon_sector or band not in dn:
                    array[:count, :, index, : length * n] = 60
                    continue
                light = edit(band, dn[band]) if edit else dn[band]
                if scene.rolled:  # the Earth, with clouds
                    light[:, :, 80 * n :] = rng.uniform(0, 2000, (count, 1, 40)).repeat(n, 2)
                array[:count, :, index, : length * n] = _counts(light, n, rng)
            array[:count][lost] = -1
            arrays[f"{sector}_{group}"] = array.reshape(-1, *array.shape[2:])
    seconds = np.where(lost, -2e9, scene.seconds + late_s)
    arrays |= {"EV start time": seconds, "Mirror side": np.where(lost, -1, scene.side).astype("i2")}
    ones = np.ones(count)
    optics = dict.fromkeys(("TP_AO_LWIR_LENS", "TP_AO_LWIR_OBJ", "TP_AO_SMIR_LENS"), 2900 * ones)
    planes = dict.fromkeys(("TA_AO_NIR_FPAE", "TA_AO_VIS_FPAE", "TA_RC_SMIR_CFPAE"), 1600 * ones)
    tables = {
        "Command Parameters": {"OTHER": ones, "SET_FR_ENC_DELTA": 13312 * ones * scene.rolled},
        "Telemetry Major Cycle 1 of 7": {"CR_CP_A_ON_M": 0 * ones, "CR_CP_B_ON_M": ones},
        "Telemetry Major Cycle 0 of 63": optics | {"TP_AO_SMIR_OBJ": 4095 * ones},
        "Engineering Temperature data": planes,
    }
    start, prefix = scene.start.item(), {"terra": "MOD", "aqua": "MYD"}[scene.sensor.name]

    def write(product, *contents):
        stated = {
            "SHORTNAME": prefix + product,
            "ASSOCIATEDPLATFORMSHORTNAME": scene.sensor.name.title(),
            "RANGEBEGINNINGDATE": f"{start:%Y-%m-%d}",
            "RANGEBEGINNINGTIME": f"{start:%H:%M:%S.%f}",
        }
        text = "".join(
            f'OBJECT = {k}\n VALUE = "{v}"\nEND_OBJECT = {k}\n' for k, v in stated.items()
        )
        attributes = {"CoreMetadata.0": text, "Number of Scans": count}
        attributes |= {"Max Earth Frames": frames["EV"], "Max SV Frames": frames["SV"]}
        folder.mkdir(exist_ok=True)
        name = f"{prefix}{product}.A{start:%Y%j.%H%M.061.%S}.hdf"
        return write_hdf4(folder / name, attributes, *contents)

    if located:
        position, velocity = (np.where(lost[:, None], 9.969e36, v) for v in scene.earth_fixed())
        write("03", {"EV center time": seconds, "orb_pos": position, "orb_vel": velocity})
    return write("01", arrays, tables)


VIIRS_BANDS = [*(f"M{n}" for n in range(1, 12)), "I1", "I2", "I3"]
DUAL_GAIN = ("M1", "M2", "M3", "M4", "M5", "M7")
ZONES = np.repeat([1, 2, 3, 2, 1], [640, 368, 1184, 368, 640])
PLATFORMS = {"snpp": ("Suomi-NPP", 30940), "noaa20": ("JPSS-1", 31002), "noaa21": ("JPSS-2", 30814)}
F_FACTOR = 1.1 + 0.004 * np.arange(32)[:, None] + np.array([0, 0.03])  # by detector and side
C2_OVER_C1 = 1e-5


def _c1(sensor, band):
    return irradiance(sensor, band) * 20


def viirs_table(name):
    """F and c, as the ``viirs_f_factor`` chapter saves them. F rises by 1% in each year."""
    sensor = load_sensor(name)
    c = np.outer([_c1(sensor, band) for band in VIIRS_BANDS], [0.3, 1, C2_OVER_C1])
    f_factor = xr.DataArray(F_FACTOR, {"detector": np.arange(32), "ham_side": [1, 2]})
    f_factor = f_factor * xr.DataArray([5.0, 1.0], {"gain": ["low", "high"]})
    c = xr.DataArray(c, {"band": VIIRS_BANDS, "order": [0, 1, 2]}) * xr.ones_like(f_factor)
    times = np.array(["2024-01-01", "2024-12-31T06"], "datetime64[ns]")
    f_factor = f_factor * xr.DataArray([1, 1.01], {"time": times}) * xr.ones_like(c.sel(order=0))
    return xr.Dataset({"f_factor": f_factor.drop_vars("order"), "c": c}, attrs={"sensor": name})


def _viirs_counts(scene, band, edges_mrad, rng):
    light = scene.radiance(band, edges_mrad)[:, ::-1]
    ageing = 1 + 0.01 * (tai93(scene.crossing) - tai93("2024-01-01")) / YEAR_S
    f_factor = F_FACTOR[: light.shape[1], scene.side].T[..., None] * ageing
    linear = light / f_factor / _c1(scene.sensor, band)
    dn = (np.sqrt(1 + 4 * C2_OVER_C1 * linear) - 1) / (2 * C2_OVER_C1)
    return _counts(dn, 2 if band[0] == "I" else 1, rng)


def viirs_granule(
    folder, scene, bands, place=2900, zones=ZONES, gain_bit=4096, epoch_s=0, ahead_mrad=0
):
    """Write a granule. A rolled Moon is at the unaggregated M-band sample `place`.

    Only the given bands, and only the samples near the Moon, are other than fill. In a space view,
    the dual-gain bands are in low gain for two scans out of four.
    """
    count, rng, start = len(scene.scans), np.random.default_rng(2), scene.start.item()
    platform, encoder = PLATFORMS[scene.sensor.name]
    scene.ahead_mrad = scene.ahead_mrad + ahead_mrad
    folder.mkdir(exist_ok=True)
    path = folder / f"V{start:%Y%j%H%M%S}.L1A_{platform}.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"platform": platform, "number_of_filled_scans": count, "simulated": "yes"})
        file.time_coverage_start = f"{start:%Y-%m-%dT%H:%M:%S}.000Z"

        def create(name, shape, kind="i2", **options):
            for size in shape:
                if f"n{size}" not in file.dimensions:
                    file.createDimension(f"n{size}", size)
            dims = [f"n{size}" for size in shape]
            return file.createVariable(name, kind, dims, fill_value=-999, **options)

        position, velocity = scene.earth_fixed()
        for name, values in {
            "scan_line_attributes/scan_start_time": scene.seconds + epoch_s,
            "scan_line_attributes/HAM_side": scene.side,
            "engineering_data/scan_encoder_delta": np.zeros(count, int),
            "engineering_data/tel_start_enc": np.full(count, encoder - 5580 * scene.rolled),
            "navigation_data/orb_time": scene.seconds + epoch_s,
            "navigation_data/orb_pos": position,
            "navigation_data/orb_vel": velocity,
        }.items():
            create(name, values.shape, values.dtype)[:] = values
        space = {
            "M": create("onboard_calibration_data/SV_M", (17, count + 1, 16, 48)),
            "I": create("onboard_calibration_data/SV_I", (5, count + 1, 32, 96)),
        }
        for index, band in enumerate(VIIRS_BANDS):
            fine, dual = 1 + (band[0] == "I"), band in DUAL_GAIN
            zone = zones.repeat(zones) if dual else zones.repeat(fine)
            name, lines = f"earth_view_data/EV_{band[0]}{band[1:]:0>2}", (count + 1, 16 * fine)
            earth = create(name, (*lines, len(zone)), chunksizes=(*lines, 200))
            width = 750 / 824 / 3 / fine
            if band in bands and scene.rolled:
                # The bands are not registered.
                edges = np.cumsum([0, *(zone**0 if dual else zone)]) - (place + 2 * index) * fine
                near = np.flatnonzero(abs(edges[:-1] * width) < 60)
                counts = _viirs_counts(scene, band, width * edges[near[0] : near[-1] + 2], rng)
                from_end = np.minimum(np.arange(16 * fine), np.arange(16 * fine)[::-1])
                counts[:, from_end[:, None] < fine * (3 - zone[near])] = -999
                earth[:count, :, near[0] : near[-1] + 1] = counts
            elif band in bands:
                edges = (np.arange(48 * fine + 1) - 24 * fine) * width
                counts = _viirs_counts(scene, band, edges, rng)
                low = (scene.scans % 4 < 2) & dual
                counts[low] = counts[low] // 4 + gain_bit
                space[band[0]][int(band[1:]) - 1, :count] = counts
    return path

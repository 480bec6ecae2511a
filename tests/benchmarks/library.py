"""Benchmarks of library calls."""

import os
import shutil
from pathlib import Path

import netCDF4
import numpy as np
from sgp4.api import WGS72, Satrec
from timing import in_fresh_process, seconds

import studies
from helpers import ROOT, TEMPLATES
from lunarlib import geometry, io, models, moon
from lunarlib.notebook.widgets import RatioExplorer
from lunarlib.sensors import load_sensor

DATA = Path(os.environ.get("LUNARLIB_TEST_DATA", ROOT.parent / "shared" / "data"))
SNPP = load_sensor("snpp")


def observations(count):
    """Unsorted times over 16 years, and positions on a low orbit."""
    rng = np.random.default_rng(0)
    time = np.datetime64("2000-02-01", "ns") + rng.integers(0, 5e8, count).astype("timedelta64[s]")
    position = rng.normal(size=(count, 3))
    return time, 7100 * position / np.linalg.norm(position, axis=1, keepdims=True)


def ours(time, position, frame="J2000", model="rolo"):
    return models.band_irradiance(geometry.view_geometry(time, position, frame), SNPP, model)


def peer(_):
    import rimopy
    from rimopy import eli
    from rimopy.types import MoonDatas
    from spicedmoon.geometry import get_moon_datas_xyzs

    time, position = observations(100_000)
    texts, places = list(np.datetime_as_string(time, "s")), list(map(tuple, position))
    kernels = str(Path(rimopy.__file__).parent / "tests" / "kernels")
    fields = ["dist_sun_moon_au", "dist_obs_moon", "lon_sun_rad", "lat_obs", "lon_obs", "mpa_deg"]

    def theirs(frame):
        found = get_moon_datas_xyzs(places, texts, kernels, frame, "MOON_ME")
        angles = MoonDatas(*([getattr(one, name) for one in found] for name in fields))
        return eli.get_irradiance(list(SNPP.wavelength_nm.values), mds=angles)

    for frame, least in (("J2000", 50), ("ITRF93", None)):
        (slow,), (fast,) = (
            seconds(lambda f=frame: theirs(f), repeats=1),
            seconds(lambda f=frame: ours(time, position, f)),
        )
        text = f"{slow / fast:.0f} times faster ({fast * 10:.1f} against {slow * 10:.0f} µs each)"
        yield (
            f"100,000 {frame} positions to 14 bands, against rimopy",
            text,
            f"{least} times" if least else "",
            least and slow / fast >= least,
        )


def _scaling():
    small, large = observations(100_000), observations(1_000_000)
    return seconds(lambda: ours(*small), lambda: ours(*large))


def million(_):
    (small, large), peak = in_fresh_process(_scaling)
    yield "1,000,000 against 100,000", f"{large / small:.1f} times", "12 times", large / small <= 12
    yield "Peak memory at 1,000,000", f"{peak:.2f} GB", "1 GB", peak < 1


def lime(_):
    files = sorted(DATA.glob("lime/*.nc"))
    if not files:
        yield "LIME with uncertainty", "not run: no coefficient file", "5 times", None
        return
    model, at = models.Lime(files[-1]), geometry.view_geometry(*observations(100_000))

    def plain():
        return models.band_irradiance(at, SNPP, model)

    without, both = seconds(plain, lambda: (plain(), model.band_uncertainty(at, SNPP)))
    yield (
        "LIME with uncertainty, against without; geometry not counted",
        f"{both / without:.1f} times",
        "5 times",
        both / without <= 5,
    )


def glod(folder):
    sensor = load_sensor("meteosat10")
    real = sorted(DATA.glob("glod/*SEVIRI*.nc"))
    source = (
        real[0]
        if real
        else io.write_glod(
            io.read_observations(TEMPLATES / "observations.csv"), folder / "one", "MSG3"
        )[0]
    )
    files = [folder / f"{index}.nc" for index in range(1000)]
    for index, path in enumerate(files):
        shutil.copyfile(source, path)
        with netCDF4.Dataset(path, "a") as file:
            file["date"][:] += 3600 * index

    def bare():
        for path in files:
            with netCDF4.Dataset(path) as file:
                [
                    file[name][...]
                    for name in ("date", "channel_name", "irr_obs", "sat_pos", "sat_pos_ref")
                ]

    theirs, mine = seconds(
        bare, lambda: moon.measured_over_model(io.read_observations(folder, sensor), sensor)
    )
    yield (
        "1,000 GLOD files to ratios, against a bare netCDF4 loop",
        f"{mine / theirs:.2f} times",
        "1.5 times",
        mine / theirs <= 1.5,
    )


def planning(_):
    terra, satellite = load_sensor("terra"), Satrec()
    satellite.sgp4init(
        WGS72,
        "i",
        25994,
        19000,
        0,
        0,
        0,
        1e-4,
        1.57,
        np.radians(98.2),
        0,
        np.radians(14.571 / 4),
        1.0,
    )
    files = sorted(DATA.glob("orbits/terra_*"))
    steps = np.arange(0, 365.25, 10 / 86400)

    def propagate():
        for year in range(20):
            satellite.sgp4_array(np.full(len(steps), 2452275.5 + 365.25 * year), steps)

    def plan():
        return geometry.plan(
            terra, "2002", "2021", io.read_elements(files) if files else [satellite]
        )

    theirs, mine = seconds(propagate, plan, repeats=1)
    yield (
        "Planning 20 years, elements read, against sgp4 at 10 s steps",
        f"{mine / theirs:.2f} times",
        "1 time",
        mine <= theirs,
    )


def widget(_):
    live = RatioExplorer([models.Rolo()]).widget(["snpp", "aqua"])
    changes = [("sensor", "aqua"), ("band", "8")]
    first, later = seconds(
        *(lambda c=c: setattr(live.controls[c[0]], "value", c[1]) for c in changes), repeats=1
    )
    yield (
        "A widget's new band, against a new sensor",
        f"{later / first:.2f} times",
        "only redraws",
        None,
    )


def accuracy(_):
    for name, share in zip(("DIF", "drift"), studies.coverage(300), strict=True):
        yield (
            f"95% intervals on {name} that hold the truth, 300 missions",
            f"{share:.1%}",
            "92 to 98%",
            0.92 <= share <= 0.98,
        )
    found = studies.mixed_missions(300)
    for kind, name in (("matched", "the matched difference"), ("plain", "DIF")):
        size = abs(found[f"{kind}_error"]) / found[f"{kind}_width"]
        share, what = (size < 1).mean(), f"Whole intervals on {name}, 300 mixed missions"
        yield f"{what}: hold the truth", f"{share:.1%}", "92% or more", share >= 0.92
        yield f"{what}: with two views", f"{(size[found.views == 2] < 1).mean():.1%}", "", None
        yield f"{what}: width over the least", f"{1 / size.quantile(0.95):.2f}", "", None
    errors = studies.joint_errors(100)
    for name, error in errors.items():
        limited = name in ("aqua", "snpp")
        yield (
            f"RMS error of the gain, 100 missions: {name}",
            f"{error:.3f}%",
            "0.1%" * limited,
            error < 0.1 if limited else None,
        )


CASES = [peer, million, lime, glod, planning, widget, accuracy]

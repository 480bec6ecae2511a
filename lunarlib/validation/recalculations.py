"""lunarlib against a second calculation of ours, made apart from it on the same public data.

Agreement shows that the code does what was meant. It cannot show a mistake that both share.
"""

from pathlib import Path

from lunarlib import compare, io, moon, planning
from lunarlib.sensors import load_sensor
from lunarlib.settings import Settings
from lunarlib.validation.check import OURS
from lunarlib.validation.measurements import DESERT, aqua_over_nist, desert_spreads
from lunarlib.validation.programs import TERRA
from lunarlib.validation.suite import Pairs, Suite

SUITE = Suite(OURS)
# Eq. 12 for SNPP over NOAA-20, and the repaired MODIS model over ROLO at 55 deg.
_SOLAR_CORRECTION = {
    "M1": 1.0005, "M2": 1.0213, "M3": 0.9944, "M4": 0.9854, "M5": 0.9832, "M6": 0.9974,
    "M7": 0.9988, "M8": 0.9980, "M9": 1.0165, "M10": 1.0226, "M11": 1.0298, "I1": 0.9855,
    "I2": 0.9988, "I3": 1.0226,
}  # fmt: skip
_REPAIRED = {
    "terra": (1.059, 1.069, 1.091, 1.078, 1.069, 1.073, 1.104, 1.082, 1.097, 1.127, 1.159, 1.169),
    "aqua": (1.075, 1.073, 1.083, 1.078, 1.086, 1.083, 1.106, 1.081, 1.103, 1.126, 1.154, 1.160),
}

# Aqua's repaired curves over air-LUSI's first flight [%]: as radiance, and on TSIS-1.
_AQUA_OVER_NIST = {
    "8": (0.9, 0.9), "9": (1.8, 1.0), "3": (0.1, -1.2), "10": (0.9, 0.1), "11": (-1.5, -0.2),
    "12": (0.6, 0.8), "4": (-1.5, -0.8), "1": (-0.2, -1.2), "2": (-0.3, -2.4), "17": (3.3, -1.8),
    "18": (3.4, -1.7), "19": (3.7, -1.7),
}  # fmt: skip
_SEVIRI_OVER = {
    "rolo": [[1.018, 1.073, 1.081], [0.999, 1.059, 1.063]],
    "nist": [[0.946, 0.991], [0.940, 0.989]],
}


@SUITE.add("solar_correction")
def _solar() -> Pairs:
    snpp, noaa20 = load_sensor("snpp"), load_sensor("noaa20")
    pairs = compare.match_bands(snpp, noaa20)
    expected = [_SOLAR_CORRECTION[band] for band in pairs["band_a"].values]
    yield expected, compare.solar_correction(snpp, noaa20, pairs)


@SUITE.add("terra_curves", "aqua_curves", "aqua_level")
def _curves(settings: Settings) -> Pairs:
    curves = compare.terra_aqua_curves()
    for name, expected in _REPAIRED.items():
        yield expected, curves[f"{name}_over_rolo"]
    ours = aqua_over_nist(settings).sel(band=list(_AQUA_OVER_NIST)).to_dataframe()
    yield list(_AQUA_OVER_NIST.values()), ours[["radiance_pct", "common_sun_pct"]]


@SUITE.add("seviri_rolo", "seviri_nist", needs=("glod/*SEVIRI*.nc",))
def _seviri(files: list[Path], settings: Settings) -> Pairs:
    observations = io.read_observations(files, load_sensor("meteosat10"))
    for model, expected in _SEVIRI_OVER.items():
        ratios = moon.measured_over_model(observations, "meteosat10", model, settings=settings)
        yield expected, ratios["ratio"].dropna("band")


@SUITE.add("lunations", needs=(TERRA,))
def _lunations(files: list[Path]) -> Pairs:
    found = planning.plan(load_sensor("terra"), "2018-01-01", "2022-06-30", io.read_elements(files))
    yield 44, found["best"].sum()


@SUITE.add("desert_spread", needs=(DESERT,))
def _desert(files: list[Path], settings: Settings) -> Pairs:
    yield 66, desert_spreads(files[0], settings)[0]

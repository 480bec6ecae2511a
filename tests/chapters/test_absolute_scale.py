"""The absolute scale, in its own chapter and in the joint fit."""

import numpy as np
import pandas as pd
import pytest

import lunarlib
from helpers import finds
from lunarlib import InputError, compare, io, moon, qc
from lunarlib.sensors import load_sensor
from records import on_nist, only, years_of

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
BANDS = ["8", "9", "3", "10", "11", "12", "4", "1", "2", "17", "18", "19"]
# Worked out apart from lunarlib, from NIST's whole curves.
RADIANCE = [0.9, 1.8, 0.1, 0.9, -1.5, 0.6, -1.5, -0.2, -0.3, 3.3, 3.4, 3.7]
COMMON_SUN = [0.9, 1.0, -1.2, 0.1, -0.2, 0.8, -0.8, -1.2, -2.4, -1.8, -1.7, -1.7]


def scale(**parameters):
    return lunarlib.run("absolute_scale", **parameters)["absolute_scale"].set_index(
        ["source", "band"]
    )


def comparison(a, **parameters):
    run = lunarlib.run("intercomparison", sensor_a=a, sensor_b="nist", **parameters)
    return run["comparison"].swap_dims(pair="band_a")


def test_offline_and_with_nothing_simulated():
    found = scale()
    assert list(found.index.unique("source")) == ["ROLO", "Aqua MODIS", "Terra MODIS"]
    assert set(found.data_kind) == {"measured and published"}
    aqua, terra = (found.loc[name].loc[BANDS] for name in ("Aqua MODIS", "Terra MODIS"))
    np.testing.assert_allclose(aqua.radiance_pct, RADIANCE, atol=0.4, rtol=0)
    np.testing.assert_allclose(aqua.common_sun_pct, COMMON_SUN, atol=0.4, rtol=0)
    assert found.loc["ROLO"].radiance_pct.between(-11, -5).all()
    np.testing.assert_allclose(aqua.radiance_u_pct, np.hypot(aqua.nist_u_pct, 1), atol=0.01)
    assert (terra.radiance_u_pct**2 - aqua.radiance_u_pct**2).between(0.7**2, 1.2**2).all()
    command = comparison("terra-published").sel(band_a=BANDS)
    np.testing.assert_allclose(terra.common_sun_pct, command.dif_matched_pct, atol=0.01)


def test_with_lime_and_seviri(data, monkeypatch):
    monkeypatch.setenv("LUNARLIB_DOWNLOADS", str(data))
    with qc.collect() as said:
        found = scale()
    assert found.loc["LIME"].radiance_pct.between(-4, -2).all()
    seviri = found.loc["Meteosat-10 SEVIRI's record"]
    np.testing.assert_allclose(seviri.radiance_pct, [-5.7, -1.0], atol=0.3)  # 0.943 and 0.990
    assert only(said, "solar_spectrum_inferred").message in seviri.note.iloc[0]
    assert (seviri.common_sun_u_pct > seviri.radiance_u_pct).all()
    command = comparison("meteosat10", observations_a=str(data / "glod"))
    np.testing.assert_allclose(seviri.common_sun_pct, command.dif_matched_pct, atol=0.01)


def test_closure_on_a_record_of_ones_own(tmp_path):
    ahi = load_sensor("himawari8")
    path = io.write_observations(on_nist(ahi.select("1234"), 3.0, (-55, -20)), tmp_path / "o.csv")
    found = scale(data_dir=str(path), sensor="Himawari-8").loc["Himawari-8 AHI's record"]
    np.testing.assert_allclose(found.common_sun_pct, 3.0, atol=0.1)
    assert set(found.source_kind) == {"simulated"} and "simulated" in found.data_kind.iloc[0]
    with pytest.raises(InputError, match="whose record"):
        scale(data_dir=str(path))
    with pytest.raises(InputError, match="give the files"):
        scale(sensor="goes16")


@pytest.mark.parametrize("seed", range(4))
def test_closure_of_the_joint_fit_on_nist(seed):
    (gain_a, gain_b), model = (
        np.random.default_rng(seed).uniform(-8, 8, 2),
        ["rolo", "nist"][seed % 2],
    )
    sensors = [load_sensor("snpp").select(["M1", "M4"]), load_sensor("terra").select(["8", "17"])]
    seen = [
        on_nist(sensors[0], gain_a, (-53, -49), seed),
        on_nist(sensors[1], gain_b, (53, 57), seed),
    ]
    ratios = [moon.measured_over_model(o, s, model) for o, s in zip(seen, sensors, strict=True)]
    found = compare.harmonise(ratios, sensors, compare.load_reference("nist"))
    assert list(found.group) == ["snpp M1", "snpp M4", "snpp M1", "terra 17"]
    assert (abs(found.gain_pct - np.repeat([gain_a, gain_b], 2)) < found.total95_pct).all()
    assert found.model_pct[:2].max() < 0.4 < 0.6 < found.model_pct[2:].min()
    assert found.note[2:].str.contains("waxing-waning").all()
    assert found.reference_uc_pct[0] > 2 > 1 > found.reference_uc_pct[3]


def test_the_harmonisation_chapter_takes_one_sensor_against_nist(tmp_path):
    seen = on_nist(load_sensor("goes16").select([1, 2, 3]), -2.0, (-70, -20))
    io.write_observations(seen, tmp_path / "goes16" / "observations.csv")
    with qc.collect() as said:
        run = lunarlib.run("harmonisation", data_dir=tmp_path, sensors="G16", reference="NIST")
    found = run["harmonisation"]
    np.testing.assert_allclose(found.factor, [1 / 0.98] * 3, atol=1e-3)
    assert all(only(said, "solar_spectrum_inferred").message in note for note in found.note)


def test_a_flagged_record_with_bands_that_nist_lacks(tmp_path):
    seen = on_nist(load_sensor("goes16").select([1, 2, 3]), 3.0, (-55, -20), count=8)
    rows = pd.read_csv(io.write_observations(seen, tmp_path / "o.csv")).assign(flag="")
    rows.loc[0, "flag"] = "repaired"
    pd.concat([rows, rows[:1].assign(band="C06", irradiance=2e-4)]).to_csv(tmp_path / "o.csv")
    found = comparison("goes16", observations_a=str(tmp_path / "o.csv"))
    np.testing.assert_allclose(found.dif_matched_pct, 3.0, atol=0.15)


def test_the_joint_fit_says_what_is_wrong():
    sensors = [load_sensor(name).select(["VIS006"]) for name in ("meteosat8", "meteosat9")]
    seen, nist = on_nist(sensors[0], 40.0, (-55, -20), count=8), compare.load_reference("nist")
    ratios = [moon.measured_over_model(seen, sensor) for sensor in sensors]
    with pytest.raises(InputError, match="meteosat8 and meteosat9 were given the same"):
        compare.harmonise(ratios, sensors, nist)
    with finds("difference_too_large", "extrapolated"):
        compare.harmonise(ratios[:1], sensors[:1], nist, epoch="2004-01-01")
    assert only(qc.carried(ratios[0]), "solar_spectrum_inferred")


def test_ten_clean_records_against_nist_draw_no_warning(tmp_path):
    """They drift, and some have a seasonal term, few views or other phases. None is a fault."""
    names = "meteosat8 meteosat9 meteosat10 meteosat11 himawari8 goes16 snpp noaa21 aqua terra"
    phases, found = [(-85, 85), (-55, -20), (20, 70), (-88, -65)], set()
    for seed, name in enumerate(names.split()):
        sensor = load_sensor(name)
        sensor = sensor.select(list(sensor.bands)[:2])
        span = (7, 8) if name == "noaa21" else (2, 8)  # after its launch
        seen = on_nist(sensor, 2.0, phases[seed % 4], seed, [60, 25, 4][seed % 3], span)
        years, seasonal = years_of(seen)[:, None], 0.005 * name.startswith("meteosat")
        seen["irradiance"] *= 1 - 0.004 * years + seasonal * np.sin(2 * np.pi * years)
        path = io.write_observations(seen, tmp_path / f"{name}.csv")
        run = lunarlib.run("intercomparison", sensor_a=name, sensor_b="nist", observations_a=path)
        assert set(run.findings.severity) <= {"info"}, list(run.findings.message)
        found |= set(run.findings.code)
    assert found >= {"drift", "seasonal_term", "phases_differ", "few_observations"}
    assert found >= {"solar_spectrum_inferred", "rsr_nominal"}

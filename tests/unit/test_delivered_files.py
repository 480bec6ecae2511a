"""Files as they arrive: cut short, delivered twice, or in another team's codes."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import finds
from lunarlib import InputError, diffuser, io, qc
from lunarlib.sensors import load_sensor
from lunarlib.simulate.mission import instrument
from missions import small_sensor


@pytest.fixture(scope="module")
def viirs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensor")
    sensor = load_sensor(small_sensor("snpp", folder, bands=("M1", "M8"), detectors=2))
    made = instrument(sensor, 0)
    return sensor, made.tables, made.sd_events(made.start + np.arange(6) * np.timedelta64(1, "D"))


@pytest.fixture
def deliver(viirs, tmp_path):
    """Open three files of two events, with the last one changed."""
    sensor, _, events = viirs

    def opened(change):
        for name, part in {"a": events.isel(time=[0, 1]), "b": events.isel(time=[2, 3])}.items():
            part.to_netcdf(tmp_path / f"{name}.nc")
        change(events.isel(time=[4, 5])).to_netcdf(tmp_path / "c.nc")
        return io.open_events(tmp_path, "sd", sensor)

    return opened


@pytest.mark.parametrize(("shift", "found"), [(-1, "0 and 1"), (1, "2 and 3")])
def test_sides_must_be_numbered_as_the_tables_are(viirs, deliver, shift, found):
    sensor, tables, events = viirs
    shifted = deliver(lambda part: part.assign(side=part.side + shift))
    day = events.time.values[4].astype("datetime64[D]")
    with pytest.raises(InputError, match=f"event {day}.*'side' is {found}, .* are 1 and 2"):
        diffuser.sd_factor(shifted, tables, sensor)
    alike = diffuser.sd_factor(
        events.assign(side=events.side + shift),
        tables.assign_coords(ham_side=tables.ham_side + shift),
        sensor,
    )
    np.testing.assert_array_equal(alike.factor, diffuser.sd_factor(events, tables, sensor).factor)


def test_modis_events_of_few_scans_in_other_codes_or_in_celsius(tmp_path):
    sensor = load_sensor(small_sensor("aqua", tmp_path, bands=("8", "9"), detectors=2))
    made = instrument(sensor, 0)
    events = made.sd_events(made.start + np.arange(3) * np.timedelta64(1, "D"), np.ones(3, bool))
    assert events.sizes["scan"] == 6
    with pytest.raises(InputError, match="'side' is 0 and 1"):
        diffuser.sd_factor(events.assign(side=events.side - 1), made.tables, sensor)
    celsius = events.assign(temperature_k=events.temperature_k - [0, 0, 273.15])
    day = events.time.values[2].astype("datetime64[D]")
    with pytest.raises(InputError, match=f"event {day}.*'temperature_k' is .* in kelvin"):
        diffuser.sd_factor(celsius, made.tables, sensor)


def test_a_side_filled_with_zero_only_loses_its_scans(viirs, deliver):
    sensor, tables, _ = viirs
    events = deliver(lambda part: part.assign(side=part.side * (part.time == part.time[0])))
    kept = diffuser.sd_factor(events, tables, sensor).factor.groupby("time").count(...)
    assert (kept > 0).values.tolist() == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda part: part.assign(low_gain=part.low_gain + 1), r"c.nc, variable 'low_gain'"),
        (lambda part: part.assign(time=part.time.shift(time=-1).values), r"c.nc, .*event 1, "),
        (lambda part: part.isel(band=[1, 0]), r"a.nc and \S*c.nc: the files differ"),
    ],
)
def test_the_file_at_fault_is_named(deliver, change, message):
    with pytest.raises(InputError, match=message):
        deliver(change)


def test_events_delivered_again_with_other_rounding_are_warned_of(deliver):
    earlier = np.timedelta64(2, "D") - np.timedelta64(300, "ms")
    with finds("events_repeated") as found:
        deliver(lambda part: part.assign(time=part.time - earlier))
    assert found[0].start < found[0].end


@pytest.mark.parametrize("keep", [False, True])
def test_files_with_unlike_findings_are_joined(viirs, tmp_path, monkeypatch, keep):
    sensor, _, events = viirs
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path / "cache"))
    gap, step = qc.Finding("gap", "info", "a gap"), qc.Finding("step", "info", "a step")
    for index, found in enumerate([[], [gap], [gap, step]]):
        io.write_product(events.isel(time=[index]), tmp_path / f"{index}.nc", "", [], {}, found)
    qc.attach(events.isel(time=[3]), [gap]).to_netcdf(tmp_path / "3.nc")
    for _ in range(2):
        with finds("gap", "step"):
            joined = io.open_events(tmp_path, "sd", sensor, keep=keep)
        np.testing.assert_array_equal(joined.counts, events.counts[:4])


@settings(max_examples=15)
@given(
    st.sampled_from(["NETCDF3_CLASSIC", "NETCDF3_64BIT"]),
    st.text("aé ", max_size=9),
    st.integers(1, 40),
    st.booleans(),
)
def test_a_netcdf3_file_is_read_whole_or_refused(tmp_path_factory, form, note, count, growing):
    path = tmp_path_factory.mktemp("classic") / "a.nc"
    data = xr.Dataset(
        {"flag": ("n", np.ones(count, "int8")), "value": (("n", "m"), np.ones((count, 50)))},
        attrs={"note": note, "limits": [1.0, 2.0]},
    )
    data.to_netcdf(path, format=form, unlimited_dims=["n"] * growing)
    xr.testing.assert_equal(io.read_netcdf(path), data)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="a.nc: cut short"):
        io.read_netcdf(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_cut_inside_its_last_number_is_warned_of(tmp_path, encoding):
    path = tmp_path / "a.csv"
    rows = [f"2020-03-0{day}T12:00,7200,0,0,J2000,M1,0.0002893{day}" for day in range(1, 9)]
    text = "\n".join(["time,x_km,y_km,z_km,frame,band,irradiance", *rows])
    for whole in (text, text[:-4] + "\n"):
        path.write_text(whole, encoding)
        with finds():
            io.read_observations(path)
    path.write_text(text[:-4], encoding)
    with finds("file_cut_short") as found:
        io.read_observations(path)
    assert "line 9, column 'irradiance'" in found[0].message

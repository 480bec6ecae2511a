"""Kinds of data and findings, through every file that a record can be kept in."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from helpers import finds
from lunarlib import InputError, io, qc
from lunarlib.io.formats.calibrator import read_earlier
from lunarlib.notebook import Mission
from lunarlib.sensors import load_sensor

HEADER = "time,x_km,y_km,z_km,frame,band,irradiance"
ROWS = [f"2020-0{m}-06T10:00:00Z,7200,0,0,J2000,{b},0.001" for m in (1, 2, 3) for b in (8, 9)]
FEBRUARY = "2020-02-06T10:00:00Z"
CLOCK = qc.Finding("clock", "warning", 'Is it "local", ±8 h?\n=1', "aqua")
STEP = qc.Finding("step", "info", "a step", "aqua", ("8", "9"), FEBRUARY, FEBRUARY, 1.5)
AQUA = load_sensor("aqua")


def written(path, column="", *cells, rows=ROWS):
    """A table with one more column, whose cells take turns."""
    ends = [f",{cells[i % len(cells)]}" if column else "" for i in range(len(rows))]
    lines = [HEADER + f",{column}" * bool(column), *map(str.__add__, rows, ends)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


@pytest.fixture
def record(tmp_path_factory):
    return io.read_observations(written(tmp_path_factory.mktemp("in") / "in.csv"))


def kind_by(route, text, record, folder):
    if route == "python":
        return io.data_kind(record.assign_attrs(data_kind=text))
    if route == "table":
        return io.data_kind(io.read_observations(written(folder / "a.csv", "data_kind", text)))
    if route == "rvs":
        (folder / "a.csv").write_text(f"band,scan_angle,rvs,data_kind\n8,0,1,{text}\n")
        return io.data_kind(io.read_rvs(folder / "a.csv"))
    (path,) = io.write_glod(record.isel(time=[0]), folder, "aqua")
    with netCDF4.Dataset(path, "a") as file:
        file.data_kind = text
    return io.data_kind((io.read_observations if route == "glod" else io.read_netcdf)(path))


@pytest.mark.parametrize("route", ["python", "table", "rvs", "glod", "netcdf"])
def test_kinds_are_whole_words_in_any_case(route, record, tmp_path):
    for text in ("Simulated", "PUBLISHED", "measured and simulated"):
        assert kind_by(route, text, record, tmp_path) == text.lower()
    unstated = "of unstated origin"
    assert kind_by(route, unstated, record, tmp_path) == unstated
    blank = unstated if route in ("python", "netcdf") else "measured"
    assert kind_by(route, "", record, tmp_path) == blank
    place = "a.csv, line 2, column" if route in ("table", "rvs") else "(csv|nc), attribute"
    for text in ("synthetic", "unpublished", "not measured"):
        words = f"{place} 'data_kind': .*'{text}'.* measured, published, simulated"
        with pytest.raises(InputError, match=words):
            kind_by(route, text, record, tmp_path)


def test_what_is_marked_simulated_in_any_way_stays_so(tmp_path):
    seen = io.read_observations(written(tmp_path / "a.csv", "data_kind", "simulated", "", "n/a"))
    xr.Dataset(attrs={"simulated": "True"}).to_netcdf(tmp_path / "a.nc")
    assert io.data_kind(seen, io.read_netcdf(tmp_path / "a.nc")) == "simulated"


def test_a_readers_findings_survive_concat(record, tmp_path):
    rows = [row.replace("2020", "2021") for row in ROWS]
    path = written(tmp_path / "a.csv", rows=[*rows[:-1], rows[-1].replace("0.001", "-1")])
    with finds("irradiance_not_positive") as found:
        later = io.read_observations(path, AQUA)
    (one,) = qc.carried(xr.concat([record, later], "time", data_vars="all"))
    assert [one] == found and one.message in later.attrs["notes"]
    assert (one.sensor, one.bands, one.start) == ("aqua", ("9",), "2021-03-06T10:00:00Z")


def test_findings_go_through_a_table_and_outlive_a_filter(record, tmp_path):
    assert (
        "findings"
        not in io.write_observations(qc.attach(record, []), tmp_path / "a.csv").read_text()
    )
    path = io.write_observations(qc.attach(record, [CLOCK, STEP]), tmp_path / "a.csv")
    last = pd.read_csv(path).iloc[:, -1]
    assert last.name == "findings" and list(last.notna()) == [True] * 5 + [False]
    pd.read_csv(path).query("band == 9").to_csv(tmp_path / "b.csv", index=False)
    with finds("clock", "step"):
        io.read_observations(tmp_path / "b.csv")
    with finds("clock", "step") as found:
        again = io.read_observations(path)
    assert found == qc.carried(again) == [CLOCK, STEP]
    assert qc.carried(again.isel(time=[0, 2])) == [CLOCK]


def test_findings_go_through_glod(record, tmp_path):
    io.write_glod(qc.attach(record, [CLOCK, STEP]), tmp_path, "aqua")
    with finds("clock", "step"):
        assert qc.carried(io.read_observations(tmp_path)) == [CLOCK, STEP]


def test_no_finding_is_lost_with_an_empty_view_or_in_a_crowd(record, tmp_path):
    record["irradiance"][1] = np.nan
    many = [qc.Finding("step", "info", f"{n:300}") for n in range(500)]
    path = io.write_observations(qc.attach(record, [STEP, *many]), tmp_path / "a.csv")
    assert set(qc.carried(io.read_observations(path))) == {STEP, *many}


@pytest.mark.parametrize(
    ("old", "new"),
    [("}]", ""), ("info", "dire"), ("1.5", "[]"), ('00Z""', 'late""'), ("code", "x")],
)
def test_a_damaged_cell_is_named(record, tmp_path, old, new):
    path = io.write_observations(qc.attach(record, [STEP]), tmp_path / "a.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match="a.csv, line 4, column 'findings': .*restore or empty"):
        io.read_observations(path)


def test_a_users_own_column_of_findings_is_passed_over(tmp_path):
    assert "findings" not in io.read_observations(written(tmp_path / "a.csv", "Findings", "haze"))


@pytest.mark.parametrize("values", [[1.5, 2], ["haze", ""], ["[1]", "{}"], [b"a", b"b"], "7"])
def test_a_users_own_variables_are_passed_over(tmp_path, values):
    variable = ("n" * np.ndim(values) or (), values)
    names = ["findings", *(f"finding_{name}" for name in qc.as_table([]))]
    xr.Dataset(dict.fromkeys(names, variable)).to_netcdf(tmp_path / "a.nc")
    own = io.read_netcdf(tmp_path / "a.nc")
    assert qc.carried(own) == []
    assert "findings" in io.read_netcdf(io.write_product(own, tmp_path / "b.nc", "title", []))


def test_a_runs_findings_csv_is_no_input(tmp_path):
    qc.as_table([CLOCK]).to_csv(tmp_path / "findings.csv", index=False)
    path = written(tmp_path / "a.csv")
    assert io.read_observations(tmp_path).sizes["time"] == 3
    assert Mission(AQUA, tmp_path).desert_table() == path
    path.write_text("wavelength,M1\n400,0\n410,1\n420,0\n")
    assert list(io.read_responses(tmp_path)) == ["M1"]
    written(path.replace(tmp_path / "findings.csv"))  # a user's own, which only has the name
    assert io.read_observations(tmp_path).sizes["time"] == 3


@pytest.mark.parametrize("found", [[], [STEP], [CLOCK, STEP]])
def test_a_product_passes_its_findings_on(record, tmp_path, found):
    data = xr.Dataset({"screen_change": xr.ones_like(record["time"], float)})
    path = io.write_product(data, tmp_path / "p.nc", "title", [qc.attach(record, found)])
    codes = [one.code for one in found]
    with netCDF4.Dataset(path) as file:
        assert list(file["finding_code"][:]) == codes
    assert qc.carried(xr.load_dataset(path)) == found
    with finds(*codes):
        assert read_earlier([path], AQUA)["screen_change"].dims == ("time",)

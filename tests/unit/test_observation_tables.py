import csv
import json

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import TEMPLATES, finds
from lunarlib import InputError, io, moon
from lunarlib.io.parsing import limits
from lunarlib.sensors import load_sensor

HEADER = "time,x_km,y_km,z_km,frame,band,irradiance"
ROWS = [
    "2020-01-06T10:00:00Z,7000.5,-1200.25,300.125,J2000,8,0.00082",
    "2020-01-06T10:00:00Z,7000.5,-1200.25,300.125,J2000,9,0.00101",
    "2020-02-05T02:30:00Z,-999,7100.75,-20.5,ITRF,8,0.00079",
    "2020-02-05T02:30:00Z,-999,7100.75,-20.5,ITRF,9,0.00098",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


def read(folder, content, **options):
    path = folder / "moon.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return io.read_observations(path, load_sensor("aqua"), **options)


def assert_clean(seen):
    np.testing.assert_allclose(
        seen.irradiance.sel(band=["8", "9"]), [[0.00082, 0.00101], [0.00079, 0.00098]]
    )
    np.testing.assert_allclose(
        seen.position_km, [[7000.5, -1200.25, 300.125], [-999, 7100.75, -20.5]]
    )
    assert list(seen.frame) == ["J2000", "ITRF"]
    assert seen.time[1] == np.datetime64("2020-02-05T02:30")


MICRO = CLEAN.replace("irradiance", "irradiance (W/m²/µm)")
VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": MICRO.encode("utf-16"),
    "utf16 bare": CLEAN.encode("utf-16-be"),
    "cp1252": MICRO.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "spaces": CLEAN.replace(",", "   "),
    "title": 'Moon, "as seen\n# time, x, y\n\n'
    + CLEAN.replace("\n2020-02", "\n\n,,,,,,\n# later\n2020-02"),
    "order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.upper().splitlines()),
    "bands": CLEAN.replace(",8,", ",Band 08,").replace(",9,", ",B9,"),
    "per nm": CLEAN.replace("irradiance", "Irradiance [uW m-2 nm-1]")
    .replace("0.00082", "0.82")
    .replace("0.00101", "1.01")
    .replace("0.00079", "0.79")
    .replace("0.00098", "0.98"),
    "metres": CLEAN.replace("x_km", "x_m").replace("7000.5", "7000500").replace("-999", "-999000"),
    "units row": CLEAN.replace(
        HEADER, "time,x,y,z,frame,band,irradiance\nUTC,km,km,km,,,W m-2 um-1"
    ),
    "date and time": CLEAN.replace("time,", "date,time,")
    .replace("T10", ",10")
    .replace("T02", ",02"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(tmp_path, name):
    assert_clean(read(tmp_path, VARIANTS[name]))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    sheet.append(["Lunar views"])
    sheet.append(HEADER.split(","))
    for time, x, y, z, frame, band, value in csv.reader(ROWS):
        sheet.append(
            [
                np.datetime64(time[:-1]).item(),
                float(x),
                float(y),
                float(z),
                frame,
                int(band),
                float(value),
            ]
        )
    book.save(tmp_path / "moon.xlsx")
    assert_clean(io.read_observations(tmp_path / "moon.xlsx"))


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
@given(st.permutations(ROWS + ROWS[:2]))
def test_order_and_repeats_change_nothing(tmp_path_factory, rows):
    assert_clean(read(tmp_path_factory.mktemp("rows"), "\n".join([HEADER, *rows])))


def test_whatever_is_left_out_is_counted(tmp_path):
    extra = [
        ROWS[0],
        ROWS[0].replace(",8,0.00082", ",10,-999"),
        "2020-03-05T00:00:00Z,-999,-999,-999,J2000,8,1",
    ]
    with finds("rows_left_out") as found:
        seen = read(tmp_path, CLEAN + "\n".join(extra))
    assert [(one.code, one.bands, one.start[:10]) for one in found] == [
        ("rows_left_out", ("8",), "2020-03-05"),
        ("missing_values", ("10",), "2020-01-06"),
        ("input_repaired", ("8",), "2020-01-06"),  # repeated
        ("input_repaired", ("8",), "2020-01-06"),  # out of order
    ]
    assert "line 8" in found[0].message
    assert json.loads(seen.attrs["notes"]) == [one.message for one in found]
    assert seen.irradiance.sel(band="10").isnull().all()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("0.00101", "abc"), "line 3, column 'irradiance': 'abc' is not a number"),
        (CLEAN + ROWS[0].replace("82", "83"), "line 6: the irradiance differs.*line 2"),
        (CLEAN + ROWS[0].replace("7000.5", "7001"), "the position differs"),
        (CLEAN.replace(",frame", ",fram"), "no header row.*frame"),
        (CLEAN.replace("ITRF", "LVLH"), "line 4, column 'frame': unknown frame"),
        (CLEAN.replace("7000.5", "7000500"), "line 2.*metres"),
        (CLEAN.replace("_km", "_m"), "inside the Earth.*in km"),
        (CLEAN.replace("irradiance", "irradiance (lux)"), "not a known unit"),
        (CLEAN.replace(",9,", ",M1,"), "line 3: aqua has no band 'M1'"),
        (CLEAN[:-15], "line 5: 5 cells"),
        (
            CLEAN.replace(",", "\t").replace("7000.5", "7,000").replace("0.00082", "0,00082"),
            "comma",
        ),
        (CLEAN.replace(",9,", ",Синий,").encode("cp1251"), "line 3.*save as UTF-8"),
        (CLEAN.replace("2020-01-06T10:00:00Z", "#VALUE!"), "line 2, column 'time'"),
        (HEADER, "no rows"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=f"moon.csv.*{words}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("suffix", "unit"), [("e3", "uW m-2 nm-1"), ("e-3", "W m-2 nm-1")])
def test_a_thousandfold_irradiance_names_the_likely_unit(tmp_path, suffix, unit):
    seen = read(tmp_path, "\n".join([HEADER, *(row + suffix for row in ROWS)]))
    with pytest.raises(InputError, match=f"moon.csv, band 8.*{unit}"):
        moon.measured_over_model(seen, "aqua")


def test_limits_are_checked_first(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(CLEAN)
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        io.read_observations(tmp_path / "a.csv")
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        io.read_observations(tmp_path / "huge.csv")


def test_round_trip(tmp_path):
    seen = read(tmp_path, CLEAN)
    io.write_observations(seen.assign_attrs(data_kind="simulated"), tmp_path / "out.csv", "aqua")
    again = io.read_observations(tmp_path / "out.csv")
    xr.testing.assert_equal(again, seen)
    assert again.attrs["data_kind"] == "simulated"
    with pytest.raises(InputError, match="holds 'aqua', not 'terra'"):
        io.read_observations(tmp_path / "out.csv", load_sensor("terra"))


def read_place(folder, header, *cells):
    lines = [f"2020-01-0{day}T10:00Z,{row}" for day, row in enumerate(cells, 1)]
    (folder / "at.csv").write_text("\n".join([f"time,{header}", *lines]), encoding="utf-8")
    return io.read_observations(folder / "at.csv").position_km.values[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case",
    """lon,E/W | 75.51,W
    lon,lon_dir | -75.51,West
    lon,hemisphere | -75.51,E
    lon,side | -75.51,E
    lat,NS,lon,EW,orbit_height_km | 0,N,75.51,W,35786
    longitude (positive west) | 75.51
    lon | 75°30'36"W
    lon | -75:30:36
    lon | 75 30.6 W""".splitlines(),
)
def test_ways_to_say_west(tmp_path, case):
    x, y, _ = read_place(tmp_path, *case.strip().split(" | "))
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(-75.51, abs=1e-9)


def test_doubtful_positions_are_not_taken_in_silence(tmp_path):
    with pytest.raises(InputError, match="line 2, column 'center': 'MOON' is not the Earth"):
        read_place(tmp_path, "x,y,z,frame,center", "9000,0,0,J2000,MOON")
    with finds("position_assumed") as found:
        read_place(tmp_path, "x,y,z,frame", "9000,0,0,J2000", "0,0,0,J2000")
    assert found[0].start == found[0].end == "2020-01-02T10:00:00Z"
    with finds("position_assumed"):
        read_place(tmp_path, "lon,gps_alt", "10,705")


@pytest.mark.parametrize("other", ["desert.csv", "tables.nc", "lunar_launch.csv"])
def test_a_mission_folder_is_known_without_its_truth(tmp_path, other):
    (tmp_path / "observations.csv").write_bytes((TEMPLATES / "observations.csv").read_bytes())
    (tmp_path / other).write_text("something else")
    assert io.read_observations(tmp_path).sizes["time"] == 16

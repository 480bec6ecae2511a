"""One instant, in the ways that tables and netCDF files hold it."""

import datetime as dt

import cftime
import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import finds
from lunarlib import InputError, io
from lunarlib.io.parsing.counts import counted_times
from lunarlib.io.parsing.stamps import table_times
from lunarlib.io.parsing.tables import Column, read_table

# Day 65 of its year, MJD 58913 and Unix day 18326. 43,240 s are 0.500462963 of a day. TAI - UTC
# was 37 s then, and 27 s on 1993-01-01, which is 9,925 days before.
TIME = np.datetime64("2020-03-05T12:00:40", "ns")
TAI93 = 9925 * 86400 + 43240 + 10


def written(folder, header, row):
    (folder / "t.csv").write_text(f"{header}\n{row}\n", encoding="utf-8")
    return folder / "t.csv"


def read(folder, header, row):
    rows = "\n".join(
        f"{line},{'' if line[0].islower() or line == 'MJD' else 1}" for line in row.split("\n")
    )
    path = written(folder, f"{header},value", rows)
    return table_times(read_table(path, {"value": Column()}, ["value"], dated=True)).time


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case",
    f"""Date,UT | 2020-03-05,12:00:40
    date,utc | 2020-03-05,12:00:40Z
    GMT,Date | 12:00:40,5 Mar 2020
    time,clock | 2020-03-05,12:00:40
    day,time | 2020-03-05,12:00:40
    DATE-OBS,TIME-OBS | 2020-03-05,12:00:40.000
    ObsDate,StartTime,EndTime | 2020-03-05,12:00:40,12:03:00
    Datum,Uhrzeit | 2020-03-05,12.00.40
    date,time | 2020-03-05 00:00:00,1900-01-01 12:00:40
    date,time | 2020-03-05,2020-03-05T12:00:40
    date,time | 2020-03-05,120040
    date,time | 20200305,120040Z
    date,time | 2020-03-05,12h00m40s
    date,time | 2020-03-05,12:0:40
    date,time,half | 2020-03-05,12:00:40,PM
    date,time,sec | 2020-03-05,12:00,40
    date,hhmm,ss | 2020-03-05,1200,40
    date,hour,minute,second | 2020-03-05,12,0,40
    date,h,m,s | 2020-03-05,12,0,40
    date,hour | 2020-03-05,12:00:40
    date,UT (h) | 2020-03-05,12.0111111111
    date,decimal_hour | 2020-03-05,12.0111111111
    date,seconds of day | 2020-03-05,43240
    date,time_s | 2020-03-05,43240
    date,msec_of_day | 2020-03-05,43240000
    date,time (day fraction) | 2020-03-05,0.500462962963
    date,local time,UTC | 2020-03-05,14:00:40,12:00:40
    date,time,integration_time | 2020-03-05,12:00:40,0.3
    date,mjd | 2020-03-05,58913.500462963
    date,UT,decimal_year | 2020-03-05,12:00:40,2020.18
    year,month,day,hour,minute,second | 2020,3,5,12,0,40
    YYYY,MM,DD,hh,mm,ss | 2020,03,05,12,00,40
    yy,mon,day,time | 20,Mar,5,12:00:40
    year,doy,time | 2020,65,12:00:40
    Year,Julian Day,UTC | 2020,65,12:00:40
    year,day_of_year | 2020,65.500462963
    Date(dd:mm:yyyy),Time(hh:mm:ss),Day_of_Year | 05:03:2020,12:00:40,65
    date (DD/MM/YYYY),time | 05/03/2020,12:00:40
    date [mm/dd/yy],time | 3/5/20,12:00:40
    date_ddmmyyyy,time_hhmmss | 5032020,120040
    yymmdd,hhmmss | 200305,120040
    YYYYDDD.HHMMSS | 2020065.120040
    time (yyyy.ddd) | 2020.065 12:00:40
    time (%d.%m.%Y %H:%M:%S) | 05.03.2020 12:00:40
    time (YYYY-MM-DDThh:mm:ssZ) | 2020-03-05T12:00:40Z
    time (ISO 8601 UTC) | 2020-03-05T12:00:40Z
    time,start_time,processing date,hour | 2020-03-05T12:00:40,2020-03-05T11:58:00,2021-01-01,14
    MJD | 58913.500462963
    mjd,ut | 58913,12:00:40
    Modified Julian Date | 58913.500462963
    time (JD) | 2458914.000462963
    MJD2000 | 7369.500462963
    unix_time | {18326 * 86400 + 43240}
    Unix time (ms) | {18326 * 86400 + 43240}000
    time (seconds since 2020-03-05 12:00) | 40
    days_since_2020-03-01 | 4.500462963
    time_tai93 | {TAI93}
    time (TAI seconds since 1993-01-01) | {TAI93}
    date (excel),time (excel) | 43895,0.500462963
    date (D/M/Y),hms | 5/3/2020,120040
    date (MDY),time (hh.hhh) | 03/05/2020,12.0111111111
    time,zone | 2020-03-05 12:00:40,7
    Excel date | 43895.500462963
    excel_1904 | 42433.500462963
    time (TAI) | 2020-03-05T12:01:17
    gps_time | 2020-03-05T12:00:58
    MJD (TT) | {58913 + (43240 + 69.184) / 86400:.10f}
    date,time (UTC+13) | 2020-03-06,01:00:40
    time (UTC+2) | 2020-03-05T12:00:40Z
    local time | 2020-03-05T07:00:40-05:00
    time,utc_offset | 2020-03-05 17:30:40,5.5
    date,time | 2020-03-05,0 days 12:00:40
    time | Thu Mar  5 12:00:40 2020
    time | 2020-065/12:00:40
    time | UTC=2020-03-05T12:00:40.000000
    time,sec | A2020065.1200,40
    Time (UTCG) | 5 Mar 2020 12:00:40.000
    Date__(UT)__HR:MN:SC.fff | 2020-Mar-05 12:00:40.000
    JDUT | 2458914.000462963
    JD - 2450000 | 8914.000462963
    JD-2400000.5 | 58913.500462963
    jd,fr | 2458913.5,0.500462963
    jd1,jd2 | 2458914,0.000462963
    time,TIMESYS | 2020-03-05 12:01:49.184,TT
    time,scale | 2020-03-05 12:01:17,tai
    time,scale (km),zone (UTM) | 2020-03-05 12:00:40,2,7
    date,fr,hour | 2020-03-05,1,12.0111111111
    time,time_scale | 2020-03-05 12:01:17,TAI""".split("\n    "),
)
def test_forms_of_one_time(tmp_path, case):
    assert read(tmp_path, *case.split(" | "))[0] == TIME


def test_a_row_of_formats_under_the_header(tmp_path):
    assert read(tmp_path, "date,time", "dd/mm/yyyy,hhmmss\n05/03/2020,120040")[0] == TIME
    assert read(tmp_path, "time", "MJD\n58913.500462963")[0] == TIME


def test_a_clock_is_never_a_year(tmp_path):
    assert read(tmp_path, "date,time", "2020-03-05,2015")[0] == np.datetime64("2020-03-05T20:15")


@pytest.mark.parametrize(
    "case",
    """time | 2015 | a year or a clock
    time | 12:00:40 | no other column
    time | 58913.5 | put MJD
    date,time | 2020-03-05,12.5 | could be hours
    date,time | 2020-03-05,43240 | could be hours
    date,time | 2020-03-05,2015.5 | disagrees
    date,hour | 2020-03-05,1200 | outside 0 to 24
    date,sat_time | 2020-03-05,43240 | 'sat_time' may hold it
    date,granule | 2020-03-05,1200 | 'granule' may hold it
    date,a,b | 2020-03-05,12:00:40,12:03:00 | 'a', 'b' may hold it
    date,local time | 2020-03-05,14:00:40 | 'local' is not UTC
    date,JST | 2020-03-05,21:00:40 | 'JST' may hold it
    time (Beijing) | 2020-03-05 20:00:40 | 'beijing' is not UTC
    time,timezone | 2020-03-05 13:00:40,CET | 'cet' is not UTC
    date,UT | 2020-03-05 09:00:00,12:00:40 | disagrees
    time,utc | 2020-03-05 13:00:40,2020-03-05 12:00:40 | disagrees
    date (dd/mm/yyyy) | 03/25/2020 | month
    year,day | 2020,5 | needs a column 'month'
    JD | 58913.5 | outside 1900
    unix | 1583409640000 | outside 1900""".splitlines(),
)
def test_doubtful_times_are_refused(tmp_path, case):
    header, row, words = case.strip().split(" | ")
    with pytest.raises(InputError, match=f"t.csv, line 2.*{words}"):
        read(tmp_path, header, row)


def test_a_clock_under_any_header_is_used_and_named(tmp_path):
    with finds("time_assumed"):
        assert read(tmp_path, "date,when", "2020-03-05,12:00:40")[0] == TIME


def test_midnight_by_default_is_never_silent(tmp_path):
    with finds("time_assumed"):
        io.read_observations(written(tmp_path, "date,lon", "2020-03-05,0"))


def test_every_table_reader_takes_the_clock(tmp_path):
    def table(header, row):
        return written(tmp_path, f"Date,UT,{header}", f"2020-03-05,12:00:40,{row}")

    assert io.read_observations(table("x,y,z,frame", "42164,0,0,ITRF")).time == TIME
    assert io.read_desert(table("vza,vaa,sza,saa,reflectance_8", "1,2,3,4,0.2")).time == TIME
    header = "band,mirror_side,detector,scan_angle,observed,predicted"
    assert io.read_matchups(table(header, "8,1,1,0,50,51")).time[0] == TIME
    assert io.read_exclusions(table("band", "8"))["last"][0] == TIME + np.timedelta64(1, "s")


@pytest.mark.parametrize(
    ("header", "row", "seconds"),
    [
        ("time", "2020", 366 * 86400),
        ("date", "2021-02", 28 * 86400),
        ("mjd", "58913", 86400),
        ("date,hhmm", "2020-03-05,1200", 60),
        ("year,doy", "2020,65", 86400),
    ],
)
def test_an_exclusion_lasts_as_far_as_it_is_written(tmp_path, header, row, seconds):
    rows = io.read_exclusions(written(tmp_path, header, row))
    assert (rows["last"] - rows["first"])[0].total_seconds() == seconds


def test_a_workbooks_date_and_clock(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date (dd/mm/yyyy)", "UT", "lon"])
    book.active.append([dt.date(2020, 3, 5), dt.time(12, 0, 40), 0])
    book.save(tmp_path / "a.xlsx")
    assert io.read_observations(tmp_path / "a.xlsx").time == TIME


@pytest.mark.parametrize(
    ("value", "units", "calendar"),
    [
        (2458914.000462963, "days since -4713-01-01 12:00:00", "julian"),
        (3340, "seconds since 20200305T1105", ""),
        (30, "seconds since 2020-03-05_12:00:10", ""),
        (2458914.000462963, "days since -4713-11-24 12:00:00", "proleptic_gregorian"),
        (58913.500462963, "MJD", ""),
        (40, "Seconds since 2020-03-05  12", ""),
        (40, "seconds since 2020-03-05 06:00:00 -6:00", ""),
        (77, "seconds since 2020-03-05 12:00:00 TAI", ""),
        (TAI93, "seconds since 1993-01-01", "utc"),
        ((18326 + 4383) * 86400 + 43240 + 37, "seconds since 1958-01-01", "tai"),
    ],
)
def test_netcdf_origins_and_calendars(tmp_path, value, units, calendar):
    attrs = {"units": units, "calendar": calendar}
    xr.Dataset(coords={"time": ("time", [value], attrs)}).to_netcdf(tmp_path / "a.nc")
    assert io.read_netcdf(tmp_path / "a.nc").time == TIME


def test_what_cftime_would_drop_is_refused_or_named():
    with pytest.raises(InputError, match="0: 'est' is not UTC"):
        counted_times([0], "days since 2020-01-01 00:00 EST", "", str)
    with finds("time_assumed"):
        day = counted_times([63], "days since 2020-01-01", "noleap", str)
    assert day == np.datetime64("2020-03-05")


@given(
    st.datetimes(dt.datetime(1960, 1, 1), dt.datetime(2100, 1, 1)),
    st.integers(1, 2100),
    st.sampled_from(["days", "hours", "seconds", "milliseconds"]),
    st.sampled_from(["standard", "proleptic_gregorian"]),
)
def test_any_origin_reads_back_what_cftime_wrote(moment, year, step, calendar):
    units = f"{step} since {year}-02-03 04:05:06"
    stamp = cftime.datetime(*moment.timetuple()[:6], calendar=calendar)
    value = cftime.date2num(stamp, units, calendar)
    assert counted_times(value, units, calendar, str) == np.datetime64(moment, "s")

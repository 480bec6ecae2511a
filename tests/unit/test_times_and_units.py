import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lunarlib import InputError
from lunarlib.io.parsing.names import band_name, unit_factor
from lunarlib.io.parsing.times import parse_times, period


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-04T12:00:00Z",
        "2020-03-04 12:00",
        "2020-03-04T14:00:00+02:00",
        "20200304T120000",
        "2020-03-04T06:30:00-0530",
        "2020-064T12:00:00",
        "2020:064:12:00:00",
        "2020/03/04 12:00:00",
        "4 March 2020 12:00 UTC",
        "Mar 4, 2020 12:00 PM",
        "2020-03-04T12:00:00,0",
        "20200304120000",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_times([text])[0] == np.datetime64("2020-03-04T12:00")


def test_decimal_year_uses_that_years_length():
    assert list(parse_times(["2020.5", "2021,5"])) == [
        np.datetime64("2020-07-02"),
        np.datetime64("2021-07-02T12"),
    ]


def test_leap_second():
    assert parse_times(["2017-01-01T00:59:60+01:00"])[0] == np.datetime64(
        "2016-12-31T23:59:59.999999"
    )
    with pytest.raises(InputError, match="leap second"):
        parse_times(["2016-11-30T23:59:60"])


def test_day_and_month_are_never_guessed():
    with pytest.raises(InputError, match="dmy or mdy"):
        parse_times(["03/04/2020"])
    assert parse_times(["03/04/2020"], "mdy")[0] == np.datetime64("2020-03-04")
    assert parse_times(["03/04/2020", "25/04/2020"])[0] == np.datetime64("2020-04-03")
    with pytest.raises(InputError, match="04/25/2020"):
        parse_times(["25/04/2020", "04/25/2020"])


@pytest.mark.parametrize(
    "text", ["43894.5", "2021-366", "2020-02-30", "2020-03-04 12:00 EST", "soon"]
)
def test_not_times(text):
    with pytest.raises(InputError, match=text):
        parse_times([text])


@given(st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2100, 1, 1)), st.integers(-48, 56))
def test_any_offset_gives_the_same_instant(moment, quarters):
    local = moment.replace(tzinfo=dt.UTC).astimezone(
        dt.timezone(dt.timedelta(minutes=15 * quarters))
    )
    assert parse_times([local.isoformat()])[0] == np.datetime64(moment)


def test_an_end_takes_in_its_whole_day_or_year():
    assert period("2018", 2018)[1] > np.datetime64("2018-12-31T23:59:59")
    assert period("", "2018-03-01T06:00")[1] == np.datetime64("2018-03-01T06:00")
    with pytest.raises(InputError, match="before it starts"):
        period("2019", "2018")


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("W m-2 um-1", 1),
        ("W/m^2/µm", 1),
        ("W m⁻² nm⁻¹", 1e3),
        ("uW/m2/nm", 1e-3),
        ("mW m-2 nm-1", 1),
        ("µW cm-2 nm-1", 10),
        ("W/(m2 micron)", 1),
        ("W m-2 Angstrom-1", 1e4),
        ("W m-2", None),
    ],
)
def test_irradiance_units(unit, factor):
    assert unit_factor(unit, "irradiance") == pytest.approx(factor)


def test_band_spellings():
    assert {band_name(name) for name in (8, "08", "B8", "Band 8", "band_08", "8.0")} == {"8"}
    assert {band_name(name) for name in ("m1", "M01", "Band M1")} == {"M1"}
    assert band_name("VIS006") == "VIS006"


def test_only_a_named_hemisphere_turns_a_latitude():
    for unit in ("degrees", "(Degrees)", "[DEGREES]", "deg", "degrees_north", "°N"):
        assert unit_factor(unit, "latitude") == 1
    for unit in ("degrees S", "degree_S", "degree_south", "degrees_south", "°S", "positive south"):
        assert unit_factor(unit, "latitude") == -1

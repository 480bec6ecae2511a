"""Element sets as catalogues, web pages and mails hold them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from helpers import finds
from lunarlib import InputError, io, planning
from lunarlib.sensors import load_sensor

NOAA20 = load_sensor("noaa20")
ONE = fix_checksum("1 43013U 17073A   24100.50000000 -.00000020  00000+0  31000-4 0  999")
TWO = fix_checksum("2 43013  98.7100  40.1000 0001500  80.0000 280.1000 14.1950600033100")
RECORD = {
    "OBJECT_NAME": "NOAA 20 (JPSS-1)", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4", "EPOCH": "2024-04-09T12:00:00",
    "MEAN_MOTION": 14.19506, "ECCENTRICITY": 0.00015, "INCLINATION": 98.71,
    "RA_OF_ASC_NODE": 40.1, "ARG_OF_PERICENTER": 80, "MEAN_ANOMALY": 280.1, "EPHEMERIS_TYPE": 0,
    "NORAD_CAT_ID": 43013, "BSTAR": 3.1e-5,
}  # fmt: skip
OTHER = RECORD | {"OBJECT_NAME": "X", "NORAD_CAT_ID": 799500001, "EPHEMERIS_TYPE": 4}


def kvn(records):
    return "".join(f"{key} = {value}\n" for record in records for key, value in record.items())


def xml(records):
    def segment(record):
        tags = [f"<{key}>{value}</{key}>\n" for key, value in record.items()]
        parts = ("".join(part) for part in (tags[:5], tags[5:12], tags[12:]))
        return (
            "<omm><body><segment><metadata>{}</metadata><data><meanElements>{}</meanElements>"
            "<tleParameters>{}</tleParameters></data></segment></body></omm>"
        ).format(*parts)

    return f'<ndm xmlns="urn:ccsds:schema:ndmxml">{"".join(map(segment, records))}</ndm>'


def csv(records):
    return "\n".join(",".join(map(str, row)) for row in [records[0], *map(dict.values, records)])


FORMS = [kvn, xml, csv, json.dumps]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("elements") / "sets.txt"

    def from_text(text, sensor=NOAA20):
        path.write_text(text, encoding="utf-8")
        return io.read_elements(path, sensor)

    return from_text


def assert_same(sets, lines=(ONE, TWO)):
    (ours,), theirs = sets, Satrec.twoline2rv(*lines)
    later = (theirs.jdsatepoch + 3, 0.0)
    np.testing.assert_allclose(ours.sgp4(*later)[1], theirs.sgp4(*later)[1], atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        f"0 NOAA 20\n{ONE}\n\n{TWO}   0.0 1440.0",
        f"1 more thing: 2 sets follow.\n> > {ONE}\n> > {TWO}\nRegards",
        f"<html><pre>{ONE}<br>{TWO}</pre></html>".replace("  ", "&nbsp; "),
        f"[1] {ONE}\n{TWO}\u200b".replace(" ", "\xa0").replace("-", "\u2212"),
        " ".join(f"NOAA 20 {ONE} {TWO}".split()),
        f"> {ONE[:52]}\n> {ONE[52:]}\n> {TWO[:51]}\n> {TWO[51:]}",
        json.dumps({"line1": ONE, "line2": TWO}),
        "Dear all,\n"
        + kvn([RECORD | {"EPOCH": "2024-100T12:00:00"}]).replace("71\n", "71 [deg]\n"),
    ],
)
def test_pasted_text(read, text):
    assert_same(read(text))


@given(st.integers(0, 1), st.integers(0, 68), st.booleans())
def test_a_lost_character_never_changes_the_orbit(read, row, column, rest_too):
    lines = [ONE, TWO]
    lines[row] = lines[row][:column] + ("" if rest_too else lines[row][column + 1 :])
    try:
        sets = read("\n".join(lines))
    except InputError as error:
        assert "sets.txt, line" in str(error)
    else:
        assert_same(sets)


@pytest.mark.parametrize("form", FORMS)
def test_omm_groups_by_number_or_by_name(read, form):
    assert_same(read(form([OTHER, RECORD])))
    assert_same(read(form([OTHER, RECORD]), replace(NOAA20, norad_id=0)))
    with pytest.raises(InputError, match="no elements of snpp"):
        read(form([RECORD | {"NORAD_CAT_ID": ""}]), load_sensor("snpp"))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "change",
    [{"REF_FRAME": "GCRF"}, {"TIME_SYSTEM": "TAI"}, {"MEAN_ELEMENT_THEORY": "SGP4-XP"}],
)
def test_another_frame_time_scale_or_theory_is_refused(read, form, change):
    with pytest.raises(InputError, match=rf"sets.txt, line \d+.*{next(iter(change))} is"):
        read(form([RECORD | change]))


def test_types_of_ephemeris(read):
    with pytest.raises(InputError, match="type is 4"):
        read(kvn([RECORD | {"EPHEMERIS_TYPE": 4}]))
    with finds("elements_suspect"):
        assert_same(read(kvn([RECORD | {"EPHEMERIS_TYPE": 2}])))


def test_a_sensor_may_have_a_nine_digit_number(read):
    sensor = replace(NOAA20, norad_id=799500001)
    sets = read(csv([RECORD, RECORD | {"NORAD_CAT_ID": 799500001}]), sensor)
    assert_same(sets)
    assert planning.plan(sensor, "2024-04-19", "2024-04-20", sets).sizes["time"]


@pytest.mark.parametrize(
    "name", ["tle_group_file/group.tle", "tle_name_starts_with_2/bad.tle", "omm_kvn/omm.kvn"]
)
def test_reported_files_that_are_sound(data, name):
    cases = data.parent / "cases"
    good = (cases / "omm_kvn" / "good.tle").read_text().splitlines()
    assert_same(io.read_elements(cases / name, NOAA20), good)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tle_lines_of_two_satellites/bad.tle", "bad.tle, line 2: .*43013.*37849"),
        ("tle_sgp4_xp/bad.tle", "bad.tle, line 1: .*SGP4-XP"),
        ("omm_nine_digit_id/omm.csv", "no elements of noaa20.*799500001"),
    ],
)
def test_reported_files_that_are_refused(data, name, words):
    with pytest.raises(InputError, match=words):
        io.read_elements(data.parent / "cases" / name, NOAA20)


def test_real_group_and_kvn_files(data):
    group = data / "formats" / "weather.tle"
    for name in ("snpp", "noaa20", "noaa21", "meteosat10"):
        sensor = load_sensor(name)
        lines = [one for one in group.read_text().splitlines() if one[2:7] == str(sensor.norad_id)]
        assert_same(io.read_elements(group, sensor), lines)
        assert_same(io.read_elements(group, replace(sensor, norad_id=0)), lines)
    with pytest.raises(InputError, match="several satellites"):
        io.read_elements(group)
    (one,) = io.read_elements(data / "formats" / "omm1_ct.kvn")
    assert (one.satnum, one.ecco, one.bstar) == (45018, 0.0013363, 0.83483e-4)


@pytest.mark.parametrize("name", ["terra", "aqua"])
def test_a_nominal_plan_warns_once_the_orbit_has_drifted(name):
    with finds():
        planning.plan(load_sensor(name), "2019-05-01", "2019-05-02")
    with finds("orbit_drifted"):
        planning.plan(load_sensor(name), "2026-05-01", "2026-05-02")


def test_elements_in_other_units_are_not_taken_in_silence(read):
    usual = RECORD | {"INCLINATION": "98.71 [deg]", "MEAN_MOTION": "14.19506 [rev/day]"}
    assert_same(read(kvn([usual])))
    with pytest.raises(InputError, match=r"line 9.*INCLINATION cannot be '1.72 \[rad\]'.* in deg"):
        read(kvn([RECORD | {"INCLINATION": "1.72 [rad]"}]))
    with finds("elements_suspect"):
        read(csv([RECORD | {"MEAN_MOTION": 0.06194}]))

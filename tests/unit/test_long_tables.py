"""The quick ways to read and write a long table give just what the slow ones do."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lunarlib import InputError, io, qc
from lunarlib.io.parsing import cells as parser
from lunarlib.io.storage.csv_text import csv_blocks

HEADER = ["time", "x_km", "y_km", "z_km", "frame", "band", "irradiance"]
ODD_CELLS = [
    "", " ", " 7", "7 ", "NaN", "-999", "1,5", "1_0", "x", '"7"', "é", "#N/A", "# note", "---",
    "km", "time", "1e400", "\t", "2020-02-30T00:00:00Z", "2020-03-04 12:00", "ITRF", "M9",
    "\x0c",
]  # fmt: skip
ODD_LINES = ["", "# a note", "a,b", ",,,,,,", ",".join(HEADER), "1,2,3,4,5,6,7,8", "\r", "====="]


def rows():
    times = [f"2020-03-0{day}T12:00:00Z" for day in (4, 5, 6)]
    return [
        [t, "7200.5", "0", "10", "J2000", band, "1.2e-3"] for t in times for band in ("M1", "M2")
    ]


def outcome(path, least_bytes):
    with pytest.MonkeyPatch.context() as patch, qc.collect() as found:
        patch.setattr(parser, "LEAST_BYTES", least_bytes)
        patch.setattr(parser, "_PIECE_BYTES", 150)  # three rows
        try:
            result = repr(io.read_observations(path).to_dict())
        except InputError as error:
            result = str(error)
    return result, found


@pytest.mark.parametrize("mark", ",;\t|")
def test_a_clean_file_takes_the_parser(tmp_path, monkeypatch, mark):
    lines = ["A title, with a µ", *(mark.join(row) for row in [HEADER, *rows()]), ""]
    (tmp_path / "t.csv").write_text("\r\n".join(lines), "utf-8-sig", newline="")
    monkeypatch.setattr(parser, "LEAST_BYTES", 0)
    grid = parser.read_clean(tmp_path / "t.csv", HEADER.__eq__)
    assert np.transpose(grid.columns).tolist() == rows() and list(grid.lines) == [3, 4, 5, 6, 7, 8]


@settings(max_examples=100)
@given(
    st.sampled_from(",;\t"),
    st.lists(
        st.tuples(st.integers(0, 5), st.integers(0, 6), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    st.lists(st.tuples(st.integers(0, 7), st.sampled_from(ODD_LINES)), max_size=1),
)
def test_any_file_reads_alike_both_ways(tmp_path_factory, mark, cells, lines):
    body = rows()
    for row, column, text in cells:
        body[row][column] = text
    text = [mark.join(row) for row in [HEADER, *body]]
    for place, line in lines:
        text.insert(place, line.replace(",", mark))
    path = tmp_path_factory.getbasetemp() / "either.csv"
    path.write_text("\n".join(text), "utf-8", newline="")
    assert outcome(path, 0) == outcome(path, 10**9)


@given(
    st.lists(
        st.tuples(
            st.floats() | st.sampled_from([0.0, -0.0, 1.5]),
            st.text('ab,"\n\r n', max_size=4) | st.none(),
            st.sampled_from([1, 1.0, True, None, "nan"]),
        ),
        max_size=12,
    ),
    st.integers(1, 5),
)
def test_the_text_is_pandas_own(cells, width):
    table = pd.DataFrame(cells, columns=["a,b", "text", "mixed"], dtype=object)
    table = table.astype({"a,b": float}).assign(n=range(len(table)), yes=True).iloc[:, :width]
    expected = table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    assert "".join(csv_blocks(table)) == expected


def test_times_are_written_alike_in_every_block():
    time = np.datetime64("2020-03-04T12:00:00", "ns") + np.zeros(30_000, "m8[ms]")
    time[-1] += np.timedelta64(500, "ms")
    lines = "".join(csv_blocks(pd.DataFrame({"time": time, "n": 1.0}))).splitlines()
    assert (len(lines), lines[1]) == (30_001, "2020-03-04T12:00:00.000000Z,1")

"""A finding: who hears of it, and how it travels in records, products and tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, series
from lunarlib import InputWarning, io, qc

STEP = qc.Finding(
    "undeclared_step", "warning", "a step", "aqua", ("8", "9"),
    "2020-01-02T00:00:00Z", "2020-01-03T00:00:00Z", -1.5,
)  # fmt: skip
DRIFT = qc.Finding("drift", "info", "a drift")
words = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12)
findings = st.builds(
    qc.Finding,
    code=st.sampled_from(["gap", "drift"]),
    severity=st.sampled_from(["info", "warning"]),
    message=words,
    sensor=words,
    bands=st.lists(st.sampled_from(["8", "M1", "VIS 0.6"]), unique=True).map(tuple),
    size_pct=st.none() | st.floats(-100, 100),
)


def record(count, start="2020-01-01"):
    return series(np.ones(count), start=start).to_dataset(name="ratio")


def test_python_is_warned_only_of_what_needs_action():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qc.info("drift", "a drift")
        qc.warn(
            "undeclared_step", "a step",
            sensor="aqua", bands=[8, 9], times=days(2, 1), size_pct=xr.DataArray(-1.5),
        )  # fmt: skip
    (one,) = caught
    assert (one.category, one.filename) == (InputWarning, __file__)
    assert str(one.message) == "aqua: a step"
    assert one.message.finding == STEP


def test_a_block_takes_in_findings_until_it_ends_even_by_an_error():
    with qc.collect() as outer:
        with pytest.raises(KeyError), qc.collect() as inner:
            qc.report([STEP, STEP])
            raise KeyError
        qc.report([DRIFT])
    assert (inner, outer) == ([STEP], [DRIFT])


def test_findings_follow_their_views():
    first, second = qc.attach(record(5), [STEP]), qc.attach(record(3, "2021-01-01"), [DRIFT])
    joined = xr.concat([first, second, record(2, "2022-01-01")], "time")
    assert qc.carried(joined) == [STEP, DRIFT]
    assert qc.carried(joined.isel(time=[2])) == [STEP]
    assert qc.carried(joined.isel(time=[0, 3, 6])) == [DRIFT]


def test_a_finding_outside_the_record_is_not_lost():
    assert qc.carried(qc.attach(record(2, "2023-01-01"), [STEP]).isel(time=[1])) == [STEP]


@given(st.lists(findings, max_size=3, unique=True))
def test_a_product_holds_its_inputs_findings_and_reports_them_when_read(tmp_path_factory, found):
    path, source = tmp_path_factory.getbasetemp() / "held.nc", qc.attach(record(2), found)
    io.write_product(record(2), path, "Title", [source], findings=[STEP])
    with qc.collect() as reported:
        product = io.read_netcdf(path)
    assert set(reported) == {STEP, *found} and product.sizes["finding"] == len(found) + 1


def test_the_table_has_the_stated_columns_with_warnings_first():
    table = qc.as_table([DRIFT, STEP, DRIFT])
    assert table.iloc[0].to_dict() == {
        "code": "undeclared_step",
        "severity": "warning",
        "sensor": "aqua",
        "band": "8,9",
        "start": "2020-01-02T00:00:00Z",
        "end": "2020-01-03T00:00:00Z",
        "size_pct": -1.5,
        "message": "a step",
    }
    assert len(table) == 2 and pd.isna(table.size_pct[1])
    assert list(qc.as_table([])) == list(table)

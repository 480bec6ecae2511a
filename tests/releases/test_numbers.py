"""Today's chapters run on each release's files, keep every name, and give the same numbers.

Each run also shows that its findings reach every product, and that it reads no default setting
when it is given its own.
"""

from collections import Counter
from dataclasses import fields

import pandas as pd
import pytest
import xarray as xr

import lunarlib
from lunarlib import qc
from lunarlib.settings import DEFAULT, Settings
from pinned import NUMBERS, RUNS
from sameness import changed_products

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


@pytest.fixture(scope="module", params=RUNS)
def today(request, released, tmp_path_factory):
    """A pinned run, the third-party files if it needs them, today's result, and its folder."""
    run, folder = RUNS[request.param], tmp_path_factory.mktemp("today")
    data = request.getfixturevalue("data") if run.needs_data else None
    parameters = released.parameters(run, data) | {"settings": Settings(), "output_dir": folder}
    with pytest.MonkeyPatch.context() as patch:
        for section in fields(DEFAULT):
            patch.setitem(vars(DEFAULT), section.name, None)
        return run, data, lunarlib.run(run.chapter, **parameters), folder


def test_a_chapter_gives_what_it_gave(released, today):
    run, data, _, folder = today
    found = changed_products(released.products(run, NUMBERS, data), folder, run)
    if run.release != NUMBERS:
        found += changed_products(released.products(run, data=data), folder, run, values=False)
    assert not found, "\n".join(found)


def test_each_finding_is_in_the_table_and_in_every_netcdf_product(today):
    *_, result, folder = today
    expected = sorted(result.findings.code)
    assert sorted(pd.read_csv(folder / "findings.csv").code) == expected
    assert not result.findings.duplicated(["sensor", "message"]).any()
    for product in result.values():
        if isinstance(product, xr.Dataset):
            assert sorted(finding.code for finding in qc.carried(product)) == expected


def test_each_variable_has_a_label_of_its_own(today):
    for product in today[2].values():
        if isinstance(product, xr.Dataset):
            labels = Counter(variable.long_name for variable in product.data_vars.values())
            assert [label for label, count in labels.items() if count > 1] == []

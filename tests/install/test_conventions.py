"""The built book's netCDF products against the CF conventions, by IOOS's compliance-checker."""

import netCDF4
import numpy as np
import pytest
from compliance_checker.suite import CheckSuite

from helpers import ROOT

PRODUCTS = [
    "comparison", "desert_trend", "f_factor_lut", "h_factor", "lunar_model", "lunar_trend",
    "modis_lut",
]  # fmt: skip
# The first cannot sort band names, and the second is advice that would move released axes.
SKIPPED = ["check_coordinate_variables_strict_monotonicity", "check_dimension_order"]


def messages(result):
    return [*result.msgs, *(text for child in result.children for text in messages(child))]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PRODUCTS)
def test_a_product_follows_cf(name):
    (path,) = ROOT.glob(f"_build/products/*/{name}.nc")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        results, crashes = suite.run_all(file, ["cf:1.11"], skip_checks=SKIPPED)["cf:1.11"]
        assert results and not crashes
        assert [text for result in results for text in messages(result)] == []
        for axis in file.dimensions.keys() & file.variables.keys():
            if file[axis].dtype is not str:
                change = np.diff(file[axis][:])
                assert (change > 0).all() or (change < 0).all(), axis

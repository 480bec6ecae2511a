"""The chapters on real files."""

import numpy as np
import pandas as pd
import pytest

import lunarlib
from helpers import run_chapter
from lunarlib import io

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


def test_own_data_on_seviri(data, tmp_path):
    run = run_chapter("own_data", tmp_path, data_dir=str(data / "glod"), write_glod=True)
    saved = pd.read_csv(tmp_path / "ratios.csv").dropna(subset="ratio")
    np.testing.assert_allclose(saved.ratio, [1.018, 1.073, 1.081, 0.999, 1.059, 1.063], rtol=0.007)
    assert set(saved.data_kind) == {"measured"}
    assert len(run["checks"]) == 4 and len(list((tmp_path / "glod").iterdir())) == 2


def test_libya_4(data, tmp_path):
    run = run_chapter("desert_trending", tmp_path, data_dir=str(data))
    assert 60 < run["spread"][0] < 70 and run["spread"][1] <= 25
    assert 0.75 < run["clear"].mean() < 0.97
    product = io.read_netcdf(tmp_path / "desert_trend.nc")
    assert product.attrs["simulated"] == "false"
    assert product.drift_ci95_pct_per_year.notnull().all()
    assert abs(product.drift_pct_per_year.sel(band=["1", "2", "3", "4"])).max() < 0.5


def test_lime_in_the_chapters(data, tmp_path):
    coefficients = str(next((data / "lime").glob("*.nc")))
    assert "lime" in run_chapter("lunar_models", tmp_path, coefficients=coefficients)["by_model"]
    pair = {"sensor_a": "terra", "sensor_b": "aqua", "start": "2018"}
    lunarlib.run("intercomparison", **pair, coefficients=coefficients, output_dir=tmp_path)
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="band_a")
    assert 0.01 < abs(table.dif_lime_pct - table.dif_rolo_pct)[4] < 3
    assert abs(table.dif_lime_pct - table.dif_rolo_pct)[8] < 3


def test_planning_with_real_elements(data, tmp_path):
    run = run_chapter(
        "lunar_geometry", tmp_path, elements=str(data / "orbits" / "terra_2013_2022.omm.csv")
    )
    assert 41 <= run["rolls"].sizes["time"] <= 47

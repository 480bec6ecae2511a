"""The tables that lunar_irradiance saves, as the next chapter and a comparison read them."""

import numpy as np
import pytest
import xarray as xr

import lunarlib
from helpers import command, days, series
from lunarlib import InputError, io, notebook, stats
from lunarlib.sensors import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
SENSOR, BANDS = "aqua", ["8", "4"]


@pytest.fixture(scope="module")
def simulated():
    return notebook.Mission(load_sensor(SENSOR))


@pytest.fixture(scope="module")
def counts(simulated, tmp_path_factory):
    """A mission folder that holds two bands of every second simulated view."""
    folder = tmp_path_factory.mktemp("counts")
    (folder / "lunar_counts").mkdir()
    for file in sorted(simulated.path("lunar_counts").glob("*.nc"))[::2]:
        view = xr.load_dataset(file).sel(band=BANDS).drop_encoding()
        view.to_netcdf(folder / "lunar_counts" / file.name)
    return folder


def integrate(counts, out, **options):
    return lunarlib.run("lunar_irradiance", output_dir=out, data_dir=counts, event=0, **options)


@pytest.fixture(scope="module")
def tables(counts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    integrate(counts, folder)
    return folder


def trend(**options):
    return lunarlib.run("lunar_trending", sensor=SENSOR, **options)["lunar_trend"]


@pytest.fixture(scope="module")
def direct(counts):
    return trend(data_dir=counts, source="counts")


@pytest.fixture(scope="module")
def through(tables):
    """The trend of the saved tables, by the parameter that names their folder."""
    return {name: trend(**{name: str(tables)}) for name in ("data_dir", "observations")}


@pytest.mark.parametrize("parameter", ["data_dir", "observations"])
def test_the_saved_folder_gives_the_trend_of_the_counts(direct, through, parameter):
    chained = through[parameter]
    assert chained.coefficient.count() == 5 * 2 * 2
    xr.testing.assert_allclose(chained.coefficient, direct.coefficient.sel(band=chained.band))
    assert chained.attrs["data_kind"] == "simulated"


def test_a_falling_response_is_a_positive_drift_and_the_file_says_so(tables, through):
    launch, calibrated = (
        io.read_observations(tables / name).irradiance.sel(band="8").mean("mirror_side")
        for name in ("lunar_launch.csv", "observations.csv")
    )
    response = launch / calibrated
    assert response[-1] < 0.9 * response[0]
    drift = through["data_dir"].drift_pct_per_year
    assert drift.sel(band="8", events="all") > 0
    assert drift.attrs["comment"] == "positive when the sensor's response falls"
    assert "coefficient" in drift.attrs["long_name"]


def test_a_rising_series_is_a_positive_drift_and_says_so():
    time = days(30.0 * np.arange(40))
    rising = series(np.exp(0.01 * (time - time[0]) / np.timedelta64(8766, "h")), step=30)
    drift = stats.drift(rising).drift_pct_per_year
    assert drift == pytest.approx(1, abs=1e-3)
    assert drift.attrs["comment"] == "positive when the series rises"


def test_a_comparison_reads_the_calibrated_table(simulated, tables):
    seen = simulated.observations([str(tables)]).irradiance
    truth = simulated.truth("irradiance", "lunar_counts").rename(lunar_time="time")
    error = seen / truth.sel(time=seen.time, method="nearest").assign_coords(time=seen.time) - 1
    assert error.count() == 5 * 2 * 2 and abs(error).max() < 0.005


def test_a_missions_own_table_is_not_replaced(counts):
    (counts / "observations.csv").write_text("mine")
    assert "product_not_saved" in set(integrate(counts, counts).findings.code)
    assert (counts / "observations.csv").read_text() == "mine"
    options = ["-p", "data_dir", counts, "-p", "event", 0, "--out", counts]
    run = command("run", "lunar_irradiance", *options)
    assert run.returncode == 0 and "[product_not_saved]" in run.stderr
    assert (counts / "observations.csv").read_text() == "mine"


def test_one_view_alone_saves_no_table(counts, tmp_path):
    integrate(counts, tmp_path, all_views=False)
    assert [path.name for path in tmp_path.iterdir()] == ["findings.csv"]
    with pytest.raises(InputError, match="event = 5: there are 5 files"):
        lunarlib.run("lunar_irradiance", data_dir=counts)

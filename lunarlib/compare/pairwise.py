"""The difference between two sensors, and its three kinds of uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import equations
from lunarlib.compare.fitting import phase_patterns
from lunarlib.compare.matched import DRIFT_DIRECTION, matched_difference
from lunarlib.compare.matching import by_pair, overlaps, spectral_uncertainty, usable_times
from lunarlib.compare.solar import solar_correction
from lunarlib.io.storage.provenance import data_kind
from lunarlib.models import LunarModel, band_irradiance
from lunarlib.moon.ratios import usable
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

Z_95 = 1.96
_COLUMNS = [
    "band_a", "band_b", "wavelength_nm", "n_a", "n_b", "solar_correction", "dif_pct", "std_pct",
    "uc_pct", "uc_inferred", "ci95_pct", "model_pct", "dif_tsis_pct", "ratio", "matched_by",
]  # fmt: skip
_MORE_COLUMNS = (
    "dif_matched_pct", "ci95_matched_pct", "matched_time", "dif_drift_pct_per_year",
    "dif_drift_ci95_pct_per_year", "step_pct", "step_ci95_pct", "step_time", "total95_pct",
    "dif_change_pct", "dif_annual_pct", "dif_radiance_pct", "dif_matched_radiance_pct",
    "uc_a_pct", "uc_b_pct", "note",
)  # fmt: skip


def ratio_of_ratios(a: xr.DataArray, b: xr.DataArray, pairs: xr.Dataset) -> xr.Dataset:
    r"""R of Xiong et al. 2022, Eq. 10, from two sensors' usable measured-over-model ratios.

    .. math:: R_{A/B} = \langle I_A / I_{model,A} \rangle / \langle I_B / I_{model,B} \rangle

    Returns ``ratio``, ``n_a``, ``n_b`` and ``std_pct`` (STD: the root sum of squares of the two
    series' relative standard deviations), by ``pair``.
    """
    a, b = by_pair(a, pairs["band_a"]), by_pair(b, pairs["band_b"])
    n_a, n_b = (ratio.count("time").assign_attrs(units="1") for ratio in (a, b))
    ratio = equations.double_ratio(a, b).assign_attrs(units="1")
    std_pct = equations.std_pct(a, b).assign_attrs(units="percent")
    return xr.Dataset({"n_a": n_a, "n_b": n_b, "ratio": ratio, "std_pct": std_pct})


def calibration_uncertainty(a: Sensor, b: Sensor, pairs: xr.Dataset) -> xr.Dataset:
    """``uc_a_pct`` and ``uc_b_pct``, their root sum of squares ``uc_pct``, and ``uc_inferred``."""
    sides = ((a, pairs["band_a"]), (b, pairs["band_b"]))
    terms = [by_pair(sensor.uncertainty_pct, bands) for sensor, bands in sides]
    marks = [by_pair(sensor.by_band("uncertainty_inferred"), bands) for sensor, bands in sides]
    sizes = {"uc_pct": equations.in_quadrature(*terms), "uc_a_pct": terms[0], "uc_b_pct": terms[1]}
    result = xr.Dataset({name: size.assign_attrs(units="percent") for name, size in sizes.items()})
    return result.assign(uc_inferred=marks[0] | marks[1])


def statistical_interval(
    a: xr.Dataset, b: xr.Dataset, pairs: xr.Dataset, settings: Settings = DEFAULT
) -> xr.DataArray:
    """The 95% half-width of DIF [%] from the scatter of two records of ratios.

    It allows for each sensor's independent and correlated noise, for the model's errors in
    libration, and for drifts and steps that the two sampled unequally. It is
    `matched_difference`'s ``ci95_pct``.
    """
    return matched_difference(a, b, pairs, settings=settings)["ci95_pct"]


def _mean_patterns(ratios: xr.Dataset, bands: xr.DataArray | None) -> np.ndarray:
    """The model's possible errors in phase, averaged over each band's usable views."""
    good = usable(ratios).notnull()
    good = good.any("band").expand_dims("pair") if bands is None else by_pair(good, bands)
    shares = (good / good.variable.sum("time")).transpose("pair", "time").values
    return shares @ phase_patterns(ratios)


def model_uncertainty(
    a: xr.Dataset, b: xr.Dataset, pairs: xr.Dataset, seen_pct: xr.DataArray | float = 0.0
) -> xr.DataArray:
    """The standard uncertainty [%] that the lunar model leaves in DIF, and that no averaging cuts.

    The model's absolute scale cancels. Its error in phase is a curve as large and as smooth as
    the differences between real models, averaged over each record's own views. That part is at
    least `seen_pct`, the ``phase_shift_pct`` that the records themselves show. The error between
    the two bands' wavelengths is added.
    """
    gap = _mean_patterns(a, pairs.get("band_a")) - _mean_patterns(b, pairs.get("band_b"))
    in_phase = np.maximum(np.linalg.norm(gap, axis=1), np.abs(np.asarray(seen_pct)))
    total = equations.in_quadrature(spectral_uncertainty(pairs), in_phase)
    return xr.DataArray(total, attrs={"units": "percent"})


def total_interval(ci95_pct: Any, model_pct: Any) -> Any:
    """The whole 95% half-width [%], from the statistical one and the model's uncertainty."""
    return equations.in_quadrature(ci95_pct, Z_95 * model_pct)


def model_sensitivity(
    a: xr.Dataset,
    b: xr.Dataset,
    sensors: tuple[Sensor, Sensor],
    pairs: xr.Dataset,
    models: Sequence[LunarModel],
) -> xr.DataArray:
    """DIF [%] by ``model`` and ``pair``, with two records of ratios restated on each model.

    Each model uses those of the usable observations that it covers, and gives NaN if it covers
    none.
    """
    correction = solar_correction(*sensors, pairs)
    results = []
    for model in models:
        restated = []
        for ratios, sensor, side in zip((a, b), sensors, ("band_a", "band_b"), strict=True):
            change = ratios["irradiance_model"] / band_irradiance(ratios, sensor, model)
            restated.append(by_pair(usable(ratios) * change, pairs[side]))
        results.append(equations.difference_pct(equations.double_ratio(*restated), correction))
    return xr.concat(results, "model").assign_coords(model=[model.name for model in models])


def description(a: xr.Dataset, b: xr.Dataset) -> dict[str, str]:
    """A comparison's attributes: its sensors, model, period and kinds of input."""
    times = np.concatenate([usable_times(a), usable_times(b)]).astype("datetime64[D]")
    return {
        "sensor_a": a.attrs["sensor"],
        "sensor_b": b.attrs["sensor"],
        "model": a.attrs["model"],
        "start": str(times.min()),
        "end": str(times.max()),
        "common_period": str(overlaps(a)).lower(),
        "data_kind_a": data_kind(a),
        "data_kind_b": data_kind(b),
    }


def comparison_table(result: xr.Dataset) -> pd.DataFrame:
    """The ``intercomparison`` chapter's result as the rows of ``comparison.csv``."""
    table = result[_COLUMNS].to_dataframe()[_COLUMNS].reset_index(drop=True)
    names = ["rolo", "modis", "lime", "nist"]
    by_model = result["dif_by_model_pct"].reindex(model=names).to_pandas()
    columns = {f"dif_{name}_pct": row.to_numpy() for name, row in by_model.iterrows()}
    last = {"dif_nist_pct": columns.pop("dif_nist_pct")}
    last |= {name: result[name].values for name in _MORE_COLUMNS if name in result}
    if "dif_drift_pct_per_year" in result:
        last["drift_direction"] = DRIFT_DIRECTION
    return table.assign(**columns, **result.attrs, **last)

"""Choose the years that a lunar model is fitted to, and validate it on the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc
from lunarlib.geometry import distance_factor
from lunarlib.models import EmpiricalModel, band_irradiance
from lunarlib.moon.fitting import standard_irradiance
from lunarlib.moon.ratios import select, usable
from lunarlib.qc.carrying import in_product
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

PAPER_YEARS = ("2005-01-01", "2012-12-31")


def training_years(
    ratios: xr.Dataset, start: Any, end: Any, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The part of a record to fit a model to.

    If the period is the paper's, 2005 to 2012, and holds too few of the observations or nearly
    all of them, the first two thirds of the observations are taken in its place.
    """
    chosen = select(ratios, start, end)
    time = usable(ratios).dropna("time", how="all")["time"].values
    if (str(start), str(end)) != PAPER_YEARS or not len(time):
        return chosen
    share = np.isin(time, chosen["time"]).mean()
    if settings.moon.training_shares[0] <= share <= settings.moon.training_shares[1]:
        return chosen
    ends = time[[0, min(int(settings.moon.training_share * len(time)), len(time) - 1)]]
    first, last = ends.astype("datetime64[D]").astype(str)
    message = (
        f"the paper's training years, 2005 to 2012, hold {share:.0%} of this record, so it is "
        f"trained on {first} to {last}; train_start and train_end choose other years"
    )
    qc.info("training_years_moved", message, sensor=ratios.attrs.get("sensor", ""), times=ends)
    return select(ratios, first, last)


def ratios_by_model(
    ratios: xr.Dataset, sensor: Sensor, models: Mapping[str, EmpiricalModel]
) -> xr.DataArray:
    """Usable ratios by ``model``: the record's own as ``ROLO``, then each of `models`.

    Only what every model covers is kept, so that all are tested on the same observations.
    """
    measured = (standard_irradiance(ratios) * distance_factor(ratios)).dropna("band", how="all")
    own = sensor.select(measured["band"].values)
    against = {"ROLO": usable(ratios).sel(band=measured["band"])}
    for name, model in models.items():
        against[name] = equations.model_ratio(measured, band_irradiance(ratios, own, model))
    result = xr.Dataset(against).to_dataarray("model").drop_attrs().assign_attrs(units="1")
    return result.where(result.notnull().all("model"))


def out_of_sample_scatter(
    against: xr.DataArray, ratios: xr.Dataset, training: xr.Dataset, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The scatter [%] of `ratios_by_model` outside the `training` years, by model and band.

    It is given for ``scheduled``, ``unscheduled`` and ``all`` observations, where enough are left.
    """
    log = 100 * xr.ufuncs.log(against.where(~against["time"].isin(training["time"])))
    result = xr.Dataset()
    for kind in ("scheduled", "unscheduled", "all"):
        part = log.where(log["time"].isin(select(ratios, kind=kind)["time"]))
        enough = part.count("time") >= settings.moon.validation_observations
        spread = ((part - part.mean("time")) ** 2).mean("time") ** 0.5
        result[kind] = spread.where(enough).assign_attrs(units="percent")
    return result


def validated_coefficients(
    model: EmpiricalModel, scatter: xr.Dataset, name: str, settings: Settings = DEFAULT
) -> xr.Dataset:
    """A model's coefficients, with its `out_of_sample_scatter` and ROLO's as attributes.

    Unless it beats ROLO, by 5% by default, they hold a warning. That is issued now and whenever
    the saved model is read, and is also their attribute ``warning``.
    """
    own, rolo = (scatter["all"].sel(model=one).mean().item() for one in (name, "ROLO"))
    result = model.coefficients.assign_attrs(scatter_pct=own, rolo_scatter_pct=rolo)
    if rolo > settings.moon.least_improvement * own:
        return result
    cause = (
        "was not tested out of sample: too few observations lie outside its training years"
        if np.isnan(own)
        else f"does not beat ROLO out of sample: its scatter is {own:.2f}% against {rolo:.2f}%"
    )
    message, sensor = f"the fitted lunar model {cause}. Use ROLO", result.attrs.get("sensor", "")
    finding = qc.warn("model_not_validated", message, sensor=sensor, size_pct=own)
    return in_product(result, [finding]).assign_attrs(warning=finding.message)

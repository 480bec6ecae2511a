"""Choose the years that a lunar model is fitted to, and judge it on the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import warn
from lunarlib.geometry import distance_factor
from lunarlib.models import EmpiricalModel, band_irradiance
from lunarlib.moon.fitting import standard_irradiance
from lunarlib.moon.ratios import select, usable
from lunarlib.sensors import Sensor

PAPER_YEARS = ("2005-01-01", "2012-12-31")
_SHARES = (0.25, 0.85)  # of the views: enough to fit, and enough left to judge by
_LEAST_UNSEEN = 8
_LEAST_GAIN = 1.05


def training_years(ratios: xr.Dataset, start: Any, end: Any) -> xr.Dataset:
    """The part of a record to fit a model to.

    If the period is the paper's, 2005 to 2012, and holds too few of the views or nearly all of
    them, the first two thirds of the views are taken in its place, with a warning.
    """
    chosen = select(ratios, start, end)
    time = usable(ratios).dropna("time", how="all")["time"].values
    if (str(start), str(end)) != PAPER_YEARS or not len(time):
        return chosen
    share = np.isin(time, chosen["time"]).mean()
    if _SHARES[0] <= share <= _SHARES[1]:
        return chosen
    first, last = time[[0, 2 * len(time) // 3]].astype("datetime64[D]").astype(str)
    warn(
        f"the paper's training years, 2005 to 2012, hold {share:.0%} of this record, so it is "
        f"trained on {first} to {last}; train_start and train_end choose other years"
    )
    return select(ratios, first, last)


def over_each(
    ratios: xr.Dataset, sensor: Sensor, models: Mapping[str, EmpiricalModel]
) -> xr.DataArray:
    """Usable ratios by ``model``: the record's own as ``ROLO``, then each of `models`.

    Only what every model covers is kept, so that all are judged on the same views.
    """
    measured = (standard_irradiance(ratios) * distance_factor(ratios)).dropna("band", how="all")
    own = sensor.select(measured["band"].values)
    against = {"ROLO": usable(ratios).sel(band=measured["band"])}
    against |= {name: measured / band_irradiance(ratios, own, one) for name, one in models.items()}
    result = xr.Dataset(against).to_dataarray("model").drop_attrs().assign_attrs(units="1")
    return result.where(result.notnull().all("model"))


def unseen_scatter(against: xr.DataArray, ratios: xr.Dataset, training: xr.Dataset) -> xr.Dataset:
    """The scatter [%] of `over_each` outside the `training` years, by ``model`` and ``band``.

    It is given for ``scheduled``, ``unscheduled`` and ``all`` views, where there are eight.
    """
    log = 100 * xr.ufuncs.log(against.where(~against["time"].isin(training["time"])))
    result = xr.Dataset()
    for kind in ("scheduled", "unscheduled", "all"):
        part = log.where(log["time"].isin(select(ratios, kind=kind)["time"]))
        spread = ((part - part.mean("time")) ** 2).mean("time") ** 0.5
        result[kind] = spread.where(part.count("time") >= _LEAST_UNSEEN).assign_attrs(
            units="percent"
        )
    return result


def judged(model: EmpiricalModel, scatter: xr.Dataset, name: str) -> xr.Dataset:
    """A model's coefficients, with its `unseen_scatter` and ROLO's as attributes.

    Unless it beats ROLO by 5%, they get a ``warning`` too, which is issued now and whenever the
    saved model is read.
    """
    own, rolo = (scatter["all"].sel(model=one).mean().item() for one in (name, "ROLO"))
    result = model.coefficients.assign_attrs(scatter_pct=own, rolo_scatter_pct=rolo)
    if rolo > _LEAST_GAIN * own:
        return result
    message = (
        "this model was not tested out of sample: too few views lie outside its training years"
        if np.isnan(own)
        else f"this model does not beat ROLO out of sample: the scatter is {own:.2f}% against "
        f"ROLO's {rolo:.2f}%. Use ROLO"
    )
    warn(message)
    return result.assign_attrs(warning=message)

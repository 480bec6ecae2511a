"""Signal-to-noise ratio at typical radiance, and the uncertainty budget."""

import numpy as np
import xarray as xr

from lunarlib import equations, stats
from lunarlib.diffuser.events import described
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_ROUNDS = 5  # to invert a response that is within a few percent of linear


def evenly_spaced(events: xr.Dataset, at_least: int) -> xr.Dataset:
    """At least that many events, and under twice that. A long record keeps them as it grows."""
    stride = max(1, events.sizes["time"] // at_least)
    return events.isel(time=slice(None, None, stride // 100 * 100 or stride))


def noise_model(
    events: xr.Dataset,
    tables: xr.Dataset,
    thin_to: int | None = None,
    required: bool = True,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """``k0`` and ``k1`` of variance = k0 + k1 dn, by ``time``, ``band``, ``detector`` and ``gain``.

    The diffuser's light rises from nothing during an event, so its scans cover a range of dn.
    With `thin_to`, only evenly spaced events are read: at least that many, and under twice that.
    Events without ``counts_std`` are an error if `required`, and else give an empty result.
    """
    limits = settings.diffuser
    if "counts_std" not in events:
        if required:
            raise InputError("the diffuser files have no 'counts_std', which the SNR needs")
        events = events.assign(counts_std=events["counts"]).isel(time=[])
    if thin_to:
        events = evenly_spaced(events, thin_to).compute()
    dn, variance = events["counts"] - events["space_counts"], events["counts_std"] ** 2
    dual = tables["typical_radiance"].where(tables["gain"] == "low").notnull().any("gain")
    low = events["low_gain"].astype(bool) & dual
    fits = []
    for gain in tables["gain"].values:
        x = dn.where((low == (gain == "low")) & (dn.max("scan") > limits.least_live_counts))
        weight = (1 / (np.maximum(x, 0) + limits.snr_weight_floor * x.max("scan")) ** 2).fillna(0)
        mean_x, mean_y = (part.weighted(weight).mean("scan") for part in (x, variance))
        covariance = ((x - mean_x) * variance).weighted(weight).mean("scan")
        k1 = covariance / x.weighted(weight).var("scan")
        fits.append(xr.Dataset({"k0": mean_y - k1 * mean_x, "k1": k1}))
    return xr.concat(fits, tables["gain"]).drop_attrs()


def typical_snr(noise: xr.Dataset, f_factor: xr.DataArray, tables: xr.Dataset) -> xr.DataArray:
    """One sample's SNR at typical radiance, by ``time``, ``band`` and ``gain``.

    As the optics degrade, the same radiance gives fewer counts, and the SNR falls.
    """
    tables = tables.sel(band=f_factor["band"]) if "band" in f_factor.dims else tables
    c = tables["c"].mean("ham_side")
    then = stats.interpolate(f_factor.mean("ham_side"), noise["time"])
    target = tables["typical_radiance"] / then
    linear = c.sel(order=1, drop=True)
    dn = target / linear
    for _ in range(_ROUNDS):
        dn = dn + (target - equations.polynomial_response(dn, c)) / linear
    variance = (noise["k0"] + noise["k1"] * dn).mean("detector")
    snr = dn.mean("detector") / variance.where(variance > 0) ** 0.5
    snr["time"] = snr["time"].assign_attrs(long_name="time of the event that gives the SNR")
    return described(snr, "1", "SNR at typical radiance")


def snr_specification(sensor: Sensor) -> xr.DataArray:
    """The specified SNR by ``band`` and ``gain``; Sun et al. 2021, Table 1."""
    rows = [(*band.snr_spec, np.nan, np.nan)[:2] for band in sensor.bands.values()]
    return xr.DataArray(rows, [("band", list(sensor.bands)), ("gain", ["high", "low"])])


def scatter_about(values: xr.DataArray, curve: xr.DataArray) -> xr.DataArray:
    """The standard deviation [%] over ``time`` of `values` about a `curve` given at any times."""
    scatter = (values / stats.interpolate(curve, values["time"])).std("time")
    return described(100 * scatter, "percent")


def uncertainty_budget(
    sensor: Sensor, snr: xr.DataArray, fit_scatter_pct: xr.DataArray, lunar_pct: xr.DataArray
) -> xr.Dataset:
    """The uncertainty [%] of one pixel at typical radiance: its terms, and their ``total``.

    The terms are the sensor's own ``calibration`` figure, the scatter of F about the ``table``,
    the ``lunar`` correction, and the pixel's ``noise``. They add in quadrature.
    """
    terms = {
        "calibration": sensor.uncertainty_pct.sel(band=snr["band"]),
        "table": fit_scatter_pct,
        "lunar": lunar_pct.reindex(band=snr["band"]).fillna(0.0),
        "noise": 100 / snr,
    }
    terms["total"] = equations.in_quadrature(*terms.values())
    return xr.Dataset({name: described(term, "percent") for name, term in terms.items()})

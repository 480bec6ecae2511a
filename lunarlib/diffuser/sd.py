"""Reduce diffuser events from scans to one value for each detector, mirror side and gain."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.events import (
    described,
    flags,
    in_sweet_spot,
    is_modis,
    look_up,
    map_events,
    sunlight,
)
from lunarlib.errors import InputError, first_few
from lunarlib.geometry import earth_sun_au
from lunarlib.io.storage.provenance import input_files
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

GAINS = ("high", "low")
# A plain mean jumps where a detector dies, and each pass of `detector_mean` leaves 1/n of that.
# One pass is enough while every detector has nearly all the events.
_PASSES, _NEARLY_ALL, _CONVERGED = 4, 0.95, 1e-9


def _scan_mean(values: xr.DataArray, scans: xr.DataArray) -> xr.DataArray:
    good = scans & values.notnull()
    count = good.sum("scan", dtype="float32")
    return values.where(good, 0).sum("scan", skipna=False) / count.where(count > 0)


def _first_event(events: xr.Dataset, where: xr.DataArray) -> str:
    files = [Path(name) for name in input_files(events)]
    place = files[0] if len(files) == 1 else files[0].parent if files else "the events"
    return f"{place}, event {events['time'].values[where.values][0].astype('datetime64[s]')}"


def _check_sides(events: xr.Dataset, labels: xr.DataArray) -> None:
    """Stop at an event whose two sides are numbered one lower or higher than the tables'."""
    low, high = int(labels.min()), int(labels.max())
    scans = {side: (events["side"] == side).sum("scan") for side in range(low - 1, high + 2)}
    for stranger, own, other in ((low - 1, low, high), (high + 1, high, low)):
        alternate = (scans[own] > 1) & (scans[stranger] > 1)
        alternate &= abs(scans[own] - scans[stranger]) < 2
        if (shifted := alternate & (scans[other] == 0)).any():
            raise InputError(
                f"{_first_event(events, shifted)}: 'side' is {min(stranger, own)} and "
                f"{max(stranger, own)}, but the tables' sides are {low} and {high}"
            )


def _f_of_scans(
    events: xr.Dataset, tables: xr.Dataset, illumination: xr.DataArray, dn: xr.DataArray
) -> xr.DataArray:
    """VIIRS's F for an H and a solar irradiance of 1."""
    low = events["low_gain"].astype(bool) & tables["dual_gain"]

    def mean_f(side: Any, gain: str) -> xr.DataArray:
        own = tables.sel(ham_side=side, gain=gain, drop=True)
        response = equations.polynomial_response(dn, own["c"].astype("float32"))
        # F is a product, so the factors that all scans share are applied after their mean.
        of_scans = equations.f_from_sd(illumination, response)
        of_all = equations.f_from_sd(equations.sd_radiance(1.0), 1.0, own["rvs_sd"])
        scans = (events["side"] == side) & (low == (gain == "low"))
        return _scan_mean(of_scans, scans) * of_all.astype("float32")

    sides, gains = tables["ham_side"], tables["gain"]
    parts = [xr.concat([mean_f(s, g) for g in gains.values], gains) for s in sides.values]
    factor = xr.concat(parts, sides).transpose("time", "band", "detector", "ham_side", "gain")
    return described(factor, "W-1 m2 um")


def _m1_of_scans(
    events: xr.Dataset, tables: xr.Dataset, illumination: xr.DataArray, dn: xr.DataArray
) -> xr.DataArray:
    """MODIS's m1 for an H of 1."""
    k, t_ref = tables["temperature_coefficient"], tables["reference_temperature_k"]
    dn = equations.dn_star(dn, k, events["temperature_k"], t_ref)
    m1, sides = equations.m1_from_sd(illumination, dn), tables["mirror_side"]
    parts = [_scan_mean(m1, events["side"] == side) for side in sides.values]
    return described(xr.concat(parts, sides).transpose("time", "band", "detector", "subframe", ...))


def _of_events(whole: xr.Dataset, tables: xr.Dataset, sensor: Sensor, least: float) -> xr.Dataset:
    """`sd_factor` of events in memory. A detector needs over `least` counts to be alive."""
    sweet = in_sweet_spot(whole, sensor.require_calibrator().sd_sweet_spot_deg)
    used = np.union1d(np.flatnonzero(sweet.any("time").values), [0])
    events, sweet = whole.isel(scan=used), sweet.isel(scan=used)
    dn = (events["counts"].astype("float32") - events["space_counts"]).astype("float32")
    live = (dn > least) & sweet
    flag = flags(
        no_sweet_spot=~sweet.any("scan"),
        saturated=(sweet & (events["counts"] >= tables["saturation_counts"])).any("scan"),
        dead_detector=~live.any("scan") & tables["exists"],
    )
    azimuth = described(_scan_mean(events["solar_azimuth_deg"], sweet), "degree")
    tau_sd, cos_theta = sunlight(events, tables, sweet)
    brf = look_up(tables["brf_telescope"], events, sweet)
    d_au = xr.DataArray(earth_sun_au(events["time"]), dims="time")

    illumination = equations.sd_illumination(tau_sd, cos_theta, brf, d_au).astype("float32")
    of_scans = _m1_of_scans if is_modis(sensor) else _f_of_scans
    factor = of_scans(events, tables, illumination, dn.where((flag == 0) & live))

    result = xr.Dataset({"flag": flag, "solar_azimuth_deg": azimuth, "factor": factor})
    if not is_modis(sensor):
        return result
    first = whole[["counts", "space_counts"]].isel(detector=0, subframe=0, drop=True)
    peak = (first["counts"] - first["space_counts"]).max("scan").transpose("time", "band")
    return result.assign(screen_closed=whole["screen_closed"].astype(bool), peak_dn=described(peak))


def sd_factor(
    events: xr.Dataset, tables: xr.Dataset, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.Dataset:
    r"""The part of F or m1 that needs the scans: everything but H and the solar spectrum.

    .. math::

        \left\langle \frac{RVS\, \tau \cos\theta\, BRF}{\pi d^2 \sum_j c_j dn^j} \right\rangle
        \quad\text{or}\quad
        \left\langle \frac{\tau \cos\theta\, BRF}{d^2 dn^*} \right\rangle

    The first is for VIIRS (Sun et al. 2021, Eq. 5 and 6) and the second for MODIS (Xiong et al.
    2022, Eq. 3). The mean is over the sweet spot. A detector that saturates in any scan of it is
    left out for that event.

    Returns ``factor``, ``flag`` and the mean ``solar_azimuth_deg``, lazily if `events` is chunked.
    MODIS also has ``screen_closed``, and ``peak_dn``, the highest of each band's first detector.
    """
    calibrator = sensor.require_calibrator()
    dims = [dim for dim in ("band", "detector", "subframe") if dim in events.dims]
    labels = {dim: events[dim].values for dim in dims if dim in tables.dims}
    for dim in labels:
        if len(missing := np.setdiff1d(labels[dim], tables[dim].values)):
            raise InputError(f"the tables have no {dim} {first_few(missing)}, but the events do")
    if tables[calibrator.side].dtype.kind in "iuf":
        _check_sides(events[["side"]].compute(), tables[calibrator.side])
    if is_modis(sensor):
        kelvin, usual = events["temperature_k"].compute(), float(tables["reference_temperature_k"])
        if (far := abs(kelvin - usual) > settings.diffuser.furthest_temperature_k).any():
            raise InputError(
                f"{_first_event(events, far)}: 'temperature_k' is {kelvin[far][0].item():g}, but "
                f"the tables' reference is {usual:g}; both must be in kelvin, with any fill "
                "declared"
            )
    sensor = sensor.select(events["band"].values)
    own = tables.drop_dims(["wavelength", "response_wavelength"], errors="ignore").drop_attrs()
    own = own.sel(labels)
    exists = events["detector"] - events["detector"].min() < sensor.by_band("detectors")
    if "subframe" in events.dims:
        subframe = events["subframe"] - events["subframe"].min()
        exists = exists & (subframe < sensor.by_band("subframes"))
    own["exists"] = exists
    if calibrator.equation == "f_factor":
        if not set(own["gain"].values) <= set(GAINS):
            raise InputError(f"the tables' gain must be labelled {' or '.join(GAINS)}")
        low = own["c"].notnull() & (own["gain"] == "low")
        own["dual_gain"] = low.any(["detector", "ham_side", "gain", "order"])
    least = settings.diffuser.least_live_counts
    reduce = partial(_of_events, tables=own, sensor=sensor, least=least)
    return map_events(reduce, events.drop_vars("counts_std", errors="ignore"))


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


def _steady_mean(rows: np.ndarray, passes: int) -> np.ndarray:
    """The mean of some series, each over its usual level among them."""
    missing, rows = np.isnan(rows), rows.astype(float)
    np.copyto(rows, 0, where=missing)
    present = np.array([len(row) - np.count_nonzero(row) for row in missing])
    share = _inverse(len(rows) - missing.sum(axis=0, dtype="int32"))
    if not present.any():
        return np.full(len(share), np.nan)
    weights = np.ones(len(rows))
    mean = weights @ rows * share
    for _ in range(passes):
        own = rows @ _inverse(mean) * _inverse(present)
        before, weights = weights, own[present > 0].mean() * _inverse(own)
        if abs(weights - before)[present > 0].max() < _CONVERGED:
            break
        mean = weights @ rows * share
    return np.where(share > 0, mean, np.nan)


def detector_mean(values: xr.DataArray) -> xr.DataArray:
    """The mean over detectors and sub-frames, in a way that does not jump when one of them dies."""
    dims = [dim for dim in ("detector", "subframe") if dim in pixels.labels(values)]
    if not dims:
        return values.copy()
    each = pixels.packed(values)
    count = np.array([len(row) - np.count_nonzero(np.isnan(row)) for row in pixels.series(each)])
    counts = (count[members] for _, members in pixels.groups(each, dims))
    died = any(((own > 0) & (own < _NEARLY_ALL * own.max())).any() for own in counts)
    mean = pixels.over(each, dims, lambda rows: _steady_mean(rows, _PASSES if died else 1))
    if "pixel" in values.dims:
        return mean
    coords = {name: c for name, c in values.coords.items() if not set(c.dims) & set(dims)}
    mean = mean.transpose(*(dim for dim in values.dims if dim not in dims))
    return xr.DataArray(mean.variable, coords, name=values.name)


def high_gain_mean(f_factor: xr.DataArray) -> xr.DataArray:
    """The `detector_mean` of VIIRS's F-factors in high gain, which every band has."""
    if "pixel" in f_factor.dims:
        return detector_mean(pixels.select(f_factor, "gain", ["high"])).squeeze("gain", drop=True)
    return detector_mean(f_factor.sel(gain="high", drop=True))


def one_level(mean: xr.DataArray) -> xr.DataArray:
    """One series for each band: its `detector_mean` on all sides and in all gains, each near 1."""
    usual = stats.interpolate(mean, mean["time"]).mean("time")
    return (mean / usual).mean([dim for dim in mean.dims if dim not in ("time", "band")])


def pooled_dims(values: xr.DataArray) -> list[str]:
    """The dimensions within a detector: its sides, gains and sub-frames."""
    return [dim for dim in pixels.labels(values) if dim not in ("band", "detector")]


def among_detectors(values: xr.DataArray) -> xr.DataArray:
    """Each detector over its band's median, and over its own usual value, so that it is near 1.

    Sides, gains and sub-frames are averaged, which leaves ``band`` and ``detector``, packed.
    """
    values = pixels.packed(values)
    relative = pixels.combined(np.divide, values, pixels.over(values, ["detector"]))
    for row in pixels.series(relative):
        row /= pixels.level(row)
    relative = pixels.packed(pixels.over(relative, pooled_dims(values)))
    median = pixels.over(relative, ["detector"], pixels.median_of)
    return pixels.combined(np.divide, relative, median)


def light_levels(reduced: xr.Dataset) -> dict[str, np.ndarray]:
    """Which events have the screen closed, and which have it open; only the kinds that occur."""
    closed = reduced.get("screen_closed", xr.ones_like(reduced["time"], dtype=bool)).values
    return {screen: mask for screen, mask in (("closed", closed), ("open", ~closed)) if mask.any()}

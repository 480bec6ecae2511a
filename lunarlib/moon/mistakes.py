"""Recognise the usual mistakes in a record of lunar irradiances, from the record itself."""

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, first_few
from lunarlib.geometry import distance_factor, obstruction, view_geometry
from lunarlib.geometry.view import positions_j2000
from lunarlib.io.parsing.times import iso
from lunarlib.models import Rolo, departure
from lunarlib.models.empirical import libration_patterns
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import days_of

PLAUSIBLE = 5.0
# A band's usual ratio. Under the launch calibration, old sensors' blue bands fall to about 0.5.
_USUAL = (0.38, 1.9)
_LIKELY_UNITS = {
    -3: "W m-2 nm-1",
    -1: "uW cm-2 nm-1",
    2: "uW cm-2 um-1",
    3: "uW m-2 nm-1 or mW m-2 um-1",
    6: "uW m-2 um-1",
}
_GROUND_KM = 10.0
_MOST_VIEWS = 120
_STEADY_PCT = 0.2  # a record as steady as this leaves nothing for a mistake to explain
_DECISIVE = 18.0  # twice the logarithm of the odds that a mistake needs: about 8,000 to 1
_HOURS = np.arange(-14, 14.1, 0.5)
_NOISE_PCT = np.geomspace(0.1, 50, 28)
_TRENDS_PCT = (0.3, 3.0, 30.0)


def obstructed(observations: xr.Dataset, geometry: xr.Dataset) -> dict[str, np.ndarray]:
    """By flag, the times when the Moon is in the Earth's shadow, or is hidden by the Earth."""
    time = observations["time"].values
    eclipse = np.abs(geometry["sun_lon_deg"].values) < 12  # only near full Moon
    eclipse[eclipse] = obstruction.in_earth_shadow(time[eclipse])
    position, frame = observations["position_km"].values, observations["frame"].values
    hidden = np.isfinite(position).all(axis=1)
    placed = positions_j2000(time[hidden], position[hidden], frame[hidden])
    hidden[hidden] = obstruction.behind_earth(time[hidden], placed)
    return {"eclipse": eclipse, "below_horizon": hidden}


def _counted(time: np.ndarray, mask: np.ndarray, text: str) -> list[str]:
    return (
        [f"{mask.sum()} view(s), the first at {iso(time[mask][0])}, {text}"] if mask.any() else []
    )


def hidden_notes(ratios: xr.Dataset) -> list[str]:
    """Notes on the views that the Earth spoilt."""
    words = {
        "eclipse": "have the Moon in the Earth's shadow, and are flagged eclipse",
        "below_horizon": "have the Moon behind the Earth, and are flagged below_horizon; if it "
        "was seen, the time, the position or its frame is wrong",
    }
    flags = ratios["flag"].transpose("time", ...).values.reshape(ratios.sizes["time"], -1)
    time = ratios["time"].values
    return [n for f, text in words.items() for n in _counted(time, (flags == f).any(axis=1), text)]


def ground_notes(observations: xr.Dataset) -> list[str]:
    """A note on the views that were made from under most of the atmosphere."""
    position = observations["position_km"].values
    return _counted(
        observations["time"].values,
        (obstruction.height_km(position) < _GROUND_KM) & position.any(axis=1),
        "are from an observer on the ground, and the models know nothing of the atmosphere; for "
        "a satellite, give its own position and not the point below it",
    )


def _likely_unit(typical: float) -> str:
    power = round(np.log10(typical))
    near = abs(np.log10(typical) - power) < 0.3
    return _LIKELY_UNITS.get(power, "another unit") if near else "another unit"


def wrong_units(ratio: xr.DataArray, where: str) -> tuple[list[str], list[str]]:
    """The bands that are too far from the model to be in the right unit, and notes on them.

    If that is every band, none is singled out: past a factor of five it is an error.
    """
    typical = {}
    for band, values in zip(ratio["band"].values, ratio.transpose("band", ...).values, strict=True):
        if (values > 0).any():
            typical[str(band)] = float(np.median(values[values > 0]))
    off = {band: value for band, value in typical.items() if not _USUAL[0] < value < _USUAL[1]}
    advice = "State the unit in the header, or convert to W m-2 um-1"
    causes = [
        f"band {band}: the irradiance is {value:.3g} times the model's; it is probably in "
        f"{_likely_unit(value)}"
        for band, value in off.items()
    ]
    if len(off) < len(typical) or not off:
        return list(off), [f"{cause}, and is flagged implausible. {advice}" for cause in causes]
    for cause, value in zip(causes, off.values(), strict=True):
        if not 1 / PLAUSIBLE < value < PLAUSIBLE:
            raise InputError(f"{where}, {cause}. {advice}")
    sizes = first_few(f"{value:.3g}" for value in off.values())
    return [], [
        f"every band is far from the model ({sizes} times): the unit is wrong, or the "
        "oversampling has not been divided out"
    ]


class _Evidence:
    """How unlikely a series of 100 ln(ratio) is, for a sound sensor that sees the real Moon.

    The level is free. The Moon may depart from ROLO as real models do, and the sensor may have
    any noise and any slow trend.
    """

    def __init__(self, geometry: xr.Dataset) -> None:
        days = days_of(geometry["time"])
        phase = departure.phase_patterns(geometry["phase_deg"].values)
        moon = np.hstack([1.3 * phase, 0.25 * libration_patterns(geometry)])
        apart = np.abs(np.subtract.outer(days, days)) / 1500
        trend = (1 + apart) * np.exp(-apart)
        contrasts = np.linalg.svd(np.ones((len(days), 1)))[0][:, 1:]
        self._cases = []
        for size in _TRENDS_PCT:
            covariance = contrasts.T @ (moon @ moon.T + size**2 * trend) @ contrasts
            variances, axes = np.linalg.eigh(covariance)
            self._cases.append((contrasts @ axes, variances + _NOISE_PCT[:, None] ** 2))

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """Minus twice the logarithm of the best likelihood, for each row of `y`."""
        return np.min(
            [
                (y @ axes) ** 2 @ (1 / total).T + np.log(total).sum(axis=1)
                for axes, total in self._cases
            ],
            axis=(0, -1),
        )


def _log_rolo(geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
    standard = Rolo().standard_irradiance(geometry, sensor)
    return 100 * np.log(standard * distance_factor(geometry).values[:, None])


def _clock_changes(
    observations: xr.Dataset, sensor: Sensor, rolo: np.ndarray, hours: np.ndarray
) -> np.ndarray:
    """What 100 ln(ratio) gains if the stated times are so many `hours` ahead of UTC."""
    time = observations["time"].values - (hours[:, None] * 3600).astype("timedelta64[s]")
    position = np.tile(observations["position_km"].values, (len(hours), 1))
    frame = np.tile(observations["frame"].values, len(hours))
    moved = _log_rolo(view_geometry(time.ravel(), position, frame), sensor)
    return (rolo - moved.reshape(len(hours), *rolo.shape)).mean(axis=-1)


def _sample(good: xr.DataArray) -> xr.DataArray:
    """Some views, spread through the record, in the bands that nearly all of those hold."""
    good = good.dropna("time", how="all")
    counts = good.count("time")
    good = good.isel(band=(counts >= 0.9 * counts.max()).values).dropna("time")
    count = good.sizes["time"]
    rows = np.linspace(0, count - 1, min(count, _MOST_VIEWS)).round().astype(int)
    return good.isel(time=rows).transpose("time", "band")


def scale_notes(
    observations: xr.Dataset, geometry: xr.Dataset, good: xr.DataArray, sensor: Sensor
) -> list[str]:
    """Say if a record fits the Moon far better at other distances, or on another clock.

    `good` is its measured irradiance by ``time`` and ``band``, NaN wherever it is in doubt.
    """
    good = _sample(good.where(abs(geometry["phase_deg"]) <= 95))
    if not good.size:
        return []
    observations, geometry = (data.sel(time=good["time"]) for data in (observations, geometry))
    sensor = sensor.select(good["band"].values)
    rolo = _log_rolo(geometry, sensor)
    y = (100 * np.log(good.values) - rolo).mean(axis=1)
    far = 100 * np.log(distance_factor(geometry).values)
    # Too few views, or all at one distance, can still be far too bright or too dim for the Moon.
    usual = [0.88 < np.exp(np.median(values) / 100) < 1.2 for values in (y, y + far)]
    by_level = usual[1] and not usual[0]
    if not by_level and (len(y) < 2 or (len(y) > 5 and np.diff(y).std() < _STEADY_PCT * 2**0.5)):
        return []
    evidence = _Evidence(geometry)
    stated, standard, twice = evidence(np.array([y, y + far, y - far]))
    gains = {"standard": stated - standard, "twice": stated - twice}
    hours, corrected = 0.0, y
    if np.isfinite(observations["position_km"]).all():
        for tried in (_HOURS, np.array([-0.25, 0, 0.25])):
            series = y + _clock_changes(observations, sensor, rolo, hours + tried)
            scores = evidence(series)
            hours, corrected = hours + tried[scores.argmin()], series[scores.argmin()]
        gains["clock"] = stated - scores.min()
    best = max(gains, key=gains.__getitem__)
    if gains[best] < _DECISIVE:
        if not (by_level and gains["standard"] > -2):
            return []
        best = "standard"
    if best == "clock":
        return [
            f"the clock looks wrong: the record fits the Moon far better if its times are "
            f"UTC{hours:+g} h, as local time would be. That would change the ratios by "
            f"{np.mean(corrected - y):+.1f}% on average. Give the times in UTC"
        ]
    if best == "twice":
        return [
            "the ratios follow the Moon's distance: the irradiance seems to have been scaled "
            "from standard distances when it was already as observed. Do not declare it standard"
        ]
    return [
        f"the irradiance {'seems to' if gains[best] >= _DECISIVE else 'may'} be at standard "
        f"distances already: read so, it is {np.exp(np.median(y + far) / 100):.2f} times ROLO and "
        f"not {np.exp(np.median(y) / 100):.2f}. If it is, declare it, with the option or with a "
        "column 'distances' that says 'standard'"
    ]

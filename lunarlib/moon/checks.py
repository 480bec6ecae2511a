"""Recognise the usual faults in a record of lunar irradiances, from the record itself."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.geometry import distance_factor, obstruction, view_geometry
from lunarlib.geometry.view import positions_j2000
from lunarlib.io.formats.records import LEAK_CORRECTED, RELATIVE
from lunarlib.io.parsing.times import as_times, iso
from lunarlib.models import Rolo, departure
from lunarlib.models.empirical import libration_patterns
from lunarlib.sensors import Sensor
from lunarlib.settings import MoonSettings
from lunarlib.stats.smoothing import days_of
from lunarlib.support.threads import one_thread

_LIKELY_UNITS = {
    -3: "W m-2 nm-1",
    -1: "uW cm-2 nm-1",
    2: "uW cm-2 um-1",
    3: "uW m-2 nm-1 or mW m-2 um-1",
    6: "uW m-2 um-1",
}
_NEAR_FULL_DEG = 12  # no eclipse has the Sun further from the Moon's prime meridian
_TIME_ZONES_H, _QUARTERS_H = np.arange(-14, 14.1, 0.5), np.array([-0.25, 0, 0.25])
_HOUR = np.timedelta64(3600, "s")
_NOISE_GRID_PCT = np.geomspace(0.1, 50, 28)
_STANDING_LIMITS = ("leak_corrected", "relative_record", "rsr_nominal", "solar_spectrum_inferred")
_OF_UNUSED_VALUES = (
    "band_left_out", "file_skipped", "implausible_ratio", "irradiance_not_positive",
    "moon_below_horizon", "rows_left_out",
)  # fmt: skip


def on_usable_ratios(findings: Iterable[qc.Finding]) -> list[qc.Finding]:
    """The findings that bear on a result: standing limits, and warnings on values that are used."""
    serious = (one for one in findings if one.severity == "warning" or one.code in _STANDING_LIMITS)
    return [one for one in serious if one.code not in _OF_UNUSED_VALUES]


def obstructed(observations: xr.Dataset, geometry: xr.Dataset) -> list[xr.DataArray]:
    """When the Moon is in the Earth's shadow, and when it is hidden by the Earth."""
    time = observations["time"].values
    eclipse = np.abs(geometry["sun_lon_deg"].values) < _NEAR_FULL_DEG
    eclipse[eclipse] = obstruction.in_earth_shadow(time[eclipse])
    position, frame = observations["position_km"].values, observations["frame"].values
    hidden = np.isfinite(position).all(axis=1)
    placed = positions_j2000(time[hidden], position[hidden], frame[hidden])
    hidden[hidden] = obstruction.behind_earth(time[hidden], placed)
    return [xr.DataArray(mask, dims="time") for mask in (eclipse, hidden)]


def _views(time: np.ndarray) -> str:
    return f"{len(time)} view(s), the first at {iso(time.min())},"


def _along(mask: xr.DataArray, dim: str) -> np.ndarray:
    return mask[dim].values[mask.variable.any(set(mask.dims) - {dim}).values]


def report_flagged(flagged: dict[str, xr.DataArray], ratio: xr.DataArray, sensor: str) -> None:
    """Name the views that the Earth spoilt, or that are far from the model, from masks by flag."""
    if len(time := _along(flagged["eclipse"], "time")):
        words = "have the Moon in the Earth's shadow, and are flagged eclipse"
        qc.info("eclipse", f"{_views(time)} {words}", sensor=sensor, times=time)
    if len(time := _along(flagged["below_horizon"], "time")):
        words = (
            f"{_views(time)} have the Moon behind the Earth, and are flagged below_horizon; if it "
            "was seen, correct the time, the position or its frame"
        )
        qc.warn("moon_below_horizon", words, sensor=sensor, times=time)
    if not flagged["implausible"].any():
        return
    if len(time := _along(dark := flagged["implausible"] & (ratio <= 0), "time")):
        words = (
            f"{_views(time)} have an irradiance of zero or less, and are flagged implausible; "
            "check the background that was subtracted, and give a fill value as NaN"
        )
        bands = _along(dark, "band")
        qc.warn("irradiance_not_positive", words, sensor=sensor, bands=bands, times=time)
    if len(time := _along(far := flagged["implausible"] & (ratio > 0), "time")):
        words = (
            f"{_views(time)} are several times from the model, and are flagged implausible; "
            "check whether the unit changes within the record"
        )
        qc.warn("implausible_ratio", words, sensor=sensor, bands=_along(far, "band"), times=time)


def marked(data: xr.Dataset, mark: str) -> xr.DataArray:
    """True where the ``calibration`` of a view or of observations has this mark."""
    return data["calibration"] == mark if "calibration" in data else xr.DataArray(False)


def report_marks(data: xr.Dataset, sensor: str) -> None:
    """Report each mark that some band has."""
    if (where := marked(data, RELATIVE)).any():
        bands, words = _along(where, "band"), "their changes are real, but their scale is arbitrary"
        words = f"band(s) {first_few(bands)} are a relative record: {words}"
        qc.info("relative_record", words, sensor=sensor, bands=bands)
    if (where := marked(data, LEAK_CORRECTED)).any():
        bands = _along(where, "band")
        words = "have the thermal leak taken out as in Level 1B, unproven on the Moon"
        qc.info("leak_corrected", f"band(s) {first_few(bands)} {words}", sensor=sensor, bands=bands)


def report_place_and_date(observations: xr.Dataset, sensor: Sensor, limits: MoonSettings) -> None:
    """Name the views that were made from the ground, or before the sensor was in orbit."""
    time, position = observations["time"].values, observations["position_km"].values
    low = time[(obstruction.height_km(position) < limits.ground_km) & position.any(axis=1)]
    if len(low):
        words = (
            f"{_views(low)} are from an observer on the ground, and the models know nothing of the "
            "atmosphere; for a satellite, give its own position and not the point below it"
        )
        qc.warn("observer_on_ground", words, sensor=sensor.name, times=low)
    early = time[time < as_times(sensor.launch)[0]] if sensor.launch else time[:0]
    if len(early) and "irradiance" in observations and observations["irradiance"].count():
        words = f"are from before its launch on {sensor.launch[:10]}; correct the dates or sensor"
        qc.warn("before_launch", f"{_views(early)} {words}", sensor=sensor.name, times=early)


def report_sensor(ratio: xr.DataArray, sensor: Sensor) -> None:
    """Say what the sensor's file marks as uncertain, of its RSRs and its solar spectrum."""
    for name, band in sensor.bands.items():
        if band.rsr_warning and ratio.sel(band=name).count():
            words = f"band {name}: {band.rsr_warning}; give the measured RSRs"
            qc.warn("rsr_suspect", words, sensor=sensor.name, bands=[name])
    if sensor.responses_kind.lower() == "nominal":
        qc.info("rsr_nominal", f"{sensor.name}'s RSRs are nominal", sensor=sensor.name)
    if sensor.solar_spectrum_inferred:
        words = (
            f"{sensor.name}'s solar spectrum ({sensor.solar_spectrum}) is inferred, so its values "
            "on another spectrum may be off by a few percent; those as radiance are not"
        )
        qc.info("solar_spectrum_inferred", words, sensor=sensor.name)


def _unit_words(band: str, typical: float, limits: MoonSettings) -> str:
    power = round(np.log10(typical))
    near = abs(np.log10(typical) - power) < limits.unit_match_decades
    unit = _LIKELY_UNITS.get(power if near else 0, "another unit")
    return (
        f"band {band}: the irradiance is {typical:.3g} times the model's; it is probably in "
        f"{unit}. State the unit in the header, or convert to W m-2 um-1"
    )


def wrong_units(ratio: xr.DataArray, sensor: str, where: str, limits: MoonSettings) -> list[str]:
    """Report and return the bands that are too far from the model to be in the right unit.

    If that is every band, none is singled out: past the implausible factor it is an error.
    """
    typical = {}
    for band, values in zip(ratio["band"].values, ratio.transpose("band", ...).values, strict=True):
        if (values > 0).any():
            typical[str(band)] = float(np.median(values[values > 0]))
    least, most = limits.usual_band_ratio
    off = {band: value for band, value in typical.items() if not least < value < most}
    if len(off) < len(typical) or not off:
        for band, value in off.items():
            words = f"{_unit_words(band, value, limits)}. It is flagged implausible"
            qc.warn("unit_suspect", words, sensor=sensor, bands=[band], size_pct=100 * (value - 1))
        return list(off)
    for band, value in off.items():
        if not 1 / limits.implausible_factor < value < limits.implausible_factor:
            raise InputError(f"{where}, {_unit_words(band, value, limits)}")
    words = (
        f"every band is far from the model ({first_few(f'{v:.3g}' for v in off.values())} times); "
        "check the unit, and that the oversampling has been divided out"
    )
    qc.warn("unit_suspect", words, sensor=sensor, size_pct=100 * (np.median([*off.values()]) - 1))
    return []


def _level_cost(y: np.ndarray, limits: MoonSettings) -> np.ndarray:
    level = np.exp(np.median(y, axis=-1) / 100)
    (least, most), (under, over) = limits.usual_level, limits.level_costs
    return under * (level < least) + over * (level > most)


class _Evidence:
    """How unlikely a series of 100 ln(ratio) is, for a sound sensor that sees the real Moon.

    The Moon may depart from ROLO as real models do, and the sensor may have
    any noise and any slow trend.
    """

    def __init__(self, geometry: xr.Dataset, limits: MoonSettings) -> None:
        days, self._limits = days_of(geometry["time"]), limits
        phase = limits.sound_phase_error * departure.phase_patterns(geometry["phase_deg"].values)
        moon = np.hstack([phase, limits.sound_libration_error_pct * libration_patterns(geometry)])
        apart = np.abs(np.subtract.outer(days, days)) / limits.sound_trend_days
        trend = (1 + apart) * np.exp(-apart)
        contrasts = np.linalg.svd(np.ones((len(days), 1)))[0][:, 1:]
        noisy = np.maximum(_NOISE_GRID_PCT / limits.sound_noise_pct, 1)
        noise_cost = (np.log(noisy) / np.log(limits.sound_noise_spread)) ** 2
        self._cases = []
        for size, cost in limits.sound_trend_costs:
            covariance = contrasts.T @ (moon @ moon.T + size**2 * trend) @ contrasts
            variances, axes = np.linalg.eigh(covariance)
            total = variances + _NOISE_GRID_PCT[:, None] ** 2
            fixed = np.log(total).sum(axis=1) + noise_cost + cost
            self._cases.append((contrasts @ axes, total, fixed))

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """Minus twice the logarithm of the best likelihood, for each row of `y`."""
        shapes = [(y @ axes) ** 2 @ (1 / total).T + fixed for axes, total, fixed in self._cases]
        return np.min(shapes, axis=(0, -1)) + _level_cost(y, self._limits)


def _log_rolo(geometry: xr.Dataset, sensor: Sensor) -> np.ndarray:
    standard = Rolo().standard_irradiance(geometry, sensor)
    return 100 * np.log(standard * distance_factor(geometry).values[:, None])


def _clock_changes(
    observations: xr.Dataset, sensor: Sensor, rolo: np.ndarray, hours: np.ndarray
) -> np.ndarray:
    """What 100 ln(ratio) gains if the stated times are so many `hours` ahead of UTC."""
    time = observations["time"].values - hours[:, None] * _HOUR
    position = np.tile(observations["position_km"].values, (len(hours), 1))
    frame = np.tile(observations["frame"].values, len(hours))
    moved = _log_rolo(view_geometry(time.ravel(), position, frame), sensor)
    return (rolo - moved.reshape(len(hours), *rolo.shape)).mean(axis=-1)


def _sample(good: xr.DataArray, limits: MoonSettings) -> xr.DataArray:
    """Some views, spread through the record, in the bands that nearly all of those hold."""
    good = good.dropna("time", how="all")
    counts = good.count("time")
    good = good.isel(band=(counts >= limits.sampled_band_share * counts.max()).values)
    good = good.dropna("time")
    count = good.sizes["time"]
    rows = np.linspace(0, count - 1, min(count, limits.sampled_observations)).round().astype(int)
    return good.isel(time=good["time"].values.argsort()[rows]).transpose("time", "band")


@one_thread()
def report_scale(
    observations: xr.Dataset,
    geometry: xr.Dataset,
    good: xr.DataArray,
    sensor: Sensor,
    limits: MoonSettings,
) -> None:
    """Say if a record fits the Moon far better at other distances, or on another clock.

    `good` is its measured irradiance by ``time`` and ``band``, NaN wherever it is flagged.
    """
    period = observations["time"].values
    in_phase = abs(geometry["phase_deg"].variable) <= limits.sampled_phase_deg
    good = _sample(good.where(in_phase), limits)
    if not good.size:
        return
    rows = geometry.indexes["time"].get_indexer(good["time"].values)
    observations, geometry = observations.isel(time=rows), geometry.isel(time=rows)
    sensor = sensor.select(good["band"].values)
    rolo = _log_rolo(geometry, sensor)
    y = (100 * np.log(good.values) - rolo).mean(axis=1)
    odd = _level_cost(y, limits) > 0 or y.std() > limits.odd_scatter_pct
    steady = len(y) >= limits.trend_observations and np.diff(y).std() < limits.steady_pct * 2**0.5
    if not odd and (len(y) < 2 or steady):
        return
    declared = "standard_distances" in observations and observations["standard_distances"].any()
    far = 100 * np.log(distance_factor(geometry).values) * (-1 if declared else 1)
    evidence = _Evidence(geometry, limits)
    stated, moved = evidence(np.array([y, y + far]))
    for_distances, for_clock, hours, change = stated - moved, -np.inf, 0.0, 0.0
    if np.isfinite(observations["position_km"]).all():
        for tried in (_TIME_ZONES_H, _QUARTERS_H):
            changes = _clock_changes(observations, sensor, rolo, hours + tried)
            scores = evidence(y + changes)
            hours, change = hours + tried[scores.argmin()], changes[scores.argmin()].mean()
        for_clock = stated - scores.min() - limits.clock_search_cost
    best = max(for_distances, for_clock)
    if best < (limits.suspicious_evidence if odd else limits.decisive_evidence):
        return
    distances, clock = np.array([for_distances, for_clock]) > best - limits.rival_evidence
    verb = "seems to be" if best >= limits.decisive_evidence and distances != clock else "may be"
    if distances:
        then, now = np.exp(np.median([y + far, y], axis=1) / 100)
        words = (
            "as observed, since its ratios follow the Moon's distance. Do not declare it standard"
            if declared
            else f"at standard distances already: read so, it is {then:.2f} times ROLO and not "
            f"{now:.2f}. If it is, declare it, with the option or with a column 'distances' that "
            "says 'standard'"
        )
        words, size = f"the irradiance {verb} {words}", 100 * (then / now - 1)
        qc.warn("distances_suspect", words, sensor=sensor.name, times=period, size_pct=size)
    if clock:
        words = (
            f"the clock {verb} wrong: the record fits the Moon better if its times are "
            f"UTC{hours:+g} h, as local time would be, which changes the ratios by {change:+.1f}% "
            "on average. Give the times in UTC"
        )
        qc.warn("clock_suspect", words, sensor=sensor.name, times=period, size_pct=change)

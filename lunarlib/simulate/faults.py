"""The anomalies of a mission. Each fault is drawn once, and every file consults it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, suggest
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.sensors import Sensor
from lunarlib.simulate import world

YAW_AZIMUTHS_DEG = np.linspace(38.0, 58.0, 15)
_ORBIT = np.timedelta64(100, "m")
_YEAR = 365 * world.DAY
_ALWAYS, _NEVER = np.datetime64("1900", "ns"), np.datetime64("2200", "ns")
# Terra's and Aqua's orbits have not been maintained since about 2021.
DRIFT_FROM = np.datetime64("2021-01-01", "ns")
_DRIFT_UNTIL = np.datetime64("2026-07-01", "ns")
# The probability that a mission draws each kind, if the sensor is one that can have it.
PROBABILITIES = {
    "real_m1": 1.0,
    "direction": 1.0,
    "orbit_drift": 1.0,
    "polarisation": 1.0,
    "late_start": 0.3,
    "late_earth": 0.3,
    "early_end": 0.3,
    "gap": 0.5,
    "gain_step": 0.6,
    "bad_event": 0.6,
    "noisy_detector": 0.5,
    "dead_detector": 0.6,
    "azimuth": 0.5,
    "yaw": 0.6,
    "sdsm_drift": 0.5,
    "scans": 0.4,
    "cut_moon": 0.6,
    "hot_pixel": 0.6,
}


def drifted(time: np.ndarray) -> np.ndarray:
    """How far the drift has gone: 0 until 2021, and 1 in the middle of 2026. It gathers pace."""
    return np.maximum((time - DRIFT_FROM) / (_DRIFT_UNTIL - DRIFT_FROM), 0) ** 2


@dataclass(frozen=True)
class _DriftingOrbit(NominalOrbit):
    drift_hours: float = 0.0

    def state(self, time: np.ndarray) -> np.ndarray:
        node = self.ascending_node_hours + self.drift_hours * drifted(time)
        return NominalOrbit.state(replace(self, ascending_node_hours=node), time)


@dataclass(frozen=True)
class Fault:
    """One fault: its words, its period, its band (empty: all) and detector, and its size."""

    text: str = ""
    start: np.datetime64 = _ALWAYS
    end: np.datetime64 = _NEVER
    band: str = ""
    detector: int = 0
    size: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.text)

    def __str__(self) -> str:
        days = {name: getattr(self, name).astype("datetime64[D]") for name in ("start", "end")}
        return self.text.format_map(vars(self) | days | {"pct": 100 * self.size})

    def during(self, time: Any) -> Any:
        """Whether the fault holds at each time."""
        return (time >= self.start) & (time < self.end) & bool(self)

    def touches(self, values: xr.DataArray) -> xr.DataArray:
        """Where it holds, of values that are labelled by time, band and detector."""
        place = (values["band"] == self.band) & (values["detector"] == self.detector)
        return self.during(values["time"]) & place


@dataclass(frozen=True)
class Faults:
    """A mission's faults by kind. A kind that was not drawn gives a `Fault` that is false."""

    drawn: Mapping[str, Fault] = field(default_factory=dict)
    anomalies: bool = False

    def __getitem__(self, kind: str) -> Fault:
        assert kind in PROBABILITIES, kind
        return self.drawn.get(kind, Fault())

    def lines(self) -> list[str]:
        """Each fault in words."""
        return [f"{kind}: {fault}" for kind, fault in self.drawn.items()]

    def recorded(self, time: np.ndarray, target: str) -> np.ndarray:
        """Which times have a record of the ``diffuser``, the ``moon`` or the ``earth``."""
        outages = {"diffuser": ["gap"], "moon": ["early_end"], "earth": ["late_earth", "early_end"]}
        return ~np.any([self[kind].during(time) for kind in ("late_start", *outages[target])], 0)

    def truth_times(self, sensor: Sensor) -> np.ndarray:
        """The truth's times, with both sides of an undeclared step too."""
        step = self["gain_step"]
        return world.truth_times(sensor, [step.start] if step else [])

    def yaw_times(self) -> np.ndarray:
        """The events of the yaw manoeuvre, one in each orbit; none if there was none."""
        return self["yaw"].start + _ORBIT * np.arange(len(YAW_AZIMUTHS_DEG) * bool(self["yaw"]))

    def flown(self, sensor: Sensor) -> Any:
        """The orbit as it was flown."""
        drift = self["orbit_drift"]
        return (
            _DriftingOrbit(**vars(sensor.orbit), drift_hours=drift.size)
            if drift and sensor.orbit
            else sensor.orbit
        )

    def lunar_events(self, sensor: Sensor, seed: int) -> xr.Dataset:
        """The lunar views that are in the record."""
        events = world.lunar_events(sensor, seed, self.flown(sensor))
        return events.isel(time=self.recorded(events["time"].values, "moon"))

    def moon_seen(self, time: xr.DataArray) -> xr.DataArray:
        """The share of the Moon's light that falls inside the sector, in each view."""
        return 1 - self["cut_moon"].size * self["cut_moon"].during(time)

    def bad_detectors(self, signal: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
        """What the noisy and the dead detector make of a signal by time, band and detector."""
        noisy, dead = self["noisy_detector"], self["dead_detector"]
        if noisy:
            # The gain varies between views, so a mean over one view's scans does not steady it.
            error = noisy.size * world.noise(rng, signal["time"]) * noisy.touches(signal)
            signal = signal * (1 + error).astype(signal.dtype)
        return signal.where(~dead.touches(signal), signal * dead.size) if dead else signal


NO_ANOMALIES = Faults()


@dataclass
class _Draft:
    """A mission whose faults are being drawn. Each method is a kind, and None if it cannot be."""

    sensor: Sensor
    seed: int
    rng: np.random.Generator
    drawn: dict[str, Fault] = field(default_factory=dict)

    @property
    def first(self) -> np.datetime64:
        late = self.drawn.get("late_start")
        return late.end if late else world.launch(self.sensor) + 60 * world.DAY

    def lasts(self, years: float) -> bool:
        return bool(world.END - self.first > years * _YEAR)

    def date(self, low: float, high: float) -> np.datetime64:
        """A midnight between two fractions of the record."""
        time = self.first + self.rng.uniform(low, high) * (world.END - self.first)
        return time.astype("datetime64[D]").astype("datetime64[ns]")

    def signed(self, low: float, high: float) -> float:
        return float(self.rng.choice([-1, 1]) * self.rng.uniform(low, high))

    def at_detector(self, text: str, start: np.datetime64, size: float) -> Fault:
        band = str(self.rng.choice(list(self.sensor.bands)))
        detector = int(self.rng.integers(self.sensor.bands[band].detectors))
        text = "band {band}, detector {detector} " + text
        return Fault(text, start, band=band, detector=detector, size=size)

    def at_view(self, text: str, size: float) -> Fault | None:
        events = Faults(self.drawn).lunar_events(self.sensor, self.seed)
        times = world.with_counts(events)["time"].values
        if not len(times):
            return None
        time = self.rng.choice(times)
        return Fault(text, time, time + np.timedelta64(1, "s"), size=size)

    def real_m1(self) -> Fault | None:
        known = "m1_rise" in world.settings(self.sensor.name)
        return Fault("m1 changes as in the real Level 1B headers") if known else None

    def direction(self) -> Fault:
        text = "towards the telescope, H is the SDSM's times 1 {size:+.3f} (1 - H)"
        return Fault(text, size=self.signed(0.04, 0.11))

    def orbit_drift(self) -> Fault | None:
        hours = world.settings(self.sensor.name)["node_drift_hours"]
        text = "from {start} the track does not repeat, and the node moves {size:+.1f} h by 2026"
        return Fault(text, DRIFT_FROM, size=hours) if hours else None

    def polarisation(self) -> Fault | None:
        size = world.settings(self.sensor.name)["polarisation_pct"] / 100
        text = "from {start} the Moon has an annual term, which grows to {pct:.1f}% at 412 nm"
        start = world.launch(self.sensor) + 8 * _YEAR
        return Fault(text, start, size=size * self.rng.uniform(0.8, 1.2)) if size else None

    def late_start(self) -> Fault | None:
        text = "every record starts on {end}; earlier.nc has the tables until then"
        return Fault(text, end=self.date(0.15, 0.5)) if self.lasts(6) else None

    def late_earth(self) -> Fault | None:
        text = "the Earth views start on {end}"
        return Fault(text, end=self.date(0.1, 0.35)) if self.lasts(5) else None

    def early_end(self) -> Fault | None:
        text = "the lunar and the Earth views end on {start}"
        return Fault(text, self.date(0.75, 0.92)) if self.lasts(5) else None

    def gap(self) -> Fault | None:
        # Half of the gaps come early, when the gain changes fastest.
        start = self.date(0, 0.02 if self.rng.random() < 0.5 else 0.6) + 90 * world.DAY
        text = "no diffuser or SDSM event from {start} to {end}"
        return Fault(text, start, start + 183 * world.DAY) if self.lasts(2) else None

    def gain_step(self) -> Fault:
        band = str(self.rng.choice(list(self.sensor.bands))) if self.rng.random() < 0.3 else ""
        where = "band {band}" if band else "every band"
        text = "an undeclared step of about {pct:+.1f}% on {start}, in " + where
        return Fault(text, self.date(0.1, 0.9), band=band, size=self.signed(0.02, 0.035))

    def bad_event(self) -> Fault:
        text = "is off by {pct:+.0f}% in the first diffuser event from {start}"
        return self.at_detector(text, self.date(0.05, 0.9), -0.1)

    def noisy_detector(self) -> Fault:
        return self.at_detector("has {pct:.0f}% noise from {start}", self.date(0, 0.7), 0.02)

    def dead_detector(self) -> Fault | None:
        reads, size = ("dark", 0.0) if self.rng.random() < 0.5 else ("fill", np.nan)
        fault = self.at_detector(f"reads {reads} from {{start}}", self.date(0.3, 0.85), size)
        return fault if self.sensor.bands[fault.band].detectors > 1 else None

    def azimuth(self) -> Fault:
        text = "both screens' tables and the BRF's are each up to {pct:.2f}% off across azimuth"
        return Fault(text, size=self.rng.uniform(0.003, 0.005))

    def yaw(self) -> Fault:
        start = self.first + int(self.rng.integers(20, 60)) * world.DAY + np.timedelta64(4, "h")
        return Fault("a yaw manoeuvre on {start} is in sd_yaw and sdsm_yaw", start)

    def sdsm_drift(self) -> Fault:
        text = "the SDSM's last detector drifts by {pct:+.2f}% over the mission"
        return Fault(text, size=self.signed(0.003, 0.006))

    def scans(self) -> Fault:
        return Fault("every other file of sd and sdsm has fewer scans")

    def cut_moon(self) -> Fault | None:
        text = "the sector's edge cuts off about {pct:.0f}% of the Moon on {start}"
        return self.at_view(text, float(self.rng.choice([0.05, 0.24])))

    def hot_pixel(self) -> Fault | None:
        view = self.at_view("band {band} has a hot sky pixel in the lunar view of {start}", 0.0)
        band = str(self.rng.choice(list(self.sensor.bands)))
        return replace(view, band=band) if view else None


def _possible(sensor: Sensor) -> set[str]:
    if sensor.calibrator is None:
        return {"orbit_drift", "early_end", "cut_moon"}
    only_modis = {"real_m1", "direction", "sdsm_drift"}
    return set(PROBABILITIES) - (set() if sensor.calibrator.equation == "m1" else only_modis)


def draw(sensor: Sensor, seed: int, kinds: Iterable[str] | None = None) -> Faults:
    """A mission's anomalies: those that the seed picks, or else exactly these `kinds`."""
    wanted = None if kinds is None else set(kinds)
    for kind in sorted((wanted or set()) - PROBABILITIES.keys()):
        raise InputError(f"unknown fault {kind!r}; {suggest(kind, PROBABILITIES)}")
    drawn: dict[str, Fault] = {}
    for kind, probability in PROBABILITIES.items():
        rng = world.generator(seed, sensor.name, "fault", kind)
        picked = rng.random() < probability
        due = kind in _possible(sensor) and (picked if wanted is None else kind in wanted)
        if due and (fault := getattr(_Draft(sensor, seed, rng, drawn), kind)()):
            drawn[kind] = fault
    return Faults(drawn, anomalies=True)

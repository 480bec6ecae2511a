"""What lunarlib knows of a sensor."""

import html
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import spectra
from lunarlib._compat.sensors import ReleasedBand, ReleasedSensor
from lunarlib.errors import InputError
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.io.formats.records import IRRADIANCE_UNITS
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.times import as_times
from lunarlib.support.catalog import phrases, squeeze

_MEMBER = re.compile(
    r"(?<![a-z])([a-z]+)[\W_]*0*(\d+[a-z]?)(?![a-z\d])|([a-z]{3,})[\W_]+([a-z])(?![a-z\d])"
)
_NO_SERIES = {"v", "ver", "version", "rev", "c", "collection", "l", "level", "band", "srf", "rsr"}


def _without(name: str, instrument: str) -> str:
    """A name without the instrument's: ``MODIS on Terra`` gives ``terra``."""
    text = name.casefold().replace(instrument.casefold() or " ", " ")
    return re.sub(r"\b(on|onboard|aboard)\b", " ", text)


def series_members(names: Iterable[str]) -> set[tuple[str, str]]:
    """Each series and mark in some names: ``Meteosat-09`` gives (meteosat, 9)."""
    found = (match for name in names for match in _MEMBER.findall(name.casefold()))
    pairs = {(match[0] or match[2], match[1] or match[3]) for match in found}
    return {pair for pair in pairs if pair[0] not in _NO_SERIES}


@dataclass(frozen=True)
class Band(ReleasedBand):
    """One entry of a sensor file's ``[bands]``; the manual's "Add a sensor" describes each key."""

    wavelength_nm: float
    aliases: tuple[str, ...] = ()
    detectors: int = 1
    subframes: int = 1
    pixel_km: float = np.nan
    solar_irradiance: float = np.nan
    uncertainty_pct: tuple[float, ...] = ()
    uncertainty_inferred: bool = False
    crosstalk: bool = False
    saturation_reference: str = ""
    snr_spec: tuple[float, ...] = ()
    response_order: int = 2
    striping: tuple[float, ...] = ()
    piecewise: bool = False
    polarisation_pct: float = np.nan
    rsr_warning: str = ""
    rsr_inferred: bool = False


@dataclass(frozen=True)
class SpaceView:
    """A sensor file's ``[space_view]``: where it points, and the limits of lunar rolls [deg]."""

    angle_deg: float
    roll_deg: tuple[float, float]
    phase_deg: tuple[float, float]
    relax_deg: float = 0.0
    no_roll_deg: float = 0.0
    half_width_deg: float = 0.0


@dataclass(frozen=True)
class Calibrator:
    """A sensor file's ``[calibrator]``: the scanner, its diffuser and the diffuser's monitor."""

    equation: str
    side: str
    scan_period_s: float
    sdsm_wavelength_nm: tuple[float, ...]
    sdsm_sweet_spot_deg: tuple[float, float]
    sd_sweet_spot_deg: tuple[float, float]
    gain_steps: tuple[str, ...] = ()
    screen_steps: tuple[str, ...] = ()
    trend_reversal: str = ""
    screen_shut_from: str = ""
    sd_scan_angle_deg: float = np.nan
    sv_scan_angle_deg: float = np.nan
    aggregation: tuple[int, ...] = ()
    out_of_band_responses: str = ""
    trend_knots: tuple[str, ...] = ()

    @property
    def knots(self) -> tuple[str, ...]:
        """The dates where piecewise trends join: `trend_knots` and `trend_reversal`, in order."""
        dates = {*self.trend_knots, self.trend_reversal} - {""}
        return tuple(sorted(dates, key=lambda date: as_times(date)[0]))


@dataclass(frozen=True, eq=False, repr=False)
class Sensor(ReleasedSensor):
    """A sensor: its bands and their RSRs, its solar spectrum, its orbit and its limits."""

    name: str
    title: str
    bands: Mapping[str, Band]
    responses: Mapping[str, xr.DataArray]
    solar_spectrum: str = ""
    instrument: str = ""
    aliases: tuple[str, ...] = ()
    launch: str = ""
    norad_id: int = 0
    marker: str = "P"
    responses_kind: str = "measured"
    orbit: NominalOrbit | None = None
    space_view: SpaceView | None = None
    calibrator: Calibrator | None = None
    attrs: Mapping[str, str] = field(default_factory=dict)
    other_names: frozenset[str] = frozenset()
    solar_spectrum_inferred: bool = False
    thermal_bands: tuple[str, ...] = ()
    _suns: dict[str, list[float]] = field(default_factory=dict, init=False)

    def answers_to(self, name: str) -> bool:
        """Whether `name` is this sensor's name, title or an alias, in any spelling."""
        names = (self.name, self.title, *self.aliases)
        own = {squeeze(n + tail) for n in names for tail in ("", self.instrument)}
        bare = _without(name, self.instrument)
        return bool({squeeze(name), re.sub(r"(?<=\D)0+(?=\d)", "", squeeze(bare))} & own - {""})

    def mistaken_for(self, name: str) -> bool:
        """Whether `name` belongs to another built-in sensor, or to another of a series."""
        if self.answers_to(name):
            return False
        names = (self.name, self.title, *self.aliases)
        ours = series_members(names)
        theirs = series_members([name, _without(name, self.instrument)])
        known = {stem for stem, _ in ours | series_members(self.other_names)}
        theirs -= {(stem, mark[:-1]) for stem, mark in ours if mark[-1].isalpha()}  # Sentinel-3
        lettered = {stem for stem, mark in ours if mark.isalpha()}  # with no hyphen, as in OLCIB
        words = re.findall(r"[a-z]+", name.casefold())
        theirs |= {(word[:-1], word[-1]) for word in words if word[:-1] in lettered}
        strangers = {stem for stem, _ in theirs - ours} - {stem for stem, _ in theirs & ours}
        others = phrases(name) & self.other_names
        return bool(strangers & known) or not all(map(self.answers_to, others))

    def find_band(self, name: str | int) -> str | None:
        """This sensor's own name for a band, or None."""
        return self._band_names.get(squeeze(band_name(name)))

    def is_thermal(self, name: str | int) -> bool:
        """Whether a name is one of its ``thermal_bands``, which lunarlib does not work with."""
        return squeeze(band_name(name)) in {squeeze(band_name(own)) for own in self.thermal_bands}

    def band(self, name: str | int) -> str:
        """This sensor's own name for a band; an unknown band is an error."""
        found = self.find_band(name)
        if found is None:
            raise InputError(f"{self.name} has no band {name!r}; it has {', '.join(self.bands)}")
        return found

    def select(self, bands: Iterable[str | int]) -> "Sensor":
        """The same sensor with only these bands, in this order."""
        names = [self.band(name) for name in bands]
        if names == list(self.bands):
            return self
        responses = {name: self.responses[name] for name in names}
        return replace(self, bands={name: self.bands[name] for name in names}, responses=responses)

    def with_steps(self, times: Any) -> "Sensor":
        """The same sensor, with these times among its ``gain_steps``."""
        calibrator = self.require_calibrator()
        known = [as_times(step)[0] for step in calibrator.gain_steps]
        added = [time for time in (as_times(times) if np.size(times) else ()) if time not in known]
        if not added:
            return self
        steps = tuple(np.datetime_as_string(np.unique([*known, *added]), "s").tolist())
        return replace(self, calibrator=replace(calibrator, gain_steps=steps))

    def by_band(self, key: str) -> xr.DataArray:
        """One of the `Band` fields, by ``band``."""
        return self._by_band([getattr(band, key) for band in self.bands.values()])

    def _by_band(self, values: Any, **attrs: str) -> xr.DataArray:
        return xr.DataArray(values, {"band": list(self.bands)}, "band", attrs=attrs)

    @cached_property
    def _band_names(self) -> dict[str, str]:
        bands = self.bands.items()
        return {squeeze(band_name(n)): name for name, band in bands for n in (*band.aliases, name)}

    @cached_property
    def wavelength_nm(self) -> xr.DataArray:
        """Each band's centre, from its RSR [nm]."""
        return self._by_band([spectra.centre_nm(self.responses[b]) for b in self.bands], units="nm")

    @cached_property
    def uncertainty_pct(self) -> xr.DataArray:
        """The root sum of squares of each band's uncertainty terms [%]; NaN if it has none."""
        terms = [band.uncertainty_pct or (np.nan,) for band in self.bands.values()]
        return self._by_band([float(np.linalg.norm(term)) for term in terms], units="percent")

    def solar_irradiance(self, spectrum: str = "") -> xr.DataArray:
        """Band solar irradiance at 1 AU [W m-2 um-1], in a named spectrum or the sensor's own."""
        stated = self.by_band("solar_irradiance")
        if not spectrum and stated.notnull().all():
            return stated.assign_attrs(units=IRRADIANCE_UNITS)
        if not spectrum and not self.solar_spectrum:
            raise InputError(f"{self.name}: its file must name the solar_spectrum that it uses")
        name = spectrum or self.solar_spectrum
        if name not in self._suns:
            curve = spectra.solar_spectrum(name)
            self._suns[name] = [spectra.band_average(self.responses[b], curve) for b in self.bands]
        named = self._by_band(self._suns[name])
        return (named if spectrum else stated.fillna(named)).assign_attrs(units=IRRADIANCE_UNITS)

    @cached_property
    def u_solar_pct(self) -> xr.DataArray:
        """The uncertainty of an inferred solar spectrum [%]: how far the usual ones are from it."""
        names = spectra.SOLAR_SPECTRA if self.solar_spectrum_inferred else [""]
        own = self.solar_irradiance().values
        off = np.array([self.solar_irradiance(name).values / own - 1 for name in names])
        return self._by_band(100 * np.sqrt((off**2).mean(axis=0)), units="percent")

    def require_calibrator(self, equation: str = "") -> Calibrator:
        """The ``[calibrator]`` table; an error if there is none, or it has another equation."""
        if self.calibrator is None or equation not in ("", self.calibrator.equation):
            wanted = f' with equation = "{equation}"' if equation else ""
            raise InputError(f"{self.name} has no [calibrator]{wanted}, which this step needs")
        return self.calibrator

    def table(self) -> pd.DataFrame:
        """The bands as a table."""
        columns = {
            "wavelength_nm": self.wavelength_nm.round(1),
            "detectors": self.by_band("detectors"),
            "uncertainty_pct": self.uncertainty_pct.round(2),
            "uncertainty_inferred": self.by_band("uncertainty_inferred"),
        }
        return xr.Dataset(columns).to_dataframe()

    def __repr__(self) -> str:
        return f"<Sensor {self.name}: {self.title}, {len(self.bands)} bands>"

    def _repr_html_(self) -> str:
        heading = html.escape(f"{self.title} ({self.responses_kind} RSRs)")
        return f"<p><b>{heading}</b></p>{self.table().to_html(border=0)}"

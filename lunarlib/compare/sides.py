"""The two sides of a comparison: two sensors, or a sensor and a real reference."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import xarray as xr

from lunarlib import qc
from lunarlib.compare.references import NistReference, Reference, covered_by, named_reference
from lunarlib.errors import InputError
from lunarlib.geometry import observation_geometry
from lunarlib.io.formats.responses import Paths
from lunarlib.models import LunarModel, available_models, band_irradiance, load_model, nist
from lunarlib.moon.ratios import ANCHORS
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.settings import DEFAULT, Settings


def _as_sensor(reference: Reference, like: Sensor, settings: Settings) -> Sensor:
    """A reference as a sensor with the RSRs of `like`, in the bands that it covers."""
    like = covered_by(reference, like)
    u_pct = reference.scale_uncertainty(like, settings)
    bands = {
        name: replace(
            like.bands[name], solar_irradiance=sun, uncertainty_pct=(u,), uncertainty_inferred=True
        )
        for name, sun, u in zip(like.bands, reference.sun(like), u_pct, strict=True)
    }
    sensor = Sensor(reference.name, reference.title, bands, like.responses)
    marker, kind = "d" if like.marker == "X" else "X", like.responses_kind
    return replace(sensor, instrument=reference.name, marker=marker, responses_kind=kind)


def _as_observations(reference: Reference, sensor: Sensor, views: xr.Dataset) -> xr.Dataset:
    """What a reference gives at the times and places of some views."""
    views = views.drop_vars(["standard_distances", "findings", ANCHORS], errors="ignore")
    views = views.drop_dims(["band", "mirror_side", "ham_side"], errors="ignore")
    irradiance = band_irradiance(observation_geometry(views), sensor, reference)
    views = views.assign(irradiance=irradiance).assign_coords({ANCHORS: reference.anchors_deg})
    return views.drop_attrs(deep=False).assign_attrs(data_kind=reference.data_kind)


class Sides:
    """Sensors ``a`` and ``b``, from their names or files and any measured RSRs.

    B may be ``nist``, ``aqua-published`` or ``terra-published``. It then has A's RSRs and
    A's views. Against such a B, A may be one of the two published ones, which is read at the
    geometry of NIST's first flight.
    """

    def __init__(
        self,
        a: str | Path,
        b: str | Path,
        srf_a: Paths = "",
        srf_b: Paths = "",
        settings: Settings = DEFAULT,
    ) -> None:
        self._first, self._second = named_reference(a), named_reference(b)
        if isinstance(self._first, NistReference) or (self._first and not self._second):
            raise InputError(f"{a} takes its bands and views from sensor A, so it must be B")
        if (self._first and srf_a) or (self._second and srf_b):
            raise InputError("a reference has no RSRs of its own to replace")
        if self._first:
            self.a = replace(_as_sensor(self._first, self._first.own, settings), instrument="MODIS")
        else:
            self.a = load_sensor(a, srf_a)
        second = self._second
        self.b = _as_sensor(second, self.a, settings) if second else load_sensor(b, srf_b)

    @property
    def has_reference(self) -> bool:
        """Whether B is a reference."""
        return self._second is not None

    def lunar_model(self, model: str | Path, coefficients: str | Path = "") -> LunarModel:
        """The model that was asked for. Against a reference any model cancels, so it is B."""
        if not self._second:
            return load_model(model, coefficients)
        with qc.collect():  # its findings have no bearing on this comparison
            chosen = load_model(model, coefficients)
        if chosen.name not in ("rolo", self._second.name):
            qc.info("input_unused", f"the model {chosen.name} is not used: B is its own model")
        return self._second

    def observations(
        self, read: Callable[[Sensor, str], xr.Dataset], given: tuple[bool, bool] = (False, False)
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """Both sides' observations. ``read(sensor, "a")`` or ``"b"`` reads a real sensor's.

        `given` says for which sides the user has named files.
        """
        for reference, named in zip((self._first, self._second), given, strict=True):
            if reference and named:
                raise InputError(f"{reference.name} is a reference, and takes no observations")
        if self._first:
            flight = nist.flights()[["position_km"]].isel(time=[0])
            a = _as_observations(self._first, self.a, flight.assign(frame=("time", ["J2000"])))
        else:
            a = read(self.a, "a")
        b = _as_observations(self._second, self.b, a) if self._second else read(self.b, "b")
        bare_a, bare_b = (one.drop_vars("findings", errors="ignore") for one in (a, b))
        if self.a.name != self.b.name and bare_a.equals(bare_b):
            raise InputError("both sensors were given the same observations; give each its own")
        return a, b


def with_other_models(model: LunarModel, coefficients: str | Path = "") -> list[LunarModel]:
    """A lunar model, followed by each of the `lunarlib.models.available_models` but itself."""
    return [model, *(m for name, m in available_models(coefficients).items() if name != model.name)]

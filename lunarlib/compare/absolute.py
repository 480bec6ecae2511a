"""The absolute scale: models, published curves and records, against NIST's air-LUSI."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.compare.findings import caveats
from lunarlib.compare.matched import matched_difference
from lunarlib.compare.matching import by_any_side, common_period, match_bands, observed
from lunarlib.compare.pairwise import Z_95, ratio_of_ratios
from lunarlib.compare.references import NistReference, covered_by
from lunarlib.compare.solar import to_common_spectrum
from lunarlib.equations import difference_pct, in_quadrature, solar_factor
from lunarlib.errors import InputError
from lunarlib.io.storage import provenance
from lunarlib.models import Lime, Nist, band_irradiance
from lunarlib.moon.ratios import ANCHORS, usable
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

_COLUMNS = [
    "source", "band", "wavelength_nm", "phase_deg", "radiance_pct", "radiance_u_pct",
    "common_sun_pct", "common_sun_u_pct", "nist_u_pct", "own_u_pct", "matched_time",
    "source_kind", "note",
]  # fmt: skip


def _on_the_scale(
    ratio: xr.DataArray, sun_factor: Any, sensor: Sensor, u_pct: Any, sun_u_pct: Any, **more: Any
) -> xr.Dataset:
    nist_pct = sensor.wavelength_nm.copy(data=Nist().scale_uncertainty(sensor))
    sizes = {
        "radiance_pct": difference_pct(ratio),
        "radiance_u_pct": in_quadrature(nist_pct, u_pct),
        "common_sun_pct": difference_pct(ratio, sun_factor),
        "common_sun_u_pct": in_quadrature(nist_pct, u_pct, sun_u_pct),
        "nist_u_pct": nist_pct,
    }
    result = xr.Dataset({name: size.assign_attrs(units="percent") for name, size in sizes.items()})
    result = result.assign(wavelength_nm=sensor.wavelength_nm, **more)
    return result.dropna("band", subset=["radiance_pct"])


def over_nist(
    ratio: xr.DataArray,
    sensor: Sensor,
    geometry: xr.Dataset,
    spectrum: str = "",
    own_pct: xr.DataArray | float = np.nan,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    r"""A model's or a published curve's excess over air-LUSI, as radiance and on TSIS-1.

    .. math:: \Delta_{rad} = 100 (r - 1), \qquad \Delta_{Sun} = 100 (r E_{TSIS} / E - 1)

    Parameters
    ----------
    ratio
        r, its irradiance over the ``nist`` model's in a `sensor`'s bands, at one `geometry`.
    spectrum
        The solar spectrum E that a model rests on. With none, it is the sensor's own: `ratio` is
        then of its repaired curves, and the repair's uncertainty is added.
    own_pct
        The standard uncertainty that a model states, to set beside the result. For curves, it
        is the sensor's.

    Returns
    -------
    xarray.Dataset
        By ``band``: ``radiance_pct`` and ``common_sun_pct``, with their standard uncertainties
        ``radiance_u_pct`` and ``common_sun_u_pct``. Those hold air-LUSI's own, ``nist_u_pct``,
        and what carrying it to this phase adds; they do not hold ``own_u_pct``.
    """
    ratio, own = (xr.DataArray(v) for v in (ratio, own_pct if spectrum else sensor.uncertainty_pct))
    ratio, own = (v.squeeze("time", drop=True) if "time" in v.dims else v for v in (ratio, own))
    phase = geometry["phase_deg"].item()
    repair_pct = 0 if spectrum else settings.compare.repair_pct
    carried = in_quadrature(Nist().phase_uncertainty(np.array([phase]))[0], repair_pct)
    sun_factor = solar_factor(sensor.solar_irradiance(spectrum), sensor.solar_irradiance("tsis1"))
    result = _on_the_scale(ratio, sun_factor, sensor, carried, 0, own_u_pct=own, phase_deg=phase)
    return result.assign_attrs(data_kind="published", marker="" if spectrum else sensor.marker)


def lime_over_nist(
    lime: Lime | None, sensor: Sensor, geometry: xr.Dataset, settings: Settings = DEFAULT
) -> dict[str, xr.Dataset]:
    """`over_nist` for LIME, with its own uncertainty, under its name; empty without the model."""
    if lime is None:
        return {}
    ratio = band_irradiance(geometry, sensor, lime) / band_irradiance(geometry, sensor, "nist")
    u_pct = lime.band_uncertainty(geometry, sensor)
    result = over_nist(ratio, sensor, geometry, "tsis1", u_pct, settings)
    return {"LIME": result.assign(note=lime.file.name)}


def record_over_nist(
    ratios: xr.Dataset, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.Dataset:
    """As `over_nist`, for a record of measured over the ``nist`` model.

    It is `matched_difference` against air-LUSI, so it allows for drifts, steps and the phases
    that NIST did not see, and has a ``note``. The uncertainties include the record's scatter, and
    on TSIS-1 that of a solar spectrum that is inferred.
    """
    if ratios.attrs["model"] != "nist":
        raise InputError(f"the ratios must be over the nist model, not {ratios.attrs['model']}")
    covered_by(NistReference(), sensor.select(ratios["band"].values))
    nist = ratios.assign(ratio=xr.ones_like(ratios["ratio"])).drop_attrs(deep=False)
    nist = nist.assign_coords({ANCHORS: Nist().anchors_deg}).drop_vars("findings", errors="ignore")
    nist = nist.assign_attrs(sensor="nist", data_kind="measured")
    whole, (ratios, nist) = by_any_side(ratios), common_period(ratios, nist, settings=settings)
    sensor = observed(sensor, ratios, settings)
    pairs = match_bands(sensor, sensor)
    sun_factor = to_common_spectrum(sensor)
    by_pair = sun_factor.sel(band=pairs["band_a"]).drop_vars("band")
    plain = ratio_of_ratios(usable(ratios), usable(nist), pairs)["ratio"]
    matched = pairs.merge(matched_difference(ratios, nist, pairs, by_pair, settings))
    matched["dif_pct"] = difference_pct(plain, by_pair)
    matched["note"] = caveats(matched, whole, nist, plain=False, settings=settings)
    matched = matched.assign_coords(band=pairs["band_a"]).swap_dims(pair="band").drop_vars("pair")
    matched = matched.sel(band=list(sensor.bands))
    result = _on_the_scale(
        1 + matched["dif_matched_radiance_pct"] / 100,
        sun_factor,
        sensor,
        matched["ci95_matched_pct"] / Z_95,
        sensor.u_solar_pct,
        own_u_pct=sensor.uncertainty_pct,
        phase_deg=ratios["phase_deg"].where(usable(ratios).notnull()).median("time"),
        note=matched["note"],
        matched_time=matched["matched_time"],
    )
    when = " to ".join(dict.fromkeys(np.sort(matched["matched_time"].values)[[0, -1]]))
    return result.assign_attrs(provenance.inherit(ratios), marker=sensor.marker, when=when)


def records_over_nist(
    ratios: Sequence[xr.Dataset], sensors: Sequence[Sensor], settings: Settings = DEFAULT
) -> dict[str, xr.Dataset]:
    """`record_over_nist` for any number of records, each under a name for `scale_table`."""
    each = zip(ratios, sensors, strict=True)
    return {f"{s.title}'s record": record_over_nist(own, s, settings) for own, s in each}


def scale_table(results: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Results of `over_nist` and `record_over_nist`, by their sources' names, as rows."""
    tables = [
        result.to_dataframe().assign(source=name, source_kind=provenance.data_kind(result))
        for name, result in results.items()
    ]
    ordered = [table.sort_values("wavelength_nm").reset_index() for table in tables]
    return pd.concat(ordered, ignore_index=True).reindex(columns=_COLUMNS)

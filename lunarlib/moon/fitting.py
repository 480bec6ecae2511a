"""Fit a phase curve and libration terms to a record of lunar irradiances."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from lunarlib import spectra
from lunarlib.errors import InputError, warn
from lunarlib.geometry import distance_factor, phase_sweep
from lunarlib.io.storage import provenance
from lunarlib.models import EmpiricalModel, Rolo
from lunarlib.models.empirical import TERMS, libration_terms, make_branch, scaled_phase
from lunarlib.moon.ratios import usable
from lunarlib.moon.restating import needs_rolo, times_rolo
from lunarlib.sensors import Sensor
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares

PAPER_BIN_EDGES_DEG = (56.0, 64.5, 72.5)
_POINTS_PER_TERM = 3
_LEAST_SPREAD_DEG = {"observer_lon_deg": 1.5, "observer_lat_deg": 1.5, "sun_lat_deg": 0.25}
_MOST_INFLATION = 100.0
_MARGIN_DEG = 0.5


def standard_irradiance(ratios: xr.Dataset) -> xr.DataArray:
    """Usable measured irradiance at 1 AU and 384,400 km [W m-2 um-1], by ``time`` and ``band``."""
    irradiance = usable(ratios) * ratios["irradiance_model"] / distance_factor(ratios)
    return irradiance.transpose("time", "band").assign_attrs(ratios["irradiance_model"].attrs)


def _check(design: np.ndarray, names: Sequence[str], what: str, advice: str) -> None:
    """Refuse a fit with too few points, or with a term that the others can imitate."""
    if len(design) < _POINTS_PER_TERM * len(names):
        raise InputError(
            f"too few observations for {what}: {len(design)}, and its {len(names)} terms need "
            f"{_POINTS_PER_TERM * len(names)}; {advice}"
        )
    unit = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    inflation = np.diag(np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(len(names))))
    if inflation.max() > _MOST_INFLATION * len(names):
        raise InputError(
            f"the record is too narrow for {what}: it cannot tell {names[int(inflation.argmax())]} "
            f"from the other terms; {advice}"
        )


def _phase_design(phase_deg: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    limits = np.array([phase_deg.min() - _MARGIN_DEG, phase_deg.max() + _MARGIN_DEG])
    design = np.vander(scaled_phase(phase_deg, limits), degree + 1, increasing=True)
    what, advice = f"a phase curve of degree {degree}", "lower the degree, or add unscheduled views"
    _check(design, [f"a{power}" for power in range(degree + 1)], what, advice)
    # Between the observed phases, the curve must be about as sure as a single observation.
    probe = np.vander(np.linspace(-1, 1, 41), degree + 1, increasing=True)[2:-2]
    doubt = np.sum((probe @ np.linalg.pinv(design)) ** 2, axis=1).max()
    if np.ptp(phase_deg) < 4 * (degree - 1) or (degree > 1 and doubt > 2):
        raise InputError(
            f"the record is too narrow for {what}: its phases span {np.ptp(phase_deg):.1f} deg, "
            f"with gaps of up to {np.diff(np.sort(phase_deg)).max():.1f}; {advice}"
        )
    return limits, design


def _check_librations(geometry: xr.Dataset, what: str, advice: str) -> np.ndarray:
    terms = libration_terms(geometry)
    design = np.column_stack([np.ones(len(terms)), terms])
    _check(design, ["the level", *TERMS], what, advice)
    for name, least in _LEAST_SPREAD_DEG.items():
        if geometry[name].std() < least:
            raise InputError(
                f"the record is too narrow for {what}: {name} varies by only "
                f"{float(geometry[name].std()):.2f}, and needs {least}; use a longer record"
            )
    return design


def fit_libration(
    relative: np.ndarray, geometry: xr.Dataset, what: str = "the libration terms"
) -> np.ndarray:
    """c1 to c6 of Sun and Xiong 2021, Eq. 6, of shape (band, 6).

    `relative` is irradiance over the phase curve, of shape (time, band). Its level at zero
    libration is fitted too, and divided out.
    """
    design = _check_librations(geometry, what, "use fewer bins or a longer record")
    solution = least_squares(design, relative)
    return (solution[1:] / solution[0]).T


def _merged(index: np.ndarray) -> np.ndarray:
    """Each view's bin, once any bin with too few views has been joined to a neighbour."""
    before = len(np.unique(index))
    while True:
        bins, counts = np.unique(index, return_counts=True)
        thin = int(counts.argmin())
        if len(bins) == 1 or counts[thin] >= _POINTS_PER_TERM * (len(TERMS) + 1):
            break
        index = np.where(
            index == bins[thin], bins[thin + 1 if thin + 1 < len(bins) else thin - 1], index
        )
    if len(bins) < before:
        warn(f"some bins of phase have too few views, so {before} are joined into {len(bins)}")
    return index


def _binned(
    values: np.ndarray,
    geometry: xr.Dataset,
    sensor: Sensor,
    degree: int,
    edges: Sequence[float],
    merge: bool,
) -> xr.Dataset:
    phase = geometry["phase_deg"].values
    limits, design = _phase_design(phase, degree)
    index = np.searchsorted(np.sort(edges), np.abs(phase))
    if merge:
        index = _merged(index)
    bins = sorted((index == one for one in np.unique(index)), key=lambda rows: phase[rows].mean())
    centres = np.array([phase[rows].mean() for rows in bins])
    between, terms = spectra.interpolation_matrix(centres, phase), libration_terms(geometry)
    rolo = Rolo().standard_irradiance
    factor = rolo(geometry, sensor) / rolo(phase_sweep(phase), sensor)
    # The paper stops after one round, which leaves some of ROLO's libration in the curve.
    for _ in range(12):
        relative = values / (design @ least_squares(design, values / factor))
        libration = [
            fit_libration(
                relative[rows],
                geometry.isel(time=rows),
                f"the libration terms in the bin at {centre:.0f} deg",
            )
            for rows, centre in zip(bins, centres, strict=True)
        ]
        factor = 1 + np.einsum("nk,kbt,nt->nb", between, libration, terms)
    return make_branch(sensor, limits, least_squares(design, values / factor).T, centres, libration)


def _gauss_newton(y: np.ndarray, designs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Fit y = (X0 a)(1 + X1 c)(1 + X2 d) in relative error: coefficients and their covariance."""
    edges = np.cumsum([design.shape[1] for design in designs])
    p = np.zeros(edges[-1])
    p[: edges[0]] = np.linalg.lstsq(designs[0] / y[:, None], np.ones(len(y)))[0]
    for _ in range(8):  # the two corrections are a few percent, so this converges in three or four
        factors = [
            (i > 0) + x @ c
            for i, (x, c) in enumerate(zip(designs, np.split(p, edges[:-1]), strict=True))
        ]
        jacobian = np.hstack([x / f[:, None] for x, f in zip(designs, factors, strict=True)])
        residual = y / np.prod(factors, axis=0) - 1
        scale = np.linalg.norm(jacobian, axis=0)
        inverse = np.linalg.pinv(jacobian / scale) / scale[:, None]
        p += inverse @ residual
    return p, inverse @ inverse.T * (residual @ residual) / (len(y) - len(p))


def _joint(
    values: np.ndarray, geometry: xr.Dataset, sensor: Sensor, degree: int, drift: bool
) -> xr.Dataset:
    phase, days = geometry["phase_deg"].values, days_of(geometry["time"])
    limits, curve = _phase_design(phase, degree)
    terms = _check_librations(geometry, "the libration terms", "use a longer record")[:, 1:]
    wide = np.subtract(*np.percentile(phase, [90, 10])) > 10
    nodes = limits if wide else np.array([phase.mean()])
    libration = np.hstack(
        [w[:, None] * terms for w in spectra.interpolation_matrix(nodes, phase).T]
    )
    if drift and np.ptp(days) < 2 * YEAR_DAYS:
        raise InputError(
            "the record is too short for a drift: under two years, libration mimics it"
        )
    designs = [curve, libration, ((days - days.mean()) / YEAR_DAYS)[:, None][:, : int(drift)]]
    names = [f"a{power}" for power in range(degree + 1)]
    names += [f"{term} at bin {node}" for node in range(len(nodes)) for term in TERMS] + [
        "drift"
    ] * drift
    fits = []
    for band, y in zip(sensor.bands, values.T, strict=True):
        good = [design[np.isfinite(y)] for design in designs]
        _check(
            np.hstack(good),
            names,
            f"a joint fit of band {band}",
            "lower the degree, or drop the drift",
        )
        fits.append(_gauss_newton(y[np.isfinite(y)], good))
    p, covariance = (np.array(part) for part in zip(*fits, strict=True))
    c = p[:, degree + 1 : degree + 1 + libration.shape[1]].reshape(len(p), len(nodes), len(TERMS))
    branch = make_branch(sensor, limits, p[:, : degree + 1], nodes, c.swapaxes(0, 1))
    branch["covariance"] = (("branch", "band", "parameter", "parameter_2"), covariance[None])
    if drift:
        rate = {"units": "percent year-1"}
        way = {"comment": "positive when the sensor's reading of the Moon rises"}
        branch["drift_pct_per_year"] = (("branch", "band"), 100 * p[None, :, -1], rate | way)
        branch["drift_std_pct_per_year"] = (
            ("branch", "band"),
            100 * covariance[None, :, -1, -1] ** 0.5,
            rate,
        )
    return branch.assign_coords(parameter=names, parameter_2=names)


def _one_side(
    values: np.ndarray,
    geometry: xr.Dataset,
    sensor: Sensor,
    degree: int,
    fit: Callable[..., xr.Dataset],
) -> xr.Dataset:
    if not needs_rolo(geometry["phase_deg"].values, sensor, degree):
        return fit(values, geometry, sensor, degree)
    ratio = values / Rolo().standard_irradiance(geometry, sensor)
    return times_rolo(fit(ratio, geometry, sensor, degree), sensor)


def _each_side(
    ratios: xr.Dataset, sensor: Sensor, degree: int, fit: Callable[..., xr.Dataset]
) -> EmpiricalModel:
    irradiance = standard_irradiance(ratios)
    counts = irradiance.count("time")
    if not counts.any():
        raise InputError("too few observations: none is usable")
    sparse = counts["band"].values[((counts > 0) & (counts < 0.5 * counts.max())).values]
    if len(sparse):
        warn(f"band(s) {', '.join(sparse)} miss over half of the events, and are not fitted")
    irradiance = irradiance.isel(band=counts >= 0.5 * counts.max())
    sensor = sensor.select(irradiance["band"].values)
    branches, failures = [], []
    for side, sign in (("waning", 1), ("waxing", -1)):
        rows = ((sign * ratios["phase_deg"] > 0) & irradiance.notnull().any("band")).values
        if rows.any():
            try:
                part = ratios.isel(time=rows)
                branches.append(_one_side(irradiance.values[rows], part, sensor, degree, fit))
            except InputError as error:
                failures.append(f"{side} Moon: {error}")
    if not branches:
        raise InputError("; ".join(failures))
    for failure in failures:
        warn(f"not fitted for the {failure}")
    powers = np.arange(max(branch.sizes["power"] for branch in branches))
    branches = [branch.reindex(power=powers, fill_value=0.0) for branch in branches]
    coefficients = xr.concat(branches, "branch", join="outer", combine_attrs="no_conflicts")
    lost = coefficients["phase_polynomial"].isnull().any(["branch", "power"])
    if lost.any():
        raise InputError(f"too few observations in band {lost['band'].values[lost.values][0]}")
    return EmpiricalModel(coefficients.assign_attrs(provenance.inherit(ratios), sensor=sensor.name))


def fit_binned(
    ratios: xr.Dataset,
    sensor: Sensor,
    degree: int = 4,
    bin_edges_deg: Sequence[float] = PAPER_BIN_EDGES_DEG,
    merge_bins: bool = False,
) -> EmpiricalModel:
    """Fit Sun and Xiong's model as they did: the phase curve, then Eq. 6 in bins of phase.

    Parameters
    ----------
    ratios
        A calibrated record from `measured_over_model`. Flagged values are left out, and waxing
        and waning observations are fitted apart.
    degree
        Of the phase curve, Eq. 7. Near full Moon, where so low a degree cannot follow the Moon,
        it is that of the ratio to ROLO.
    bin_edges_deg
        The absolute phases at which one bin gives way to the next; empty for a single bin.
    merge_bins
        Join a bin with too few views to its neighbour, with a warning, and do not stop.
    """
    return _each_side(
        ratios, sensor, degree, partial(_binned, edges=bin_edges_deg, merge=merge_bins)
    )


def fit_joint(
    ratios: xr.Dataset, sensor: Sensor, degree: int = 4, drift: bool = True
) -> EmpiricalModel:
    r"""Fit the phase curve, the libration terms and the instrument's drift at once.

    .. math:: I = \Theta(\phi) (1 + L) (1 + d (t - \bar t))

    L's terms are linear in phase if the record spans over 10 deg of it. The drift is kept in the
    model's ``coefficients`` but is not part of its Moon. Their ``covariance`` takes the errors
    as independent, so it is a lower bound where the calibration wanders.
    """
    return _each_side(ratios, sensor, degree, partial(_joint, drift=drift))

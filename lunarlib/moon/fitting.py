"""Fit a phase curve and libration terms to a record of lunar irradiances."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyvander

from lunarlib import equations, qc, spectra
from lunarlib.errors import InputError
from lunarlib.geometry import distance_factor, phase_sweep
from lunarlib.io.storage import provenance
from lunarlib.models import EmpiricalModel, Rolo
from lunarlib.models.empirical import TERMS, libration_terms, make_branch, scaled_phase
from lunarlib.moon.ratios import usable
from lunarlib.moon.restating import needs_rolo, times_rolo
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares

PAPER_BIN_EDGES_DEG = (56.0, 64.5, 72.5)
_TINY = 1e-12  # keeps a divisor from zero, and a solver from stopping early
_INNER_PHASES = np.linspace(-0.9, 0.9, 37)  # scaled, as in `scaled_phase`


def standard_irradiance(ratios: xr.Dataset) -> xr.DataArray:
    """Usable measured irradiance at 1 AU and 384,400 km [W m-2 um-1], by ``time`` and ``band``."""
    irradiance = usable(ratios) * ratios["irradiance_model"] / distance_factor(ratios)
    return irradiance.transpose("time", "band").assign_attrs(ratios["irradiance_model"].attrs)


def _check(
    design: np.ndarray, names: Sequence[str], what: str, advice: str, limits: MoonSettings
) -> None:
    """Refuse a fit with too few points, or with a term that the others can imitate."""
    if len(design) < (least := limits.observations_per_term * len(names)):
        raise InputError(
            f"too few observations for {what}: {len(design)}, and its {len(names)} terms need "
            f"{least}; {advice}"
        )
    unit = design / np.maximum(np.linalg.norm(design, axis=0), _TINY)
    inflation = np.diag(np.linalg.inv(unit.T @ unit + _TINY * np.eye(len(names))))
    if inflation.max() > limits.most_inflation * len(names):
        raise InputError(
            f"the record is too narrow for {what}: it cannot tell {names[int(inflation.argmax())]} "
            f"from the other terms; {advice}"
        )


def _phase_design(
    phase: np.ndarray, degree: int, limits: MoonSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The range of phase [deg] that the curve holds for, and the powers of the scaled phase."""
    ends = np.array([phase.min() - limits.phase_margin_deg, phase.max() + limits.phase_margin_deg])
    design = polyvander(scaled_phase(phase, ends), degree)
    what, advice = f"a phase curve of degree {degree}", "lower the degree, or add unscheduled views"
    _check(design, [f"a{power}" for power in range(degree + 1)], what, advice, limits)
    variance = np.sum((polyvander(_INNER_PHASES, degree) @ np.linalg.pinv(design)) ** 2, axis=1)
    unsure = degree > 1 and variance.max() > limits.most_curve_variance
    if unsure or np.ptp(phase) < limits.phase_span_deg * (degree - 1):
        raise InputError(
            f"the record is too narrow for {what}: its phases span {np.ptp(phase):.1f} deg, "
            f"with gaps of up to {np.diff(np.sort(phase)).max():.1f}; {advice}"
        )
    return ends, design


def _libration_design(
    geometry: xr.Dataset, what: str, advice: str, limits: MoonSettings
) -> np.ndarray:
    design = np.insert(libration_terms(geometry), 0, 1, axis=1)
    _check(design, ["the level", *TERMS], what, advice, limits)
    spreads = dict.fromkeys(["observer_lon_deg", "observer_lat_deg"], limits.least_libration_deg)
    for name, least in (spreads | {"sun_lat_deg": limits.least_sun_latitude_deg}).items():
        if geometry[name].std() < least:
            raise InputError(
                f"the record is too narrow for {what}: {name} varies by only "
                f"{float(geometry[name].std()):.2f}, and needs {least}; use a longer record"
            )
    return design


def fit_libration(
    relative: np.ndarray,
    geometry: xr.Dataset,
    what: str = "the libration terms",
    settings: Settings = DEFAULT,
) -> np.ndarray:
    """c1 to c6 of Sun and Xiong 2021, Eq. 6, of shape (band, 6).

    `relative` is irradiance over the phase curve, of shape (time, band). Its level at zero
    libration is fitted too, and divided out.
    """
    design = _libration_design(geometry, what, "use fewer bins or a longer record", settings.moon)
    solution = least_squares(design, relative)
    return (solution[1:] / solution[0]).T


def _merged(index: np.ndarray, least: int, sensor: Sensor) -> np.ndarray:
    """Each observation's bin, once any bin with under `least` has been joined to a neighbour."""
    before = len(np.unique(index))
    while True:
        bins, counts = np.unique(index, return_counts=True)
        thin = int(counts.argmin())
        if len(bins) == 1 or counts[thin] >= least:
            break
        neighbour = thin + 1 if thin + 1 < len(bins) else thin - 1
        index = np.where(index == bins[thin], bins[neighbour], index)
    if len(bins) < before:
        message = f"some bins of phase are too thin, so {before} are joined into {len(bins)}"
        qc.info("few_observations", message, sensor=sensor.name)
    return index


def _binned(
    values: np.ndarray,
    geometry: xr.Dataset,
    sensor: Sensor,
    degree: int,
    edges: Sequence[float],
    merge: bool,
    settings: Settings,
) -> xr.Dataset:
    phase, limits = geometry["phase_deg"].values, settings.moon
    ends, design = _phase_design(phase, degree, limits)
    index = np.searchsorted(np.sort(edges), np.abs(phase))
    if merge:
        index = _merged(index, limits.observations_per_term * (len(TERMS) + 1), sensor)
    bins = sorted((index == one for one in np.unique(index)), key=lambda rows: phase[rows].mean())
    centres = np.array([phase[rows].mean() for rows in bins])
    between, terms = spectra.interpolation_matrix(centres, phase), libration_terms(geometry)
    rolo = Rolo().standard_irradiance
    factor = rolo(geometry, sensor) / rolo(phase_sweep(phase), sensor)
    for _ in range(limits.binned_rounds):
        relative, libration = values / (design @ least_squares(design, values / factor)), []
        for rows, centre in zip(bins, centres, strict=True):
            what = f"the libration terms in the bin at {centre:.0f} deg"
            part = geometry.isel(time=rows)
            libration.append(fit_libration(relative[rows], part, what, settings))
        effects = [equations.libration_effect(terms, c) for c in libration]
        factor = 1 + np.einsum("nk,knb->nb", between, effects)
    return make_branch(sensor, ends, least_squares(design, values / factor).T, centres, libration)


def _fit_product(y: np.ndarray, designs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Fit y = (X0 a)(1 + X1 c)(1 + X2 d) in relative error: coefficients and their covariance."""
    from scipy import optimize

    edges = np.cumsum([design.shape[1] for design in designs])

    def factors(p: np.ndarray) -> list[np.ndarray]:
        a, c, d = np.split(p, edges[:-1])
        return [designs[0] @ a, 1 + designs[1] @ c, 1 + designs[2] @ d]

    def deviance(p: np.ndarray) -> np.ndarray:
        """Residuals whose least squares leave the relative errors with a mean of zero."""
        error = y / np.prod(factors(p), axis=0) - 1
        return np.sign(error) * np.sqrt(2 * (error - np.log1p(error)))

    start = np.zeros(edges[-1])
    start[: edges[0]] = np.linalg.lstsq(designs[0] / y[:, None], np.ones(len(y)))[0]
    p = optimize.least_squares(deviance, start, method="lm", x_scale="jac", ftol=_TINY).x
    jacobian = np.hstack([x / f[:, None] for x, f in zip(designs, factors(p), strict=True)])
    inverse, error = np.linalg.pinv(jacobian), y / np.prod(factors(p), axis=0) - 1
    return p, inverse @ inverse.T * (error @ error) / (len(y) - len(p))


def _joint(
    values: np.ndarray,
    geometry: xr.Dataset,
    sensor: Sensor,
    degree: int,
    drift: bool,
    limits: MoonSettings,
) -> xr.Dataset:
    phase, days = geometry["phase_deg"].values, days_of(geometry["time"])
    ends, curve = _phase_design(phase, degree, limits)
    terms = _libration_design(geometry, "the libration terms", "use a longer record", limits)[:, 1:]
    inner = np.percentile(phase, [limits.wide_phase_percentile, 100 - limits.wide_phase_percentile])
    nodes = ends if np.ptp(inner) > limits.wide_phase_deg else np.array([phase.mean()])
    shares = spectra.interpolation_matrix(nodes, phase)
    libration = np.hstack([share[:, None] * terms for share in shares.T])
    if drift and np.ptp(days) < limits.least_span_years * YEAR_DAYS:
        span = f"under {limits.least_span_years:g} years"
        raise InputError(f"the record is too short for a drift: {span}, libration mimics it")
    designs = [curve, libration, ((days - days.mean()) / YEAR_DAYS)[:, None][:, : int(drift)]]
    names = [f"a{power}" for power in range(degree + 1)]
    names += [f"{term} at bin {node}" for node in range(len(nodes)) for term in TERMS]
    names += ["drift"] * drift
    fits, advice = [], "lower the degree, or drop the drift"
    for band, y in zip(sensor.bands, values.T, strict=True):
        good = [design[np.isfinite(y)] for design in designs]
        _check(np.hstack(good), names, f"a joint fit of band {band}", advice, limits)
        fits.append(_fit_product(y[np.isfinite(y)], good))
    p, covariance = (np.array(part) for part in zip(*fits, strict=True))
    c = p[:, degree + 1 : degree + 1 + libration.shape[1]].reshape(len(p), len(nodes), len(TERMS))
    branch = make_branch(sensor, ends, p[:, : degree + 1], nodes, c.swapaxes(0, 1))
    branch["covariance"] = (("branch", "band", "parameter", "parameter_2"), covariance[None])
    if drift:
        dims, rate = ("branch", "band"), {"units": "percent year-1"}
        way = {"comment": "positive when the sensor's reading of the Moon rises"}
        branch["drift_pct_per_year"] = dims, 100 * p[None, :, -1], rate | way
        branch["drift_std_pct_per_year"] = dims, 100 * covariance[None, :, -1, -1] ** 0.5, rate
    return branch.assign_coords(parameter=names, parameter_2=names)


def _each_side(
    ratios: xr.Dataset,
    sensor: Sensor,
    degree: int,
    fit: Callable[..., xr.Dataset],
    limits: MoonSettings,
) -> EmpiricalModel:
    irradiance = standard_irradiance(ratios)
    counts = irradiance.count("time")
    if not counts.any():
        raise InputError("too few observations: none is usable")
    enough = counts >= limits.least_band_share * counts.max()
    if sparse := list(counts["band"].values[((counts > 0) & ~enough).values]):
        message = f"band(s) {', '.join(sparse)} miss too many observations, and are not fitted"
        qc.warn("band_left_out", f"{message}; fit them apart", sensor=sensor.name, bands=sparse)
    irradiance = irradiance.isel(band=enough)
    sensor = sensor.select(irradiance["band"].values)
    branches, failures = [], []
    for side, sign in (("waning", 1), ("waxing", -1)):
        rows = ((sign * ratios["phase_deg"] > 0) & irradiance.notnull().any("band")).values
        if not rows.any():
            continue
        values, part = irradiance.values[rows], ratios.isel(time=rows)
        try:
            if needs_rolo(part["phase_deg"].values, sensor, degree, limits):
                over_rolo = equations.model_ratio(values, Rolo().standard_irradiance(part, sensor))
                branches.append(times_rolo(fit(over_rolo, part, sensor, degree), sensor))
            else:
                branches.append(fit(values, part, sensor, degree))
        except InputError as error:
            failures.append(f"{side} Moon: {error}")
    if not branches:
        raise InputError("; ".join(failures))
    for failure in failures:
        qc.warn("too_few_observations", f"not fitted for the {failure}", sensor=sensor.name)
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
    settings: Settings = DEFAULT,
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
        Join a bin with too few observations to its neighbour, and do not stop.
    """
    fit = partial(_binned, edges=bin_edges_deg, merge=merge_bins, settings=settings)
    return _each_side(ratios, sensor, degree, fit, settings.moon)


def fit_joint(
    ratios: xr.Dataset,
    sensor: Sensor,
    degree: int = 4,
    drift: bool = True,
    settings: Settings = DEFAULT,
) -> EmpiricalModel:
    r"""Fit the phase curve, the libration terms and the instrument's drift at once.

    .. math:: I = \Theta(\phi) (1 + L) (1 + d (t - \bar t))

    L's terms are linear in phase if the record spans over 10 deg of it. The drift is kept in the
    model's ``coefficients`` but is not part of its Moon. Their ``covariance`` takes the errors
    as independent, so it is a lower bound where the noise is correlated.
    """
    fit = partial(_joint, drift=drift, limits=settings.moon)
    return _each_side(ratios, sensor, degree, fit, settings.moon)

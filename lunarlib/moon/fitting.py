"""Fit a phase curve and libration terms to a record of lunar irradiances."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr
from numpy.polynomial.polynomial import Polynomial, polyvander

from lunarlib import equations, qc, spectra
from lunarlib.errors import InputError
from lunarlib.geometry import distance_factor, phase_sweep
from lunarlib.io.storage import provenance
from lunarlib.models import EmpiricalModel, Rolo
from lunarlib.models.empirical import TERMS, libration_terms, make_branch, scaled_phase, times_rolo
from lunarlib.moon.ratios import usable
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares

PAPER_BIN_EDGES_DEG = (56.0, 64.5, 72.5)
_TINY = 1e-12  # keeps a divisor from zero, and a solver from stopping early
_INNER_PHASES = np.linspace(-0.9, 0.9, 37)  # scaled, as in `scaled_phase`


def standard_irradiance(ratios: xr.Dataset) -> xr.DataArray:
    """Usable measured irradiance at 1 AU and 384,400 km [W m-2 um-1], by ``time`` and ``band``."""
    irradiance = usable(ratios) * ratios["irradiance_model"] / distance_factor(ratios)
    return irradiance.transpose("time", "band").assign_attrs(ratios["irradiance_model"].attrs)


def _check(design: np.ndarray, names: list, what: str, advice: str, settings: Settings) -> None:
    """Refuse a fit with too few points, or with a term that the others can imitate."""
    if len(design) < (least := settings.stats.points_per_term * len(names)):
        raise InputError(
            f"too few observations for {what}: {len(design)}, and its {len(names)} terms need "
            f"{least}; {advice}"
        )
    unit = design / np.maximum(np.linalg.norm(design, axis=0), _TINY)
    inflation = np.diag(np.linalg.inv(unit.T @ unit + _TINY * np.eye(len(names))))
    if inflation.max() > settings.moon.most_inflation * len(names):
        raise InputError(
            f"the record is too narrow for {what}: it cannot tell {names[int(inflation.argmax())]} "
            f"from the other terms; {advice}"
        )


def _libration_design(at: xr.Dataset, what: str, advice: str, settings: Settings) -> np.ndarray:
    design, limits = np.insert(libration_terms(at), 0, 1, axis=1), settings.moon
    _check(design, ["the level", *TERMS], what, advice, settings)
    spreads = dict.fromkeys(["observer_lon_deg", "observer_lat_deg"], limits.least_libration_deg)
    for name, least in (spreads | {"sun_lat_deg": limits.least_sun_latitude_deg}).items():
        if at[name].std() < least:
            raise InputError(
                f"the record is too narrow for {what}: {name} varies by only "
                f"{float(at[name].std()):.2f}, and needs {least}; use a longer record"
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
    design = _libration_design(geometry, what, "use fewer bins or a longer record", settings)
    solution = least_squares(design, relative)
    return (solution[1:] / solution[0]).T


def _fit_product(y: np.ndarray, designs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Fit y = (X0 a)(1 + X1 c)(1 + X2 d) in relative error: coefficients and their covariance."""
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
    p = scipy.optimize.least_squares(deviance, start, method="lm", x_scale="jac", ftol=_TINY).x
    jacobian = np.hstack([x / f[:, None] for x, f in zip(designs, factors(p), strict=True)])
    inverse, error = np.linalg.pinv(jacobian), y / np.prod(factors(p), axis=0) - 1
    return p, inverse @ inverse.T * (error @ error) / (len(y) - len(p))


class _Side:
    """The observations on one side of full Moon, and the two ways to fit values at them."""

    def __init__(self, at: xr.Dataset, sensor: Sensor, degree: int, settings: Settings) -> None:
        self.at, self.sensor, self.degree, self.settings = at, sensor, degree, settings
        limits, margin = settings.moon, settings.moon.phase_margin_deg
        self.phase = phase = at["phase_deg"].values
        self.powers = [f"a{power}" for power in range(degree + 1)]
        self.ends = np.array([phase.min() - margin, phase.max() + margin])
        self.curve = polyvander(scaled_phase(phase, self.ends), degree)
        what = f"a phase curve of degree {degree}"
        advice = "lower the degree, or add unscheduled views"
        _check(self.curve, self.powers, what, advice, settings)
        weights = polyvander(_INNER_PHASES, degree) @ np.linalg.pinv(self.curve)
        unsure = degree > 1 and np.sum(weights**2, axis=1).max() > limits.most_curve_variance
        if unsure or np.ptp(phase) < limits.phase_span_deg * (degree - 1):
            raise InputError(
                f"the record is too narrow for {what}: its phases span {np.ptp(phase):.1f} deg, "
                f"with gaps of up to {np.diff(np.sort(phase)).max():.1f}; {advice}"
            )

    def needs_rolo(self) -> bool:
        """Whether phases come so near full Moon that a polynomial misses ROLO's own curve."""
        limits = self.settings.moon
        if abs(self.phase).min() > limits.polynomial_phase_deg or not np.ptp(self.phase):
            return False
        phase = np.linspace(self.phase.min(), self.phase.max(), 100 + self.degree)
        curve = Rolo().standard_irradiance(phase_sweep(phase), self.sensor)[:, 0]
        misfit = np.abs(Polynomial.fit(phase, curve, self.degree)(phase) / curve - 1)
        return bool(misfit.max() > limits.polynomial_misfit)

    def _bins(self, edges: Sequence[float], merge: bool) -> list[np.ndarray]:
        """Each bin's rows, in order of phase. With `merge`, a thin one joins its neighbour."""
        index = np.searchsorted(np.sort(edges), np.abs(self.phase))
        bins = [index == one for one in np.unique(index)]
        before, least = len(bins), self.settings.stats.points_per_term * (len(TERMS) + 1)
        while merge and len(bins) > 1 and (counts := np.sum(bins, axis=1)).min() < least:
            thin = bins.pop(place := counts.argmin())
            bins[min(place, len(bins) - 1)] |= thin
        if len(bins) < before:
            message = f"some bins of phase are too thin, so {before} are joined into {len(bins)}"
            qc.info("few_observations", message, sensor=self.sensor.name)
        return sorted(bins, key=lambda rows: self.phase[rows].mean())

    def binned(self, values: np.ndarray, edges: Sequence[float], merge: bool) -> xr.Dataset:
        bins, terms = self._bins(edges, merge), libration_terms(self.at)
        centres = np.array([self.phase[rows].mean() for rows in bins])
        between = spectra.interpolation_matrix(centres, self.phase)
        rolo = Rolo().standard_irradiance
        factor = rolo(self.at, self.sensor) / rolo(phase_sweep(self.phase), self.sensor)
        for _ in range(self.settings.moon.binned_rounds):
            relative, c = values / (self.curve @ least_squares(self.curve, values / factor)), []
            for rows, centre in zip(bins, centres, strict=True):
                what = f"the libration terms in the bin at {centre:.0f} deg"
                part = self.at.isel(time=rows)
                c.append(fit_libration(relative[rows], part, what, self.settings))
            effects = [equations.libration_effect(terms, one) for one in c]
            factor = 1 + np.einsum("nk,knb->nb", between, effects)
        polynomial = least_squares(self.curve, values / factor).T
        return make_branch(self.sensor, self.ends, polynomial, centres, c)

    def joint(self, values: np.ndarray, drift: bool) -> xr.Dataset:
        phase, days, limits = self.phase, days_of(self.at["time"]), self.settings.moon
        what, advice = "the libration terms", "use a longer record"
        terms = _libration_design(self.at, what, advice, self.settings)[:, 1:]
        inner = np.percentile(phase, [limits.wide_percentile, 100 - limits.wide_percentile])
        nodes = self.ends if np.ptp(inner) > limits.wide_phase_deg else np.array([phase.mean()])
        shares = spectra.interpolation_matrix(nodes, phase)
        libration = np.hstack([share[:, None] * terms for share in shares.T])
        if drift and np.ptp(days) < limits.least_span_years * YEAR_DAYS:
            span = f"under {limits.least_span_years:g} years"
            raise InputError(f"the record is too short for a drift: {span}, libration mimics it")
        years = ((days - days.mean()) / YEAR_DAYS)[:, None][:, : int(drift)]
        in_bins = [f"{term} at bin {node}" for node in range(len(nodes)) for term in TERMS]
        names = self.powers + in_bins + ["drift"] * drift
        fits, advice = [], "lower the degree, or drop the drift"
        for band, y in zip(self.sensor.bands, values.T, strict=True):
            good = [design[np.isfinite(y)] for design in (self.curve, libration, years)]
            _check(np.hstack(good), names, f"a joint fit of band {band}", advice, self.settings)
            fits.append(_fit_product(y[np.isfinite(y)], good))
        p, covariance = (np.array(part) for part in zip(*fits, strict=True))
        a, c, d = np.split(p, np.cumsum([len(self.powers), len(in_bins)]), axis=1)
        c = c.reshape(len(p), len(nodes), len(TERMS)).swapaxes(0, 1)
        branch = make_branch(self.sensor, self.ends, a, nodes, c)
        branch["covariance"] = (("branch", "band", "parameter", "parameter_2"), covariance[None])
        if drift:
            dims, rate = ("branch", "band"), {"units": "percent year-1"}
            way = {"comment": "positive when the sensor's reading of the Moon rises"}
            branch["drift_pct_per_year"] = dims, 100 * d.T, rate | way
            branch["drift_std_pct_per_year"] = dims, 100 * covariance[None, :, -1, -1] ** 0.5, rate
        return branch.assign_coords(parameter=names, parameter_2=names)


def _each_side(
    ratios: xr.Dataset, sensor: Sensor, degree: int, fit: Callable, settings: Settings
) -> EmpiricalModel:
    irradiance = standard_irradiance(ratios)
    counts = irradiance.count("time")
    if not counts.any():
        raise InputError("too few observations: none is usable")
    enough = counts >= settings.moon.least_band_share * counts.max()
    if sparse := list(counts["band"].values[((counts > 0) & ~enough).values]):
        message = f"band(s) {', '.join(sparse)} miss too many observations, and are not fitted"
        qc.warn("band_left_out", f"{message}; fit them apart", sensor=sensor.name, bands=sparse)
    irradiance = irradiance.isel(band=enough)
    sensor = sensor.select(irradiance["band"].values)
    branches, failures = [], []
    for name, sign in (("waning", 1), ("waxing", -1)):
        rows = ((sign * ratios["phase_deg"] > 0) & irradiance.notnull().any("band")).values
        if not rows.any():
            continue
        values, part = irradiance.values[rows], ratios.isel(time=rows)
        try:
            side = _Side(part, sensor, degree, settings)
            if side.needs_rolo():
                over_rolo = equations.model_ratio(values, Rolo().standard_irradiance(part, sensor))
                branches.append(times_rolo(fit(side, over_rolo), sensor))
            else:
                branches.append(fit(side, values))
        except InputError as error:
            failures.append(f"{name} Moon: {error}")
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

    `ratios` is a calibrated record from `measured_over_model`. Flagged values are left out, and
    waxing and waning observations are fitted apart. `degree` is that of the phase curve, Eq. 7; or,
    near full Moon, where that cannot follow the Moon, of the ratio to ROLO. `bin_edges_deg` are
    absolute phases, and empty for a single bin. `merge_bins` joins a bin with too few observations
    to its neighbour, and does not stop.
    """
    fit = partial(_Side.binned, edges=bin_edges_deg, merge=merge_bins)
    return _each_side(ratios, sensor, degree, fit, settings)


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
    return _each_side(ratios, sensor, degree, partial(_Side.joint, drift=drift), settings)

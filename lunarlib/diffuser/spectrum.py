"""The diffuser's degradation at every wavelength, from the few that the SDSM sees."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from lunarlib import equations, spectra
from lunarlib.diffuser.events import flags
from lunarlib.errors import InputError, suggest
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

# Degradation is smooth, so band integrals need it only on this grid.
GRID_NM = np.concatenate([np.arange(350.0, 1100, 5), np.arange(1100.0, 2501, 25)])
_SPLINE_DEGREES = {"linear": 1, "cubic": 3, "power": 1}
_EXPONENTS_TRIED, _NM_PER_UM = 701, 1e3


def has_power_law(h: xr.DataArray, settings: Settings = DEFAULT) -> bool:
    """Whether H has more red detectors than the power law has terms."""
    return bool((h["wavelength"] >= settings.diffuser.power_law_from_nm).sum() > 2)


def _fit_power_law(
    h: xr.DataArray, relative: bool, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The law's amplitude and eta at each time. `h` may be `relative` to the last detector.

    Early in a mission the degradation is within the noise and says nothing of the exponent, so
    each time's exponent is drawn gently towards the whole record's.
    """
    limits = settings.diffuser
    red_nm, etas = limits.power_law_from_nm, np.linspace(*limits.exponent_range, _EXPONENTS_TRIED)
    if not has_power_law(h, settings):
        raise InputError(f"the power law needs three SDSM detectors beyond {red_nm:g} nm")
    red = h.sortby("wavelength").sel(wavelength=slice(red_nm, None)).transpose("time", ...)
    basis = equations.power_law_degradation(red["wavelength"].values / _NM_PER_UM, 1, etas[:, None])
    if relative:
        basis = basis - basis[:, -1:]
    amplitude = np.nan_to_num(1 - red.values) @ basis.T / np.sum(basis**2, axis=1)
    misfit = -(amplitude**2) * np.sum(basis**2, axis=1)
    pull = ((etas - etas[misfit.sum(axis=0).argmin()]) / limits.exponent_spread) ** 2
    best = (misfit / limits.h_noise**2 + pull).argmin(axis=1)
    known = np.where(np.isfinite(red.values).all(axis=1), 1.0, np.nan)
    return amplitude[np.arange(len(best)), best] * known, etas[best] * known


def power_law(h: xr.DataArray, settings: Settings = DEFAULT) -> xr.Dataset:
    r"""``beta`` and ``eta`` of :math:`H = 1 - \beta / \lambda^\eta`, lambda in um, by ``time``.

    It is fitted to the detectors beyond 600 nm; Sun et al. 2021, Eq. 4.
    """
    beta, eta = _fit_power_law(h, False, settings)
    return xr.Dataset({"beta": ("time", beta), "eta": ("time", eta)}, {"time": h["time"].values})


def reference_detector_h(relative: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """H of the last detector, from the others' ratios to it; Lee et al. 2019, section 4.1."""
    last_um = float(relative["wavelength"].max()) / _NM_PER_UM
    h_9 = equations.detector_9_h(last_um, *_fit_power_law(relative, True, settings))
    return xr.DataArray(h_9, {"time": relative["time"].values}, "time")


def _between_detectors(
    nodes: np.ndarray, degradation: np.ndarray, wanted: np.ndarray, how: str, settings: Settings
) -> np.ndarray:
    """The matrix from 1 - H at the detectors to that at `wanted`; a line below the first."""
    if how not in _SPLINE_DEGREES:
        raise InputError(f"no interpolation {how!r}; {suggest(how, _SPLINE_DEGREES)}")
    inside = np.clip(wanted, nodes[0], nodes[-1])
    spline = scipy.interpolate.make_interp_spline(nodes, np.eye(len(nodes)), k=_SPLINE_DEGREES[how])
    matrix = spline(inside) + np.minimum(wanted - nodes[0], 0)[:, None] * spline(nodes[0], nu=1)
    total = np.nansum(degradation, axis=0)
    if how == "power" and (total > 0).all():
        # The whole record fixes a power law whose exponent varies smoothly with wavelength.
        shape = scipy.interpolate.make_interp_spline(np.log(nodes), np.log(total))
        reached = wanted.clip(settings.diffuser.power_law_reach * nodes[0], nodes[-1])
        matrix *= np.exp(shape(np.log(reached)))[:, None] / total
    return matrix


def h_spectrum(
    h: xr.DataArray,
    wavelength_nm: Any = GRID_NM,
    interpolation: str = "cubic",
    infrared: bool = True,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """H by ``time`` at any wavelengths, from `h` at the SDSM's, without any change of the screen.

    The `interpolation` between detectors is ``linear`` (Sun et al. 2021, and MCST), a ``cubic``
    spline, or by ``power`` laws (after Lee et al. 2019). Beyond the last detector, H follows the
    power law if `infrared`; otherwise the diffuser is taken not to degrade beyond 1200 nm.
    """
    h = h.sortby("wavelength").transpose("time", "wavelength")
    nodes, wanted = h["wavelength"].values, np.atleast_1d(np.asarray(wavelength_nm, dtype=float))
    matrix = _between_detectors(nodes, 1 - h.values, wanted, interpolation, settings)
    degradation, beyond = (1 - h.values) @ matrix.T, wanted > nodes[-1]
    if infrared:
        beta, eta = (part[:, None] for part in _fit_power_law(h, False, settings))
        um = wanted[beyond] / _NM_PER_UM
        degradation[:, beyond] = equations.power_law_degradation(um, beta, eta)
    else:
        ramp_nm = [nodes[-1], settings.diffuser.no_degradation_from_nm]
        degradation[:, beyond] *= np.interp(wanted[beyond], ramp_nm, [1, 0])
    coords = {"time": h["time"].values, "wavelength": ("wavelength", wanted, {"units": "nm"})}
    return xr.DataArray(1 - degradation, coords, h.dims, "h_factor", {"units": "1"})


def h_in_bands(
    h: xr.DataArray,
    sensor: Sensor,
    interpolation: str = "cubic",
    infrared: bool = True,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """`h_spectrum` at each band's centre, by ``time`` and ``band``."""
    values = h_spectrum(h, sensor.wavelength_nm.values, interpolation, infrared, settings)
    return values.rename(wavelength="band").assign_coords(band=list(sensor.bands))


def grid_weights(responses: dict[Any, xr.DataArray], spectrum: xr.DataArray | None) -> xr.DataArray:
    """Weights on `GRID_NM` that turn a smooth f into the band average of f times `spectrum`."""
    rows = [
        spectra.onto_nodes(GRID_NM, *spectra.quadrature(r, spectrum)) for r in responses.values()
    ]
    return xr.DataArray(rows, [("band", list(responses)), ("wavelength", GRID_NM)])


def band_weights(sensor: Sensor) -> tuple[xr.DataArray, xr.DataArray]:
    """`grid_weights` of a sensor's bands: with its solar spectrum, and without."""
    sun = spectra.solar_spectrum(sensor.solar_spectrum)
    return grid_weights(dict(sensor.responses), sun), grid_weights(dict(sensor.responses), None)


def sdsm_weights(sdsm_response: xr.DataArray, sun: xr.DataArray) -> np.ndarray:
    """The weights of Eq. 3, by detector and `GRID_NM`."""
    curves = sdsm_response.rename(wavelength="detector", response_wavelength="wavelength")
    curves = curves.sortby("wavelength").transpose("detector", ...)
    return grid_weights(dict(enumerate(curves)), sun).values


def deconvolve(
    measured: xr.DataArray,
    sdsm_response: xr.DataArray,
    sun: xr.DataArray,
    interpolation: str = "cubic",
    tolerance: float = 2e-5,
    most_rounds: int = 40,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    r"""H at the detectors' centres, from what their wide RSRs measure; Sun et al., Eq. 3.

    .. math:: H_D^{msr} = \int H E R_D d\lambda \Big/ \int E R_D d\lambda

    Each round adds the misfit to the estimate. Returns ``h_factor``, the ``rounds`` that each
    event needed, and a ``flag``; an event that does not converge is NaN.
    """
    limits = settings.diffuser
    measured = measured.sortby("wavelength").transpose("time", "wavelength")
    weights = sdsm_weights(sdsm_response.sel(wavelength=measured["wavelength"]), sun)
    h, rounds = measured.copy(), np.zeros(measured.sizes["time"], int)
    for _ in range(most_rounds):
        curve = h_spectrum(h, GRID_NM, interpolation, settings=settings).values
        misfit = measured.values - equations.h_seen_by_sdsm(curve, weights)
        active = np.abs(misfit).max(axis=1) > tolerance
        if not active.any():
            break
        h.values[active] = (h.values + misfit)[active].clip(0, limits.highest_deconvolved_h)
        rounds += active
    failed = xr.DataArray(active, {"time": h["time"]}, "time")
    flag = flags(not_converged=failed)
    return xr.Dataset({"h_factor": h.where(~failed), "rounds": ("time", rounds), "flag": flag})

"""The diffuser's degradation at every wavelength, from the few that the SDSM sees."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import spectra
from lunarlib.diffuser import events as shared
from lunarlib.errors import InputError, suggest
from lunarlib.sensors import Sensor

# Degradation is smooth, so band integrals need it only on this grid.
GRID_NM = np.concatenate([np.arange(350.0, 1100, 5), np.arange(1100.0, 2501, 25)])
INTERPOLATIONS = ("linear", "cubic", "power")
POWER_LAW_FROM_NM = 600.0
_EXPONENTS = np.linspace(1, 8, 701)
_NOISE, _EXPONENT_SPREAD = 2e-4, 0.3


def _best_exponent(loss: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``loss = amplitude * basis[exponent]`` at each time; `basis` is (exponent, detector).

    Early in a mission the loss is within the noise and says nothing of the exponent, so each
    time's exponent is drawn gently towards the whole record's.
    """
    amplitude = np.nan_to_num(loss) @ basis.T / np.sum(basis**2, axis=1)
    misfit = -(amplitude**2) * np.sum(basis**2, axis=1)
    overall = _EXPONENTS[misfit.sum(axis=0).argmin()]
    best = (misfit / _NOISE**2 + ((_EXPONENTS - overall) / _EXPONENT_SPREAD) ** 2).argmin(axis=1)
    known = np.where(np.isfinite(loss).all(axis=1), 1.0, np.nan)
    return amplitude[np.arange(len(best)), best] * known, _EXPONENTS[best] * known


def _infrared(h: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    red = h.sortby("wavelength").sel(wavelength=slice(POWER_LAW_FROM_NM, None))
    if red.sizes["wavelength"] < 3:
        raise InputError(
            f"the power law needs three SDSM detectors beyond {POWER_LAW_FROM_NM:g} nm"
        )
    basis = (red["wavelength"].values / 1e3) ** -_EXPONENTS[:, None]
    return 1 - red.transpose("time", "wavelength").values, basis


def power_law(h: xr.DataArray) -> xr.Dataset:
    r"""``beta`` and ``eta`` of :math:`H = 1 - \beta / \lambda^\eta`, lambda in um, by ``time``.

    It is fitted to the detectors beyond 600 nm; Sun et al. 2021, Eq. 4.
    """
    beta, eta = _best_exponent(*_infrared(h))
    return xr.Dataset({"beta": ("time", beta), "eta": ("time", eta)}, {"time": h["time"].values})


def reference_detector_h(relative: xr.DataArray) -> xr.DataArray:
    r"""H of the last detector, from the others' ratios to it and the same power law.

    .. math:: 1 - H_d / H_9 = \beta (\lambda_d^{-\eta} - \lambda_9^{-\eta}) / H_9

    This is the wavelength model of Lee et al. 2019, section 4.1.
    """
    loss, basis = _infrared(relative)
    amplitude, eta = _best_exponent(loss, basis - basis[:, -1:])
    last_um = float(relative["wavelength"].max()) / 1e3
    return xr.DataArray(
        1 / (1 + amplitude * last_um**-eta), {"time": relative["time"].values}, "time"
    )


def _between_detectors(
    nodes: np.ndarray, loss: np.ndarray, wanted: np.ndarray, how: str
) -> np.ndarray:
    """The matrix from the loss at the detectors to that at `wanted`; a line below the first."""
    from scipy.interpolate import make_interp_spline

    if how not in INTERPOLATIONS:
        raise InputError(f"no interpolation {how!r}; {suggest(how, INTERPOLATIONS)}")
    inside = np.clip(wanted, nodes[0], nodes[-1])
    spline = make_interp_spline(nodes, np.eye(len(nodes)), k=3 if how == "cubic" else 1)
    matrix = spline(inside) + np.minimum(wanted - nodes[0], 0)[:, None] * spline(nodes[0], nu=1)
    total = np.nansum(loss, axis=0)
    if how == "power" and (total > 0).all():
        # The whole record fixes a power law whose exponent varies smoothly with wavelength.
        shape = make_interp_spline(np.log(nodes), np.log(total))
        matrix *= np.exp(shape(np.log(wanted.clip(0.9 * nodes[0], nodes[-1]))))[:, None] / total
    return matrix


def h_spectrum(
    h: xr.DataArray,
    wavelength_nm: Any = GRID_NM,
    interpolation: str = "cubic",
    infrared: bool = True,
) -> xr.DataArray:
    """H by ``time`` at any wavelengths.

    Parameters
    ----------
    h
        H at the SDSM's wavelengths, without any change of the screen.
    interpolation
        Between detectors: ``linear`` (Sun et al. 2021, and MCST), a ``cubic`` spline, or
        ``power`` laws (after Lee et al. 2019).
    infrared
        Follow the power law beyond the last detector. Otherwise the diffuser is taken not to
        degrade beyond 1200 nm.
    """
    h = h.sortby("wavelength").transpose("time", "wavelength")
    nodes, wanted = h["wavelength"].values, np.atleast_1d(np.asarray(wavelength_nm, dtype=float))
    loss = (1 - h.values) @ _between_detectors(nodes, 1 - h.values, wanted, interpolation).T
    beyond = wanted > nodes[-1]
    if infrared:
        law = power_law(h)
        loss[:, beyond] = (
            law["beta"].values[:, None] * (wanted[beyond] / 1e3) ** -law["eta"].values[:, None]
        )
    else:
        loss[:, beyond] *= np.interp(wanted[beyond], [nodes[-1], 1200], [1, 0])
    coords = {"time": h["time"].values, "wavelength": ("wavelength", wanted, {"units": "nm"})}
    return xr.DataArray(1 - loss, coords, ("time", "wavelength"), "h_factor", {"units": "1"})


def h_in_bands(
    h: xr.DataArray, sensor: Sensor, interpolation: str = "cubic", infrared: bool = True
) -> xr.DataArray:
    """`h_spectrum` at each band's centre, by ``time`` and ``band``."""
    values = h_spectrum(h, sensor.wavelength_nm.values, interpolation, infrared)
    return values.rename(wavelength="band").assign_coords(band=list(sensor.bands))


def grid_weights(
    responses: dict[Any, xr.DataArray], spectrum: xr.DataArray | None, dim: str = "band"
) -> xr.DataArray:
    """Weights on `GRID_NM` that turn a smooth f into the band average of f times `spectrum`."""
    rows = [
        spectra.onto_nodes(GRID_NM, *spectra.quadrature(r, spectrum)) for r in responses.values()
    ]
    return xr.DataArray(rows, {dim: list(responses), "wavelength": GRID_NM}, (dim, "wavelength"))


def sdsm_weights(sdsm_response: xr.DataArray, sun: xr.DataArray) -> np.ndarray:
    """Eq. 3 as a matrix (detector, `GRID_NM`): the share of each detector's signal."""
    curves = sdsm_response.rename(wavelength="detector", response_wavelength="wavelength").sortby(
        "wavelength"
    )
    weights = grid_weights(
        {d: curves.sel(detector=d) for d in curves["detector"].values}, sun, "detector"
    )
    return (weights / weights.sum("wavelength")).values


def deconvolve(
    measured: xr.DataArray,
    sdsm_response: xr.DataArray,
    sun: xr.DataArray,
    interpolation: str = "cubic",
    tolerance: float = 2e-5,
    most_rounds: int = 40,
) -> xr.Dataset:
    r"""H at the detectors' centres, from what their wide responses measure; Sun et al., Eq. 3.

    .. math:: H_D^{msr} = \int H E R_D d\lambda \Big/ \int E R_D d\lambda

    Each round adds the misfit to the estimate. Returns ``h_factor``, the ``rounds`` that each
    event needed, and a ``flag``; an event that does not converge is NaN.
    """
    measured = measured.sortby("wavelength").transpose("time", "wavelength")
    weights = sdsm_weights(sdsm_response.sel(wavelength=measured["wavelength"]), sun)
    h, rounds = measured.copy(), np.zeros(measured.sizes["time"], int)
    for _ in range(most_rounds):
        misfit = measured.values - h_spectrum(h, GRID_NM, interpolation).values @ weights.T
        active = np.abs(misfit).max(axis=1) > tolerance
        if not active.any():
            break
        # Bounded, so that an event that runs away cannot sway the exponent that all share.
        h.values[active] = np.clip(h.values[active] + misfit[active], 0, 1.5)
        rounds += active
    failed = xr.DataArray(active, {"time": h["time"]}, "time")
    flag = shared.flags(not_converged=failed)
    return xr.Dataset({"h_factor": h.where(~failed), "rounds": ("time", rounds), "flag": flag})

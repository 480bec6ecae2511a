"""How far the real Moon may depart from a model, estimated from how real models differ.

The departure in phase is a smooth random curve [%] with four parts. Their sizes come from:

- curvature: MODIS found 3% over 32 deg of waning phase and 2% of waxing (Sun and Xiong 2021);
- ripples: LIME over ROLO ripples by about 0.5% every 30 deg, and air-LUSI over ROLO likewise;
- the surge at full Moon: LIME and ROLO part by 1 to 3% inside 5 deg;
- each side's own share, which grows with phase: at 55 deg, waning over waxing differs by up to
  1.4% between LIME and ROLO, and by up to 1.6% between the MODIS curves and ROLO.

``tests/unit/test_departure.py`` holds each of those models against the result.
"""

from functools import cache
from typing import Any

import numpy as np

from lunarlib import spectra

_BROAD, _RIPPLE, _SURGE, _SIDE = (1.5, 25.0), (0.35, 8.0), (1.5, 4.0), (0.53, 35.0)  # %, deg
_LOPSIDED = (0.27, 25.0)  # a constant share, which no shape on either side can reveal
_GRID_DEG = np.arange(-95.0, 95.5, 1.0)
# Between neighbouring bands, the MODIS curves over ROLO differ by about 0.08% for each
# nanometre near 500 nm, and level off at about 1.6%.
_SPECTRAL_PCT, _SPECTRAL_REACH = 1.6, 0.04


@cache
def _modes() -> np.ndarray:
    size = np.abs(_GRID_DEG)

    def smooth(part: tuple[float, float]) -> np.ndarray:
        return part[0] ** 2 * np.exp(-0.5 * (np.subtract.outer(size, size) / part[1]) ** 2)

    surge = _SURGE[0] * np.exp(-size / _SURGE[1])
    same_side = np.maximum(np.outer(_GRID_DEG, _GRID_DEG), 0) / 55**2
    covariance = smooth(_BROAD) + smooth(_RIPPLE) + np.outer(surge, surge)
    lopsided = _LOPSIDED[0] * np.tanh(_GRID_DEG / _LOPSIDED[1])
    covariance += np.outer(lopsided, lopsided)
    variances, modes = np.linalg.eigh(covariance + same_side * smooth(_SIDE))
    kept = variances > 1e-3
    return modes[:, kept] * np.sqrt(variances[kept])


def phase_patterns(phase_deg: Any) -> np.ndarray:
    """Curves of shape (n, k) [%]. The departure is their sum with standard normal weights."""
    return np.column_stack([np.interp(phase_deg, _GRID_DEG, mode) for mode in _modes().T])


def tied_patterns(phase_deg: Any, anchors_deg: Any) -> np.ndarray:
    """The part of `phase_patterns` that a model takes up by being tied to measurements.

    Such a model is right at the signed phases `anchors_deg`, linear in absolute phase between
    them, and held beyond them.
    """
    shares = spectra.interpolation_matrix(np.abs(anchors_deg), np.abs(phase_deg))
    return shares @ phase_patterns(anchors_deg)


def spectral_pct(separation_nm: Any, wavelength_nm: Any) -> Any:
    """The typical departure [%] between two bands whose centres are `separation_nm` apart."""
    apart = separation_nm / (_SPECTRAL_REACH * wavelength_nm)
    return _SPECTRAL_PCT * np.sqrt(-np.expm1(-(apart**2)))

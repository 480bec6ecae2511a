"""Released names of `lunarlib.diffuser`."""

from types import SimpleNamespace
from typing import Any

from lunarlib.settings import DEFAULT

_LIMITS = DEFAULT.diffuser
_H_DAYS = {"m1": _LIMITS.modis_h_days, "f_factor": _LIMITS.viirs_h_days}

WINDOW_DAYS = SimpleNamespace(
    outliers=_LIMITS.sdsm_outlier_days,
    origin=_LIMITS.origin_days,
    screen_step=_LIMITS.screen_step_days,
    viirs_smoothing=_LIMITS.viirs_h_days,
    modis_smoothing=_LIMITS.modis_h_days,
    smoothing=lambda sensor: _H_DAYS[sensor.require_calibrator().equation],
)


def recipe(method: str) -> Any:
    """The earlier name of `method_choices`."""
    from lunarlib.diffuser import method_choices

    return method_choices(method)

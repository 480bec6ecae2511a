"""Earlier names of functions in `lunarlib.moon`, which imports this module."""

from pkgutil import resolve_name
from typing import Any

_NOW = {
    "judged": "validating:validated_coefficients",
    "mask_damage": "bad_pixels:mask_bad_pixels",
    "over_each": "validating:ratios_by_model",
    "unseen_scatter": "validating:out_of_sample_scatter",
}


def __getattr__(name: str) -> Any:
    if name not in _NOW:
        raise AttributeError(name)
    return resolve_name(f"lunarlib.moon.{_NOW[name]}")

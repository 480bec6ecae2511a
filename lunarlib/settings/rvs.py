"""Thresholds and allowances for the desert, the lunar trend and RVS."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class RvsSettings(Section):
    """The table ``[rvs]``, for `lunarlib.rvs`."""

"""Thresholds and allowances for smoothing, outliers and steps in any series."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class StatsSettings(Section):
    """The table ``[stats]``, for `lunarlib.stats`."""

"""Thresholds and allowances for lunar irradiances, ratios, trends and fitted models."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class MoonSettings(Section):
    """The table ``[moon]``, for `lunarlib.moon`."""

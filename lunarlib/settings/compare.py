"""Thresholds and allowances for comparisons between sensors."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class CompareSettings(Section):
    """The table ``[compare]``, for `lunarlib.compare`."""

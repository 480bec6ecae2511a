"""Thresholds and allowances for H, F and m1."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class DiffuserSettings(Section):
    """The table ``[diffuser]``, for `lunarlib.diffuser`."""

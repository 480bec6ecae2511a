"""Every threshold and allowance of the analyses, with its unit and its reason.

A function that needs one takes ``settings``, and so does each chapter that calls such a function.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from lunarlib.errors import InputError, as_input_error, suggest
from lunarlib.settings.compare import CompareSettings
from lunarlib.settings.diffuser import DiffuserSettings
from lunarlib.settings.moon import MoonSettings
from lunarlib.settings.rvs import RvsSettings
from lunarlib.settings.section import Section
from lunarlib.settings.stats import StatsSettings

__all__ = [
    "CompareSettings",
    "DiffuserSettings",
    "MoonSettings",
    "RvsSettings",
    "Settings",
    "StatsSettings",
    "load_settings",
]


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Section):
    """The settings of all the analyses. Each field is a table of a settings file."""

    stats: StatsSettings = StatsSettings()
    moon: MoonSettings = MoonSettings()
    diffuser: DiffuserSettings = DiffuserSettings()
    rvs: RvsSettings = RvsSettings()
    compare: CompareSettings = CompareSettings()


DEFAULT = Settings()


@cache
def _validator() -> Any:
    from pydantic import TypeAdapter  # it takes longer to import than a small job takes to run

    return TypeAdapter(Settings)


def _checked(tables: Mapping[str, Any], place: str | Path) -> Settings:
    """Settings from what a user wrote, or an error that names the key and the cause."""
    from pydantic import ValidationError

    try:
        return _validator().validate_python(tables)
    except ValidationError as error:
        first = error.errors()[0]
    path, cause = [*map(str, first["loc"])], first["msg"].removeprefix("Value error, ")
    if first["type"] == "unexpected_keyword_argument":
        known = vars(getattr(DEFAULT, path[0]) if path[1:] else DEFAULT)
        raise InputError(f"{place}: unknown key {'.'.join(path)}; {suggest(path[-1], known)}")
    raise InputError(f"{place}: {'.'.join(path)} = {first['input']!r}: {cause}")


def load_settings(given: Settings | Mapping[str, Any] | str | Path = "") -> Settings:
    """Settings from a TOML file, or a mapping of its tables. What is not given is the default."""
    if isinstance(given, Settings) or not given:
        return given if isinstance(given, Settings) else DEFAULT
    if isinstance(given, Mapping):
        return _checked(given, "settings")
    if not isinstance(given, str | Path):
        raise InputError(f"settings are a Settings, a mapping or a TOML file, not {given!r}")
    with as_input_error(f"{given}: not a readable TOML file", OSError, ValueError):
        tables = tomllib.loads(Path(given).read_text(encoding="utf-8-sig"))
    return _checked(tables, given)

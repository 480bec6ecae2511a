"""What the settings objects share."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar

from lunarlib.errors import InputError


@dataclass(frozen=True, repr=False)
class Section:
    """Frozen settings, which show only the fields that differ from their defaults."""

    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid", "allow_inf_nan": False}

    def __post_init__(self) -> None:
        for field in fields(self):
            value, default = getattr(self, field.name), field.default
            if isinstance(default, Section) and not isinstance(value, type(default)):
                raise InputError(f"{field.name} must be a {type(default).__name__}")
            positive = isinstance(default, int | float) and default >= 0
            if positive and not (isinstance(value, Real) and float(value) >= 0):
                raise InputError(f"{field.name} = {value!r}: it must be a number, 0 or more")

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"

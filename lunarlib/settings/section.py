"""What the settings objects share."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar


@dataclass(frozen=True, repr=False)
class Section:
    """Frozen settings, which show only the fields that differ from their defaults."""

    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid", "allow_inf_nan": False}

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"

"""Build a dataclass from what a user wrote, with pydantic, or say where it is wrong."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from lunarlib.errors import InputError, suggest


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter  # it takes longer to import than a small job takes to run

    return TypeAdapter(kind)


def _keys(kind: Any, path: list[Any]) -> list[str]:
    """The keys that are allowed in the table at `path`."""
    known = {field.name: field.type for field in fields(kind)} if is_dataclass(kind) else {}
    return _keys(known.get(path[0]), path[1:]) if path else list(known)


def checked(kind: Any, value: Any, place: str) -> Any:
    """`value` as a `kind`. An `InputError` names the `place`, the key and the cause."""
    from pydantic import ValidationError

    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
    key, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
    if first["type"] == "unexpected_keyword_argument":
        *tables, name = first["loc"]
        raise InputError(f"{place}: unknown key {key}; {suggest(str(name), _keys(kind, tables))}")
    raise InputError(f"{place}: {key} = {first['input']!r}: {cause[0].lower()}{cause[1:]}")

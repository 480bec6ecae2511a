"""The built-in sensors' names. The command line needs them before it loads anything heavy."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from typing import Any

from lunarlib.errors import InputError, suggest
from lunarlib.support.paths import DATA


@lru_cache(maxsize=4096)
def squeeze(name: str) -> str:
    """A name without case, spaces or punctuation: ``S-NPP`` gives ``snpp``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def phrases(name: str) -> set[str]:
    """Every run of up to three of a name's words, squeezed."""
    words = re.findall(r"[^\W_]+", name)
    return {squeeze("".join(words[i : i + n])) for i in range(len(words)) for n in (1, 2, 3)}


@cache
def sensor_tables() -> dict[str, dict[str, Any]]:
    """Each built-in sensor's file, as it is written."""
    files = sorted((DATA / "sensors").glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in files}


@cache
def spellings() -> dict[str, set[str]]:
    """Every squeezed spelling of a built-in sensor, and the sensors that it may mean."""
    found: dict[str, set[str]] = {}
    for name, table in sensor_tables().items():
        instrument = table.get("instrument", "")
        for spelling in (name, table.get("title", name), *table.get("aliases", ())):
            for text in (spelling, spelling + instrument, instrument + spelling):
                found.setdefault(squeeze(text), set()).add(name)
    return found


def sensor_names(with_missions: bool = False) -> list[str]:
    """The built-in sensors in order of launch; `with_missions` keeps those with a space view."""
    tables = sensor_tables()
    names = [name for name in tables if not with_missions or "space_view" in tables[name]]
    return sorted(names, key=lambda name: str(tables[name].get("launch", "9")))


def built_in_name(spelling: str, also: tuple[str, ...] = ()) -> str:
    """The name of a built-in sensor, from any usual spelling. An error suggests `also` too."""
    key = squeeze(spelling)
    key = key if key in spellings() else re.sub(r"(?<=\D)0+(?=\d)", "", key)  # H08 is H8
    if key not in spellings():
        # A name with another number is a sister satellite, whose RSRs would be wrong.
        names, number = [*sensor_names(), *also], re.findall(r"\d+", key)
        alike = [name for name in names if not number or re.findall(r"\d+", name) in ([], number)]
        hint = suggest(spelling.lower(), names, alike)
        raise InputError(f"unknown sensor {spelling!r}; {hint} (or give a .toml file)")
    name, *others = sorted(spellings()[key])
    if others:
        raise InputError(f"{spelling!r} has several sensors; choose {' or '.join([name, *others])}")
    return name


REFERENCES = ("nist", "aqua-published", "terra-published")


def reference_name(spelling: str) -> str:
    """The name of a real reference, from any spelling of it; empty for anything else."""
    known = {squeeze(name): name for name in REFERENCES} | {"airlusi": "nist"}
    return known.get(squeeze(spelling), "")

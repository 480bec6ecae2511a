"""The third-party files that ``lunarlib fetch`` gets, and which of them are here."""

import os
import tomllib
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import platformdirs

from lunarlib import qc
from lunarlib.errors import InputError, suggest
from lunarlib.io.storage import provenance
from lunarlib.io.storage.products import checksum
from lunarlib.support.paths import DATA


@dataclass(frozen=True)
class Group:
    """One table of ``data/downloads.toml``."""

    title: str
    what: str
    terms: str
    folder: str
    repository: str
    commit: str
    source: str
    files: dict[str, str]

    def url(self, name: str, site: str) -> str:
        """Where a site that is laid out as GitHub is has one of the files."""
        path = quote(f"{self.repository}/raw/{self.commit}/{self.source}/{name}")
        return f"{site.rstrip('/')}/{path}"


@cache
def groups() -> dict[str, Group]:
    """All that can be fetched, by name."""
    tables = tomllib.loads((DATA / "downloads.toml").read_text(encoding="utf-8"))
    return {name: Group(**table) for name, table in tables.items()}


def cache_folder() -> Path:
    """The user's cache, which may not exist yet."""
    return Path(os.environ.get("LUNARLIB_CACHE") or platformdirs.user_cache_dir("lunarlib"))


def download_folder() -> Path:
    """Where the fetched files are looked for."""
    return Path(os.environ.get("LUNARLIB_DOWNLOADS") or cache_folder() / "downloads").absolute()


@lru_cache(maxsize=64)
def _checksum_once(path: Path, *_: int) -> str:
    return checksum(path)


def is_whole(path: Path, sha256: str) -> bool:
    """Whether a file is there, with these very bytes."""
    try:
        status = path.stat()
        return _checksum_once(path, status.st_size, status.st_ctime_ns, status.st_ino) == sha256
    except OSError:
        return False


def fetched(group: str) -> list[Path]:
    """A group's files, if all are here and whole. It never downloads."""
    if not group:
        return []
    if group not in groups():
        raise InputError(f"nothing called {group!r} can be fetched; {suggest(group, groups())}")
    folder, files = download_folder() / groups()[group].folder, groups()[group].files
    faulty = [name for name, sha256 in files.items() if not is_whole(folder / name, sha256)]
    if faulty and any(os.path.lexists(folder / name) for name in files):
        qc.warn(
            "download_damaged",
            f"{folder / faulty[0]}: is missing or is not the file that was fetched, so lunarlib "
            f"does without {groups()[group].title}. Remove any damaged file, "
            "and run 'lunarlib fetch' again",
        )
    return [] if faulty else [folder / name for name in files]


def fetched_among(*inputs: Any) -> str:
    """In words, the fetched files that some datasets, sensors or models rest on; or nothing."""
    top, used = download_folder(), set(map(Path, provenance.input_files(*inputs)))
    return ", ".join(
        group.title
        for group in groups().values()
        if any(top / group.folder / name in used for name in group.files)
    )

"""Take files through every step, and say what became of each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from sgp4.api import Satrec

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.ingest import checks, track
from lunarlib.ingest.disk import CutMoon
from lunarlib.ingest.folder import Folder
from lunarlib.ingest.joining import continues
from lunarlib.ingest.search import Segment, find_segment
from lunarlib.ingest.view import Setup, View, make_view
from lunarlib.io.formats.level1 import modis_lut
from lunarlib.io.formats.level1.files import read_header
from lunarlib.io.formats.level1.granule import ForeignFile, Granule, Header
from lunarlib.support.progress import progress
from lunarlib.support.workers import Job, Workers


@dataclass(frozen=True)
class Outcome:
    """What was `found` in a file: ``whole``, ``cut``, ``none``, ``skipped`` or ``error``."""

    path: Path
    found: str
    remark: str = ""


def read_granule(granule: Granule, setup: Setup) -> Segment | str:
    """The Moon's counts in a granule that has J2000 states; or, if it rightly has none, why."""
    seconds = granule.seconds[np.isfinite(granule.seconds)]
    senders = set()
    if isinstance(setup.table, modis_lut.ReflectiveLut):
        senders = {setup.table.at(time).sending_band for time in seconds[[0, -1]]} - {""}
    for sector in ("EV", "SV"):
        if segment := find_segment(granule, setup.sensor, sector, sorted(senders)):
            return segment
    path = track.Track([granule], seconds, setup.sensor)
    return checks.check_absence(granule, path, setup.sensor)


@dataclass
class _Run:
    setup: Setup
    folder: Folder
    workers: Workers
    tell: Callable[[Outcome], object]

    def record(self, path: Path, found: str, cause: object) -> None:
        remark = str(cause).removeprefix(f"{path}: ")
        self.folder.note(path.name, found, remark)
        self.tell(Outcome(path, found, remark))

    def headers(self, files: dict[Path, bool]) -> Iterator[Header]:
        """The headers of the sensor's own files."""
        sensor = self.setup.sensor
        jobs = ((path, partial(read_header, path)) for path in progress(files, "Opening"))
        for path, header in self.workers.in_order(jobs):
            if isinstance(header, Header) and not sensor.answers_to(header.platform):
                header = ForeignFile(f"is {header.platform}'s, not {sensor.name}'s")
            if isinstance(header, InputError):
                harmless = isinstance(header, ForeignFile) and not files[path]
                self.record(path, "skipped" if harmless else "error", header)
            else:
                yield header

    def reading(self, headers: Iterable[Header], elements: Sequence[Satrec]) -> Iterator[Job]:
        """A job for each granule, in order of time. Of two versions, the last by name is taken."""
        granules: dict[np.datetime64, Granule] = {}
        located = {}
        for header in sorted(headers, key=lambda one: (one.start, one.path.name)):
            if not isinstance(header, Granule):
                located[header.start] = header
                self.folder.note(header.path.name, "geolocation", "")
                continue
            if other := granules.get(header.start):
                self.record(other.path, "skipped", f"repeats {header.path}")
            granules[header.start] = header
        for start, granule in progress(granules.items(), "Reading granules"):
            holder = located.get(start, granule)
            try:
                granule = track.with_orbit(granule, holder, elements, self.setup.sensor)
                yield granule.path, partial(read_granule, granule, self.setup)
            except InputError as error:
                self.record(granule.path, "error", error)

    def joining(self, reading: Iterable[Job]) -> Iterator[Job]:
        """A job for each view."""
        parts: list[Segment] = []
        for path, found in self.workers.in_order(reading):
            if not isinstance(found, Segment):
                self.record(path, "none" if isinstance(found, str) else "error", found)
                continue
            if parts and not continues(parts[-1], found):
                yield parts, partial(make_view, parts, self.setup)
                parts = []
            parts.append(found)
        if parts:
            yield parts, partial(make_view, parts, self.setup)

    def store(self, segments: Sequence[Segment], view: View | InputError) -> None:
        """Write a view that is whole, and record what became of each of its granules."""
        sector = {"EV": "rotated Earth view", "SV": "space view"}[segments[0].sector]
        place = f"in the {sector}" + f" of {len(segments)} granules" * (len(segments) > 1)
        if isinstance(view, CutMoon):
            found, remark = "cut", f"{place}; left out: {view}"
        elif isinstance(view, InputError):
            found, remark = "error", str(view)
        else:
            time, fate = view.event["time"].values.astype("datetime64[s]"), self.folder.add(view)
            found, remark = "whole", f"{place} at {time}, {view.bands} bands; {fate}"
            qc.report(one for one in view.findings if one not in self.setup.findings)
        for one in segments:
            self.record(one.granule.path, found, remark)


def ingest(
    files: dict[Path, bool],
    setup: Setup,
    out: Path,
    tell: Callable[[Outcome], object],
    elements: Sequence[Satrec] = (),
    processes: int = 0,
) -> None:
    """Add the Moons in some files to a mission folder, and `tell` each file's outcome.

    `files` is from `gather`. With no `processes`, the work is done in this one.
    """
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / ".ingest.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{out}: another ingest is writing there") from None
    crash = InputError("reading it crashed the process; it is probably corrupt")
    # A corrupt file may leave its process to crash on the next, so that one is tried again.
    with lock, closing(Workers(processes, crash, attempts=2)) as workers:
        run = _Run(setup, Folder(out, setup), workers, tell)
        reading = run.reading(run.headers(files), elements)
        for segments, view in workers.in_order(run.joining(reading)):
            run.store(segments, view)
        run.folder.write_findings()
    qc.report(run.folder.of_record())

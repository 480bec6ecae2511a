"""Take files through every step, and say what became of each."""

from collections.abc import Iterable, Iterator, Sequence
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
from lunarlib.ingest.folder import Folder
from lunarlib.ingest.joining import continues
from lunarlib.ingest.segment import Segment, find_segment
from lunarlib.ingest.view import Setup, View, make_view
from lunarlib.ingest.workers import Job, Workers
from lunarlib.io.formats.level1.files import read_header
from lunarlib.io.formats.level1.granule import ForeignFile, Geolocation, Granule, Header, States
from lunarlib.io.formats.level1.modis_lut import ReflectiveLut
from lunarlib.io.storage.provenance import data_kind
from lunarlib.support.progress import progress


@dataclass(frozen=True)
class Outcome:
    """What was `found` in a file: ``whole``, ``cut``, ``none``, ``skipped`` or ``error``."""

    path: Path
    found: str
    remark: str = ""


@dataclass(frozen=True)
class _Source:
    """A granule, its J2000 states, and the data kinds of the files that they came from."""

    granule: Granule
    orbit: States
    kinds: str


def _failure(path: Path, error: InputError, found: str = "error") -> Outcome:
    return Outcome(path, found, str(error).removeprefix(f"{path}: "))


def read_granule(granule: Granule, orbit: States, setup: Setup) -> Segment | str:
    """The Moon's counts in a granule; or, if it rightly has none, a remark."""
    seconds = granule.seconds[np.isfinite(granule.seconds)]
    senders = set()
    if isinstance(setup.table, ReflectiveLut):
        senders = {setup.table.sending_band(at) for at in seconds[[0, -1]]} - {""}
    if segment := find_segment(granule, setup.sensor, sorted(senders)):
        return segment
    path = track.Track.of(track.states_at(orbit, seconds, granule.path), setup.sensor)
    return checks.check_absence(granule, path, setup.sensor)


class _Run:
    def __init__(self, setup: Setup, elements: Sequence[Satrec], workers: Workers) -> None:
        self.setup, self.elements, self.workers = setup, elements, workers
        self.outcomes: list[Outcome] = []

    def headers(self, files: dict[Path, bool]) -> Iterator[Header]:
        """The headers of the sensor's own files."""
        sensor = self.setup.sensor
        jobs = ((path, partial(read_header, path)) for path in progress(files, "Opening"))
        for path, header in self.workers.run(jobs):
            if isinstance(header, Header) and not sensor.answers_to(header.platform):
                header = ForeignFile(f"is {header.platform}'s, not {sensor.name}'s")
            if isinstance(header, InputError):
                harmless = isinstance(header, ForeignFile) and not files[path]
                self.outcomes.append(_failure(path, header, "skipped" if harmless else "error"))
            else:
                yield header

    def granules(self, headers: Sequence[Header]) -> list[Granule]:
        """In order of time. Of two versions of one granule, the last by name is taken."""
        by_start: dict[np.datetime64, Granule] = {}
        for header in sorted(headers, key=lambda one: (one.start, one.path.name)):
            if isinstance(header, Granule):
                if other := by_start.get(header.start):
                    self.outcomes.append(Outcome(other.path, "skipped", f"repeats {header.path}"))
                by_start[header.start] = header
        return list(by_start.values())

    def source(self, granule: Granule, located: Geolocation | None) -> _Source:
        """A granule's orbit: from element sets if there are any, else from the files."""
        sensor = self.setup.sensor
        track.scan_period_s(granule, sensor)
        if self.elements:
            return _Source(granule, track.from_elements(granule, self.elements), granule.data_kind)
        holder = located or granule
        if holder.states is None:
            raise InputError("has no orbit: give its geolocation file, or --elements")
        orbit = track.inertial(holder.states, holder.path, sensor)
        return _Source(granule, orbit, data_kind(granule.data_kind, holder.data_kind))

    def reading(self, headers: Sequence[Header]) -> Iterator[Job]:
        """A job for each granule."""
        located = {one.start: one for one in headers if isinstance(one, Geolocation)}
        for granule in progress(self.granules(headers), "Reading granules"):
            try:
                source = self.source(granule, located.get(granule.start))
            except InputError as error:
                self.outcomes.append(_failure(granule.path, error))
            else:
                yield source, partial(read_granule, granule, source.orbit, self.setup)

    def _viewing(self, parts: list[tuple[_Source, Segment]]) -> Job:
        sources, segments = zip(*parts, strict=True)
        of_table = getattr(self.setup.table, "data_kind", "")
        kinds = data_kind(of_table, *(one.kinds for one in sources))
        orbit = track.merged([one.orbit for one in sources])
        return segments, partial(make_view, segments, orbit, kinds, self.setup)

    def joining(self, read: Iterable[tuple[_Source, Segment | str | InputError]]) -> Iterator[Job]:
        """A job for each view."""
        parts: list[tuple[_Source, Segment]] = []
        for source, found in read:
            if isinstance(found, InputError):
                self.outcomes.append(_failure(source.granule.path, found))
            elif isinstance(found, str):
                self.outcomes.append(Outcome(source.granule.path, "none", found))
            elif parts and not continues(parts[-1][1], found):
                yield self._viewing(parts)
                parts = [(source, found)]
            else:
                parts.append((source, found))
        if parts:
            yield self._viewing(parts)

    def store(
        self, segments: Sequence[Segment], view: View | str | InputError, folder: Folder
    ) -> None:
        """Write a view that is whole, and record what became of each of its granules."""
        paths = [one.granule.path for one in segments]
        sector = {"EV": "rotated Earth view", "SV": "space view"}[segments[0].sector]
        place = f"in the {sector}" + f" of {len(paths)} granules" * (len(paths) > 1)
        if isinstance(view, InputError):
            self.outcomes += [_failure(path, view) for path in paths]
        elif isinstance(view, str):
            self.outcomes += [Outcome(path, "cut", f"{place}; left out: {view}") for path in paths]
        else:
            time, bands = view.event["time"].values.astype("datetime64[s]"), view.bands
            remark = f"{place} at {time}, {bands} bands; {folder.add(view)}"
            self.outcomes += [Outcome(path, "whole", remark) for path in paths]
            qc.report(one for one in view.findings if one not in self.setup.findings)

    def drain(self) -> list[Outcome]:
        """The outcomes since the last call."""
        outcomes, self.outcomes = self.outcomes, []
        return outcomes


def ingest(
    files: dict[Path, bool],
    setup: Setup,
    out: Path,
    elements: Sequence[Satrec] = (),
    processes: int = 0,
) -> Iterator[Outcome]:
    """Add the Moons in some files to a mission folder, and yield each file's outcome.

    `files` is from `gather`. With no `processes`, the work is done in this one.
    """
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / ".ingest.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{out}: another ingest is writing there") from None
    with lock, closing(Workers(processes)) as workers:
        folder, run = Folder(out, setup), _Run(setup, elements, workers)
        headers = list(run.headers(files))
        yield from run.drain()
        for segments, view in workers.run(run.joining(workers.run(run.reading(headers)))):
            yield from run.drain()
            run.store(segments, view, folder)
            yield from run.drain()
        yield from run.drain()
        folder.write_findings()
    qc.report(folder.of_record())

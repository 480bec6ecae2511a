"""``ingest``: the command that reads Level 1A granules."""

import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from lunarlib import io, sensors
from lunarlib.errors import InputError, first_few
from lunarlib.ingest import run
from lunarlib.io.formats.level1.files import gather
from lunarlib.support.processes import worker_count


def ingest(arguments: Namespace) -> int:
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {arguments.jobs}")
    sensor = sensors.load_sensor(arguments.sensor)
    setup = run.Setup(sensor, arguments.lut, arguments.include_crosstalk)
    elements = io.read_elements(arguments.elements, sensor) if arguments.elements else ()
    used = {Path(name).resolve() for name in (arguments.lut, *arguments.elements) if name}
    files = {p: named for p, named in gather(arguments.granules).items() if p.resolve() not in used}
    out, found = Path(arguments.out), Counter[str]()

    def tell(outcome: run.Outcome) -> None:
        found[outcome.found] += 1
        remark = f", {outcome.remark}" if outcome.remark else ""
        tqdm.write(f"{outcome.path.name}: {outcome.found}{remark}", file=sys.stderr)

    run.ingest(files, setup, out, tell, elements, arguments.jobs or worker_count(len(files)))
    if not found.keys() - {"skipped"}:
        raise InputError(f"{first_few(arguments.granules)}: no Level 1A granule of {sensor.title}")
    views = len(list(out.glob("lunar_counts/*.nc")))
    counts = ", ".join(f"{count} {word}" for word, count in found.items())
    print(f"{counts}; {out} holds {views} view(s)", file=sys.stderr)
    return 2 if found["error"] else 0

"""What the chapters need besides the equations: parameters, files, prose and tables."""

from lunarlib.notebook.checking import parameters
from lunarlib.notebook.display import Answer, Table, say
from lunarlib.notebook.explorer import explore
from lunarlib.notebook.files import TEMPLATES, Mission, save, save_findings
from lunarlib.notebook.records import (
    example_files,
    image_checks,
    mission_records,
    own_record,
    own_records,
    own_sensor,
    paired_records,
)
from lunarlib.notebook.reducing import compute, reduce, sample

__all__ = [
    "Answer",
    "Mission",
    "TEMPLATES",
    "Table",
    "compute",
    "example_files",
    "explore",
    "image_checks",
    "mission_records",
    "own_record",
    "own_records",
    "own_sensor",
    "paired_records",
    "parameters",
    "reduce",
    "sample",
    "save",
    "save_findings",
    "say",
]

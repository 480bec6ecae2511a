"""What the chapters need besides the equations: parameters, files, prose and tables."""

from lunarlib.notebook.checking import parameters
from lunarlib.notebook.display import Answer, Table, say
from lunarlib.notebook.explorer import explore
from lunarlib.notebook.files import TEMPLATES, Mission, save, save_findings
from lunarlib.notebook.records import example_files, own_record
from lunarlib.notebook.reducing import compute, reduce, sample

__all__ = [
    "Answer",
    "Mission",
    "TEMPLATES",
    "Table",
    "compute",
    "example_files",
    "explore",
    "own_record",
    "parameters",
    "reduce",
    "sample",
    "save",
    "save_findings",
    "say",
]

"""``lab``: open JupyterLab on a list of the chapters, working where the command line would."""

import importlib.util
import os
import re
import sysconfig
from argparse import Namespace
from pathlib import Path
from typing import Any

import nbformat
import yaml

from lunarlib.cli.folders import book_files, copy_missing, is_book, template_files
from lunarlib.cli.kernels import KERNEL
from lunarlib.errors import InputError
from lunarlib.support.cells import read_notebook
from lunarlib.support.paths import PACKAGE

START = "start_here.ipynb"
_CELL = "lunarlib-chapters"
_OPENING = """# lunarlib

Open a chapter, and choose **Run > Run All Cells**. To use your own files, click its folded first
cell, change a parameter, and run all again.

Paths start from the folder that holds this notebook, as in `inputs/observations.csv`. A chapter
saves its results in `_build/output/`, in a folder with its name.
"""


def _entry(folder: Path, file: str) -> str:
    """A chapter's title as a link, and its opening paragraph."""
    first = "".join(cell.source for cell in read_notebook(folder / file).cells[:1])
    found = re.match(r"# (.+)\s*((?:.+\n?)*)", first)
    title, question = found.groups() if found else (Path(file).stem, "")
    question = re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", " ".join(question.split()))
    return f"**[{title}](<{file}>).** {question}"


def contents(folder: Path) -> str:
    """The chapters of the book in `folder`, in its order, as Markdown."""
    lines, number = [_OPENING], 0
    try:
        toc = yaml.safe_load((folder / "_toc.yml").read_bytes())
        parts = [
            (part.get("caption", "Chapters"), [item.get("file", "") for item in part["chapters"]])
            for part in toc.get("parts", [toc])
        ]
    except (yaml.YAMLError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{folder / '_toc.yml'}: not a table of contents ({error})") from None
    for caption, names in parts:
        files = [f"{name.removesuffix('.ipynb')}.ipynb" for name in names]
        files = [file for file in files if (folder / file).is_file()]
        lines += [f"\n## {caption}\n"] * bool(files)
        for file in files:
            number += 1
            lines.append(f"{number}. {_entry(folder, file)}")
    return "\n".join(lines)


def _write_start(folder: Path) -> None:
    """Write the start notebook, or bring its list up to date and keep any cells added to it."""
    from lunarlib.io.storage.products import atomic

    kernel = {"name": KERNEL, "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_markdown_cell(id=_CELL, metadata={"editable": False})]
    notebook: Any = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    if (folder / START).exists():
        notebook = read_notebook(folder / START)
    text = contents(folder)
    for cell in notebook.cells:
        if cell.get("id") == _CELL and cell.source != text:
            cell.source = text
            with atomic(folder / START) as temporary:
                nbformat.write(notebook, temporary)


def prepare(folder: Path) -> None:
    """Give a folder its own chapters and input templates if it has none, and a start notebook."""
    if any(folder.is_relative_to(top) for top in (PACKAGE, sysconfig.get_path("purelib"))):
        raise InputError(f"{folder}: is inside the installed packages; use a folder of your own")
    copies = {} if is_book(folder) else book_files(folder)
    copies |= {} if (folder / "inputs").exists() else template_files(folder)
    if copies:
        copy_missing(copies, folder)
    _write_start(folder)


def lab(arguments: Namespace) -> None:
    if importlib.util.find_spec("jupyterlab") is None:
        raise InputError("JupyterLab is not installed in this Python; run: pip install jupyterlab")
    from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
    from jupyterlab.labapp import LabApp

    from lunarlib.cli.kernels import OwnPython

    folder = Path(arguments.folder).resolve()
    prepare(folder)

    class Kernels(AsyncMappingKernelManager):
        def cwd_for_path(self, path: str, **options: Any) -> str:
            """A chapter works in the book's folder, and not in ``notebooks``."""
            return super().cwd_for_path("" if path.strip("/") == "notebooks" else path, **options)

    os.chdir(folder)
    os.environ["LUNARLIB_LAB"] = "1"
    LabApp.serverapp_config = LabApp.serverapp_config | {
        "kernel_manager_class": Kernels,
        "kernel_spec_manager_class": OwnPython,
    }
    opening = [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url=/lab/tree/{START}"]
    LabApp.launch_instance([*opening, *arguments.options])

"""Run the chapters, or those named, and store their text outputs for nbval: ``make refresh``.

The README's figure is the first one in the absolute_scale chapter, and is stored with them. The
introduction's picture of the Moon is stored with the geometry chapter.
"""

import base64
import io
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import nbformat
from PIL import Image

from lunarlib.cli.execution import execute, run_all
from lunarlib.plots.lunar_disk import lunation

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
FOLDED = {"hide-input", "remove-input", "remove-cell"}  # in JupyterLab, as in the book
README_FIGURE = NOTEBOOKS.parent / "book" / "_static" / "absolute_scale.png"
MOON_PICTURE = README_FIGURE.with_name("moon.png")


def store_moon_picture():
    stream = io.BytesIO()
    lunation().savefig(stream, format="png", dpi=200)
    Image.open(stream).convert("L").quantize(64).save(MOON_PICTURE, optimize=True)


def refresh(path):
    with tempfile.TemporaryDirectory() as scratch:
        notebook = execute(
            path, {}, Path(scratch), NOTEBOOKS.parent / "_build" / "failed" / path.name
        )
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if path.stem == "lunar_geometry":
        store_moon_picture()
    if path.stem == "absolute_scale":
        shown = (output.get("data", {}) for cell in code for output in cell.outputs)
        first = next(data["image/png"] for data in shown if "image/png" in data)
        README_FIGURE.write_bytes(base64.b64decode(first))
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        cell.metadata = {"tags": tags} if tags else {}
        if FOLDED & set(tags):
            cell.metadata["jupyter"] = {"source_hidden": True}
    for number, cell in enumerate(code, 1):
        cell.execution_count = number
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = number
            for kind in ("image/png", "application/vnd.jupyter.widget-view+json"):
                output.get("data", {}).pop(kind, None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ["LUNARLIB_PROGRESS"] = "0"
    os.environ["LUNARLIB_DOWNLOADS"] = os.devnull  # as in the tests
    paths = [NOTEBOOKS / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(
        NOTEBOOKS.glob("*.ipynb")
    )
    sys.exit(run_all({path.stem: partial(refresh, path) for path in paths})[1])

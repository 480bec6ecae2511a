"""What the cells and outputs of an executed chapter are, and how the book shows them."""

from typing import Any

import nbformat


def figure_title(output: Any) -> str:
    """What a figure shows, for readers who cannot see it."""
    return output["data"].get("text/plain", "").removeprefix("<Figure: ").removesuffix(">")


def place_of(output: Any) -> str:
    """The place in the chapter's answer that an output fills, if any."""
    return output.get("metadata", {}).get("lunarlib_answer", "")


def is_blank(output: Any) -> bool:
    """Whether an output is a place in the answer that the run left empty."""
    if not place_of(output):
        return False
    return "lunarlib_unfilled" in output["metadata"] or output["data"].get("text/markdown") == ""


def cell_label(cell: Any) -> str:
    """The name of one of the cells that open a chapter; empty for any other."""
    tags = cell.metadata.get("tags", ())
    if "injected-parameters" in tags:
        return "This run"
    if "parameters" in tags:
        return "Parameters"
    return "Set-up" if "hide-input" in tags and "notebook.parameters(" in cell.source else ""


def _one_figure_each(cell: Any) -> list[Any]:
    """A cell, split before each further figure, because MyST-NB takes one alt text for a cell."""
    cells, outputs, cell.outputs = [cell], cell.outputs, []
    for output in outputs:
        if "image/png" in output.get("data", {}):
            if "image" in cells[-1].metadata.get("mystnb", {}):
                hidden = {"tags": ["remove-input"]}  # a cell with no source would be skipped
                cells.append(
                    nbformat.v4.new_code_cell("# The cell above, continued", metadata=hidden)
                )
            cells[-1].metadata.setdefault("mystnb", {})["image"] = {"alt": figure_title(output)}
        if not is_blank(output):
            cells[-1].outputs.append(output)
    return cells


def for_the_book(cell: Any) -> list[Any]:
    """Fold and label the opening cells, hide the builder's paths, and describe each figure."""
    if cell.cell_type != "code":
        return [cell]
    label = cell_label(cell)
    if label == "This run":
        cell.metadata.tags.append("remove-cell")
    elif label:
        cell.metadata.tags = sorted({*cell.metadata.tags, "hide-input", "opening"})
        cell.metadata["mystnb"] = {"code_prompt_show": label, "code_prompt_hide": label}
    return _one_figure_each(cell)

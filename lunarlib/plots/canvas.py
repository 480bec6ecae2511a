"""A figure that states where its data came from, gathers its own legend, and displays itself."""

import io
import textwrap
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib import dates

from lunarlib.io.storage import provenance

_WIDTH_IN, _DPI = 7.6, 120


def plain(text: object) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


class Figure(matplotlib.figure.Figure):
    """A Matplotlib figure that needs no pyplot: as a cell's last line, it shows as a PNG."""

    title = ""

    def _finish(self) -> None:
        entries: dict[str, Any] = {}
        for ax in self.axes:
            if isinstance(ax.xaxis.get_major_locator(), dates.AutoDateLocator):
                locator = dates.AutoDateLocator(minticks=3, maxticks=7)
                ax.xaxis.set_major_locator(locator)
                ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            ax.title.set_fontsize(10)
            if ax.get_legend() is None:
                for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
                    entries.setdefault(label, handle)
        if entries and not self.legends:
            columns = int(np.clip(100 // (max(map(len, entries)) + 8), 1, 8))
            rows = -(-len(entries) // columns)
            self.set_figheight(self.get_figheight() + 0.22 * rows)
            style: dict[str, Any] = {"frameon": False, "fontsize": 9, "columnspacing": 1.2}
            style["ncols"] = -(-len(entries) // rows)
            self.legend(entries.values(), entries, loc="outside lower center", **style)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure, with its legend."""
        self._finish()
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        return stream.getvalue()

    def __repr__(self) -> str:
        return f"<Figure: {self.title}>"


def figure(
    title: str, *inputs: Any, rows: int = 1, columns: int = 1, height: float = 2.7, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, headed by `title` and by whether its input is measured or simulated.

    `inputs` are the datasets that it draws on, or a text such as ``"published"``. `height` is of
    one row, in inches. Other options go to Matplotlib's ``subplots``.
    """
    kind = provenance.describe(*inputs)
    fig = Figure(figsize=(_WIDTH_IN, rows * height + 0.6), layout="constrained")
    fig.title = f"{title}. Input: {kind}"
    heading = f"{textwrap.fill(title, 84)}\nInput: {kind}"
    fig.suptitle(plain(heading), x=0.01, ha="left", fontsize=11)
    axes = fig.subplots(rows, columns, squeeze=False, **options).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False)
    return fig, axes if len(axes) > 1 else axes[0]

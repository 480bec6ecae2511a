"""Say so when a cell is run on results that were made with a parameter's earlier value."""

import copy
from collections.abc import Iterable
from typing import Any

from lunarlib.errors import first_few
from lunarlib.notebook.display import note


class Freshness:
    """The parameters' values when each cell last ran, and which of them that cell read.

    A kernel does not know the cells' order, so it is taken from when each first ran.
    """

    def __init__(self, namespace: dict[str, Any], names: Iterable[str]) -> None:
        self._namespace, self.names = namespace, list(names)
        self._cells: dict[str, tuple[dict[str, Any], set[str]]] = {}
        self._reading: set[str] = set()

    def read(self, name: str) -> None:
        """Record that the running cell has used a parameter."""
        self._reading.add(name)

    def start(self, cell: str) -> list[str]:
        """Record that a cell starts, and return the parameters that are stale above it."""
        now = {name: copy.copy(self._namespace.get(name)) for name in self.names}
        used: set[str] = set()
        stale: set[str] = set()
        for other, (then, read) in self._cells.items():
            if other == cell:
                break
            used |= read
            stale |= {name for name in used if then.get(name) != now.get(name)}
        self._reading = set()
        self._cells[cell] = (now, self._reading)
        return sorted(stale)

    def __call__(self, info: Any) -> None:
        if info.raw_cell.startswith("# Parameters") or "parameters(globals())" in info.raw_cell:
            return  # these stand above every result
        if stale := self.start(info.cell_id or info.raw_cell):
            note(
                f"{first_few(stale)} changed after the cells above were run, so their results "
                "still rest on the old value. Choose Run All"
            )


def watch(namespace: dict[str, Any], names: Iterable[str], shell: Any) -> Freshness:
    """The kernel's one `Freshness`, which IPython calls before each cell."""
    hooks = shell.events.callbacks["pre_run_cell"] if shell else []
    for hook in hooks:
        if isinstance(hook, Freshness):
            hook.names = list(names)
            return hook
    freshness = Freshness(namespace, names)
    hooks.append(freshness)
    return freshness

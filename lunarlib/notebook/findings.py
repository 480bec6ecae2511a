"""The findings of one run of a chapter, from its set-up cell on."""

from collections.abc import Callable
from typing import Any

from lunarlib.notebook.display import Answer, show_findings
from lunarlib.qc import Finding
from lunarlib.qc.finding import listener


class Log:
    """Findings by the cell that reported them, so that a cell that is run again replaces its own.

    In a kernel, they are listed under the chapter's answer. Elsewhere they are passed on.
    """

    def __init__(self, namespace: dict[str, Any], shell: Any) -> None:
        self._namespace, self._cell = namespace, ""
        self._by_cell: dict[str, list[Finding]] = {}
        self._shown: list[Finding] = []
        self.kinds: list[str] = []  # of the data in what has been saved
        earlier = listener.get()
        self._outer: Callable[[Finding], None] = getattr(earlier, "_outer", earlier)
        self._pass_on = shell is None
        listener.set(self)
        for event, hook in (("pre_run_cell", self._start), ("post_run_cell", self._end)):
            hooks = shell.events.callbacks[event] if shell else []
            hooks[:] = [h for h in hooks if not isinstance(getattr(h, "__self__", None), Log)]
            hooks.append(hook)

    def __call__(self, finding: Finding) -> None:
        self._by_cell.setdefault(self._cell, []).append(finding)
        if self._pass_on:
            self._outer(finding)

    @property
    def findings(self) -> list[Finding]:
        """Each finding once, in the order of the cells."""
        return list(dict.fromkeys(one for found in self._by_cell.values() for one in found))

    def _start(self, info: Any) -> None:
        self._cell = info.cell_id or info.raw_cell
        self._by_cell[self._cell] = []
        listener.set(self)

    def _end(self, _: Any) -> None:
        listener.set(self._outer)
        findings, before = self.findings, self._shown
        self._shown = findings
        answers = [value for value in self._namespace.values() if isinstance(value, Answer)]
        if answers and findings != before:
            answers[-1]._list(findings)
        elif new := [finding for finding in findings if finding not in before]:
            show_findings(new)

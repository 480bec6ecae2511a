"""Read a notebook's parameters cell without running it."""

import ast


def assigned_names(source: str) -> dict[str, ast.expr]:
    """The names that a cell assigns at its top level, with their expressions."""
    assignments = (node for node in ast.parse(source).body if isinstance(node, ast.Assign))
    return {
        t.id: node.value for node in assignments for t in node.targets if isinstance(t, ast.Name)
    }

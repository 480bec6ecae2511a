"""Read a notebook's parameters cell without running it."""

import ast


def assigned_names(source: str) -> dict[str, ast.expr]:
    """The names that a cell assigns at its top level, with their expressions."""
    found: dict[str, ast.expr] = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found |= {target.id: node.value for target in targets if isinstance(target, ast.Name)}
    return found


def annotations(source: str) -> dict[str, str]:
    """The names that a cell annotates, with the text of each annotation."""
    nodes = (node for node in ast.parse(source).body if isinstance(node, ast.AnnAssign))
    return {ast.unparse(node.target): ast.unparse(node.annotation) for node in nodes}

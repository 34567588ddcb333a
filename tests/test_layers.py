"""Imports point one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = ["spn_editor", "spn.cli", "spn.studies", "spn.simulation", "spn.solvers", "spn.io", "spn", "spn.expr"]
SOURCES = sorted(path for folder in ("spn", "editor") for path in (ROOT / folder).rglob("*.py"))


def layer(module):
    fitting = [name for name in LAYERS if f"{module}.".startswith(f"{name}.")]
    return LAYERS.index(max(fitting, key=len)) if fitting else len(LAYERS)


def imports(path, package):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in set(SOURCES) - {ROOT / "spn" / "__init__.py"}:
        package = ".".join(path.relative_to(ROOT).parts[:-1]).replace("editor", "spn_editor", 1)
        for module in imports(path, package):
            if layer(module) < layer(package) or (layer(package) > 0 and module.startswith(("PySide6", "pyqtgraph"))):
                wrong.append((str(path), module))
    assert not wrong

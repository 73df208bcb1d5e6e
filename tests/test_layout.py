"""Imports run one way."""

import ast
from pathlib import Path

import lloydsctl

PACKAGE = Path(lloydsctl.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}

# Each part may import only from the lines above its own.
LAYERS = [
    "kernels errors",
    "features system",
    "families",
    "pipeline",
    "selection",
    "formats",
    "columns config",
    "results",
    "datasets execution figures",
    "experiments clustering",
    "learning",
    "api",
    "estimator cli",
]
LEVEL = {part: level for level, line in enumerate(LAYERS) for part in line.split()}


def imported_parts(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{start}{alias.name}".split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "lloydsctl" and len(name) > 1)


def imports():
    return {
        (owner, part)
        for path, tree in SOURCES.items()
        if not (owner := Path(path.parts[0]).stem).startswith("__")
        for part in imported_parts(tree)
        if part not in (owner, "__version__")
    }


def test_imports_go_one_way():
    assert [(owner, part) for owner, part in imports() if LEVEL[part] >= LEVEL[owner]] == []


def test_the_algorithms_touch_no_files():
    algorithms = {"features", "families", "pipeline", "selection"}
    assert {part for owner, part in imports() if owner in algorithms} - algorithms == {"kernels", "errors"}


def test_the_experiments_name_no_kernels_of_one_family():
    modules = {
        ".".join(node.module.split(".")[1:3])
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if path.parts[0] == "experiments" and isinstance(node, ast.ImportFrom)
    }
    shared = {"kernels.agreement", "kernels.runtime", "kernels.steps", "kernels.ties"}
    assert {name for name in modules if name.startswith("kernels")} <= shared

"""The package keeps its shape."""

import ast
from collections import Counter
from pathlib import Path

import lloydsctl

PACKAGE = Path(lloydsctl.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}

# Each part may import only from the lines above its own.
LAYERS = [
    "kernels errors choices upgrades machine progress",
    "method files",
    "locks",
    "config tables results",
    "datasets execution figures report",
    "experiments applying",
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
    assert {part for owner, part in imports() if owner == "method"} == {"kernels", "errors"}


def test_few_files_spell_out_a_choice():
    spelling = [
        path
        for path, tree in SOURCES.items()
        if any(
            isinstance(node, ast.Constant) and node.value in ("standard", "medoid") for node in ast.walk(tree)
        )
    ]
    assert 0 < len(spelling) <= 5, spelling


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 16

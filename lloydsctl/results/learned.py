"""Finding the recipe that a run chose."""

import logging
from pathlib import Path
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.method.recipe import AXES
from lloydsctl.results.format import Provenance, open_result

log = logging.getLogger(__name__)


def best_parameters(command: str, config: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    """The axes under which a run found its best cost."""
    fixed = {"centers": config[command]["centers"], "metric": config["dataset"]["metric"]}
    found = {**config["algorithm"], **fixed, **summary["best"]}
    return {name: axis.kind(found[name]) for name, axis in AXES.items() if name in found}


def learning_run(source: Path) -> Provenance:
    """Of a result file, or of a folder's `tune` result, or else its `grid` result."""

    if source.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{source} is a config. Run `lloydsctl tune` on it, and give the results folder.")
    files = [source / "tune.parquet", source / "grid.parquet"] if source.is_dir() else [source]
    found = [path for path in files if path.is_file()]
    if not found:
        raise InputError(
            f"{source}: no tune or grid result is there. Run `lloydsctl tune` and give its folder."
        )
    provenance = open_result(found[0]).provenance
    if provenance.command not in ("tune", "grid"):
        raise InputError(
            f"{found[0]}: `{provenance.command}` learns no parameters. Give a tune or grid result."
        )
    log.info("Parameters from %s", found[0])
    return provenance

"""What the parameters that one run chose cost on the test instances of another, from stored results alone."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.pipeline.recipe import AXES, SEARCHED
from lloydsctl.results.format import ResultFile

# Unless two runs agree in these, alpha does not mean the same in both.
_MEANING_OF_ALPHA = "family", "seeding", "linkage", "options"


class Transfer(NamedTuple):
    """One run's best parameters on one run's test instances. The figures are NaN where those do not apply."""

    test_cost: float
    stderr: float
    excess: float  # over the testing run's own best
    caveat: str = ""  # why there is no figure, or which stored values stood in


def transfers(files: Sequence[ResultFile]) -> list[list[Transfer]]:
    """A row for each `grid` or `tune` file as the chooser, and in it a cell for each as the tester."""
    tables = [file.table().to_pandas() for file in files]
    return [[_transfer(chooser, *tester) for tester in zip(files, tables, strict=True)] for chooser in files]


def _transfer(chooser: ResultFile, tester: ResultFile, rows: Any) -> Transfer:
    own, chosen = tester.provenance.summary, chooser.provenance.summary["best"]
    if chooser is tester:
        return Transfer(own["best"]["test_cost"], float(own.get("stderr", {}).get("best", math.nan)), 0.0)
    for key in _MEANING_OF_ALPHA:
        if chooser.provenance.config["algorithm"].get(key) != tester.provenance.config["algorithm"].get(key):
            return Transfer(math.nan, math.nan, math.nan, f"the two differ in algorithm.{key}")
    stand_ins = []
    for name in SEARCHED:
        wanted = AXES[name].default if chosen.get(name) is None else AXES[name].kind(chosen[name])
        is_stored = name in rows and rows[name].notna().all()
        stored = rows[name].unique().tolist() if is_stored else [AXES[name].default]
        if wanted not in stored:
            if AXES[name].kind is str:
                return Transfer(math.nan, math.nan, math.nan, f"{name} {wanted} was not run there")
            nearest = (
                max(stored) if wanted == math.inf else stored[np.abs(np.subtract(stored, wanted)).argmin()]
            )
            stand_ins.append(f"{name} {nearest:.5g} for {wanted:.5g}")
            wanted = nearest
        rows = rows[rows[name] == wanted] if is_stored else rows
    row = rows.iloc[0]
    cost, error = float(row["test_cost"]), float(row.get("test_stderr", math.nan))
    return Transfer(cost, error, cost - own["best"]["test_cost"], ", ".join(stand_ins))

"""A table together with its clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.choosing import FitJob
from lloydsctl.columns.table import Table
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.saved import SavedModel
from lloydsctl.selection.fitting import Fitted


class RunnerUp(NamedTuple):
    """Another clustering that `auto` thought well of."""

    recipe: Recipe
    rows: np.ndarray  # those that it was judged on
    labels: np.ndarray
    command: str


@dataclass(frozen=True, eq=False)
class ClusteredTable:
    table: Table
    saved: SavedModel
    parts: np.ndarray  # of each kept row, as `Numbering` counts them
    job: FitJob  # it clusters the rows afresh, with no labels or edits
    fitted: Fitted | None  # what the job gave; None if the clusters are no longer just that
    warnings: Sequence[str] = ()  # on the clusters, beside the table's own doubts
    runners_up: Sequence[RunnerUp] = ()
    label_check: str = ""  # how well the labels that steered the clusters are foretold, in a sentence

    @property
    def model(self) -> Model:
        return self.saved.model

    @cached_property
    def labels(self) -> np.ndarray:
        """The cluster of each kept row."""
        return self.saved.numbering.labels(self.parts)

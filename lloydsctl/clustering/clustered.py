"""A table together with its clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lloydsctl.clustering.choosing import FitJob
from lloydsctl.columns.table import Table
from lloydsctl.method.model import Fitted, Model
from lloydsctl.results.saved import SavedModel


@dataclass(frozen=True, eq=False)
class ClusteredTable:
    table: Table
    saved: SavedModel
    parts: np.ndarray  # of each kept row, as `Numbering` counts them
    job: FitJob  # it clusters the rows afresh, with no edits
    fitted: Fitted | None  # what the job gave; None if the clusters are no longer just that

    @property
    def model(self) -> Model:
        return self.saved.model

    @cached_property
    def labels(self) -> np.ndarray:
        """The cluster of each kept row."""
        return self.saved.numbering.labels(self.parts)

    def cautions(self) -> list[str]:
        return self.fitted.cautions(self.job.k) if self.fitted else []

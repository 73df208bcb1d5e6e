"""Giving later rows their clusters, and warning when they are unlike the fitted rows."""

import logging
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.clustering.output import added_columns, added_schema
from lloydsctl.clustering.report.text import percent, printable
from lloydsctl.columns.drift import CHANCE, LEAST_SHARE
from lloydsctl.columns.later import Drift, LaterRows
from lloydsctl.errors import Caution, InputError
from lloydsctl.features import Matrix
from lloydsctl.formats.cells import Batch, counted, listed
from lloydsctl.formats.options import Key, ReadOptions
from lloydsctl.formats.output import Rows
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.results.saved import SavedModel

log = logging.getLogger(__name__)

# Of rows like the fitted ones, no more than this share are outliers, even after a fit on few rows.
_USUAL_OUTLIERS = 0.04
_ROWS_TO_BLAME, _MOST_BLAMED = 200, 4
# The shares have shifted if this part of the rows had to move, or if a large cluster doubles or halves.
_LARGE_SHIFT, _LEAST_ROWS_FOR_SHARES = 0.2, 30


class _OutlierCount:
    """Counts the outliers among later rows, and finds the columns in which they lie far out."""

    def __init__(self, saved: SavedModel) -> None:
        self._saved, self._rows, self._outliers = saved, 0, 0
        self._blame = np.zeros(saved.encoder.width)

    def add(self, values: Matrix) -> None:
        if (extents := self._saved.extents) is None or not values.shape[0]:
            return
        far = np.flatnonzero(extents.are_outliers(values))
        blamed = far[: max(0, _ROWS_TO_BLAME - self._outliers)]
        for block in row_blocks(len(blamed), values.shape[1]):
            self._blame += extents.blame(values[blamed[block]])
        self._rows, self._outliers = self._rows + values.shape[0], self._outliers + len(far)

    def warnings(self) -> list[Caution]:
        from scipy.special import bdtrc

        if self._outliers <= LEAST_SHARE * self._rows:
            return []
        if bdtrc(self._outliers - 1, self._rows, _USUAL_OUTLIERS) >= CHANCE:
            return []
        blame = {column.name: self._blame[column.span].sum() for column in self._saved.encoder.columns}
        worst = [name for name in sorted(blame, key=lambda name: -blame[name]) if blame[name] > 0]
        worst = [name for name in worst[:_MOST_BLAMED] if blame[name] >= blame[worst[0]] / 4]
        where = f", most of all in {listed(worst)}" if worst else ""
        fact = f"{self._outliers:,} of {counted(self._rows, 'row')} are far from every cluster{where}"
        return [Caution(fact, "Check the data")]


class _Shares:
    """Counts the later rows in each cluster, to set their shares beside the fitted ones."""

    def __init__(self, saved: SavedModel) -> None:
        self._numbering, self._fitted = saved.numbering, saved.cluster_sizes() if saved.sizes else None
        self._counts = np.zeros(len(saved.numbering.clusters))

    def add(self, labels: np.ndarray) -> None:
        self._counts += np.bincount(
            np.searchsorted(self._numbering.clusters, labels), minlength=len(self._counts)
        )

    def _said(self, place: int) -> tuple[str, str]:
        """A cluster's number and name, and its shares."""
        number, names = self._numbering.clusters[place], self._numbering.names
        fitted = (
            "" if self._fitted is None else f", fitted {percent(self._fitted[place] / self._fitted.sum())}"
        )
        name = f" ({printable(names[number])})" if number in names else ""
        return f"cluster {number}{name}", f"{percent(self._counts[place] / self._counts.sum())}{fitted}"

    def announce(self) -> None:
        if self._counts.any():
            lines = [
                "{}: {rows} ({})".format(*self._said(place), rows=counted(int(count), "row"))
                for place, count in enumerate(self._counts)
            ]
            log.info("%s", "\n  ".join(["Clusters:", *lines]))

    def warnings(self, advice: str) -> list[Caution]:
        from scipy.stats import chi2_contingency

        if self._fitted is None or self._counts.sum() < _LEAST_ROWS_FOR_SHARES:
            return []
        table = np.array([self._counts, self._fitted])
        shares = table / table.sum(axis=1, keepdims=True)
        change = np.abs(shares[0] - shares[1])
        has_doubled = (change >= LEAST_SHARE) & (shares.max(axis=0) >= 2 * shares.min(axis=0))
        if not (has_doubled.any() or change.sum() / 2 >= _LARGE_SHIFT):
            return []
        if chi2_contingency(table[:, table.any(axis=0)]).pvalue >= CHANCE:
            return []
        worst = np.argsort(-change, kind="stable")[:_MOST_BLAMED]
        named = "; ".join(
            "{} has {}".format(*self._said(place)) for place in worst[change[worst] >= change.max() / 4]
        )
        return [Caution(f"the clusters' shares have shifted: {named}", advice)]


def drift_warnings(saved: SavedModel, drift: Drift | None, values: Matrix) -> list[Caution]:
    """The warnings that `assign` would give for a whole table that has been read."""
    outliers = _OutlierCount(saved)
    outliers.add(values)
    return [*(drift.warnings(sum(saved.sizes)) if drift else ()), *outliers.warnings()]


def require_extents(saved: SavedModel, model_name: str, asked: str) -> None:
    """Refuse the option `asked` for a model of format 1, which lacks what that option needs."""
    if saved.extents is None:
        raise InputError(
            f"{model_name} was saved in format 1, which keeps neither the columns' ranges nor the clusters' "
            f"extents, so it cannot serve {asked}. Leave that out, or make a new model with the same "
            f"numbers: `lloydsctl cluster FITTED_DATA --like {shlex.quote(model_name)} --save NEW`."
        )


class Assignment:
    """The job of `assign`: later rows with the clusters of a saved model.

    `rows` assigns them a batch at a time, as it is written. Call `finish` afterwards.
    """

    def __init__(
        self,
        data: Any,
        saved: SavedModel,
        model_name: str,
        ignore: Sequence[Key],
        options: ReadOptions,
        *,
        details: bool = False,
        strict: bool = False,
    ) -> None:
        for name, is_asked in ("details", details), ("strict", strict):
            if is_asked:
                require_extents(saved, model_name, options.setting(name))
        self._saved, self._details, self._strict, self._options = saved, details, strict, options
        self._later = later = LaterRows(data, saved.encoder, ignore=ignore, options=options)
        self._outliers, self._shares = _OutlierCount(saved), _Shares(saved)
        self.rows = Rows(
            later.cells, later.numbers, later.number_columns, self._added, added_schema(saved, details)
        )

    def _added(self, batch: Batch, start: int) -> list[pa.Array]:
        values, kept = self._later.encode(batch)
        self._outliers.add(values)
        labels = self._saved.labels(values) if values.shape[0] else np.empty(0, int)
        self._shares.add(labels)
        return added_columns(self._saved, values, labels, kept, self._details)

    def finish(self) -> None:
        """Log what was read, and warn of rows unlike the fitted ones. With `strict`, refuse them."""
        self._later.announce()
        self._shares.announce()
        file, drift = self._later.cells.file, self._later.drift.warnings(sum(self._saved.sizes))
        advice = "Check that no rows were left out"
        if self._later.has_filled_gaps:
            advice += f", and give {self._options.setting('missing', 'drop')} if fitting had it"
        cautions = [*drift, *self._outliers.warnings(), *self._shares.warnings(advice)]
        warnings = [f"{each}, or fit again" for each in cautions]
        if warnings and self._strict:
            raise InputError(
                f"{file}: {'. And '.join(warnings)}. Without {self._options.setting('strict')}, the rows "
                "would be assigned all the same."
            )
        for warning in warnings:
            log.warning("%s: %s", file, warning)

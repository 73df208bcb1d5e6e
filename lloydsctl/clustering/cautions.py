"""The warnings that a clustering deserves, which name the user's columns and cells."""

import numpy as np

from lloydsctl.clustering.choosing import Chosen
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.clustering.report.row_samples import affordable_rows, some_rows
from lloydsctl.columns.decision import Role
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution, Option
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features, Kind, dense, is_sparse
from lloydsctl.formats.cells import counted, shown
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.auto.candidates import MOST_K
from lloydsctl.selection.misleading import repeated_column, wild_cells

_MOST_NAMED = 5
# A column decides alone if it has this share of all the variance, and this many times the next one's.
_DECIDING_SHARE, _DECIDING_RATIO = 0.8, 25
_ROWS_FOR_VARIANCE = 10_000
# Clusters that leave less than this share of another feature's variance do more than repeat a column.
_MOST_LEFT = 0.25


def cautions_about(
    table: Table, chosen: Chosen, recipe: SavedRecipe, options: ClusterOptions
) -> list[Caution]:
    """The warnings on the clusters that `chosen` found in `table`, given the user's recipe and options."""
    job, fitted, _ = chosen
    found = fitted.cautions(job.k)
    if fitted.choice and fitted.choice.is_at_limit:
        most = fitted.choice.ranking[0]
        at_limit = f"k = {most} is the limit that ", Option("max_k"), " sets, so there may be more"
        if most < MOST_K:
            found.append(Caution(at_limit, "To try more", {"max_k": min(MOST_K, 3 * most)}))
        else:
            found.append(Caution(at_limit, [Option("k"), " can ask for more"]))
    if job.recipe.metric == PRECOMPUTED:
        return found
    features, learned = table.features.shape[1], recipe.features
    if learned and features > learned and Kind.WORD not in table.kinds:
        fact = f"{table.cells.file} has {features} features, and the parameters were learned on {learned}"
        found.append(Caution(fact, [Option("ignore"), " leaves out a label or id"]))
    names_no_scale = options.axes and "scale" not in options.axes and not (options.params or options.like)
    if names_no_scale and (column := _deciding_column(table, job.data)):
        fact = f"the columns are not scaled, so {shown(column)} alone decides the clusters"
        found.append(Caution(fact, "To scale them", {"scale": "standard"}))
    spans = [column.span for column in table.encoder.columns]
    place = repeated_column(job.data, fitted.solution.labels, spans)
    if place is not None and not _differ_elsewhere(job.data, fitted.solution.labels, spans[place]):
        name = table.encoder.columns[place].name
        fact, cure = f"the clusters only repeat the column {shown(name)}", {"ignore": (*options.ignore, name)}
        # A recipe that names its columns cannot do without one.
        found.append(Caution(fact) if recipe.columns else Caution(fact, "To look for others", cure))
    return [*found, *wild_cell_cautions(table, job.data)]


def wild_cell_cautions(table: Table, data: Features) -> list[Caution]:
    """One warning that names the cells far outside the rest of their columns, or none."""
    rows, features = wild_cells(data)
    if not len(rows):
        return []
    numbers, names = table.row_numbers[rows[:_MOST_NAMED]], table.feature_names
    cells = ", ".join(
        f"row {number} of {shown(names[feature])} ({data.values[row, feature]:.15g})"
        for number, row, feature in zip(numbers, rows, features, strict=False)
    )
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    lie, their = ("lies", "its") if len(rows) == 1 else ("lie", "their")
    fact = f"{counted(len(rows), 'cell')} {lie} far outside the rest of {their} column: {cells}{more}"
    return [Caution(fact, ["Correct any typing errors; ", Option("na"), " reads a code as a gap"])]


def _differ_elsewhere(data: Features, labels: np.ndarray, span: slice) -> bool:
    """Whether the clusters explain most of the variance of some feature outside `span`."""
    rows = some_rows(data.row_weights, affordable_rows(data.values, _ROWS_FOR_VARIANCE))
    values = np.delete(dense(data.values[rows]), span, axis=1)
    values = values * unit_factor(values)
    groups = np.unique(labels[rows], return_inverse=True)[1]
    left = (values - group_means(values, groups, np.ones(len(rows)))[groups]).var(axis=0)
    return bool((left < _MOST_LEFT * values.var(axis=0)).any())


def _deciding_column(table: Table, data: Features) -> str | None:
    if is_sparse(data.values) or data.values.shape[1] < 2:
        return None
    values = data.values[some_rows(data.row_weights, affordable_rows(data.values, _ROWS_FOR_VARIANCE))]
    variances = (values * unit_factor(values)).var(axis=0)
    second, first = np.argsort(variances)[-2:]
    if variances[first] <= max(_DECIDING_SHARE * variances.sum(), _DECIDING_RATIO * variances[second]):
        return None
    columns = (
        each for each in table.encoder.columns if each.role is Role.NUMBER and each.span.start == first
    )
    return next((each.name for each in columns), None)

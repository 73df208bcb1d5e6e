"""The warnings that a clustering deserves, which name the user's columns and cells."""

from typing import TYPE_CHECKING

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.misread import misread_columns
from lloydsctl.clustering.report.evidence import stability
from lloydsctl.clustering.report.row_samples import affordable_rows, some_rows
from lloydsctl.columns.decision import Role
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution, Option
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features, Kind, dense, is_sparse
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.auto.candidates import FEW_K, MOST_K
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.fitting import NO_CLEAR_CLUSTERS
from lloydsctl.selection.misleading import repeated_column

if TYPE_CHECKING:
    from lloydsctl.selection.auto.search import Search

# So many clusters can be presented, and one with less than this share of the rows is tiny.
_FEW_CLUSTERS, _SMALL_SHARE = (3, 8), 0.02
# A column decides alone if it has this share of all the variance, and this many times the next one's.
_DECIDING_SHARE, _DECIDING_RATIO = 0.8, 25
_ROWS_FOR_VARIANCE = 10_000
# Clusters that leave less than this share of another feature's variance do more than repeat a column.
_MOST_LEFT = 0.25


def notes_about(found: ClusteredTable, search: "Search | None") -> list[Caution]:
    """What is worth saying of fitted clusters, though nothing is wrong. `search` is that of `auto`."""
    options, notes = found.options, []
    if found.unrelated:
        notes.append(Caution(found.unrelated_sentence(), [Option("use"), " keeps a column."]))
    if search and (beside_text := _about_a_text(found)):
        notes.append(beside_text)
    sizes = np.bincount(found.labels, found.job.data.row_weights)
    if search and not (found.job.k or options.k_range) and len(sizes) > FEW_K:
        fact = f"There are {len(sizes)} clusters because so many show in the rows, and fewer scored lower"
        notes.append(Caution(fact, "For a few broad ones", {"k": _FEW_CLUSTERS, "max_k": None}))
    small = int(np.count_nonzero(sizes < _SMALL_SHARE * sizes.sum()))
    if search and small and not options.min_size:
        have = "has" if small == 1 else "have"
        fact = f"{counted(small, 'cluster')} {have} under {_SMALL_SHARE:.0%} of the rows"
        notes.append(Caution(fact, [Option("min_size"), " sets the least size."]))
    return notes


def _about_a_text(found: ClusteredTable) -> Caution | None:
    """Say so if other columns helped to make the clusters of a text that the user asked for."""
    table, left_out = found.table, found.unrelated
    used = [each for each in table.encoder.columns if each.name not in left_out]
    texts = [each for each in used if each.role in (Role.WORDS, Role.EMBEDDING)]
    others = [each for each in used if each not in texts and not table.is_insisted_on(each)]
    if not (others and any(map(table.is_insisted_on, texts))):
        return None
    fact = f"The clusters also follow {listed([each.name for each in others])}, which can outweigh a text"
    return Caution(fact, "For the text's own themes", {"only": tuple(map(table.key_of, texts))})


def cautions_about(found: ClusteredTable, recipe: SavedRecipe, search: "Search | None") -> list[Caution]:
    """The warnings on clusters that the user's `recipe` has just made. `search` is that of `auto`, if any."""
    cautions = _about_the_fit(found, search)
    if found.job.recipe.metric == PRECOMPUTED:
        return cautions
    table, options = found.table, found.options
    for name, count in table.repeated_ids.items():
        fact = (
            f"{shown(name)} repeats ({counted(count, 'value')} in {counted(table.input_rows, 'row')}), "
            "so these are clusters of lines, and not of customers or whatever else it names"
        )
        cautions.append(
            Caution(fact, 'To cluster those, see "One row for each customer" in docs/clustering.md')
        )
    return [*cautions, *_about_the_columns(found, recipe), *misread_columns(table, options, found.unrelated)]


def _about_the_fit(found: ClusteredTable, search: "Search | None") -> list[Caution]:
    assert found.fitted is not None
    options, choice = found.options, found.fitted.choice
    cautions = found.fitted.cautions(found.job.k)
    if search and (found.job.k or 0) > 1 and not search.has_clusters:
        cautions.append(NO_CLEAR_CLUSTERS)
    # The full test takes several fits, so it is made only where the quick one leaves a doubt.
    if search and search.may_be_unstable and (unstable := stability(found).caution()):
        cautions.append(unstable)
    if choice and choice.is_at_limit and not options.k_range:
        k, most = choice.ranking[0], options.max_k or (MOST_K if search else MAX_K)
        where = "the limit" if k == most else f"near the limit of {most}"
        at_limit = f"k = {k} is {where} that ", Option("max_k"), " sets, so there may be more"
        if most < MOST_K:
            cautions.append(Caution(at_limit, "To try more", {"max_k": min(MOST_K, 3 * most)}))
        else:
            cautions.append(Caution(at_limit, [Option("k"), " can ask for more"]))
    return cautions


def _about_the_columns(clustered: ClusteredTable, recipe: SavedRecipe) -> list[Caution]:
    table, job, options, labels, found = (
        clustered.table,
        clustered.job,
        clustered.options,
        clustered.labels,
        [],
    )
    features, learned = table.features.shape[1], recipe.features
    if learned and features > learned and Kind.WORD not in table.kinds:
        fact = f"{table.cells.file} has {features} features, and the parameters were learned on {learned}"
        found.append(Caution(fact, [Option("ignore"), " leaves out a label or id"]))
    names_no_scale = options.axes and "scale" not in options.axes and not (options.params or options.like)
    if names_no_scale and (name := _deciding_column(table, job.data)):
        fact = f"the columns are not scaled, so {shown(name)} alone decides the clusters"
        found.append(Caution(fact, "To scale them", {"scale": "standard"}))
    spans = [column.span for column in table.encoder.columns]
    place = repeated_column(job.data, labels, spans)
    if place is not None and not _differ_elsewhere(job.data, labels, spans[place]):
        column = table.encoder.columns[place]
        fact = f"the clusters only repeat the column {shown(column.name)}"
        cure = {"ignore": (*options.ignore, table.key_of(column))}
        # Neither a recipe that names the column nor an option that asks for it can do without it.
        is_needed = recipe.columns or table.is_insisted_on(column)
        found.append(Caution(fact) if is_needed else Caution(fact, "To look for others", cure))
    return found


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

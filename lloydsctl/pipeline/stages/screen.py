"""The screen for unrelated columns: those that depend on no others, and so share no groups with them."""

import numpy as np

from lloydsctl.features import Features, Kind, Matrix, dense, evenly_spaced, shuffled
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.pipeline.stages.maps import projected

UNRELATED = KEEP, DROP = "keep", "drop"
_ROWS = 1500
# In fewer rows even a strong dependence can be chance. Among more columns, a few idle ones do no harm.
_LEAST_ROWS, _ROWS_PER_COLUMN, _MOST_COLUMNS = 40, 5, 200
# The chance that one of the four tests keeps a column which is independent of all others. In few rows
# it is 1 / rows, since a true dependence is then easily missed.
_CHANCE = 0.003
# A dependence must also be this strong, as a squared correlation, or in many rows any would do.
_LEAST_STRENGTH = 0.02
_MOST_LEVELS, _BLOCK_AXES, _SUMMARY_AXES = 8, 8, 2
# Where far more columns fail than pass, the table is one of weak ties, and those that pass are luck.
_MOST_DROPPED_FOR_ONE = 6
# Beside a text that was asked for, other columns stay only if over half this many hold together.
_COLUMNS_OF_A_TEXT = 4
# The levels are so few that each pair of them can expect this many rows.
_ROWS_PER_CELL = 10


def related_features(data: Features) -> np.ndarray:
    """The features of the main groups of dependent columns, or all features if there is no such group.

    A group at most half as large as the largest is dropped, unless it depends on their sum or spread. Text,
    vectors and the columns that the user asked for always stay. The order of the rows plays no part.
    """
    width = data.values.shape[1]
    columns = np.arange(width) if data.origins is None else data.origins.columns
    is_block = data.having(Kind.WORD, Kind.VECTOR)
    are_asked = np.zeros(width, bool) if data.origins is None else data.origins.are_asked
    stays = is_block | are_asked
    if stays.all() or not 2 <= columns[-1] + 1 <= _MOST_COLUMNS:
        return np.arange(width)
    values = data.values[evenly_spaced(data.row_weights, _ROWS, shuffled(data.values))]
    if values.shape[0] < max(_LEAST_ROWS, _ROWS_PER_COLUMN * (columns[-1] + 1)):
        return np.arange(width)
    fills = np.full(width, np.inf) if data.origins is None else data.origins.fills
    is_category, owners, variables = data.having(Kind.CATEGORY), [], []
    for column, own in enumerate(np.split(np.arange(width), 1 + np.flatnonzero(np.diff(columns)))):
        found = _variables(values[:, own], is_category[own[0]], is_block[own[0]], fills[own])
        owners += [column] * len(found)
        variables += found
    if not variables:
        return np.arange(width)
    blocks, texts = np.isin(owners, columns[is_block]), np.isin(owners, columns[is_block & are_asked])
    is_related = _related(np.column_stack(variables), np.array(owners), blocks, texts)
    # A constant column has no variable. It is harmless, and naming it would only puzzle.
    is_telling = is_related.sum() * _MOST_DROPPED_FOR_ONE >= (~is_related).sum() or texts.any()
    dropped = np.array(owners)[~is_related & is_telling]
    return np.flatnonzero(stays | ~np.isin(columns, dropped))


def _related(levels: np.ndarray, owners: np.ndarray, blocks: np.ndarray, texts: np.ndarray) -> np.ndarray:
    """Which of the (rows, variables) `levels` belong to the table's main body of dependent columns.

    `blocks` marks the variables of texts and vectors, and `texts` those of them that the user asked for.
    """
    from scipy.sparse.csgraph import connected_components

    # A text that was asked for is linked to no other column, whose larger distances would overrule it.
    links = (_dependent(levels) & (texts[:, None] == texts)) | (owners[:, None] == owners)
    group = connected_components(links, directed=False)[1]
    counts = np.array([len(set(owners[group == each])) for each in group])
    sizes = np.where(texts, _COLUMNS_OF_A_TEXT, np.maximum(counts * (counts > 1), 2 * blocks))
    # Small groups of dependent columns, such as a town and its postal code, are dropped too.
    is_related = (2 * sizes > sizes.max()) | blocks
    if is_related.all() or not (body := is_related & ~texts).any():
        return np.asarray(is_related)
    # A column may depend on each of the others too weakly to show, and yet clearly on their sum or spread.
    trends = _trends(levels[:, body])
    summaries = [*_leading_axes(trends, _SUMMARY_AXES), _quantiles((trends**2).sum(axis=1).round(12))]
    others, count = np.column_stack([levels[:, ~is_related], *summaries]), len(summaries)
    return np.asarray(
        is_related
        | np.isin(group, group[~is_related][_dependent(others, count)[:-count, -count:].any(axis=1)])
    )


def _variables(values: Matrix, is_category: bool, is_block: bool, fills: np.ndarray) -> list[np.ndarray]:
    """One column as variables with a few levels each. A level of -1 is a gap."""
    if is_category:
        codes = np.unique(values @ np.arange(1.0, values.shape[1] + 1), return_inverse=True)[1]
        # The rarest values share a level.
        ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
        found = [np.minimum(ranks, 2 * _level_count(len(codes)))[codes]]
    elif is_block:
        found = _leading_axes(values * unit_factor(values), _BLOCK_AXES)
    else:
        cells = zip(dense(values).T, fills, strict=True)
        found = [np.where(each == fill, -1, _quantiles(each)) for each, fill in cells]
    return [each for each in found if len(np.unique(each[each >= 0])) > 1]


def _leading_axes(values: Matrix, count: int) -> list[np.ndarray]:
    from lloydsctl.kernels.geometry.principal import principal_axes

    means, directions, _ = principal_axes(values, count, np.ones(values.shape[0]))
    return [_quantiles(each.round(9)) for each in projected(values, means[0], directions).T]


def _level_count(rows: int) -> int:
    return int(np.clip(np.sqrt(rows / _ROWS_PER_CELL), 3, _MOST_LEVELS))


def _quantiles(cells: np.ndarray) -> np.ndarray:
    """Each cell's level, of a few that hold about equally many. Equal cells share one."""
    _, codes, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    if len(sizes) <= (count := _level_count(len(cells))):
        return codes
    levels = ((np.cumsum(sizes) - sizes / 2) * count / len(cells)).astype(int)
    return np.unique(levels, return_inverse=True)[1][codes]


def _trends(levels: np.ndarray) -> np.ndarray:
    """The levels with mean 0 and length 1, so that their products are correlations. A gap is 0."""
    known = levels >= 0
    trends = known * (levels - (levels * known).sum(axis=0) / known.sum(axis=0))
    return np.asarray(trends / np.maximum(np.linalg.norm(trends, axis=0), 1e-9))


def _dependent(levels: np.ndarray, partners: int = 0) -> np.ndarray:
    """Whether each pair of the (rows, variables) `levels` is dependent, by either of two tests.

    The correlation of the levels finds a trend in few rows, and the chi-squared test finds any pattern.
    The significance level is divided by `partners` (Bonferroni's rule), or else by the number of variables.
    """
    from scipy.special import chdtrc

    rows, known, trends = len(levels), levels >= 0, _trends(levels)
    squares = (trends.T @ trends) ** 2

    counts = levels.max(axis=0) + 1
    starts = np.cumsum(counts) - counts
    ones = np.zeros((rows, counts.sum()), np.float32)
    ones[np.nonzero(known)[0], (levels + starts)[known]] = 1
    observed = (ones.T @ ones).astype(np.float64)
    # The margins count only the rows in which both variables are known.
    margins = np.add.reduceat(observed, starts, axis=1)
    totals = np.add.reduceat(margins, starts, axis=0).repeat(counts, axis=0)
    expected = (margins / np.maximum(totals, 1)).repeat(counts, axis=1) * margins.T.repeat(counts, axis=0)
    # The floor keeps one row that has two rare values from passing for a pattern.
    terms = (observed - expected) ** 2 / np.maximum(expected, 2)
    chi_squared = np.add.reduceat(np.add.reduceat(terms, starts, axis=0), starts, axis=1)
    freedom = np.outer(counts - 1, counts - 1)

    chance = max(_CHANCE, 1 / rows) / (partners or len(counts))
    has_trend = (chdtrc(1, rows * squares) < chance) & (squares > _LEAST_STRENGTH)
    has_pattern = (chdtrc(freedom, chi_squared) < chance) & (chi_squared - freedom > _LEAST_STRENGTH * rows)
    return np.asarray(has_trend | has_pattern)

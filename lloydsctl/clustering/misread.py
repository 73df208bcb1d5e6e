"""Columns whose values suggest that they were misread. Each warning has the option that mends it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution
from lloydsctl.features import dense, scattered
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.formats.column_rules import as_rules, valid_rule
from lloydsctl.formats.names import words_of
from lloydsctl.formats.options import Key
from lloydsctl.selection.misleading import wild_cells

_MOST_COLUMNS, _ROWS, _LEAST_ROWS, _MOST_NAMED = 200, 20_000, 30, 5
# Questionnaires have scales that end at one of these, and keep such numbers for "no answer".
_SCALE_ENDS = 3, 4, 5, 6, 7, 10
_NO_ANSWER = -9, -8, -7, -2, -1, 7, 8, 9, 66, 77, 88, 97, 98, 99
_MOST_UNANSWERED = 0.3
# Hours, bearings and longitudes.
_CYCLES = (0, 24), (0, 360), (-180, 180)
# The codes of a whole country are spread as evenly as amounts can be, so only a name can tell those.
_POSTAL_WORDS = {"zip", "zipcode", "postal", "postcode", "postalcode", "plz", "postleitzahl", "pincode"}
_LEADING_NUMBER = re.compile(r"[^\w<>]?(\d+) ?(?:\+|(?:-|\u2013|to) ?[^\w]?\d+)")
# Shared answers are a scale if the columns depend on each other this much (chi-squared for a row), and if the
# squared distance between neighbouring answers is under this share of that between any two.
_LEAST_INERTIA, _SHORT_STEP, _MOST_STEPS = 0.08, 0.6, 11


def misread_columns(table: Table, options: ClusterOptions, unused: Sequence[str] = ()) -> list[Caution]:
    """The warnings on a table's columns. Those named in `unused` had no say in the clusters."""
    columns = table.encoder.columns
    if len(columns) > _MOST_COLUMNS:
        return []
    values = table.features[scattered(np.ones(table.features.shape[0]), _ROWS)]
    cells = {}
    for column in (each for each in columns if each.role is Role.NUMBER):
        own = dense(values[:, column.span])[:, 0]
        if len(own := own[own != table.origins.fills[column.span.start]]) >= _LEAST_ROWS:
            cells[column] = own
    categories = {
        each: dense(values[:, each.span])
        for each in columns
        if each.name not in unused and each.role is Role.CATEGORY and 3 <= each.width <= _MOST_STEPS
    }
    finder = _Finder(table, options)
    # Codes, or a cut in a cycle, can be the very reason why a column seems unrelated.
    used = [each for each in columns if each.name not in unused]
    found = [*finder.no_answer_codes(cells), *finder.zeros_for_nothing(cells), *finder.wild_cells(used)]
    # A model has settled what each of its columns is.
    if table.drift is None:
        found += (
            *finder.cycles(cells),
            *finder.postal_codes({each: cells[each] for each in used if each in cells}),
            *finder.scales(categories),
        )
    return found


class _Finder:
    """Each method finds one kind of column, given the cells of the columns that could be of that kind."""

    def __init__(self, table: Table, options: ClusterOptions) -> None:
        self._table, self._options = table, options
        self._with_cure: set[ColumnEncoder] = set()  # the columns that have been offered a valid range

    def _keys(self, columns: Sequence[ColumnEncoder]) -> list[Key]:
        return [self._table.key_of(each) for each in columns]

    def _adding(self, key: str, *rules: str) -> dict[str, object]:
        return {key: (*getattr(self._options.reading, key), *rules)}

    def _valid(self, columns: Sequence[ColumnEncoder], low: float, high: float) -> str:
        """The rule for this range. It replaces any earlier one, so it keeps within that."""
        self._with_cure.update(columns)
        for each in (column.valid for column in columns if column.valid):
            low = max(low, each[0]) if each[0] > -1e308 else low
            high = min(high, each[1]) if each[1] < 1e308 else high
        return valid_rule(self._keys(columns), low, high)

    def no_answer_codes(self, cells: dict[ColumnEncoder, np.ndarray]) -> Iterator[Caution]:
        coded, codes, ends, is_sure = [], set(), defaultdict(list), False
        for column, own in cells.items():
            values, counts = np.unique(own, return_counts=True)
            if scale := _scale_before_codes(values, counts):
                coded.append(column)
                codes.update(values[(values < scale[0]) | (values > scale[1])].astype(int).tolist())
                ends[scale].append(column)
                # An 8 may be a real value, such as a count of cylinders, unless some scale has all its steps.
                is_sure |= bool(
                    np.isin(range(1, scale[1]), values).all() or not 0 <= values[0] < values[-1] < 10
                )
        # A question whose last step nobody chose is still on the scale of the others.
        if ends and not any(min(ends)[0] <= code <= max(high for _, high in ends) for code in codes):
            ends = defaultdict(list, {(min(ends)[0], max(high for _, high in ends)): coded})
        if is_sure:
            rules = [self._valid(columns, *scale) for scale, columns in ends.items()]
            fact = (
                f"{' and '.join(map(str, sorted(codes)))} in {listed([each.name for each in coded], 4)} "
                "may stand for no answer, being beyond the end of the scale"
            )
            yield Caution(fact, "To read that as a gap", self._adding("valid", *rules))

    def zeros_for_nothing(self, cells: dict[ColumnEncoder, np.ndarray]) -> Iterator[Caution]:
        for column, own in cells.items():
            rest = own[own != 0]
            if _MOST_NAMED < len(own) - len(rest) < len(own) / 3 and len(np.unique(rest)) > _LEAST_ROWS / 2:
                low, high = float(rest.min()), float(rest.max())
                if max(low, -high) / 2 > high - low:
                    ends = (_round_between(0, low), np.inf) if low > 0 else (-np.inf, _round_between(high, 0))
                    fact = (
                        f"{shown(column.name)} is {low:g} to {high:g}, but often 0, which may mean no value"
                    )
                    yield Caution(
                        fact, "To read it as a gap", self._adding("valid", self._valid([column], *ends))
                    )

    def wild_cells(self, columns: Sequence[ColumnEncoder]) -> Iterator[Caution]:
        table = self._table
        owners = {
            each.span.start: each
            for each in columns
            if each.role is Role.NUMBER and each not in self._with_cure
        }
        rows, features = wild_cells(table.data)
        rows, features = rows[is_named := np.isin(features, list(owners))], features[is_named]
        if not len(rows):
            return
        named = ", ".join(
            f"row {table.row_numbers[row]} of {shown(owners[feature].name)} "
            f"({table.features[row, feature]:.15g})"
            for row, feature in zip(rows[:_MOST_NAMED], features, strict=False)
        )
        more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
        lie, their = ("lies", "its") if len(rows) == 1 else ("lie", "their")
        fact = f"{counted(len(rows), 'cell')} {lie} far outside the rest of {their} column: {named}{more}"
        rules = []
        for feature in np.unique(features).tolist():
            own = dense(table.features[:, [feature]])[:, 0]
            wild, rest = own[rows[features == feature]], np.delete(own, rows[features == feature])
            rest = rest[rest != table.origins.fills[feature]]
            below, above = wild[wild < rest.min()], wild[wild > rest.max()]
            low = _round_between(below.max(), rest.min()) if len(below) else -np.inf
            high = _round_between(rest.max(), above.min()) if len(above) else np.inf
            rules.append(self._valid([owners[feature]], low, high))
        yield Caution(fact, "To read such cells as gaps", self._adding("valid", *rules), quotes_cells=True)

    def cycles(self, cells: dict[ColumnEncoder, np.ndarray]) -> Iterator[Caution]:
        for column, own in cells.items():
            for start, stop in (each for each in _CYCLES if _wraps(own, *each)):
                fact = f"{shown(column.name)} has many rows at both {start} and {stop}, so it may wrap round"
                rule = f"{self._table.key_of(column)}={stop - start}"
                yield Caution(fact, "To join its ends", self._adding("cyclic", rule))

    def postal_codes(self, cells: dict[ColumnEncoder, np.ndarray]) -> Iterator[Caution]:
        for column, own in cells.items():
            is_named = bool(_POSTAL_WORDS.intersection(words_of(column.name))) and (own == own.round()).all()
            key = self._table.key_of(column)
            is_asked = self._table.is_insisted_on(column)
            if (
                not (column.unit or is_asked)
                and len(self._table.encoder.columns) > 1
                and (is_named or _are_postal_codes(own))
            ):
                fact = f"{shown(column.name)} looks like postal codes, and is used as an amount"
                yield Caution(fact, "To leave it out", {"ignore": (*self._options.ignore, key)})

    def scales(self, categories: dict[ColumnEncoder, np.ndarray]) -> Iterator[Caution]:
        # The user's word that a column holds categories is taken.
        is_declared = bool(self._options.reading.categorical)
        alike = defaultdict(list)
        for column in (each for each in categories if not (is_declared and self._table.is_insisted_on(each))):
            holders = [tuple(each.values) for each in categories if set(each.values) >= set(column.values)]
            alike[max(holders, key=len)].append(column)
        for values, columns in alike.items():
            ones = [categories[each] @ (np.array(each.values)[:, None] == values) for each in columns]
            if order := _order_of_ranges(values) or _order_of_answers(ones):
                steps = [values[place] for place in order]
                fact = (
                    f"the values of {listed([each.name for each in columns], 4)} look like steps of a scale, "
                    "and are used as categories with no order"
                )
                rules = as_rules("ordered", {tuple(self._keys(columns)): steps})
                yield Caution(fact, "Check their order in this", self._adding("ordered", *rules))


def _scale_before_codes(values: np.ndarray, counts: np.ndarray) -> tuple[int, int] | None:
    """The ends of the scale, if the distinct values are a scale and a few codes that stand apart from it."""
    if len(values) > 2 * _MOST_STEPS or (values != values.round()).any():
        return None
    for high in _SCALE_ENDS:
        is_step = (values >= 0) & (values <= high)
        steps, codes = values[is_step], values[~is_step]
        # A count thins out from its low end, and reaches 8 or 9 by chance.
        is_count = len(steps) < 2 or steps[counts[is_step].argmax()] == 0
        is_apart = (
            np.isin(codes, _NO_ANSWER).all()
            and not np.isin(codes, [high + 1, steps.min(initial=1) - 1]).any()
        )
        is_few = 1 < counts[~is_step].sum() <= _MOST_UNANSWERED * counts.sum()
        if not is_count and is_apart and is_few and steps[-1] == high and len(steps) > high / 2:
            return min(int(steps[0]), 1), high
    return None


def _round_between(low: float, high: float) -> float:
    """A number with few digits that lies strictly between these two."""
    middle = low / 2 + high / 2
    return next(
        (each for digits in range(1, 16) if low < (each := float(f"{middle:.{digits}g}")) < high), middle
    )


def _wraps(cells: np.ndarray, start: float, stop: float) -> bool:
    """Whether the cells fill both ends of this range, and leave a stretch within it far emptier."""
    if cells.min() < start or cells.max() > stop:
        return False
    counts = np.histogram(cells, 12, (start, stop))[0]
    at_ends = min(counts[0], counts[-1])
    reaches = max(cells.min() - start, stop - cells.max()) <= (stop - start) / 24
    return bool(
        reaches and at_ends >= max(5, 0.02 * len(cells), 3 * counts.min()) and len(np.unique(cells)) > 8
    )


def _are_postal_codes(cells: np.ndarray) -> bool:
    """Whether whole numbers of four to six digits crowd into a few blocks of 100, and use any last digit."""
    if cells.min() < 1000 or not 10_000 <= cells.max() < 1_000_000 or (cells != cells.round()).any():
        return False
    distinct = np.unique(cells)
    hundreds = np.unique(distinct // 100)
    is_crowded = 3 * len(hundreds) <= len(distinct) and 20 * len(hundreds) <= np.ptp(hundreds)
    return bool(is_crowded and np.mean(distinct % 5 == 0) < 0.5)


def _order_of_ranges(values: Sequence[str]) -> list[int]:
    """The order of values such as 18-24, 25-34 and 65+. The first may be open, as "under 18" is."""
    plain = [value.replace(",", "") for value in values]
    is_range = [bool(_LEADING_NUMBER.match(value)) for value in plain]
    ends = [list(map(int, re.findall(r"\d+", value)[:2])) for value in plain]
    if not all(ends) or sum(is_range) < max(2, len(values) - 2):
        return []
    order = sorted(range(len(values)), key=lambda place: (ends[place][0], is_range[place]))
    # Ranges that seem to overlap are in different units, such as months and years.
    return order if all(ends[low][-1] <= ends[high][0] for low, high in pairwise(order)) else []


def _order_of_answers(ones: list[np.ndarray]) -> list[int]:
    """The order of the answers that several questions share, each given as (rows, answers) of 0 and 1.

    This is correspondence analysis. Neighbouring steps go with the same answers to the other questions.
    """
    if len(ones) < 3:
        return []
    inertia = np.zeros((ones[0].shape[1],) * 2)
    pairs = list(combinations(ones[: 2 * _MOST_STEPS], 2))
    for first, second in pairs:
        both = first.T @ second / len(first)
        expected = np.outer(both.sum(axis=1), both.sum(axis=0)) / (both.sum() or 1)
        residuals = (both - expected) / np.sqrt(np.maximum(expected, 1e-12))
        inertia += (residuals @ residuals.T + residuals.T @ residuals) / 2 / len(pairs)
    count, roots = len(inertia), np.sqrt(sum(each.sum(axis=0) for each in ones) + 1)
    if inertia.trace() < _LEAST_INERTIA + count**2 / len(ones[0]):
        return []
    products = inertia / np.outer(roots, roots)
    squares = products.diagonal()[:, None] + products.diagonal() - 2 * products

    def walk(start: int) -> tuple[float, list[int]]:
        """The mean step of the path that always goes on to the nearest answer, and that path."""
        order = [start]
        while len(order) < count:
            order.append(min(set(range(count)) - set(order), key=squares[order[-1]].__getitem__))
        return float(squares[order[:-1], order[1:]].mean()), order

    step, order = min(map(walk, range(count)))
    # Categories with no order are all about equally far apart.
    return min(order, order[::-1]) if step < _SHORT_STEP * squares.sum() / count / (count - 1) else []

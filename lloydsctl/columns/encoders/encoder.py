"""The encoding of a table's columns as features: fitting it, using it, and its state as JSON."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import (
    ColumnEncoder,
    MatrixEncoder,
    NumberEncoder,
    RowsToFit,
    Seen,
    VectorEncoder,
    fill_gaps,
)
from lloydsctl.columns.encoders.categories import USUAL_CATEGORIES, CategoryEncoder
from lloydsctl.columns.encoders.lists import ListEncoder
from lloydsctl.columns.encoders.scales import CycleEncoder, OrderedEncoder
from lloydsctl.columns.encoders.sentence_model import EmbeddingEncoder
from lloydsctl.columns.encoders.words import WordsEncoder
from lloydsctl.columns.values import Values, cache_blocks
from lloydsctl.features import Origins
from lloydsctl.formats.cells import MOST_SPARSE_COLUMNS
from lloydsctl.formats.spelling import gap_words

# The encoder for each role, and for whether the column is a sparse matrix.
ENCODERS: dict[tuple[Role, bool], type[ColumnEncoder]] = {
    (each.role, each.is_matrix): each  # type: ignore[type-abstract]
    for each in (
        NumberEncoder,
        CategoryEncoder,
        VectorEncoder,
        MatrixEncoder,
        WordsEncoder,
        EmbeddingEncoder,
        OrderedEncoder,
        CycleEncoder,
        ListEncoder,
    )
}
# Columns of plain numbers, of which there may be very many, take no room in the state's JSON.
PLAIN_NUMBERS = {"role": "number", "width": 1, "values": [], "unit": "", "is_matrix": False}

Sourced = tuple[ColumnEncoder, int]  # an encoder, with the column of the values that it reads
# One-hot features are dense, which is faster, until they are this many, or take this many cells.
DENSE_CATEGORIES = 1000
DENSE_CATEGORY_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class TableEncoder:
    """The encoders of all columns that are used. It encodes each row without regard to any other."""

    columns: Sequence[ColumnEncoder] = field(repr=False)
    named: bool  # whether the columns had names
    input_width: int
    sparse: bool = False
    na: Sequence[str] = ()
    first_index: int | None = None  # the number of a LIBSVM file's first feature
    decimal: str | None = None  # the decimal mark that the fitted file's text showed

    @property
    def width(self) -> int:
        """The number of features."""
        return self.columns[-1].span.stop

    @property
    def embedding(self) -> EmbeddingEncoder | None:
        """The first column that a sentence model embeds, if any. All share that model."""
        return next((each for each in self.columns if isinstance(each, EmbeddingEncoder)), None)

    @cached_property
    def gaps(self) -> set[str]:
        """The spellings of a gap among words. A fitted category, such as a declared NA, is none."""
        categories = (value for each in self.columns if each.role is Role.CATEGORY for value in each.values)
        steps = (step for each in self.columns if isinstance(each, OrderedEncoder) for step in each.steps)
        return gap_words(self.na, [*categories, *steps])

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each feature's `Kind`."""
        kinds = np.array([column.kind for column in self.columns], np.int8)
        return np.repeat(kinds, [column.width for column in self.columns])

    @cached_property
    def feature_names(self) -> list[str]:
        """A name for each feature."""
        return [name for column in self.columns for name in column.feature_names()]

    def with_model(self, **changes: Any) -> "TableEncoder":
        """The same encoder, with another `model` or `fingerprint` in the columns that are embedded."""
        columns = [
            replace(each, **changes) if isinstance(each, EmbeddingEncoder) else each for each in self.columns
        ]
        return replace(self, columns=columns)

    def origins(
        self, values: Values, sources: Sequence[int], with_gaps: Collection[int], asked: Collection[int]
    ) -> Origins:
        """The origins of the features that `encode` will give. It must come first, while the gaps show.

        `with_gaps` and `asked` hold those of the `sources` that have gaps, and that the user named.
        """
        columns = np.repeat(np.arange(len(self.columns)), [column.width for column in self.columns])
        fills = np.full(self.width, np.inf)
        for column, source in zip(self.columns, sources, strict=True):
            if source in with_gaps:
                fills[column.span] = column.fills(values, source)
        return Origins(columns, fills, np.array([source in asked for source in sources])[columns])

    def encode(self, values: Values, sources: Sequence[int]) -> Any:
        """The features. `sources` gives each column's key in `values`, whose numbers may be overwritten."""
        pairs, gaps = list(zip(self.columns, sources, strict=True)), self.gaps
        if self.sparse:
            return _sparse_features(values, pairs, gaps)
        # A large table of numbers, or of one column of vectors, is not copied.
        places = [values.places[source] if column.role is Role.NUMBER else None for column, source in pairs]
        if places == list(range(values.numbers.shape[1])):
            return fill_gaps(values.numbers, np.concatenate([column.fitted for column in self.columns]))
        if len(pairs) == 1 and self.columns[0].role in (Role.VECTOR, Role.EMBEDDING):
            return self.columns[0].encode(values, sources[0], gaps)
        features = np.zeros((len(values.rows), self.width))
        _copy_numbers(values, [pair for pair in pairs if pair[0].role is Role.NUMBER], features, 0)
        for column, source in pairs:
            if column.role is not Role.NUMBER:
                column.encode_into(features, values, source, gaps)
        return features

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The encoder as strict JSON and plain arrays, which `from_state` takes."""
        entries, embedding = enumerate(map(_entry, self.columns)), self.embedding
        description = {
            "names": [column.name for column in self.columns] if self.named else None,
            "input_width": self.input_width,
            "sparse": self.sparse,
            "na": list(self.na),
            "model": embedding and embedding.model,
            "fingerprint": embedding and embedding.fingerprint,
            "first_index": self.first_index,
            "decimal": self.decimal,
            "encoded": {str(index): entry for index, entry in entries if entry != PLAIN_NUMBERS},
        }
        arrays = {
            "positions": np.array([column.position for column in self.columns], np.int32),
            "fitted": np.concatenate([column.fitted for column in self.columns]),
            "seen": np.array([column.seen or Seen(0, 0) for column in self.columns], np.float64),
        }
        return description, arrays

    @staticmethod
    def from_state(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "TableEncoder":
        """The encoder that `to_state` described. A damaged state raises ValueError."""
        try:
            return _restored(description, arrays)
        except (KeyError, IndexError, TypeError, AttributeError) as error:
            raise ValueError(f"the encoding of the columns is damaged ({error!r})") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return TableEncoder.from_state, self.to_state()


def _sparse_features(values: Values, pairs: list[Sourced], gaps: set[str]) -> Any:
    from scipy.sparse import csr_array, hstack

    blocks = []
    for are_numbers, group in groupby(pairs, lambda pair: pair[0].role is Role.NUMBER):
        run = list(group)
        if are_numbers:
            blocks.append(np.empty((len(values.rows), len(run))))
            _copy_numbers(values, run, blocks[-1], run[0][0].span.start)
        else:
            blocks += [column.encode(values, source, gaps) for column, source in run]
    matrices = list(map(csr_array, blocks))
    return matrices[0] if len(matrices) == 1 else csr_array(hstack(matrices, "csr"))


def _copy_numbers(values: Values, pairs: list[Sourced], out: np.ndarray, first: int) -> None:
    """Encode many columns of numbers in one pass over the rows. `out` starts at the feature `first`."""
    places = np.array([values.places[source] for _, source in pairs], np.intp)
    targets = np.array([column.span.start - first for column, _ in pairs], np.intp)
    fills = np.array([column.fitted[0] for column, _ in pairs])
    for rows in cache_blocks(out):
        out[rows, targets] = fill_gaps(values.numbers[rows, places], fills)


def _entry(column: ColumnEncoder) -> dict[str, Any]:
    return {
        "role": column.role.value,
        "width": column.width,
        "values": list(column.values),
        "unit": column.unit,
        "is_matrix": column.is_matrix,
        **{name: value for name in column.settings if (value := getattr(column, name)) is not None},
    }


def _restored(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> TableEncoder:
    names, input_width, model = description["names"], description["input_width"], description["model"]
    positions, fitted, sparse = arrays["positions"], arrays["fitted"], description["sparse"]
    _require(positions.ndim == 1 and positions.dtype.kind == "i" and positions.size > 0, "positions")
    _require(type(input_width) is int and 0 <= positions[0] <= positions[-1] < input_width, "positions")
    _require((np.diff(positions) > 0).all(), "positions")
    _require(fitted.ndim == 1 and fitted.dtype == np.float64 and np.isfinite(fitted).all(), "fitted values")
    _require(names is None or (_are_texts(names) and len(names) == len(positions)), "names")
    _require(_are_texts(description["na"]) and type(sparse) is bool, "settings")
    _require(model is None or model.isprintable(), "settings")
    _require(len(positions) <= len(fitted) + len(description["encoded"]), "positions")
    # Older states lack these.
    fingerprint = description.get("fingerprint")
    first_index, decimal = description.get("first_index"), description.get("decimal")
    seen = arrays.get("seen", np.zeros((len(positions), len(Seen._fields))))
    _require(seen.shape == (len(positions), len(Seen._fields)) and seen.dtype == np.float64, "ranges")
    _require(np.isfinite(seen).all() and (seen[:, :2] >= 0).all(), "ranges")
    _require(decimal in (None, ".", ",") and isinstance(fingerprint, str | None), "settings")
    _require(first_index is None or (type(first_index) is int and first_index in (0, 1)), "settings")
    columns, start, used = [], 0, 0
    for index, position in enumerate(positions.tolist()):
        entry = description["encoded"].get(str(index), PLAIN_NUMBERS)
        role, width, values, unit, is_matrix = (entry[key] for key in PLAIN_NUMBERS)
        _require(type(is_matrix) is bool and (role, is_matrix) in ENCODERS, "columns")
        encoder = ENCODERS[role, is_matrix]
        _require(type(width) is int and 1 <= width <= MOST_SPARSE_COLUMNS, "columns")
        _require(unit.isprintable() and encoder.fixed_width in (0, width), "columns")
        _require(sparse or not encoder.is_sparse, "settings")
        _require(
            _are_texts(values) and len(set(values)) == len(values) == width * encoder.has_values, "values"
        )
        _require(model is not None or encoder is not EmbeddingEncoder, "settings")
        name = names[index] if names else "x" if is_matrix else f"x{position}"
        size = width * encoder.has_fitted
        span, saw = slice(start, start + width), Seen(*seen[index].tolist()) if seen[index, 0] else None
        column = encoder(name, position, span, fitted[used : used + size], values, unit, saw)
        column = replace(column, **{name: entry[name] for name in encoder.settings if name in entry})
        _require(column.is_sound(), "settings")
        columns.append(column)
        start, used = start + width, used + size
    _require(used == len(fitted), "fitted values")
    restored = TableEncoder(
        columns, names is not None, input_width, sparse, description["na"], first_index, decimal
    )
    return restored.with_model(model=model, fingerprint=fingerprint)


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"the encoding of the columns is damaged: its {part} do not fit")


def fit_encoder(examples: RowsToFit, roles: Mapping[int, Role], decimal: str | None = None) -> TableEncoder:
    """The encoder of the columns in `roles`. One that would give no feature is refused."""
    selection = examples.selection
    cells, options, names = selection.cells, selection.options, selection.cells.names
    columns: list[ColumnEncoder] = []
    for j, role in sorted(roles.items()):
        encoder = ENCODERS[role, j in cells.sparse]
        width, learned = encoder.fit(examples, j)
        if not width:
            selection.problems.add(
                f"{cells.file}: {cells.column(j)} holds no {'words' if role is Role.WORDS else 'values'}. "
                f"Fill it in, or {selection.way_out(j)}."
            )
        start = columns[-1].span.stop if columns else 0
        columns.append(encoder(names[j], j, slice(start, start + width), **learned))
    selection.problems.refuse()
    ones = sum(column.width for column in columns if column.role is Role.CATEGORY)
    is_large = ones > USUAL_CATEGORIES and ones * len(examples.values.rows) > DENSE_CATEGORY_CELLS
    sparse = ones > DENSE_CATEGORIES or is_large or any(column.is_sparse for column in columns)
    # Arrays, and what this program writes of them, have names that only give the position.
    named = any(not column.is_matrix and column.name != f"x{column.position}" for column in columns)
    return TableEncoder(columns, named, cells.width, sparse, list(options.na), cells.first_index, decimal)


def with_own_ranges(examples: RowsToFit, encoder: TableEncoder, sources: Sequence[int]) -> TableEncoder:
    """The encoder with the same features, which holds later rows to these rows and to their valid ranges."""
    pairs = zip(encoder.columns, sources, strict=True)
    columns = [replace(each, seen=each.seen_in(examples, j)) for each, j in pairs]
    for place, source in enumerate(sources):
        if source in examples.selection.valid and "valid" in columns[place].settings:
            columns[place] = replace(columns[place], valid=examples.spelling_of(source)["valid"])
    return replace(encoder, columns=columns)


def with_own_words(examples: RowsToFit, encoder: TableEncoder, sources: Sequence[int]) -> TableEncoder:
    """The encoder with the terms of these rows. A column in which they have none keeps its old terms."""
    columns, start = [], 0
    for column, source in zip(encoder.columns, sources, strict=True):
        width, learned = column.fit(examples, source) if column.role is Role.WORDS else (0, {})
        if not width:
            width, learned = column.width, {}
        columns.append(replace(column, span=slice(start, start + width), **learned))
        start += width
    return replace(encoder, columns=columns)

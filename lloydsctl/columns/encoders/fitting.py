"""Fitting an encoder to columns whose roles are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lloydsctl.columns.encoders.categories import MOST_CATEGORIES, USUAL_CATEGORIES, fit_categories
from lloydsctl.columns.encoders.encoder import (
    CATEGORY,
    EMBEDDING,
    NUMBER,
    VECTOR,
    WORDS,
    Column,
    TableEncoder,
    row_blocks,
)
from lloydsctl.columns.encoders.words import fit_words
from lloydsctl.columns.request import Request
from lloydsctl.columns.values import Texts, Values
from lloydsctl.formats.cells import listed
from lloydsctl.formats.names import key_of

# One-hot features are dense, which is faster, until they are this many, or take this many cells.
DENSE_CATEGORIES = 1000
DENSE_CATEGORY_CELLS = 100_000_000


def fit_encoder(
    request: Request,
    roles: Mapping[int, str],
    values: Values,
    units: Mapping[int, str],
    weights: np.ndarray | None,
) -> TableEncoder:
    cells, options, names = request.cells, request.options, request.cells.names
    means = _means(values.numbers, weights)
    model = options.encoder if EMBEDDING in roles.values() else None
    model = str(Path(model).absolute()) if model and Path(model).is_dir() else model
    columns: list[Column] = []
    noted = ""
    for j, role in sorted(roles.items()):
        terms: list[str] = []
        fitted, width = means[:0], 0
        if role == NUMBER:
            fitted = means[values.places[j] : values.places[j] + 1]
        elif j in values.sparse:
            width = cells.sparse[j]
        elif role == VECTOR:
            fitted = _means(values.vectors[j], weights)
        elif role == CATEGORY:
            most = MOST_CATEGORIES if request.insists_on(j) or j in cells.nominal else USUAL_CATEGORIES
            terms, alike = fit_categories(values.texts[j], request.gaps, most)
            if alike and not noted:
                cells.note(noted := f"spellings such as {listed(alike, 3)} read as one category")
        elif role == WORDS:
            terms, fitted = _words(request, values.texts[j], weights)
        else:
            from lloydsctl.columns.encoders.sentences import load_model

            width = load_model(str(model)).width
        start = columns[-1].span.stop if columns else 0
        span = slice(start, start + (width or len(terms) or len(fitted)))
        if span.stop == start:
            request.problems.add(
                f"{cells.file}: {cells.column(j)} holds no {'words' if role == WORDS else 'values'}. "
                f"Leave it out with {options.setting('ignore', key_of(cells, j))}."
            )
        columns.append(Column(names[j], role, j, span, fitted, terms, units.get(j, ""), j in values.sparse))
    request.problems.refuse()
    ones = sum(column.width for column in columns if column.role == CATEGORY)
    many = ones > DENSE_CATEGORIES or (
        ones > USUAL_CATEGORIES and ones * len(values.rows) > DENSE_CATEGORY_CELLS
    )
    sparse = many or any(column.is_matrix or column.role == WORDS for column in columns)
    # Arrays, and what this program writes of them, have names that only give the position.
    named = any(not column.is_matrix and column.name != f"x{column.position}" for column in columns)
    return TableEncoder(columns, named, cells.width, sparse, list(options.na), model, cells.first_index)


def with_own_words(
    request: Request,
    encoder: TableEncoder,
    sources: Sequence[int],
    values: Values,
    weights: np.ndarray | None,
) -> TableEncoder:
    """The same, but with the terms of these rows. A column that has none keeps those that it had."""
    columns, start = [], 0
    for column, source in zip(encoder.columns, sources, strict=True):
        width = column.width
        if column.role == WORDS:
            terms, fitted = _words(request, values.texts[source], weights)
            if terms:
                column, width = replace(column, values=terms, fitted=fitted), len(terms)
        columns.append(replace(column, span=slice(start, start + width)))
        start += width
    return replace(encoder, columns=columns)


def _words(request: Request, texts: Texts, weights: np.ndarray | None) -> tuple[list[str], np.ndarray]:
    copies = np.bincount(texts.codes, weights, len(texts.distinct)) * ~texts.among(request.gaps)
    return fit_words(texts.distinct.to_pylist(), copies)


def _means(matrix: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Each column's mean over the cells that it has. No sum overflows, since the shares add up to 1."""
    shares = np.ones(len(matrix)) if weights is None else weights / weights.max()
    shares = shares / shares.sum() / 2
    total, share = np.zeros((2, matrix.shape[1]))
    for rows in row_blocks(matrix):
        known = ~np.isnan(matrix[rows])
        total += np.einsum("i,ij->j", shares[rows], np.where(known, matrix[rows], 0))
        share += np.einsum("i,ij->j", shares[rows], known)
    with np.errstate(over="ignore"):
        means = np.divide(total, share, out=np.zeros_like(total), where=share > 0)
    # Rounding must not give a constant column a second value.
    least, most = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    return np.fmin(np.fmax(means, least), most)

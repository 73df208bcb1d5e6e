"""Bringing a table and a recipe together, for the commands and the estimator alike."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from lloydsctl.errors import InputError
from lloydsctl.kernels.runtime.threads import on_cores
from lloydsctl.results.recipe_file import Learned
from lloydsctl.system.machine import usable_cores
from lloydsctl.system.progress import progress

if TYPE_CHECKING:
    from lloydsctl.columns.encoders.encoder import TableEncoder
    from lloydsctl.columns.table import Table

log = logging.getLogger(__name__)

# Reading the quota would be a good part of a small fit.
_cores = cache(usable_cores)


@contextmanager
def all_cores(jobs: int | None = None, shown: bool = True) -> Iterator[None]:
    with on_cores(jobs or _cores(), progress if shown else None):
        yield


def encoder_of(learned: Learned, source: object) -> "TableEncoder | None":
    from lloydsctl.columns.encoders.encoder import TableEncoder

    try:
        encoder = TableEncoder.from_state(*learned.columns) if learned.columns else None
        if encoder and learned.has_centers and encoder.width != learned.features:
            raise ValueError(f"they give {encoder.width:,} features, and not {learned.features:,}")
        return encoder
    except ValueError as error:
        raise InputError(
            f"{source}: its columns are damaged ({error}). Run the command that wrote it again."
        ) from error


def read_for(learned: Learned, source: object, read: Callable[..., "Table"]) -> "Table":
    """The table, encoded as the recipe's own data were. `read` takes the keywords of `read_table`."""
    encoder = encoder_of(learned, source)
    if encoder and learned.is_about_seeding and not encoder.named:
        return read()
    try:
        # Other classes have other words, and only a map needs the old ones.
        return read(encoder=encoder, own_words=not learned.has_map)
    except InputError as refusal:
        if encoder is None or not learned.is_about_seeding:
            raise
        # Parameters of `grid` and `tune` may be tried on data of quite another sort.
        try:
            table = read()
        except InputError:
            raise refusal from None
        known = {column.name.casefold() for column in encoder.columns}
        if table.has_header and known & {name.casefold() for name in table.cells.names}:
            raise
        log.warning("%s has none of the columns that the parameters were learned on", table.cells.file)
        return table


def check_width(learned: Learned, features: int, name: str) -> None:
    if (learned.has_map or learned.has_centers) and features != learned.features:
        raise InputError(
            f"{name} has {features:,} features, and the recipe was fitted on {learned.features:,}. "
            "Give the same columns, in the same order."
        )

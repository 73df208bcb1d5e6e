"""Reading a table with the columns that a recipe was learned on."""

import logging
from collections.abc import Callable

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError
from lloydsctl.results.saved import SavedRecipe

log = logging.getLogger(__name__)


def read_for(recipe: SavedRecipe, source: object, read: Callable[..., Table]) -> Table:
    """The table, encoded as the recipe's own data were.

    `source` names the recipe in a message, and `read` takes the keywords of `read_table`.
    """
    try:
        encoder = TableEncoder.from_state(*recipe.columns) if recipe.columns else None
    except ValueError as error:
        raise InputError(
            f"{source}: its columns are damaged ({error}). Run the command that wrote it again."
        ) from error
    if encoder is None or (recipe.suits_any_data and not encoder.named):
        return read()
    try:
        # Other classes have other words, and only a map needs the old ones.
        return read(encoder=encoder, own_words=not recipe.has_map)
    except InputError as refusal:
        if not recipe.suits_any_data:
            raise
        try:
            table = read()
        except InputError:
            raise refusal from None
        # A table that has some of the columns was meant to have them all.
        known = {column.name.casefold() for column in encoder.columns}
        if table.has_header and known & {name.casefold() for name in table.cells.names}:
            raise
        log.warning("%s has none of the columns that the parameters were learned on", table.cells.file)
        return table

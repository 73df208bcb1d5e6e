"""Reading the user's tables, however they were saved, and writing them back with clusters."""

from lloydsctl.tables.distances import check_distances, read_distances
from lloydsctl.tables.formats import TABLE_SUFFIXES, is_table_file
from lloydsctl.tables.labels import read_labels
from lloydsctl.tables.options import ReadOptions
from lloydsctl.tables.reader import Table, read_table
from lloydsctl.tables.roles import UnlabelledError
from lloydsctl.tables.writer import check_output, write_clustered

__all__ = [
    "TABLE_SUFFIXES",
    "ReadOptions",
    "Table",
    "UnlabelledError",
    "check_distances",
    "check_output",
    "is_table_file",
    "read_distances",
    "read_labels",
    "read_table",
    "write_clustered",
]

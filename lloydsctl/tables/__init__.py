"""Reading the user's tables, however they were saved, and writing them back with clusters."""

from lloydsctl.tables.columns.label import UnlabelledError
from lloydsctl.tables.distances import check_distances, read_distances
from lloydsctl.tables.encoders.encoder import Column, TableEncoder
from lloydsctl.tables.formats import TABLE_SUFFIXES, is_table_file
from lloydsctl.tables.labels import read_labels
from lloydsctl.tables.options import ReadOptions
from lloydsctl.tables.output import check_output, write_assigned, write_clustered
from lloydsctl.tables.reader import read_frame, read_table
from lloydsctl.tables.table import Table

__all__ = [
    "TABLE_SUFFIXES",
    "Column",
    "ReadOptions",
    "Table",
    "TableEncoder",
    "UnlabelledError",
    "check_distances",
    "check_output",
    "is_table_file",
    "read_distances",
    "read_frame",
    "read_labels",
    "read_table",
    "write_assigned",
    "write_clustered",
]

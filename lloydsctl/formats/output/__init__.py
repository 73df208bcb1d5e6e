"""Writing a table's cells back, with added columns."""

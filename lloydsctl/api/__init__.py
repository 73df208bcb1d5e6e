"""The public functions, which check their arguments and call the parts that do the work."""

"""Delimited text: its encoding, its delimiter, and where the header and the rows lie."""

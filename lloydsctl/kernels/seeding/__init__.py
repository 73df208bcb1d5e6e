"""Choosing the first centers, at one alpha or over a whole range."""

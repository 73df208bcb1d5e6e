"""Choosing a recipe and k for one table: by rule, by `auto`, or from a few labels."""

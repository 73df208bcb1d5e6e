"""Experiment configs: loading, checking and their typed form."""

"""Clustering with a few labels, which choose among the candidates of `auto` and steer the result."""

"""Agglomerative clustering under a mix of two linkages: one tree, or the trees of a whole range of alpha."""

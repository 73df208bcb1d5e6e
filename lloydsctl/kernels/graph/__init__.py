"""The neighbour graph and its leading eigenvectors."""

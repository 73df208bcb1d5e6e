"""How much memory the kernels take for one instance."""

# For means, a step on the matrix costs n**2 and one on coordinates n * features. These are the measured
# crossing points; past the last, the matrix is not worth its memory.
_ALWAYS_MATRIX, _POINTS_PER_FEATURE, _NEVER_MATRIX = 1500, 12, 8192
# The float64 matrix and its coarser copies.
_BYTES_PER_PAIR = 21


def needs_matrix(n: int, features: int, metric: str, centers: str, built_in_family: bool) -> bool:
    is_faster = n <= min(max(_ALWAYS_MATRIX, _POINTS_PER_FEATURE * features), _NEVER_MATRIX)
    return is_faster or metric != "euclidean" or centers != "mean" or not built_in_family


def instance_bytes(n: int, features: int, k: int, matrix: bool, tree_trials: int = 0) -> int:
    """An upper estimate. `tree_trials` is the most trials of an exact search, or 0 if there is none."""
    coordinates = 8 * n * (4 * features + 10)
    tree = k * n * (12 * tree_trials + 4 * k * min(tree_trials, 4))
    return coordinates + tree + (_BYTES_PER_PAIR * n * n if matrix else 0)

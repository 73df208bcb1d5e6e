"""The tie rule: values within a relative 1e-9 of a minimum tie with it, and the first of them wins."""

import numpy as np

TIE_FACTOR = 1 + 1e-9


def ties_with_minimum(values: np.ndarray) -> np.ndarray:
    """The mask of the values that tie with the least along the last axis. No value may be negative."""
    return np.asarray(values <= values.min(axis=-1, keepdims=True) * TIE_FACTOR)


def first_minimum(values: np.ndarray) -> np.ndarray:
    """The winning index along the last axis, for values that are not negative."""
    return np.argmax(ties_with_minimum(values), axis=-1)


def tied_minima(values: np.ndarray) -> np.ndarray:
    """The indices of all values that tie with the least. No value may be negative."""
    return np.flatnonzero(ties_with_minimum(values.ravel()))

"""Costs that the kernels cannot compute: a user's, and any cost after EM steps."""

import hashlib
from collections.abc import Callable
from numbers import Real

import numpy as np

from lloydsctl.datasets.base import Instance, as_floats
from lloydsctl.system.user_code import UserFunction

# From the labels of a run on one instance to its cost.
Score = Callable[[np.ndarray], float]

# Sums of costs over any number of instances then stay within the range of a float.
_LARGEST = 1e290


def in_order_of_appearance(labels: np.ndarray) -> np.ndarray:
    """The same partition, with its clusters numbered from 0 by their first rows."""
    first_rows = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first_rows, labels, np.arange(len(labels)))
    return np.asarray(first_rows.argsort().argsort()[labels])


def once_per_partition(score: Score) -> Score:
    """Most runs on an instance end in a partition that another has found, perhaps under other numbers."""
    known: dict[bytes, float] = {}

    def cached(labels: np.ndarray) -> float:
        labels = in_order_of_appearance(labels)
        key = hashlib.blake2b(labels.astype(np.int32).data, digest_size=16).digest()
        if key not in known:
            known[key] = score(labels)
        return known[key]

    return cached


def users_score(cost: UserFunction, instance: Instance) -> Score:
    points, target = as_floats(instance.points), None if instance.target is None else instance.target.copy()
    # Every call gets these same arrays, so none may change them.
    for array in target, points if isinstance(points, np.ndarray) else points.data:
        if array is not None:
            array.flags.writeable = False

    def checked(labels: np.ndarray) -> float:
        value = cost(labels, target, points)
        value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        if not isinstance(value, Real):
            raise cost.refusal(f"returned a {type(value).__name__}. Return one number.")
        if not abs(float(value)) <= _LARGEST:
            raise cost.refusal(
                f"returned {value}. Return a finite number for every partition, even one of a single cluster."
            )
        return float(value)

    return once_per_partition(checked)

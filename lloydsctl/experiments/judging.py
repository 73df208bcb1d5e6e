"""What one instance costs under the baselines, and under a cost that the user wrote."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real

import numpy as np

from lloydsctl.datasets.base import Instance
from lloydsctl.families.baselines import Peer, run_peer
from lloydsctl.families.draws import peer_seed
from lloydsctl.families.family import Algorithm, Baseline
from lloydsctl.families.runs import Runs
from lloydsctl.features import as_floats
from lloydsctl.system.user_code import UserFunction

# Sums of costs over any number of instances then stay within the range of a float.
_LARGEST_COST = 1e290


@lru_cache(maxsize=256)
def _as_algorithm(baseline: Baseline, algorithm: Algorithm, k: int) -> Algorithm:
    return baseline.like(algorithm, k)


def baseline_costs(runs: Runs, baselines: Sequence[Baseline]) -> np.ndarray:
    """The cost of each of a family's own baselines, on the points of `runs`."""
    if not baselines:
        return np.empty(0)
    algorithms = [_as_algorithm(baseline, runs.algorithm, runs.task.k) for baseline in baselines]
    return runs.costs([(each, [each.alpha]) for each in algorithms], [algorithms[0].beta])[:, 0]


def peer_cost(runs: Runs, peer: Peer) -> float:
    """The cost of scikit-learn's or a user's algorithm, on the points of `runs` and by their cost."""
    task, points = runs.task, runs.points.values
    seed = peer_seed(task.seed, task.instance)
    if isinstance(peer, UserFunction):
        return runs.cost_of(peer.numbered(peer(as_floats(points), task.k, seed), points.shape[0])[1])
    return runs.cost_of(run_peer(peer, points, task.k, seed))


def users_score(cost: UserFunction, instance: Instance) -> Callable[[np.ndarray], float]:
    """A user's cost on one instance, as a function from labels to a checked number."""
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
        if not abs(float(value)) <= _LARGEST_COST:
            raise cost.refusal(
                f"returned {value}. Return a finite number for every partition, even one of a single cluster."
            )
        return float(value)

    return checked

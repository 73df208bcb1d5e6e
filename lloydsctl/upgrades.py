"""All that is known of earlier releases' configs, results and pickles."""

import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

import numpy as np

# The keys of the first release are always written out. A later key is left out of results and of a
# checkpoint's name while it is at its default, so that adding one orphans nothing.
FIRST_CONFIG_KEYS = frozenset(
    """name title seed dataset algorithm grid tune intervals seeding max_iter cost p instances alpha beta
    centers trials scale tolerance sizes start stop kind metric k points_per_cluster replace train_labels
    test_labels path label labels ignore header delimiter decimal encoding sheet side stride backbone layer
    weights copies images_per_class""".split()  # noqa: SIM905
)

# The classes inside the first release's pickled estimators, by the names that it wrote.
_PICKLED_CLASSES = {
    "lloydsctl.clustering": type("Clustering", (), {}),
    "lloydsctl.core.placement": namedtuple("Centres", "metric positions origin exponent"),
    "lloydsctl.core.scaling": namedtuple("Standardiser", "origin extent mean deviation"),
}


def admit_old_pickles() -> None:
    """pickle finds the estimator's class first, so this is in time if that module calls it."""
    for name, kind in _PICKLED_CLASSES.items():
        setattr(sys.modules.setdefault(name, ModuleType(name)), kind.__name__, kind)


def upgraded_estimator(state: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """A pickled estimator's attributes in today's form. Later parameters take their defaults."""
    state = {**defaults, **state}
    if old := state.pop("_clustering", None):
        metric, positions, origin, exponent = old.centres
        scale = old.standardiser._asdict() if old.standardiser else {}
        state["_settings"] = {"scale": old.scale, "metric": metric}
        state["_columns"], state["n_clusters_"] = None, len(positions)
        state["_arrays"] = {
            "fitted_centers": state["cluster_centers_"].copy(),
            **{f"scale.{name}": array for name, array in scale.items()},
            "centers.positions": positions,
            "centers.origin": origin,
            "centers.exponent": np.array(exponent),
        }
    return state

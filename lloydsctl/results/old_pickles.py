"""Opening the pickled estimators of earlier releases."""

import sys
from collections import namedtuple
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from lloydsctl.results.recipe_sources import columns_parameter
from lloydsctl.results.saved import SavedRecipe

# The classes inside the first release's pickled estimators, by the names that it wrote.
_PICKLED_CLASSES = {
    "lloydsctl.clustering": type("Clustering", (), {}),
    "lloydsctl.core.placement": namedtuple("Centres", "metric positions origin exponent"),
    "lloydsctl.core.scaling": namedtuple("Standardiser", "origin extent mean deviation"),
}


def admit_old_pickles() -> None:
    """Put stand-ins where old pickles look for those classes.

    The estimator's module calls this on import, which pickle triggers before it looks for the others.
    """
    # One of the old modules has the name of a present package, which must not be replaced.
    import_module("lloydsctl.clustering")
    for name, kind in _PICKLED_CLASSES.items():
        setattr(sys.modules.setdefault(name, ModuleType(name)), kind.__name__, kind)


def upgraded_estimator(state: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """A pickled estimator's attributes in their present form. Missing parameters take `defaults`."""
    state = {**defaults, **state}
    if rules := state.pop("_table_rules", None):
        recipe = SavedRecipe({}, columns=rules["columns"], suits_any_data=rules["is_about_seeding"])
        state["columns"] = columns_parameter(recipe)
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

"""Registering a user's data set, cost, baseline, seeding rule or family, and running such plugins."""

import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from importlib.metadata import EntryPoint, distributions
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from lloydsctl.config.datasets import KINDS, USERS_DATASETS
from lloydsctl.errors import InputError
from lloydsctl.families import BUILT_IN
from lloydsctl.families.baselines import OUTSIDE, Outside
from lloydsctl.families.costs import COSTS, Cost
from lloydsctl.families.family import FAMILIES
from lloydsctl.families.lloyds import BASELINES, BUILT_IN_RULES, add_seeding_rule
from lloydsctl.system.code_digest import PLUGIN_PACKAGES
from lloydsctl.system.user_code import UserFunction, remember_source, users_traceback

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "lloydsctl.plugins"

# Names are written in configs and in --sweep's lists, and become parts of folders' names.
_NAME = re.compile(r"\w[\w+.-]*")
# A released plugin may have taken these names before they were built in, so a plugin may replace them.
_YIELDING = frozenset({"nmi", "rings_and_disks"})
# A digest of the plugin that is being run.
_origin: ContextVar[str] = ContextVar("origin", default="")


def register_dataset(name: str, make: Callable[..., tuple[Any, ...]]) -> None:
    """Make ``dataset: {kind: name}`` available in this Python process.

    Parameters
    ----------
    name : str
    make : callable
        ``make(rng, k, points_per_cluster, **options)`` returns one instance: points of shape
        (rows, features), a label for each row or None, and optionally the instance's own k. `rng` is
        the instance's own NumPy generator, and must be the only source of randomness. `options` are
        the config's ``dataset.options``.

    Examples
    --------
    >>> import lloydsctl, numpy as np
    >>> def rods(rng, k, points_per_cluster, length=3.0):
    ...     labels = np.repeat(np.arange(k), points_per_cluster)
    ...     return np.column_stack([labels, rng.uniform(0, length, len(labels))]), labels
    >>> lloydsctl.register_dataset("rods", rods)
    >>> config = {"dataset": {"kind": "rods", "k": 2, "options": {"length": 0.1}}}
    >>> lloydsctl.tune(config, instances=4).summary["best"]["test_cost"]
    0.0
    """
    USERS_DATASETS[name] = _checked(
        "data set", name, make, KINDS.keys() - _YIELDING, "rng, k, points_per_cluster"
    )


def register_cost(name: str, cost: Callable[[Any, Any, Any], float]) -> None:
    """Make ``algorithm: {cost: name}`` available in this Python process.

    Parameters
    ----------
    name : str
    cost : callable
        ``cost(labels, target, points)`` returns a finite number, and lower is better. `labels` and
        `target` number the clusters and the classes from 0; `target` is None where the data has no
        labels. `points` are the instance's, before any stage. It is called once for each distinct
        partition of an instance.

    Examples
    --------
    >>> import lloydsctl, numpy as np
    >>> lloydsctl.register_cost("largest", lambda labels, target, points: np.bincount(labels).max())
    >>> config = {"dataset": {"kind": "mixture", "k": 1}, "algorithm": {"cost": "largest"}}
    >>> lloydsctl.tune(config, instances=2).summary["best"]["test_cost"]
    100.0
    """
    built_in = [each.name for each in COSTS.values() if each.function is None and each.name not in _YIELDING]
    function = _checked("cost", name, cost, built_in, "labels, target, points")
    COSTS[name] = Cost(name, name, name, needs_labels=False, function=function)


def register_baseline(name: str, fit: Callable[[Any, int, int], Any]) -> None:
    """Make ``algorithm: {baselines: [name]}`` available in this Python process.

    Parameters
    ----------
    name : str
    fit : callable
        ``fit(points, k, seed)`` returns a label for each point. It runs on each test instance, and
        `seed` is that instance's own.

    Examples
    --------
    >>> import lloydsctl
    >>> lloydsctl.register_baseline("one_cluster", lambda points, k, seed: [0] * len(points))
    >>> config = {"dataset": {"kind": "mixture", "k": 4}, "algorithm": {"baselines": ["one_cluster"]}}
    >>> lloydsctl.tune(config, instances=2).summary["baselines"]["one_cluster"]["test_cost"]
    0.75
    """
    built_in = [each.name for each in OUTSIDE.values() if not each.is_users]
    taken = ["best", *(each.name for each in BASELINES), *built_in]
    OUTSIDE[name] = Outside(name, name, _checked("baseline", name, fit, taken, "points, k, seed"), True)


def register_seeding(
    name: str, weights: Callable[[Any, float], Any], monotone: bool = True, *, alpha_max: float = 20.0
) -> None:
    """Make ``algorithm: {seeding: name}`` available in this Python process.

    Parameters
    ----------
    name : str
    weights : callable
        ``weights(d, alpha)`` gets the candidates' distances in decreasing order, divided by the
        largest, and returns their weights.
    monotone : bool
        Whether the weights are continuous in alpha, and the share of the first i candidates never
        falls as alpha grows. That is checked here on sample distances, and during a search on the
        real ones. A rule that is not monotone serves all but the exact search over alpha.
    alpha_max : float
        The largest alpha that the rule takes.

    Examples
    --------
    >>> import lloydsctl
    >>> lloydsctl.register_seeding("lifted", lambda d, alpha: (0.1 + d) ** alpha)
    >>> lloydsctl.LloydsPP(2, seeding="lifted", alpha=20).fit([[0], [1], [9]]).n_features_in_
    1
    """
    function = _checked("seeding rule", name, weights, BUILT_IN_RULES, "d, alpha")
    add_seeding_rule(name, function, bool(monotone), alpha_max)


def register_family(
    name: str,
    fit: Callable[..., Any],
    *,
    alpha: tuple[float, float],
    beta: tuple[float, float] | None = None,
    pieces: Callable[..., Iterable[tuple[float, Any]]] | None = None,
) -> None:
    """Make ``algorithm: {family: name}`` available in this Python process.

    Parameters
    ----------
    name : str
    fit : callable
        ``fit(points, k, seed, alpha, **options)`` returns a label for each point. `seed` is the same for
        all values on one instance. `options` are the config's ``algorithm.options``.
    alpha, beta : (low, high)
        Each parameter's range, which `grid` covers by default. If `beta` is given, `fit` and `pieces` get
        it as a keyword.
    pieces : callable, optional
        ``pieces(points, k, seed, low, high, **options)`` yields ``(alpha_hi, labels)`` in rising order,
        the last at `high`. `tune` and `intervals` need it, and check it against `fit`.

    Examples
    --------
    >>> import lloydsctl
    >>> lloydsctl.register_family("cut", lambda points, k, seed, alpha: points[:, 0] > alpha, alpha=(-2, 2))
    >>> config = {"dataset": {"kind": "rings_and_disks"}, "algorithm": {"family": "cut"}}
    >>> lloydsctl.grid(config, instances=2).summary["best"]["test_cost"]
    0.5
    """
    from lloydsctl.experiments.users_family import UsersFamily, parameter_in

    function = _checked("family", name, fit, BUILT_IN, "points, k, seed, alpha")
    exact = (
        None
        if pieces is None
        else _checked("family's `pieces`", name, pieces, (), "points, k, seed, low, high")
    )
    spans = {"alpha": alpha} | ({} if beta is None else {"beta": beta})
    parameters = {key: parameter_in(key, span) for key, span in spans.items()}
    FAMILIES[name] = partial(UsersFamily, name, function, exact, parameters)


def _checked(kind: str, name: str, function: Any, taken: Collection[str], arguments: str) -> UserFunction:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a {kind} needs a name first, and then its function, not {name!r}")
    # Released programs may give a seeding rule any name.
    if kind != "seeding rule" and not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a {kind}: use letters, digits, '_', '+', '.' and '-'")
    if name in taken:
        raise InputError(f"{name!r} is a built-in {kind}: choose another name")
    role = f"the {kind} {name!r}"
    try:
        with suppress(ValueError):  # Some compiled functions do not tell their arguments.
            inspect.signature(function).bind_partial(*arguments.split(", "))
    except TypeError as error:
        raise InputError(f"{role} must be a function that takes ({arguments}): {error}") from None
    return UserFunction(role, function, _origin.get())


@contextmanager
def _registering_from(origin: bytes) -> Iterator[None]:
    token = _origin.set(hashlib.sha256(origin).hexdigest()[:24])
    try:
        yield
    finally:
        _origin.reset(token)


@cache
def load_installed_plugins() -> None:
    """Run the entry points of installed packages, once. One that is broken stops no command."""
    for entry in _entry_points():
        try:
            PLUGIN_PACKAGES.add(entry.module.partition(".")[0])
            with _registering_from(f"{entry.value} {entry.dist.version if entry.dist else ''}".encode()):
                if callable(loaded := entry.load()):
                    loaded()
        except (Exception, SystemExit) as error:
            log.warning("the installed plugin %s is left out:\n%s", entry.value, users_traceback(error))


def _entry_points() -> list[EntryPoint]:
    """Each package is read by itself, since one malformed file would otherwise hide all the others."""
    found: dict[tuple[str, str], EntryPoint] = {}
    for package in distributions():
        try:
            if ENTRY_POINT_GROUP in (package.read_text("entry_points.txt") or ""):
                for entry in package.entry_points.select(group=ENTRY_POINT_GROUP):
                    found.setdefault((entry.name, entry.value), entry)
        except (TypeError, ValueError):
            log.warning("the package %s is left out: its entry_points.txt is malformed.", package.name)
    return [found[key] for key in sorted(found)]


def load_plugin(path: Path) -> None:
    """Run a user's file. As for a script, the modules beside it can be imported while it runs."""
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: {error.strerror}. Give a Python file.") from error
    file = path.expanduser().absolute()
    module = ModuleType("lloydsctl_plugin_" + re.sub(r"\W", "_", path.stem))
    module.__file__, sys.modules[module.__name__] = str(file), module
    sys.path.insert(0, str(file.parent))
    try:
        # Compiled afresh, since Python's cache misses an edit of equal length within the same second.
        code = compile(content, str(file), "exec", dont_inherit=True)
        remember_source(str(file), decode_source(content).splitlines(keepends=True))
        with _registering_from(content):
            exec(code, vars(module))
    except InputError as error:
        raise InputError(f"--plugin {path}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"--plugin {path} failed:\n{users_traceback(error)}") from error
    finally:
        sys.path.remove(str(file.parent))
        # What cannot be imported by name is pickled whole, for workers that lack the file.
        sys.modules.pop(module.__name__, None)

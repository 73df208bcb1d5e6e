"""The size of a run's tasks and its splits, or a refusal if the data are too few to measure anything."""

import logging

import numpy as np

from lloydsctl.config.schema import Config
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import counted
from lloydsctl.learning.examples import Labelled
from lloydsctl.learning.splits import FOLDS, SearchRows, Split, Splitter

log = logging.getLogger(__name__)

_USUAL_K, _ROWS_PER_CLUSTER, _LEAST_TASK, _USUAL_MOST_TASK, _MOST_TASK = 10, 50, 250, 500, 10_000
_LEAST_CLASSES_TO_HOLD_OUT = 4
_PROBED_TASKS = 12
# With fewer test rows that a clustering could get wrong, even no error at all would mean "under 25%".
_LEAST_ROWS_AT_STAKE = 12


def plan(config: Config, examples: Labelled, class_splits: int) -> tuple[Splitter, list[SearchRows]]:
    """The splitter that draws the tasks, and the rows of each search."""
    by_classes = config.learn.holdout == "classes"
    if by_classes and examples.class_count < _LEAST_CLASSES_TO_HOLD_OUT:
        raise InputError(
            f"{config.title}: holding out classes takes four of them, and there are {examples.class_count}. "
            "Hold out rows, or label more classes."
        )
    size = _task_size(config, examples.class_count)
    splitter = Splitter(examples, by_classes, *size, config.seed)
    searches = splitter.searches(class_splits)
    problem = _why_untestable(splitter, searches)
    has_small_classes = np.median(np.bincount(examples.classes)) < 2 * FOLDS
    if not problem and (by_classes or not has_small_classes):
        return splitter, searches
    cure = "Label more rows" if examples.groups is None else "Label more groups, three or more for each class"
    if examples.instances is not None:
        cure = "Add larger instances, of several classes each"
    if not by_classes and examples.class_count >= _LEAST_CLASSES_TO_HOLD_OUT:
        other = Splitter(examples, True, *size, config.seed)
        if not _why_untestable(other, other.searches(class_splits)):
            cure += ", or hold out classes"
    if problem:
        amount = f"{len(examples.classes):,} labelled rows in {examples.class_count:,} classes"
        if examples.groups is not None:
            amount += f" and {counted(len(np.unique(examples.groups)), 'group')}"
        raise InputError(
            f"{config.title}: {amount} are too few to test a recipe on, since {problem}. {cure}."
        )
    log.warning(
        "%s: most classes have under %d rows, so tasks from held-out rows will show little. %s.",
        config.title,
        2 * FOLDS,
        cure,
    )
    return splitter, searches


def _task_size(config: Config, classes: int) -> tuple[int, int]:
    """The classes and the rows that a task has, as far as the data allow."""
    keys = config.learn
    if (keys.k or 0) > classes:
        raise InputError(f"{config.title}: k is {keys.k}, and there are only {classes} classes. Lower k.")
    k = keys.k or max(2, min(classes, config.dataset.k or _USUAL_K))
    size = keys.task_size or max(min(max(_ROWS_PER_CLUSTER * k, _LEAST_TASK), _USUAL_MOST_TASK), 4 * k)
    if not 2 * k <= size <= _MOST_TASK:
        raise InputError(
            f"{config.title}: tasks of {size:,} rows do not suit k = {k}. "
            f"Use a task size from twice k to {_MOST_TASK:,}, or a lower k."
        )
    return k, size


def _why_untestable(splitter: Splitter, searches: list[SearchRows]) -> str | None:
    """Why the test would say nothing, if so.

    Every algorithm is right on a task with one class, or with one row of each class.
    """
    tests: list[Split] = [search.test for search in searches if search.test]
    if not tests or not all(search.crossed for search in searches):
        return "they cannot be split into parts to fit, to choose and to test on"
    at_stake = [np.empty(0, int)]
    for test in tests:
        tasks = splitter.tasks(test, range(_PROBED_TASKS))
        mixed = [task for task in tasks if task.k > 1]
        paired = [task.rows[np.bincount(task.target)[task.target] > 1] for task in mixed]
        if 2 * len(mixed) < len(tasks):
            return "the tasks from a held-out part would have only one class"
        if 2 * sum(len(rows) > 0 for rows in paired) < len(tasks):
            return "the tasks from a held-out part would have only one row of each class"
        at_stake += paired
    if (count := len(np.unique(np.concatenate(at_stake)))) < _LEAST_ROWS_AT_STAKE:
        return f"the error would rest on {count} rows, and it takes {_LEAST_ROWS_AT_STAKE}"
    return None

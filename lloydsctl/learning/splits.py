"""The size of a run's tasks, which rows fit a map and which judge it, and the tasks drawn from those."""

import logging
import math
from typing import NamedTuple

import numpy as np

from lloydsctl.config.schema import Config
from lloydsctl.errors import InputError
from lloydsctl.families.draws import generator
from lloydsctl.formats.cells import counted
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.learning.examples import Labelled

log = logging.getLogger(__name__)

_FOLDS = 3
# With this many rows or classes, one held-out part is enough to test on.
_PLENTY_OF_ROWS, _PLENTY_OF_CLASSES = 6000, 100
_MOST_HELD_ROWS = 50_000
# Tasks that took every row of the same classes would all be one task.
_SHARE_TAKEN = 0.85
_SPLITS_STREAM, _TASKS_STREAM = 2, 3
_USUAL_K, _ROWS_PER_CLUSTER, _LEAST_TASK, _USUAL_MOST_TASK, _MOST_TASK = 10, 50, 250, 500, 10_000
_LEAST_CLASSES_TO_HOLD_OUT = 4
_PROBED_TASKS = 12
# With fewer test rows that a clustering could get wrong, even no error at all would mean "under 25%".
_LEAST_ROWS_AT_STAKE = 12


class Split(NamedTuple):
    """Two sets of rows that have none in common."""

    key: tuple[int, ...]  # It names the split, and fixes the draws of its tasks.
    fitted: np.ndarray  # the rows that a map may be fitted on, in random order
    held: np.ndarray  # the rows that tasks are drawn from


class SampleTask(NamedTuple):
    """Some labelled rows to cluster, with their `k` classes numbered from 0 in `target`."""

    rows: np.ndarray
    target: np.ndarray
    k: int


class SearchRows(NamedTuple):
    """The rows on which one recipe is chosen."""

    whole: Split  # for recipes with no map, which may be judged on any of these rows
    crossed: list[Split]  # for maps, which are fitted on one side of each split and judged on the other
    test: Split | None  # rows that the search never sees; None for the search on everything
    has_few_classes: bool  # so few that its maps were judged on other rows, not on other classes


def _parted(rows: np.ndarray, numbers: np.ndarray) -> list[np.ndarray]:
    """The rows that share each value of `numbers`, such as each class, in the order in which they came."""
    rows = rows[np.argsort(numbers[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(numbers[rows])) + 1)


class Splitter:
    """Splits the labelled rows into parts to fit, choose and test on, and draws tasks from them."""

    def __init__(self, examples: Labelled, by_classes: bool, k: int, task_size: int, seed: int) -> None:
        """With `by_classes`, new data will hold other classes. A task has `k` classes if there are enough."""
        self.examples, self.by_classes, self.seed = examples, by_classes, seed
        self.k, self.task_size = k, task_size
        self._class_sizes = np.bincount(examples.classes, examples.data.row_weights)

    @property
    def holds_out_classes(self) -> bool:
        """Whether splits go between classes. Ready-made tasks are held out whole instead."""
        return self.by_classes and self.examples.instances is None

    def searches(self, class_splits: int) -> list[SearchRows]:
        """The rows of each search that is tested, and last those of the search on everything.

        `class_splits` is how often a search splits its classes.
        """
        examples = self.examples
        everything = generator(self.seed, 0, _SPLITS_STREAM).permutation(len(examples.classes))
        copies = distinct_rows(examples.data.values).inverse
        units = len(copies) if examples.groups is None else len(np.unique(examples.groups))
        has_many_classes = examples.class_count >= _PLENTY_OF_CLASSES
        is_plenty = has_many_classes if self.by_classes else units >= _PLENTY_OF_ROWS
        tests = self._splits(everything, copies, (0,), _FOLDS, self.by_classes)[: 1 if is_plenty else _FOLDS]
        found = []
        for number, test in enumerate([*tests, None], start=1):
            rows = everything if test is None else test.fitted
            few = self.holds_out_classes and len(np.unique(examples.classes[rows])) < 3
            crossed = self._splits(rows, copies, (number,), class_splits, self.by_classes and not few)
            found.append(SearchRows(Split((number,), rows[:0], rows[:_MOST_HELD_ROWS]), crossed, test, few))
        return found

    def _splits(
        self, rows: np.ndarray, copies: np.ndarray, key: tuple[int, ...], count: int, by_classes: bool
    ) -> list[Split]:
        examples, random = self.examples, generator(self.seed, key[0], _SPLITS_STREAM, 1)
        if examples.instances is not None:
            order = random.permutation(np.unique(examples.instances[rows]))
            held = [np.isin(examples.instances[rows], order[fold::_FOLDS]) for fold in range(_FOLDS)]
        elif by_classes:
            held = [np.isin(examples.classes[rows], each) for each in self._held_classes(rows, count, random)]
        else:
            folds = self._row_folds(rows, copies) if examples.groups is None else self._group_folds(rows)
            held = [folds == fold for fold in range(_FOLDS)]
        sides = [self._with_whole_groups(rows[~mask], rows[mask], random) for mask in held]
        return [
            Split((*key, number), fitted, own[:_MOST_HELD_ROWS])
            for number, (fitted, own) in enumerate(sides)
            if len(fitted) and len(own)
        ]

    def _with_whole_groups(
        self, fitted: np.ndarray, held: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both sides, with each group on only one. A group with classes on both loses its rows on one."""
        if (groups := self.examples.groups) is None:
            return fitted, held
        on_both = random.permutation(np.intersect1d(groups[fitted], groups[held]))
        return fitted[~np.isin(groups[fitted], on_both[1::2])], held[~np.isin(groups[held], on_both[::2])]

    def _held_classes(self, rows: np.ndarray, count: int, random: np.random.Generator) -> list[np.ndarray]:
        """The held-out classes of `count` splits, which take every class about equally often.

        Each holds enough classes for a task, but at most half of them.
        """
        classes = np.unique(self.examples.classes[rows])
        size = max(2, min(max(self.k, len(classes) // _FOLDS), len(classes) // 2))
        times_held, found = np.zeros(len(classes)), []
        for _ in range(count):
            chosen = np.argsort(times_held + random.random(len(classes)))[:size]
            times_held[chosen] += 1
            found.append(classes[chosen])
        return found

    def _row_folds(self, rows: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Each row's fold. Every class is dealt out evenly.

        Copies of a row stay together, or a map could pass by remembering them.
        """
        folds, dealt = np.empty(len(rows), np.int64), 0
        for places in _parted(np.arange(len(rows)), self.examples.classes[rows]):
            _, first, unit = np.unique(copies[rows[places]], return_index=True, return_inverse=True)
            turns = (
                np.argsort(np.argsort(first))[unit] if len(first) >= 2 * _FOLDS else np.arange(len(places))
            )
            folds[places], dealt = (dealt + turns) % _FOLDS, dealt + turns.max() + 1
        return folds

    def _group_folds(self, rows: np.ndarray) -> np.ndarray:
        """Each row's fold. Groups are dealt out whole, and evenly by the class of their first row."""
        assert self.examples.groups is not None
        _, firsts, group = np.unique(self.examples.groups[rows], return_index=True, return_inverse=True)
        turns = np.argsort(np.lexsort((firsts, self.examples.classes[rows[firsts]])))
        return turns[group] % _FOLDS

    def tasks(self, split: Split, numbers: range, most_k: int | None = None) -> list[SampleTask]:
        """The tasks with these numbers, from the split's held rows and in the classes' own proportions.

        With `most_k`, each task has a number of classes of its own, up to that.
        """
        examples = self.examples
        if examples.instances is not None:
            given = _parted(np.sort(split.held), examples.instances)
            turns = generator(self.seed, 0, _TASKS_STREAM, *split.key).permutation(len(given))
            return [self._task(given[turns[number % len(given)]]) for number in numbers]
        members, found = _parted(split.held, examples.classes), []
        sizes = self._class_sizes[[examples.classes[rows[0]] for rows in members]]
        usual = min(self.k, len(members))
        for number in numbers:
            random = generator(self.seed, number, _TASKS_STREAM, *split.key)
            k = usual
            if most_k is not None:
                k = int(random.integers(min(2, usual), min(most_k, len(members)) + 1))
            chosen = random.choice(len(members), k, replace=False)
            wanted = sizes[chosen] / sizes[chosen].sum() * self.task_size * k / self.k
            share, parts = _SHARE_TAKEN if k == len(members) else 1.0, []
            for rows, count in zip((members[each] for each in chosen), wanted, strict=True):
                weights = None if examples.data.weights is None else examples.data.weights[rows]
                count = min(max(1, round(count)), math.ceil(share * len(rows)))
                parts.append(
                    random.choice(rows, count, False, None if weights is None else weights / weights.sum())
                )
            found.append(self._task(random.permutation(np.concatenate(parts))))
        return found

    def _task(self, rows: np.ndarray) -> SampleTask:
        classes, target = np.unique(self.examples.classes[rows], return_inverse=True)
        return SampleTask(rows, target, len(classes))

    def units(self, task: SampleTask) -> np.ndarray:
        """The rows, groups or classes that two tasks must not share if they are to be independent."""
        if self.holds_out_classes:
            return np.unique(self.examples.classes[task.rows])
        return self.subjects(task.rows)

    def subjects(self, rows: np.ndarray) -> np.ndarray:
        """The groups that these rows belong to. With no groups, each row is one."""
        return rows if self.examples.groups is None else np.unique(self.examples.groups[rows])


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
    has_small_classes = np.median(np.bincount(examples.classes)) < 2 * _FOLDS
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
        2 * _FOLDS,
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

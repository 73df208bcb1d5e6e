"""From labelled rows to `recipe.npz` and `learn.parquet`."""

import json
import logging
from importlib.metadata import version
from typing import Any

import numpy as np

from lloydsctl.clustering.applying import all_cores
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.errors import InputError
from lloydsctl.execution.runner import Runner
from lloydsctl.experiments.commands import Resources, provenance_of
from lloydsctl.learning.candidates import Candidates, has_map, stage_by_stage
from lloydsctl.learning.examples import Labelled
from lloydsctl.learning.measuring import FINAL_ROWS, MapFitter, Measurer
from lloydsctl.learning.race import EFFORTS, ROUNDS, Contest, Race
from lloydsctl.learning.rounds import Rounds
from lloydsctl.learning.splits import FOLDS, Splitter
from lloydsctl.learning.testing import compare_on_unseen
from lloydsctl.method.costs import COSTS
from lloydsctl.method.draws import generator
from lloydsctl.method.wording import sentence
from lloydsctl.results.folder import locked, publish
from lloydsctl.results.format import make_table
from lloydsctl.results.recipe_file import RECIPE_NAME, Learned, recipe_bytes

log = logging.getLogger(__name__)

_USUAL_K, _ROWS_PER_CLUSTER, _LEAST_TASK, _USUAL_MOST_TASK, _MOST_TASK = 10, 50, 250, 500, 10_000


def _splitter(config: Config, examples: Labelled) -> Splitter:
    keys, classes, by_classes = config.learn, examples.class_count, config.learn.holdout == "classes"
    if by_classes and classes < 4:
        raise InputError(
            f"{config.title}: holding out classes takes four of them, and there are {classes}. "
            "Hold out rows, or label more classes."
        )
    if (keys.k or 0) > classes:
        raise InputError(f"{config.title}: k is {keys.k}, and there are only {classes} classes. Lower k.")
    k = keys.k or max(2, min(classes, config.dataset.k or _USUAL_K))
    size = keys.task_size or max(min(max(_ROWS_PER_CLUSTER * k, _LEAST_TASK), _USUAL_MOST_TASK), 4 * k)
    if not 2 * k <= size <= _MOST_TASK:
        raise InputError(
            f"{config.title}: tasks of {size:,} rows do not suit k = {k}. "
            f"Use a task size from twice k to {_MOST_TASK:,}, or a lower k."
        )
    if not by_classes and np.median(np.bincount(examples.classes)) < 2 * FOLDS:
        log.warning(
            "%s: most classes have under %d rows, so tasks from held-out rows will show little. "
            "Label more rows, or hold out classes.",
            config.title,
            2 * FOLDS,
        )
    return Splitter(examples, by_classes, k, size, config.seed)


def run_learn(config: Config, examples: Labelled, resources: Resources) -> tuple[dict[str, Any], Learned]:
    """Search, test the search, and write the recipe. Returns the summary too."""
    cost, effort = config.algorithm.cost, EFFORTS[config.learn.effort]
    if not COSTS[cost].needs_labels:
        raise config.error("algorithm.cost", f"{cost} cannot compare recipes. Use hamming or ari.")
    splitter, candidates = _splitter(config, examples), Candidates(config, examples)
    searches = splitter.searches(effort.class_splits)
    if not all(search.crossed for search in searches) or len(searches) < 2:
        raise InputError(
            f"{config.title}: there are too few rows to choose on some and test on others. Label more."
        )
    splits = [each for search in searches for each in (search.whole, *search.crossed, search.test) if each]
    measurer = Measurer(splitter, splits, cost, config.learn.max_k, config.algorithm.seeding)
    settings = [
        config.seed,
        splitter.by_classes,
        splitter.k,
        splitter.task_size,
        cost,
        config.learn.max_k,
        effort,
    ]
    described = json.dumps([*settings, measurer.family.fingerprint(), version("scikit-learn")])
    fingerprint = examples.fingerprint()
    key = fingerprint_of(described, fingerprint, *(split.held for split in splits))[:12]
    with locked(resources.out):
        with Runner(measurer, resources.jobs, resources.scheduler) as runner:
            rounds = Rounds(runner, resources.out / "checkpoints" / f"learn-{key}", ROUNDS + 1)
            *tested, final = Race(measurer, candidates, rounds, effort).run(searches)
            outcome = compare_on_unseen(tested, candidates.general, measurer, rounds, effort)
        learned, summary = (
            _fitted(final, examples, config.seed),
            _summary(final, outcome, splitter, len(tested)),
        )
        run = fingerprint_of(key, json.dumps(config.resolved().get("learn")), repr(final.best.changed()))[:12]
        provenance = provenance_of("learn", run, config, fingerprint, summary)
        table = make_table({name: [row[name] for row in final.tried] for name in final.tried[0]})
        publish(resources.out, provenance, {"learn": [table]}, {RECIPE_NAME: recipe_bytes(learned)})
    log.info("Wrote %s and learn.parquet in %s", RECIPE_NAME, resources.out)
    return summary, learned


def _fitted(final: Contest, examples: Labelled, seed: int) -> Learned:
    arrays = {}
    if has_map(final.best):
        with all_cores(1):
            rows = generator(seed).permutation(len(examples.classes))
            arrays = MapFitter(examples, rows, FINAL_ROWS).arrays(final.best)
    columns = examples.encoder.to_state() if examples.encoder else None
    return Learned(final.best.values(), arrays, columns, examples.data.values.shape[1])


def _summary(final: Contest, outcome: dict[str, Any], splitter: Splitter, folds: int) -> dict[str, Any]:
    stages = [row["train_cost"] for row in final.tried if row["phase"] == "stages"]
    rows, features = splitter.examples.data.values.shape
    costs = {
        "train_cost": final.train_cost,
        "test_cost": outcome.pop("test_cost"),
        "ci95": outcome.pop("ci95"),
    }
    return {
        "rows": rows,
        "features": features,
        "classes": splitter.examples.class_count,
        "holdout": "classes" if splitter.by_classes else "rows",
        "folds": folds,
        "best": {**final.best.values(), **costs},
        "recipe": sentence(final.best),
        "stages": dict(zip(stage_by_stage(final.best), stages, strict=True)),
        **outcome,
    }

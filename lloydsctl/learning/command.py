"""From labelled rows to `recipe.npz` and `learn.parquet`."""

import json
import logging
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.execution.runner import Runner
from lloydsctl.experiments.commands import Resources, provenance_of
from lloydsctl.families.axis import AUTO
from lloydsctl.families.draws import generator
from lloydsctl.families.lloyds import Lloyds
from lloydsctl.kernels.agreement import LABEL_COSTS
from lloydsctl.learning.candidates import Candidates, has_map
from lloydsctl.learning.evaluation import Evaluation, evaluate
from lloydsctl.learning.examples import Labelled
from lloydsctl.learning.measuring import FINAL_ROWS, MapFitter, Measurer
from lloydsctl.learning.quantities import Conditions
from lloydsctl.learning.race import EFFORTS, Contest, Effort, Race, Standing
from lloydsctl.learning.rounds import Round
from lloydsctl.learning.splits import Splitter, plan
from lloydsctl.pipeline.recipe import Recipe, sentence
from lloydsctl.results.folder import locked, publish
from lloydsctl.results.format import make_table
from lloydsctl.results.recipe_file import RECIPE_NAME, recipe_bytes
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


def run_learn(config: Config, examples: Labelled, resources: Resources) -> tuple[dict[str, Any], SavedRecipe]:
    """Search for a recipe, test the search, and write the results. Returns the summary and the recipe."""
    cost, effort = config.algorithm.cost, EFFORTS[config.learn.effort]
    if config.algorithm.family != Lloyds.name:
        raise config.error("algorithm.family", "`learn` searches recipes of Lloyds++. Use `tune` or `grid`.")
    if cost not in LABEL_COSTS:
        raise config.error(
            "algorithm.cost", f"`learn` cannot compare recipes by {cost}. Use hamming, ari or nmi."
        )
    splitter, searches = plan(config, examples, effort.class_splits)
    candidates = Candidates(config, examples)
    splits = [each for search in searches for each in (search.whole, *search.crossed, search.test) if each]
    conditions = Conditions(config.seed, cost, config.learn.max_k, Lloyds(config.recipe(AUTO)))
    measurer, fingerprint = Measurer(splitter, splits, conditions), examples.fingerprint()
    key = fingerprint_of(_settings(measurer, effort), fingerprint, *(split.held for split in splits))[:12]
    with locked(resources.out):
        with Runner(measurer, resources.jobs, resources.scheduler) as runner:
            new_round = partial(Round, runner=runner, prefix=resources.out / "checkpoints" / f"learn-{key}")
            *tested, final = Race(searches, measurer, new_round, effort).run(candidates)
            evaluation = evaluate(tested, measurer, new_round, effort)
        learned = _fitted(final.best, examples, config.seed)
        summary = _summary(final, evaluation, splitter, len(tested))
        run = fingerprint_of(key, json.dumps(config.resolved().get("learn")), repr(final.best.changed()))[:12]
        provenance = provenance_of("learn", run, config, fingerprint, summary)
        table = _table(final.standings)
        publish(resources.out, provenance, {"learn": [table]}, {RECIPE_NAME: recipe_bytes(learned)})
    log.info("Wrote %s and learn.parquet in %s", RECIPE_NAME, resources.out)
    return summary, learned


def _settings(measurer: Measurer, effort: Effort) -> str:
    """All that decides a job's values, beyond the job and the data. Checkpoints are named by this text."""
    splitter, (seed, cost, max_k, family) = measurer.splitter, measurer.conditions
    tasks = splitter.by_classes, splitter.k, splitter.task_size
    return json.dumps([seed, *tasks, cost, max_k, effort, family.fingerprint(), version("scikit-learn")])


def _fitted(recipe: Recipe, examples: Labelled, seed: int) -> SavedRecipe:
    """The recipe as it is saved, with its map fitted on all the labelled rows."""
    arrays = {}
    if has_map(recipe):
        with all_cores(1):
            rows = generator(seed).permutation(len(examples.classes))
            arrays = MapFitter(examples, rows, FINAL_ROWS).arrays(recipe)
    columns = examples.encoder.to_state() if examples.encoder else None
    return SavedRecipe(recipe.values(), arrays, columns, examples.data.values.shape[1])


def _table(standings: list[Standing]) -> pa.Table:
    columns = {name: [getattr(each.recipe, name) for each in standings] for name in Recipe().values()}
    return make_table(
        columns | {name: [getattr(each, name) for each in standings] for name in Standing._fields[1:]}
    )


def _summary(final: Contest, evaluation: Evaluation, splitter: Splitter, folds: int) -> dict[str, Any]:
    (rows, features), (told, choosing, beside_auto) = splitter.examples.data.values.shape, evaluation
    groups = splitter.examples.groups
    on_fewer = {
        name: {**entry, "tasks": len(beside_auto.tasks)}
        for name, entry in beside_auto.baselines(splitter).items()
    }
    *_, train_cost = final.stage_costs.values()
    costs = {"train_cost": train_cost, "test_cost": told.cost, "ci95": told.interval(splitter)}
    return {
        "rows": rows,
        "features": features,
        "classes": splitter.examples.class_count,
        "holdout": "classes" if splitter.by_classes else "rows",
        **({} if groups is None else {"groups": len(np.unique(groups))}),
        "folds": folds,
        "best": {**final.best.values(), **costs},
        "recipe": sentence(final.best),
        "stages": final.stage_costs,
        "tasks": len(told.tasks),
        "task_k": float(np.mean([task.k for task in told.tasks])),
        "task_rows": float(np.mean([len(task.rows) for task in told.tasks])),
        "baselines": told.baselines(splitter),
        "choice_of_k": {
            "test_cost": choosing.cost,
            "tasks": len(choosing.tasks),
            "baselines": choosing.baselines(splitter) | on_fewer,
        },
    }

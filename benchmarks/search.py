"""Checks on `learn`: whether it claims gains from noise, whether a longer search beats it, and its time.

For the time: git worktree add /tmp/before REVISION && python -m benchmarks.search time --before /tmp/before
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import lloydsctl
from benchmarks.common import ensure_compiled, print_machine, print_table
from benchmarks.domains import DESIGN, Domain, load_domain
from benchmarks.quality import TASKS, learn_on
from lloydsctl import LloydsPP
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.learning.candidates import has_map
from lloydsctl.learning.examples import labelled
from lloydsctl.learning.measuring import FINAL_ROWS, MapFitter
from lloydsctl.learning.race import EFFORTS
from lloydsctl.learning.splits import Splitter
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.maps import MAPS
from lloydsctl.results.saved import SavedRecipe

TIMES_AS_LONG, TRIAL_TASKS = 10, 24
# Optuna searches the axes of the first four phases.
SCALES = ["none", "unit", "standard", "range", "root", "tfidf"]


def _claims(holdout: str, seeds: int, effort: str) -> list[object]:
    claims = 0
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        points, labels = random.normal(size=(600, 500)), random.permutation(600) % 10
        found = lloydsctl.learn(
            points=points, labels=labels, holdout=holdout, k=5, effort=effort, seed=seed, jobs=1
        )
        claims += found.summary["baselines"]["kmeans"]["ci95"][1] < 0
        print(f"{holdout}: {claims} of {seed + 1}", file=sys.stderr)
    return [holdout, effort, claims, seeds]


def _suggested(trial: Any) -> Recipe:
    settings = {
        "scale": trial.suggest_categorical("scale", SCALES),
        "map": trial.suggest_categorical("map", list(MAPS)),
        "components": trial.suggest_categorical("components", [0, 12, 40]),
        "neighbors": trial.suggest_categorical("neighbors", [0, 5, 10, 20]),
        "extra_vectors": trial.suggest_int("extra_vectors", 0, 2),
        "alpha": trial.suggest_float("alpha", 0, 10),
    }
    if shrinkages := MAPS[settings["map"]].shrinkages:
        settings["shrinkage"] = trial.suggest_categorical(f"shrinkage of {settings['map']}", shrinkages)
    return Recipe.of({**settings, "trials": 4, "restarts": 10})


def _estimator(recipe: Recipe, fitter: MapFitter, features: int) -> LloydsPP:
    return LloydsPP(
        **SavedRecipe(
            recipe.values(), fitter.arrays(recipe) if has_map(recipe) else {}, None, features
        ).parameters()
    )


def _errors(model: LloydsPP, points: np.ndarray, tasks: Any) -> list[float]:
    return [
        100
        * hamming_error(
            model.set_params(n_clusters=task.k, random_state=seed).fit_predict(points[task.rows]), task.target
        )
        for seed, task in enumerate(tasks)
    ]


def _against_optuna(domain: Domain) -> list[object]:
    """`learn` and Optuna get one core each. Optuna scores a recipe on tasks split as in `learn`."""
    import optuna

    started = time.process_time()
    learned = learn_on(domain, None, jobs=1)
    seconds, (rows, features) = time.process_time() - started, domain.points[domain.learned_on].shape
    examples = labelled(
        Features(domain.points[domain.learned_on]), domain.labels[domain.learned_on], domain.name
    )
    splitter = Splitter(examples, domain.holdout == "classes", domain.k, 250, 0)
    search = splitter.searches(EFFORTS["normal"].class_splits)[-1]
    each = range(TRIAL_TASKS // len(search.crossed))
    splits = [
        (MapFitter(examples, split.fitted, FINAL_ROWS), splitter.tasks(split, each))
        for split in search.crossed
    ]

    def objective(trial: Any) -> float:
        recipe, points = _suggested(trial), examples.data.values
        return float(
            np.mean(
                [_errors(_estimator(recipe, fitter, features), points, tasks) for fitter, tasks in splits]
            )
        )

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study, started = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0)), time.process_time()
    while time.process_time() - started < TIMES_AS_LONG * seconds:
        study.optimize(objective, n_trials=1)
    best = _suggested(optuna.trial.FixedTrial(study.best_params))
    models = (
        LloydsPP.from_results(learned),
        _estimator(best, MapFitter(examples, search.whole.held, rows), features),
    )
    ours, theirs = (_errors(model, domain.points, domain.tasks(TASKS)) for model in models)
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    return [
        domain.name,
        f"{seconds:.0f}",
        len(study.trials),
        f"{np.mean(ours):.1f}",
        f"{np.mean(theirs):.1f}",
        f"{low:+.1f} to {high:+.1f}",
    ]


def _against_checkout(domain: Domain, before: Path, jobs: int, rounds: int) -> tuple[float, float, bool]:
    """The whole command's median wall time there and here, and whether both find the same recipe."""
    seconds, recipes, checkouts = np.empty((rounds, 2)), set(), [before, Path(__file__).parents[1]]
    with tempfile.TemporaryDirectory() as scratch:
        given, labels = domain.ours(domain.learned_on), domain.labels[domain.learned_on]
        if isinstance(given, np.ndarray):
            np.savez(data := Path(scratch, "data.npz"), X=given, y=labels)
        else:
            given.assign(label=labels).to_csv(data := Path(scratch, "data.csv"), index=False)
        for turn in range(rounds):
            for side in (1, 0) if turn % 2 else (0, 1):
                out = Path(scratch, f"{turn}-{side}")
                flags = ["--holdout", domain.holdout, "-k", domain.k, "--jobs", jobs, "--out", out]
                command = [sys.executable, "-m", "lloydsctl", "learn", data, "--quiet", "--json", *flags]
                started = time.perf_counter()
                output = subprocess.check_output(list(map(str, command)), cwd=checkouts[side])
                seconds[turn, side] = time.perf_counter() - started
                recipes.add(json.loads(output)["recipe"])
    there, here = np.median(seconds, axis=0)
    return there, here, len(recipes) == 1


def _print_times(names: list[str], before: Path, jobs: int, rounds: int) -> None:
    times = []

    def row(name: str) -> list[object]:
        there, here, is_same = _against_checkout(load_domain(name), before, jobs, rounds)
        times.append((there, here / there, name))
        return [name, f"{there:.1f}", f"{here:.1f}", f"{here / there:.2f}", "yes" if is_same else "no"]

    print_table(["domain", "before, s", "now, s", "ratio", "same recipe"], map(row, names))
    _, ratio, name = sorted(times)[len(times) // 2]
    overall = np.median([each for _, each, _ in times])
    print(f"The median domain is {name}, with a ratio of {ratio:.2f}. The median ratio is {overall:.2f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["noise", "optuna", "time"])
    parser.add_argument("--before", type=Path, help="another checkout, whose kernels are compiled")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--domains", nargs="+", help="for time, all that were used in design by default")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--effort", default="quick")
    options = parser.parse_args()
    if options.check == "time" and not options.before:
        parser.error("time needs --before")
    print_machine()
    ensure_compiled()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if options.check == "noise":
            rows = (_claims(holdout, options.seeds, options.effort) for holdout in ("rows", "classes"))
            print_table(["held out", "effort", "gains claimed", "seeds"], rows)
        elif options.check == "time":
            _print_times(options.domains or list(DESIGN), options.before, options.jobs, options.rounds)
        else:
            header = [
                "domain",
                "learn, s",
                "Optuna's trials",
                "learn, %",
                "Optuna, %",
                "95% interval of the gap",
            ]
            names = options.domains or ["orl", "libras", "seeds"]
            print_table(header, (_against_optuna(load_domain(name)) for name in names))


if __name__ == "__main__":
    main()

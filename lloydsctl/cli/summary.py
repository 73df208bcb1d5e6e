"""A run's summary as a short table."""

import math
import shlex
import textwrap
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import click

from lloydsctl.config.constants import MAX_GRID_CELLS, MAX_TUNE_COMBINATIONS
from lloydsctl.config.schema import Config, SearchConfig
from lloydsctl.config.sweeps import Point, value_text
from lloydsctl.datasets.base import Dataset
from lloydsctl.datasets.class_draws import Sampled
from lloydsctl.experiments.statistics import Verdict
from lloydsctl.families.axis import AUTO
from lloydsctl.families.costs import COSTS, amount
from lloydsctl.families.lloyds import GREEDY
from lloydsctl.formats.options import ReadOptions
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.summaries import range_texts, reported_best, supported


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]


def _parameters(chosen: dict[str, Any], axes: Sequence[str]) -> list[str]:
    """An outside baseline has none."""
    if "alpha" not in chosen:
        return [""] * len(axes)
    return [
        ""
        if (value := chosen.get(name, AXES[name].default)) is None
        else format(value, ".6g" if AXES[name].kind is float else "")
        for name in axes
    ]


def _axes_in(found: dict[str, Any]) -> list[str]:
    """The axes that an entry of a summary has a value for."""
    return [name for name, value in found.items() if name in AXES and value is not None]


def against(other: dict[str, Any], cost: str) -> list[str]:
    """A baseline's cells: its cost, our difference from it, and the interval of that."""
    low, high = (amount(end, cost, "+") for end in other["ci95"])
    interval = "unknown" if "inf" in high else f"{low} to {high}"
    return [amount(other["test_cost"], cost), amount(other["difference"], cost, "+"), interval]


def _comparison(summary: dict[str, Any], cost: str) -> list[str]:
    best = reported_best(summary)
    axes = _axes_in(best)
    rows = [["", *axes, "train", "test", "best - this", "95% interval"]]
    rows.append(
        [
            "best",
            *_parameters(best, axes),
            *(amount(best[key], cost) for key in ("train_cost", "test_cost")),
            "",
            "",
        ]
    )
    for name, other in summary["baselines"].items():
        rows.append([name, *_parameters(other, axes), "", *against(other, cost)])
    return aligned(rows)


def _conclusions(baselines: dict[str, Any]) -> list[str]:
    _, level, worse = Verdict.of(baselines)
    lines = []
    if worse:
        lines.append(f"On the test instances, the best is worse than: {', '.join(worse)}.")
    if level:
        lines.append(f"Within sampling error, the best is no better than: {', '.join(level)}.")
    if not baselines:
        lines.append("To compare with other algorithms, add --set 'algorithm.baselines=[kmeans, ward]'")
    return lines or ["On the test instances, the best beats every baseline."]


def _certainty(summary: dict[str, Any], cost: str, section: SearchConfig) -> list[str]:
    """The ranges of the parameters that had several values to choose from, and the smoothed choice."""
    searched = [name for name, value in section if not isinstance(value, tuple) or len(value) > 1]
    ranges = [f"{name} {text}" for name, text in range_texts(summary).items() if name in searched]
    lines = [f"The 95% range of the true best: {' and '.join(ranges)}."] * bool(ranges)
    if smoothed := summary.get("smoothed"):
        value = supported(summary, section.exact, smoothed[section.exact])
        test, difference, interval = against(smoothed, cost)
        lines.append(
            f"Smoothed, the best {section.exact} is {value:g}: test {test}, {difference} from the lowest "
            f"point ({interval})."
        )
    return lines


def _remarks(summary: dict[str, Any], cost: str, exact: str) -> list[str]:
    lines = []
    if transfer := summary.get("transfer"):
        other = reported_best({**summary, "best": transfer["best_on_test"]})
        axes = _axes_in(other)
        where = ", ".join(map(" ".join, zip(axes, _parameters(other, axes), strict=True)))
        lines.append(
            f"Transfer: {amount(transfer['shortfall'], cost)} short of the best for the test labels "
            f"({amount(other['test_cost'], cost)} at {where})."
        )
    if "mean_intervals" in summary:
        lines.append(f"{exact.capitalize()}-intervals: {summary['mean_intervals']:,.1f} an instance.")
    # A bound wider than the cost itself says nothing.
    if (bound := summary.get("generalization_bound")) is not None and bound < summary["best"]["train_cost"]:
        lines.append(
            f"Worst-case bound (95%): the train cost is its expected value +/- {amount(bound, cost)}."
        )
    if merged := summary.get("merged"):
        lines.append(f"Medoids merged, which left fewer than k clusters, in {100 * merged:.3g}% of the runs.")
    return lines


def _on_shared_rows(config: Config, dataset: Dataset | None) -> str:
    """Half of a class may be too few rows for an instance, so the advice lowers its size if it must."""
    remark = "Train and test instances share rows, so the test cost is not on unseen data."
    if not isinstance(dataset, Sampled) or not (size := dataset.size_with_rows_apart(config)):
        return remark
    smaller = f" --set dataset.points_per_cluster={size}" if size < dataset.plan.per_cluster else ""
    return f"{remark}\nTo keep them apart, add --set dataset.split=rows{smaller}"


def _advice(summary: dict[str, Any], command: str, section: SearchConfig) -> list[str]:
    greedy = summary["baselines"].get(GREEDY.name)
    if (
        not greedy
        or GREEDY.name in Verdict.of(summary["baselines"]).beats
        or max(section.trials) >= greedy["trials"]
    ):
        return []
    listed = [values for name, values in section if name != "trials" and isinstance(values, tuple)]
    limit = MAX_GRID_CELLS if command == "grid" else MAX_TUNE_COMBINATIONS
    trials = "[1, 4, 16]" if 3 * math.prod(map(len, listed)) <= limit else "4"
    return [
        "Scikit-learn's seeding, greedy_kmeans++, takes more trials than this run.",
        f"To try more, add --set '{command}.trials={trials}'",
    ]


def _interval_cells(size: dict[str, Any]) -> list[str]:
    return [str(size["n"]), f"{size['mean_intervals']:,.1f}", f"{size['stderr']:.1f}"]


def summary_text(
    command: str, config: Config, summary: dict[str, Any], dataset: Dataset | None = None
) -> str:
    """With `dataset`, advice on how to sample is checked against the data."""
    heading = f"{config.title}: {summary['instances']:,} instances"
    if command == "sample":
        return f"{heading} of up to {summary['points']:,} points with {summary['features']:,} features"
    if command == "intervals":
        rows = map(_interval_cells, summary["sizes"])
        return "\n".join([f"{heading} of each size", *aligned([["n", "intervals", "stderr"], *rows])])
    cost, section = config.algorithm.cost, getattr(config, command)
    search = config.family.conditions(config.recipe(section.centers))
    notes = [
        *filter(None, [config.family.caveat]),
        *_certainty(summary, cost, section),
        *_conclusions(summary["baselines"]),
        *_advice(summary, command, section),
        *_remarks(summary, cost, section.exact),
        *([_on_shared_rows(config, dataset)] if summary.get("shares_rows") else []),
    ]
    if folds := dict(config.dataset).get("folds"):
        heading += f" in {folds} folds"
    return "\n".join(
        [f"{heading}, {search}, {COSTS[cost].label}", "", *_comparison(summary, cost), "", *notes]
    )


def sweep_text(command: str, points: Sequence[Point], summary: dict[str, Any]) -> str:
    """A line for each point: its best, and the baseline that came nearest to it or beat it most."""
    found = [point["summary"] for point in summary["points"]]
    if command == "intervals":
        names = ["n", "intervals", "stderr"]
        largest = (max(each["sizes"], key=itemgetter("n")) for each in found)
        cells = list(map(_interval_cells, largest))
    else:
        bests = list(map(reported_best, found))
        axes = [
            name
            for name, axis in AXES.items()
            if name == "alpha" or any(best.get(name) not in (None, axis.default) for best in bests)
        ]
        names, cells = (
            [*axes, "95% range", "test", "best baseline", "its test", "best - it", "95% interval"],
            [],
        )
        for point, best, each in zip(points, bests, found, strict=True):
            cost = point.config.algorithm.cost
            rivals = sorted(each["baselines"].items(), key=lambda pair: pair[1]["test_cost"])
            nearest = [rivals[0][0], *against(rivals[0][1], cost)] if rivals else [""] * 4
            ends = range_texts(each).get(getattr(point.config, command).exact, "")
            cells.append([*_parameters(best, axes), ends, amount(best["test_cost"], cost), *nearest])
    rows = [[*map(value_text, point.values.values()), *own] for point, own in zip(points, cells, strict=True)]
    costs = [] if command == "intervals" else [COSTS[name].label for name in summary["costs"]]
    caveats = dict.fromkeys(filter(None, (point.config.family.caveat for point in points if costs)))
    heading = ", ".join([f"{points[0].config.title}: a sweep of {len(points):,} points", *costs])
    return "\n".join([heading, "", *aligned([[*summary["keys"], *names], *rows]), *caveats])


def show_text(config: Config, shown: dict[str, Any]) -> str:
    """What `show` prints, from the replay's summary."""
    cost, axes = config.algorithm.cost, _axes_in(shown)
    axes = [name for name in axes if name in ("alpha", "beta") or shown[name] != AXES[name].default]
    settings = ", ".join(map(" ".join, zip(axes, _parameters(shown, axes), strict=True)))
    mistakes = (
        ""
        if shown["wrong"] is None
        else f", with {len(shown['wrong']):,} of {len(shown['labels']):,} rows in the wrong cluster"
    )
    return "\n".join(
        [
            f"{config.title}: instance {shown['instance']} ({shown['split']}), {settings}",
            *([f"Seeds, in order: rows {', '.join(map(str, shown['seeds']))}"] if shown["seeds"] else []),
            f"{COSTS[cost].label}: {amount(shown['cost'], cost)}{mistakes}",
            *filter(None, [config.family.caveat]),
        ]
    )


# New data probably come in the same form as the labelled file. The recipe knows the columns' roles itself.
_FORM_OF_A_FILE = "header", "delimiter", "decimal", "encoding"


def _next_command(config: Config, folder: Path, options: ReadOptions) -> str:
    form = {key: getattr(config.dataset, key, getattr(options, key)) for key in _FORM_OF_A_FILE}
    flags = options.settings({key: [value] for key, value in form.items() if value is not None})
    words = ["lloydsctl", "cluster", "NEW_DATA", "--params", str(folder)]
    if config.family.functions():
        for file in click.get_current_context().meta.get("plugins", ()):
            words += ["--plugin", str(file)]
    return " ".join(filter(None, [shlex.join(words), flags, "--out clustered.csv"]))


def _choosing_k(found: dict[str, Any]) -> list[str]:
    rivals = dict(found["baselines"])
    auto = rivals.pop(AUTO)
    others = ", ".join(f"{name} {1 - other['test_cost']:.2f}" for name, other in rivals.items())
    return [
        f"Choosing k itself, its adjusted Rand index is {1 - found['test_cost']:.2f} ({others}).",
        f"On {auto['tasks']} of those {found['tasks']} tasks it is "
        f"{1 - auto['test_cost'] - auto['difference']:.2f}, and that of auto is {1 - auto['test_cost']:.2f}.",
    ]


def learn_text(config: Config, summary: dict[str, Any], folder: Path, options: ReadOptions) -> str:
    """What `learn` prints: the recipe, how it did against the baselines, and the next command."""
    cost, baselines = config.algorithm.cost, summary["baselines"]
    rows = [["", COSTS[cost].label, "learned - this", "95% interval"]]
    rows.append(["learned", amount(summary["best"]["test_cost"], cost), "", ""])
    rows += [[name, *against(other, cost)] for name, other in baselines.items()]
    beaten, level, worse = Verdict.of(baselines)
    notes = [] if "kmeans" in beaten else ["Learning gained nothing over KMeans that these data can show."]
    for names, claim in (beaten, "beats"), (level, "cannot be told from"), (worse, "is worse than"):
        if names:
            notes.append(f"The learned recipe {claim}: {', '.join(names)}.")
    unseen = summary["holdout"]
    if "groups" in summary:
        unseen = "groups" if unseen == "rows" else "classes and groups"
    return "\n".join(
        [
            f"{config.title}: {summary['rows']:,} rows in {summary['classes']:,} classes",
            "",
            *textwrap.wrap(f"Recipe: {summary['recipe']}", 100),
            "",
            f"On {summary['tasks']} tasks of about {summary['task_rows']:.0f} rows and "
            f"{summary['task_k']:.0f} classes, from {unseen} "
            "that took no part in fitting or choosing:",
            *aligned(rows),
            "",
            *notes,
            *_choosing_k(summary["choice_of_k"]),
            "",
            f"Next: {_next_command(config, folder, options)}",
        ]
    )

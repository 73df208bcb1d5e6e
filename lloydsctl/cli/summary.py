"""A run's summary as a short table."""

from collections.abc import Sequence
from typing import Any

from lloydsctl.config.schema import Config
from lloydsctl.experiments.statistics import Verdict
from lloydsctl.method.baselines import GREEDY
from lloydsctl.method.costs import COSTS
from lloydsctl.method.recipe import AXES


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]


def amount(value: float, cost: str, sign: str = "") -> str:
    """A value of the named cost, in that cost's usual form."""
    return f"{value:{sign}.2%}" if COSTS[cost].in_percent else f"{value:{sign}.4g}"


def _parameters(chosen: dict[str, Any], axes: Sequence[str]) -> list[str]:
    return [
        format(chosen.get(name, AXES[name].default), ".6g" if AXES[name].kind is float else "")
        for name in axes
    ]


def against(other: dict[str, Any], cost: str) -> list[str]:
    """A baseline's cells: its cost, our difference from it, and the interval of that."""
    low, high = (amount(end, cost, "+") for end in other["ci95"])
    interval = "unknown" if "inf" in high else f"{low} to {high}"
    return [amount(other["test_cost"], cost), amount(other["difference"], cost, "+"), interval]


def _comparison(summary: dict[str, Any], cost: str) -> list[str]:
    best = summary["best"]
    axes = [name for name in best if name in AXES]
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
    return lines or ["On the test instances, the best beats every baseline."]


def _remarks(summary: dict[str, Any], cost: str, exact: str) -> list[str]:
    lines = []
    if transfer := summary.get("transfer"):
        other = transfer["best_on_test"]
        axes = [name for name in other if name in AXES]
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
    if summary.get("shares_rows"):
        lines.append(
            "Train and test instances share rows, so the test cost is not on unseen data. "
            "--set dataset.split=rows keeps them apart."
        )
    return lines


def _advice(summary: dict[str, Any], command: str, trials: Sequence[int]) -> list[str]:
    greedy = summary["baselines"][GREEDY.name]
    if GREEDY.name in Verdict.of(summary["baselines"]).beats or max(trials) >= greedy["trials"]:
        return []
    return [
        "Scikit-learn's seeding, greedy_kmeans++, takes more trials than this run.",
        f"To learn those too, add --set '{command}.trials=[1, 4, 16]'.",
    ]


def summary_text(command: str, config: Config, summary: dict[str, Any]) -> str:
    heading = f"{config.title}: {summary['instances']:,} instances"
    if command == "sample":
        return f"{heading} of up to {summary['points']:,} points with {summary['features']:,} features"
    if command == "intervals":
        rows = [
            [str(row["n"]), f"{row['mean_intervals']:,.1f}", f"{row['stderr']:.1f}"]
            for row in summary["sizes"]
        ]
        return "\n".join([f"{heading} of each size", *aligned([["n", "intervals", "stderr"], *rows])])
    cost, section = config.algorithm.cost, getattr(config, command)
    search = f"{section.centers}s, max_iter {config.algorithm.max_iter}"
    notes = [
        *_conclusions(summary["baselines"]),
        *_advice(summary, command, section.trials),
        *_remarks(summary, cost, section.exact),
    ]
    return "\n".join(
        [f"{heading}, {search}, {COSTS[cost].label}", "", *_comparison(summary, cost), "", *notes]
    )

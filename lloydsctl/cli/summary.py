"""A run's summary as a short table."""

from collections.abc import Sequence
from typing import Any

from lloydsctl.config import Config
from lloydsctl.method.choices import COSTS, GREEDY
from lloydsctl.method.recipe import AXES


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]


def _amount(value: float, cost: str, sign: str = "") -> str:
    return f"{value:{sign}.2%}" if COSTS[cost].in_percent else f"{value:{sign}.4g}"


def _parameters(chosen: dict[str, Any], axes: Sequence[str]) -> list[str]:
    return [
        format(chosen.get(name, AXES[name].default), ".6g" if AXES[name].kind is float else "")
        for name in axes
    ]


def _comparison(summary: dict[str, Any], cost: str) -> list[str]:
    best = summary["best"]
    axes = [name for name in best if name in AXES]
    rows = [["", *axes, "train", "test", "best - this", "95% interval"]]
    rows.append(
        [
            "best",
            *_parameters(best, axes),
            *(_amount(best[key], cost) for key in ("train_cost", "test_cost")),
            "",
            "",
        ]
    )
    for name, other in summary["baselines"].items():
        low, high = (_amount(end, cost, "+") for end in other["ci95"])
        interval = "unknown" if "inf" in high else f"{low} to {high}"
        costs = [_amount(other["test_cost"], cost), _amount(other["difference"], cost, "+")]
        rows.append([name, *_parameters(other, axes), "", *costs, interval])
    return _aligned(rows)


def _conclusions(baselines: dict[str, Any]) -> list[str]:
    worse = [name for name, other in baselines.items() if other["ci95"][0] > 0]
    level = [name for name, other in baselines.items() if other["ci95"][0] <= 0 <= other["ci95"][1]]
    lines = []
    if worse:
        lines.append(f"On the test instances, the best is worse than: {', '.join(worse)}.")
    if level:
        lines.append(f"Within sampling error, the best is no better than: {', '.join(level)}.")
    return lines or ["On the test instances, the best beats every baseline."]


def _remarks(summary: dict[str, Any], cost: str) -> list[str]:
    lines = []
    if transfer := summary.get("transfer"):
        other = transfer["best_on_test"]
        axes = [name for name in other if name in AXES]
        where = ", ".join(map(" ".join, zip(axes, _parameters(other, axes), strict=True)))
        lines.append(
            f"Transfer: {_amount(transfer['shortfall'], cost)} short of the best for the test labels "
            f"({_amount(other['test_cost'], cost)} at {where})."
        )
    if "mean_intervals" in summary:
        lines.append(f"Alpha-intervals: {summary['mean_intervals']:,.1f} an instance.")
    if (bound := summary.get("generalization_bound")) is not None:
        claim = f"the train cost is its expected value +/- {_amount(bound, cost)}"
        lines.append(f"Worst-case bound (95%): {claim if bound < 1 else 'too few instances to give one'}.")
    return lines


def _advice(summary: dict[str, Any], command: str, trials: Sequence[int]) -> list[str]:
    greedy = summary["baselines"][GREEDY.name]
    if greedy["ci95"][1] < 0 or max(trials) >= greedy["trials"]:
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
        return "\n".join([f"{heading} of each size", *_aligned([["n", "intervals", "stderr"], *rows])])
    cost, section = config.algorithm.cost, getattr(config, command)
    search = f"{section.centers}s, max_iter {config.algorithm.max_iter}"
    notes = [
        *_conclusions(summary["baselines"]),
        *_advice(summary, command, section.trials),
        *_remarks(summary, cost),
    ]
    return "\n".join(
        [f"{heading}, {search}, {COSTS[cost].label}", "", *_comparison(summary, cost), "", *notes]
    )

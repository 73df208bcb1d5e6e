"""A run's summary as a short table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lloydsctl.config import Config

_COST_NAMES = {"hamming": "Hamming error", "ari": "1 - adjusted Rand index", "objective": "objective"}


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]


def _amount(value: float, cost: str, sign: str = "") -> str:
    return f"{value:{sign}.2%}" if cost == "hamming" else f"{value:{sign}.4g}"


def _parameters(chosen: dict[str, Any]) -> list[str]:
    return [f"{chosen['alpha']:.6g}", f"{chosen.get('beta', 2):.6g}", str(chosen["trials"]), chosen["scale"]]


def _comparison(summary: dict[str, Any], cost: str) -> list[str]:
    best = summary["best"]
    rows = [["", "alpha", "beta", "trials", "scale", "train", "test", "best - this", "95% interval"]]
    rows.append(
        [
            "best",
            *_parameters(best),
            *(_amount(best[key], cost) for key in ("train_cost", "test_cost")),
            "",
            "",
        ]
    )
    for name, other in summary["baselines"].items():
        low, high = (_amount(end, cost, "+") for end in other["ci95"])
        interval = "unknown" if "inf" in high else f"{low} to {high}"
        costs = [_amount(other["test_cost"], cost), _amount(other["difference"], cost, "+")]
        rows.append([name, *_parameters(other), "", *costs, interval])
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
        alpha, beta, trials, scale = _parameters(other)
        lines.append(
            f"Transfer: {_amount(transfer['shortfall'], cost)} short of the best for the test labels "
            f"({_amount(other['test_cost'], cost)} at alpha {alpha}, beta {beta}, "
            f"trials {trials}, scale {scale})."
        )
    if "mean_intervals" in summary:
        lines.append(f"Alpha-intervals: {summary['mean_intervals']:,.1f} an instance.")
    if (bound := summary.get("generalization_bound")) is not None:
        claim = f"the train cost is its expected value +/- {_amount(bound, cost)}"
        lines.append(f"Worst-case bound (95%): {claim if bound < 1 else 'too few instances to give one'}.")
    return lines


def _advice(summary: dict[str, Any], command: str, trials: Sequence[int]) -> list[str]:
    greedy = summary["baselines"]["greedy_kmeans++"]
    if greedy["ci95"][1] < 0 or max(trials) >= greedy["trials"]:
        return []
    return [
        "Scikit-learn's seeding, greedy_kmeans++, takes more trials than this run.",
        f"To learn those too, add --set '{command}.trials=[1, 4, 16]'.",
    ]


def summary_text(command: str, config: "Config", summary: dict[str, Any]) -> str:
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
        [f"{heading}, {search}, {_COST_NAMES[cost]}", "", *_comparison(summary, cost), "", *notes]
    )

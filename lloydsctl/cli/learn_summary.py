"""What `learn` prints."""

import shlex
import textwrap
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.summary import against, aligned, amount
from lloydsctl.config.schema import Config
from lloydsctl.experiments.statistics import Verdict
from lloydsctl.formats.options import ReadOptions
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.method.auto.search import AUTO_NAME
from lloydsctl.method.costs import COSTS

# New data probably come in the same form as the labelled file. The recipe knows the columns' roles itself.
_FORM_OF_A_FILE = "header", "delimiter", "decimal", "encoding"


def _next_command(config: Config, folder: Path, options: ReadOptions) -> str:
    form = {key: getattr(config.dataset, key, getattr(options, key)) for key in _FORM_OF_A_FILE}
    flags = options.settings({key: [value] for key, value in form.items() if value is not None})
    words = ["lloydsctl", "cluster", "NEW_DATA", "--params", str(folder)]
    if FAMILIES[config.algorithm.seeding].code is None:
        for file in click.get_current_context().meta.get("plugins", ()):
            words += ["--plugin", str(file)]
    return " ".join(filter(None, [shlex.join(words), flags, "--out clustered.csv"]))


def _choosing_k(found: dict[str, Any]) -> list[str]:
    rivals = dict(found["baselines"])
    auto = rivals.pop(AUTO_NAME)
    others = ", ".join(f"{name} {1 - other['test_cost']:.2f}" for name, other in rivals.items())
    return [
        f"Choosing k itself, its adjusted Rand index is {1 - found['test_cost']:.2f} ({others}).",
        f"On {auto['tasks']} of those {found['tasks']} tasks it is "
        f"{1 - auto['test_cost'] - auto['difference']:.2f}, and that of auto is {1 - auto['test_cost']:.2f}.",
    ]


def learn_text(config: Config, summary: dict[str, Any], folder: Path, options: ReadOptions) -> str:
    cost, baselines = config.algorithm.cost, summary["baselines"]
    rows = [["", COSTS[cost].label, "learned - this", "95% interval"]]
    rows.append(["learned", amount(summary["best"]["test_cost"], cost), "", ""])
    rows += [[name, *against(other, cost)] for name, other in baselines.items()]
    beaten, level, worse = Verdict.of(baselines)
    notes = [] if "kmeans" in beaten else ["Learning gained nothing over KMeans that these data can show."]
    for names, claim in (beaten, "beats"), (level, "cannot be told from"), (worse, "is worse than"):
        notes += [f"The learned recipe {claim}: {', '.join(names)}."] * bool(names)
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

"""Small result files whose values follow from formulas, so that tests know what must be drawn."""

import re
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow.parquet as pq
from matplotlib.text import Text

from lloydsctl.config.loading import load_config
from lloydsctl.figures import rendering
from lloydsctl.figures.loading import plan_figures
from lloydsctl.results.format import FILES, Provenance, file_metadata, make_table

INSTANCES = 200
BASELINES = {
    "random": {"scale": "none", "alpha": 0.0, "test_cost": 0.31},
    "kmeans++": {"scale": "none", "alpha": 2.0, "test_cost": 0.26},
    "farthest_first": {"scale": "none", "alpha": np.inf, "test_cost": 0.45},
    "greedy_kmeans++": {"scale": "none", "alpha": 2.0, "test_cost": 0.22},
}


def cost(alpha, beta=2, trials=1, scale="none"):
    """Lowest at alpha 4, beta 3, the most trials and scale `unit`."""
    away = np.abs(np.minimum(alpha, 24) - 4) + abs(min(beta, 12) - 3)
    return 0.1 + away / 100 + 0.1 / trials + {"none": 0.02, "unit": 0, "standard": 0.04}[scale]


def configure(**sections):
    return load_config({"name": "toy", "dataset": {"kind": "gaussian_grid"}, **sections})


def write(folder, kind, columns, config, summary=None, run="one", fingerprint="data"):
    command = next(command for command, kinds in FILES.items() if kind in kinds)
    resolved = config if isinstance(config, dict) else config.resolved()
    provenance = Provenance(command, run, resolved, fingerprint, {}, summary or {})
    table = make_table(columns).replace_schema_metadata(file_metadata(kind, provenance))
    folder.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, folder / f"{kind}.parquet")
    return folder


def _costs(alphas, section):
    rows = list(product(alphas, section.beta, section.trials, section.scale))
    columns = dict(zip(["alpha", "beta", "trials", "scale"], zip(*rows, strict=True), strict=True))
    train = np.array([cost(*row) for row in rows])
    columns |= {"train_cost": train, "test_cost": train + 0.01}
    best = {name: column[train.argmin()] for name, column in columns.items()}
    return columns, {"instances": INSTANCES, "best": best, "baselines": BASELINES}


def write_grid(folder, fingerprint="data", **sections):
    config = configure(**sections)
    columns, summary = _costs(config.grid.alpha, config.grid)
    columns |= {"cost": columns["train_cost"] + 0.005, "stderr": np.full(len(columns["alpha"]), 0.002)}
    return write(folder, "grid", columns, config, summary, fingerprint=fingerprint)


def write_tune(folder, run="one", **sections):
    config = configure(**sections)
    alphas = np.linspace(config.tune.alpha.start, config.tune.alpha.stop, 21)
    columns, summary = _costs(alphas, config.tune)
    write(folder, "tune", columns, config, summary, run)
    bins = [
        (trials, scale, alphas[index], alphas[index + 1], INSTANCES * trials * (20 - index))
        for trials, scale, index in product(config.tune.trials, config.tune.scale, range(20))
    ]
    columns = dict(
        zip(["trials", "scale", "alpha_lo", "alpha_hi", "count"], zip(*bins, strict=True), strict=True)
    )
    write(folder, "breakpoints", columns, config, summary, run)
    columns = {
        "train_instances": [1, 4, 100],
        "alpha": [9, 5, 4],
        "train_cost": [0.05, 0.15, 0.2],
        "test_cost": [0.3, 0.25, 0.21],
    }
    return write(folder, "learning-curve", columns, config, summary, run)


def write_intervals(folder, slope=2, with_replacement=(), **sections):
    sizes = np.array([150, 50, 100])
    columns = {"n": sizes, "points": sizes, "mean_intervals": slope * sizes, "stderr": [3, 1, 2]}
    return write(folder, "intervals", columns, configure(**sections), {"with_replacement": with_replacement})


def write_sample(folder, instances, labels=("a", "b"), metric="euclidean", **sections):
    """Labels alternate from point to point. Narrow instances are padded with nulls."""
    rows = [(index, place, row) for index, points in enumerate(instances) for place, row in enumerate(points)]
    columns = {"instance": [index for index, _, _ in rows]}
    if labels:
        columns["label"] = [labels[place % len(labels)] for _, place, _ in rows]
    for feature in range(max(len(row) for _, _, row in rows)):
        columns[f"x{feature}"] = [row[feature] if feature < len(row) else None for _, _, row in rows]
    config = configure(**sections).resolved()
    config["dataset"]["metric"] = metric
    return write(folder, "sample", columns, config)


def drawn(name, *folders, overlay=False):
    """The figure as `plot` would save it. No text in it may be markup, or a value that failed to be one."""
    out = Path(folders[0], "figures")
    with mock.patch.object(rendering, "_save") as save:
        rendering.write_figure(name, plan_figures(folders, out, [name], overlay)[name], out, ["png"], overlay)
    figure = save.call_args.args[0]
    assert [text for text in texts(figure) if re.search(r"[\\{}]|\b(nan|inf|None|np\.\w+)\b", text)] == []
    return figure


def texts(figure):
    """Every text of a figure, with the labels of its ticks."""
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def panels(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


def lines(panel, label):
    return [line.get_xydata() for line in panel.lines if line.get_label() == label]


def note(panel):
    return panel.texts[0].get_text().replace("\n", ", ")


def legend(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]

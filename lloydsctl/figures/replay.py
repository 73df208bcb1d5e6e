"""The figure of `show`: one run on one instance, beside that instance's cost against alpha."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import dendrogram

from lloydsctl.figures.plane import Plane
from lloydsctl.figures.sheet import (
    ALPHA,
    BEST,
    BLUE,
    LABEL_COLOURS,
    Sheet,
    cost_unit,
    counted,
    describe,
)
from lloydsctl.figures.style import type_size
from lloydsctl.kernels.steps import Steps

DOT: dict[str, Any] = {"linestyle": "none", "marker": "o"}
POINT = {**DOT, "markersize": 2.6, "markeredgewidth": 0, "alpha": 0.7}
WRONG = {**DOT, "marker": "x", "markersize": 3.4, "markeredgewidth": 0.9}
OUTLINED = {**DOT, "markeredgecolor": "black"}
SEED = {**OUTLINED, "markersize": 8.5, "markerfacecolor": "white", "markeredgewidth": 0.6, "zorder": 5}
# A center that ends near its seed lies below it, so as not to hide the seed's number.
CENTER = {**OUTLINED, "marker": "D", "markersize": 4.5, "zorder": 4.5}
PATH: dict[str, Any] = {"color": "black", "linewidth": 0.8, "marker": ".", "markersize": 2.5, "zorder": 4}
MOST_BRANCHES, MIXED = 14, "#bbbbbb"


class Scene(NamedTuple):
    """All that the figure shows of one run on one instance."""

    config: dict[str, Any]
    instance: int
    settings: dict[str, Any]
    cost: float
    plane: Plane
    labels: np.ndarray
    wrong: np.ndarray | None  # None if the data has no labels
    paths: list[np.ndarray]  # each center's places in the plane, from its seed on
    tree: np.ndarray | None  # the merges, as SciPy's `linkage` gives them
    curve: Steps
    alpha_stop: float
    is_exact: bool  # whether `curve` is exact, or sampled


def draw(scene: Scene) -> Figure:
    """Panels for the run's clusters, for the top of any tree, and for the instance's cost against alpha."""
    has_tree = scene.tree is not None and len(scene.tree) > 0
    sheet = Sheet(2 + has_tree)
    sheet.grow(45)
    _run(sheet, sheet.panels[0], scene)
    if has_tree:
        _tree(sheet, sheet.panels[1], scene)
    _curve(sheet, sheet.panels[-1], scene)
    return sheet.finish()


def _tree(sheet: Sheet, panel: Axes, scene: Scene) -> None:
    """The last merges. A branch that lies within one cluster has that cluster's colour."""
    assert scene.tree is not None
    colours = [LABEL_COLOURS[label % len(LABEL_COLOURS)] for label in scene.labels]
    for left, right in scene.tree[:, :2].astype(int):
        colours.append(colours[left] if colours[left] == colours[right] else MIXED)
    n, shown = len(scene.labels), min(len(scene.labels), MOST_BRANCHES)
    drawn = dendrogram(scene.tree, shown, "lastp", no_plot=True, link_color_func=colours.__getitem__)
    for x, heights, colour in zip(drawn["icoord"], drawn["dcoord"], drawn["color_list"], strict=True):
        panel.plot(x, heights, color=colour, linewidth=0.8, label="merge")
    places = 5 + 10 * np.arange(shown)  # as SciPy spaces the branches
    panel.scatter(places, np.zeros(shown), 9, [colours[node] for node in drawn["leaves"]], zorder=3)
    sizes = [int(scene.tree[node - n, 3]) if node >= n else 1 for node in drawn["leaves"]]
    panel.set_xticks(places, list(map(str, sizes)), rotation=90)
    panel.set(xlabel="Points in the branch", ylabel="Value of the merge")
    sheet.heading(panel, "The top of its tree", [f"the last {counted(shown - 1, 'merge')}"])


def _run(sheet: Sheet, panel: Axes, scene: Scene) -> None:
    points, is_wrong = scene.plane.points, np.zeros(len(scene.labels), bool)
    sheet.explain("point, coloured by cluster", {**POINT, "color": "grey", "markersize": 3.5})
    if scene.wrong is not None:
        is_wrong[scene.wrong] = True
        sheet.explain("in the wrong cluster", {**WRONG, "color": "grey", "markersize": 4})
    for cluster, colour in zip(range(len(scene.paths) or scene.labels.max() + 1), cycle(LABEL_COLOURS)):
        panel.plot(*points[(scene.labels == cluster) & ~is_wrong].T, color=colour, label="right", **POINT)
        panel.plot(*points[(scene.labels == cluster) & is_wrong].T, color=colour, label="wrong", **WRONG)
    for cluster, (path, colour) in enumerate(zip(scene.paths, cycle(LABEL_COLOURS))):
        panel.plot(*path.T, label="path", **PATH)
        panel.plot(*path[0], label="seed", **SEED)
        panel.plot(*path[-1], color=colour, label="center", **CENTER)
        x, y = path[0]
        panel.text(
            x, y, str(cluster + 1), ha="center", va="center_baseline", fontsize=type_size("note"), zorder=7
        )
    if scene.paths:
        sheet.explain("seed, numbered in order", {**SEED, "markersize": 6})
        sheet.explain("center's path", PATH)
        sheet.explain("final center", {**CENTER, "color": "grey"})
    scene.plane.label(panel)
    mistakes = [] if scene.wrong is None else [f"{len(scene.wrong):,} in the wrong cluster"]
    notes = [counted(len(points), "point"), *mistakes, *scene.plane.notes]
    title = f"{scene.config['title']}, instance {scene.instance}"
    sheet.heading(panel, title, describe(scene.settings, list(scene.settings)), notes)


def _curve(sheet: Sheet, panel: Axes, scene: Scene) -> None:
    unit, (starts, costs) = cost_unit(scene.config), scene.curve
    edges = np.append(starts, scene.alpha_stop)
    panel.stairs(costs * unit.factor, edges, baseline=None, color=BLUE, linewidth=0.7, label="cost")
    # Infinity lies just past the end of the curve.
    alpha = 1.04 * scene.alpha_stop if np.isinf(scene.settings["alpha"]) else scene.settings["alpha"]
    panel.plot(alpha, scene.cost * unit.factor, label="shown", **BEST)
    sheet.explain("the run on the left", BEST)
    panel.set(xlabel=ALPHA, ylabel=unit.label)
    pieces = f"tried at {len(starts)} values of {ALPHA}"
    if scene.is_exact:
        pieces = counted(len(starts), f"{ALPHA}-interval")
    sheet.heading(panel, f"Its cost against {ALPHA}", [f"this run: {unit.text(scene.cost)}"], [pieces])

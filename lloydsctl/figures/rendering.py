"""Turning results into a laid-out figure, and that into files whose bytes depend on nothing else."""

import importlib
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lloydsctl.errors import InputError
from lloydsctl.families.baselines import baseline_label
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.registry import FIGURES
from lloydsctl.figures.style import STYLE, Style
from lloydsctl.results.format import exact_axis
from lloydsctl.system.files import atomic_write, check_file_writable

log = logging.getLogger(__name__)

UNDATED: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def _stem(name: str, results: Sequence[PlotSource]) -> str:
    """The curves of searches over beta are drawn like those over alpha, but saved under their own name."""
    over_beta = all(exact_axis(result.config) == "beta" for result in results)
    return name.replace("alpha", "beta") if over_beta else name


@contextmanager
def styled(
    plan: Mapping[str, Sequence[PlotSource]],
    width: float | None = None,
    style: str | os.PathLike[str] | None = None,
    title: bool = True,
    rename: Mapping[str, str] | None = None,
) -> Iterator[None]:
    """Apply the options of `plot` to the figures of a plan. At the end, warn of names that never showed."""
    rename = rename or {}
    if not isinstance(rename, Mapping) or not all(
        isinstance(new, str) and old for old, new in rename.items()
    ):
        raise InputError(f"rename must map old names to new ones, not {rename!r}")
    # A run may be named by its folder, and a method as configs and tables name it.
    results = [result for results in plan.values() for result in results]
    shown_as = {Path(os.path.abspath(each.file.path)).parent.name: each.title for each in results}
    shown_as["best"] = "best on train"
    aliases = {old: {old, shown_as.get(old, baseline_label(old))} - {"best"} for old in rename}
    renames = {name: new for old, new in rename.items() for name in aliases[old]}
    own = Style(width, Path(style) if style else None, title, renames)
    with own.applied():
        yield
    if unseen := [old for old in rename if not aliases[old] & own.renamed]:
        log.warning("no figure shows %s, so that is not renamed.", ", ".join(map(repr, unseen)))


def drawing(name: str, overlay: bool) -> Callable[[Sequence[PlotSource]], Figure]:
    """The function that draws the figure of this name."""
    module, function = (FIGURES[name].overlaid if overlay else FIGURES[name].function).split(":")
    draw: Callable[[Sequence[PlotSource]], Figure]
    draw = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return draw


def write_figure(
    name: str, results: Sequence[PlotSource], out: Path, formats: Sequence[str], overlay: bool = False
) -> list[Path]:
    """Draw the figure of this name into the folder `out`, and return its path in each format."""
    stem = _stem(name, results) + ("-overlay" if overlay else "")
    paths = [out / f"{stem}.{ending}" for ending in formats]
    save_figure(partial(drawing(name, overlay), results), paths)
    return paths


def save_figure(draw: Callable[[], Figure], paths: Sequence[Path]) -> None:
    """Call `draw` in the current style, and write its figure to each path, as its ending says."""
    for path in paths:
        check_file_writable(path)
    with _logged_warnings(paths[0].stem), STYLE.get().applied():
        figure = draw()
        # Laid out once, or each format would start from where the one before it left the panels.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for path in paths:
            _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    ending = path.suffix.lower().removeprefix(".")
    with atomic_write(path) as scratch:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(scratch, format=ending, metadata=UNDATED[ending])


@contextmanager
def _logged_warnings(name: str) -> Iterator[None]:
    """Matplotlib warns of a letter that its font lacks at every pass, quoting our source: say it once."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        log.warning("%s: %s", name, message)

"""Turning results into a laid-out figure, and that into files whose bytes depend on nothing else."""

import importlib
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.registry import FIGURES
from lloydsctl.figures.sheet import SETTINGS
from lloydsctl.results.format import exact_axis
from lloydsctl.system.files import atomic_write, check_file_writable

log = logging.getLogger(__name__)

UNDATED: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def _stem(name: str, results: Sequence[PlotSource]) -> str:
    """The curves of searches over beta are drawn like those over alpha, but saved under their own name."""
    over_beta = all(exact_axis(result.config) == "beta" for result in results)
    return name.replace("alpha", "beta") if over_beta else name


def write_figure(
    name: str, results: Sequence[PlotSource], out: Path, formats: Sequence[str], overlay: bool = False
) -> list[Path]:
    """Draw the figure of this name into the folder `out`, and return its path in each format."""
    stem = _stem(name, results) + ("-overlay" if overlay else "")
    paths = [out / f"{stem}.{ending}" for ending in formats]
    module, function = (FIGURES[name].overlaid if overlay else FIGURES[name].function).split(":")
    draw = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    save_figure(partial(draw, results), paths)
    return paths


def save_figure(draw: Callable[[], Figure], paths: Sequence[Path]) -> None:
    """Call `draw` under our style, and write its figure to each path, in the format that its ending names."""
    for path in paths:
        check_file_writable(path)
    with _logged_warnings(paths[0].stem), matplotlib.style.context(["default", SETTINGS]):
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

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
from lloydsctl.figures.style import SETTINGS
from lloydsctl.results.format import exact_axis
from lloydsctl.system.files import atomic_write, write_failure

log = logging.getLogger(__name__)

UNDATED: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def paper_style() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc, for the length of the block."""
    with matplotlib.style.context(["default", SETTINGS]):
        yield


def _laid_out(draw: Callable[[], Figure]) -> Figure:
    with paper_style():
        figure = draw()
        # Laid out once, or each format would start from where the one before it left the panels.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    return figure


def _drawing(name: str, results: Sequence[PlotSource], overlay: bool) -> Callable[[], Figure]:
    module, function = (FIGURES[name].overlaid if overlay else FIGURES[name].function).split(":")
    return partial(getattr(importlib.import_module(f"{__package__}.{module}"), function), results)


def build_figure(name: str, results: Sequence[PlotSource], overlay: bool = False) -> Figure:
    return _laid_out(_drawing(name, results, overlay))


def _stem(name: str, results: Sequence[PlotSource]) -> str:
    """The curves of searches over beta are drawn like those over alpha, but saved under their own name."""
    over_beta = all(exact_axis(result.config) == "beta" for result in results)
    return name.replace("alpha", "beta") if over_beta else name


def write_figure(
    name: str, results: Sequence[PlotSource], out: Path, formats: Sequence[str], overlay: bool = False
) -> list[Path]:
    paths = [out / f"{_stem(name, results)}{'-overlay' * overlay}.{ending}" for ending in formats]
    save_figure(_drawing(name, results, overlay), paths)
    return paths


def save_figure(draw: Callable[[], Figure], paths: Sequence[Path]) -> None:
    """The paths share a folder, and each one's ending gives its format."""
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(paths[0].parent, error) from error
    with _logged_warnings(paths[0].stem), paper_style():
        figure = _laid_out(draw)
        for path in paths:
            ending = path.suffix.lower().removeprefix(".")
            with atomic_write(path) as scratch:
                figure.savefig(scratch, format=ending, metadata=UNDATED[ending])


@contextmanager
def _logged_warnings(name: str) -> Iterator[None]:
    """Matplotlib warns of a letter that its font lacks at every pass, quoting our source: say it once."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        log.warning("%s: %s", name, message)

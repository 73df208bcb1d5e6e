"""Turning results into a laid-out figure, and that into files whose bytes depend on nothing else."""

import importlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.registry import module_of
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


def build_figure(name: str, results: Sequence[PlotSource]) -> Figure:
    module = importlib.import_module(module_of(name))
    with paper_style():
        figure: Figure = module.draw(results)
        # Laid out once, or each format would start from where the one before it left the panels.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    return figure


def _stem(name: str, results: Sequence[PlotSource]) -> str:
    """The curves of searches over beta are drawn like those over alpha, but saved under their own name."""
    over_beta = all(exact_axis(result.config) == "beta" for result in results)
    return name.replace("alpha", "beta") if over_beta else name


def write_figure(name: str, results: Sequence[PlotSource], out: Path, formats: Sequence[str]) -> list[Path]:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(out, error) from error
    paths = [out / f"{_stem(name, results)}.{ending}" for ending in formats]
    with _logged_warnings(name), paper_style():
        figure = build_figure(name, results)
        for path, ending in zip(paths, formats, strict=True):
            with atomic_write(path) as scratch:
                figure.savefig(scratch, format=ending, metadata=UNDATED[ending])
    return paths


@contextmanager
def _logged_warnings(name: str) -> Iterator[None]:
    """Matplotlib warns of a letter that its font lacks at every pass, quoting our source: say it once."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        log.warning("%s: %s", name, message)

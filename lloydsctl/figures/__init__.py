"""Figures, drawn from result files alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.figures.registry import FIGURE_NAMES, FORMATS
from lloydsctl.system.files import check_file_writable

__all__ = ["FIGURE_NAMES", "FORMATS", "check_figure_path", "draw_figures", "make_figure"]


def draw_figures(
    folders: Sequence[Path],
    *,
    out: Path | None = None,
    formats: Sequence[str] = ("png",),
    only: Sequence[str] = (),
    overlay: bool = False,
    **looks: Any,
) -> list[Path]:
    """Write every figure that the results allow, or those in `only`, and return the files' paths.

    Each folder gives a panel, or with `overlay` a curve. `out` defaults to `figures` in the folder, or in
    the folders' common parent. `looks` are the arguments of `rendering.styled`.
    """
    _check_choices("figure", only, FIGURE_NAMES)
    _check_choices("format", formats, FORMATS)
    if not folders:
        raise InputError("no folder to plot. Give one that grid, tune, intervals or sample wrote.")

    # Imported late: `--help` should not wait for pyarrow, nor an error for matplotlib.
    from lloydsctl.figures.loading import common_parent, plan_figures

    out = common_parent(folders) / "figures" if out is None else out
    plan = plan_figures(folders, out, only, overlay)

    from lloydsctl.figures.rendering import styled, write_figure

    distinct = list(dict.fromkeys(formats))
    with styled(plan, **looks):
        return [
            path
            for name, results in plan.items()
            for path in write_figure(name, results, out, distinct, overlay)
        ]


def make_figure(name: str, sources: Sequence[Path | Mapping[str, Any]], overlay: bool, **looks: Any) -> Any:
    """One figure as matplotlib's `Figure`. A source is a folder, or a run's result files by their kind."""
    from lloydsctl.figures.loading import plan_figures
    from lloydsctl.figures.rendering import drawing, styled

    _check_choices("figure", [name], FIGURE_NAMES)
    if not sources:
        raise InputError("no result to draw. Give one that grid or tune returned, or a folder of results.")
    plan = plan_figures(sources, Path("figures"), [name], overlay)
    with styled(plan, **looks):
        figure = drawing(name, overlay)(plan[name])
        figure.draw_without_rendering()  # Ticks are made at the first drawing, and take the style then.
    return figure


def check_figure_path(path: Path) -> None:
    """Raise InputError unless the path names a figure's format, and can be written."""
    if path.suffix.lower().removeprefix(".") not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of .{', .'.join(FORMATS)}")
    check_file_writable(path)


def _check_choices(what: str, given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown {what} {name!r}. Choose from {', '.join(known)}.")

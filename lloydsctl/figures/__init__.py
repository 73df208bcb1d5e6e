"""Figures, drawn from result files alone."""

from collections.abc import Sequence
from pathlib import Path

from lloydsctl.errors import InputError
from lloydsctl.figures.registry import FIGURE_NAMES, FORMATS
from lloydsctl.system.files import check_file_writable

__all__ = ["FIGURE_NAMES", "FORMATS", "check_figure_path", "draw_figures"]


def draw_figures(
    folders: Sequence[Path],
    *,
    out: Path | None = None,
    formats: Sequence[str] = ("png",),
    only: Sequence[str] = (),
    overlay: bool = False,
) -> list[Path]:
    """Write every figure that the results allow, or those in `only`, and return the files' paths.

    Each folder gives a panel, or with `overlay` a curve. `out` defaults to `figures` in the folder, or in
    the folders' common parent.
    """
    _check_choices("figure", only, FIGURE_NAMES)
    _check_choices("format", formats, FORMATS)
    if not folders:
        raise InputError("no folder to plot. Give one that grid, tune, intervals or sample wrote.")

    # Imported late: `--help` should not wait for pyarrow, nor an error for matplotlib.
    from lloydsctl.figures.loading import common_parent, plan_figures

    out = common_parent(folders) / "figures" if out is None else out
    plan = plan_figures(folders, out, only, overlay)

    from lloydsctl.figures.rendering import write_figure

    distinct = list(dict.fromkeys(formats))
    return [
        path for name, results in plan.items() for path in write_figure(name, results, out, distinct, overlay)
    ]


def check_figure_path(path: Path) -> None:
    """Raise InputError unless the path names a figure's format, and can be written."""
    if path.suffix.lower().removeprefix(".") not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of .{', .'.join(FORMATS)}")
    check_file_writable(path)


def _check_choices(what: str, given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown {what} {name!r}. Choose from {', '.join(known)}.")

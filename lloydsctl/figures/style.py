"""How figures look: our settings of matplotlib, and what a user may change of them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from lloydsctl.errors import InputError

NARROWEST, WIDEST = 2, 50  # inches
_TEXT_SIZE = 7
# In points. A style that sets only `font.size` scales them all.
_SIZES = {
    "font.size": _TEXT_SIZE,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "xtick.labelsize": 6.5,
    "ytick.labelsize": 6.5,
}
_SETTINGS: dict[str, Any] = {
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 300,
}
# No style may change these.
_FIXED: dict[str, Any] = {
    "text.parse_math": False,  # a `$` in a title is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # TrueType: many publishers refuse Type 3
    "svg.hashsalt": "lloydsctl",  # the default makes element ids random
}


@dataclass(frozen=True)
class Style:
    """The options of `plot` that change how a figure looks."""

    width: float | None = None
    file: Path | None = None
    has_title: bool = True
    renames: Mapping[str, str] = field(default_factory=dict)
    renamed: set[str] = field(default_factory=set)  # the old names that have been met so far

    def __post_init__(self) -> None:
        if self.width is not None and not (
            isinstance(self.width, Real) and NARROWEST <= self.width <= WIDEST
        ):
            raise InputError(f"width: {self.width} is not a width in inches. Use {NARROWEST} to {WIDEST}.")

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Ours, and over them those of the style file."""
        try:
            own: Any = matplotlib.rc_params_from_file(self.file, True, False) if self.file else {}
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.file}: cannot be read as a style ({reason}). Give a .mplstyle file."
            ) from error
        if self.file and not own:
            raise InputError(f"{self.file} holds no setting of matplotlib. Write lines like `font.size: 9`.")
        scale = own.get("font.size", _TEXT_SIZE) / _TEXT_SIZE
        return {**_SETTINGS, **{key: scale * size for key, size in _SIZES.items()}, **own, **_FIXED}

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Within the block, figures are made and saved in this style. A matplotlibrc has no say."""
        token = STYLE.set(self)
        try:
            with matplotlib.style.context(["default", self.settings]):
                yield
        finally:
            STYLE.reset(token)

    def named(self, text: str) -> str:
        """The text with each old name replaced, where it stands as a whole and not inside a longer one."""
        if not self.renames:
            return text
        names = "|".join(map(re.escape, sorted(self.renames, key=len, reverse=True)))
        pattern = re.compile(rf"(?<![\w.+-])(?:{names})(?![\w+-]|\.\w)")
        self.renamed.update(pattern.findall(text))
        return pattern.sub(lambda found: self.renames[found[0]], text)


STYLE: ContextVar[Style] = ContextVar("style", default=Style())  # noqa: B039


class StyledFigure(Figure):
    """A figure that is saved in the style in which it was made, so that its PDF has no Type 3 fonts."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._style = STYLE.get()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self._style.applied():
            super().savefig(*arguments, **options)


def type_size(kind: str) -> float:
    """The size in points of a "title", of "text" or of a "note", in the style that is applied."""
    key: Any = {"title": "axes.titlesize", "text": "font.size", "note": "xtick.labelsize"}[kind]
    return float(FontProperties(size=matplotlib.rcParams[key]).get_size_in_points())

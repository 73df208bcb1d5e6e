"""Which figures there are. A new one needs a module with `draw(results) -> Figure`, and a line here."""

# Each figure's name, which is also its module's, and the kind of result file that it is drawn from.
SOURCES = {
    "parameter-study": "grid",
    "alpha-curves": "tune",
    "breakpoints": "breakpoints",
    "interval-growth": "intervals",
    "learning-curve": "learning-curve",
    "instances": "sample",
    "stage-gains": "learn",
    "comparison": "learn",
}
FIGURE_NAMES = tuple(SOURCES)
FORMATS = ("png", "pdf", "svg")


def module_of(name: str) -> str:
    folder = "learn." if SOURCES[name] == "learn" else ""
    return f"lloydsctl.figures.{folder}{name.replace('-', '_')}"

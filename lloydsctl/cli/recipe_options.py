"""A flag for each axis of the recipe."""

from typing import Any

import click


class RecipeCommand(click.Command):
    """Adds the flags only when they are asked for: the axes import NumPy, and `lloydsctl --help` must not."""

    _has_flags = False

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if not self._has_flags:
            place = [each.name for each in self.params].index("params") + 1
            self.params[place:place], self._has_flags = _flags(), True
        return super().get_params(ctx)


class _WholeOrAuto(click.ParamType):
    name = "integer|auto"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        return "auto" if value == "auto" else int(click.INT.convert(value, param, ctx))


def _flags() -> list[click.Parameter]:
    from lloydsctl.method.recipe import AXES

    return [
        click.Option(
            [f"--{name.replace('_', '-')}"],
            type=_WholeOrAuto() if axis.allows_auto and axis.kind is int else axis.kind,
            metavar="|".join(axis.choices) or None,
            help=f"{axis.help}  [default: {format(axis.default, 'g' if axis.kind is float else '')}]",
        )
        for name, axis in AXES.items()
        if not axis.learned
    ]


def pop_recipe_options(options: dict[str, Any]) -> dict[str, Any]:
    """The axes that were given."""
    from lloydsctl.method.recipe import AXES

    return {name: value for name in AXES if (value := options.pop(name, None)) is not None}

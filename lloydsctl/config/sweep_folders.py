"""Fitting a sweep to the points that its folder holds already, whatever order their keys were given in."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from lloydsctl.config.sweeps import Point, point_name, typed, value_text, with_distinct_names
from lloydsctl.config.yaml_reader import read_argument
from lloydsctl.errors import InputError


def fitted_to_folder(
    points: Sequence[Point], folders: Iterable[str], listed: Mapping[str, Mapping[str, Any]]
) -> tuple[list[Point], list[Point]]:
    """The points under the names that they have in the folder, and the other points that lie there.

    `folders` names all subfolders. `listed` has the swept values of those in the folder's sweep.parquet.
    """
    keys = list(points[0].values)
    stored: dict[str, dict[str, Any]] = {}
    names: dict[frozenset[tuple[str, str]], str] = {}
    for name in dict.fromkeys([*listed, *folders]):
        texts = {key: value_text(value) for key, value in listed.get(name, {}).items()} or _texts_in(
            name, keys
        )
        if texts.keys() == set(keys) and names.setdefault(frozenset(texts.items()), name) == name:
            with suppress(InputError):
                values = {key: _read(key, text) for key, text in texts.items()}
                # A value may have been spelled in another way, such as 2.0 for 2.
                names.setdefault(_identity(values), name)
                stored[name] = values
    order = list(next(iter(stored.values()), keys))

    def placed(point: Point, name: str) -> Point:
        return point._replace(name=name, values={key: point.values[key] for key in order})

    new = [
        placed(point, point_name({key: point.written[key] for key in order}))
        for point in points
        if _identity(point.values) not in names
    ]
    names |= {_identity(point.values): point.name for point in with_distinct_names(new, stored)}
    own, others = [placed(point, names[_identity(point.values)]) for point in points], []
    asked = {point.name for point in own}
    for name, values in stored.items():
        # A point whose config is no longer valid has other settings.
        with suppress(InputError):
            if names[_identity(values)] == name and name not in asked:
                others.append(placed(points[0].at(values), name))
    return own, others


def in_order(points: Sequence[Point], others: Sequence[Point]) -> list[Point]:
    """All the points, with the last key changing fastest. Numbers from several commands are sorted."""
    every, ranks = [*others, *points], {}
    for key in points[0].values:
        values = list({value_text(point.values[key]): point.values[key] for point in every}.values())
        if others and not any(isinstance(value, str) for value in values):
            values.sort()
        ranks[key] = {value_text(value): rank for rank, value in enumerate(values)}
    return sorted(
        every, key=lambda point: [ranks[key][value_text(value)] for key, value in point.values.items()]
    )


def _identity(values: Mapping[str, Any]) -> frozenset[tuple[str, str]]:
    return frozenset((key, value_text(typed(value))) for key, value in values.items())


def _texts_in(name: str, keys: Sequence[str]) -> dict[str, str]:
    """The text of each of these keys in a folder's name, in the name's order."""
    before, *parts = re.split(f"(?:^|,)({'|'.join(map(re.escape, keys))})=", name)
    return {} if before else dict(zip(parts[::2], map(unquote, parts[1::2]), strict=True))


def _read(key: str, text: str) -> Any:
    """The reverse of `value_text`."""
    as_yaml = text.replace("=", ": ") if text.startswith(("{", "[")) else text
    return read_argument(as_yaml, tuple(key.split(".")), key)

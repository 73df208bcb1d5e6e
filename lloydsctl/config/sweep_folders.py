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
    keys, stored = list(points[0].values), {}
    for name in dict.fromkeys([*listed, *folders]):
        texts = {key: value_text(value) for key, value in listed.get(name, {}).items()} or _texts_in(
            name, keys
        )
        with suppress(InputError):
            if texts.keys() == set(keys):
                stored[name] = {key: _read(key, text) for key, text in texts.items()}
    order = list(next(iter(stored.values()), keys))
    names = {_identity(values): name for name, values in reversed(stored.items())}
    new = [point for point in points if _identity(point.values) not in names]
    renamed = [point._replace(name=point_name({key: point.written[key] for key in order})) for point in new]
    own = {_identity(point.values): point.name for point in with_distinct_names(renamed, stored)} | names
    asked, others = {_identity(point.values) for point in points}, []
    for name, values in stored.items():
        # A point whose config is no longer valid has other settings.
        with suppress(InputError):
            if names[_identity(values)] == name and _identity(values) not in asked:
                others.append(points[0].at(values)._replace(name=name))

    def reordered(point: Point) -> Point:
        values = {key: point.values[key] for key in order}
        return point._replace(name=own[_identity(values)], values=values)

    return list(map(reordered, points)), list(map(reordered, others))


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

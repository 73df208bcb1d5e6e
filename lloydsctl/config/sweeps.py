"""A sweep: one checked config for each combination of the swept keys' values."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from lloydsctl.config.constants import MAX_NAME_BYTES, MAX_SWEEP_POINTS, SWEEP
from lloydsctl.config.document import Document, plain_copy
from lloydsctl.config.loading import flags_of, parse, read_document, split_argument
from lloydsctl.config.schema import Config
from lloydsctl.config.values import Key, plain
from lloydsctl.config.yaml_reader import read_argument
from lloydsctl.errors import InputError

# Some file system forbids each of these in a name, or a final dot or space. `%` is the escape itself.
_UNSAFE_IN_A_NAME = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*%]|[. ]$')


class Point(NamedTuple):
    """One combination of a sweep, and its config.

    `values` holds each swept key's value by its dotted name. With no sweep, it and `name` are empty.
    """

    name: str  # of its folder, such as "dataset.k=4"
    values: dict[str, Any]
    config: Config
    written: Mapping[str, Any] = {}  # the values as they were typed
    at: Any = None  # gives the same sweep's point for other such values


class _Swept(NamedTuple):
    key: tuple[str, ...]
    values: list[Any]
    place: str  # where messages say that it was written
    folder: Path  # what a relative path among the values starts from


def load_points(
    source: str | Path | Mapping[str, Any],
    command: str,
    *,
    overrides: Sequence[str] = (),
    sweeps: Sequence[str] | Mapping[str, Any] = (),
    instances: int | None = None,
    seed: int | None = None,
) -> list[Point]:
    """Every point of a config's sweep, or its only one. The last key's values change fastest.

    `sweeps` are `KEY=V1,V2` strings, or a mapping like the `sweep` section. The rest are as for
    `load_config`. A key that an argument sets or sweeps is no longer swept by the section.
    """
    document = read_document(source, overrides, flags_of(command, instances, seed))
    given = list(_from_arguments(sweeps))
    fixed = document.origins.arguments
    for place, swept in enumerate(given):
        rivals = [each.text for each in fixed if each.key[: len(swept.key)] == swept.key]
        rivals += [each.place for each in given[:place] if _overlap(each.key, swept.key)]
        if rivals:
            raise InputError(f"{swept.place}: {rivals[0]} gives that key too. Keep one of the two.")
    in_section = [
        each
        for each in _from_section(document, (SWEEP,), document.data.pop(SWEEP, None) or {})
        if not any(each.key == argument.key for argument in fixed)
        and not any(_overlap(each.key, other.key) for other in given)
    ]
    # What an argument sets inside a swept section, such as grid.alpha.num, holds at every point.
    kept = [(each, deepcopy(document.get(".".join(map(str, each.key))))) for each in fixed]
    swept_keys = _checked([*in_section, *given])

    def at(written: Mapping[str, Any]) -> Point:
        own = document.copy()
        for name, swept in swept_keys.items():
            own.override(swept.key, deepcopy(written[name]), swept.place, swept.folder)
            for argument, its_value in kept:
                if argument.key[: len(swept.key)] == swept.key:
                    own.override(tuple(map(str, argument.key)), its_value, argument.text)
        name = point_name(written)
        try:
            config = parse(own)
        except InputError as error:
            raise InputError(f"at {name}: {error}" if name else str(error)) from None
        return Point(name, {key: typed(value) for key, value in written.items()}, config, written, at)

    combinations = product(*(swept.values for swept in swept_keys.values()))
    return with_distinct_names([at(dict(zip(swept_keys, each, strict=True))) for each in combinations])


def _overlap(first: Key, second: Key) -> bool:
    return first[: len(second)] == second[: len(first)]


def _from_arguments(sweeps: Sequence[str] | Mapping[str, Any]) -> Iterator[_Swept]:
    if isinstance(sweeps, Mapping):
        document = Document.from_mapping({})
        document.origins.source = "sweep"
        yield from _from_section(document, (SWEEP,), plain_copy(sweeps))
        return
    for given in sweeps:
        key, listed, argument = split_argument("--sweep", given, "KEY=V1,V2,..., such as dataset.k=2,4,8")
        texts = [text.strip() for text in listed.split(",")]
        if not all(texts):
            raise InputError(f"{argument}: a value is empty. For a key's default, write null.")
        if any(text.count("[") + text.count("{") != text.count("]") + text.count("}") for text in texts):
            raise InputError(
                f"{argument}: values are split at every comma, so write them without brackets. A value that "
                f"holds commas needs the config's section: `sweep: {{{'.'.join(key)}: [[1, 2], [3, 4]]}}`."
            )
        yield _Swept(key, [read_argument(text, key, argument) for text in texts], argument, Path())


def _from_section(document: Document, at: tuple[str, ...], written: Any) -> Iterator[_Swept]:
    """Keys may be dotted or nested, since `--set sweep.dataset.k=[2, 4]` nests them."""
    key, origins = tuple(part.strip() for name in at[1:] for part in name.split(".")), document.origins
    if isinstance(written, dict) and not ("num" in written and len(written) > 1):
        for name, values in written.items():
            yield from _from_section(document, (*at, name), values)
    elif not key or not all(key):
        raise origins.error(at, "expected keys with lists of values, such as {dataset.k: [2, 4, 8]}")
    elif isinstance(written, dict) or written == []:
        raise origins.error(at, "expected a list of the values to try, such as [2, 4, 8]")
    elif written is not None:
        # In a list the reader leaves `null` as text, for the sake of labels. Here it asks for the default.
        listed = written if isinstance(written, list) else [written]
        values = [None if type(each) is not str and each in ("null", "~") else each for each in listed]
        yield _Swept(key, values, origins.place(at), origins.folder_of(at))


def _checked(keys: Sequence[_Swept]) -> dict[str, _Swept]:
    """The swept keys by their dotted names."""
    # A later entry for a key, which only `--set sweep...` can make, replaces the earlier one.
    keys = list({swept.key: swept for swept in keys}.values())
    if (count := math.prod(len(swept.values) for swept in keys)) > MAX_SWEEP_POINTS:
        factors = " x ".join(f"{len(swept.values):,} {'.'.join(swept.key)}" for swept in keys)
        raise InputError(
            f"{keys[-1].place}: {factors} make {count:,} points, and the limit is {MAX_SWEEP_POINTS:,}. "
            "Use fewer values."
        )
    for swept in keys:
        if swept.key[0] == SWEEP:
            raise InputError(f"{swept.place}: the sweep itself cannot be swept.")
        seen = set()
        for value in swept.values:
            if (text := value_text(typed(value))) in seen:
                raise InputError(f"{swept.place}: {'.'.join(swept.key)}: {text} is repeated. Give it once.")
            seen.add(text)
    return {".".join(swept.key): swept for swept in keys}


def value_text(value: Any) -> str:
    """A value as it would be typed."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{name}={value_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(value_text, value)) + "]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def typed(value: Any) -> Any:
    """A value for a cell of sweep.parquet: a number, a truth value or text."""
    try:
        cell = plain(value)
    except ValueError:  # The config's own check refuses it, and names the place.
        cell = value
    return cell if isinstance(cell, int | float) else value_text(value)


def point_name(written: Mapping[str, Any]) -> str:
    """The name of the folder for a point with these values."""
    name = ",".join(f"{key}={value_text(value)}" for key, value in written.items())
    return _UNSAFE_IN_A_NAME.sub(lambda found: f"%{ord(found[0]):02X}", name)


def with_distinct_names(points: Sequence[Point], earlier: Iterable[str] = ()) -> list[Point]:
    """A name that is too long, or differs from an earlier one only by case, ends in a digest of itself."""
    taken, named = set(map(str.casefold, earlier)), []
    for point in points:
        name, encoded = point.name, point.name.encode(errors="backslashreplace")
        if len(encoded) > MAX_NAME_BYTES or name.casefold() in taken:
            start = encoded[: MAX_NAME_BYTES - 9].decode(errors="ignore")
            name = f"{start}-{hashlib.sha256(encoded).hexdigest()[:8]}"
        taken.add(name.casefold())
        named.append(point._replace(name=name))
    return named

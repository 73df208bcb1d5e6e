"""YAML to dicts, lists and untyped text, with the line of every key.

Only PyYAML's parser runs. Its constructors would read `010` as 8, `no` as False and `1e-6` as text,
and would keep the last of two equal keys.
"""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from lloydsctl.config.constants import MAX_CONFIG_BYTES, MAX_CONFIG_VALUES, MAX_NESTING
from lloydsctl.config.values import Key, Origins, Unquoted
from lloydsctl.errors import InputError

_NULLS = ("", "~", "null", "Null", "NULL")
_TEXT_TAG = "tag:yaml.org,2002:str"
# People write `!!float 1e-6` to get round other programs' YAML readers.
_HARMLESS_TAGS = {None, *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool"))}
# Text copied from a web page has no-break spaces as indentation and after colons.
_LAYOUT_SPACES = re.compile(r"(?:^|(?<=[:\r\n]))[ \xa0]+")
_TOO_DEEP = f"nested more than {MAX_NESTING} deep, which is the limit. A config needs three levels"


def read_file(path: Path, origins: Origins) -> Any:
    """The untyped content of a YAML file, or None if it is empty. Each key's line goes into `origins`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise origins.error((), f"cannot read the config: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise origins.error(
            (),
            f"larger than {MAX_CONFIG_BYTES // 1024} KiB, the limit for a config. "
            "If this is data, name it under dataset.path in a config",
        )
    # JSON and YAML mark UTF-8, -16 and -32 alike. Bytes of a legacy code page do no harm in a
    # comment, so they are refused only where a key or value holds them.
    source = raw.decode(json.detect_encoding(raw), errors="replace")
    if fence := re.search(r"^```", source, re.MULTILINE):
        line = source.count("\n", 0, fence.start()) + 1
        raise origins.error((), "this is a Markdown fence. Keep only what lies inside it", line=line)
    return _Reader(origins).read(_LAYOUT_SPACES.sub(lambda run: " " * len(run[0]), source), ())


def read_argument(typed: str, key: Key, argument: str) -> Any:
    """The value that a command-line argument gives to `key`."""
    # The shell takes the quotes off `dataset.decimal=","`, and YAML cannot read what is left.
    if len(typed) == 1 and typed in ",|:#\t ":
        return typed
    return _Reader(Origins(argument), numbered=False).read(typed, key)


class _Composer(yaml.BaseLoader):
    """Refuses tags and deep nesting as soon as it meets them."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        tag = getattr(event, "tag", None)
        if tag not in _HARMLESS_TAGS:
            raise _Refusal(f"the YAML tag {tag!r} is not allowed: remove it", event.start_mark)
        if self.depth > MAX_NESTING:
            raise _Refusal(_TOO_DEEP, event.start_mark)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        if tag == _TEXT_TAG and isinstance(node, yaml.ScalarNode):
            node.style = "'"
        return node


class _Refusal(Exception):
    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(problem)
        self.line = mark.line + 1


class _Reader:
    def __init__(self, origins: Origins, *, numbered: bool = True) -> None:
        self.origins = origins
        self.numbered = numbered
        self.count = 0

    def read(self, source: str, key: Key) -> Any:
        documents = [node for node in self._compose(source) if node.value != ""]
        if len(documents) > 1:
            message = "a second YAML document starts here: keep one config in a file"
            raise self._error((), message, documents[1].start_mark.line + 1)
        return self._value(documents[0], key, 0) if documents else None

    def _compose(self, source: str) -> list[yaml.Node]:
        try:
            return list(yaml.compose_all(source, _Composer))
        except _Refusal as refusal:
            raise self._error((), str(refusal), refusal.line) from None
        except yaml.reader.ReaderError as error:
            message = f"holds the control character {error.character:#04x}: a config is plain YAML text"
            raise self._error((), message, source.count("\n", 0, error.position) + 1) from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else None
            raise self._error((), _syntax_message(error, self.numbered), line) from None
        except (ValueError, OverflowError):  # PyYAML passes any \U escape on to chr()
            raise self._error((), "a backslash escape is out of range: use single quotes", None) from None

    def _error(self, key: Key, message: str, line: int | None) -> InputError:
        return self.origins.error(key, message, line if self.numbered else None)

    def _value(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_CONFIG_VALUES:
            message = f"aliases expand to more than {MAX_CONFIG_VALUES:,} values, the limit: use fewer"
            raise self.origins.error(key[:2], message)
        if depth > MAX_NESTING:
            raise self.origins.error(key[:2], _TOO_DEEP)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self._entry(item, item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        typed = self._text(node, key)
        if getattr(node, "style", None):
            return typed
        # In a list, `null` can only be a label or a column's name.
        return None if typed in _NULLS and not (key and isinstance(key[-1], int)) else Unquoted(typed)

    def _entry(self, start: yaml.Node, node: yaml.Node, key: Key, depth: int) -> Any:
        if self.numbered:
            self.origins.lines[key] = start.start_mark.line + 1
        return self._value(node, key, depth)

    def _text(self, node: yaml.Node, key: Key) -> str:
        line = node.start_mark.line + 1
        if not isinstance(node, yaml.ScalarNode):
            raise self._error(key, "a key must be a word, not a list or mapping", line)
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise self._error(key, f"{node.value[:60]!r} is not UTF-8: save the file as UTF-8", line)
        return node.value

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        # Merged keys go first, so that the mapping's own replace them.
        for name_node, value_node in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            name, line = self._text(name_node, key), name_node.start_mark.line + 1
            if name in first_lines:
                message = f"repeated key, first given on line {first_lines[name]}: keep one of the two"
                raise self._error((*key, name), message, line)
            first_lines[name] = line
            if name == "<<":
                mapping.update(self._merged(value_node, key, depth))
            else:
                mapping[name] = self._entry(name_node, value_node, (*key, name), depth)
        return mapping

    def _merged(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for part in reversed(node.value) if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(part, yaml.MappingNode):
                raise self._error(key, "`<<` takes the alias of a mapping", node.start_mark.line + 1)
            merged.update(self._value(part, key, depth))
        return merged


def _syntax_message(error: yaml.MarkedYAMLError, numbered: bool) -> str:
    problem = error.problem or "unreadable"
    if error.context and error.context_mark and numbered:
        problem += f" ({error.context} from line {error.context_mark.line + 1})"
    if "'\\t'" in problem:
        cure = "Use spaces, not tabs"
    elif "double-quoted" in (error.context or ""):
        cure = "Put text with backslashes in single quotes"
    else:
        cure = "Check the indentation and brackets, put a space after each colon, and quote punctuation"
    return f"not valid YAML: {problem}. {cure}"

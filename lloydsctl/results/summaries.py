"""Reading the summaries and settings of finished runs, for tables, figures and the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lloydsctl.results.format import Provenance

_MOST_VALUES_NAMED = 4


def best_ranges(summary: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The 95% range of each parameter that was searched. An older result has none."""
    found = summary.get("best_range") or {}
    if not isinstance(found, Mapping):
        found = {"alpha" if "alpha" in summary["smoothed"] else "beta": found}
    return {name: (float(ends[0]), float(ends[1])) for name, ends in found.items() if ends}


def supported(summary: Mapping[str, Any], name: str, value: float) -> float:
    """A value of a parameter, with no more digits than its range supports."""
    if (ends := best_ranges(summary).get(name)) is None or not math.isfinite(value):
        return value
    if "smoothed" not in summary:
        # Three digits tell a grid's values apart, and a value with fewer would not be one of them.
        return value if ends[0] == ends[1] else float(f"{value:.3g}")
    return round(value, _decimals(*ends))


def _decimals(low: float, high: float) -> int:
    """The decimal place of the first digit of half the range."""
    return max(0, -math.floor(math.log10(max((high - low) / 2, 1e-15))))


def reported_best(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary's `best`, as it is printed."""
    best = summary["best"]
    return {**best, **{name: supported(summary, name, float(best[name])) for name in best_ranges(summary)}}


def range_texts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Each range as a phrase, such as "2 to 9". That of an exact search is rounded outward."""
    texts = {}
    for name, (low, high) in best_ranges(summary).items():
        if "smoothed" in summary:
            scale = 10 ** _decimals(low, high)
            low, high = math.floor(round(low * scale, 6)) / scale, math.ceil(round(high * scale, 6)) / scale
        low, high = (supported(summary, name, end) for end in (low, high))
        texts[name] = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return texts


def differing(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys whose values are not the same in all records."""
    keys = dict.fromkeys(key for record in records for key in record)
    return [key for key in keys if any(record.get(key) != records[0].get(key) for record in records)]


def differing_settings(runs: Sequence[Provenance]) -> list[str]:
    """A phrase for each setting in which these `grid` or `tune` runs differ, with its values."""
    records = [_settings(run) for run in runs]
    phrases = []
    for key in differing(records):
        # Another family's key is null, and another kind of data has other keys. Those say nothing more.
        is_foreign = key.startswith("dataset.") and "dataset.kind" in differing(records)
        values = [each.get(key, None if is_foreign else "default") for each in records]
        texts = list(dict.fromkeys(_text(value) for value in values if value is not None))
        if len(texts) > 1:
            more = ", ..." * (len(texts) > _MOST_VALUES_NAMED)
            phrases.append(f"{key} ({', '.join(texts[:_MOST_VALUES_NAMED])}{more})")
    return phrases


def _settings(run: Provenance) -> dict[str, Any]:
    config = run.config
    return {
        "command": run.command,
        "seed": config["seed"],
        **{
            f"dataset.{key}": "default" if value is None else value
            for key, value in config["dataset"].items()
        },
        **{f"algorithm.{key}": value for key, value in config["algorithm"].items()},
        **config[run.command],
    }


def _text(value: Any) -> str:
    if isinstance(value, Mapping) and value.keys() == {"start", "stop"}:
        return f"{_text(value['start'])} to {_text(value['stop'])}"
    if isinstance(value, list) and len(value) > _MOST_VALUES_NAMED:
        return f"{len(value)} values from {_text(value[0])} to {_text(value[-1])}"
    if isinstance(value, list):
        return " and ".join(map(_text, value)) or "none"
    return f"{value:g}" if isinstance(value, float) else str(value)

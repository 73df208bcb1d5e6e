"""The file of `auto`'s weights: JSON with a line for each sign."""

import json
import re
from pathlib import Path

from lloydsctl.errors import InputError
from lloydsctl.method.auto.score import WEIGHTS_NAME, Score


def score_text(score: Score) -> str:
    text = json.dumps(score.values(), indent=2)
    return re.sub(r"\[([^]]*)\]", lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def score_path(source: Path) -> Path | None:
    """The file of weights that a file or a folder of results means, if it means one."""
    path = source / WEIGHTS_NAME if source.is_dir() else source
    return path if path.suffix.lower() == ".json" and path.is_file() else None


def read_score(path: Path) -> Score:
    try:
        return Score.of(json.loads(path.read_bytes()))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: these are not weights that `auto` can use ({error}). "
            "Run `lloydsctl learn FOLDER` again, and give its results."
        ) from error

"""The file of a recipe or a saved clustering: plain arrays and one JSON text in a zip, with no pickle."""

import io
import json
import math
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lloydsctl import __version__
from lloydsctl.errors import InputError
from lloydsctl.method.features import Arrays, under_prefix, with_prefix
from lloydsctl.method.recipe import AXES, Recipe, with_changes
from lloydsctl.results.format import strict_json
from lloydsctl.system.files import atomic_write

RECIPE_VERSION = 1
RECIPE_NAME = "recipe.npz"
_ABOUT = "lloydsctl"
_FAILURES = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, MemoryError, RuntimeError)
# Files are written unpacked, but a user may have packed one.
_FREE_BYTES, _MOST_PACKING = 2**24, 100
# Only a sparse recipe can have more features than its arrays have values.
_FREE_FEATURES = 2**25


@dataclass(frozen=True)
class Learned:
    """A recipe, and all that was fitted with it."""

    settings: dict[str, Any]  # by axis
    arrays: Arrays = field(default_factory=dict)  # of a map; in a saved clustering, of every stage
    columns: tuple[dict[str, Any], Arrays] | None = None  # the state of a table's encoder
    features: int | None = None  # how many it was learned on
    is_about_seeding: bool = False  # from `grid` or `tune`, whose choice may be tried on any data

    @property
    def has_centers(self) -> bool:
        return "centers.positions" in self.arrays

    @property
    def has_map(self) -> bool:
        return bool(Recipe.of(self.settings).changed(["map"]))

    def as_recipe(self) -> "Learned":
        """Less what a saved clustering holds of its own rows."""
        of_rows = ("centers.", "reduction.", "graph.") if self.has_map else ("",)
        return replace(
            self, arrays={name: each for name, each in self.arrays.items() if not name.startswith(of_rows)}
        )

    def parameters(self) -> dict[str, Any]:
        """Keyword arguments for `LloydsPP`. What took labels goes under `learned`."""
        free = {name: value for name, value in self.settings.items() if not AXES[name].learned}
        if not Recipe.of(self.settings).changed(
            name for name in AXES if name not in free and AXES[name].learned
        ):
            return free
        return {
            **free,
            "learned": {"settings": self.settings, "arrays": self.arrays, "features": self.features},
        }

    @classmethod
    def of_parameters(cls, parameters: dict[str, Any]) -> "Learned":
        try:
            learned = cls(**parameters["learned"] or {"settings": {}})
        except TypeError:
            raise InputError("learned must be None, or what `from_results` put there") from None
        given = {name: parameters[name] for name in AXES if name in parameters}
        changes = {name: value for name, value in given.items() if value != learned.settings.get(name)}
        return replace(learned, settings={**with_changes(learned.settings, changes), **given})


def recipe_bytes(learned: Learned) -> bytes:
    description, column_arrays = learned.columns or (None, {})
    about = {
        "format_version": RECIPE_VERSION,
        "written_by": __version__,
        "settings": strict_json(learned.settings),
        "features": learned.features,
        "columns": description,
    }
    arrays: dict[str, Any] = {
        _ABOUT: np.frombuffer(json.dumps(about, allow_nan=False).encode(), np.uint8),
        **with_prefix("method", learned.arrays),
        **with_prefix("columns", column_arrays),
    }
    with io.BytesIO() as file:
        np.savez(file, **arrays)
        return file.getvalue()


def write_recipe(path: Path, learned: Learned) -> None:
    with atomic_write(path) as scratch:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(recipe_bytes(learned))


def is_recipe_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK" or path.suffix.lower() in (".npz", ".model")


def damaged(path: Path, reason: object) -> InputError:
    return InputError(
        f"{path}: the file is damaged ({reason}). Copy it again, or run the command that wrote it."
    )


def _read_arrays(archive: zipfile.ZipFile) -> Arrays:
    """NumPy would ask for the memory that a header declares before it saw how little follows."""
    arrays = {}
    for member in archive.infolist():
        with archive.open(member) as stream:
            is_first = npy.read_magic(stream) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
            if math.prod(shape) * kind.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is cut short")
            stream.seek(0)
            arrays[member.filename.removesuffix(".npy")] = npy.read_array(stream, allow_pickle=False)
    return arrays


def read_recipe(path: Path) -> Learned:
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is cut short, or is no recipe or model")
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked > _FREE_BYTES + _MOST_PACKING * path.stat().st_size:
                raise ValueError(f"it would unpack to {unpacked:,} bytes")
            arrays = _read_arrays(zipfile.ZipFile(file))
        if _ABOUT not in arrays:
            raise InputError(
                f"{path} is no recipe or model. Give a file from `lloydsctl learn` or `cluster --save`."
            )
        about = json.loads(arrays[_ABOUT].tobytes())
        if about["format_version"] > RECIPE_VERSION or about["settings"].keys() - AXES.keys():
            raise InputError(
                f"{path} was written by a newer lloydsctl ({about.get('written_by')}, format version "
                f"{about['format_version']}; this one reads {RECIPE_VERSION}). Upgrade lloydsctl."
            )
        settings = {
            name: float(value) if value == "inf" else value for name, value in about["settings"].items()
        }
        columns = about["columns"] and (about["columns"], under_prefix("columns", arrays))
        learned = Learned(settings, under_prefix("method", arrays), columns, int(about["features"]))
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. Give one from `lloydsctl learn` or `cluster --save`."
        ) from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the file that `cluster --save` wrote.") from None
    except InputError:
        raise
    except (*_FAILURES, OverflowError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, error) from error
    _try_out(path, learned)
    return learned


def _try_out(path: Path, learned: Learned) -> None:
    """Arrays that do not fit together show here, and not in the middle of the work."""
    from lloydsctl.method.model import Model
    from lloydsctl.method.stages.pipeline import BEFORE_MAP, MAP, apply_stages

    try:
        # A family of the user's need not be registered for that.
        recipe = Recipe.of({**learned.settings, "seeding": None}).checked()
        features = learned.features or 0
        if features > _FREE_FEATURES + sum(array.size for array in learned.arrays.values()):
            raise ValueError(f"it declares {features:,} features")
        row = np.zeros((1, features))
        if any(array.dtype.kind not in "iuf" or np.isnan(array).any() for array in learned.arrays.values()):
            raise ValueError("an array does not hold numbers")
        if learned.has_centers:
            Model(recipe, learned.arrays).predict(row)
        elif learned.has_map:
            apply_stages(recipe, learned.arrays, row, [*BEFORE_MAP, MAP])
    except (*_FAILURES, OverflowError) as error:
        raise damaged(path, error) from error

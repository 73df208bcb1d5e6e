"""The file of a recipe or a model: plain arrays and one JSON text in a zip, with no pickle."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lloydsctl import __version__
from lloydsctl.errors import InputError
from lloydsctl.features import Arrays, under_prefix, with_prefix
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.format import strict_json
from lloydsctl.results.saved import EncoderState, SavedModel, SavedRecipe
from lloydsctl.system.files import atomic_write

RECIPE_VERSION = 2
RECIPE_NAME = "recipe.npz"
_ABOUT = "lloydsctl"
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, MemoryError, RuntimeError),
    *(OverflowError, zipfile.BadZipFile, zlib.error),
)
# Files are written unpacked, but a user may have packed one.
_FREE_BYTES, _MOST_PACKING = 2**24, 100
# Only a sparse recipe can have more features than its arrays have values.
_FREE_FEATURES = 2**25
_MOST_NUMBER = 2**24


def _archive(about: dict[str, Any], arrays: Arrays, columns: EncoderState | None) -> bytes:
    description, column_arrays = columns or (None, {})
    about = {"format_version": RECIPE_VERSION, "written_by": __version__, **about, "columns": description}
    members: dict[str, Any] = {
        _ABOUT: np.frombuffer(json.dumps(about, allow_nan=False).encode(), np.uint8),
        **arrays,
        **with_prefix("columns", column_arrays),
    }
    with io.BytesIO() as file:
        np.savez(file, **members)
        return file.getvalue()


def recipe_bytes(recipe: SavedRecipe) -> bytes:
    about = {"kind": "recipe", "settings": strict_json(recipe.settings), "features": recipe.features}
    return _archive(about, with_prefix("method", recipe.map_arrays), recipe.columns)


def _model_bytes(saved: SavedModel) -> bytes:
    numbering = saved.numbering
    arrays = with_prefix("method", saved.model.arrays)
    arrays |= with_prefix("extents", saved.extents.to_arrays() if saved.extents else {})
    for turn, split in enumerate(numbering.splits):
        arrays |= with_prefix(f"split{turn}", split.model.arrays)
    about = {
        "kind": "model",
        "settings": strict_json(saved.model.recipe.values()),
        "features": saved.encoder.width,
        "leader": saved.leader and strict_json(saved.leader.values()),
        "numbers": numbering.numbers,
        "next_number": numbering.next_number,
        "names": sorted(numbering.names.items()),
        "splits": [
            {"parts": split.parts, "settings": strict_json(split.model.recipe.values())}
            for split in numbering.splits
        ],
    }
    return _archive(about, arrays, saved.encoder.to_state())


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path) as scratch:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(content)


def write_recipe(path: Path, recipe: SavedRecipe) -> None:
    _write(path, recipe_bytes(recipe))


def write_model(path: Path, saved: SavedModel) -> None:
    _write(path, _model_bytes(saved))


def is_recipe_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK" or path.suffix.lower() in (".npz", ".model")


def read_recipe(path: Path) -> SavedRecipe:
    """The recipe in a file of either kind."""
    about, arrays = _open(path)
    with _blaming(path):
        return _model(about, arrays).recipe() if about["kind"] == "model" else _recipe(about, arrays)


def read_model(path: Path) -> SavedModel:
    about, arrays = _open(path)
    if about["kind"] != "model":
        raise InputError(
            f"{path} is a recipe, and holds no clusters. Make them with "
            f"`lloydsctl cluster DATA --params {path} --save FILE`, and give that file."
        )
    with _blaming(path):
        return _model(about, arrays)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Damage shows as all sorts of exceptions, and a setting that is out of range as an InputError."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the file is damaged ({error}). Copy it again, or run the command that wrote it."
        ) from error


def _open(path: Path) -> tuple[dict[str, Any], Arrays]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file that `cluster --save` wrote.")
    if not path.exists():
        raise InputError(f"{path}: no such file. Give one from `lloydsctl learn` or `cluster --save`.")
    with _blaming(path):
        arrays = _read_arrays(path)
    if _ABOUT not in arrays:
        raise InputError(
            f"{path} is no recipe or model. Give a file from `lloydsctl learn` or `cluster --save`."
        )
    with _blaming(path):
        about = json.loads(arrays.pop(_ABOUT).tobytes())
        is_newer = about["format_version"] > RECIPE_VERSION or about["settings"].keys() - AXES.keys()
        if not is_newer:
            about = _upgraded(about, arrays) if about["format_version"] == 1 else about
            _check(about, arrays)
            return about, arrays
    raise InputError(
        f"{path} was written by a newer lloydsctl ({about.get('written_by')}, format version "
        f"{about['format_version']}; this one reads {RECIPE_VERSION}). Upgrade lloydsctl."
    )


def _read_arrays(path: Path) -> Arrays:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is cut short, or is no recipe or model")
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _FREE_BYTES + _MOST_PACKING * path.stat().st_size:
            raise ValueError(f"it would unpack to {unpacked:,} bytes")
        for member in archive.infolist():
            with archive.open(member) as stream:
                # NumPy would ask for the memory that a header declares before it saw how little follows.
                is_first = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, kind = read_header(stream)
                if math.prod(shape) * kind.itemsize > member.file_size:
                    raise ValueError(f"{member.filename} is cut short")
                stream.seek(0)
                arrays[member.filename.removesuffix(".npy")] = npy.read_array(stream, allow_pickle=False)
    return arrays


def _upgraded(about: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Format 1 did not say which kind a file is, and had no names or edits."""
    if (centers := arrays.get("method.centers.positions")) is None:
        return {**about, "kind": "recipe"}
    k = min(len(centers), _MOST_NUMBER)
    return {**about, "kind": "model", "numbers": range(k), "next_number": k, "names": [], "splits": []}


def _check(about: dict[str, Any], arrays: Arrays) -> None:
    if about["kind"] not in ("recipe", "model"):
        raise ValueError("it is of no known kind")
    fitted = [array for name, array in arrays.items() if not name.startswith("columns.")]
    if int(about["features"]) > _FREE_FEATURES + sum(array.size for array in fitted):
        raise ValueError(f"it declares {about['features']:,} features")
    if any(array.dtype.kind not in "iuf" or np.isnan(array).any() for array in fitted):
        raise ValueError("an array does not hold numbers")


def _settings(written: dict[str, Any]) -> dict[str, Any]:
    settings = {name: float(value) if value == "inf" else value for name, value in written.items()}
    # A seeding family of the user's need not be registered until it is run.
    Recipe.of({**settings, "seeding": None}).checked()
    return settings


def _recipe(about: dict[str, Any], arrays: Arrays) -> SavedRecipe:
    from lloydsctl.pipeline.staging import BEFORE_MAP, MAP, apply_stages

    columns = about["columns"] and (about["columns"], under_prefix("columns", arrays))
    features = int(about["features"])
    recipe = SavedRecipe(_settings(about["settings"]), under_prefix("method", arrays), columns, features)
    if recipe.has_map:
        # Arrays that do not fit together show on this row, and not in the middle of the work.
        row = np.zeros((1, features))
        apply_stages(Recipe.of(recipe.settings), recipe.map_arrays, row, [*BEFORE_MAP, MAP])
    return recipe


def _model(about: dict[str, Any], arrays: Arrays) -> SavedModel:
    from lloydsctl.columns.encoders.encoder import TableEncoder
    from lloydsctl.pipeline.model import Model
    from lloydsctl.pipeline.numbering import DIVIDED, ClusterSplit, Numbering, before_graph
    from lloydsctl.pipeline.outliers import Extents

    def fitted(settings: dict[str, Any], prefix: str) -> Model:
        if f"{prefix}.centers.positions" not in arrays:
            raise ValueError("it holds no clusters")
        return Model(Recipe.of(_settings(settings)), under_prefix(prefix, arrays))

    encoder = TableEncoder.from_state(about["columns"], under_prefix("columns", arrays))
    if encoder.width != about["features"]:
        raise ValueError(f"its columns give {encoder.width:,} features, and not {about['features']:,}")
    model = fitted(about["settings"], "method")
    splits = tuple(
        ClusterSplit(tuple(map(int, each["parts"])), fitted(each["settings"], f"split{turn}"))
        for turn, each in enumerate(about["splits"])
    )
    names = {int(number): str(name) for number, name in about["names"]}
    numbering = Numbering(tuple(map(int, about["numbers"])), int(about["next_number"]), names, splits)
    extents = Extents.from_arrays(own) if (own := under_prefix("extents", arrays)) else None

    # Arrays that do not fit together show on this row, and not in the middle of the work.
    row = np.zeros((1, encoder.width))
    parts = model.distances(row).shape[1]
    for split in splits:
        if split.model.distances(before_graph(model, row)).shape[1] != 2 or max(split.parts) >= parts:
            raise ValueError("a split does not fit its clusters")
        parts += 2
    divided = {part for split in splits for part in split.parts}
    if len(numbering.numbers) != parts or not all(
        number == DIVIDED if part in divided else 0 <= number < numbering.next_number <= _MOST_NUMBER
        for part, number in enumerate(numbering.numbers)
    ):
        raise ValueError("its clusters' numbers do not fit its centers")
    if extents:
        extents.are_outliers(row)
    leader = Recipe.of(_settings(about["leader"])) if about.get("leader") else None
    return SavedModel(encoder, model, numbering, extents, leader)

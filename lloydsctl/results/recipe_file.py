"""The file of a recipe or a model: plain arrays and one JSON text in a zip, with no pickle."""

import io
import json
import math
import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lloydsctl import __version__
from lloydsctl.errors import InputError
from lloydsctl.features import Arrays, with_prefix
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.format import strict_json
from lloydsctl.results.saved import EncoderState, SavedModel, SavedRecipe
from lloydsctl.system.files import atomic_write

RECIPE_VERSION = 3
RECIPE_NAME = "recipe.npz"
_ABOUT = "lloydsctl"
# Files are written unpacked, but a user may have packed one.
_FREE_BYTES, _MOST_PACKING = 2**24, 100


def _archive(about: dict[str, Any], arrays: Arrays, columns: EncoderState | None) -> bytes:
    description, column_arrays = columns or (None, {})
    about = {"format_version": RECIPE_VERSION, "written_by": __version__, **about, "columns": description}
    text = np.frombuffer(json.dumps(about, allow_nan=False).encode(), np.uint8)
    members: dict[str, Any] = {_ABOUT: text, **arrays, **with_prefix("columns", column_arrays)}
    with io.BytesIO() as file:
        np.savez(file, **members)
        return file.getvalue()


def recipe_bytes(recipe: SavedRecipe) -> bytes:
    """The content of a recipe's file."""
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
        "sizes": saved.sizes,
        "choice": saved.choice
        and {name: np.asarray(value).tolist() for name, value in saved.choice._asdict().items()},
        "min_size": saved.min_size,
        "by_auto": saved.by_auto,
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


def write_model(path: Path, saved: SavedModel) -> None:
    """Write a model's file, replacing any earlier one only once it is complete."""
    _write(path, _model_bytes(saved))


def is_recipe_file(path: Path) -> bool:
    """Whether the file starts like a recipe or a model, or is named like one."""
    with path.open("rb") as file:
        return file.read(2) == b"PK" or path.suffix.lower() in (".npz", ".model")


def read_recipe(path: Path) -> SavedRecipe:
    """The recipe in a recipe's or a model's file. Raises InputError if the file is damaged."""
    saved = _read(path)
    return saved.recipe() if isinstance(saved, SavedModel) else saved


def read_model(path: Path) -> SavedModel:
    """The model in a file. Raises InputError if it is damaged, or holds only a recipe."""
    if not isinstance(saved := _read(path), SavedModel):
        raise InputError(
            f"{path} is a recipe, and holds no clusters. Make them with "
            f"`lloydsctl cluster DATA --params {path} --save FILE`, and give that file."
        )
    return saved


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Report any exception as damage to the file: zipfile, NumPy and our checks raise all sorts."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"{path}: the file is damaged ({error}). Copy it again, or run the command that wrote it."
        ) from error


def _read(path: Path) -> SavedRecipe | SavedModel:
    # Imported late, since it brings in the whole pipeline.
    from lloydsctl.results.restoring import restored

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
            return restored(about, arrays)
    raise InputError(
        f"{path} was written by a newer lloydsctl ({about.get('written_by')}, format version "
        f"{about['format_version']}; this one reads {RECIPE_VERSION}). Upgrade lloydsctl."
    )


def _read_arrays(path: Path) -> Arrays:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is cut short, or is no recipe or model")
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _FREE_BYTES + _MOST_PACKING * path.stat().st_size:
            raise ValueError(f"it would unpack to {unpacked:,} bytes")
        # The last record counts the members. Damage to the directory can hide some from `zipfile`.
        file.seek(-22, os.SEEK_END)
        mark, count = struct.unpack("<4s6xH10x", file.read())
        if mark == b"PK\5\6" and count != min(len(archive.infolist()), 0xFFFF):
            raise ValueError("an array is missing")
        for member in archive.infolist():
            # A member's checksum is verified only when it is read to its end.
            stream = io.BytesIO(archive.read(member))
            # NumPy would ask for the memory that a header declares before it saw how little follows.
            is_first = npy.read_magic(stream) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
            if math.prod(shape) * kind.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is cut short")
            stream.seek(0)
            arrays[member.filename.removesuffix(".npy")] = npy.read_array(stream, allow_pickle=False)
    return arrays


def _upgraded(about: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The description in the form of format 2. Format 1 did not say its kind, and had no names or edits."""
    if (centers := arrays.get("method.centers.positions")) is None:
        return {**about, "kind": "recipe"}
    # An array with no columns can declare any number of rows.
    k = min(len(centers), centers.size)
    return {**about, "kind": "model", "numbers": range(k), "next_number": k, "names": [], "splits": []}

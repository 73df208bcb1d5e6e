"""The images: CIFAR-10's training set, or an .npz file of the user's."""

import hashlib
import os
import pickle
import tarfile
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lloydsctl.datasets.cifar10.weights import import_vision
from lloydsctl.datasets.download import PublicFile, fetch
from lloydsctl.errors import InputError


class Images(NamedTuple):
    """Labelled images, and where each stood in its source."""

    pixels: np.ndarray  # (n, height, width, 3) uint8, contiguous and read-only
    labels: np.ndarray  # (n,) integers or text
    positions: np.ndarray  # (n,) in the source, before `images_per_class` chose among them


def load_images(
    data_dir: Path, path: Path | None, images_per_class: int | None = None, is_test: bool = False
) -> Images:
    """The images in the .npz file at `path`. Without one, CIFAR-10's training images, or its test images."""
    pixels, labels = _read_published(data_dir, is_test) if path is None else _read_npz(path)
    positions = np.arange(len(labels))
    if images_per_class is not None:
        firsts = [np.flatnonzero(labels == label)[:images_per_class] for label in np.unique(labels)]
        positions = np.sort(np.concatenate(firsts))
        pixels, labels = pixels[positions], labels[positions]
    pixels = np.ascontiguousarray(pixels)
    pixels.flags.writeable = False
    return Images(pixels, labels, positions)


def _read_npz(path: Path) -> tuple[np.ndarray, np.ndarray]:
    pixels, labels = _read_arrays(path, "images", "labels")
    if pixels.dtype != np.uint8 or pixels.ndim != 4 or pixels.shape[3] != 3 or pixels.size == 0:
        raise InputError(
            f"{path}: `images` must be uint8 of shape (n, height, width, 3), "
            f"not {pixels.dtype} of shape {pixels.shape}"
        )
    if labels.shape not in ((len(pixels),), (len(pixels), 1)):  # Keras keeps labels in a column
        raise InputError(f"{path}: there are {len(pixels)} images, but `labels` has shape {labels.shape}")
    if labels.dtype.kind not in "iuU":
        raise InputError(f"{path}: `labels` must be integers or text, not {labels.dtype}")
    return pixels, labels.ravel() if labels.dtype.kind == "U" else labels.ravel().astype(np.int64)


def _read_arrays(path: Path, *names: str) -> list[np.ndarray]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            present = archive.files
            arrays = [np.asarray(archive[name]) for name in names if name in present]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not an .npz file of plain arrays ({error})") from error
    if len(arrays) < len(names):
        raise InputError(f"{path} must hold the arrays {' and '.join(names)}, but it holds {present}")
    return arrays


def _read_published(data_dir: Path, is_test: bool) -> tuple[np.ndarray, np.ndarray]:
    """torchvision knows the address and checksums. Its own reader must unpack, so needs a writable folder."""
    import_vision()
    from torchvision.datasets import CIFAR10

    listed = CIFAR10.test_list if is_test else CIFAR10.train_list
    checksums = {f"{CIFAR10.base_folder}/{name}": md5 for name, md5 in listed}
    contents = {name: _read_if_there(data_dir / name) for name in checksums}
    if not _all_intact(contents, checksums):
        archive = fetch(data_dir, PublicFile(CIFAR10.filename, f"md5:{CIFAR10.tgz_md5}", (CIFAR10.url,)))
        contents = _read_members(archive, set(checksums))
        if not _all_intact(contents, checksums):
            raise InputError(f"{archive} does not hold CIFAR-10's batches")
    # The batches are pickles. Only bytes that have just matched the published checksums get here.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy deprecates the way in which arrays were pickled in 2009
        batches = [pickle.loads(contents[name], encoding="latin1") for name in checksums]
    planes = np.concatenate([batch["data"] for batch in batches]).reshape(-1, 3, 32, 32)
    labels = np.concatenate([batch["labels"] for batch in batches])
    return planes.transpose(0, 2, 3, 1), labels.astype(np.int64)


def _read_if_there(file: Path) -> bytes:
    return file.read_bytes() if os.path.isfile(file) and os.access(file, os.R_OK) else b""


def _all_intact(contents: dict[str, bytes], checksums: dict[str, str]) -> bool:
    return all(
        hashlib.md5(contents.get(name, b""), usedforsecurity=False).hexdigest() == md5
        for name, md5 in checksums.items()
    )


def _read_members(archive: Path, names: set[str]) -> dict[str, bytes]:
    with tarfile.open(archive) as tar:
        return {
            member.name: file.read()
            for member in tar
            if member.name in names and (file := tar.extractfile(member))
        }

"""The paper's MNIST and CNAE-9, read from their publishers' files."""

import gzip
import math
import os
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lloydsctl.datasets.download import PublicFile, fetch
from lloydsctl.errors import InputError

_MNIST_FOLDER = "MNIST/raw"  # torchvision's layout, so that the two share their files
MIRRORS = (
    "https://ossci-datasets.s3.amazonaws.com/mnist/",
    "https://storage.googleapis.com/cvdf-datasets/mnist/",
)
IMAGES = "train-images-idx3-ubyte"
LABELS = "train-labels-idx1-ubyte"
CHECKSUMS = {
    f"{IMAGES}.gz": "md5:f68b3c2dcbeaaa9fbdd348bbdeb94873",
    f"{LABELS}.gz": "md5:d53e105ee54ea40749a09fcbcd1e9432",
    IMAGES: "md5:6bbc9ace898e44ae57da46a324031adb",
    LABELS: "md5:a25bea736e30d166cdddb491f175f624",
}
_GZIP_MAGIC = b"\x1f\x8b"
_UNSIGNED_BYTE = 0x08

CNAE9_FILE = PublicFile(
    name="CNAE-9/CNAE-9.data",
    checksum="sha256:fec557bade36db8d35b29596d73eab7fd88c26f75f0ba07ee69636614c5d6055",
    urls=(
        "https://archive.ics.uci.edu/static/public/233/cnae+9.zip",
        "https://archive.ics.uci.edu/ml/machine-learning-databases/00233/CNAE-9.data",
    ),
)


def load_mnist(data_dir: Path, path: Path | None = None) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Read-only pixels (n, height * width) and labels (n,), of MNIST or of the IDX files in folder `path`."""
    image_file, label_file = (
        _mnist_file(data_dir, name) if path is None else _users_file(path, name) for name in (IMAGES, LABELS)
    )
    images, labels = _read_idx(image_file, dimensions=3), _read_idx(label_file, dimensions=1)
    if len(images) != len(labels):
        raise InputError(f"{image_file} has {len(images)} images, but {label_file} has {len(labels)} labels")
    return images.reshape(len(images), -1), labels.astype(np.int64)


def _mnist_file(data_dir: Path, name: str) -> Path:
    packed = f"{name}.gz"
    file = PublicFile(
        f"{_MNIST_FOLDER}/{packed}", CHECKSUMS[packed], tuple(mirror + packed for mirror in MIRRORS)
    )
    return fetch(data_dir, file, alternatives=[(data_dir / _MNIST_FOLDER / name, CHECKSUMS[name])])


def _users_file(folder: Path, name: str) -> Path:
    for file in (folder / name, folder / f"{name}.gz"):
        if os.path.isfile(file):
            return file
    raise InputError(f"dataset.path must be a folder that holds {name} or {name}.gz, and {folder} is not")


def _read_idx(file: Path, dimensions: int) -> NDArray[np.uint8]:
    content = _read_bytes(file)
    header = struct.Struct(f">4s{dimensions}I")
    if len(content) < header.size or bytes(content[:4]) != bytes([0, 0, _UNSIGNED_BYTE, dimensions]):
        raise InputError(f"{file} is not an IDX file of unsigned bytes in {dimensions} dimension(s)")
    _, *shape = header.unpack(bytes(content[: header.size]))
    values = content[header.size :]
    if len(values) != math.prod(shape):
        raise InputError(
            f"{file} is damaged: its header announces {math.prod(shape):,} values, "
            f"but it holds {len(values):,}"
        )
    if len(values) == 0:
        raise InputError(f"{file} holds no data: its shape is {tuple(shape)}")
    return values.reshape(shape)


def _read_bytes(file: Path) -> NDArray[np.uint8]:
    try:
        with file.open("rb") as stream:
            start = stream.read(len(_GZIP_MAGIC))
        if not start:
            raise InputError(f"{file} is empty")
        # By content, not by name: browsers unpack a download and leave it its ending.
        if start == _GZIP_MAGIC:
            return np.frombuffer(gzip.decompress(file.read_bytes()), np.uint8)
        # Mapped, because infinite MNIST runs to many gigabytes.
        return np.asarray(np.memmap(file, np.uint8, mode="r"))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {file}: {error}") from error


def load_cnae9(data_dir: Path) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Word counts (1080, 856) and labels (1080,), from 1 to 9."""
    rows = np.loadtxt(fetch(data_dir, CNAE9_FILE), dtype=np.uint8, delimiter=",")
    return np.ascontiguousarray(rows[:, 1:]), rows[:, 0].astype(np.int64)

import gzip
import hashlib
import struct

import numpy as np
import pytest

from lloydsctl.datasets import published
from lloydsctl.datasets.published import IMAGES, LABELS, MIRRORS, load_mnist
from lloydsctl.errors import InputError

PIXELS = np.arange(5 * 3 * 4, dtype=np.uint8).reshape(5, 3, 4)
DIGITS = np.array([3, 1, 4, 1, 5], np.uint8)


def idx(array):
    return struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape) + array.tobytes()


FILES = {IMAGES: idx(PIXELS), LABELS: idx(DIGITS)}
FILES |= {f"{name}.gz": gzip.compress(content, mtime=0) for name, content in FILES.items()}


@pytest.fixture(autouse=True)
def local_mirrors(server, monkeypatch):
    server.files = FILES
    monkeypatch.setattr(published, "MIRRORS", (f"{server.url}/forbidden/", f"{server.url}/good/"))


@pytest.fixture
def small_mnist(monkeypatch):
    checksums = {name: f"md5:{hashlib.md5(content).hexdigest()}" for name, content in FILES.items()}
    monkeypatch.setattr(published, "CHECKSUMS", checksums)


def write_files(folder, ending=""):
    folder.mkdir(parents=True, exist_ok=True)
    for name in (IMAGES + ending, LABELS + ending):
        (folder / name).write_bytes(FILES[name])
    return folder


def assert_loaded(points, labels):
    assert points.dtype == np.uint8
    assert points.tolist() == PIXELS.reshape(5, 12).tolist()
    assert labels.tolist() == DIGITS.tolist()


def test_first_use_downloads_into_torchvisions_layout(tmp_path, small_mnist):
    assert_loaded(*load_mnist(tmp_path))
    assert (tmp_path / "MNIST/raw/train-images-idx3-ubyte.gz").is_file()


@pytest.mark.parametrize("ending", ["", ".gz"])
def test_files_in_a_read_only_folder_are_used(tmp_path, server, small_mnist, ending):
    folder = write_files(tmp_path / "MNIST/raw", ending)
    folder.chmod(0o555)
    assert_loaded(*load_mnist(tmp_path))
    assert server.requests == []
    assert len(list(folder.iterdir())) == 2


def test_a_half_unpacked_file_gives_way_to_its_archive(tmp_path, small_mnist):
    folder = write_files(tmp_path / "MNIST/raw", ".gz")
    (folder / IMAGES).write_bytes(FILES[IMAGES][:30])
    assert_loaded(*load_mnist(tmp_path))


@pytest.mark.parametrize("ending", ["", ".gz"])
def test_another_folder_needs_no_checksum(tmp_path, ending):
    assert_loaded(*load_mnist(tmp_path / "unused", write_files(tmp_path, ending)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<html>403 Forbidden</html>", "not an IDX file"),
        (FILES[LABELS], "not an IDX file"),
        (FILES[IMAGES][:-1], "announces 60 values, but it holds 59"),
        (FILES[IMAGES] + b"x", "holds 61"),
        (FILES[f"{IMAGES}.gz"][:-12], "cannot read"),
        (idx(PIXELS[:4]), "4 images, but .* 5 labels"),
        (idx(PIXELS[:0]), "holds no data"),
    ],
    ids=["empty", "html", "labels", "short", "long", "cut-gzip", "count", "no-images"],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (write_files(tmp_path) / IMAGES).write_bytes(content)
    with pytest.raises(InputError, match=message) as failure:
        load_mnist(tmp_path, tmp_path)
    assert IMAGES in str(failure.value)


def test_a_folder_without_the_files_downloads_nothing(tmp_path, server):
    with pytest.raises(InputError, match=f"holds {IMAGES} or"):
        load_mnist(tmp_path, tmp_path / "missing")
    assert server.requests == []


def test_every_mirror_is_secure_and_none_is_the_original_host_which_refuses():
    assert len(MIRRORS) > 1
    assert all(url.startswith("https://") and "lecun" not in url for url in MIRRORS)


def test_the_real_digits(real_data):
    if not (real_data / "MNIST/raw").is_dir():
        pytest.skip("needs MNIST")
    points, labels = load_mnist(real_data)
    assert points.shape == (60000, 784)
    assert labels[:5].tolist() == [5, 0, 4, 1, 9]

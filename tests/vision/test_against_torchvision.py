import gzip
import hashlib
import pickle
import shutil
import struct
import tarfile

import numpy as np
import pytest

from lloydsctl.datasets.published import load_mnist
from lloydsctl.errors import LloydsError

pytestmark = pytest.mark.vision


def assert_same_digits(ours, theirs):
    assert np.array_equal(ours[0], theirs.data.flatten(1).numpy())
    assert np.array_equal(ours[1], theirs.targets.numpy())


def test_idx_files(torchvision, tmp_path):
    raw, rng = tmp_path / "MNIST/raw", np.random.default_rng(0)
    raw.mkdir(parents=True)
    for split in ("train", "t10k"):
        (raw / f"{split}-images-idx3-ubyte").write_bytes(struct.pack(">4I", 2051, 9, 5, 7) + rng.bytes(315))
        (raw / f"{split}-labels-idx1-ubyte").write_bytes(struct.pack(">2I", 2049, 9) + rng.bytes(9))
    assert_same_digits(load_mnist(tmp_path, raw), torchvision.datasets.MNIST(str(tmp_path)))


def test_real_mnist(torchvision, real_data, tmp_path):
    archives = list(real_data.glob("MNIST/raw/*.gz"))
    if len(archives) < 4:
        pytest.skip("needs all four files of MNIST")
    (tmp_path / "MNIST/raw").mkdir(parents=True)
    for archive in archives:
        (tmp_path / "MNIST/raw" / archive.stem).write_bytes(gzip.decompress(archive.read_bytes()))
    theirs = torchvision.datasets.MNIST(str(tmp_path))
    assert_same_digits(load_mnist(real_data), theirs)
    assert_same_digits(load_mnist(tmp_path), theirs)


@pytest.fixture
def small_cifar(torchvision, tmp_path, monkeypatch):
    """Two tiny batches in CIFAR-10's format, unpacked and as an archive, with their checksums in place."""
    dataset, rng = torchvision.datasets.CIFAR10, np.random.default_rng(0)
    folder = tmp_path / dataset.base_folder
    folder.mkdir()

    def write(name, **content):
        (folder / name).write_bytes(pickle.dumps(content, protocol=2))
        return hashlib.md5((folder / name).read_bytes()).hexdigest()

    batches = [
        [name, write(name, data=rng.integers(0, 256, (3, 3072), dtype=np.uint8), labels=labels)]
        for name, labels in [("data_batch_1", [6, 9, 9]), ("data_batch_2", [4, 1, 1])]
    ]
    monkeypatch.setattr(dataset, "train_list", batches)
    monkeypatch.setattr(dataset, "test_list", [])
    monkeypatch.setitem(dataset.meta, "md5", write("batches.meta", label_names=[]))
    with tarfile.open(tmp_path / dataset.filename, "w:gz") as tar:
        tar.add(folder, dataset.base_folder)
    monkeypatch.setattr(
        dataset, "tgz_md5", hashlib.md5((tmp_path / dataset.filename).read_bytes()).hexdigest()
    )
    return dataset(str(tmp_path))


@pytest.mark.parametrize("kept", ["folder", "archive"])
def test_cifar_batches(load, small_cifar, tmp_path, kept):
    if kept == "folder":
        (tmp_path / small_cifar.filename).unlink()
    else:
        shutil.rmtree(tmp_path / small_cifar.base_folder)
    pixels, labels, _ = load("pixels", path=None)
    assert np.array_equal(pixels, small_cifar.data.reshape(6, -1))
    assert labels.tolist() == small_cifar.targets


def test_an_altered_batch_is_not_unpickled(load, small_cifar, tmp_path, monkeypatch):
    (tmp_path / small_cifar.filename).unlink()
    (tmp_path / small_cifar.base_folder / "data_batch_2").write_bytes(pickle.dumps({}))
    monkeypatch.setattr(pickle, "loads", lambda *args, **options: pytest.fail("unpickled"))
    with pytest.raises(LloydsError, match=r"put it at .*cifar-10-python\.tar\.gz"):
        load("pixels", path=None)

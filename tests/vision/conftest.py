"""torch comes through fixtures, so that these files can be collected without it."""

import numpy as np
import pytest

from lloydsctl.datasets import download
from lloydsctl.datasets.cifar10 import load_cifar10


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr(download, "user_cache", lambda: tmp_path / "user-cache")
    monkeypatch.setattr("lloydsctl.datasets.cifar10.cache.user_cache", download.user_cache)

    def offline(url, partial, name):
        raise download.MirrorError("tests stay offline")

    monkeypatch.setattr(download, "transfer", offline)


@pytest.fixture(scope="session")
def torch():
    import torch

    torch.set_num_threads(1)
    return torch


@pytest.fixture(scope="session")
def torchvision(torch):
    import torchvision

    return torchvision


@pytest.fixture
def images():
    return np.random.default_rng(0).integers(0, 256, (4, 32, 32, 3), dtype=np.uint8)


@pytest.fixture
def load(tmp_path, images, torch):
    np.savez(tmp_path / "images.npz", images=images, labels=[0, 0, 1, 1])

    def load(backbone, data_dir=tmp_path, weights=None, lazily=False, **changes):
        options = {"layer": None, "copies": 1, "images_per_class": None, "path": tmp_path / "images.npz"}
        options |= {"backbone": backbone, "weights": weights and str(weights)}
        rows, labels, fingerprint = load_cifar10(data_dir, **options | changes)
        is_ready = lazily or isinstance(rows, np.ndarray)
        return (rows if is_ready else rows.take(np.arange(len(labels)))), labels, fingerprint

    return load

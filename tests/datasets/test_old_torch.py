"""A release of torch that is known to be unsafe is not trusted with a file of weights."""

import sys
from types import SimpleNamespace

import pytest

from lloydsctl.datasets.cifar10 import weights
from lloydsctl.errors import InputError


def test_an_old_torch_unpickles_nothing(tmp_path, monkeypatch):
    def not_safetensors(file):
        raise OSError

    monkeypatch.setattr(weights, "require_vision", lambda *modules: None)
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(__version__="2.9.1+cpu", load=pytest.fail))
    monkeypatch.setitem(sys.modules, "safetensors", SimpleNamespace(SafetensorError=KeyError))
    monkeypatch.setitem(sys.modules, "safetensors.torch", SimpleNamespace(load_file=not_safetensors))
    with pytest.raises(InputError, match=r"Install torch 2\.10 or later"):
        weights.read_weights(tmp_path / "weights.pth")

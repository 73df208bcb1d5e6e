"""Releases that are known to be unsafe or unusable are ruled out."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from lloydsctl.datasets.cifar10 import weights
from lloydsctl.errors import InputError

INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64"}


@pytest.mark.parametrize(
    ("name", "refused", "allowed", "system"),
    [
        ("torch", "2.9.1", "2.10", LINUX),
        ("threadpoolctl", "3.4", "3.5", LINUX),
        ("numba", "0.63", "0.62", INTEL_MAC),
    ],
)
def test_bounds(name, refused, allowed, system):
    tomllib = pytest.importorskip("tomllib")
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    everything = map(Requirement, project["dependencies"] + project["optional-dependencies"]["vision"])
    bounds = [
        each.specifier
        for each in everything
        if each.name == name and (not each.marker or each.marker.evaluate(system))
    ]
    assert [all(version in bound for bound in bounds) for version in (refused, allowed)] == [False, True]


def test_an_old_torch_unpickles_nothing(tmp_path, monkeypatch):
    def not_safetensors(file):
        raise OSError

    monkeypatch.setattr(weights, "require_vision", lambda *modules: None)
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(__version__="2.9.1+cpu", load=pytest.fail))
    monkeypatch.setitem(sys.modules, "safetensors", SimpleNamespace(SafetensorError=KeyError))
    monkeypatch.setitem(sys.modules, "safetensors.torch", SimpleNamespace(load_file=not_safetensors))
    with pytest.raises(InputError, match=r"Install torch 2\.10 or later"):
        weights.read_weights(tmp_path / "weights.pth")

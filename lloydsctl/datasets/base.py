"""What every data set provides, and the randomness of an instance."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TRAIN, TEST = 0, 1
SPLITS = ("train", "test")

_POINTS_STREAM, _DRAWS_STREAM = 0, 1


class Instance(NamedTuple):
    points: np.ndarray  # (n, features), or (n, n) distances
    k: int
    target: np.ndarray | None  # positions in `label_names`
    label_names: Sequence[str]


class Shape(NamedTuple):
    n: int
    features: int
    k: int


class Dataset(ABC):
    """Instances by index. Even indices are for training and odd ones for testing."""

    fingerprint: str
    largest: Shape
    labelled: bool
    # How many instances the user gave; None where there is no end to them.
    given: int | None = None

    @abstractmethod
    def instance(self, seed: int, index: int) -> Instance: ...

    def origin(self, index: int) -> int | None:
        """Which of the given instances this is, if they were given."""
        return None


def _generator(seed: int, index: int, stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index, stream))))


def points_generator(seed: int, index: int) -> np.random.Generator:
    return _generator(seed, index, _POINTS_STREAM)


def draws(seed: int, index: int, k: int, trials: int) -> np.ndarray:
    """z[round, trial]. Trials are drawn one after another, so asking for more changes none."""
    return _generator(seed, index, _DRAWS_STREAM).random((trials, k)).T


def in_split(instances: int, split: int) -> int:
    """How many of the first `instances` belong to the split."""
    return (instances + 1 - split) // 2


def fingerprint_of(*parts: np.ndarray | str | None) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype.str}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts `a2` before `a10`."""
    parts = re.split(r"([0-9]{1,200})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def rows_by_name(labels: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each distinct label, in natural order of the labels."""
    values, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    named = dict(zip(map(str, values), groups, strict=True))
    return {name: named[name] for name in sorted(named, key=natural_key)}

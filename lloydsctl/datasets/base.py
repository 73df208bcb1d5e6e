"""What every data set provides, and the randomness of an instance."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from lloydsctl.families.draws import POINTS_STREAM, generator
from lloydsctl.features import Origins
from lloydsctl.system.files import natural_key
from lloydsctl.system.user_code import UserCodeError, UserFunction

TRAIN, TEST = 0, 1
SPLITS = ("train", "test")


Points: TypeAlias = np.ndarray | sparse.csr_array


class LazyRows(ABC):
    """A table of points whose rows are computed only when they are needed."""

    shape: tuple[int, int]

    @property
    @abstractmethod
    def is_complete(self) -> bool:
        """Whether every row has been computed."""

    @abstractmethod
    def compute(self, rows: np.ndarray) -> None:
        """Compute those of these rows that are missing. One call for many is quicker than many calls."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> np.ndarray:
        """The values of these rows."""


def split_of(index: int) -> int:
    """TRAIN or TEST. Instances take turns, so that a longer run moves none to the other split."""
    return index % len(SPLITS)


def indices_in(split: int, count: int) -> range:
    """The indices below `count` that belong to the split."""
    return range(split, count, len(SPLITS))


class Instance(NamedTuple):
    """One clustering problem: its points, the number of clusters, and the true classes if they are known."""

    points: Points  # (n, features), or (n, n) distances
    k: int
    target: np.ndarray | None  # positions in `label_names`
    label_names: Sequence[str]
    origins: Origins | None = None  # if it has a table of its own


class Shape(NamedTuple):
    """The size of an instance: its points, features and clusters."""

    n: int
    features: int
    k: int


class Dataset(ABC):
    """Instances by index, and which of them are for testing."""

    fingerprint: str
    largest: Shape
    labelled: bool
    # How many instances the user gave; None where there is no end to them.
    given: int | None = None
    names: Sequence[str] = ()  # of the given instances
    folds: int = 1  # more than one, if each instance is tested with a choice that the other folds made
    alternates = True  # whether `split_of` tells training from testing
    # Whether a test instance can hold a row that a training instance holds too.
    shares_rows = False
    # Of a user's table: each feature's kind and origin, what made the features, and each row's weight.
    kinds: Any = None
    origins: Origins | None = None
    encoder: Any = None
    weights: np.ndarray | None = None
    # Of a data set that a user registered: the function that makes its instances.
    function: UserFunction | None = None

    @abstractmethod
    def instance(self, seed: int, index: int) -> Instance:
        """The instance with this index. It depends on nothing but the data, the seed and the index."""

    def prepare(self, seed: int, indices: Iterable[int]) -> None:  # noqa: B027
        """Compute what these instances need, before they go to workers that may be unable to."""

    def origin(self, index: int) -> int:
        """Which of the given instances this is. Where none are given, each is its own origin."""
        return index

    def folds_of(self, origins: np.ndarray) -> np.ndarray:
        """The fold in which each of these instances is tested, or -1 if it is only for training."""
        return np.where(origins % len(SPLITS) == TEST, 0, -1)

    def is_tested(self, index: int) -> bool:
        """Whether some fold tests this instance."""
        return bool(self.folds_of(np.array(self.origin(index))) >= 0)

    def split_name(self, index: int) -> str:
        """ "train", "test" or, in a cross-validation, the fold that tests this instance."""
        fold = int(self.folds_of(np.array(self.origin(index))))
        return f"fold {fold}" if self.folds > 1 else SPLITS[TEST if fold == 0 else TRAIN]

    def resized(self, n: int) -> "Dataset":
        """This data set with k * (n // k) points in an instance. Given instances cannot be resized."""
        raise NotImplementedError

    @property
    def with_replacement(self) -> bool:
        """Whether an instance may hold a row twice."""
        return False


@contextmanager
def at_instance(index: int) -> Iterator[None]:
    """Name the instance in any failure of a user's function."""
    try:
        yield
    except UserCodeError as error:
        raise UserCodeError(f"on instance {index}, {error}") from error.__cause__


def points_generator(seed: int, index: int) -> np.random.Generator:
    """The random generator that draws the points of the instance with this index."""
    return generator(seed, index, POINTS_STREAM)


def fingerprint_of(*parts: Points | str | None) -> str:
    """A digest of arrays, sparse matrices and text, which changes when any value, shape or order does."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype.str}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif isinstance(part, sparse.csr_array):
            digest.update(_sparse_fingerprint(part).encode())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


def _sparse_fingerprint(points: sparse.csr_array) -> str:
    """A fingerprint that is the same for equal matrices, however they are stored."""
    if not (points.has_canonical_format and points.data.all()):
        points = points.copy()
        points.sum_duplicates()
        points.eliminate_zeros()
    places = (
        each.astype(np.int64, copy=False) for each in (np.array(points.shape), points.indptr, points.indices)
    )
    return fingerprint_of(*places, points.data)


def rows_by_name(labels: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each distinct label, in natural order of the labels."""
    values, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    named = dict(zip(map(str, values), groups, strict=True))
    return {name: named[name] for name in sorted(named, key=natural_key)}

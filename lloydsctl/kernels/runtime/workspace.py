"""Work buffers that outlive an instance, and attributes that are computed when first read."""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np

Value = TypeVar("Value")

# A vector load that straddles two cache lines counts double.
_CACHE_LINE = 64
_HUGE_PAGE = 2**21
_BLOCK = 3 * _HUGE_PAGE
_MOST_REMEMBERED = 256

Shape = int | tuple[int, ...]
Factory = TypeVar("Factory", bound=Callable[..., Any])


class lazy(Generic[Value]):
    """As `functools.cached_property`, for objects that one thread owns.

    Before Python 3.12 that holds one lock for all objects, so jobs would wait for each other's distances.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value


def _count(shape: Shape) -> int:
    return shape if isinstance(shape, int) else math.prod(shape)


def _huge_pages(size: int) -> np.ndarray:
    """NumPy asks Linux for huge pages from 4 MB on. They help kernels that jump between rows."""
    raw = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    return raw[-raw.ctypes.data % _HUGE_PAGE :][:size]


class Workspace:
    """Named buffers for one thread. Fresh memory for each instance would cost more than the kernels do.

    Their contents start out arbitrary.
    """

    def __init__(self) -> None:
        self._unused = np.empty(0, np.uint8)
        self._memory: dict[str, np.ndarray] = {}
        self.remembered: dict[tuple[Any, ...], Any] = {}
        self._leased: dict[str, tuple[np.ndarray, weakref.ref[np.ndarray]]] = {}

    def _allocate(self, size: int) -> np.ndarray:
        if size > _BLOCK // 2:
            return _huge_pages(size)
        if size > len(self._unused):
            self._unused = _huge_pages(_BLOCK)
        memory, self._unused = self._unused[:size], self._unused[size - size % -_CACHE_LINE :]
        return memory

    def array(self, name: str, shape: Shape, dtype: Any = np.float64) -> np.ndarray:
        """Scratch for one call of a kernel: the next request for this name may overwrite it."""
        size = _count(shape) * np.dtype(dtype).itemsize
        if name not in self._memory or len(self._memory[name]) < size:
            if name in self._memory:
                # They would keep the smaller buffer alive.
                self.remembered.clear()
            self._memory[name] = self._allocate(size)
        return np.ndarray(shape, dtype, self._memory[name])

    def lease(self, name: str, shape: Shape, dtype: Any = np.float64) -> np.ndarray:
        """An array for values that are kept. Its memory is not used again while any view of it lives."""
        size = _count(shape) * np.dtype(dtype).itemsize
        memory, holder = self._leased.pop(name, (None, None))
        if memory is None or holder is None or holder() is not None or len(memory) < size:
            memory = self._allocate(size)
        # NumPy makes every view refer to the first array over a foreign buffer, which is this one.
        flat = np.frombuffer(memory.data, dtype, _count(shape))
        self._leased[name] = memory, weakref.ref(flat)
        return flat.reshape(shape)


def reused(factory: Factory) -> Factory:
    """Cache what `factory(work, *sizes)` returns: laying out scratch is slower than a small kernel."""

    @functools.wraps(factory)
    def remembering(work: Workspace, *sizes: Any) -> Any:
        if (scratch := work.remembered.get((factory, sizes))) is None:
            if len(work.remembered) >= _MOST_REMEMBERED:
                work.remembered.clear()
            scratch = work.remembered[factory, sizes] = factory(work, *sizes)
        return scratch

    return cast(Factory, remembering)

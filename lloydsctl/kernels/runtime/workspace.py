"""Work buffers that outlive an instance."""

import math
import weakref
from typing import Any

import numpy as np

_CACHE_LINE = 64

Shape = int | tuple[int, ...]


def _count(shape: Shape) -> int:
    return shape if isinstance(shape, int) else math.prod(shape)


def _aligned_bytes(size: int) -> np.ndarray:
    """A vector load that straddles two cache lines counts double."""
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size]


class Workspace:
    """Named buffers for one thread. Fresh memory for each instance would cost more than the kernels do.

    Their contents start out arbitrary.
    """

    def __init__(self) -> None:
        self._memory: dict[str, np.ndarray] = {}
        self._latest: dict[str, tuple[Any, Any, np.ndarray]] = {}
        self._leased: dict[str, tuple[np.ndarray, weakref.ref[np.ndarray]]] = {}

    def array(self, name: str, shape: Shape, dtype: Any = np.float64) -> np.ndarray:
        """Scratch for one call of a kernel: the next request for this name may overwrite it."""
        latest = self._latest.get(name)
        if latest is not None and latest[0] == shape and latest[1] is dtype:
            return latest[2]
        size = _count(shape) * np.dtype(dtype).itemsize
        if name not in self._memory or len(self._memory[name]) < size:
            self._memory[name] = _aligned_bytes(size)
        array = self._memory[name][:size].view(dtype).reshape(shape)
        self._latest[name] = shape, dtype, array
        return array

    def lease(self, name: str, shape: Shape, dtype: Any = np.float64) -> np.ndarray:
        """For values that are kept: the memory is not used again while the array, or a view of it, lives."""
        size = _count(shape) * np.dtype(dtype).itemsize
        memory, holder = self._leased.pop(name, (None, None))
        if memory is None or holder is None or holder() is not None or len(memory) < size:
            memory = _aligned_bytes(size)
        # NumPy makes every view refer to the first array over a foreign buffer, which is this one.
        flat = np.frombuffer(memory.data, dtype, _count(shape))
        self._leased[name] = memory, weakref.ref(flat)
        return flat.reshape(shape)

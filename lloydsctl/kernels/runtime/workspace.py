"""Work buffers that outlive an instance."""

import math
from typing import Any

import numpy as np

_CACHE_LINE = 64


class Workspace:
    """Named buffers for one thread. Fresh memory for each instance would cost more than the kernels do.

    An array stays valid until its name is asked for again. Its contents start out arbitrary.
    """

    def __init__(self) -> None:
        self._memory: dict[str, np.ndarray] = {}
        self._latest: dict[str, tuple[Any, Any, np.ndarray]] = {}

    def array(self, name: str, shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
        latest = self._latest.get(name)
        if latest is not None and latest[0] == shape and latest[1] is dtype:
            return latest[2]
        size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
        if name not in self._memory or len(self._memory[name]) < size:
            # A vector load that straddles two cache lines counts double.
            raw = np.empty(size + _CACHE_LINE, np.uint8)
            self._memory[name] = raw[-raw.ctypes.data % _CACHE_LINE :][:size]
        array = self._memory[name][:size].view(dtype).reshape(shape)
        self._latest[name] = shape, dtype, array
        return array

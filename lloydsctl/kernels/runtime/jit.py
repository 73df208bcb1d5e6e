"""How kernels are compiled, and where the machine code is kept."""

import getpass
import hashlib
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features

# Its type stubs leave out some of the options and settings used here.
_numba: Any = numba

# Kernels allocate nothing, so reference counting (`_nrt`) is off: it would cost more than many
# of them do. There is no `fastmath`: they rely on inf, NaN and a fixed order of additions.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def cache_key(kernels: Path = Path(__file__).parents[1]) -> str:
    """Names the source and the processor.

    numba notices an edit to a kernel's own file only, not to the files that it calls or reads
    constants from. Machines that share a home folder must not write into one another's cache.
    """
    settings = _numba.config
    processor = (
        settings.CPU_NAME or llvm.get_host_cpu_name(),
        settings.CPU_FEATURES or get_host_cpu_features(),
    )
    digest = hashlib.sha256(repr((numba.__version__, platform.machine(), processor)).encode())
    for source in sorted(kernels.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "lloydsctl"
    yield platformdirs.user_cache_path("lloydsctl") / "kernels"
    try:
        user = str(os.getuid()) if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir()) / f"lloydsctl-{user}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    # The cache holds code, so a folder that someone else could have prepared is not used.
    if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o077):
        yield private


def _cache_folder() -> Path | None:
    digest = cache_key()
    for root in _cache_roots():
        try:
            (root / digest).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / digest).close()
        except OSError:
            continue
        return root / digest
    return None


CACHE_FOLDER = _cache_folder()

KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compiled code that Python calls. It releases the GIL."""
    # numba reads its folder setting while decorating; other users of numba keep theirs.
    theirs = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(CACHE_FOLDER or "")
    try:
        KERNELS.append(numba.njit(function, nogil=True, cache=CACHE_FOLDER is not None, **_OPTIONS))
    finally:
        _numba.config.CACHE_DIR = theirs
    return KERNELS[-1]


def compiled(function: Callable[..., Any]) -> Any:
    """Compiled code that only other compiled code may call."""
    # Left unsaid, `forceinline` is inherited from the first caller.
    return _numba.njit(function, no_cpython_wrapper=True, forceinline=False, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, for hot code: a call copies every array descriptor in its named tuples."""
    return _numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)

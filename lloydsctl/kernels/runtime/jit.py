"""How kernels are compiled, and where the machine code is kept."""

import getpass
import hashlib
import logging
import os
import pickle
import platform
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.compiler import Compiler

log = logging.getLogger(__name__)

# Its type stubs leave out some of the options and settings used here.
_numba: Any = numba

# Kernels allocate nothing, so reference counting (`_nrt`) is off: it would cost more than many
# of them do. There is no `fastmath`: they rely on inf, NaN and a fixed order of additions.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def processor_features() -> str:
    """The instruction sets that numba compiles for. An empty setting means the most basic ones."""
    chosen = _numba.config.CPU_FEATURES
    return str(get_host_cpu_features() if chosen is None else chosen)


def cache_key(kernels: Path = Path(__file__).parents[1]) -> str:
    """A name for the kernels' source and this processor.

    numba notices an edit to a kernel's own file only, not to the files that it calls or reads
    constants from. Machines that share a home folder must not write into one another's cache.
    """
    processor = _numba.config.CPU_NAME or llvm.get_host_cpu_name(), processor_features()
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
            # On Windows, `tempfile` would take a refusal for a clash of names, and try billions more.
            (probe := root / digest / uuid.uuid4().hex).touch(exist_ok=False)
            probe.unlink()
        except OSError:
            continue
        return root / digest
    return None


CACHE_FOLDER = _cache_folder()


@cache
def _say_once(level: int, message: str) -> None:
    log.log(level, message)


class _Cache:
    """numba's cache of one kernel. A miss is announced, and no trouble with the files stops a run."""

    def __init__(self, files: Any) -> None:
        self.files, self.cache_path = files, files.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self.files.load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError, OSError):
            # A power cut can leave the files cut short.
            found = None
            with suppress(OSError):
                self.files.flush()
        if found is None:
            _say_once(logging.INFO, "Compiling the kernels that this command needs. Later runs reuse them.")
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self.files.save_overload(signature, result)
        except (EOFError, pickle.UnpicklingError, OSError) as error:
            reason = getattr(error, "strerror", None) or "a file there is damaged"
            _say_once(logging.WARNING, f"cannot keep the compiled kernels in {CACHE_FOLDER}: {reason}")

    def flush(self) -> None:
        self.files.flush()


def kernel(function: Callable[..., Any]) -> Any:
    """Compiled code that Python calls. It is compiled on first use, and releases the GIL."""
    # numba reads its folder setting while decorating; other users of numba keep theirs.
    theirs = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(CACHE_FOLDER or "")
    try:
        dispatcher = _numba.njit(function, nogil=True, cache=CACHE_FOLDER is not None, **_OPTIONS)
    finally:
        _numba.config.CACHE_DIR = theirs
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _Cache(dispatcher._cache)
    return dispatcher


def is_cached(dispatcher: Any) -> bool:
    """Whether a kernel needs no compiling, or else could not be kept by another process that compiled it."""
    module = dispatcher.__module__.rpartition(".")[2]
    return CACHE_FOLDER is None or any(CACHE_FOLDER.glob(f"*/{module}.{dispatcher.__name__}-*.nbi"))


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is optimised and made into machine code only as part of the kernels that call it.

    numba does both for every function, and again for each caller up the chain. The hook is private:
    should numba rename it, compiling is merely slower.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for for_callers, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration and own.linkage in (llvm.Linkage.external, llvm.Linkage.linkonce_odr):
                for_callers.linkage, own.linkage = "linkonce_odr", "available_externally"


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler}


def compiled(function: Callable[..., Any]) -> Any:
    """Compiled code that only other compiled code may call."""
    # Left unsaid, `forceinline` is inherited from the first caller.
    return _numba.njit(function, forceinline=False, **_INNER_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, for hot code: a call copies every array descriptor in its named tuples."""
    return _numba.njit(function, forceinline=True, **_INNER_OPTIONS)

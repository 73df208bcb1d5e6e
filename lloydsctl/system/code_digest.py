"""A digest of a user's function: its code, and every value that the code can reach.

It is the same in every process, which a pickle is not. Code in installed libraries, whether in
site-packages or elsewhere on the path, counts only by its name and the library's version.
"""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

# Installed packages whose code counts as the user's own, since they register plugins.
PLUGIN_PACKAGES: set[str] = set()

_ATOMS = (type(None), bool, float, complex, str, type(Ellipsis))
# Python keeps these for itself in a class. They change with its history or its place in the file.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__module__", "_abc_impl"}


class Digest(NamedTuple):
    """A digest in hexadecimal, and the modules that went into it."""

    text: str
    modules: list[ModuleType]  # the user's own that the function reaches


def digest_of(value: Any) -> Digest:
    """The digest of a function or any other value, and of all that it can reach."""
    walk = _Walk()
    return Digest(walk.digest(value), list(walk.modules.values()))


@cache
def _library_folders() -> list[Path]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    folders += [site.getusersitepackages(), str(Path(__file__).parents[1])]
    return [Path(folder).resolve() for folder in folders]


@cache
def _distributions(folder: Path) -> list[tuple[metadata.Distribution, str, list[str]]]:
    """Each distribution in a folder, its installed files (a source tree lists none), and its packages."""
    return [
        (each, "\n" + (each.read_text("RECORD") or ""), (each.read_text("top_level.txt") or "").split())
        for each in metadata.distributions(path=[str(folder)])
    ]


@cache
def _installed_version(module: str, file: str) -> str | None:
    """The version of the library that a module's file is part of: "" if unknown, None if it is no library."""
    path, package = Path(file), module.partition(".")[0]
    is_in_library_folder = any(map(path.resolve().is_relative_to, _library_folders()))
    # One of these is the entry of `sys.path` that the module came from.
    for folder in path.parents[: module.count(".") + 2]:
        entry = f"\n{path.relative_to(folder).as_posix()},"
        for distribution, files, packages in _distributions(folder):
            # Some packagers, such as Debian, leave out the list of files.
            if entry in files or (is_in_library_folder and package in packages):
                return distribution.version
    return "" if is_in_library_folder else None


def _global_names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _cell_values(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _library_name(module: str, name: str = "") -> str:
    package = sys.modules.get(module.partition(".")[0])
    version = vars(package).get("__version__", "") if package else ""
    if not version and isinstance(file := getattr(sys.modules.get(module), "__file__", None), str):
        version = _installed_version(module, file) or ""
    return f"{module}.{name} {version}"


class _Walk:
    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}
        # The values are kept alive, so that no id is used twice.
        self._seen: dict[int, tuple[int, Any]] = {}

    def digest(self, start: Any) -> str:
        digest, waiting = hashlib.sha256(), [start]
        while waiting:
            value = waiting.pop()
            if type(value) in _ATOMS:
                digest.update(f"{value!r};".encode())
            elif type(value) is int:
                digest.update(f"{value:x};".encode())
            elif type(value) is bytes:
                digest.update(hashlib.sha256(value).digest())
            elif id(value) in self._seen:
                digest.update(f"again {self._seen[id(value)][0]};".encode())
            else:
                # Whether equal tuples are one object depends on how the code was compiled.
                if not isinstance(value, tuple | frozenset | CodeType):
                    self._seen[id(value)] = len(self._seen), value
                parts = list(self._parts(value))
                digest.update(f"{type(value).__name__} {len(parts)};".encode())
                waiting += parts
        return digest.hexdigest()[:24]

    def _is_users(self, name: str | None) -> bool:
        """Whether the module of this name holds the user's own code."""
        if name not in sys.modules or name == "__main__":
            return True
        file = vars(sys.modules[name]).get("__file__")
        if not isinstance(file, str) or not file.endswith(".py"):
            return False
        if _installed_version(name, file) is not None and name.partition(".")[0] not in PLUGIN_PACKAGES:
            return False
        self.modules[name] = sys.modules[name]
        return True

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return value
        if type(value) is dict:
            return value.items()
        if type(value) in (set, frozenset):
            # The order of a set of strings differs from one process to the next.
            return sorted(self._apart(item) for item in value)
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            content = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return str(value.dtype), value.shape, hashlib.sha256(content.data).digest()
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_argcount
            return value.co_code, getattr(value, "co_exceptiontable", b""), value.co_consts, names
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, ModuleType):
            if not self._is_users(value.__name__):
                return [_library_name(value.__name__)]
            return sorted(item for item in vars(value).items() if not item[0].startswith("__"))
        if isinstance(value, type):
            if not self._is_users(value.__module__):
                return [_library_name(value.__module__, value.__qualname__)]
            return value.__bases__, *(item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
        return self._of_object(value)

    def _apart(self, value: Any) -> str:
        """A digest that leaves no trace on those of the values after it."""
        walk = _Walk()
        walk.modules, walk._seen = self.modules, self._seen.copy()
        return walk.digest(value)

    def _of_function(self, function: FunctionType) -> Iterable[Any]:
        module = function.__globals__.get("__name__")
        if not self._is_users(module):
            # A library's decorator holds the user's function in its closure.
            return _library_name(str(module), function.__qualname__), *_cell_values(function)
        known = function.__globals__
        used = {name: known[name] for name in _global_names(function.__code__) if name in known}
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, vars(function), used, *_cell_values(function)

    def _of_object(self, value: Any) -> Iterable[Any]:
        """What a pickle would hold. A lock, an open file and their like count only by their type."""
        kind = type(value)
        # SciPy's distributions hold NumPy's shared generator, whose state is new in every process.
        if value is np.random.mtrand._rand:
            return []
        with suppress(Exception):
            # Caches and compilers, such as numba's, hold much that changes no result.
            if not self._is_users(kind.__module__) and hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
            reduce = cloudpickle.Pickler.dispatch_table.get(kind)
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
            if isinstance(reduced, str):
                return [_library_name(getattr(value, "__module__", None) or kind.__module__, reduced)]
            return kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)
        return [kind]

"""A function that the user registered: how it is called, told from its edits, and sent to workers."""

import functools
import io
import linecache
import marshal
import pickle
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from lloydsctl.errors import LloydsError
from lloydsctl.system.code_digest import digest_of

# Users' code may seed a shared generator or keep a cache, so a process runs one call at a time.
_ONE_AT_A_TIME = threading.RLock()
_CACHED_FUNCTION = type(functools.cache(len))


class UserCodeError(LloydsError, ValueError):
    """A user's function failed, or returned what it may not."""


def users_traceback(error: BaseException) -> str:
    """The error as Python prints it, less the first frame, which is the one of ours that caught it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def remember_source(file: str, lines: list[str]) -> None:
    """Make tracebacks quote these lines for `file`, even if it is absent or has been edited since."""
    linecache.cache[file] = (0, None, lines, file)


class UserFunction:
    """A registered function, whose failures become UserCodeError.

    `role` is a phrase such as "the cost 'purity'". `origin` is a digest of its plugin, if any.
    """

    def __init__(self, role: str, function: Callable[..., Any], origin: str = "") -> None:
        self.role, self.function, self.origin = role, function, origin

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        try:
            with _ONE_AT_A_TIME:
                return self.function(*arguments, **options)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def listed(self, /, *arguments: Any, **options: Any) -> list[Any]:
        """All that the function yields. Each item is copied, since a generator may go on to change it."""
        try:
            with _ONE_AT_A_TIME:
                return list(map(deepcopy, self.function(*arguments, **options)))
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def _failure(self, error: BaseException) -> UserCodeError:
        return UserCodeError(f"{self.role} failed:\n{users_traceback(error)}")

    def refusal(self, problem: str) -> UserCodeError:
        """An error about what the function returned, which says where the function is."""
        code = getattr(self.function, "__code__", None)
        place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return UserCodeError(f"{self.role}{place} {problem}")

    def numbered(self, labels: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """For labels that the function returned: the distinct ones, and each row's place among them."""
        try:
            values = np.asarray(labels)
            if values.shape != (rows,):
                found = f"labels of shape {values.shape}" if values.ndim else f"a {type(labels).__name__}"
                raise ValueError(f"expected {rows:,} labels, one for each point, but got {found}")
            if (values != values).any():
                raise ValueError("one of them is NaN")
            return np.unique(values, return_inverse=True)
        except (TypeError, ValueError) as error:
            raise self.refusal(f"returned unusable labels: {error}.") from error

    def digest(self) -> str:
        """A digest of the function's code, and of the present values of all that it uses."""
        with _ONE_AT_A_TIME:
            return digest_of(self.function).text

    def fingerprint(self) -> str:
        """A text that changes with `digest`, and also with any edit to the plugin."""
        return f"{self.digest()}-{self.origin}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.role, self._pickled(), self.origin)

    def _pickled(self) -> bytes:
        """The function's pickle, with the user's modules in it if possible: a worker may lack their files."""
        with _ONE_AT_A_TIME:
            for modules in digest_of(self.function).modules, []:
                try:
                    with _pickling_by_value(modules), io.BytesIO() as stream:
                        _Pickler(stream).dump(self.function)
                        return stream.getvalue()
                except Exception as error:  # A value's own `__reduce__` can raise anything.
                    problem = error
        raise UnsendableError(
            f"{self.role} cannot be sent to workers: {problem}. "
            "Create that value inside the function, or run without --scheduler."
        )


class UnsendableError(UserCodeError, pickle.PicklingError):
    """A user's function cannot be pickled. Without a cluster, threads then do the work."""


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A function under `functools.cache` is otherwise pickled by its name alone.
        if isinstance(value, _CACHED_FUNCTION):
            cached: Any = value
            return _cached, (cached.__wrapped__, cached.cache_parameters())
        # cloudpickle may drop the name of the code's file, which a traceback needs, with its lines.
        if isinstance(value, CodeType):
            return _code, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


def _code(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    remember_source(code.co_filename, lines)
    return code


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**settings)(function)


@contextmanager
def _pickling_by_value(modules: list[ModuleType]) -> Iterator[None]:
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _unpickled(role: str, pickled: bytes, origin: str) -> UserFunction:
    return UserFunction(role, pickle.loads(pickled), origin)

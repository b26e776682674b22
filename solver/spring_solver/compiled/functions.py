"""Marks functions for numba. Each is compiled at its first call, and kept on disk from then on.

numba cannot always infer the type of a name that `:=` binds, so compiled code does without it.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_COMPILED = ("compiled/*.py", "expansion/*.py", "relaxation/*.py", "search/annealing/*.py")
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Marks a function that only other compiled functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `compiled`, for a function that is so short that handing it the tables would show."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def entry(function: Function) -> Function:
    """Marks a compiled function that Python calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """numba's own locators refuse a read-only folder, and miss a change in a callee's file."""

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        shipped = _PACKAGE / "__pycache__" / "numba"
        if shipped.is_dir() or os.access(_PACKAGE, os.W_OK):
            return str(shipped)
        return os.path.expanduser("~/.cache/spring-operator/numba")  # noqa: PTH111

    def get_source_stamp(self) -> str:
        return _digest()


@cache
def _digest() -> str:
    files = sorted(file for pattern in _COMPILED for file in _PACKAGE.glob(pattern))
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + bytes(bool(numba.config.BOUNDSCHECK))).hexdigest()


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning("Compiling the search. This takes about a minute, once.")


class _Results(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = [_Locator]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Results

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := super().load_overload(sig, target_context)) is None:
            _warn_once()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # Where nothing can be written, each process compiles for itself.
            super().save_overload(sig, data)

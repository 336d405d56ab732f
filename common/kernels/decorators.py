"""The decorators for compiled code, and the only place that uses numba's private parts.

Kernels allocate nothing and check no bounds: callers own the buffers and validate every index.
"""

import functools
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from .. import cache
from ..errors import log

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which would cost more than many helpers do.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _MachineCodeCache(caching.NullCache):
    """Unlike numba's cache, it sees changes in imported helpers, detects damage and needs no writable install."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        source = cache.source_digest(self._function.__code__.co_filename)
        platform = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        checks = numba.config.BOUNDSCHECK
        return cache.digest(
            source, self._function.__module__, self._function.__qualname__, _describe(signature), platform, checks
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = cache.fetch(self._key(signature, context.codegen()))
        if entry is None:
            _announce_compiling()
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(entry["code"].tobytes()))

    def save_overload(self, signature: Any, result: Any) -> None:
        code = np.frombuffer(serialize.dumps(result._reduce()), np.uint8)
        cache.store(self._key(signature, result.codegen), {"code": code})


def _describe(types: Any) -> list[str]:
    return [str(member) for member in types]


@functools.cache
def _announce_compiling() -> None:
    log.info("compiling for this machine; later runs start at once")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its machine code is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _MachineCodeCache(function)
    return dispatcher


def specialised(compiled: Function) -> Function:
    """A kernel for a caller whose arguments always have the types of its first call.

    numba takes a fifth of a millisecond to work out the types of many record arrays, at every call.
    """
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    return cast(Function, call)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, and that is always inlined into them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)

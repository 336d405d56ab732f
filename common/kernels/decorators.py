"""The decorators for compiled code, and the cache of its machine code.

Kernels allocate nothing and check no bounds: callers own the buffers and validate every index.
"""

import functools
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize

from .. import cache
from ..errors import log
from .compiling import CompactCompiler, HelperCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which would cost more than many helpers do.
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _MachineCodeCache(caching.NullCache):
    """Unlike numba's cache, it sees changes in imported helpers, detects damage and needs no writable install."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        source = [cache.source_digest(file) for file in (self._function.__code__.co_filename, __file__)]
        platform = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        checks = numba.config.BOUNDSCHECK
        return cache.digest(
            source, self._function.__module__, self._function.__qualname__, _describe(signature), platform, checks
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = cache.fetch(self._key(signature, context.codegen()))
        # Loading imports the kernel's module, which fails if it was run as a script.
        with suppress(ImportError):
            if entry is not None:
                return compiler.CompileResult._rebuild(context, *pickle.loads(entry["code"].tobytes()))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        code = np.frombuffer(serialize.dumps(result._replace(type_annotation="")._reduce()), np.uint8)
        cache.store(self._key(signature, result.codegen), {"code": code})


def _describe(types: Any) -> list[str]:
    return [str(member) for member in types]


@functools.cache
def _announce_compiling() -> None:
    log.info("compiling what this command needs for this machine, once")


class _Helper(registry.CPUDispatcher):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        options |= {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=HelperCompiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba would compile it anew for each constant argument; LLVM folds those in any case."""
        plain = {name: numba.types.unliteral(kind) for name, kind in keywords.items()}
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), plain)

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(f"only kernels can call {self.py_func.__name__}")


class _Kernel(registry.CPUDispatcher):
    def __init__(self, function: Callable[..., Any], pipeline: type = KernelCompiler) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=pipeline)
        self._cache = _MachineCodeCache(function)

    @functools.cached_property
    def _as_helper(self) -> _Helper:
        return _Helper(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """What another kernel sees, and links in."""
        return self._as_helper._numba_type_


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its machine code is cached on disk."""
    return cast(Function, _Kernel(function))


def compact_kernel(function: Function) -> Function:
    """A `kernel` whose loops LLVM neither unrolls nor vectorises. It compiles sooner, and suits branchy code."""
    return cast(Function, _Kernel(function, CompactCompiler))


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
    return cast(Function, _Helper(function, forceinline=True))

"""Loads and stores for rows of floats whose length need not be a multiple of LANES."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import VectorType, _Emitter, _lowering
from .vector_math import LANES

_FLOATS = VectorType(types.float32, LANES)
_INT32 = ir.IntType(32)


def _is_row(array: Any) -> bool:
    return array.dtype == types.float32 and array.ndim == 1 and array.layout == "C"


def _remainder(e: _Emitter) -> Any:
    return e.builder.sub(e.array(0).nitems, e.context.cast(e.builder, e.values[1], e.types[1], types.intp))


def _whole_or_part(e: _Emitter) -> Any:
    # Masked moves are slow on some CPUs, so whole vectors go round them.
    return e.builder.if_else(e.builder.icmp_signed(">=", _remainder(e), cgutils.intp_t(LANES)), likely=True)


def _mask(e: _Emitter) -> Any:
    numbers = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))
    limit = e.builder.insert_element(numbers, e.builder.trunc(_remainder(e), _INT32), _INT32(0))
    return e.builder.icmp_signed("<", numbers, e.shuffle(limit, limit, [0] * LANES))


def _masked(e: _Emitter, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(e.builder.module, signature, f"llvm.masked.{name}.v{LANES}f32.p0")
    return e.builder.call(function, arguments)


@intrinsic
def load_some(context: Any, row: Any, index: Any, filler: Any) -> Any:
    """LANES floats from `row[index]`, with `filler` for those past the row's end."""

    def emit(e: _Emitter) -> Any:
        fillers = e.vector(2, _FLOATS)
        result = cgutils.alloca_once(e.builder, fillers.type)
        with _whole_or_part(e) as (whole, part):
            with whole:
                e.builder.store(e.load(e.address(), _FLOATS), result)
            with part:
                e.builder.store(_masked(e, "load", fillers.type, e.address(), _INT32(4), _mask(e), fillers), result)
        return e.builder.load(result)

    return (_FLOATS(row, index, filler), _lowering(emit)) if _is_row(row) else None


@intrinsic
def store_some(context: Any, row: Any, index: Any, vector: Any) -> Any:
    """Store from `row[index]` as many lanes as fit."""

    def emit(e: _Emitter) -> None:
        with _whole_or_part(e) as (whole, part):
            with whole:
                e.store(e.address(), e.values[2])
            with part:
                _masked(e, "store", ir.VoidType(), e.values[2], e.address(), _INT32(4), _mask(e))

    return (types.void(row, index, vector), _lowering(emit)) if _is_row(row) and vector == _FLOATS else None

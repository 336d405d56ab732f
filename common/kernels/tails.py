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


def _whole_or_part(e: _Emitter, lanes: int) -> Any:
    # Masked moves are slow on some CPUs, so whole vectors go round them.
    return e.builder.if_else(e.builder.icmp_signed(">=", _remainder(e), cgutils.intp_t(lanes)), likely=True)


def _mask(e: _Emitter, lanes: int) -> Any:
    numbers = ir.Constant(ir.VectorType(_INT32, lanes), list(range(lanes)))
    limit = e.builder.insert_element(numbers, e.builder.trunc(_remainder(e), _INT32), _INT32(0))
    return e.builder.icmp_signed("<", numbers, e.shuffle(limit, limit, [0] * lanes))


def _masked(e: _Emitter, name: str, lanes: int, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(e.builder.module, signature, f"llvm.masked.{name}.v{lanes}f32.p0")
    return e.builder.call(function, arguments)


@intrinsic
def load_some(context: Any, row: Any, index: Any, filler: Any) -> Any:
    """LANES floats from `row[index]`, with `filler` for those past the row's end."""

    def emit(e: _Emitter) -> Any:
        fillers = e.vector(2, _FLOATS)
        result = cgutils.alloca_once(e.builder, fillers.type)
        with _whole_or_part(e, LANES) as (whole, part):
            with whole:
                e.builder.store(e.load(e.address(), _FLOATS), result)
            with part:
                some = _masked(e, "load", LANES, fillers.type, e.address(), _INT32(4), _mask(e, LANES), fillers)
                e.builder.store(some, result)
        return e.builder.load(result)

    return (_FLOATS(row, index, filler), _lowering(emit)) if _is_row(row) else None


@intrinsic
def store_some(context: Any, row: Any, index: Any, vector: Any) -> Any:
    """Store from `row[index]` as many lanes as fit."""
    lanes = vector.lanes

    def emit(e: _Emitter) -> None:
        with _whole_or_part(e, lanes) as (whole, part):
            with whole:
                e.store(e.address(), e.values[2])
            with part:
                _masked(e, "store", lanes, ir.VoidType(), e.values[2], e.address(), _INT32(4), _mask(e, lanes))

    return (types.void(row, index, vector), _lowering(emit)) if _is_row(row) and vector.element == row.dtype else None

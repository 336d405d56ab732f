"""Look-ups in a table of bytes that lies in registers, by the best byte shuffle of the CPU that numba compiles for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from .simd import _Emitter, _lowering

_SIZES = (16, 32, 64, 128, 256)


def _call(e: _Emitter, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return e.builder.call(cgutils.get_or_insert_function(e.builder.module, signature, f"llvm.{name}"), arguments)


def _lanes(e: _Emitter, vector: Any, first: int, count: int) -> Any:
    """`count` lanes from `first` on, wrapping round."""
    return e.shuffle(vector, vector, [(first + lane) % vector.type.count for lane in range(count)])


def _masked(e: _Emitter, indices: Any, bits: int) -> Any:
    return e.builder.and_(indices, ir.Constant(indices.type, [bits] * indices.type.count))


def _pshufb(name: str) -> Callable[[_Emitter, Any, Any], Any]:
    """It reads 16 entries, and gives 0 where an index has its top bit. So longer tables need no masks to be joined."""

    def shuffle(e: _Emitter, table: Any, indices: Any) -> Any:
        lanes, places = indices.type.count, _masked(e, indices, table.type.count - 1)
        result = ir.Constant(indices.type, None)
        for first in range(0, table.type.count, 16):
            own = e.builder.xor(places, ir.Constant(indices.type, [first] * lanes))
            if table.type.count > 16:
                own = e.call("uadd.sat", own.type, own, ir.Constant(indices.type, [0x70] * lanes))
            piece = _lanes(e, _lanes(e, table, first, 16), 0, lanes)
            result = e.builder.or_(result, _call(e, name, indices.type, piece, own))
        return result

    return shuffle


def _vbmi(e: _Emitter, table: Any, indices: Any) -> Any:
    low = _lanes(e, table, 0, 64)
    if table.type.count <= 64:
        return _call(e, "x86.avx512.permvar.qi.512", indices.type, low, indices)
    return _call(e, "x86.avx512.vpermi2var.qi.512", indices.type, low, indices, _lanes(e, table, 64, 64))


def _neon(e: _Emitter, table: Any, indices: Any) -> Any:
    registers = [_lanes(e, table, first, 16) for first in range(0, table.type.count, 16)]
    name = f"aarch64.neon.tbl{len(registers)}.v16i8"
    return _call(e, name, indices.type, *registers, _masked(e, indices, table.type.count - 1))


def _portable(e: _Emitter, table: Any, indices: Any) -> Any:
    entries = cgutils.alloca_once_value(e.builder, table)
    first, places = e.builder.bitcast(entries, cgutils.voidptr_t), _masked(e, indices, table.type.count - 1)
    result = indices
    for lane in map(cgutils.int32_t, range(indices.type.count)):
        place = e.builder.zext(e.builder.extract_element(places, lane), cgutils.intp_t)
        result = e.builder.insert_element(result, e.builder.load(e.builder.gep(first, [place])), lane)
    return result


class _Path(NamedTuple):
    name: str
    # One shuffle takes this many indices, and a table of at most this many entries. `_pshufb` loops over more.
    lanes: int
    entries: int
    shuffle: Callable[[_Emitter, Any, Any], Any]


def _choose_path() -> _Path:
    listed = numba.config.CPU_FEATURES
    features = (codegen.get_host_cpu_features() if listed is None else listed).split(",")
    if "+avx512vbmi" in features:
        return _Path("avx512-vbmi", 64, 128, _vbmi)
    if "+avx512bw" in features:
        return _Path("avx512", 64, 16, _pshufb("x86.avx512.pshuf.b.512"))
    if "+avx2" in features:
        return _Path("avx2", 32, 16, _pshufb("x86.avx2.pshuf.b"))
    if "+ssse3" in features:
        return _Path("ssse3", 16, 16, _pshufb("x86.ssse3.pshuf.b.128"))
    # Every 64-bit Arm has NEON, and on some systems LLVM lists no features.
    if codegen.ll.get_process_triple().startswith(("aarch64", "arm64")):
        return _Path("neon", 16, 64, _neon)
    return _Path("portable", 16, 256, _portable)


_PATH = _choose_path()
PATH_NAME = _PATH.name
# A table of up to this many entries takes one instruction for each register of indices. Larger ones take more.
ENTRIES_AT_ONCE = 0 if _PATH.shuffle is _portable else _PATH.entries


def _emit_look_up(e: _Emitter, table: Any, indices: Any) -> Any:
    entries, lanes = table.type.count, indices.type.count
    if lanes < _PATH.lanes:
        return _lanes(e, _emit_look_up(e, table, _lanes(e, indices, 0, _PATH.lanes)), 0, lanes)
    if lanes > _PATH.lanes:
        low, high = (_emit_look_up(e, table, _lanes(e, indices, first, lanes // 2)) for first in (0, lanes // 2))
        return e.shuffle(low, high, list(range(lanes)))
    if entries > _PATH.entries > 16:
        low, high = (_emit_look_up(e, _lanes(e, table, first, entries // 2), indices) for first in (0, entries // 2))
        is_high = e.builder.icmp_unsigned("!=", _masked(e, indices, entries // 2), ir.Constant(indices.type, None))
        return e.builder.select(is_high, high, low)
    return _PATH.shuffle(e, table, indices)


@intrinsic
def look_up(context: Any, table: Any, indices: Any) -> Any:
    """`table[index % len(table)]` in each lane. Both are uint8 vectors of 16, 32, 64, 128 or 256 lanes."""
    if any(vector.element != types.uint8 or vector.lanes not in _SIZES for vector in (table, indices)):
        return None
    return indices(table, indices), _lowering(lambda e: _emit_look_up(e, *e.values))

"""The innermost loop of integer matrix products, with the best instructions of the CPU that numba compiles for.

The right-hand matrix is packed as [blocks, steps, 64 bytes]. A block is BLOCK columns, and a step holds four bytes of
each: four int8 or two int16 values. Every path gives the same sums, provided that the two int8 weights of each
aligned pair add up to at most MAX_PAIR_SUM in size, beyond which the 16-bit sums of AVX2 and NEON would not hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from .simd import _Emitter, _lowering

BLOCK = 16
STEP_BYTES = 4
MAX_PAIR_SUM = 128
# No CPU's tile is wider, so matrices that are padded to this suit them all.
WIDEST_TILE = 64

_INT8, _INT16, _INT32 = (ir.IntType(bits) for bits in (8, 16, 32))
# Takes a builder and three vectors of int32: the sums, the left-hand values and the right-hand ones.
_Accumulate = Callable[[Any, Any, Any, Any], Any]


def _as(builder: Any, vector: Any, element: Any) -> Any:
    return builder.bitcast(
        vector, ir.VectorType(element, vector.type.count * vector.type.element.width // element.width)
    )


def _constant(like: Any, value: int) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), arguments)


def _single_instruction(name: str, element: Any) -> _Accumulate:
    return lambda builder, sums, *factors: _call(
        builder, name, sums.type, sums, *(_as(builder, factor, element) for factor in factors)
    )


def _portable_words(builder: Any, sums: Any, left: Any, right: Any) -> Any:
    wide = ir.VectorType(_INT32, 2 * sums.type.count)
    products = builder.mul(*(builder.sext(_as(builder, factor, _INT16), wide) for factor in (left, right)))
    orders = (ir.Constant(sums.type, list(range(start, wide.count, 2))) for start in range(2))
    return builder.add(sums, builder.add(*(builder.shuffle_vector(products, products, order) for order in orders)))


def _portable_bytes(builder: Any, sums: Any, left: Any, right: Any) -> Any:
    words = [_as(builder, factor, _INT16) for factor in (left, right)]
    eight = _constant(words[0], 8)
    sums = _portable_words(builder, sums, *(builder.ashr(builder.shl(word, eight), eight) for word in words))
    return _portable_words(builder, sums, *(builder.ashr(word, eight) for word in words))


def _x86_words(name: str) -> _Accumulate:
    return lambda builder, sums, *factors: builder.add(
        sums, _call(builder, name, sums.type, *(_as(builder, factor, _INT16) for factor in factors))
    )


def _x86_bytes(name: str, words: _Accumulate) -> _Accumulate:
    def accumulate(builder: Any, sums: Any, *factors: Any) -> Any:
        result = ir.VectorType(_INT16, 2 * sums.type.count)
        pairs = _call(builder, name, result, *(_as(builder, factor, _INT8) for factor in factors))
        return words(builder, sums, pairs, _constant(pairs, 1))

    return accumulate


def _neon_bytes(builder: Any, sums: Any, left: Any, right: Any) -> Any:
    """For processors with no dot product: widening products, added in pairs and then in pairs again."""
    words, factors = ir.VectorType(_INT16, 8), [_as(builder, factor, _INT8) for factor in (left, right)]
    products = []
    for first in (0, 8):
        half = ir.Constant(ir.VectorType(_INT32, 8), list(range(first, first + 8)))
        halves = (builder.shuffle_vector(factor, factor, half) for factor in factors)
        products.append(_call(builder, "aarch64.neon.smull.v8i16", words, *halves))
    pairs = _call(builder, "aarch64.neon.addp.v8i16", words, *products)
    return builder.add(sums, _call(builder, "aarch64.neon.saddlp.v4i32.v8i16", sums.type, pairs))


class _Path(NamedTuple):
    name: str
    lanes: int
    # The tile is as large as the registers allow.
    rows: int
    columns: int
    has_unsigned_left: bool
    of_bytes: _Accumulate
    of_words: _Accumulate


_SUM_OF_SQUARES = """
declare i32 @llvm.vector.reduce.add.v16i32(<16 x i32>)
define i32 @sum(<16 x i8> %bytes) {
  %wide = sext <16 x i8> %bytes to <16 x i32>
  %squares = mul <16 x i32> %wide, %wide
  %sum = call i32 @llvm.vector.reduce.add.v16i32(<16 x i32> %squares)
  ret i32 %sum
}"""


def _has_arm_dot_product(features: list[str]) -> bool:
    """LLVM does not list it among a host's features, but knows it from the name. So see whether LLVM would use it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(name, ",".join(features))
    return "sdot" in machine.emit_assembly(binding.parse_assembly(_SUM_OF_SQUARES))


def _choose_path() -> _Path:
    listed = numba.config.CPU_FEATURES
    features = (codegen.get_host_cpu_features() if listed is None else listed).split(",")

    def vnni(bits: int) -> tuple[_Accumulate, _Accumulate]:
        of_bytes = _single_instruction(f"x86.avx512.vpdpbusd.{bits}", _INT8)
        return of_bytes, _single_instruction(f"x86.avx512.vpdpwssd.{bits}", _INT16)

    if "+avx512vnni" in features:
        return _Path("avx512-vnni", 16, 6, 64, True, *vnni(512))
    if "+avxvnni" in features:
        return _Path("avx-vnni", 8, 6, 16, True, *vnni(256))
    if "+avx512bw" in features:
        words = _x86_words("x86.avx512.pmaddw.d.512")
        return _Path("avx512", 16, 5, 64, True, _x86_bytes("x86.avx512.pmaddubs.w.512", words), words)
    if "+avx2" in features:
        words = _x86_words("x86.avx2.pmadd.wd")
        return _Path("avx2", 8, 5, 16, True, _x86_bytes("x86.avx2.pmadd.ub.sw", words), words)
    if binding.get_process_triple().startswith(("aarch64", "arm64")):
        if _has_arm_dot_product(features):
            sdot = _single_instruction("aarch64.neon.sdot.v4i32.v16i8", _INT8)
            return _Path("neon-dot", 4, 5, 16, False, sdot, _portable_words)
        return _Path("neon", 4, 5, 16, False, _neon_bytes, _portable_words)
    return _Path("portable", 4, 2, 16, False, _portable_bytes, _portable_words)


_PATH = _choose_path()
PATH_NAME, TILE_ROWS, TILE_COLUMNS = _PATH.name, _PATH.rows, _PATH.columns
# Left-hand bytes run from this to 255 more.
LOWEST_BYTE = 0 if _PATH.has_unsigned_left else -128


def _emit_tile(e: _Emitter, rows: int) -> None:
    builder, size = e.builder, cgutils.intp_t
    left, right, out = e.array(0), e.array(2), e.array(5)
    first_row, first_block, steps = (e.context.cast(builder, e.values[i], e.types[i], types.intp) for i in (1, 3, 4))
    accumulate = _PATH.of_bytes if e.types[2].dtype.bitwidth == 8 else _PATH.of_words
    vector = ir.VectorType(_INT32, _PATH.lanes)
    columns = range(0, TILE_COLUMNS, _PATH.lanes)

    def start(array: Any, first: Any, more: int) -> Any:
        offset = builder.mul(builder.add(first, size(more)), builder.extract_value(array.strides, 0))
        return builder.bitcast(
            builder.gep(builder.bitcast(array.data, _INT8.as_pointer()), [offset]), _INT32.as_pointer()
        )

    def address(base: Any, offset: Any) -> Any:
        return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())

    row_starts = [start(left, first_row, row) for row in range(rows)]
    column_starts = [builder.gep(start(right, first_block, c // BLOCK), [size(c % BLOCK)]) for c in columns]
    zeros = ir.Constant(vector, None)
    sums = [[cgutils.alloca_once_value(builder, zeros) for _ in columns] for _ in range(rows)]
    with cgutils.for_range(builder, steps) as loop:
        offset = builder.mul(loop.index, size(BLOCK))
        weights = [builder.load(address(base, offset), align=1) for base in column_starts]
        for base, row_sums in zip(row_starts, sums, strict=True):
            values = builder.insert_element(zeros, builder.load(builder.gep(base, [loop.index]), align=1), _INT32(0))
            values = builder.shuffle_vector(values, zeros, zeros)
            for weight, total in zip(weights, row_sums, strict=True):
                builder.store(accumulate(builder, builder.load(total), values, weight), total)
    for row, row_sums in enumerate(sums):
        for column, total in zip(columns, row_sums, strict=True):
            builder.store(builder.load(total), address(start(out, size(0), row), size(column)), align=1)


@intrinsic
def sum_tile(context: Any, left: Any, row: Any, right: Any, block: Any, steps: Any, out: Any, rows: Any) -> Any:
    """Multiply `rows` rows of `left`, from `row`, by TILE_COLUMNS columns of `right`, from `block`.

    `rows` is 1 to TILE_ROWS. The sums over the first `steps` steps go to the top left corner of `out`, in int32.
    """
    if left.dtype.bitwidth != right.dtype.bitwidth or out.dtype != types.int32:
        return None

    def emit(e: _Emitter) -> None:
        done = e.builder.append_basic_block()
        switch = e.builder.switch(e.values[6], done)
        for count in range(1, TILE_ROWS + 1):
            case = e.builder.append_basic_block()
            switch.add_case(e.values[6].type(count), case)
            e.builder.position_at_end(case)
            _emit_tile(e, count)
            e.builder.branch(done)
        e.builder.position_at_end(done)

    return types.void(left, row, right, block, steps, out, rows), _lowering(emit)

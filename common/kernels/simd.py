"""Portable vectors for kernels, as LLVM vector types: any CPU runs them, with the widest registers it has.

Vectors take + - * / & | << >> < >, lane by lane. A scalar beside a vector stands for one in every lane.
An `index` is an integer or a tuple, and names the first of consecutive elements of a contiguous array.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
_INT32 = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


class _Emitter:
    """Builds LLVM instructions for one call, whose arguments are `values` of the numba `types`."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.values = signature.args, values

    def shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(order)), order))

    def vector(self, argument: int, wanted: VectorType) -> Any:
        """An argument as a vector, broadcast if it is a scalar."""
        value, given = self.values[argument], self.types[argument]
        if isinstance(given, VectorType):
            return value
        scalar = self.context.cast(self.builder, value, given, wanted.element)
        empty = ir.Constant(self.context.get_value_type(wanted), ir.Undefined)
        return self.shuffle(self.builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * wanted.lanes)

    def array(self, argument: int) -> Any:
        return self.context.make_array(self.types[argument])(self.context, self.builder, self.values[argument])

    def address(self) -> Any:
        """The address of `array[index]`, where those are the first two arguments."""
        array_type, index_type = self.types[:2]
        if isinstance(index_type, types.BaseTuple):
            parts = list(zip(cgutils.unpack_tuple(self.builder, self.values[1]), index_type, strict=True))
        else:
            parts = [(self.values[1], index_type)]
        index = [self.context.cast(self.builder, value, kind, types.intp) for value, kind in parts]
        index += [self.context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
        return cgutils.get_item_pointer(self.context, self.builder, array_type, self.array(0), index)

    def load(self, address: Any, vector: VectorType) -> Any:
        pointer = self.builder.bitcast(address, self.context.get_value_type(vector).as_pointer())
        return self.builder.load(pointer, align=1)

    def store(self, address: Any, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=1)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call an LLVM intrinsic that is overloaded on its first argument."""
        first = arguments[0].type
        if isinstance(first, ir.VectorType):
            suffix = f"v{first.count}{first.element.intrinsic_name}"
        else:
            suffix = "p0" if isinstance(first, ir.PointerType) else first.intrinsic_name
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.{suffix}")
        return self.builder.call(function, arguments)

    def compare(self, relation: str, first: Any, second: Any, element: Any) -> Any:
        if isinstance(element, types.Float):
            return self.builder.fcmp_ordered(relation, first, second)
        compare = self.builder.icmp_signed if element.signed else self.builder.icmp_unsigned
        return compare(relation, first, second)

    def extreme(self, relation: str, first: Any, second: Any, element: Any) -> Any:
        return self.builder.select(self.compare(relation, first, second, element), first, second)

    def bits(self) -> Any:
        """The first argument, a mask, as an integer."""
        return self.builder.bitcast(self.values[0], ir.IntType(self.types[0].lanes))


def _lowering(emit: Callable[[_Emitter], Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(_Emitter(context, builder, signature, values))


def _vector_among(*arguments: Any) -> Any:
    return next((argument for argument in arguments if isinstance(argument, VectorType)), None)


def _define_operator(function: Any, instruction: str) -> None:
    is_comparison = instruction in "<>"

    def result_type(first: Any, second: Any) -> Any:
        vector = _vector_among(first, second)
        if vector is None or any(t != vector and not isinstance(t, types.Number) for t in (first, second)):
            return None
        return VectorType(types.boolean, vector.lanes) if is_comparison else vector

    def emit(emitter: _Emitter) -> Any:
        vector = _vector_among(*emitter.types)
        first, second = emitter.vector(0, vector), emitter.vector(1, vector)
        if is_comparison:
            return emitter.compare(instruction, first, second, vector.element)
        prefix = "f" if isinstance(vector.element, types.Float) else ""
        return getattr(emitter.builder, prefix + instruction)(first, second)

    type_callable(function)(lambda context: result_type)
    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(_lowering(emit))


for _functions, _instruction in [
    ((operator.add, operator.iadd), "add"),
    ((operator.sub, operator.isub), "sub"),
    ((operator.mul, operator.imul), "mul"),
    ((operator.truediv,), "div"),
    ((operator.and_, operator.iand), "and_"),
    ((operator.or_,), "or_"),
    ((operator.lshift,), "shl"),
    ((operator.rshift,), "lshr"),
    ((operator.lt,), "<"),
    ((operator.gt,), ">"),
]:
    for _function in _functions:
        _define_operator(_function, _instruction)


@intrinsic(prefer_literal=True)
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    vector = VectorType(array.dtype, lanes.literal_value)
    return vector(array, index, lanes), _lowering(lambda e: e.load(e.address(), vector))


@intrinsic
def load_like(context: Any, array: Any, index: Any, field: Any) -> Any:
    """`load`, with as many lanes as an array field of a record has elements."""
    vector = VectorType(array.dtype, field.shape[0])
    return vector(array, index, field), _lowering(lambda e: e.load(e.address(), vector))


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    if array.dtype != vector.element:
        return None
    return types.void(array, index, vector), _lowering(lambda e: e.store(e.address(), e.values[2]))


@intrinsic
def whole(context: Any, field: Any) -> Any:
    """An array field of a record, as one vector."""
    vector = VectorType(field.dtype, field.shape[0])
    return vector(field), _lowering(lambda e: e.load(e.array(0).data, vector))


@intrinsic
def gather(context: Any, array: Any, index: Any, columns: Any) -> Any:
    """`array[index + column]` for each column in an unsigned array field of a record."""
    vector = VectorType(array.dtype, columns.shape[0])

    def emit(e: _Emitter) -> Any:
        result = ir.Constant(e.context.get_value_type(vector), ir.Undefined)
        row, first_column = e.address(), e.array(2).data
        for lane in range(vector.lanes):
            column = e.builder.zext(e.builder.load(e.builder.gep(first_column, [_INT32(lane)])), cgutils.intp_t)
            result = e.builder.insert_element(result, e.builder.load(e.builder.gep(row, [column])), _INT32(lane))
        return result

    return vector(array, index, columns), _lowering(emit)


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. Any index is safe."""

    def emit(e: _Emitter) -> None:
        address = e.builder.bitcast(e.address(), cgutils.voidptr_t)
        e.call("prefetch", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))

    return types.void(array, index), _lowering(emit)


@intrinsic(prefer_literal=True)
def splat(context: Any, scalar: Any, lanes: Any) -> Any:
    vector = VectorType(types.unliteral(scalar), lanes.literal_value)
    return vector(scalar, lanes), _lowering(lambda e: e.vector(0, vector))


@intrinsic
def filled(context: Any, like: Any, scalar: Any) -> Any:
    """A vector of the same type as `like`, with `scalar` in every lane."""
    return like(like, scalar), _lowering(lambda e: e.vector(1, like))


def _pairwise(emit: Callable[[_Emitter, Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(context: Any, first: Any, second: Any) -> Any:
        vector = _vector_among(first, second)
        lowering = _lowering(lambda e: emit(e, e.vector(0, vector), e.vector(1, vector), vector.element))
        return vector(first, second), lowering

    return function


maximum = _pairwise(lambda e, first, second, element: e.extreme(">", first, second, element))
minimum = _pairwise(lambda e, first, second, element: e.extreme("<", first, second, element))
# For unsigned lanes: these stop at the largest value and at zero.
add_saturated = _pairwise(lambda e, first, second, _: e.call("uadd.sat", first.type, first, second))
subtract_saturated = _pairwise(lambda e, first, second, _: e.call("usub.sat", first.type, first, second))


@intrinsic
def multiply_add(context: Any, first: Any, second: Any, addend: Any) -> Any:
    vector = _vector_among(first, second, addend)

    def emit(e: _Emitter) -> Any:
        operands = [e.vector(argument, vector) for argument in range(3)]
        return e.call("fmuladd", operands[0].type, *operands)

    return vector(first, second, addend), _lowering(emit)


@intrinsic
def average(context: Any, first: Any, second: Any) -> Any:
    """For unsigned lanes, rounded up. LLVM finds the one instruction that does this."""

    def emit(e: _Emitter) -> Any:
        wide = ir.VectorType(_INT32, first.lanes)
        total = e.builder.add(*(e.builder.zext(value, wide) for value in e.values))
        one = ir.Constant(wide, [1] * first.lanes)
        return e.builder.trunc(e.builder.lshr(e.builder.add(total, one), one), e.values[0].type)

    return first(first, second), _lowering(emit)


@intrinsic
def dot_halves(context: Any, first: Any, second: Any) -> Any:
    """For int32 lanes: the product of their low int16 halves, plus that of their high ones."""

    def emit(e: _Emitter) -> Any:
        narrow, wide = (ir.VectorType(ir.IntType(width), 2 * first.lanes) for width in (16, 32))
        halves = [e.builder.bitcast(e.vector(argument, first), narrow) for argument in range(2)]
        products = e.builder.mul(*(e.builder.sext(value, wide) for value in halves))
        low, high = (e.shuffle(products, products, list(range(start, wide.count, 2))) for start in range(2))
        return e.builder.add(low, high)

    return first(first, second), _lowering(emit)


@intrinsic
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    vector = _vector_among(chosen, other)
    lowering = _lowering(lambda e: e.builder.select(e.values[0], e.vector(1, vector), e.vector(2, vector)))
    return vector(mask, chosen, other), lowering


@intrinsic
def pick(context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other`, for scalars of one type, with no branch to mispredict."""

    def emit(e: _Emitter) -> Any:
        choice = e.builder.select(*e.values)
        choice.set_metadata("unpredictable", e.builder.module.add_metadata([]))
        return choice

    return chosen(types.boolean, chosen, chosen), _lowering(emit)


@intrinsic
def convert(context: Any, vector: Any, element: Any) -> Any:
    """Each lane's value in another type. Integers widen as unsigned, and become floats as signed."""
    result = VectorType(element.instance_type, vector.lanes)
    if result == vector:
        instruction = "bitcast"
    elif isinstance(result.element, types.Float):
        instruction = "sitofp"
    elif isinstance(vector.element, types.Float):
        instruction = "fptosi"
    else:
        instruction = "zext" if result.element.bitwidth > vector.element.bitwidth else "trunc"
    lowering = _lowering(lambda e: getattr(e.builder, instruction)(e.values[0], e.context.get_value_type(result)))
    return result(vector, element), lowering


@intrinsic
def reinterpret(context: Any, vector: Any, element: Any) -> Any:
    """The same bits as lanes of another type."""
    lanes = vector.lanes * vector.element.bitwidth // element.instance_type.bitwidth
    result = VectorType(element.instance_type, lanes)
    lowering = _lowering(lambda e: e.builder.bitcast(e.values[0], e.context.get_value_type(result)))
    return result(vector, element), lowering


@intrinsic(prefer_literal=True)
def rotate(context: Any, vector: Any, places: Any) -> Any:
    """Lane i moves to lane i + places, wrapping round."""
    order = [(lane - places.literal_value) % vector.lanes for lane in range(vector.lanes)]
    return vector(vector, places), _lowering(lambda e: e.shuffle(e.values[0], e.values[0], order))


@intrinsic(prefer_literal=True)
def repeat(context: Any, vector: Any, lanes: Any) -> Any:
    """A longer vector, of copies of this one."""
    order = [lane % vector.lanes for lane in range(lanes.literal_value)]
    longer = VectorType(vector.element, len(order))
    return longer(vector, lanes), _lowering(lambda e: e.shuffle(e.values[0], e.values[0], order))


@intrinsic
def clear(context: Any, array: Any) -> Any:
    """Set all of a contiguous array to zero."""

    def emit(e: _Emitter) -> None:
        cgutils.memset(e.builder, e.array(0).data, e.builder.mul(e.array(0).nitems, e.array(0).itemsize), 0)

    return types.void(array), _lowering(emit)


@intrinsic
def lane(context: Any, vector: Any, number: Any) -> Any:
    return vector.element(vector, number), _lowering(lambda e: e.builder.extract_element(*e.values))


def _reduction(combine: Callable[[_Emitter, Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(context: Any, vector: Any) -> Any:
        def emit(e: _Emitter) -> Any:
            value, half = e.values[0], vector.lanes // 2
            while half:
                partners = e.shuffle(value, value, [lane ^ half for lane in range(vector.lanes)])
                value, half = combine(e, value, partners, vector.element), half // 2
            return e.builder.extract_element(value, _INT32(0))

        return vector.element(vector), _lowering(emit)

    return function


largest = _reduction(lambda e, first, second, element: e.extreme(">", first, second, element))
# For float lanes.
total = _reduction(lambda e, first, second, _: e.builder.fadd(first, second))


@intrinsic
def count(context: Any, mask: Any) -> Any:
    """How many lanes are true."""
    lowering = _lowering(lambda e: e.builder.zext(e.call("ctpop", e.bits().type, e.bits()), cgutils.intp_t))
    return types.intp(mask), lowering


@intrinsic
def bits(context: Any, mask: Any) -> Any:
    """An integer with a bit for each lane, lowest first."""
    return types.intp(mask), _lowering(lambda e: e.builder.zext(e.bits(), cgutils.intp_t))


@intrinsic
def lowest_bit(context: Any, number: Any) -> Any:
    """The position of the lowest set bit of an integer that is not 0."""
    return number(number), _lowering(lambda e: e.builder.cttz(e.values[0], cgutils.true_bit))


@intrinsic
def first_lanes(context: Any, like: Any, count: Any) -> Any:
    """A mask for the vector `like`, true in 0 to all of its lanes. On AVX2 it is far faster than `mask_of_bits`."""
    numbers = VectorType(getattr(types, f"int{like.element.bitwidth}"), like.lanes)

    def emit(e: _Emitter) -> Any:
        limits = e.vector(1, numbers)
        return e.builder.icmp_signed("<", ir.Constant(limits.type, list(range(like.lanes))), limits)

    return VectorType(types.boolean, like.lanes)(like, count), _lowering(emit)


@intrinsic
def mask_of_bits(context: Any, bits: Any) -> Any:
    """A mask with one lane for each bit of an integer, lowest first."""
    mask = VectorType(types.boolean, bits.bitwidth)
    return mask(bits), _lowering(lambda e: e.builder.bitcast(e.values[0], e.context.get_value_type(mask)))


@intrinsic
def interleave(context: Any, first: Any, second: Any) -> Any:
    """Two vectors, holding the lanes of `first` and `second` in turn."""
    pair = types.UniTuple(first, 2)
    order = [lane // 2 + lane % 2 * first.lanes for lane in range(2 * first.lanes)]

    def emit(e: _Emitter) -> Any:
        halves = [e.shuffle(e.values[0], e.values[1], part) for part in (order[: first.lanes], order[first.lanes :])]
        return e.context.make_tuple(e.builder, pair, halves)

    return pair(first, second), _lowering(emit)


@intrinsic
def element_bytes(context: Any, array: Any) -> Any:
    """`array.itemsize`, but known when compiling."""
    return types.intp(array), _lowering(lambda e: cgutils.intp_t(array.dtype.bitwidth // 8))

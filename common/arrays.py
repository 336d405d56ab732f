"""Array aliases, and the checks that stand between files and kernels."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .errors import LexitreeError, require

Array: TypeAlias = NDArray[Any]
# A structured array, or one of its elements. In kernels, fields read as attributes.
Records: TypeAlias = Any
Record: TypeAlias = Any

# Scalar conversions for kernels. numba tests a signed index for being negative, but not an unsigned one;
# and it widens float32 arithmetic to float64 as soon as a plain float takes part.
unsigned = cast(Callable[[Any], int], np.uint32)
signed = cast(Callable[[Any], int], np.int64)
single = cast(Callable[[Any], float], np.float32)

# The log of zero. It is finite so that sums and differences of it are never NaN.
IMPOSSIBLE = single(-1e30)
# Anything below this has had IMPOSSIBLE added to it.
LEAST_POSSIBLE = single(-1e20)

CACHE_LINE = 64


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line. Pages cost no memory until they are written."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def frozen(values: Any, dtype: DTypeLike | None = None) -> Array:
    """A contiguous read-only array. numba compiles anew for writable ones, so all shared data is frozen."""
    array = np.ascontiguousarray(values, dtype).view()
    array.flags.writeable = False
    return array


def aligned_copy(values: Array, dtype: DTypeLike) -> Array:
    copy = aligned_zeros(values.shape, dtype)
    copy[...] = values
    return frozen(copy)


def records(dtype: np.dtype, **fields: Any) -> Array:
    """A frozen structured array; the first field gives its length."""
    table = np.zeros(len(next(iter(fields.values()))), dtype)
    for name, values in fields.items():
        table[name] = values
    return frozen(table)


def offsets(counts: Any) -> Array:
    """Where each of consecutive runs of the given lengths starts, then where the last one stops."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def spans(starts: Array, counts: Array) -> Array:
    """The ranges `start, ..., start + count - 1`, joined."""
    return np.repeat(starts - offsets(counts)[:-1], counts) + np.arange(int(counts.sum()))


def stable_order(keys: Array) -> Array:
    """A stable argsort of integers. Where a place fits beside its key, a plain sort does it in half the time."""
    place_bits = len(keys).bit_length()
    if not len(keys) or max(int(keys.max()), -int(keys.min())).bit_length() + place_bits > 63:
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64)
    packed <<= place_bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << place_bits) - 1
    return packed


def checked(
    arrays: Mapping[str, Array], name: str, kind: type, shape: tuple[int | None, ...], low: float, high: float
) -> Array:
    """`arrays[name]`, if it holds `kind` (int or float) values within bounds. None is any length."""
    if name not in arrays:
        raise LexitreeError(f"'{name}' is missing")
    array = arrays[name]
    require(array.dtype.kind in ("iub" if kind is int else "f"), f"'{name}' must hold {kind.__name__} values")
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    wanted = " x ".join("any" if n is None else str(n) for n in shape)
    require(fits, f"'{name}' is {' x '.join(map(str, array.shape))}, but the rest of the model needs {wanted}")
    # NaN fails both comparisons.
    within = array.size == 0 or (float(array.min()) >= low and float(array.max()) <= high)
    require(within, f"'{name}' has values outside {low:g} to {high:g}; it is damaged")
    return array

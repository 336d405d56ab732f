"""Mixture sums for senones that share codebooks.

A codebook's densities are exponentiated once, relative to its best. Weighted sums and their product
over streams are then taken in the linear domain, with senones in the vector lanes and one log each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_zeros, frozen, offsets, round_up
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Tying

# Senones mixed at a time.
SPAN = 32
# Frames that share each load of weights when all Gaussians count.
_FRAME_GROUP = 4
# The best Gaussians found in one pass over a codebook.
_PER_PASS = 4

# A weight is stored as the five low exponent bits and the top mantissa bits of a float32, so that one
# shift decodes it, to 2^-96 times its value. Likelihoods are scaled up by more than that, and the
# excess is taken out in the log: a product over four streams then neither overflows nor underflows.
_CODE_BITS = 28
_CODE_SCALE = 2.0**-96
_LIKELIHOOD_SCALE = 2.0**112
_LOG_EXCESS = float(np.log(_CODE_SCALE * _LIKELIHOOD_SCALE))
_STREAMS_PER_LOG = 4
LEAST_WEIGHT = 2.0**-30


class TiedWeights(NamedTuple):
    codes: Array  # [spans, streams, Gaussians, SPAN], uint16 or uint8
    first_span: Array  # [codebooks + 1]


class Likelihoods(NamedTuple):
    """Scratch: the Gaussians that count in each stream of one codebook, for a block of frames."""

    scaled: Array  # [streams, Gaussians, LANES]
    gaussian: Array  # [streams, Gaussians, LANES], used with top-N only
    log_scale: Array  # [LANES], summed over streams


def encode_weights(weights: Array, dtype: type) -> Array:
    """Two bytes keep a weight within 0.03 %, one byte within 6 %."""
    shift = _CODE_BITS - 8 * np.dtype(dtype).itemsize
    bits = (np.clip(weights, LEAST_WEIGHT, 1, dtype=np.float32) * np.float32(_CODE_SCALE)).view(np.uint32)
    bits += 1 << shift - 1
    bits >>= shift
    return bits.astype(dtype)


def decode_weights(codes: Array) -> Array:
    bits = codes.astype(np.uint32) << _CODE_BITS - 8 * codes.itemsize
    return bits.view(np.float32) / np.float32(_CODE_SCALE)


def pack_weights(tying: Tying, codes: Array, span: int = SPAN) -> tuple[TiedWeights, Array]:
    """Lay out `codes`, [senones, streams, Gaussians], by codebook; also return each senone's column."""
    sizes = np.bincount(tying.codebook_of)
    first_span = offsets(-(-sizes // span))
    by_codebook = np.argsort(tying.codebook_of, kind="stable")
    columns = np.zeros(tying.senones, np.int64)
    columns[by_codebook] = np.arange(tying.senones) + np.repeat(first_span[:-1] * span - offsets(sizes)[:-1], sizes)
    # Columns that pad a span repeat senone 0.
    senone_at = np.zeros(first_span[-1] * span, np.int64)
    senone_at[columns] = np.arange(tying.senones)
    packed = aligned_zeros((first_span[-1], *codes.shape[1:], span), codes.dtype)
    packed[...] = codes[senone_at].reshape(-1, span, *codes.shape[1:]).transpose(0, 2, 3, 1)
    return TiedWeights(frozen(packed), frozen(first_span)), frozen(columns)


def new_likelihoods(weights: TiedWeights) -> Likelihoods:
    _, streams, size, _ = weights.codes.shape
    shape = (streams, round_up(size, _PER_PASS), LANES)
    return Likelihoods(aligned_zeros(shape, np.float32), aligned_zeros(shape, np.int32), aligned_zeros(LANES, "f4"))


class TiedMixer:
    """The mixing alone, for scorers that find the densities in their own way."""

    def __init__(self, tying: Tying, weights: Array, top_n: int) -> None:
        self._weights, self.columns = pack_weights(tying, encode_weights(weights, np.uint16))
        self._shape = (len(tying.streams), tying.codebooks, weights.shape[2], LANES)
        self._top_n = top_n * (top_n < weights.shape[2])
        self.width, self.nbytes = len(self._weights.codes) * SPAN, self._weights.codes.nbytes

    def start(self) -> Callable[[Array, Array], None]:
        """A function from log densities, [streams, Gaussians of all codebooks, frames], into rows of scores."""
        lanes, found = aligned_zeros(self._shape, np.float32), new_likelihoods(self._weights)

        def mix(densities: Array, out: Array) -> None:
            for first in range(0, len(out), LANES):
                rows = out[first : first + LANES]
                lanes.reshape(len(lanes), -1, LANES)[:, :, : len(rows)] = densities[:, :, first : first + LANES]
                _mix_densities(self._weights, lanes, self._top_n, found, rows)

        return mix


@inline
def find_best(densities: Array, size: int, top_n: int, keys: Array) -> int:
    """Fill rows of `keys` with each lane's `top_n` best densities, best first; return the mask of their low bits.

    Those bits are replaced by the Gaussian's number, so that maxima and minima alone do the sorting.
    """
    mask = 1
    while mask < size - 1:
        mask = 2 * mask + 1
    ceiling = simd.splat(-IMPOSSIBLE, LANES)
    for rank in range(0, top_n, _PER_PASS):
        first = second = third = fourth = simd.splat(IMPOSSIBLE, LANES)
        for gaussian in range(size):
            bits = simd.reinterpret(simd.load(densities, gaussian, LANES), np.int32)
            key = simd.reinterpret(bits & ~mask | gaussian, np.float32)
            if rank:
                key = simd.where(key < ceiling, key, IMPOSSIBLE)
            first, key = simd.maximum(key, first), simd.minimum(key, first)
            second, key = simd.maximum(key, second), simd.minimum(key, second)
            third, key = simd.maximum(key, third), simd.minimum(key, third)
            fourth = simd.maximum(key, fourth)
        simd.store(keys, rank, first)
        simd.store(keys, rank + 1, second)
        simd.store(keys, rank + 2, third)
        simd.store(keys, rank + 3, fourth)
        ceiling = fourth
    return mask


@inline
def _scaled(log_ratio: Vector) -> Vector:
    # Further down, a Gaussian cannot matter even against the least weight, and products would be denormal.
    return vector_math.exp(simd.maximum(log_ratio, -40.0)) * _LIKELIHOOD_SCALE


@inline
def exponentiate(densities: Array, size: int, top_n: int, stream: int, out: Likelihoods) -> None:
    """Take in one stream's log `densities`, [Gaussians, LANES]. Streams come in order."""
    scaled = out.scaled[stream]
    if top_n:
        mask = find_best(densities, size, top_n, scaled)
        best = simd.load(scaled, 0, LANES)
        for rank in range(top_n):
            key = simd.load(scaled, rank, LANES)
            simd.store(out.gaussian, (stream, rank), simd.minimum(simd.reinterpret(key, np.int32) & mask, size - 1))
            simd.store(scaled, rank, _scaled(key - best))
    else:
        best = simd.splat(IMPOSSIBLE, LANES)
        for gaussian in range(size):
            best = simd.maximum(simd.load(densities, gaussian, LANES), best)
        for gaussian in range(size):
            simd.store(scaled, gaussian, _scaled(simd.load(densities, gaussian, LANES) - best))
    if stream:
        best += simd.load(out.log_scale, 0, LANES)
    simd.store(out.log_scale, 0, best - _LOG_EXCESS)


@inline
def prefetch_weights(weights: TiedWeights, codebook: int, top_n: int, stream: int, found: Likelihoods) -> None:
    """Start loading the codebook's first span of the chosen Gaussians' weights. Each span then asks for the next."""
    for rank in range(top_n):
        for frame in range(LANES):
            simd.prefetch(weights.codes, (weights.first_span[codebook], stream, found.gaussian[stream, rank, frame]))


@inline
def _weights(codes: Array, span: int, stream: int, gaussian: int) -> Vector:
    stored = simd.convert(simd.load(codes, (span, stream, gaussian), SPAN), np.int32)
    return simd.reinterpret(stored << (_CODE_BITS - 8 * simd.element_bytes(codes)), np.float32)


@inline
def _mix_best(codes: Array, span: int, top_n: int, found: Likelihoods, out: Array) -> None:
    streams = codes.shape[1]
    for frame in range(len(out)):
        score = simd.splat(found.log_scale[frame], SPAN)
        for first_stream in range(0, streams, _STREAMS_PER_LOG):
            product = simd.splat(np.float32(1), SPAN)
            for stream in range(first_stream, min(first_stream + _STREAMS_PER_LOG, streams)):
                mixture = simd.splat(np.float32(0), SPAN)
                for rank in range(top_n):
                    gaussian = found.gaussian[stream, rank, frame]
                    simd.prefetch(codes, (span + 1, stream, gaussian))
                    weights = _weights(codes, span, stream, gaussian)
                    mixture = simd.multiply_add(weights, found.scaled[stream, rank, frame], mixture)
                product *= mixture
            score += vector_math.log(product)
        simd.store(out, (frame, span * SPAN), score)


@inline
def _mix_all(codes: Array, span: int, found: Likelihoods, out: Array) -> None:
    for frame in range(len(out)):
        simd.store(out, (frame, span * SPAN), simd.splat(found.log_scale[frame], SPAN))
    for stream in range(codes.shape[1]):
        for frame in range(0, len(out), _FRAME_GROUP):
            first = second = third = fourth = simd.splat(np.float32(0), SPAN)
            for gaussian in range(codes.shape[2]):
                weights, scaled = _weights(codes, span, stream, gaussian), found.scaled[stream, gaussian]
                first = simd.multiply_add(weights, scaled[frame], first)
                second = simd.multiply_add(weights, scaled[frame + 1], second)
                third = simd.multiply_add(weights, scaled[frame + 2], third)
                fourth = simd.multiply_add(weights, scaled[frame + 3], fourth)
            for offset, mixture in enumerate((first, second, third, fourth)):
                if frame + offset < len(out):
                    at = (frame + offset, span * SPAN)
                    simd.store(out, at, simd.load(out, at, SPAN) + vector_math.log(mixture))


@inline
def mix_codebook(weights: TiedWeights, codebook: int, top_n: int, found: Likelihoods, out: Array) -> None:
    """Score the senones of one codebook into `out`, [at most LANES frames, width]."""
    for span in range(weights.first_span[codebook], weights.first_span[codebook + 1]):
        if top_n:
            _mix_best(weights.codes, span, top_n, found, out)
        else:
            _mix_all(weights.codes, span, found, out)


@kernel
def _mix_densities(weights: TiedWeights, densities: Array, top_n: int, found: Likelihoods, out: Array) -> None:
    for codebook in range(densities.shape[1]):
        for stream in range(len(densities)):
            exponentiate(densities[stream, codebook], densities.shape[2], top_n, stream, found)
        mix_codebook(weights, codebook, top_n, found, out)

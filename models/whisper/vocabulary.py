"""The decoder's two ends: the embeddings of tokens, and the scores of the next token.

Scoring every token would read more bytes than all the layers do. So all are scored roughly, with weights of 4 bits,
and only the best few again in 8 bits. The rough scores are within about 0.3 of the true ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_zeros, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.tiles import BLOCK, STEP_BYTES, TILE_COLUMNS, TILE_ROWS, sum_tile
from ...common.kernels.vector_math import LANES, exp
from ..network.products import STORE, Rows, Weights, finish_tile, make_rows, pack_quantised, quantise
from ..pretrained.parts import Part, fields_of, weights_in
from .blocks import normalise_row

# So many tokens get exact scores, if their rough ones are within the reach of the best.
CANDIDATES = 32
_REACH = 14.0
# In standard deviations: the step of 16 levels that fits a normal distribution best.
_ROUGH_STEP = 0.34
_ROUGH_ZERO = 8
_STEP = BLOCK * STEP_BYTES
_BLOCKS_AHEAD = 2
_MOST_ROWS = 2 * TILE_ROWS
_TOKENS_AT_ONCE = 4096


class Candidates(NamedTuple):
    """[rows, CANDIDATES], likeliest first. Places that are not needed have impossible scores."""

    tokens: Array
    log_probabilities: Array


class _Table(NamedTuple):
    """A token's vector is `codes * scale * spread + mean`."""

    codes: Array
    scales: Array
    spread: Array
    mean: Array


class _Scratch(NamedTuple):
    rows: Rows
    unpacked: Array  # One tile's weights
    rough: Array


def table_of(name: str, vectors: Array) -> Part:
    """Taking out the mean changes no softmax, and with equal spreads every channel gets its share of the bits."""
    blocks = np.split(vectors, range(_TOKENS_AT_ONCE, len(vectors), _TOKENS_AT_ONCE))
    mean = vectors.mean(axis=0, dtype=np.float64).astype(np.float32)
    spread = np.sqrt(sum(np.square(block - mean).sum(axis=0) for block in blocks) / len(vectors)) + np.float32(1e-12)
    codes, scales = [], []
    for block in blocks:
        even = (block - mean) / spread
        scales.append(np.abs(even).max(axis=1) / 127 + np.float32(1e-12))
        codes.append(np.rint(even / scales[-1][:, None]).astype(np.int8))
    table = _Table(np.concatenate(codes), np.concatenate(scales), spread, mean)
    return {f"{name}.{field}": array for field, array in table._asdict().items()}


def rough_table_of(part: Part, is_allowed: Array) -> Part:
    """For the first tokens of the part's output table. Each byte holds a weight of an even step, and of the next."""
    table, blocks = _table_in(part, "outputs"), []
    for start in range(0, len(is_allowed), _TOKENS_AT_ONCE):
        some = slice(start, min(start + _TOKENS_AT_ONCE, len(is_allowed)))
        vectors = table.codes[some].astype(np.float32)
        steps = np.maximum(np.sqrt(np.square(vectors).mean(axis=1)) * np.float32(_ROUGH_STEP), 1)
        codes = np.rint(vectors / steps[:, None]).clip(-_ROUGH_ZERO, _ROUGH_ZERO - 1).astype(np.int8)
        weights = pack_quantised(codes, steps * table.scales[some])
        nibbles = (weights.codes + _ROUGH_ZERO).view(np.uint8)
        blocks.append(weights._replace(codes=nibbles[:, ::2] | nibbles[:, 1::2] << 4))
    joined = Weights(*map(np.concatenate, zip(*blocks, strict=True)))
    joined.biases[:] = IMPOSSIBLE
    joined.biases[np.flatnonzero(is_allowed)] = 0
    return fields_of("rough", joined)


def _table_in(part: Part, name: str) -> _Table:
    return _Table(*(part[f"{name}.{field}"] for field in _Table._fields))


class Vocabulary:
    """Holds scratch, so it serves one thread at a time."""

    def __init__(self, part: Part) -> None:
        self._outputs, self._rough = _table_in(part, "outputs"), weights_in(part, "rough")
        self._inputs = _table_in(part, "inputs") if "inputs.codes" in part else self._outputs
        self._positions, self._norm = part["positions"], part["norm"] * self._outputs.spread
        width = self._positions.shape[1]
        self._scratch = _Scratch(
            make_rows(_MOST_ROWS, width),
            aligned_zeros((TILE_COLUMNS // BLOCK, width // STEP_BYTES, _STEP), np.int8),
            aligned_zeros((_MOST_ROWS, len(self._rough.scales)), np.float32),
        )

    def embed(self, tokens: Sequence[int], positions: Sequence[int]) -> Array:
        table, numbers = self._inputs, np.array(tokens)
        return (
            table.codes[numbers] * table.scales[numbers, None] * table.spread + table.mean + self._positions[positions]
        )

    def likeliest(self, stream: Array) -> Candidates:
        """The best next tokens after each row of the last layer's output, among those that a text may hold."""
        shape = (len(stream), CANDIDATES)
        found = Candidates(np.zeros(shape, np.int64), np.full(shape, IMPOSSIBLE, np.float32))
        _find_likeliest(self._normalised(stream), self._rough, self._outputs, self._scratch, found)
        return found

    def logits(self, stream: Array, first_token: int) -> Array:
        """[rows, tokens]: the exact scores of all tokens from `first_token` on. A row's are all off by one amount."""
        out = np.empty((len(stream), len(self._outputs.codes[first_token:])), np.float32)
        _score_last(self._normalised(stream), self._outputs, out)
        return out

    def _normalised(self, stream: Array) -> Array:
        if stream.shape[1:] != self._norm.shape[1:]:
            raise ValueError("the rows are not the decoder's")
        out = np.array(stream, np.float32, order="C")
        _normalise(out, self._norm[0])
        out += self._norm[1]
        return out


@kernel
def _normalise(rows: Array, gains: Array) -> None:
    for row in range(len(rows)):
        normalise_row(rows[row], gains, rows[row])


@inline
def _exact_score(state: Array, table: _Table, token: int) -> float:
    sums = simd.splat(single(0), LANES)
    for column in range(0, len(state), LANES):
        codes = simd.convert(simd.load(table.codes, (token, column), LANES), np.float32)
        sums = simd.multiply_add(codes, simd.load(state, column, LANES), sums)
    return simd.total(sums) * table.scales[token]


@specialised
@kernel
def _score_last(states: Array, table: _Table, out: Array) -> None:
    for place in range(out.shape[1]):
        for row in range(len(states)):
            out[row, place] = _exact_score(states[row], table, len(table.codes) - out.shape[1] + place)


@inline
def _unpack(packed: Array, first_block: int, out: Array) -> None:
    for block in range(len(out)):
        for pair in range(packed.shape[1]):
            simd.prefetch(packed, (first_block + block + _BLOCKS_AHEAD, pair))
            nibbles = simd.load(packed, (first_block + block, pair), _STEP)
            simd.store(out, (block, 2 * pair), simd.reinterpret(nibbles & 15, np.int8) - _ROUGH_ZERO)
            simd.store(out, (block, 2 * pair + 1), simd.reinterpret(nibbles >> 4, np.int8) - _ROUGH_ZERO)


@inline
def _score_roughly(states: Array, weights: Weights, scratch: _Scratch) -> None:
    rows, unpacked = scratch.rows, scratch.unpacked
    quantise(states, rows)
    for left in range(0, len(weights.scales), TILE_COLUMNS):
        _unpack(weights.codes, left // BLOCK, unpacked)
        for first in range(0, len(states), TILE_ROWS):
            count = min(TILE_ROWS, len(states) - first)
            sum_tile(rows.codes, first, unpacked, 0, unpacked.shape[1], rows.sums, count)
            finish_tile(rows, first, count, weights, left, scratch.rough, STORE)


@inline
def _insert(token: int, score: float, place: int, tokens: Array, scores: Array) -> None:
    """Into a falling list, over the item at `place` or before it."""
    while place and scores[place - 1] < score:
        tokens[place], scores[place] = tokens[place - 1], scores[place - 1]
        place -= 1
    tokens[place], scores[place] = token, score


@inline
def _shortlist(rough: Array, tokens: Array, scores: Array) -> int:
    best = simd.splat(IMPOSSIBLE, LANES)
    for first in range(0, len(rough), LANES):
        best = simd.maximum(best, simd.load(rough, first, LANES))
    bar, count = simd.largest(best) - single(_REACH), 0
    for first in range(0, len(rough), LANES):
        if simd.bits(simd.load(rough, first, LANES) > bar):
            for token in range(first, first + LANES):
                if rough[token] > bar:
                    _insert(token, rough[token], min(count, CANDIDATES - 1), tokens, scores)
                    count = min(count + 1, CANDIDATES)
                    bar = max(bar, scores[CANDIDATES - 1])
    return count


@inline
def _log_total(scores: Array, peak: float) -> float:
    total = simd.splat(single(0), LANES)
    for first in range(0, len(scores), LANES):
        total += exp(simd.minimum(simd.load(scores, first, LANES) - peak, 60.0))
    return peak + math.log(simd.total(total))


@specialised
@kernel
def _find_likeliest(states: Array, rough: Weights, table: _Table, scratch: _Scratch, found: Candidates) -> None:
    for start in range(0, len(states), _MOST_ROWS):
        _score_roughly(states[start : start + _MOST_ROWS], rough, scratch)
        for row in range(start, min(start + _MOST_ROWS, len(states))):
            every, tokens, scores = scratch.rough[row - start], found.tokens[row], found.log_probabilities[row]
            count = _shortlist(every, tokens, scores)
            for place in range(count):
                token = tokens[place]
                every[token] = _exact_score(states[row], table, token)
                _insert(token, every[token], place, tokens, scores)
            log_total = _log_total(every, scores[0])
            for place in range(count):
                scores[place] -= log_total

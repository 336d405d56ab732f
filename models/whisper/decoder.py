"""Whisper's decoder, which takes a step for several tokens at once, so that they share each reading of the weights.

Every token that it has taken is an entry in one cache, and names the entry before it. So a prompt, the beams of one
window and the texts of several windows all go through the same step. No token's result depends on those beside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_zeros, frozen, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.tiles import TILE_ROWS
from ...common.kernels.vector_math import LANES, exp
from ..network.products import STORE, Weights, multiply
from ..pretrained.parts import Part, weights_in
from . import attention, blocks
from .attention import CHUNK, Memory, add_last_weights, attend, count_chunks, head_of
from .blocks import FeedForward, Normed, add_feed_forward, add_mixed, take_normalised
from .config import HEAD, Rules, Shape
from .vocabulary import Vocabulary

NO_ENTRY = -1
_MOST_ROWS = 8 * TILE_ROWS


class _Layer(NamedTuple):
    number: int
    # The queries, keys and values of the attention to earlier tokens.
    own: Normed
    own_mixing: Weights
    queries: Normed
    mixing: Weights
    feed_forward: FeedForward
    is_aligning: Array  # By head


class _Cache(NamedTuple):
    """By entry."""

    parents: Array
    windows: Array
    states: Array  # [entries, layers, a key and a value]
    attention: Array  # [entries, frames]: the sum over the aligning heads


class _Scratch(NamedTuple):
    blocks: blocks.Scratch
    attention: attention.Scratch
    projected: Array
    context: Array
    scores: Array  # [heads, positions]


class Decoder:
    """Holds the cache and scratch, so it serves one thread at a time. Both cost memory only as far as they are used."""

    def __init__(
        self, shape: Shape, rules: Rules, layers: Sequence[Part], vocabulary: Vocabulary, windows: int
    ) -> None:
        self._shape, self._vocabulary, self._windows = shape, vocabulary, windows
        self._layers = [
            _Layer(
                number,
                blocks.normed_in(part, "own"),
                weights_in(part, "own_mixing"),
                blocks.normed_in(part, "queries"),
                weights_in(part, "mixing"),
                blocks.feed_forward_in(part),
                frozen([[number, head] in rules.alignment_heads for head in range(shape.heads)]),
            )
            for number, part in enumerate(layers)
        ]
        self._memory = attention.make_memory(windows * shape.decoder_layers * shape.heads, shape.frames)
        self._scratch = _Scratch(
            blocks.make_scratch(_MOST_ROWS, shape.width, _MOST_ROWS, shape.decoder_inner_width),
            attention.make_scratch(shape.frames),
            aligned_zeros((_MOST_ROWS, 3 * shape.width), np.float32),
            aligned_zeros((_MOST_ROWS, shape.width), np.float32),
            aligned_zeros((shape.heads, shape.positions + LANES), np.float32),
        )
        self._cache, self._positions = self._make_cache(0), list[int]()

    def memory_of(self, window: int) -> Memory:
        """What the encoder fills."""
        heads = self._shape.decoder_layers * self._shape.heads
        return attention.some_heads(self._memory, range(self._windows)[window] * heads, heads)

    def restart(self, capacity: int) -> None:
        """Forget all entries, and make room for so many. They are numbered from 0 as they come."""
        if capacity > len(self._cache.parents):
            self._cache = self._make_cache(max(capacity, self._windows * self._shape.positions))
        self._positions = []

    @property
    def entries(self) -> int:
        return len(self._positions)

    def step(self, tokens: Sequence[int], parents: Sequence[int], windows: Sequence[int]) -> Array:
        """Make an entry for each token, and give the last layer's output for each. A parent may be in the same step."""
        first, cache = self.entries, self._cache
        for parent in parents:
            self._positions.append(0 if parent == NO_ENTRY else self._positions[parent] + 1)
        is_valid = min(parents) >= NO_ENTRY and 0 <= min(windows) <= max(windows) < self._windows
        if not is_valid or self.entries > len(cache.parents) or not len(tokens) == len(parents) == len(windows):
            raise ValueError("the tokens do not fit the decoder's cache")
        stream = self._vocabulary.embed(tokens, self._positions[first:])
        new = slice(first, self.entries)
        cache.parents[new], cache.windows[new], cache.attention[new] = parents, windows, 0
        for start in range(0, len(stream), _MOST_ROWS):
            for layer in self._layers:
                _run_layer(stream[start : start + _MOST_ROWS], first + start, layer, self._memory, cache, self._scratch)
        return stream

    def attention_of(self, entries: Sequence[int], frames: int) -> Array:
        """[entries, frames]: where the aligning heads looked while each entry chose the next token."""
        return self._cache.attention[entries, :frames]

    def _make_cache(self, capacity: int) -> _Cache:
        shape = self._shape
        return _Cache(
            np.zeros(capacity, np.int64),
            np.zeros(capacity, np.int64),
            aligned_zeros((capacity, shape.decoder_layers, 2 * shape.width), np.float32),
            aligned_zeros((capacity, count_chunks(shape.frames) * CHUNK), np.float32),
        )


@inline
def _score_history(queries: Array, entry: int, layer: int, cache: _Cache, scores: Array) -> int:
    """Each head's score for the entry and all before it, latest first. Returns how many there are."""
    count = 0
    while entry != NO_ENTRY:
        keys = cache.states[entry, layer]
        for head in range(len(scores)):
            sums = simd.splat(single(0), LANES)
            for column in range(head * HEAD, (head + 1) * HEAD, LANES):
                sums = simd.multiply_add(simd.load(queries, column, LANES), simd.load(keys, column, LANES), sums)
            scores[head, count] = simd.total(sums)
        entry, count = cache.parents[entry], count + 1
    return count


@inline
def _softmax(scores: Array, count: int) -> None:
    best, total = simd.splat(IMPOSSIBLE, LANES), simd.splat(single(0), LANES)
    simd.store(scores, count, best)
    for place in range(0, count, LANES):
        best = simd.maximum(best, simd.load(scores, place, LANES))
    peak = simd.largest(best)
    for place in range(0, count, LANES):
        weights = exp(simd.load(scores, place, LANES) - peak)
        simd.store(scores, place, weights)
        total += weights
    inverse = single(1) / simd.total(total)
    for place in range(0, count, LANES):
        simd.store(scores, place, simd.load(scores, place, LANES) * inverse)


@inline
def _attend_to_history(queries: Array, entry: int, layer: int, cache: _Cache, scores: Array, out: Array) -> None:
    count = _score_history(queries, entry, layer, cache, scores)
    for head in range(len(scores)):
        _softmax(scores[head], count)
    simd.clear(out)
    for place in range(count):
        values = cache.states[entry, layer, len(out) :]
        for head in range(len(scores)):
            before, value = simd.load(out, head * HEAD, HEAD), simd.load(values, head * HEAD, HEAD)
            simd.store(out, head * HEAD, simd.multiply_add(value, scores[head, place], before))
        entry = cache.parents[entry]


@inline
def _attend_to_windows(
    rows: Array, first: int, layer: _Layer, memory: Memory, cache: _Cache, scratch: _Scratch
) -> None:
    """Neighbours that belong to one window read its keys and values together."""
    heads, layers, start = len(layer.is_aligning), cache.states.shape[1], 0
    while start < len(rows):
        window, stop = cache.windows[first + start], start + 1
        while stop < min(len(rows), start + TILE_ROWS) and cache.windows[first + stop] == window:
            stop += 1
        for head in range(heads):
            own = head_of(memory, (window * layers + layer.number) * heads + head)
            attend(rows[start:stop], head * HEAD, own, scratch.attention)
            if layer.is_aligning[head]:
                for row in range(start, stop):
                    add_last_weights(row - start, scratch.attention, cache.attention[first + row])
        start = stop


@specialised
@kernel
def _run_layer(stream: Array, first: int, layer: _Layer, memory: Memory, cache: _Cache, scratch: _Scratch) -> None:
    """The stream's rows are the entries from `first`."""
    count, width = stream.shape
    projected, context = scratch.projected[:count], scratch.context[:count]
    take_normalised(stream, layer.own.spread, scratch.blocks)
    multiply(scratch.blocks.rows, layer.own.weights, projected, STORE)
    for row in range(count):
        for column in range(0, 2 * width, LANES):
            state = simd.load(projected, (row, width + column), LANES)
            simd.store(cache.states, (first + row, layer.number, column), state)
        _attend_to_history(projected[row], first + row, layer.number, cache, scratch.scores, context[row])
    add_mixed(context, layer.own_mixing, scratch.blocks, stream)

    take_normalised(stream, layer.queries.spread, scratch.blocks)
    multiply(scratch.blocks.rows, layer.queries.weights, context, STORE)
    _attend_to_windows(context, first, layer, memory, cache, scratch)
    add_mixed(context, layer.mixing, scratch.blocks, stream)
    add_feed_forward(layer.feed_forward, scratch.blocks, stream)

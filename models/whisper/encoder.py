"""Whisper's encoder: from the spectra of a window to the keys and values that the decoder attends to.

Whisper was trained on windows of 30 s, and loops if the padding of a shorter one is cut off. But padding holds much
the same whatever comes before it. So only the sound and a margin are encoded, and every layer attends to the rest of
the padding as it was computed once, for one fixed clip. A window then costs in proportion to its length.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, round_up
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.tiles import BLOCK, TILE_ROWS
from ..network.layers import apply_gelu
from ..network.products import ADD, GELU, STORE, Rows, Weights, make_rows, multiply, quantise_row
from ..pretrained.parts import Part, weights_in
from . import attention, blocks
from .attention import CHUNK, Memory, attend, copy_chunks, head_of, pack_chunk, some_heads
from .blocks import FeedForward, Normed, add_feed_forward, add_mixed, take_normalised
from .config import HEAD, Shape

# A window's loudest band is brought to this base-10 log, so the padding's level is always the same.
_PEAK, _RANGE = 1.0, 8.0
PADDING_LEVEL = (_PEAK - _RANGE + 4) / 4
# At least so many frames of padding are encoded with the sound.
_MARGIN = 25
# Rows that go through several steps together, while they are still in the CPU's caches.
_BATCH, _INNER_BATCH = 3 * CHUNK, 16 * TILE_ROWS
_TAPS = 3


class Padding(NamedTuple):
    """What a whole window holds for the fixed clip, in the heads of all layers."""

    encoder: Memory
    decoder: Memory


class _Layer(NamedTuple):
    queries: Normed
    # Behind the same norm: each head's keys, then its values.
    heads: Weights
    mixing: Weights
    feed_forward: FeedForward


class _Scratch(NamedTuple):
    blocks: blocks.Scratch
    attention: attention.Scratch
    head: Array  # A batch of one head's keys and values
    context: Array


def levelled(log_mels: Array) -> Array:
    """Whisper's input, from base-10 log spectra. It is the same for a quiet recording as for a loud one."""
    below_peak = np.maximum(log_mels - log_mels.max(initial=-np.inf), -_RANGE)
    return ((below_peak + (_PEAK + 4)) / 4).astype(np.float32)


class Encoder:
    """Holds scratch, so it serves one thread at a time."""

    def __init__(self, shape: Shape, front: Part, layers: Sequence[Part], decoder_layers: Sequence[Part]) -> None:
        self._shape, self._front = shape, front
        self._layers = [
            _Layer(
                blocks.normed_in(part, "queries"),
                weights_in(part, "heads"),
                weights_in(part, "mixing"),
                blocks.feed_forward_in(part),
            )
            for part in layers
        ]
        self._for_decoder = [blocks.normed_in(part, "heads") for part in decoder_layers]
        self._stream = aligned_zeros((shape.frames, shape.width), np.float32)
        self._memory = attention.make_memory(shape.heads, shape.frames)
        self._window_rows = make_rows(2 * _BATCH + 1, _TAPS * max(shape.width, shape.bands))
        self._convolved = aligned_zeros((2 * _BATCH + 1, shape.width), np.float32)
        self._scratch = _Scratch(
            blocks.make_scratch(_BATCH, shape.width, _INNER_BATCH, shape.encoder_inner_width),
            attention.make_scratch(shape.frames),
            aligned_zeros((_BATCH, 2 * HEAD), np.float32),
            aligned_zeros((shape.frames, shape.width), np.float32),
        )

    def encode(self, inputs: Array, padding: Padding | None, out: Memory) -> None:
        """Fill the decoder's heads from `levelled` spectra. With no `padding`, the whole window is computed."""
        *_, stream = self.streams(inputs, padding)
        heads = self._shape.heads
        if padding and len(stream) < self._shape.frames:
            copy_chunks(padding.decoder, out, len(stream) // CHUNK)
        for number, weights in enumerate(self._for_decoder):
            _fill_heads(stream, weights, self._scratch, some_heads(out, number * heads, heads))

    def streams(self, inputs: Array, padding: Padding | None) -> Iterator[Array]:
        """The residual stream before each layer and after the last. Each overwrites the one before."""
        shape = self._shape
        if inputs.ndim != 2 or inputs.shape[1] != shape.bands or len(inputs) > 2 * shape.frames:
            raise ValueError("the spectra do not fit a window")
        stream = self._stream[: round_up(len(inputs) // 2 + _MARGIN, CHUNK) if padding else None]
        self._embed(inputs, stream)
        yield stream
        for number, layer in enumerate(self._layers):
            if padding and len(stream) < shape.frames:
                kept = some_heads(padding.encoder, number * shape.heads, shape.heads)
                copy_chunks(kept, self._memory, len(stream) // CHUNK)
            _run_layer(stream, layer, self._memory, self._scratch)
            yield stream

    def padding_after(self, inputs: Array) -> Padding:
        shape = self._shape
        sizes = (shape.encoder_layers, shape.decoder_layers)
        padding = Padding(*(attention.make_memory(layers * shape.heads, shape.frames) for layers in sizes))
        for done, stream in enumerate(self.streams(inputs, None)):  # noqa: B007 (the last is used)
            if done:
                copy_chunks(self._memory, some_heads(padding.encoder, (done - 1) * shape.heads, shape.heads), 0)
        for number, weights in enumerate(self._for_decoder):
            _fill_heads(stream, weights, self._scratch, some_heads(padding.decoder, number * shape.heads, shape.heads))
        return padding

    def _embed(self, inputs: Array, stream: Array) -> None:
        """The two convolutions, and the positions. Both convolutions see zeros beyond the window."""
        rows, front = self._window_rows, self._front
        spectra = np.full((2 * len(stream) + 3, self._shape.bands), PADDING_LEVEL, np.float32)
        spectra[:2] = spectra[2 + 2 * self._shape.frames :] = 0
        spectra[2 : 2 + len(inputs)] = inputs
        for start in range(0, len(stream), _BATCH):
            some = stream[start : start + _BATCH]
            convolved = self._convolved[: 2 * len(some) + 1]
            _take_windows(spectra[2 * start :].ravel(), self._shape.bands, 1, len(convolved), rows)
            _multiply(rows, weights_in(front, "first"), convolved, STORE)
            _multiply(rows, weights_in(front, "first_remainder"), convolved, ADD)
            apply_gelu(convolved.ravel())
            if not start:
                convolved[0] = 0
            _take_windows(convolved.ravel(), self._shape.width, 2, len(some), rows)
            _multiply(rows, weights_in(front, "second"), some, GELU)
            some += front["positions"][start : start + len(some)]


_multiply = specialised(multiply)


@specialised
@kernel
def _take_windows(values: Array, width: int, stride: int, count: int, rows: Rows) -> None:
    for row in range(count):
        first = row * stride * width
        quantise_row(values[first : first + _TAPS * width], rows, row)


@inline
def _add_batch_to_heads(start: int, count: int, weights: Weights, scratch: _Scratch, memory: Memory) -> None:
    """From the normalised rows in the scratch, which are the frames from `start`."""
    frames = scratch.head[:count]
    for head in range(len(memory.keys)):
        left, right = 2 * HEAD * head, 2 * HEAD * (head + 1)
        own = Weights(
            weights.codes[left // BLOCK : right // BLOCK],
            weights.scales[left:right],
            weights.totals[left:right],
            weights.biases[left:right],
        )
        multiply(scratch.blocks.rows, own, frames, STORE)
        for first in range(0, count, CHUNK):
            chunk = (start + first) // CHUNK
            pack_chunk(frames[first : first + CHUNK], head_of(memory, head), chunk, scratch.attention)


@specialised
@kernel
def _fill_heads(stream: Array, heads: Normed, scratch: _Scratch, memory: Memory) -> None:
    for start in range(0, len(stream), _BATCH):
        some = stream[start : start + _BATCH]
        take_normalised(some, heads.spread, scratch.blocks)
        _add_batch_to_heads(start, len(some), heads.weights, scratch, memory)


@specialised
@kernel
def _run_layer(stream: Array, layer: _Layer, memory: Memory, scratch: _Scratch) -> None:
    context = scratch.context[: len(stream)]
    for start in range(0, len(stream), _BATCH):
        some = stream[start : start + _BATCH]
        take_normalised(some, layer.queries.spread, scratch.blocks)
        multiply(scratch.blocks.rows, layer.queries.weights, context[start : start + _BATCH], STORE)
        _add_batch_to_heads(start, len(some), layer.heads, scratch, memory)
    for head in range(len(memory.keys)):
        for start in range(0, len(stream), TILE_ROWS):
            attend(context[start : start + TILE_ROWS], head * HEAD, head_of(memory, head), scratch.attention)
    for start in range(0, len(stream), _INNER_BATCH):
        some = stream[start : start + _INNER_BATCH]
        add_mixed(context[start : start + _INNER_BATCH], layer.mixing, scratch.blocks, some)
        add_feed_forward(layer.feed_forward, scratch.blocks, some)

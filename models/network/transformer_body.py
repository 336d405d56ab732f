"""The transformer network up to its bottleneck, in 8 bits, as audio arrives. `transformer_shape.py` describes it."""

import math
import mmap
from typing import NamedTuple, cast

import numpy as np

from ...common.arrays import Array, aligned_zeros
from ...common.kernels.decorators import inline, kernel, specialised
from ...frontend.features.settings import WHISPER_BANDS
from .chunk_attention import KEPT_STEPS, AttentionScratch, attend, attention_scratch
from .layers import layer_norm
from .packing import copy_rows, of_layer, packed_matrices
from .products import ADD, GELU, STORE, Rows, Weights, make_rows, multiply, quantise, quantise_row
from .shape import NORM_EPSILON, ROW_FRAMES
from .transformer_shape import (
    CHUNK_STEPS,
    DELAY_STEPS,
    HEAD_SIZE,
    LEAD_FRAMES,
    POSITIONS,
    REACH,
    STEM_TAPS,
    TransformerShape,
    position_codes,
)
from .weights import NetworkWeights

# More at once would push the values between the layers out of the cache.
_MOST_STEPS = 6 * CHUNK_STEPS
_CHUNK_FRAMES = CHUNK_STEPS * ROW_FRAMES
# The two convolutions read so many frames beyond those of their steps.
_OVERLAP_FRAMES = 2 * (STEM_TAPS - 1) - 1
_MATRICES = ("stem", "stride", "attention", "mixing", "up", "down", "join", "head")
_NORMS = ("attention_norm", "up_norm", "join_norm")


class _Layers(NamedTuple):
    stem: Weights
    stride: Weights
    attention: Weights  # queries, keys and values. This and the next three have a first axis for the layers
    mixing: Weights
    up: Weights
    down: Weights
    join: Weights
    head: Weights
    attention_norm: Array  # [layers, gains or biases, width], as is the next
    up_norm: Array
    join_norm: Array
    positions: Array


class _Memory(NamedTuple):
    """What a stream keeps of its past."""

    keys: Array  # [layers, heads, KEPT_STEPS, HEAD_SIZE], as is the next. A chunk replaces the oldest one
    values: Array
    last: Array  # [2 * REACH, width]: the last steps that the head has joined


class _Scratch(NamedTuple):
    stream: Array  # [steps, width]: what the layers add to
    narrow: Array  # [2 * steps + 1, width]
    projected: Array  # [steps, 3 * width]
    hidden: Array
    rows: Rows
    attention: AttentionScratch


class TransformerBody:
    """Immutable, and shared between streams."""

    # So many frames more than a frame itself always bring its embedding.
    lag_frames = _CHUNK_FRAMES + ROW_FRAMES * DELAY_STEPS + _OVERLAP_FRAMES - LEAD_FRAMES - 1

    def __init__(self, weights: NetworkWeights) -> None:
        self.shape = cast(TransformerShape, weights.shape)
        matrices, norms = packed_matrices(weights, _MATRICES), [weights.arrays[name] for name in _NORMS]
        self.layers = _Layers._make([*matrices, *norms, position_codes(self.shape.width)])
        self.model_bytes = sum(array.nbytes for arrays in (*matrices, norms) for array in arrays)
        # Scratch is larger than a stream's memory, so there is one for each running thread and not for each stream.
        self._idle: list[_Scratch] = []

    def embeddings_in(self, frames: int) -> int:
        """How many embeddings a stream's first `frames` bring."""
        return ROW_FRAMES * max(0, _steps_in(LEAD_FRAMES + frames) - DELAY_STEPS)

    def stream(self) -> "TransformerStream":
        return TransformerStream(self)

    def run(self, memory: _Memory, first_step: int, inputs: Array, out: Array) -> None:
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = _new_scratch(self.shape)
        for first in range(0, len(out), _MOST_STEPS):
            frames, some = inputs[first * ROW_FRAMES :].ravel(), out[first:][:_MOST_STEPS]
            _run_chunks(self.layers, memory, scratch, first_step + first, frames, some)
        self._idle.append(scratch)


class TransformerStream:
    """Inputs to embeddings, one for each frame. How the inputs are cut into blocks changes nothing."""

    def __init__(self, body: TransformerBody) -> None:
        self._body, shape = body, body.shape
        keys, values = _mapped_zeros(2, shape.layers, shape.heads, KEPT_STEPS, HEAD_SIZE)
        self._memory = _Memory(keys, values, aligned_zeros((2 * REACH, shape.width), np.float32))
        self._pending, self._steps = np.zeros((LEAD_FRAMES, WHISPER_BANDS), np.float32), 0

    def feed(self, inputs: Array) -> Array:
        pending, first = np.concatenate([self._pending, inputs], dtype=np.float32), self._steps
        out = np.empty((_steps_in(len(pending)), self._body.shape.bottleneck), np.float32)
        if len(out):
            self._body.run(self._memory, first, pending, out)
        self._pending, self._steps = pending[len(out) * ROW_FRAMES :], first + len(out)
        return np.repeat(out[max(DELAY_STEPS - first, 0) :], ROW_FRAMES, axis=0)


def _mapped_zeros(*shape: int) -> Array:
    """Floats whose memory goes back to the system with them. The allocator would keep it, in a server."""
    pages = mmap.mmap(-1, math.prod(shape) * np.float32().itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.float32).reshape(shape)


def _steps_in(frames: int) -> int:
    return (frames - _OVERLAP_FRAMES) // _CHUNK_FRAMES * CHUNK_STEPS


def _new_scratch(shape: TransformerShape) -> _Scratch:
    frames = ROW_FRAMES * _MOST_STEPS + 1
    return _Scratch(
        stream=aligned_zeros((_MOST_STEPS, shape.width), np.float32),
        narrow=aligned_zeros((frames, shape.width), np.float32),
        projected=aligned_zeros((_MOST_STEPS, 3 * shape.width), np.float32),
        hidden=aligned_zeros((_MOST_STEPS, shape.hidden), np.float32),
        rows=make_rows(frames, max(shape.hidden, STEM_TAPS * max(shape.width, WHISPER_BANDS))),
        attention=attention_scratch(),
    )


@inline
def _quantise_windows(flat: Array, hop: int, size: int, count: int, rows: Rows) -> None:
    for row in range(count):
        quantise_row(flat[row * hop :][:size], rows, row)


@inline
def _convolve(layers: _Layers, scratch: _Scratch, first_step: int, inputs: Array, stream: Array) -> None:
    heard, width = scratch.narrow[: ROW_FRAMES * len(stream) + 1], stream.shape[1]
    _quantise_windows(inputs, WHISPER_BANDS, STEM_TAPS * WHISPER_BANDS, len(heard), scratch.rows)
    multiply(scratch.rows, layers.stem, heard, GELU)
    _quantise_windows(heard.reshape(-1), ROW_FRAMES * width, STEM_TAPS * width, len(stream), scratch.rows)
    multiply(scratch.rows, layers.stride, stream, GELU)
    for step in range(len(stream)):
        codes, row = layers.positions[(first_step + step) % POSITIONS], stream[step]
        for column in range(width):
            row[column] += codes[column]


@inline
def _quantise_normed(stream: Array, norm: Array, scratch: _Scratch) -> None:
    normal = scratch.narrow[: len(stream)]
    layer_norm(stream, norm[0], norm[1], NORM_EPSILON, normal)
    quantise(normal, scratch.rows)


@inline
def _attend_chunks(keys: Array, values: Array, scratch: _Scratch, first_step: int, out: Array) -> None:
    """`keys` and `values` are one layer's memory."""
    for head in range(len(keys)):
        column, width = head * HEAD_SIZE, out.shape[1]
        for first in range(0, len(out), CHUNK_STEPS):
            chunk, step = scratch.projected[first:], first_step + first
            oldest, kept = step % KEPT_STEPS, min(step + CHUNK_STEPS, KEPT_STEPS)
            copy_rows(chunk, width + column, keys[head][oldest : oldest + CHUNK_STEPS])
            copy_rows(chunk, 2 * width + column, values[head][oldest : oldest + CHUNK_STEPS])
            attend(chunk, column, keys[head][:kept], values[head][:kept], scratch.attention, out[first:])


@inline
def _join(layers: _Layers, last: Array, scratch: _Scratch, stream: Array, out: Array) -> None:
    steps, width = stream.shape
    normal, joined = scratch.narrow, scratch.projected[0].reshape(3, width)
    copy_rows(last, 0, normal[: len(last)])
    layer_norm(stream, layers.join_norm[0], layers.join_norm[1], NORM_EPSILON, normal[len(last) :])
    copy_rows(normal[steps:], 0, last)
    for step in range(steps):
        for part in range(3):
            copy_rows(normal[step + part * REACH :], 0, joined[part : part + 1])
        quantise_row(scratch.projected[0], scratch.rows, step)
    multiply(scratch.rows, layers.join, stream, GELU)
    quantise(stream, scratch.rows)
    multiply(scratch.rows, layers.head, out, STORE)


@specialised
@kernel
def _run_chunks(
    layers: _Layers, memory: _Memory, scratch: _Scratch, first_step: int, inputs: Array, out: Array
) -> None:
    """`inputs` are frames end to end, from the first that the first step reads."""
    steps, rows = len(out), scratch.rows
    stream, context, hidden = scratch.stream[:steps], scratch.narrow[:steps], scratch.hidden[:steps]
    _convolve(layers, scratch, first_step, inputs, stream)
    for layer in range(len(memory.keys)):
        _quantise_normed(stream, layers.attention_norm[layer], scratch)
        multiply(rows, of_layer(layers.attention, layer), scratch.projected[:steps], STORE)
        _attend_chunks(memory.keys[layer], memory.values[layer], scratch, first_step, context)
        quantise(context, rows)
        multiply(rows, of_layer(layers.mixing, layer), stream, ADD)
        _quantise_normed(stream, layers.up_norm[layer], scratch)
        multiply(rows, of_layer(layers.up, layer), hidden, GELU)
        quantise(hidden, rows)
        multiply(rows, of_layer(layers.down, layer), stream, ADD)
    _join(layers, memory.last, scratch, stream, out)

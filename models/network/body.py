"""The convolutional network up to its bottleneck, in 8 bits, as audio arrives. `shape.py` describes the layers."""

from typing import NamedTuple, cast

import numpy as np

from ...common.arrays import Array, aligned_zeros, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.vector_math import LANES
from ...frontend.features.settings import NETWORK_INPUTS
from .packing import copy_rows, of_layer, packed_matrices
from .products import ADD, GELU, STORE, Rows, Weights, make_rows, multiply, quantise, quantise_row
from .shape import NORM_EPSILON, ROW_FRAMES, ROWS_PER_STEP, STEM_FRAMES, STEP_FRAMES, TAPS, Shape
from .weights import NetworkWeights

# More at once would push the values between the layers out of the cache.
_MOST_STEPS = 72
_PAST = TAPS - 1
_MATRICES = ("stem", "up", "down", "head")


class _Layers(NamedTuple):
    stem: Weights
    up: Weights  # each array has a first axis for the blocks, as have those of the next
    down: Weights
    head: Weights
    taps: Array
    delays: Array


class _Memory(NamedTuple):
    past: Array  # [blocks, _PAST, width]: each block's last inputs. The rest is scratch.
    values: Array  # [2, _PAST + steps, width]: a block's input and its output
    mixed: Array  # [width]
    hidden: Array
    rows: Rows


class Body:
    """Immutable, and shared between streams."""

    def __init__(self, weights: NetworkWeights) -> None:
        matrices, self.shape = packed_matrices(weights, _MATRICES), cast(Shape, weights.shape)
        self.layers = _Layers._make([*matrices, weights.arrays["taps"], np.array(self.shape.delays)])
        self.model_bytes = sum(array.nbytes for matrix in matrices for array in matrix) + self.layers.taps.nbytes

    @property
    def lag_frames(self) -> int:
        """So many frames more than a frame itself always bring its embedding."""
        return STEP_FRAMES * (self.shape.delay + 1) - 1

    def embeddings_in(self, frames: int) -> int:
        """How many embeddings a stream's first `frames` bring."""
        return STEP_FRAMES * max(0, frames // STEP_FRAMES - self.shape.delay)

    def stream(self) -> "BodyStream":
        return BodyStream(self)


class BodyStream:
    """Inputs to embeddings, one for each frame. How the inputs are cut into blocks changes nothing."""

    def __init__(self, body: Body) -> None:
        self._body, shape = body, body.shape
        self._memory = _Memory(
            past=aligned_zeros((shape.blocks, _PAST, shape.width), np.float32),
            values=aligned_zeros((2, _PAST + _MOST_STEPS, shape.width), np.float32),
            mixed=aligned_zeros(shape.width, np.float32),
            hidden=aligned_zeros((_MOST_STEPS, shape.hidden), np.float32),
            rows=make_rows(_MOST_STEPS, max(shape.hidden, shape.width, STEM_FRAMES * NETWORK_INPUTS)),
        )
        self._pending = np.zeros((STEM_FRAMES - STEP_FRAMES, NETWORK_INPUTS), np.float32)
        self._steps_to_drop = shape.delay

    def feed(self, inputs: Array) -> Array:
        pending, size = np.concatenate([self._pending, inputs]), self._body.shape.bottleneck
        steps = (len(pending) - STEM_FRAMES) // STEP_FRAMES + 1
        out = np.empty((steps, ROWS_PER_STEP * size), np.float32)
        for first in range(0, steps, _MOST_STEPS):
            _run_steps(
                self._body.layers, self._memory, pending[first * STEP_FRAMES :].ravel(), out[first:][:_MOST_STEPS]
            )
        dropped = min(self._steps_to_drop, steps)
        self._pending, self._steps_to_drop = pending[steps * STEP_FRAMES :], self._steps_to_drop - dropped
        return np.repeat(out[dropped:].reshape(-1, size), ROW_FRAMES, axis=0)


@inline
def _quantise_normed(values: Array, rows: Rows, row: int) -> None:
    """The norm only changes the row's scale."""
    squares = simd.splat(single(0), LANES)
    for column in range(0, len(values), LANES):
        some = simd.load(values, column, LANES)
        squares = simd.multiply_add(some, some, squares)
    quantise_row(values, rows, row)
    deviation = np.sqrt(simd.total(squares) / single(len(values)) + single(NORM_EPSILON))
    rows.scales[row] /= deviation
    rows.offsets[row] /= deviation


@inline
def _convolve(values: Array, taps: Array, out: Array) -> None:
    for column in range(0, len(out), LANES):
        total = simd.splat(single(0), LANES)
        for tap in range(TAPS):
            weights = simd.load(taps, (tap, column), LANES)
            total = simd.multiply_add(simd.load(values, (tap, column), LANES), weights, total)
        simd.store(out, column, total)


@specialised
@kernel
def _run_steps(layers: _Layers, memory: _Memory, inputs: Array, out: Array) -> None:
    """`inputs` are frames end to end, from the first of the first step's stem."""
    steps, rows, hidden = len(out), memory.rows, memory.hidden[: len(out)]
    before, after = memory.values[0], memory.values[1]
    for step in range(steps):
        quantise_row(inputs[step * STEP_FRAMES * NETWORK_INPUTS :][: STEM_FRAMES * NETWORK_INPUTS], rows, step)
    multiply(rows, layers.stem, before[_PAST : _PAST + steps], STORE)
    for block in range(len(layers.delays)):
        copy_rows(memory.past[block], 0, before[:_PAST])
        copy_rows(before[steps:], 0, memory.past[block])
        for step in range(steps):
            _convolve(before[step:], layers.taps[block], memory.mixed)
            _quantise_normed(memory.mixed, rows, step)
        multiply(rows, of_layer(layers.up, block), hidden, GELU)
        quantise(hidden, rows)
        copy_rows(before[_PAST - layers.delays[block] :], 0, after[_PAST : _PAST + steps])
        multiply(rows, of_layer(layers.down, block), after[_PAST : _PAST + steps], ADD)
        before, after = after, before
    for step in range(steps):
        _quantise_normed(before[_PAST + step], rows, step)
    multiply(rows, layers.head, out, STORE)

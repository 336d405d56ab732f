"""The steps that the encoder's layers and the decoder's have in common."""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.vector_math import LANES
from ..network.products import ADD, GELU, Rows, Weights, make_rows, multiply, quantise, quantise_row
from ..pretrained.parts import Part, weights_in

_EPSILON = 1e-5


class Normed(NamedTuple):
    """A matrix behind a layer norm. It holds the norm's biases, and all of its gains but the `spread`."""

    spread: Array
    weights: Weights


class FeedForward(NamedTuple):
    widening: Normed
    narrowing: Weights


class Scratch(NamedTuple):
    rows: Rows
    normal: Array  # One row
    inner: Array
    inner_rows: Rows


def normed_in(part: Part, name: str) -> Normed:
    return Normed(part[f"{name}.norm"][0], weights_in(part, name))


def feed_forward_in(part: Part) -> FeedForward:
    return FeedForward(normed_in(part, "widening"), weights_in(part, "narrowing"))


def make_scratch(rows: int, width: int, inner_rows: int, inner_width: int) -> Scratch:
    inner = aligned_zeros((inner_rows, inner_width), np.float32)
    return Scratch(make_rows(rows, width), aligned_zeros(width, np.float32), inner, make_rows(inner_rows, inner_width))


@inline
def normalise_row(values: Array, gains: Array, out: Array) -> None:
    """A layer norm with no biases, for a width of whole vectors."""
    sums = squares = simd.splat(single(0), LANES)
    for column in range(0, len(values), LANES):
        sums += simd.load(values, column, LANES)
    mean = simd.total(sums) / single(len(values))
    for column in range(0, len(values), LANES):
        deviations = simd.load(values, column, LANES) - mean
        squares = simd.multiply_add(deviations, deviations, squares)
    scale = single(1) / math.sqrt(simd.total(squares) / single(len(values)) + single(_EPSILON))
    for column in range(0, len(values), LANES):
        simd.store(out, column, (simd.load(values, column, LANES) - mean) * scale * simd.load(gains, column, LANES))


@kernel
def take_normalised(stream: Array, spread: Array, scratch: Scratch) -> None:
    """Put the stream's rows in `scratch.rows`, through a layer norm."""
    for row in range(len(stream)):
        normalise_row(stream[row], spread, scratch.normal)
        quantise_row(scratch.normal, scratch.rows, row)


@inline
def add_mixed(context: Array, mixing: Weights, scratch: Scratch, stream: Array) -> None:
    """Add the output of an attention to the stream."""
    quantise(context, scratch.rows)
    multiply(scratch.rows, mixing, stream, ADD)


@inline
def add_feed_forward(layer: FeedForward, scratch: Scratch, stream: Array) -> None:
    inner = scratch.inner[: len(stream)]
    take_normalised(stream, layer.widening.spread, scratch)
    multiply(scratch.rows, layer.widening.weights, inner, GELU)
    quantise(inner, scratch.inner_rows)
    multiply(scratch.inner_rows, layer.narrowing, stream, ADD)

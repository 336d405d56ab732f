"""Rows of 16-bit scores, summed a stream at a time from costs: negative log likelihoods in unsigned lanes."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.simd import Vector

# A tile is square: this many frames of this many senones.
SIDE = 32
_LEAST_SCORE, _MOST_CEILING = -30_000, 15_000


class Turn(NamedTuple):
    """A stream's place in the sum. Rows hold costs until the last stream makes them scores."""

    is_first: bool
    is_last: bool
    # The score, in steps, of a cost of 0 in every stream.
    ceiling: int


def turns(ceilings: list[float], steps: int) -> list[Turn]:
    """`ceilings` are the log likelihoods that a cost of 0 stands for in each stream."""
    ceiling = int(np.clip(round(steps * sum(ceilings)), -_MOST_CEILING, _MOST_CEILING))
    return [Turn(stream == 0, stream == len(ceilings) - 1, ceiling) for stream in range(len(ceilings))]


def new_tile() -> Array:
    return aligned_zeros((2 * SIDE, SIDE), np.uint16)


@inline
def add_to_row(costs: Vector, before: Vector, turn: Turn) -> Vector:
    """What a piece of a row becomes, as uint16, if it held `before`."""
    if not turn.is_first:
        costs = simd.add_saturated(costs, before)
    return turn.ceiling - simd.minimum(costs, turn.ceiling - _LEAST_SCORE) if turn.is_last else costs


@inline
def transpose(tile: Array) -> None:
    """The first SIDE rows of `tile` become the columns of its last SIDE rows, and are lost."""
    # Five perfect shuffles swap the five bits of the row number with those of the column number.
    for source in (0, SIDE, 0, SIDE, 0):
        for row in range(SIDE // 2):
            even, odd = simd.interleave(
                simd.load(tile, source + row, SIDE), simd.load(tile, source + row + SIDE // 2, SIDE)
            )
            simd.store(tile, SIDE - source + 2 * row, even)
            simd.store(tile, SIDE - source + 2 * row + 1, odd)


@inline
def add_tile(tile: Array, first_senone: int, turn: Turn, rows: Array) -> None:
    """Add the costs in `tile`, [senones, frames], to at most SIDE `rows`, which are viewed as uint16."""
    transpose(tile)
    for frame in range(len(rows)):
        at = (frame, first_senone)
        simd.store(rows, at, add_to_row(simd.load(tile, SIDE + frame, SIDE), simd.load(rows, at, SIDE), turn))

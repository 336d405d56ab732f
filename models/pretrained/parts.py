"""What conversion and inference agree on. A converted model is a list of parts, each a set of named arrays."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...common.arrays import Array
from ...common.kernels.tiles import TILE_ROWS
from ..network.products import Weights
from .config import Architecture

Part: TypeAlias = dict[str, Array]

# Of one window: 82 s at the usual frame rate.
MAX_FRAMES = 4096
# Rows that go through several steps together, while they are still in the CPU's caches.

BATCH = 32 * TILE_ROWS
# The convolutions' norms ignore the config's epsilon.
CONVOLUTION_EPSILON = 1e-5
_NEAR_REACH = 4


def fields_of(name: str, weights: Weights) -> Part:
    return {f"{name}.{field}": array for field, array in weights._asdict().items()}


def by_frame(filters: Array) -> Array:
    """[outputs, channels, taps] as a matrix whose inputs are consecutive frames."""
    return filters.transpose(0, 2, 1).reshape(len(filters), -1)


def behind_norm(name: str, gains: Array, shifts: Array, matrix: Array, biases: Array) -> tuple[Part, Array, Array]:
    """Move a norm's biases and much of its gains into the matrix that follows, leaving a `spread` of gains.

    A few channels have huge gains or weights, and would leave few of the 8 bits for the others. The square root
    shares each channel's size evenly between the two factors, as in SmoothQuant (Xiao and others, 2023).
    """
    spread = np.maximum(np.sqrt(np.abs(gains) * np.sqrt(np.square(matrix).mean(axis=0))), np.float32(1e-12))
    fields = {f"{name}.norm": np.stack([spread, np.zeros_like(spread), gains, shifts])}
    return fields, matrix * (gains / spread), biases + matrix @ shifts


def weights_in(part: Part, name: str) -> Weights:
    return Weights(*(part[f"{name}.{field}"] for field in Weights._fields))


def stacked_weights_in(part: Part, name: str) -> list[Weights]:
    return [Weights(*fields) for fields in zip(*weights_in(part, name), strict=True)]


def near_taps(shape: Architecture) -> slice:
    """The middle taps of the positional convolution are much the largest, so they are rounded apart."""
    middle = shape.position_taps // 2
    return slice(max(middle - _NEAR_REACH, 0), min(middle + _NEAR_REACH + 1, shape.position_taps))


def batches(count: int) -> list[tuple[int, int]]:
    """The starts and stops of nearly equal runs of at most BATCH rows, in whole tiles."""
    tiles, runs = -(-count // TILE_ROWS), -(-count // BATCH)
    return list(pairwise(min(tiles * run // runs * TILE_ROWS, count) for run in range(runs + 1)))

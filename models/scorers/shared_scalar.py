"""Scalar quantization of the input, with rows that Gaussians share. `scalar` gives the method.

A row holds a one-dimensional Gaussian's cost at every level. With a row for each Gaussian and dimension the tables
are twice the size of the model, and are read from memory for every block. So similar rows are shared: one byte
shuffle reads a row for all frames of a block, and `byte_lookup` sums the results. Scoring still never multiplies.

Truncation would save nothing, as a vector is skipped only if all its lanes are. It is counted, and not applied.
"""

import threading
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_copy, aligned_zeros, frozen, offsets
from ...common.errors import require
from ...common.kernels import shuffles, simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ..mixtures import Mixtures, Tying
from .byte_lookup import STEPS, ByteLookupScorer, Places, Tables, begin_tables, place_part
from .interface import ScoreBlock, array_bytes
from .levels import Quantizer, checked_quantizer
from .lookup import ABSENT_WEIGHT, FRAMES, LookupModel

_SHORT_ROW, _LONG_ROW = 64, 256
# Truncation is counted on the first frames of so many recent blocks.
_COUNTED_FRAMES = 256


class _Rows(NamedTuple):
    """One stream's."""

    excess: Array  # [rows of all dimensions, levels padded to a size of shuffle]: above the level's least cost
    least: Array  # [dimensions, levels]
    first_row: Array  # [dimensions + 1]
    boundaries: Array  # [dimensions, levels - 1]
    first_dimension: int


class SharedScalarScorer(ByteLookupScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        self._model, self._quantizer = _checked(tying, parameters)
        self._rows, ceilings = zip(*(_build_rows(self._model, self._quantizer, s) for s in tying.streams), strict=True)
        self._lay_out(self._model, list(ceilings), top_n, takes_max=self._quantizer.takes_max)
        self.model_bytes += array_bytes(self._rows)
        self._lock, self._recent = threading.Lock(), deque[Array](maxlen=_COUNTED_FRAMES)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return _checked(tying, parameters)[0].expand()

    @classmethod
    def validate(cls, tying: Tying, parameters: Mapping[str, Array]) -> None:
        _checked(tying, parameters)

    def statistics(self) -> dict[str, float]:
        """The share of Gaussians that the paper would skip."""
        with self._lock:
            frames = np.array(self._recent)
        model, quantizer = self._model, self._quantizer
        if not (len(frames) and quantizer.truncation):
            return {"truncated_percent": 0.0}
        codes, inside = (frames[:, :, None] > quantizer.boundaries).sum(axis=2), 0
        for stream, dimensions in enumerate(model.tying.streams):
            indices = model.indices[model.weight_costs[:, stream] < ABSENT_WEIGHT]
            bits = np.full((len(indices), -(-len(frames) // 8)), 0xFF, np.uint8)
            for d in range(dimensions.start, dimensions.stop):
                squares, _ = quantizer.costs(d, model.means[:, d], model.variances[:, d])
                bits &= np.packbits(squares[:, codes[:, d]] <= quantizer.truncation**2, axis=1)[indices[:, d]]
            inside += int(np.bitwise_count(bits).sum())
        present = np.count_nonzero(model.weight_costs < ABSENT_WEIGHT)
        return {"truncated_percent": 100 - 100 * inside / (len(frames) * int(present))}

    def start(self) -> ScoreBlock:
        block, codes = aligned_zeros(FRAMES, np.float32), aligned_zeros(FRAMES, np.uint8)

        def fill(stream: int, frames: Array, places: Places, tables: Tables) -> None:
            if not stream:
                with self._lock:
                    self._recent.append(frames[0].copy())
            _fill_tables(self._rows[stream], frames, block, codes, places, tables)

        return self._start(fill)


def _checked(tying: Tying, parameters: Mapping[str, Array]) -> tuple[LookupModel, Quantizer]:
    model = LookupModel.from_arrays(tying, parameters)
    fits = tying.is_continuous and np.array_equal(model.part_of, np.arange(tying.dimensions))
    require(fits, "shared rows need a continuous model, and a codebook for each dimension; the model is damaged")
    return model, checked_quantizer(tying, parameters)


def _build_rows(model: LookupModel, quantizer: Quantizer, stream: slice) -> tuple[_Rows, float]:
    """The rows, and the log likelihood that a cost of 0 stands for."""
    excess, least, ceiling = [], [], 0.0
    for dimension, count in enumerate(model.code_counts[stream], stream.start):
        _, costs = quantizer.costs(dimension, model.means[:count, dimension], model.variances[:count, dimension])
        steps = np.rint(STEPS * (costs - costs.min()))
        least.append(np.minimum(steps.min(axis=0), 0xFFFF - 0xFF))
        excess.append(np.minimum(steps - steps.min(axis=0), 0xFF))
        ceiling -= float(costs.min())
    levels = len(least[0])
    padded = np.pad(np.vstack(excess), ((0, 0), (0, (_SHORT_ROW if levels <= _SHORT_ROW else _LONG_ROW) - levels)))
    first_row, boundaries = frozen(offsets(model.code_counts[stream])), frozen(quantizer.boundaries[stream])
    return _Rows(aligned_copy(padded, np.uint8), frozen(least, np.uint16), first_row, boundaries, stream.start), ceiling


@inline
def _quantize(boundaries: Array, x: Vector) -> Vector:
    level = simd.splat(np.int32(0), FRAMES)
    for boundary in boundaries:
        level = simd.where(x > boundary, level + 1, level)
    return simd.convert(level, np.uint8)


@kernel
def _fill_tables(rows: _Rows, frames: Array, block: Array, codes: Array, places: Places, tables: Tables) -> None:
    begin_tables(places, tables)
    for dimension in range(len(rows.least)):
        for lane in range(FRAMES):
            block[lane] = frames[min(lane, len(frames) - 1), rows.first_dimension + dimension]
        levels = _quantize(rows.boundaries[dimension], simd.load(block, 0, FRAMES))
        simd.store(codes, 0, levels)
        for lane in range(FRAMES):
            tables.costs[0, lane] = rows.least[dimension, codes[lane]]
        least, first = simd.load(tables.costs, 0, FRAMES), rows.first_row[dimension]
        for row in range(first, rows.first_row[dimension + 1]):
            if rows.excess.shape[1] == _SHORT_ROW:
                excess = shuffles.look_up(simd.load(rows.excess, row, _SHORT_ROW), levels)
            else:
                excess = shuffles.look_up(simd.load(rows.excess, row, _LONG_ROW), levels)
            simd.store(tables.costs, row - first, least + simd.convert(excess, np.uint16))
        place_part(places, dimension, rows.first_row[dimension + 1] - first, least, tables)

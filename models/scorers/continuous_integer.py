"""Continuous mixtures in integers: every Gaussian of the baseline's formula, in the 16 bits of `quadratics`.

Mixtures are summed with  log(e^a + e^b) = max(a, b, (a + b) / 2 + 0.8),  to within 0.2.
"""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, round_up
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, Tying
from . import quadratics
from .cost_rows import SIDE, Turn, add_tile, new_tile, turns
from .interface import ScoreBlock, Scorer, array_bytes, refuse_top_n
from .quadratics import EQUAL_GAIN, STEP_SHIFT, STEPS, Quadratics, evaluate_group, in_steps, spread_pairs


class ContinuousIntegerScorer(Scorer):
    row_type, unit = np.int16, 1 / STEPS

    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        refuse_top_n(top_n)
        mixtures = self.expand(tying, parameters)
        self.columns, self.width = frozen(np.arange(tying.senones)), round_up(tying.senones, SIDE)
        self._streams, ceilings = [], []
        for stream in range(len(tying.streams)):
            units, gaussians, senones = quadratics.weighted_gaussians(mixtures, stream)
            ceilings.append(quadratics.ceiling_over(gaussians) + np.log(2 * mixtures.size))
            self._streams.append((units, quadratics.pack(gaussians, senones, self.width, ceilings[-1])[0]))
        self._turns, self._dimensions = turns(ceilings, STEPS), max(tying.stream_sizes)
        self.model_bytes = array_bytes(self._streams)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return Mixtures.from_arrays(tying, parameters)

    def start(self) -> ScoreBlock:
        block, tile = aligned_zeros((SIDE // LANES, self._dimensions, LANES), np.int32), new_tile()

        def score(features: Array, out: Array) -> None:
            for first in range(0, len(features), SIDE):
                frames, rows = features[first : first + SIDE], out[first : first + SIDE].view(np.uint16)
                for (units, gaussians), turn in zip(self._streams, self._turns, strict=True):
                    spread_pairs(units, frames, block)
                    _add_mixtures(gaussians, block, tile, turn, rows)

        return score


@inline
def _add(first: Vector, second: Vector) -> Vector:
    """`add_costs` for int32 lanes."""
    return simd.minimum(simd.minimum(first, second), ((first + second) >> 1) - (EQUAL_GAIN << STEP_SHIFT))


@kernel
def _add_mixtures(gaussians: Quadratics, block: Array, tile: Array, turn: Turn, rows: Array) -> None:
    for first_senone in range(0, len(gaussians.first_group) - 1, SIDE):
        for row in range(SIDE):
            start, stop = gaussians.first_group[first_senone + row], gaussians.first_group[first_senone + row + 1]
            for half in range((len(rows) + LANES - 1) // LANES):
                total = simd.splat(np.int32(2**31 - 1), LANES)
                for group in range(start, stop):
                    one, two, three, four = evaluate_group(gaussians, group, block[half])
                    total = _add(total, _add(_add(one, two), _add(three, four)))
                simd.store(tile, (row, half * LANES), in_steps(simd.maximum(total, 0)))
        add_tile(tile, first_senone, turn, rows)

"""Table look-up for tied mixtures: each Gaussian's density is a sum of table entries, and the mixing is exact."""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ..mixtures import Tying
from .codewords import CodewordScorer
from .gaussians import spread_block
from .interface import ScoreBlock, Scorer, array_bytes
from .lookup import FRAMES, STEPS, fill_table
from .tied_mixing import TiedMixer


class TiedLookupScorer(CodewordScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        model, streams = self._read(tying, parameters), range(len(tying.streams))
        indices = model.indices.reshape(-1, model.indices.shape[2])
        self._indices = [frozen(indices[:, model.parts(stream)], np.uint16) for stream in streams]
        self._mixer = TiedMixer(tying, model.weights, top_n)
        self.columns, self.width = self._mixer.columns, self._mixer.width
        self.model_bytes = array_bytes(self._codebooks, self._indices) + self._mixer.nbytes

    @classmethod
    def integer_form(cls, tying: Tying, parameters: Mapping[str, Array], top_n: int) -> type[Scorer] | None:
        from .tied_svq import TiedSvqScorer, suits

        return TiedSvqScorer if "weight_levels" in parameters and suits(tying, parameters, top_n) else None

    def start(self) -> ScoreBlock:
        block = aligned_zeros((self._dimensions, FRAMES), np.float32)
        table = aligned_zeros((max(codebooks.table_rows for codebooks in self._codebooks), FRAMES), np.uint16)
        costs = aligned_zeros((len(self._indices), len(self._indices[0]), FRAMES), np.uint16)
        ceilings = np.array([codebooks.ceiling for codebooks in self._codebooks], np.float32)
        mix = self._mixer.start()

        def score(features: Array, out: Array) -> None:
            for first in range(0, len(features), FRAMES):
                rows = out[first : first + spread_block(features, first, block)]
                for codebooks, indices, own_costs in zip(self._codebooks, self._indices, costs, strict=True):
                    fill_table(codebooks, block, table)
                    _sum_parts(indices, codebooks.stride, table, own_costs)
                mix(ceilings[:, None, None] - costs[:, :, : len(rows)] * np.float32(1 / STEPS), rows)

        return score


@kernel
def _sum_parts(indices: Array, stride: int, table: Array, costs: Array) -> None:
    for gaussian in range(len(indices)):
        cost = simd.splat(np.uint16(0), FRAMES)
        for part in range(indices.shape[1]):
            cost = simd.add_saturated(cost, simd.load(table, part * stride + indices[gaussian, part], FRAMES))
        simd.store(costs, gaussian, cost)

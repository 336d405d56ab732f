"""Sub-vector quantization (Ravishankar, Bisiani and Thayer, 1997).

    log N(x) = sum over sub-vectors k of table[k][index[k]],   table[k][m] = log N(x_k; codeword m of k)

The paper fills its tables a frame at a time, and leaves blocking undone. Here an entry holds 32 frames
in 16-bit lanes, so a look-up is one vector load. Mixtures are summed in those lanes too, with

    log(e^a + e^b) = max(a, b, (a + b) / 2 + 0.8), to within 0.2.

This scorer serves continuous models that lack `cost_bits`. `byte_svq` is the quick form.
"""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, Records, aligned_zeros, frozen, round_up
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import kernel
from ...common.kernels.vector_math import LANES
from ..mixtures import Tying
from .codewords import CodewordScorer
from .gaussians import spread_block
from .interface import ScoreBlock, refuse_top_n
from .lookup import ABSENT_WEIGHT, BYTE_STRIDE, FRAMES, NEVER, STEPS, fill_table

# Two equal likelihoods sum to log 2 more, which is 11 steps. Two more even out the error at other gaps.
_EQUAL_GAIN = 13
_WEIGHT_COSTS = frozen(np.append(np.arange(ABSENT_WEIGHT), NEVER), np.uint16)


class SvqScorer(CodewordScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        model, streams = self._read(tying, parameters), range(len(tying.streams))
        refuse_top_n(top_n)
        indices, weights = model.indices, model.weight_costs
        self.columns, self.width = frozen(np.arange(tying.senones)), round_up(tying.senones, LANES)
        self._mixtures = len(indices)
        self._entries = [
            _tiled(indices[:, :, model.parts(n)], weights[:, n], self._codebooks[n].stride) for n in streams
        ]
        self.model_bytes = sum(item.nbytes for item in [*self._codebooks, *self._entries])

    def start(self) -> ScoreBlock:
        block = aligned_zeros((self._dimensions, FRAMES), np.float32)
        table = aligned_zeros((max(codebooks.table_rows for codebooks in self._codebooks), FRAMES), np.uint16)
        costs = aligned_zeros((len(self._entries), round_up(self._mixtures, LANES), FRAMES), np.uint16)
        tile = aligned_zeros((2 * LANES, LANES), np.float32)
        ceilings = np.array([codebooks.ceiling for codebooks in self._codebooks], np.float32)

        def score(features: Array, out: Array) -> None:
            for first in range(0, len(features), FRAMES):
                rows = out[first : first + spread_block(features, first, block)]
                for codebooks, entries, own_costs in zip(self._codebooks, self._entries, costs, strict=True):
                    fill_table(codebooks, block, table)
                    _sum_mixtures(entries, codebooks.stride, table.ravel(), _WEIGHT_COSTS, own_costs.ravel())
                _to_rows(costs, ceilings.sum(), tile, rows)

        return score


def _tiled(indices: Array, weights: Array, stride: int) -> Records:
    """[tiles, Gaussians, LANES mixtures]: neighbours belong to different mixtures, so their sums overlap in time."""
    mixtures, size, parts = indices.shape
    entry = np.dtype([("codewords", np.uint8 if stride == BYTE_STRIDE else np.uint16, (parts,)), ("weight", np.uint8)])
    entries = np.zeros((round_up(mixtures, LANES), size), entry)
    entries["codewords"][:mixtures], entries["weight"][:mixtures] = indices, weights
    return frozen(entries.reshape(-1, LANES, size).transpose(0, 2, 1))


@kernel
def _sum_mixtures(entries: Records, stride: int, cells: Array, weight_costs: Array, sums: Array) -> None:
    """Compiled for the number of parts and the width of an index, which are in the type of `entries`."""
    if simd.element_bytes(entries[0, 0, 0].codewords) == 1:
        stride = BYTE_STRIDE  # As a constant, it becomes part of each load's address.
    for tile in range(len(entries)):
        for gaussian in range(entries.shape[1]):
            for lane in range(LANES):
                entry, at = entries[tile, gaussian, lane], (tile * LANES + lane) * FRAMES
                cost = simd.splat(weight_costs[entry.weight], FRAMES)
                for part in range(len(entry.codewords)):
                    cell = (part * stride + entry.codewords[part]) * FRAMES
                    cost = simd.add_saturated(cost, simd.load(cells, cell, FRAMES))
                if gaussian:
                    cost = vector_math.add_costs(simd.load(sums, at, FRAMES), cost, _EQUAL_GAIN)
                simd.store(sums, at, cost)


@kernel
def _to_rows(costs: Array, ceiling: float, tile: Array, out: Array) -> None:
    """Sum `costs`, [streams, senones, FRAMES], into log likelihoods, [frames, senones]."""
    for first_senone in range(0, costs.shape[1], LANES):
        for first_frame in range(0, len(out), LANES):
            for lane in range(LANES):
                total = simd.splat(np.int32(0), LANES)
                for stream in range(len(costs)):
                    total += simd.convert(simd.load(costs, (stream, first_senone + lane, first_frame), LANES), np.int32)
                simd.store(tile, lane, simd.multiply_add(simd.convert(total, np.float32), -1 / STEPS, ceiling))
            vector_math.transpose(tile)
            for frame in range(min(LANES, len(out) - first_frame)):
                simd.store(out, (first_frame + frame, first_senone), simd.load(tile, frame, LANES))

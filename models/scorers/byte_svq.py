"""The look-up of `svq`, with tables of one-byte costs. `byte_lookup` sums them."""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, aligned_zeros
from ...common.kernels import simd
from ...common.kernels.decorators import kernel, specialised
from ..mixtures import Tying
from . import lookup
from .byte_lookup import STEPS, ByteLookupScorer, Places, Tables, begin_tables, place_part
from .codewords import CodewordScorer
from .gaussians import spread_block
from .interface import ScoreBlock, array_bytes
from .lookup import FRAMES, NEVER, Codebooks

_TO_STEPS = STEPS / lookup.STEPS
# The codebooks' constants hold half of one of their own, finer steps.
_ROUNDING = 0.5 - 0.5 * _TO_STEPS


class ByteSvqScorer(CodewordScorer, ByteLookupScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        model = self._read(tying, parameters)
        self._lay_out(model, [codebooks.ceiling for codebooks in self._codebooks], top_n)
        self.model_bytes += array_bytes(self._codebooks)

    def start(self) -> ScoreBlock:
        block, fill_tables = aligned_zeros((self._dimensions, FRAMES), np.float32), specialised(_fill_tables)

        def fill(stream: int, frames: Array, places: Places, tables: Tables) -> None:
            if not stream:
                spread_block(frames, 0, block)
            fill_tables(self._codebooks[stream], block, places, tables)

        return self._start(fill)


@kernel
def _fill_tables(codebooks: Codebooks, block: Array, places: Places, tables: Tables) -> None:
    begin_tables(places, tables)
    at, terms = 0, codebooks.terms
    for part in range(len(codebooks.first_codeword) - 1):
        dimensions = codebooks.dimensions[codebooks.first_dimension[part] : codebooks.first_dimension[part + 1]]
        constants = codebooks.constants[codebooks.first_codeword[part] : codebooks.first_codeword[part + 1]]
        least = simd.splat(np.uint16(NEVER), FRAMES)
        for codeword in range(len(constants)):
            cost = simd.splat(constants[codeword], FRAMES)
            for place in range(len(dimensions)):
                x = simd.load(block, np.uint64(dimensions[place]), FRAMES)
                distance = simd.multiply_add(x, terms[np.uint64(at)], terms[np.uint64(at + 1)])
                cost, at = simd.multiply_add(distance, distance, cost), at + 2
            cost = simd.minimum(simd.multiply_add(cost, _TO_STEPS, _ROUNDING), NEVER)
            rounded = simd.convert(simd.convert(cost, np.int32), np.uint16)
            least = simd.minimum(least, rounded)
            simd.store(tables.costs, codeword, rounded)
        place_part(places, part, len(constants), least, tables)

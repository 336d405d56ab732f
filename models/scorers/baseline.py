"""The exact scorer, and the yardstick for the others.

    log b(x) = sum over streams of log sum over Gaussians of w * N(x; mean, variance)

Frames lie in the vector lanes, and each parameter is fetched once for 32 of them. With `top_n`, only
the best Gaussians of a codebook enter the sum. Tied weights are held in 16 bits, which is finer than
Sphinx stores them.
"""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, round_up
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import kernel
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, Tying
from .gaussians import ABSENT, GROUP, GaussianBank, evaluate_codebook, log_sum, pack_gaussians, spread_blocks
from .interface import ScoreBlock, Scorer
from .tied_mixing import (
    SPAN,
    Likelihoods,
    TiedWeights,
    encode_weights,
    exponentiate,
    find_best,
    mix_codebook,
    new_likelihoods,
    pack_weights,
    prefetch_weights,
)

# Blocks of LANES frames that are scored while a codebook is in the cache.
_BLOCKS = 2


class BaselineScorer(Scorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        mixtures = self.expand(tying, parameters)
        if tying.is_continuous:
            self._lay_out_continuous(mixtures, top_n)
        else:
            codes = encode_weights(mixtures.weights, np.uint16)
            self._lay_out_tied(tying, mixtures.means, mixtures.variances, codes, top_n)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return Mixtures.from_arrays(tying, parameters)

    @classmethod
    def integer_form(cls, tying: Tying, parameters: Mapping[str, Array], top_n: int) -> type[Scorer] | None:
        if tying.is_continuous:
            return None
        from .integer import IntegerScorer
        from .integer_mixing import can_mix

        return IntegerScorer if can_mix(tying, parameters["means"].shape[1], top_n) else None

    def _lay_out_continuous(self, mixtures: Mixtures, top_n: int) -> None:
        present = mixtures.weights > 0
        log_weights = np.log(mixtures.weights, where=present, out=np.full(present.shape, ABSENT, np.float32))
        counts = mixtures.size - np.argmax(present[:, :, ::-1], axis=2)
        self._bank = pack_gaussians(mixtures.tying, mixtures.means, mixtures.variances, log_weights, counts)
        self._weights: TiedWeights | None = None
        self._size, self._top_n = mixtures.size, top_n * (top_n < mixtures.size)
        self.columns = frozen(np.arange(mixtures.tying.senones))
        self.width = round_up(mixtures.tying.senones, LANES)
        self.model_bytes = sum(array.nbytes for array in self._bank)

    def _lay_out_tied(self, tying: Tying, means: Array, variances: Array, codes: Array, top_n: int) -> None:
        shape = (tying.codebooks, *codes.shape[1:])
        self._size, self._top_n = shape[2], top_n * (top_n < shape[2])
        self._bank = pack_gaussians(tying, means, variances, np.zeros(shape, np.float32), np.full(shape[:2], shape[2]))
        self._weights, self.columns = pack_weights(tying, codes)
        self.width = len(self._weights.codes) * SPAN
        self.model_bytes = sum(array.nbytes for array in (*self._bank, *self._weights))

    def start(self) -> ScoreBlock:
        bank, weights, top_n = self._bank, self._weights, self._top_n
        blocks = aligned_zeros((_BLOCKS, int(bank.first_dimension[-1]), LANES), np.float32)
        densities, keys = aligned_zeros((2, round_up(self._size, GROUP), LANES), np.float32)
        if weights is None:
            tile = aligned_zeros((2 * LANES, LANES), np.float32)
            return lambda features, out: _score_continuous(bank, top_n, features, blocks, densities, keys, tile, out)
        found = new_likelihoods(weights)
        return lambda features, out: _score_tied(bank, weights, top_n, features, blocks, densities, found, out)


@kernel
def _score_tied(
    bank: GaussianBank,
    weights: TiedWeights,
    top_n: int,
    features: Array,
    blocks: Array,
    densities: Array,
    found: Likelihoods,
    out: Array,
) -> None:
    _, streams, size, _ = weights.codes.shape
    for first in range(0, len(features), len(blocks) * LANES):
        filled = spread_blocks(features, first, blocks)
        for codebook in range(len(weights.first_span) - 1):
            for block in range(filled):
                for stream in range(streams):
                    evaluate_codebook(bank, stream, codebook, blocks[block], densities)
                    exponentiate(densities, size, top_n, stream, found)
                    prefetch_weights(weights, codebook, top_n, stream, found)
                mix_codebook(weights, codebook, top_n, found, out[first + block * LANES :][:LANES])


@kernel
def _score_continuous(
    bank: GaussianBank,
    top_n: int,
    features: Array,
    blocks: Array,
    densities: Array,
    keys: Array,
    tile: Array,
    out: Array,
) -> None:
    streams, senones = bank.first_group.shape[0], bank.first_group.shape[1] - 1
    for first in range(0, len(features), len(blocks) * LANES):
        filled = spread_blocks(features, first, blocks)
        for first_senone in range(0, senones, LANES):
            for block in range(filled):
                for senone in range(first_senone, min(first_senone + LANES, senones)):
                    score = simd.splat(np.float32(0), LANES)
                    for stream in range(streams):
                        count = evaluate_codebook(bank, stream, senone, blocks[block], densities)
                        if 0 < top_n < count:
                            find_best(densities, count, top_n, keys)
                            score += log_sum(keys, top_n)
                        else:
                            score += log_sum(densities, count)
                    simd.store(tile, senone - first_senone, score)
                vector_math.transpose(tile)
                rows = out[first + block * LANES :][:LANES]
                for frame in range(len(rows)):
                    simd.store(rows, (frame, first_senone), simd.load(tile, frame, LANES))

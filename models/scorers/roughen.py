"""Roughened tied mixtures (Huggins-Daines and Rudnicky, 2008).

    b(x) = product over streams of sum over the top N Gaussians k of w[k] * N(x; mean[k], variance[k])

Most weights are a tiny floor, so senones whose weights miss the top N score far worse and the search
drops them sooner: that, not the arithmetic, is the paper's gain. A weight is one byte, which the integer
kernel adds as it is, and the exact one decodes in the register. Rows stay dense: a vector load beats a sparse list.
"""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Array, checked
from ...common.errors import require
from ..mixtures import Mixtures, Tying, check_codebook_size, checked_gaussians
from . import GRADED
from .baseline import BaselineScorer
from .integer import IntegerScorer
from .integer_mixing import can_mix, weight_costs
from .interface import Scorer
from .tied_mixing import LEAST_WEIGHT, decode_weights, encode_weights


def _checked(tying: Tying, parameters: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    require(not tying.is_continuous, "a roughened model must have tied mixtures")
    means, variances = checked_gaussians(parameters, (tying.codebooks, None, tying.dimensions))
    check_codebook_size(means.shape[1])
    low, high = encode_weights(np.array([LEAST_WEIGHT, 1]), np.uint8)
    codes = checked(parameters, "weight_codes", int, (tying.senones, len(tying.streams), means.shape[1]), low, high)
    return means, variances, codes.astype(np.uint8)


def _min_hmms_share(parameters: Mapping[str, Array]) -> float:
    """Roughening saves time by losing HMMs sooner, which the beams must not make up for by widening."""
    return 0.44 if GRADED in parameters else 1.0


class RoughenedScorer(BaselineScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        self._lay_out_tied(tying, *_checked(tying, parameters), top_n)
        self.min_hmms_share = _min_hmms_share(parameters)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        means, variances, codes = _checked(tying, parameters)
        return Mixtures(tying, means, variances, decode_weights(codes))

    @classmethod
    def integer_form(cls, tying: Tying, parameters: Mapping[str, Array], top_n: int) -> type[Scorer] | None:
        return RoughenedIntegerScorer if can_mix(tying, parameters["means"].shape[1], top_n) else None


class RoughenedIntegerScorer(IntegerScorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        means, variances, codes = _checked(tying, parameters)
        cost_of_code = weight_costs(np.minimum(decode_weights(np.arange(256, dtype=np.uint8)), 1))
        self._lay_out(tying, means, variances, cost_of_code[codes], top_n)
        self.min_hmms_share = _min_hmms_share(parameters)

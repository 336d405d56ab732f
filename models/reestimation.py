"""MAP re-estimation of weights, means and variances from aligned frames (Gauvain and Lee, 1994).

The starting model is the prior, worth `prior_frames` for each Gaussian. With 0 this is plain EM.
"""

import numpy as np

from ..common.arrays import Array, frozen
from ..common.kernel import kernel
from .mixtures import VARIANCE_FLOOR, Mixtures
from .posteriors import Responsibilities
from .training_options import TrainingOptions

_WEIGHT_FLOOR = 1e-7
# A variance may not fall below this share of what it was: a few frames would otherwise collapse it.
_VARIANCE_SHRINK = 0.1
# Even in plain EM, a Gaussian that saw nothing keeps its parameters.
_LEAST_PRIOR = 1e-3


class Accumulator:
    def __init__(self, mixtures: Mixtures) -> None:
        self._mixtures = mixtures
        self.occupancy = np.zeros(mixtures.tying.senones)
        self._counts = np.zeros(mixtures.weights.shape)
        self._sums, self._squares = np.zeros(mixtures.means.shape), np.zeros(mixtures.means.shape)
        self._first_dimension = frozen([0, *(stream.stop for stream in mixtures.tying.streams)], np.int64)

    def add(self, features: Array, senones: Array, found: Responsibilities) -> None:
        self.occupancy += np.bincount(senones, minlength=len(self.occupancy))
        tying = (self._mixtures.tying.codebook_of, self._first_dimension)
        _accumulate(frozen(features), frozen(senones, np.int64), *tying, found, self._counts, self._sums, self._squares)

    def estimate(self, prior: Mixtures, options: TrainingOptions) -> Mixtures:
        tying, strength = prior.tying, max(options.prior_frames, _LEAST_PRIOR)
        seen = np.zeros((tying.codebooks, *self._counts.shape[1:]))
        np.add.at(seen, tying.codebook_of, self._counts)
        frames = np.repeat(seen, tying.stream_sizes, axis=1).transpose(0, 2, 1) + strength
        sums = self._sums + strength * prior.means
        squares = self._squares + strength * (prior.variances + prior.means.astype(np.float64) ** 2)
        means = sums / frames if options.means else prior.means
        variances = (squares - 2 * means * sums) / frames + means**2 if options.variances else prior.variances
        variances = np.maximum(variances, np.maximum(_VARIANCE_SHRINK * prior.variances, VARIANCE_FLOOR))

        weights = prior.weights
        if options.weights:
            weights = self._counts + max(options.weight_prior_frames, _LEAST_PRIOR) * prior.weights
            weights = np.maximum(weights / weights.sum(axis=2, keepdims=True), _WEIGHT_FLOOR) * (prior.weights > 0)
        return Mixtures.from_arrays(tying, {"means": means, "variances": variances, "weights": weights})


@kernel
def _accumulate(
    features: Array,
    senones: Array,
    codebook_of: Array,
    first_dimension: Array,
    found: Responsibilities,
    counts: Array,
    sums: Array,
    squares: Array,
) -> None:
    for entry in range(len(found.share)):
        frame, stream, gaussian, share = (
            found.frame[entry],
            found.stream[entry],
            found.gaussian[entry],
            np.float64(found.share[entry]),
        )
        counts[senones[frame], stream, gaussian] += share
        codebook = codebook_of[senones[frame]]
        for dimension in range(first_dimension[stream], first_dimension[stream + 1]):
            x = features[frame, dimension]
            sums[codebook, gaussian, dimension] += share * x
            squares[codebook, gaussian, dimension] += share * x * x

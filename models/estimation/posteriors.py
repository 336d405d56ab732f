"""How each aligned frame divides among the Gaussians of its senone: the E step of all re-estimation."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, frozen, offsets
from ...common.kernels.decorators import kernel
from ..mixtures import Mixtures, log_normalisers

# Smaller posteriors are dropped: they would cost most of the time and change nothing.
_NEGLIGIBLE = 1e-4


class Responsibilities(NamedTuple):
    """One entry for each (frame, stream, Gaussian) that matters, sorted by stream."""

    frame: Array
    stream: Array
    gaussian: Array
    share: Array
    log_likelihood: float


class PosteriorModel:
    def __init__(self, mixtures: Mixtures) -> None:
        self.mixtures = mixtures
        streams = mixtures.tying.streams
        # With Gaussians last, the kernel's inner loop is a vector loop.
        self._means = frozen(mixtures.means.transpose(0, 2, 1))
        self._half_precisions = frozen(0.5 / mixtures.variances.transpose(0, 2, 1), np.float32)
        self._constants = frozen(np.stack([log_normalisers(mixtures.variances[:, :, s]) for s in streams], 1), "f4")
        self._first_dimension = frozen(offsets(mixtures.tying.stream_sizes))

    def __call__(self, features: Array, senones: Array) -> Responsibilities:
        mixtures = self.mixtures
        logs = np.zeros((len(mixtures.tying.stream_sizes), len(features), mixtures.size), np.float32)
        codebooks = frozen(mixtures.tying.codebook_of[senones])
        tables = (self._means, self._half_precisions, self._constants, self._first_dimension)
        _log_densities(*tables, frozen(features, np.float32), codebooks, logs)
        logs += np.log(np.maximum(mixtures.weights[senones], 1e-38)).transpose(1, 0, 2)
        best = logs.max(axis=2, keepdims=True)
        shares = np.exp(np.maximum(logs - best, -30))
        totals = shares.sum(axis=2, keepdims=True)
        shares /= totals
        stream, frame, gaussian = kept = tuple(map(frozen, np.nonzero(shares > _NEGLIGIBLE)))
        log_likelihood = float((best + np.log(totals)).sum(dtype=np.float64))
        return Responsibilities(frame, stream, gaussian, shares[kept], log_likelihood)


@kernel
def _log_densities(
    means: Array,
    half_precisions: Array,
    constants: Array,
    first_dimension: Array,
    features: Array,
    codebooks: Array,
    out: Array,
) -> None:
    for frame in range(len(features)):
        codebook = codebooks[frame]
        for stream in range(len(out)):
            logs = out[stream, frame]
            for gaussian in range(len(logs)):
                logs[gaussian] = constants[codebook, stream, gaussian]
            for dimension in range(first_dimension[stream], first_dimension[stream + 1]):
                x = features[frame, dimension]
                mean = means[codebook, dimension]
                scale = half_precisions[codebook, dimension]
                for gaussian in range(len(logs)):
                    logs[gaussian] -= (x - mean[gaussian]) * (x - mean[gaussian]) * scale[gaussian]

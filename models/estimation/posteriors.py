"""How each aligned frame divides among the Gaussians of its senone: the E step of all re-estimation."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records, frozen, single
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures
from .densities import Densities, densities_of, fill_likelihoods, mixture_of, new_likelihoods

# Smaller posteriors are dropped: they would cost most of the time and change nothing.
_NEGLIGIBLE = single(1e-4)
_SHARE = np.dtype([("frame", "u4"), ("stream", "u2"), ("gaussian", "u2"), ("share", "f4")])
_FRAMES_AT_ONCE = 256


class Responsibilities(NamedTuple):
    # A record for each (frame, stream, Gaussian) that matters, in that order.
    shares: Records
    log_likelihood: float


class PosteriorModel:
    def __init__(self, mixtures: Mixtures) -> None:
        self.densities = densities_of(mixtures)

    def __call__(self, features: Array, senones: Array) -> Responsibilities:
        features, senones = frozen(features, np.float32), frozen(senones, np.int64)
        likelihoods, log_likelihood = new_likelihoods(self.densities), 0.0
        room, pieces = np.empty(_FRAMES_AT_ONCE * likelihoods.size, _SHARE), [b""]
        for first in range(0, len(senones), _FRAMES_AT_ONCE):
            stop = min(first + _FRAMES_AT_ONCE, len(senones))
            count, part = _share_out(self.densities, features, senones, first, stop, likelihoods, room)
            pieces.append(room[:count].tobytes())
            log_likelihood += part
        return Responsibilities(np.frombuffer(b"".join(pieces), _SHARE), log_likelihood)


@kernel
def _share_out(
    densities: Densities, features: Array, senones: Array, start: int, stop: int, likelihoods: Array, out: Records
) -> tuple[int, float]:
    """Returns how many records it wrote, and the frames' log likelihood."""
    count, log_likelihood = 0, 0.0
    for frame in range(start, stop):
        senone = senones[frame]
        log_likelihood += fill_likelihoods(densities, densities.codebook_of[senone], features[frame], likelihoods)
        for stream in range(len(likelihoods)):
            mixture = mixture_of(densities, senone, stream, likelihoods)
            log_likelihood += np.log(mixture)
            for first in range(0, likelihoods.shape[1], LANES):
                weights = simd.load(densities.weights, (senone, stream, first), LANES)
                shares = weights * simd.load(likelihoods, (stream, first), LANES) / mixture
                simd.store(likelihoods, (stream, first), shares)
                kept = simd.bits(shares > _NEGLIGIBLE)
                while kept:
                    entry, gaussian = out[count], first + simd.lowest_bit(kept)
                    entry.frame, entry.stream, entry.gaussian = frame, stream, gaussian
                    entry.share = likelihoods[stream, gaussian]
                    count, kept = count + 1, kept & kept - 1
    return count, log_likelihood

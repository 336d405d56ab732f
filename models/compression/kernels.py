"""Optimal clustering and non-uniform allocation of scalar kernels (Li, Soong, Myrvoll and Wang, 2005).

Every dimension starts with one kernel, and each further one goes where it lowers the total symmetric KL
most. We weight Gaussians by their use, and grow the codebooks on a sample before fitting them to all.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import Codebook, centroids, nearest, stream_gaussians, symmetric_kl
from .merging import Gaussians
from .options import KernelsOptions
from .subvectors import lookup_parameters, partition

# An index is one byte.
_MOST_KERNELS = 256
_DEFAULT_KERNELS = 48
_SAMPLE = 12_000
_GROWING_ROUNDS, _FINAL_ROUNDS = 3, 4
_METRIC = "symmetric"


def _fit(gaussians: Gaussians, codebook: Codebook, rounds: int) -> tuple[Codebook, Array, Array]:
    """The codebook after some rounds of k-means, each Gaussian's kernel, and its weighted distortion."""
    for _ in range(rounds):
        codebook = centroids(gaussians, nearest(gaussians, codebook, _METRIC), codebook, _METRIC)
    labels = nearest(gaussians, codebook, _METRIC)
    return codebook, labels, gaussians.counts * symmetric_kl(gaussians, codebook, labels)


class _Dimension:
    """A growing codebook, with the next larger one ready so that its gain is known."""

    def __init__(self, gaussians: Gaussians, random: np.random.Generator) -> None:
        draws = random.multinomial(_SAMPLE, gaussians.counts)
        self._sample = Gaussians(gaussians.means[draws > 0], gaussians.variances[draws > 0], draws[draws > 0] / _SAMPLE)
        self._random = random
        self._next = _fit(self._sample, (self._sample.means[:1], self._sample.variances[:1]), 1)
        self.grow()

    def grow(self) -> None:
        self.codebook, labels, losses = self._next
        self.distortion, self.size = float(losses.sum()), len(self.codebook[0])
        self.gain = -np.inf
        if self.size < _MOST_KERNELS and self.distortion > 1e-9:
            # Split the worst cluster, at a member drawn by its distortion.
            chances = np.maximum(losses, 0) * (labels == np.argmax(np.bincount(labels, losses)))
            drawn = [self._random.choice(len(chances), p=chances / chances.sum())]
            means, variances = (
                np.vstack([old, new[drawn]]) for old, new in zip(self.codebook, self._sample[:2], strict=True)
            )
            self._next = _fit(self._sample, (means, variances), _GROWING_ROUNDS)
            self.gain = self.distortion - float(self._next[2].sum())


def run(model: AcousticModel, options: KernelsOptions, progress: Progress) -> AcousticModel:
    parts = partition(model, "/".join(map(str, range(model.tying.dimensions))), 1)
    random = np.random.default_rng(options.seed)
    budget = options.budget or len(parts) * (_MOST_KERNELS if options.distortion else _DEFAULT_KERNELS)
    if not len(parts) <= budget <= _MOST_KERNELS * len(parts):
        raise ConfigError(
            f"--budget must be {len(parts)} to {_MOST_KERNELS * len(parts)}: 1 to {_MOST_KERNELS} a dimension"
        )
    dimensions = [_Dimension(stream_gaussians(model, *part), random) for part in parts]
    for _ in tracked(range(len(parts), budget), "allocating", progress):
        growing = [dimension for dimension in dimensions if dimension.gain > -np.inf]
        if not growing or sum(dimension.distortion for dimension in dimensions) <= options.distortion:
            break
        max(growing, key=lambda d: d.gain if options.allocation == "greedy" else -d.size).grow()

    fitted = [
        _fit(stream_gaussians(model, *part), dimension.codebook, _FINAL_ROUNDS)
        for part, dimension in zip(tracked(parts, "fitting", progress), dimensions, strict=True)
    ]
    codebooks, labels, losses = zip(*fitted, strict=True)
    distortions = np.array([loss.sum() for loss in losses], np.float32)
    return model.with_parameters(
        "kernels", lookup_parameters(model, parts, codebooks, labels) | {"distortions": distortions}
    )

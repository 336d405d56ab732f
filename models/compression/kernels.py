"""Optimal clustering and non-uniform allocation of scalar kernels (Li, Soong, Myrvoll and Wang, 2005).

Every dimension starts with one kernel, and each further one goes where it lowers the total symmetric KL
most. We weight Gaussians by their use, and grow the codebooks on a sample, several kernels at a time once they
are large, before fitting them to all.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import Codebook, refined, sample, split, stream_gaussians, symmetric_kl
from .merging import Gaussians
from .options import KernelsOptions
from .subvectors import lookup_parameters, partition

# An index is one byte.
_MOST_KERNELS = 256
# By default: so many a dimension on average, and in none more than one byte shuffle reads.
_DEFAULT_KERNELS, _MOST_DEFAULT_KERNELS = 120, 128
_SAMPLE = 12_000
# A codebook grows by one part in this many at a time.
_GROWTH = 5
_GROWING_ROUNDS, _FINAL_ROUNDS = 2, 3
_METRIC = "symmetric"


def _fit(gaussians: Gaussians, codebook: Codebook, rounds: int) -> tuple[Codebook, Array, Array]:
    """The codebook after some rounds of k-means, each Gaussian's kernel, and its weighted distortion."""
    codebook, labels = refined(gaussians, codebook, _METRIC, rounds)
    return codebook, labels, gaussians.counts * symmetric_kl(gaussians, codebook, labels)


class _Dimension:
    """A growing codebook, with the next larger one ready so that its gain for each kernel is known."""

    def __init__(self, gaussians: Gaussians, most: int, random: np.random.Generator) -> None:
        self._sample, self._random = sample(gaussians, _SAMPLE, random), random
        self._most = min(most, len(self._sample.counts))
        self._now = _fit(self._sample, (self._sample.means[:1], self._sample.variances[:1]), 1)
        self._look_ahead(most)

    def _look_ahead(self, most_more: int) -> None:
        self.codebook, _, losses = self._now
        self.distortion, self.size, self.gain = float(losses.sum()), len(self.codebook[0]), -np.inf
        if self.size < self._most and self.distortion > 1e-9:
            more = min(max(self.size // _GROWTH, 1), self._most - self.size, most_more)
            self._next = _fit(self._sample, split(self._sample, *self._now, more, self._random), _GROWING_ROUNDS)
            self.gain = (self.distortion - float(self._next[2].sum())) / more

    def grow(self, most_more: int) -> None:
        if len(self._next[0][0]) > self.size + most_more:
            self._look_ahead(most_more)
        self._now = self._next
        self._look_ahead(self._most)


def run(model: AcousticModel, options: KernelsOptions, progress: Progress) -> AcousticModel:
    parts = partition(model, "/".join(map(str, range(model.tying.dimensions))), 1)
    random = np.random.default_rng(options.seed)
    budget = options.budget or len(parts) * (_MOST_KERNELS if options.distortion else _DEFAULT_KERNELS)
    if not len(parts) <= budget <= _MOST_KERNELS * len(parts):
        raise ConfigError(
            f"--budget must be {len(parts)} to {_MOST_KERNELS * len(parts)}: 1 to {_MOST_KERNELS} a dimension"
        )
    most = _MOST_KERNELS if options.budget or options.distortion else _MOST_DEFAULT_KERNELS
    if options.allocation == "uniform":
        most = -(-budget // len(parts))
    dimensions = [_Dimension(stream_gaussians(model, *part), most, random) for part in parts]
    spent = len(parts)
    for kernel in tracked(range(len(parts), budget), "allocating", progress):
        if kernel < spent:
            continue
        growing = [dimension for dimension in dimensions if dimension.gain > -np.inf]
        if not growing or sum(dimension.distortion for dimension in dimensions) <= options.distortion:
            break
        max(growing, key=lambda d: d.gain if options.allocation == "greedy" else -d.size).grow(budget - spent)
        spent = sum(dimension.size for dimension in dimensions)

    fitted = [
        _fit(stream_gaussians(model, *part), dimension.codebook, _FINAL_ROUNDS)
        for part, dimension in zip(tracked(parts, "fitting", progress), dimensions, strict=True)
    ]
    codebooks, labels, losses = zip(*fitted, strict=True)
    distortions = np.array([loss.sum() for loss in losses], np.float32)
    return model.with_parameters(
        "kernels", lookup_parameters(model, parts, codebooks, labels) | {"distortions": distortions}
    )

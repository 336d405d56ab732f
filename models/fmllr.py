"""Feature-space maximum-likelihood linear regression (Gales, 1998), one full matrix for each stream.

It maximises  frames * log|det A| - 1/2 sum over rows d of (w_d G_d w_d - 2 w_d k_d),  for W = [A b].
Imaginary frames drawn from the model join the real ones. They favour the identity, so little speech
gives a small change and no threshold is needed.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, frozen
from .model import AcousticModel
from .posteriors import PosteriorModel
from .speaker_transform import SpeakerTransform

_PRIOR_FRAMES_PER_DIMENSION = 10
_PRIOR_GAUSSIANS = 4096
_SWEEPS = 10


class _Sums(NamedTuple):
    quadratic: Array  # G: [dimensions, dimensions + 1, dimensions + 1]
    linear: Array  # k: [dimensions, dimensions + 1]


def _sums(points: Array, precisions: Array, pulls: Array) -> _Sums:
    """For each point, `precisions` sums 1/variance over its Gaussians, and `pulls` sums mean/variance."""
    extended = np.column_stack([points, np.ones(len(points))])
    return _Sums(np.stack([extended.T @ (extended * column[:, None]) for column in precisions.T]), pulls.T @ extended)


class FmllrModel:
    """What all speakers share."""

    def __init__(self, model: AcousticModel) -> None:
        self.model, mixtures = model, model.mixtures
        self.posteriors = PosteriorModel(mixtures)
        self.priors = []
        random = np.random.default_rng(0)
        for stream, dimensions in enumerate(mixtures.tying.streams):
            means, variances = (
                a[:, :, dimensions].reshape(-1, a[0, 0, dimensions].size) for a in (mixtures.means, mixtures.variances)
            )
            # A collapsed Gaussian would outweigh all the others.
            chances = mixtures.shares(stream=stream).ravel() * np.all(
                variances >= 0.02 * np.median(variances, axis=0), axis=1
            )
            drawn = random.choice(len(means), _PRIOR_GAUSSIANS, p=chances / chances.sum())
            means, variances = means[drawn].astype(np.float64), variances[drawn]
            sums, diagonal = _sums(means, 1 / variances, means / variances), np.arange(means.shape[1])
            sums.quadratic[:, diagonal, diagonal] += (1 / variances).T @ variances
            self.priors.append(_Sums(sums.quadratic / len(drawn), sums.linear / len(drawn)))


class FmllrStatistics:
    """One speaker's."""

    def __init__(self, shared: FmllrModel) -> None:
        self._shared = shared
        self._sums = [_Sums(*map(np.zeros_like, prior)) for prior in shared.priors]
        self.frames = 0.0

    def add(self, features: Array, adapted: Array, senones: Array, weights: Array) -> None:
        """`adapted` are the `features` under the current transform, and choose the Gaussians."""
        mixtures, found = self._shared.model.mixtures, self._shared.posteriors(adapted, senones)
        for stream, dimensions in enumerate(mixtures.tying.streams):
            frame, gaussian, share = (a[found.stream == stream] for a in (found.frame, found.gaussian, found.share))
            index = (mixtures.tying.codebook_of[senones[frame]], gaussian, dimensions)
            precisions = (share * weights[frame])[:, None] / mixtures.variances[index]
            starts = np.searchsorted(frame, np.arange(len(features)))
            by_frame = (np.add.reduceat(terms, starts) for terms in (precisions, precisions * mixtures.means[index]))
            for total, more in zip(self._sums[stream], _sums(features[:, dimensions], *by_frame), strict=True):
                total += more
        self.frames += float(weights.sum())

    def estimate(self) -> SpeakerTransform:
        model = self._shared.model
        matrix = np.zeros((model.tying.dimensions, model.tying.dimensions + 1))
        for dimensions, seen, prior in zip(model.tying.streams, self._sums, self._shared.priors, strict=True):
            extra = _PRIOR_FRAMES_PER_DIMENSION * len(prior.linear)
            sums = _Sums(seen.quadratic + extra * prior.quadratic, seen.linear + extra * prior.linear)
            block = _maximise(sums, self.frames + extra)
            matrix[dimensions, dimensions], matrix[dimensions, -1] = block[:, :-1], block[:, -1]
        return SpeakerTransform(frozen(matrix, np.float32), model.phones.digest)


def _maximise(sums: _Sums, frames: float) -> Array:
    """Each row in turn has a closed form, given the cofactors that the other rows fix."""
    size = len(sums.linear)
    transform, inverses = np.eye(size, size + 1), np.linalg.pinv(sums.quadratic, hermitian=True)
    for _ in range(_SWEEPS):
        for row, (inverse, linear) in enumerate(zip(inverses, sums.linear, strict=True)):
            cofactors = np.append(np.linalg.inv(transform[:, :-1])[:, row], 0)
            a, b = cofactors @ inverse @ cofactors, cofactors @ inverse @ linear
            transform[row] = inverse @ ((np.sqrt(b * b + 4 * a * frames) - b) / (2 * a) * cofactors + linear)
    return transform

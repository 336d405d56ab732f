"""A speaker's fMLLR transform from aligned frames: one full matrix for each stream.

Imaginary frames drawn from the model join the real ones. They favour the identity, so little speech
gives a small change and no threshold is needed.
"""

import numpy as np

from ...common.affine import Sums, expected_sums, likeliest_map, sums_of
from ...common.arrays import Array, frozen
from ..mixtures import least_sound_variances
from ..model import AcousticModel
from .posteriors import PosteriorModel
from .speaker_transform import SpeakerTransform

_PRIOR_FRAMES_PER_DIMENSION = 20
_PRIOR_GAUSSIANS = 4096
_SWEEPS = 10


def _extended(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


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
            is_sound = np.all(variances >= least_sound_variances(variances), axis=1)
            chances = mixtures.shares(stream=stream).ravel() * is_sound
            drawn = random.choice(len(means), _PRIOR_GAUSSIANS, p=chances / chances.sum())
            self.priors.append(expected_sums(_extended(means[drawn]), variances[drawn]))


class FmllrStatistics:
    """One speaker's."""

    def __init__(self, shared: FmllrModel) -> None:
        self._shared = shared
        self._sums = [Sums(*map(np.zeros_like, prior)) for prior in shared.priors]
        self.frames = 0.0

    def add(self, features: Array, adapted: Array, senones: Array, weights: Array) -> None:
        """`adapted` are the `features` under the current transform, and choose the Gaussians."""
        mixtures, found = self._shared.model.mixtures, self._shared.posteriors(adapted, senones)
        for stream, dimensions in enumerate(mixtures.tying.streams):
            own = found.shares[found.shares["stream"] == stream]
            frame, gaussian, share = own["frame"], own["gaussian"], own["share"]
            index = (mixtures.tying.codebook_of[senones[frame]], gaussian, dimensions)
            precisions = (share * weights[frame])[:, None] / mixtures.variances[index]
            starts = np.searchsorted(frame, np.arange(len(features)))
            by_frame = (np.add.reduceat(terms, starts) for terms in (precisions, precisions * mixtures.means[index]))
            self._sums[stream] = self._sums[stream].plus(sums_of(_extended(features[:, dimensions]), *by_frame))
        self.frames += float(weights.sum())

    def estimate(self) -> SpeakerTransform:
        model = self._shared.model
        matrix = np.zeros((model.tying.dimensions, model.tying.dimensions + 1))
        for dimensions, seen, prior in zip(model.tying.streams, self._sums, self._shared.priors, strict=True):
            extra = _PRIOR_FRAMES_PER_DIMENSION * len(prior.linear)
            block = likeliest_map(seen.plus(prior, extra), self.frames + extra, _SWEEPS)
            matrix[dimensions, dimensions], matrix[dimensions, -1] = block[:, :-1], block[:, -1]
        return SpeakerTransform(frozen(matrix, np.float32), model.phones.digest)

"""Re-estimation of weights, means and variances from aligned frames.

With `own` statistics from the transcripts' alignment and `rival` ones from the words that compete with them:

    new = (own - h * rival + D * old) / (own frames - h * rival frames + D),    D = h * rival frames + prior

With h = 0 this is a MAP step (Gauvain and Lee, 1994), and with no prior either, EM. With h > 0 it is the
extended Baum-Welch step of MMI training. It is taken only as far as the likelihood still rises.
"""

import dataclasses

import numpy as np

from ...common.arrays import Array, Records, frozen, signed
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ..mixtures import VARIANCE_FLOOR, Mixtures, least_sound_variances
from .options import TrainingOptions
from .posteriors import Responsibilities

_WEIGHT_FLOOR = 1e-7
# In one step, a variance keeps this share of its value: in plain EM, and once rivals are subtracted.
_PLAIN_SHRINK, _RIVAL_SHRINK = 0.1, 0.6
# Even in plain EM, a Gaussian that saw nothing keeps its parameters.
_LEAST_PRIOR = 1e-3
# The shares of the wanted discrimination to try, in turn.
_RETREAT = (1, 0.9, 0.75, 0.5, 0)
# For each dimension, imaginary frames that hold the linear map near the identity.
_MLLR_PRIOR_FRAMES = 20
# If the map gains this much log likelihood in a frame, the speech is of a new voice or room, and the round goes to
# fitting that. Where the model fits already, plain likelihood steps raise the WER; rivals lower it.
_MISMATCH = 0.4
_DOUBLES = 8


class Accumulator:
    def __init__(self, mixtures: Mixtures) -> None:
        self._tying = mixtures.tying
        self.occupancy = np.zeros(mixtures.tying.senones)
        self.counts = np.zeros(mixtures.weights.shape)
        # Each sum is beside its square. The kernel adds whole vectors, so it adds zeros a little past the end.
        self._moments = np.zeros(2 * mixtures.means.size + _DOUBLES)
        self.sums, self.squares = np.moveaxis(self._moments[:-_DOUBLES].reshape(*mixtures.means.shape, 2), -1, 0)
        self._first_dimension = frozen([0, *(stream.stop for stream in mixtures.tying.streams)], np.int64)
        self._frames: Array | None = None

    def add(self, features: Array, senones: Array, found: Responsibilities) -> None:
        self.occupancy += np.bincount(senones, minlength=len(self.occupancy))
        self._frames, powers = None, np.zeros(2 * self._tying.dimensions + _DOUBLES)
        tying, totals = (self._tying.codebook_of, self._first_dimension), (self.counts, self._moments)
        _accumulate(frozen(features), frozen(senones, np.int64), *tying, found.shares, powers, *totals)

    def frames(self) -> Array:
        """What each Gaussian saw, in the shape of the means."""
        if self._frames is None:
            seen = np.zeros((self._tying.codebooks, *self.counts.shape[1:]))
            for senone, codebook in enumerate(self._tying.codebook_of.tolist()):
                seen[codebook] += self.counts[senone]
            self._frames = frozen(np.repeat(seen, self._tying.stream_sizes, axis=1).transpose(0, 2, 1))
        return self._frames

    def expected_log_likelihood(self, mixtures: Mixtures) -> float:
        """EM's auxiliary function, but for a constant. If it rises, so does the likelihood."""
        frames = self.frames()
        means = mixtures.means.astype(float)
        variances = mixtures.variances.astype(float)
        spread = (self.squares - 2 * means * self.sums + frames * means**2) / variances
        log_weights = np.log(np.maximum(mixtures.weights, 1e-38), dtype=float)
        return float((self.counts * log_weights).sum() - 0.5 * (spread + frames * np.log(variances)).sum())


def reestimate(old: Mixtures, own: Accumulator, rival: Accumulator, options: TrainingOptions) -> Mixtures:
    before = own.expected_log_likelihood(old)
    if options.mllr and options.means:
        mapped = dataclasses.replace(old, means=_mapped_means(old, own))
        if own.expected_log_likelihood(mapped) - before > _MISMATCH * own.occupancy.sum():
            return _step(mapped, own, rival, 0, options)
    for share in _RETREAT:
        new = _step(old, own, rival, share * options.discrimination, options)
        if own.expected_log_likelihood(new) > before:
            break
    return new


def _mapped_means(old: Mixtures, own: Accumulator) -> Array:
    """MLLR (Leggetter and Woodland, 1995): a weighted least-squares fit for each dimension of each stream."""
    means, frames = old.means.astype(float), own.frames()
    for number, stream in enumerate(old.tying.streams):
        shares, size = old.shares(stream=number).ravel(), stream.stop - stream.start
        extended = np.column_stack([means[:, :, stream].reshape(-1, size), np.ones(len(shares))])
        prior = _MLLR_PRIOR_FRAMES * size * shares / shares.sum()
        for dimension in range(stream.start, stream.stop):
            seen, sums, mean, variance = (
                a[:, :, dimension].ravel() for a in (frames, own.sums, old.means, old.variances)
            )
            precision = 1 / np.maximum(variance, least_sound_variances(variance))
            normal = extended.T @ (extended * ((seen + prior) * precision)[:, None])
            row = np.linalg.lstsq(normal, extended.T @ ((sums - seen * mean) * precision), rcond=None)[0]
            means[:, :, dimension] += (extended @ row).reshape(means.shape[:2])
    return means


def _step(old: Mixtures, own: Accumulator, rival: Accumulator, h: float, options: TrainingOptions) -> Mixtures:
    prior = max(options.prior_frames, _LEAST_PRIOR)
    inertia = h * rival.frames() + prior
    frames = own.frames() + prior
    shrink = _RIVAL_SHRINK if h else _PLAIN_SHRINK
    sums = own.sums - h * rival.sums + inertia * old.means
    squares = own.squares - h * rival.squares + inertia * (old.variances + old.means.astype(float) ** 2)
    means = sums / frames if options.means else old.means
    variances = (squares - 2 * means * sums) / frames + means**2 if options.variances else old.variances
    variances = np.maximum(variances, np.maximum(shrink * old.variances, VARIANCE_FLOOR))

    weights = old.weights
    if options.weights:
        inertia = h * rival.occupancy + max(options.weight_prior_frames, _LEAST_PRIOR)
        kept = inertia[:, None, None] * weights / weights.sum(axis=2, keepdims=True)
        weights = np.maximum(own.counts - h * rival.counts + kept, shrink * kept)
        weights = np.maximum(weights / weights.sum(axis=2, keepdims=True), _WEIGHT_FLOOR) * (old.weights > 0)
    return Mixtures.from_arrays(old.tying, {"means": means, "variances": variances, "weights": weights})


@kernel
def _accumulate(
    features: Array,
    senones: Array,
    codebook_of: Array,
    first_dimension: Array,
    shares: Records,
    powers: Array,
    counts: Array,
    moments: Array,
) -> None:
    """`powers` is scratch, for one stream of one frame."""
    frame = stream = -1
    for entry in shares:
        start, stop = first_dimension[entry.stream], first_dimension[entry.stream + 1]
        if entry.frame != frame or entry.stream != stream:
            frame, stream = signed(entry.frame), signed(entry.stream)
            for dimension in range(start, stop):
                x = np.float64(features[frame, dimension])
                powers[2 * (dimension - start)], powers[2 * (dimension - start) + 1] = x, x * x
            simd.store(powers, 2 * (stop - start), simd.splat(0.0, _DOUBLES))
        counts[senones[frame], stream, entry.gaussian] += entry.share
        gaussian = codebook_of[senones[frame]] * counts.shape[2] + entry.gaussian
        first = 2 * (gaussian * features.shape[1] + start)
        for at in range(0, 2 * (stop - start), _DOUBLES):
            so_far = simd.load(moments, first + at, _DOUBLES)
            simd.store(moments, first + at, simd.multiply_add(simd.load(powers, at, _DOUBLES), entry.share, so_far))

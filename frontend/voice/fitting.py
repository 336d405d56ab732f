"""Fitting the cepstra to the model before any word is known, with one affine map for them and their deltas.

A frequency warp comes first. Then each frame of speech is taken for the senone that it is nearest to, as one
Gaussian, and fMLLR finds the map; this is done a few times over. Sharing the map with the deltas gives it three
times the evidence, so a sentence is enough. A prior holds it near the warp.
"""

from typing import NamedTuple

import numpy as np

from ...common import cache
from ...common.affine import Sums, expected_sums, likeliest_map, sums_of
from ...common.arrays import Array
from ..features.deltas import feature_columns, stacked_size, to_features
from ..features.settings import FrontendSettings
from .nearest import NearestGaussians
from .warping import Warper, spread_evenly

_ROUNDS, _SWEEPS = 3, 3
# Frames cling to the senones that they were taken for, so each round but the last goes this many times as far.
_STRIDE = 1.8
_PRIOR_FRAMES = 250
# Neighbouring frames are much alike, so one in so many is used, within these bounds.
_THINNING, _FEWEST_FRAMES, _MOST_FRAMES = 5, 120, 700


class Sketch(NamedTuple):
    """An acoustic model as one Gaussian for each senone."""

    means: Array  # [senones, dimensions]
    variances: Array
    is_speech: Array  # [senones]
    independent: Array  # the context-independent senones


class Voice(NamedTuple):
    """Cepstra less their mean and `offset`, and their deltas, are multiplied by `matrix`."""

    offset: Array | float = 0.0
    matrix: Array | None = None

    def features(self, settings: FrontendSettings, stacked: Array, mean: Array) -> Array:
        """Of rows of a `DeltaStream`."""
        return to_features(settings, stacked, mean + self.offset, self.matrix)


class VoiceFitter:
    def __init__(self, settings: FrontendSettings, sketch: Sketch) -> None:
        self._settings, self._is_speech = settings, sketch.is_speech
        self.warper = Warper(settings, sketch.means[sketch.independent], sketch.variances[sketch.independent])
        # The map has a closed form only if each Gaussian's axes are cepstra and deltas, and it knows them all.
        columns, size = feature_columns(settings), settings.cepstra
        present = np.isin(np.arange(stacked_size(size)), columns).reshape(-1, size)
        self._blocks = np.flatnonzero(present.all(axis=1)).tolist()
        self._nearest = None
        if settings.lda or 0 not in self._blocks:
            return
        self._nearest = NearestGaussians(sketch.means, sketch.variances)
        places = np.zeros(stacked_size(size), np.int64)
        places[columns] = np.arange(len(columns))
        means, variances = (a[:, places.reshape(-1, size)[self._blocks]] for a in (sketch.means, sketch.variances))
        self._precisions, self._pulls = 1 / variances, means / variances

        def build() -> dict[str, Array]:
            return expected_sums(self._extended(means).astype(np.float64), variances.reshape(-1, size))._asdict()

        quadratic = cache.cached(build, [means, variances])["quadratic"]
        # Its peak is the identity.
        self._prior = Sums(quadratic, quadratic[np.arange(size), np.arange(size)])

    def __call__(self, sampled: Array, mean: Array, frames: int) -> Voice:
        """`sampled` are rows of a `DeltaStream` that stand for so many `frames` of speech."""
        warp = self.warper.choose(sampled, mean, frames)
        voice, size = Voice(matrix=warp), len(mean)
        if self._nearest is None or not len(sampled):
            return voice
        sampled = spread_evenly(sampled, min(max(frames // _THINNING, _FEWEST_FRAMES), _MOST_FRAMES))
        blocks = sampled.reshape(len(sampled), -1, size)[:, self._blocks]
        blocks[:, 0] -= mean
        extended, weight = self._extended(blocks.reshape(-1, size) @ warp.T), frames / len(sampled)
        affine = np.eye(size, size + 1)
        for stride in (*[_STRIDE] * (_ROUNDS - 1), 1):
            senones = self._nearest(voice.features(self._settings, sampled, mean))
            counts = self._is_speech[senones][:, None, None] * np.float32(weight)
            seen = sums_of(
                extended, *((a[senones] * counts).reshape(-1, size) for a in (self._precisions, self._pulls))
            )
            sums = seen.plus(self._prior, _PRIOR_FRAMES * len(self._blocks))
            affine += stride * (likeliest_map(sums, counts.sum() * len(self._blocks), _SWEEPS) - affine)
            matrix = affine[:, :-1] @ warp
            voice = Voice(np.linalg.solve(matrix, -affine[:, -1]).astype(np.float32), matrix.astype(np.float32))
        return voice

    def _extended(self, blocks: Array) -> Array:
        """A row for each block of each frame, with a last coordinate that is 1 for cepstra and 0 for deltas."""
        rows = blocks.reshape(-1, self._settings.cepstra)
        return np.column_stack([rows, (np.arange(len(rows)) % len(self._blocks) == 0).astype(rows.dtype)])

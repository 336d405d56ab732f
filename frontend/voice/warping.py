"""Vocal-tract length normalisation, as a linear map of the cepstra.

A longer or shorter vocal tract scales the frequencies of speech. The map rebuilds a frame's smoothed log
spectrum, reads it off at scaled frequencies, and takes cepstra again. The scale chosen is the one under
which the speech best fits a rough model, with one Gaussian for each context-independent state.
"""

import numpy as np

from ...common.arrays import Array
from ..features.cepstra import cosine_transform, filter_edges, to_mel
from ..features.deltas import to_features
from ..features.settings import FrontendSettings
from .nearest import density_terms, in_whole_spans, log_densities

_LOG_SCALES = 0.04 * np.arange(-4, 6)
# Above this share of the filters' range the scaling fades, so that the top of the band stays put.
_KNEE = 0.73
# What a log scale of 0.1 costs. It keeps a word or two of speech from choosing an extreme.
_PRIOR_COST = 20.0
_MOST_FRAMES = 160


def spread_evenly(rows: Array, most: int) -> Array:
    count = min(len(rows), most)
    return rows[np.arange(count) * len(rows) // max(count, 1)]


class Warper:
    def __init__(self, settings: FrontendSettings, means: Array, variances: Array) -> None:
        """`means` and `variances`, [Gaussians, dimensions], are the rough model."""
        self._settings = settings
        self.maps = np.stack([_cepstral_map(settings, scale) for scale in np.exp(_LOG_SCALES)]).astype(np.float32)
        self._terms = in_whole_spans(density_terms(means, variances))

    def _fits(self, stacked: Array, mean: Array) -> Array:
        """For each of `maps`, the mean log likelihood of rows of a `DeltaStream`."""
        if len(stacked) < 2:
            return np.zeros(len(self.maps))
        stacked = spread_evenly(stacked, _MOST_FRAMES)
        x = to_features(self._settings, stacked, mean, self.maps)
        best = log_densities(self._terms, x.reshape(-1, x.shape[2])).max(axis=1).reshape(len(x), -1)
        # A map that merely shrinks the features would fit any Gaussian better; this term is its Jacobian.
        return best.mean(axis=1, dtype=float) + np.log(x.std(axis=1) + 1e-6).sum(axis=1)

    def choose(self, stacked: Array, mean: Array, frames: int) -> Array:
        """The best map for rows that stand for so many `frames`."""
        return self.maps[np.argmax(frames * self._fits(stacked, mean) - _PRIOR_COST * (_LOG_SCALES / 0.1) ** 2)]


def _cepstral_map(settings: FrontendSettings, scale: float) -> Array:
    edges, knee = filter_edges(settings), _KNEE * settings.high_hz
    top = settings.high_hz * np.exp(_LOG_SCALES.max())
    scaled = np.interp(edges[1:-1], [0, knee, top], [0, scale * knee, top])
    filters = np.arange(settings.filters)
    # Between filters, the spectrum is read off its cosine series.
    positions = np.interp(to_mel(scaled), to_mel(edges[1:-1]), filters)
    at_filters, at_scaled = (np.cos(np.pi / len(filters) * np.outer(at + 0.5, filters)) for at in (filters, positions))
    transform = cosine_transform(settings)
    return transform @ at_scaled @ np.linalg.inv(at_filters) @ np.linalg.pinv(transform)

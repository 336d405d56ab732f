"""Vocal-tract length normalisation, as a linear map of the cepstra.

A longer or shorter vocal tract scales the frequencies of speech. The map rebuilds a frame's smoothed log
spectrum, reads it off at scaled frequencies, and takes cepstra again. The scale chosen is the one under
which the speech best fits a rough model, with one Gaussian for each context-independent state.
"""

import numpy as np

from ..common.arrays import Array
from .cepstra import cosine_transform, filter_edges, to_mel
from .features import to_features
from .settings import FrontendSettings

_LOG_SCALES = 0.04 * np.arange(-4, 6)
# Above this share of the filters' range the scaling fades, so that the top of the band stays put.
_KNEE = 0.73
# What a log scale of 0.1 costs. It keeps a word or two of speech from choosing an extreme.
_PRIOR_COST = 5.0
_MOST_FRAMES = 200


class Warper:
    def __init__(self, settings: FrontendSettings, means: Array, variances: Array) -> None:
        """`means` and `variances`, [Gaussians, dimensions], are the rough model."""
        self._settings = settings
        self.maps = np.stack([_cepstral_map(settings, scale) for scale in np.exp(_LOG_SCALES)]).astype(np.float32)
        self._terms = np.hstack([-0.5 / variances, means / variances]).astype(np.float32)
        self._constants = -0.5 * (means**2 / variances + np.log(variances)).sum(axis=1, dtype=np.float32)

    def fits(self, stacked: Array, mean: Array) -> Array:
        """For each of `maps`, the log likelihood of rows of a `DeltaStream`."""
        if len(stacked) < 2:
            return np.zeros(len(self.maps))
        stacked, frames = stacked[:: -(-len(stacked) // _MOST_FRAMES)], len(stacked)
        x = np.stack([to_features(self._settings, stacked, mean, cepstral_map) for cepstral_map in self.maps])
        rows = np.concatenate([x * x, x], axis=2).reshape(-1, self._terms.shape[1])
        best = (self._terms @ rows.T + self._constants[:, None]).max(axis=0).reshape(len(x), -1)
        # A map that merely shrinks the features would fit any Gaussian better; this term is its Jacobian.
        return frames * (best.mean(axis=1, dtype=float) + np.log(x.std(axis=1) + 1e-6).sum(axis=1))

    def choose(self, fits: Array) -> Array:
        return self.maps[np.argmax(fits - _PRIOR_COST * (_LOG_SCALES / 0.1) ** 2)]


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

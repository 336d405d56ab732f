"""Cepstra to the feature vectors that a model scores: deltas, LDA and the split into streams."""

import dataclasses
import functools

import numpy as np

from ...common.arrays import Array, frozen
from ...common.kernels.decorators import kernel
from .cepstra import CepstrumStream, Frames, blank_frames, joined
from .settings import FrontendSettings

# The frames on either side that deltas read.
_REACH = 4
# Cepstra, deltas, second deltas, and the long deltas that only s2_4x uses.
_BLOCKS = 4


class DeltaStream:
    """Samples to cepstra with their deltas, not yet normalised: the cepstra come first in each row."""

    def __init__(self, settings: FrontendSettings) -> None:
        self._cepstra = CepstrumStream(_without_dc(settings))
        self._held = blank_frames(0, settings.cepstra)
        self._first_unsent = 0

    def feed(self, samples: Array) -> Frames:
        return self._extend(self._cepstra.feed(samples), hold_back=_REACH)

    def finish(self) -> Frames:
        return self._extend(self._cepstra.finish(), hold_back=0)

    def _extend(self, fresh: Frames, hold_back: int) -> Frames:
        frames = joined(self._held, fresh)
        start = self._first_unsent
        stop = max(start, len(frames.silent) - hold_back)
        stacked = np.zeros((stop - start, _BLOCKS, frames.values.shape[1]), np.float32)
        _stack_deltas(frames.values, frames.silent, start, stacked)
        keep_from = max(0, stop - _REACH)
        self._held, self._first_unsent = frames.part(keep_from), stop - keep_from
        return frames.part(start, stop)._replace(values=stacked.reshape(-1, stacked_size(frames.values.shape[1])))


@functools.lru_cache(maxsize=8)
def _without_dc(settings: FrontendSettings) -> FrontendSettings:
    """Models are indifferent to a frame's mean being removed, but not to a recording's DC offset."""
    return dataclasses.replace(settings, remove_dc=True)


def stacked_size(cepstra: int) -> int:
    return _BLOCKS * cepstra


def to_features(settings: FrontendSettings, stacked: Array, mean: Array, cepstral_map: Array | None = None) -> Array:
    """Rows of a `DeltaStream`, less the cepstral `mean` and mapped, as the model's streams side by side.

    A stack of maps gives a stack of results.
    """
    centred = stacked.copy()
    centred[:, : settings.cepstra] -= mean
    if cepstral_map is not None:
        mapped = centred.reshape(-1, settings.cepstra) @ np.ascontiguousarray(cepstral_map.mT)
        centred = mapped.reshape(*cepstral_map.shape[:-2], *centred.shape)
    columns, lda = _layout(settings)
    if settings.lda:
        centred = centred[..., : lda.shape[1]] @ lda.T
    return centred.take(columns, axis=-1)


def feature_columns(settings: FrontendSettings) -> Array:
    """For each dimension of the features, its column in a row of a `DeltaStream`, or of the LDA's result."""
    return _layout(settings)[0]


@functools.lru_cache(maxsize=8)
def _layout(settings: FrontendSettings) -> tuple[Array, Array]:
    if settings.feature == "s2_4x":
        static, delta, second, long = np.arange(stacked_size(settings.cepstra)).reshape(_BLOCKS, -1)
        energy = [static[0], delta[0], second[0]]
        columns = np.concatenate([static[1:], delta[1:], long[1:], energy, second[1:]])
    else:
        columns = np.concatenate(settings.streams())
    return frozen(columns), frozen(settings.lda, np.float32)


@kernel
def _stack_deltas(cepstra: Array, silent: Array, start: int, out: Array) -> None:
    for row in range(len(out)):
        now = first = last = start + row
        # At digital silence, as at the ends of the audio, the nearest real frame repeats.
        while first > max(now - _REACH, 0) and not silent[first - 1]:
            first -= 1
        while last < min(now + _REACH, len(cepstra) - 1) and not silent[last + 1]:
            last += 1
        for order in range(cepstra.shape[1]):
            track = cepstra[:, order]
            out[row, 0, order] = track[now]
            out[row, 1, order] = track[min(now + 2, last)] - track[max(now - 2, first)]
            later = track[min(now + 3, last)] - track[max(now - 1, first)]
            earlier = track[min(now + 1, last)] - track[max(now - 3, first)]
            out[row, 2, order] = later - earlier
            out[row, 3, order] = track[last] - track[first]

"""Where the voice or the channel changes.

Speech is cut at its pauses and quietest moments. The neighbouring pieces whose cepstral means are most alike are
joined, until those that are left differ by more than the sounds of one voice would explain (Ward's criterion).
"""

import numpy as np

from ...common.arrays import Array
from ...common.kernels.decorators import inline, kernel
from ..features.cepstra import Frames
from ..features.settings import FrontendSettings

_SMOOTHING_SECONDS, _SHORTEST_PIECE_SECONDS = 0.2, 0.8
# A voice drifts, so more speech than this on each side makes a difference no surer.
_CONVINCING_SECONDS = 4.0
# Seconds times squared standard deviations. A short input seldom has a second voice, so it needs more.
_CHANGE, _CHANGE_IF_SHORT, _SHORT_SECONDS = 5.0, 7.5, 30.0
_LEAST_VARIANCE = 1e-3


def voice_changes(settings: FrontendSettings, frames: Frames, heard: int) -> list[int]:
    """The frames at which a new voice starts. Their values begin with cepstra; the input has `heard` so far."""
    places = np.flatnonzero(frames.spoken & ~frames.silent)
    cepstra = frames.values[places, : settings.cepstra].astype(np.float64)
    gaps = np.diff(places, prepend=places[:1]) / settings.frame_rate
    starts = _piece_starts(cepstra[:, 0], gaps, settings)
    if len(starts) < 2:
        return []
    counts = np.diff(starts, append=len(cepstra))
    means = np.add.reduceat(cepstra, starts) / counts[:, None]
    within = cepstra - np.repeat(means, counts, axis=0)
    covariance = within.T @ within / len(within) + _LEAST_VARIANCE * np.eye(settings.cepstra)
    means, seconds = means @ np.linalg.inv(np.linalg.cholesky(covariance)).T, counts / settings.frame_rate
    least = _CHANGE if heard > settings.frames(_SHORT_SECONDS) else _CHANGE_IF_SHORT
    starts = starts[: _join_alike(starts, means, seconds, least)]
    # Nearer the end, the pause that holds the change may be too late to start a piece.
    starts = starts[1:][starts[1:] <= len(places) - 2 * settings.frames(_SHORTEST_PIECE_SECONDS)]
    return ((places[starts - 1] + places[starts] + 1) // 2).tolist()


def _piece_starts(energy: Array, gaps: Array, settings: FrontendSettings) -> Array:
    """`gaps` are the seconds since the frame before."""
    smoothing, shortest = (max(settings.frames(s), 1) for s in (_SMOOTHING_SECONDS, _SHORTEST_PIECE_SECONDS))
    if len(energy) <= 2 * shortest:
        return np.zeros(1, int)
    smooth = np.convolve(energy, np.ones(smoothing), "same")
    smooth = np.where(gaps > _SMOOTHING_SECONDS, smooth.min() - gaps, smooth)
    smooth[:shortest] = smooth[-shortest:] = np.inf
    starts = [0]
    while smooth[quietest := smooth.argmin()] < np.inf:
        starts.append(int(quietest))
        smooth[quietest - shortest : quietest + shortest] = np.inf
    return np.sort(starts)


@inline
def _difference(means: Array, seconds: Array, left: int) -> float:
    """Between a piece and the next."""
    distance, right = 0.0, left + 1
    for dimension in range(means.shape[1]):
        gap = means[right, dimension] - means[left, dimension]
        distance += gap * gap
    evidence = seconds[left] * seconds[right] / (seconds[left] + seconds[right])
    return distance * min(evidence, _CONVINCING_SECONDS / 2)


@kernel
def _join_alike(starts: Array, means: Array, seconds: Array, least: float) -> int:
    """Join neighbours in place, until all differ by more than `least`. Returns how many pieces are left."""
    for count in range(len(starts), 1, -1):
        left, smallest = 0, np.inf
        for piece in range(count - 1):
            difference = _difference(means, seconds, piece)
            if difference < smallest:
                left, smallest = piece, difference
        if smallest > least:
            return count
        seconds[left] += seconds[left + 1]
        share = seconds[left + 1] / seconds[left]
        for dimension in range(means.shape[1]):
            means[left, dimension] += share * (means[left + 1, dimension] - means[left, dimension])
        for piece in range(left + 1, count - 1):
            starts[piece], seconds[piece] = starts[piece + 1], seconds[piece + 1]
            for dimension in range(means.shape[1]):
                means[piece, dimension] = means[piece + 1, dimension]
    return 1

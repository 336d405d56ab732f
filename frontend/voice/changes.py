"""Where the voice or the channel changes.

Speech is cut at its pauses and quietest moments. The neighbouring pieces whose cepstral means are most alike are
joined, until those that are left differ by more than the sounds of one voice would explain (Ward's criterion).
"""

import numpy as np

from ...common.arrays import Array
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
    means, seconds = np.linalg.solve(np.linalg.cholesky(covariance), means.T).T, counts / settings.frame_rate
    least = _CHANGE if heard > settings.frames(_SHORT_SECONDS) else _CHANGE_IF_SHORT
    while len(starts) > 1:
        evidence = np.minimum(seconds[1:] * seconds[:-1] / (seconds[1:] + seconds[:-1]), _CONVINCING_SECONDS / 2)
        differences = evidence * np.square(means[1:] - means[:-1]).sum(axis=1)
        left = int(np.argmin(differences))
        if differences[left] > least:
            break
        pair, kept = slice(left, left + 2), np.arange(len(starts)) != left + 1
        means[left], seconds[left] = seconds[pair] @ means[pair] / seconds[pair].sum(), seconds[pair].sum()
        starts, means, seconds = starts[kept], means[kept], seconds[kept]
    # Nearer the end, the pause that holds the change may be too late to start a piece.
    starts = starts[1:][starts[1:] <= len(places) - 2 * settings.frames(_SHORTEST_PIECE_SECONDS)]
    return ((places[starts - 1] + places[starts] + 1) // 2).tolist()


def _piece_starts(energy: Array, gaps: Array, settings: FrontendSettings) -> Array:
    """`gaps` are the seconds since the frame before."""
    smoothing, shortest = (max(settings.frames(s), 1) for s in (_SMOOTHING_SECONDS, _SHORTEST_PIECE_SECONDS))
    if len(energy) <= 2 * shortest:
        return np.zeros(1, int)
    smooth, starts = np.convolve(energy, np.ones(smoothing), "same"), [0]
    smooth = np.where(gaps > _SMOOTHING_SECONDS, smooth.min() - gaps, smooth)
    smooth[:shortest] = smooth[-shortest:] = np.inf
    while smooth[quietest := int(np.argmin(smooth))] < np.inf:
        starts.append(quietest)
        smooth[quietest - shortest : quietest + shortest] = np.inf
    return np.sort(starts)

"""Telling a channel's own voice from one that leaks into it from another channel.

A leak is a weaker, later and coloured copy. So it is found in the power of a few bands over time, which codecs and
rooms change little: its delay is where two channels' rises and falls agree, and its gain is what the weaker channel has
while the other is loud. Each channel's own level plays no part, so a quiet voice is not taken for a leak.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array

_STEP_SECONDS = 0.016
_BAND_EDGES_HZ = np.geomspace(200, 3800, 13)
_SILENCE = 1e-9
# A telephone line's echo comes later than a room's.
_LONGEST_DELAY_SECONDS = 0.6
# The correlation that shows a leak: this much, and so many times what chance gives.
_LEAST_AGREEMENT, _TIMES_CHANCE = 0.03, 5.0
# Where a band is among its loudest, the other channel's lowest values are taken to be leak alone.
_LOUD_QUANTILE, _LEAK_QUANTILES = 0.85, (0.05, 0.2)
# A copy that is less than 8 dB down is no leak, but the same voice in stereo.
_HIGHEST_GAIN = 10**-0.8
# By how much a leak may exceed its estimate.
_LEAST_MARGIN, _MOST_MARGIN = 2.5, 12.0
# It dies away by this factor in each step, as in a lively room.
_DECAY, _DECAY_STEPS = 0.72, 24
_NOISE_QUANTILE, _NOISE_MARGIN = 0.1, 4.0
_LEAST_OWN_SHARE = 0.25


class BandPowers(NamedTuple):
    step_seconds: float
    powers: Array  # [steps, bands]


def band_powers(blocks: Iterable[Array], rate: int) -> BandPowers:
    step = round(rate * _STEP_SECONDS)
    window, hertz = np.hanning(2 * step).astype(np.float32), np.fft.rfftfreq(2 * step, 1 / rate)
    bands = np.column_stack([(low <= hertz) & (hertz < high) for low, high in itertools.pairwise(_BAND_EDGES_HZ)])
    weights, rest = (bands / step**2).astype(np.float32), np.zeros(step // 2, np.float32)
    parts = [np.zeros((0, bands.shape[1]), np.float32)]
    for block in blocks:
        if len(rest := np.concatenate([rest, block])) >= len(window):
            frames = np.lib.stride_tricks.sliding_window_view(rest, len(window))[::step]
            parts.append(np.abs(np.fft.rfft(frames * window)) ** 2 @ weights)
            rest = rest[len(frames) * step :]
    return BandPowers(step / rate, np.concatenate(parts))


class Leaks:
    """What leaks into one channel from the others."""

    def __init__(self, channel: BandPowers, others: Sequence[BandPowers]) -> None:
        self._step, own = channel
        self._leaked = self._unexplained = np.zeros(len(own))
        if found := [leak for other in others if (leak := self._leak(own, other.powers)) is not None]:
            sound = np.maximum(own - _NOISE_MARGIN * np.quantile(own, _NOISE_QUANTILE, axis=0), 0)
            leaked = np.minimum(sound, sum(found))
            # Amplitudes, so that the loudest band does not decide alone.
            self._leaked, self._unexplained = np.sqrt(leaked).sum(axis=1), np.sqrt(sound - leaked).sum(axis=1)

    def explain(self, start: float, end: float) -> bool:
        """Whether they account for nearly all the sound between these times."""
        steps = slice(int(start / self._step), int(end / self._step) + 1)
        own = self._unexplained[steps].sum()
        return bool(own < _LEAST_OWN_SHARE * (own + self._leaked[steps].sum()))

    def _leak(self, own: Array, other: Array) -> Array | None:
        """The most power that `other` puts into this channel, if it does."""
        longest = min(round(_LONGEST_DELAY_SECONDS / self._step), len(own) // 2 - 2)
        if len(own) != len(other) or longest < 0:
            return None
        own_changes, other_changes = _changes(own), _changes(other)
        if (delay := _delay(own_changes, other_changes, longest)) is None:
            return None
        source = _delayed(other, delay) + _SILENCE
        # The other channel is no source where it is the quieter, or where it only echoes this one.
        own_total, back = own.sum(axis=1, keepdims=True), _delay(other_changes, own_changes, longest)
        rival = np.maximum(own_total, 0 if back is None else _delayed(own_total, delay + back))
        if not (leads := source.sum(axis=1) > rival[:, 0]).any():
            return None
        ratios, loud = own[leads] / source[leads], source[leads] >= np.quantile(source[leads], _LOUD_QUANTILE, axis=0)
        lowest, gains = np.array([np.quantile(ratios[cells, at], _LEAK_QUANTILES) for at, cells in enumerate(loud.T)]).T
        if np.median(gains) > _HIGHEST_GAIN:
            return None
        # A room scatters the ratios, where a wire does not.
        scatter = np.median(gains / (lowest + _SILENCE))
        return min(_LEAST_MARGIN * scatter**1.5, _MOST_MARGIN) * gains * _lingering(source)


def _delay(later: Array, earlier: Array, longest: int) -> int | None:
    """In steps, from two channels' `_changes`; None if they have nothing in common."""
    agreement = [np.vdot(later[delay:], earlier[: len(earlier) - delay]) for delay in range(longest + 1)]
    return int(np.argmax(agreement)) if max(agreement) > _LEAST_AGREEMENT + _TIMES_CHANCE / later.size**0.5 else None


def _delayed(powers: Array, steps: int) -> Array:
    return np.pad(powers, ((steps, 0), (0, 0)))[: len(powers)]


def _changes(powers: Array) -> Array:
    """How each band's level moves against the others', scaled to a length of one."""
    levels = np.log(powers + _SILENCE)
    changes = np.clip(levels[2:] - levels[:-2], -2, 2)
    changes -= changes.mean(axis=1, keepdims=True)
    return changes / (np.linalg.norm(changes) + _SILENCE)


def _lingering(source: Array) -> Array:
    """Each sound starts a step early, as the delay is no whole number of steps, and is followed by its echo."""
    spread = source.copy()
    np.maximum(spread[:-1], source[1:], out=spread[:-1])
    for steps in range(1, _DECAY_STEPS):
        np.maximum(spread[steps:], source[:-steps] * _DECAY ** (steps - 1), out=spread[steps:])
    return spread

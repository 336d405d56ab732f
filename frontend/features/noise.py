"""Suppression of steady noise in mel energies, as Sphinx models trained with `-remove_noise yes` expect.

Each band tracks its noise as a lower envelope of the smoothed power. What rises above it, after temporal
masking and flooring, sets a gain, which is averaged over neighbouring bands.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.kernels.decorators import inline

_POWER_MEMORY = 0.7
_RISING_MEMORY = 0.995
_FALLING_MEMORY = 0.5
_PEAK_DECAY = 0.85
_MASKED_SHARE = 0.2
_MAX_GAIN = 20.0
_NEIGHBOURS = 4


class NoiseTracker(NamedTuple):
    started: Array  # [1]
    power: Array  # [bands], as are the next three
    noise: Array
    floor: Array
    peak: Array
    gain_sums: Array  # [bands + 1]: running sums of the gains


def new_noise_tracker(bands: int) -> NoiseTracker:
    power, noise, floor, peak = np.zeros((4, bands))
    return NoiseTracker(np.zeros(1, bool), power, noise, floor, peak, np.zeros(bands + 1))


@inline
def _lower_envelope(envelope: float, value: float) -> float:
    memory = _RISING_MEMORY if value >= envelope else _FALLING_MEMORY
    return memory * envelope + (1 - memory) * value


@inline
def suppress_noise(tracker: NoiseTracker, energies: Array) -> None:
    """Scale one frame's `energies` in place."""
    bands = len(tracker.power)
    if not tracker.started[0]:
        tracker.started[0] = True
        for band in range(bands):
            tracker.power[band] = energies[band]
            tracker.noise[band] = tracker.floor[band] = energies[band] / _MAX_GAIN

    for band in range(bands):
        power = _POWER_MEMORY * tracker.power[band] + (1 - _POWER_MEMORY) * energies[band]
        noise = _lower_envelope(tracker.noise[band], power)
        signal = max(power - noise, 1.0)
        floor = _lower_envelope(tracker.floor[band], signal)
        peak = _PEAK_DECAY * tracker.peak[band]
        masked = _MASKED_SHARE * peak if signal < _PEAK_DECAY * peak else signal
        tracker.power[band], tracker.noise[band], tracker.floor[band] = power, noise, floor
        tracker.peak[band] = max(peak, signal)
        tracker.gain_sums[band + 1] = max(min(max(masked, floor) / power, _MAX_GAIN), 1 / _MAX_GAIN)
    for band in range(bands):
        tracker.gain_sums[band + 1] += tracker.gain_sums[band]

    for band in range(bands):
        first, stop = max(band - _NEIGHBOURS, 0), min(band + _NEIGHBOURS + 1, bands)
        energies[band] *= (tracker.gain_sums[stop] - tracker.gain_sums[first]) / (stop - first)

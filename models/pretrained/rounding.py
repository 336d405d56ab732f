"""Rounding a convolution's weights with its inputs in view.

The early layers' inputs are nearly copies of each other, and their weights cancel. Plain rounding upsets that, and
moves the features by a quarter of their size. So each weight's error is passed on to those not yet rounded (GPTQ:
Frantar and others, 2023). The inputs' correlations come from synthetic sounds, which need no data and no language.
"""

import numpy as np

from ...common.arrays import Array
from ...common.kernels.tiles import MAX_PAIR_SUM
from ..network.products import quantise_weights

PROBE_SAMPLES = 8000
_PROBES, _SOUNDS_IN_PROBE = 24, 6
_ROWS_FROM_PROBE = 128
# Room for the errors that are passed on.
_LARGEST_CODE = 124
_COLUMNS_AT_ONCE = 64


def probes() -> list[Array]:
    """Bursts of buzz and hiss with random spectra, over faint noise; as at 16 kHz, with a variance of 1."""
    random = np.random.default_rng(0)
    times, frequencies = np.arange(PROBE_SAMPLES), np.fft.rfftfreq(PROBE_SAMPLES, 1 / 16000)

    def burst(tilt: float) -> Array:
        pulses = 10 * np.diff(np.floor(times * random.uniform(80, 260) / 16000), prepend=0)
        source = random.standard_normal(PROBE_SAMPLES) if random.random() < 0.4 else pulses
        resonances = np.exp(np.interp(frequencies, np.linspace(0, 8000, 24), random.normal(0, 1.2, 24)))
        spectrum = np.fft.rfft(source) * resonances * (1 + frequencies / 400) ** -tilt * (frequencies > 50)
        envelope = np.exp(-(((times - random.uniform(0, PROBE_SAMPLES)) / random.uniform(200, 800)) ** 2))
        return np.fft.irfft(spectrum) * envelope * 10 ** random.uniform(-1, 0)

    def probe(tilt: float) -> Array:
        sound = np.sum([burst(tilt) for _ in range(_SOUNDS_IN_PROBE)], axis=0)
        noise = random.standard_normal(PROBE_SAMPLES) * 10 ** random.uniform(-3.5, -1.5)
        return (sound / sound.std() + noise).astype(np.float32)

    return [probe(tilt) for tilt in random.uniform(0.3, 1.5, _PROBES)]


def correlations(inputs: Array) -> Array:
    """The summed outer products of some rows. Each counts alike, since a later norm makes quiet frames as large."""
    rows = inputs[:: len(inputs) // _ROWS_FROM_PROBE + 1]
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-12))
    return rows.T @ rows


def balancing_factors(matrix: Array, correlation: Array, channels: int, strength: float) -> Array:
    """A factor for each input channel, which moves `strength` of its size from the inputs to the weights."""

    def sizes(squares: Array) -> Array:
        size = np.sqrt(squares.reshape(-1, channels).mean(axis=0))
        return np.maximum(size, max(0.03 * np.median(size), 1e-9))

    return ((sizes(np.square(matrix).mean(axis=0)) / sizes(np.diag(correlation))) ** strength).astype(np.float32)


def round_with_feedback(matrix: Array, correlation: Array, damping: float) -> tuple[Array, Array]:
    """Codes and scales, as from `quantise_weights`. `damping` is how little the correlations are trusted."""
    inputs = matrix.shape[1]
    scales = quantise_weights(matrix)[1] * np.float32(MAX_PAIR_SUM / _LARGEST_CODE)
    powers = np.diag(correlation).astype(np.float64)
    # Rounding runs from the last to the first, so the strongest inputs have the most others to make up for them.
    order = np.argsort(powers)
    damped = correlation + np.diag(damping * (powers + 1e-3 * powers.mean()) + 1e-30)
    factor = np.linalg.cholesky(damped[np.ix_(order, order)])
    feedback = np.ascontiguousarray((factor / np.diag(factor)).T, np.float32)
    wanted = (matrix / scales[:, None]).T[order]
    errors, codes = np.zeros_like(wanted), np.zeros((inputs + 1, len(matrix)), np.float32)
    for stop in range(inputs, 0, -_COLUMNS_AT_ONCE):
        start = max(stop - _COLUMNS_AT_ONCE, 0)
        targets = wanted[start:stop] + feedback[start:stop, stop:] @ errors[stop:]
        for place in reversed(range(start, stop)):
            target = targets[place - start] + feedback[place, place + 1 : stop] @ errors[place + 1 : stop]
            partner = codes[order[place] ^ 1]
            code = np.rint(target).clip(-MAX_PAIR_SUM - partner, MAX_PAIR_SUM - partner).clip(-127, 127)
            codes[order[place]], errors[place] = code, wanted[place] - code
    return codes[:inputs].T.astype(np.int8), scales

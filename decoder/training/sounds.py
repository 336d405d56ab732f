"""Made sounds that are not speech, made rooms and made whispers, for the network to learn from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from ...common.arrays import Array

_SECONDS = 6


def _coloured(random: Generator, count: int) -> Array:
    """Noise with a random, smooth spectrum."""
    spectrum = np.fft.rfft(random.normal(size=count))
    octaves = np.log2(np.arange(len(spectrum)) / len(spectrum) + 2**-8)
    decibels = np.interp(octaves, np.arange(-8, 1), random.normal(0, 5, 9)) + random.uniform(-6, 2) * octaves
    return np.fft.irfft(spectrum * 10 ** (decibels / 20), count)


def _spectra(samples: Array, hop: int) -> Array:
    frames = sliding_window_view(np.pad(samples, (hop, 2 * hop)), 2 * hop)[::hop]
    return np.fft.rfft(frames * np.sin(np.linspace(0, np.pi, 2 * hop, endpoint=False)))


def _overlapped(spectra: Array, count: int) -> Array:
    """The inverse of `_spectra`."""
    hop = spectra.shape[1] - 1
    pieces = np.fft.irfft(spectra) * np.sin(np.linspace(0, np.pi, 2 * hop, endpoint=False))
    return np.resize(pieces[:-1, hop:] + pieces[1:, :hop], count)


def _noise(random: Generator, rate: int) -> Array:
    times = np.arange(_SECONDS * rate) / rate
    swell = 1 + random.choice([0, 0, 0.4, 0.9]) * np.sin(2 * np.pi * random.uniform(0.2, 8) * times)
    return _coloured(random, len(times)) * swell


def _hum(random: Generator, rate: int) -> Array:
    phase = 2 * np.pi * random.choice([50, 60, random.uniform(40, 400)]) * np.arange(_SECONDS * rate) / rate
    return np.sum([random.random() ** 3 * np.sin(harmonic * phase) for harmonic in range(1, 10)], axis=0)


def _clicks(random: Generator, rate: int) -> Array:
    """Typing, knocks and drums."""
    sound, gap, length = np.zeros((_SECONDS + 1) * rate), random.uniform(0.08, 0.8), 10 ** random.uniform(-3, -1)
    kinds = [_coloured(random, rate // 2) * np.exp(-np.arange(rate // 2) / (length * rate)) for _ in range(3)]
    for start in np.cumsum(gap * (1 + random.choice([0, 0.8]) * random.uniform(-1, 1, int(_SECONDS / gap)))):
        at = int(min(start, _SECONDS) * rate)
        sound[at : at + rate // 2] += kinds[random.integers(3)] * random.uniform(0.4, 1)
    return sound[: _SECONDS * rate]


def wandering(random: Generator, count: int, turns: int | np.integer) -> Array:
    """A smooth curve of about unit size."""
    places = np.linspace(0, turns, count, endpoint=False)
    knots, whole = random.normal(size=turns + 1), places.astype(int)
    return knots[whole] + np.diff(knots)[whole] * (1 - np.cos(np.pi * (places - whole))) / 2


def _buzz(random: Generator, hertz: Array, rate: int) -> Array:
    """Harmonics of a changing pitch, a little rough, through resonances that stay where they are."""
    wobble = 1 + random.choice([0, 0.01, 0.04]) * wandering(random, len(hertz), len(hertz) // 100)
    phase, harmonics = np.pi * np.cumsum(hertz * wobble) / rate + 1e-3, np.maximum(0.5 * rate // hertz, 1)
    pulses = np.sin((2 * harmonics + 1) * phase) / np.sin(phase) - 1
    pulses += random.normal(size=len(hertz)) * pulses.std() * 10 ** random.uniform(-2, 0)
    spectrum = np.fft.rfft(pulses)
    decibels = 7 * wandering(random, len(spectrum), random.integers(3, 24))
    decibels += random.uniform(-7, 0) * np.log2(1 + np.linspace(0, 20, len(spectrum)))
    return np.fft.irfft(spectrum * 10 ** (decibels / 20), len(hertz))


def _motor(random: Generator, rate: int) -> Array:
    load = wandering(random, _SECONDS * rate, random.integers(2, 16)) * random.uniform(0, 0.5)
    return _buzz(random, 10 ** random.uniform(1.4, 2.6) * np.exp(load), rate) * np.exp(load * random.uniform(0, 2))


def _calls(random: Generator, rate: int) -> Array:
    """Animals, sirens and hinges."""
    count, per_second = _SECONDS * rate, 10 ** random.uniform(0, 1.1)
    glide = wandering(random, count, int(_SECONDS * per_second)) * random.uniform(0.03, 0.3)
    swell = wandering(random, count, int(_SECONDS * per_second * random.uniform(0.5, 1.5))) + random.uniform(0, 1)
    return _buzz(random, 10 ** random.uniform(2.5, 3.4) * np.exp(glide), rate) * swell.clip(0.003, 1)


def _clatter(random: Generator, rate: int) -> Array:
    """Things that ring when they are struck."""
    sound, times = 10 ** random.uniform(-3, -1) * random.normal(size=(_SECONDS + 1) * rate), np.arange(rate // 2) / rate
    modes = 10 ** random.uniform(random.uniform(2.1, 3.1), np.log10(rate / 2), (4, random.integers(2, 12), 1))
    things = (np.sin(2 * np.pi * modes * times) * np.exp(-times * 10 ** random.uniform(1, 2.3, modes.shape))).sum(1)
    for at in random.integers(_SECONDS * rate, size=random.integers(6, 60)):
        sound[at : at + len(times)] += random.choice(things) * random.uniform(0.2, 1) ** 2
    return sound[: _SECONDS * rate]


def _beeps(random: Generator, rate: int) -> Array:
    """Telephones, keypads and alarms."""
    times, beeps = np.arange(int(10 ** random.uniform(-1.2, 0.3) * rate)) / rate, list[Array]()
    gap, sweep = np.zeros(int(10 ** random.uniform(-1.5, 0) * rate)), random.choice([0, 0, 0, 0.3]) * np.sin(9 * times)
    chords = 300 * 10 ** random.random((random.choice([1, 2, 8]), random.integers(1, 3), 1))
    while sum(map(len, beeps)) < _SECONDS * rate:
        beeps += [np.sin(2 * np.pi * random.choice(chords) * (times + sweep / 9)).sum(axis=0), gap]
    return np.concatenate(beeps)[: _SECONDS * rate]


def _instrument(random: Generator, rate: int, beat: float) -> Array:
    sound, key, start = np.zeros((_SECONDS + 4) * rate, np.float32), random.uniform(36, 76), 0.0
    harmonics = np.arange(1, random.choice([2, 5, 10, 24]), dtype=np.float32)
    timbre = random.uniform(0.2, 1, len(harmonics)) * harmonics ** -random.uniform(0.3, 2)
    attack, decay, vibrato = 10 ** random.uniform(-2.5, -0.8), random.choice([0, 2, 6]), random.choice([0, 0, 0.0004])
    while start < _SECONDS:
        length = beat * random.choice([1, 1, 2, 4])
        times = np.arange(int(length * rate), dtype=np.float32) / rate
        hertz = 440 * 2 ** ((key + random.choice([0, 2, 4, 5, 7, 9, 11, 12]) - 69) / 12)
        phase = (2 * np.pi * hertz * (times + vibrato * np.sin(35 * times))).astype(np.float32)
        note = (timbre * (harmonics * hertz < rate / 2)).astype(np.float32) @ np.sin(harmonics[:, None] * phase)
        envelope = np.minimum(1, np.minimum(times, length - times) / attack) * np.exp(-decay * times)
        sound[int(start * rate) :][: len(note)] += note * envelope
        start += length
    return sound[: _SECONDS * rate]


def _synthesiser(random: Generator, rate: int, beat: float) -> Array:
    """Notes that slide and waver, under a resonance that moves with each. It is the nearest of these to a voice."""
    count, hop = _SECONDS * rate, rate // 100
    lengths = (rate * beat * random.choice([0.5, 1, 1, 2, 4], 2 * int(_SECONDS / beat) + 2)).astype(int)
    since = np.concatenate([np.arange(length) for length in lengths])[:count] / rate
    notes = np.repeat(random.choice([0, 2, 3, 5, 7, 8, 10, 12], len(lengths)), lengths)[:count:hop]
    slide = np.ones(random.choice([1, 1, 4, 10]))
    notes = np.repeat(np.convolve(notes, slide / len(slide), "same"), hop)[:count] + random.uniform(-34, 2)
    hertz = 440 * 2 ** ((notes + random.choice([0, 0, 0.3]) * np.sin(35 * since)) / 12)
    chord = [(1,), (1,), (1, 1.006), (1, 1.5), (1, 1.26, 1.5), (1, 0.5)][random.integers(6)]
    source = sum(np.cumsum(hertz * ratio / rate) % 1 - 0.5 for ratio in chord)
    source *= np.exp(-random.choice([0, 3, 8]) * since) * np.minimum(1, since / 10 ** random.uniform(-2.5, -1))
    moved = np.exp(-since[::hop] * random.uniform(3, 20)) * random.uniform(-1.5, 2)
    moved += random.uniform(0, 1) * wandering(random, len(moved), random.integers(2, 30))
    octaves = np.log2(np.linspace(20, rate / 2, hop + 1) / random.uniform(300, 2000)) - moved[:, None]
    gains = 1 / (1 + 2 ** (random.uniform(0, 3) * octaves)) + random.uniform(0, 5) * np.exp(-20 * octaves**2)
    return _overlapped(_spectra(source, hop)[: len(gains)] * gains, count)


def _music(random: Generator, rate: int) -> Array:
    beat, count = random.uniform(0.1, 0.6), _SECONDS * rate
    parts = [(_instrument, _synthesiser)[random.integers(2)](random, rate, beat) for _ in range(random.integers(1, 5))]
    parts += [_clicks(random, rate)] * (random.random() < 0.4)
    mix = np.sum([part / part.std() * random.uniform(0.3, 1) for part in parts], axis=0)
    return (
        np.fft.irfft(np.fft.rfft(mix) * np.fft.rfft(made_room(random, rate), count)) if random.random() < 0.4 else mix
    )


def made_sounds(random: Generator, rate: int, count: int) -> list[Array]:
    kinds = (_noise, _music, _clicks, _beeps, _motor, _calls, _hum, _clatter, _music, _noise, _motor, _calls, _music)
    return [kinds[number % len(kinds)](random, rate).astype(np.float32) for number in range(count)]


def made_room(random: Generator, rate: int) -> Array:
    """An impulse response: the direct sound, then a tail that dies away by 60 dB."""
    count = int(random.uniform(0.12, 0.8) * rate)
    response = random.normal(size=count) * 10 ** (-3 * np.arange(count) / count)
    response *= 10 ** random.uniform(-0.6, 0.3) / np.linalg.norm(response)
    response[0] = 1
    return response.astype(np.float32)


def whispered(random: Generator, samples: Array, rate: int) -> Array:
    """Noise in place of the voice, under the same spectral envelope, and little of it at low frequencies."""
    hop = rate // 100
    cepstra = np.fft.irfft(np.log(np.abs(_spectra(samples, hop)) + 1e-3))
    # Pitch periods are longer than two milliseconds.
    cepstra[:, rate // 500 : -(rate // 500)] = 0
    tilt = 1 + (random.uniform(400, 1200) / np.linspace(1, rate / 2, hop + 1)) ** 2
    noise = np.fft.rfft(random.normal(size=cepstra.shape)) * np.exp(np.fft.rfft(cepstra).real) / tilt
    return _overlapped(noise, len(samples))

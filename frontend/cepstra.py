"""Samples to mel cepstra, incrementally. No result depends on how the samples were cut into chunks."""

import functools
from typing import NamedTuple

import numpy as np

from ..common import simd, vector_math
from ..common.arrays import Array, frozen, offsets, round_up
from ..common.errors import require
from ..common.kernel import inline, kernel
from ..common.vector_math import LANES
from .noise import NoiseTracker, new_noise_tracker, suppress_noise
from .settings import FrontendSettings

_LOG_FLOOR = 1e-4
# Frames at a time: their windows and spectra stay in the processor's cache.
_BATCH = 64
# A frame whose samples span no more than this, on the int16 scale, is digital silence.
_SILENT_SPAN = 1.0


class Frames(NamedTuple):
    values: Array  # [frames, dimensions]
    loudness: Array  # [frames]: mean log mel energy, before noise removal
    silent: Array  # [frames]: nothing to hear, so the values mean nothing

    def part(self, start: int | None, stop: int | None = None) -> "Frames":
        return Frames(self.values[start:stop], self.loudness[start:stop], self.silent[start:stop])


def no_frames(dimensions: int) -> Frames:
    return Frames(np.zeros((0, dimensions), np.float32), np.zeros(0, np.float32), np.zeros(0, bool))


def joined(*pieces: Frames) -> Frames:
    return Frames(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


class _Tables(NamedTuple):
    window: Array
    # A filter's weights stand twice each, for the real and imaginary parts of a bin.
    filter_weights: Array
    filter_offsets: Array  # [filters + 1], into filter_weights
    filter_starts: Array  # [filters], into a spectrum
    cosines: Array  # [cepstra, padded filters], liftered


class CepstrumStream:
    def __init__(self, settings: FrontendSettings) -> None:
        self._settings = settings
        self._tables = _tables(settings)
        self._noise = new_noise_tracker(settings.filters)
        self._dither = np.random.default_rng(settings.seed) if settings.dither else None
        # Samples from one before the next frame, which pre-emphasis needs.
        self._pending = np.zeros(1, np.float32)
        self._pending_dither = np.zeros(1, np.float32)
        self._windows = np.zeros((_BATCH, settings.transform_size), np.float32)
        # Filters read whole vectors, so a spectrum has spare room at its end.
        self._spectra: Array = np.zeros((_BATCH, settings.transform_size // 2 + LANES), np.complex64)
        self._energies = np.zeros(round_up(settings.filters, LANES), np.float32)

    def feed(self, samples: Array) -> Frames:
        """The frames that float32 `samples`, on the int16 scale, complete."""
        self._pending = np.concatenate([self._pending, samples])
        if self._dither is not None:
            noise = self._dither.random(len(samples)) < 0.25
            self._pending_dither = np.concatenate([self._pending_dither, noise])
        return self._take(max(0, (len(self._pending) - 1 - self._settings.window) // self._settings.shift + 1))

    def finish(self) -> Frames:
        """The last, incomplete frame."""
        return self._take(int(len(self._pending) > 1))

    def _take(self, count: int) -> Frames:
        settings = self._settings
        frames = Frames(np.zeros((count, settings.cepstra), np.float32), np.zeros(count, "f4"), np.zeros(count, bool))
        heard = self._pending + self._pending_dither if settings.dither else self._pending
        for first in range(0, count, _BATCH):
            batch = frames.part(first, first + _BATCH)
            size, start = len(batch.silent), first * settings.shift
            _mark_silence(self._pending[start + 1 :], settings.shift, settings.window, batch.silent)
            windows = self._windows[:size]
            _cut_windows(heard[start:], settings.shift, settings.preemphasis, settings.remove_dc, self._tables, windows)
            np.fft.rfft(windows, out=self._spectra[:size, : settings.transform_size // 2 + 1])
            spectra = self._spectra.view(np.float32)
            _to_cepstra(spectra, self._tables, settings.remove_noise, self._noise, self._energies, batch)
        self._pending = self._pending[count * settings.shift :].copy()
        self._pending_dither = self._pending_dither[count * settings.shift :]
        return frames


def to_mel(hz: Array) -> Array:
    return 2595 * np.log10(1 + hz / 700)


def filter_edges(settings: FrontendSettings) -> Array:
    """In Hz. Each filter's centre is the edge of its neighbours."""
    low, high = to_mel(np.array([settings.low_hz, settings.high_hz]))
    return 700 * (10 ** (np.linspace(low, high, settings.filters + 2) / 2595) - 1)


def mel_filters(settings: FrontendSettings) -> Array:
    """Triangles, [filters, FFT bins]."""
    edges = filter_edges(settings)
    bin_hz = settings.sample_rate / settings.transform_size
    if settings.round_filters:
        edges = np.floor(edges / bin_hz + 0.5) * bin_hz
    require(np.all(np.diff(edges) > 0), "the mel filters are narrower than an FFT bin; use fewer filters")
    low, centre, high = edges[:-2, None], edges[1:-1, None], edges[2:, None]
    # Sphinx leaves out the bin at half the sample rate.
    hz = np.arange(settings.transform_size // 2) * bin_hz
    triangles = np.maximum(0, np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre)))
    return triangles * 2 / (high - low) if settings.unit_area else triangles


def cosine_transform(settings: FrontendSettings) -> Array:
    filters, order = settings.filters, np.arange(settings.cepstra)[:, None]
    basis = np.cos(np.pi / filters * order * (np.arange(filters) + 0.5))
    if settings.transform == "legacy":
        basis /= filters
        basis[:, 0] /= 2
    else:
        basis *= np.sqrt(2 / filters)
        if settings.transform == "dct":
            basis[0] /= np.sqrt(2)
    if settings.lifter:
        basis *= 1 + settings.lifter // 2 * np.sin(np.pi * order / settings.lifter)
    return basis


@functools.lru_cache(maxsize=8)
def _tables(settings: FrontendSettings) -> _Tables:
    starts, weights = [], []
    for triangle in np.repeat(mel_filters(settings), 2, axis=1):
        starts.append(int(np.argmax(triangle > 0)))
        used = triangle[triangle > 0]
        weights.append(np.pad(used, (0, -len(used) % LANES)))
    return _Tables(
        window=frozen(np.hamming(settings.window), np.float32),
        filter_weights=frozen(np.concatenate(weights), np.float32),
        filter_offsets=frozen(offsets([len(row) for row in weights])),
        filter_starts=frozen(starts, np.int64),
        cosines=frozen(np.pad(cosine_transform(settings), ((0, 0), (0, -settings.filters % LANES))), np.float32),
    )


@kernel
def _mark_silence(samples: Array, shift: int, window: int, silent: Array) -> None:
    for frame in range(len(silent)):
        low = high = samples[frame * shift]
        for at in range(frame * shift, min(frame * shift + window, len(samples))):
            low, high = min(low, samples[at]), max(high, samples[at])
            if high - low > _SILENT_SPAN:
                break
        silent[frame] = high - low <= _SILENT_SPAN


@kernel
def _cut_windows(
    samples: Array, shift: int, preemphasis: float, remove_dc: bool, tables: _Tables, windows: Array
) -> None:
    size, factor = len(tables.window), np.float32(preemphasis)
    for frame in range(len(windows)):
        source, window = samples[frame * shift :], windows[frame]
        present = min(size, len(source) - 1)
        for at in range(present):
            window[at] = source[at + 1] - factor * source[at]
        for at in range(present, size):
            window[at] = 0
        mean = np.float32(_sum(window, size) / size if remove_dc else 0)
        for at in range(size):
            window[at] = (window[at] - mean) * tables.window[at]


@inline
def _sum(values: Array, count: int) -> float:
    lanes = simd.splat(np.float32(0), LANES)
    for at in range(0, count - LANES + 1, LANES):
        lanes += simd.load(values, at, LANES)
    total = simd.total(lanes)
    for at in range(count - count % LANES, count):
        total += values[at]
    return total


@kernel
def _to_cepstra(
    spectra: Array, tables: _Tables, remove_noise: bool, noise: NoiseTracker, energies: Array, out: Frames
) -> None:
    filters = len(tables.filter_starts)
    for frame in range(len(out.silent)):
        for band in range(filters):
            first, power = tables.filter_offsets[band], simd.splat(np.float32(0), LANES)
            for at in range(first, tables.filter_offsets[band + 1], LANES):
                parts = simd.load(spectra, (frame, tables.filter_starts[band] + at - first), LANES)
                power = simd.multiply_add(parts * parts, simd.load(tables.filter_weights, at, LANES), power)
            energies[band] = simd.total(power)

        log_sum = simd.splat(np.float32(0), LANES)
        for band in range(filters, len(energies)):
            energies[band] = 1
        for band in range(0, len(energies), LANES):
            log_sum += vector_math.log(simd.load(energies, band, LANES) + _LOG_FLOOR)
        out.loudness[frame] = simd.total(log_sum) / filters

        # Digital silence says nothing about the room, and the noise estimate would take seconds to recover.
        if remove_noise and not out.silent[frame]:
            suppress_noise(noise, energies)
        for band in range(0, len(energies), LANES):
            simd.store(energies, band, vector_math.log(simd.load(energies, band, LANES) + _LOG_FLOOR))
        for order in range(len(tables.cosines)):
            products = simd.splat(np.float32(0), LANES)
            for band in range(0, len(energies), LANES):
                products += simd.load(energies, band, LANES) * simd.load(tables.cosines, (order, band), LANES)
            out.values[frame, order] = simd.total(products)

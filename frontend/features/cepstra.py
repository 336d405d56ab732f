"""Samples to mel cepstra, incrementally. No result depends on how the samples were cut into chunks."""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, offsets, single
from ...common.errors import require
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import compact_kernel, inline
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from .noise import NoiseTracker, new_noise_tracker, suppress_noise
from .settings import FrontendSettings
from .spectrum import Spectra, Transform, new_spectra, new_transform, power_spectra

_LOG_FLOOR = 1e-4
# A frame whose samples span no more than this, on the int16 scale, is digital silence.
_SILENT_SPAN = 1.0


class Frames(NamedTuple):
    values: Array  # [frames, dimensions]
    loudness: Array  # [frames]: mean log mel energy, before noise removal
    silent: Array  # [frames]: nothing to hear, so the values mean nothing
    embeddings: Array  # [frames, any]: what a network made of them, if there is one
    spoken: Array  # [frames]: False where a network heard no speech

    def part(self, start: int | None, stop: int | None = None) -> "Frames":
        at = slice(start, stop)
        return Frames(self.values[at], self.loudness[at], self.silent[at], self.embeddings[at], self.spoken[at])


def blank_frames(count: int, dimensions: int) -> Frames:
    values, embeddings = np.zeros((count, dimensions), np.float32), np.zeros((count, 0), np.float32)
    return Frames(values, np.zeros(count, np.float32), np.zeros(count, bool), embeddings, np.ones(count, bool))


def joined(*pieces: Frames) -> Frames:
    return Frames(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


class _Tables(NamedTuple):
    transform: Transform
    filter_weights: Array
    filter_offsets: Array  # [filters + 1], into filter_weights
    filter_starts: Array  # [filters]: the first bin of each
    cosines: Array  # [cepstra, filters], liftered
    shift: int
    remove_dc: bool
    remove_noise: bool


class CepstrumStream:
    def __init__(self, settings: FrontendSettings) -> None:
        self._settings, self._window = settings, settings.window
        self._tables = _tables(settings)
        self._noise = new_noise_tracker(settings.filters)
        self._dither = np.random.default_rng(settings.seed) if settings.dither else None
        # Samples from one before the next frame, which pre-emphasis needs.
        self._pending = np.zeros(1, np.float32)
        self._pending_dither = np.zeros(1, np.float32)
        self._spectra = new_spectra(settings)
        self._energies = aligned_zeros((settings.filters, LANES), np.float32)

    def feed(self, samples: Array) -> Frames:
        """The frames that float32 `samples`, on the int16 scale, complete."""
        self._pending = np.concatenate([self._pending, samples])
        if self._dither is not None:
            noise = self._dither.random(len(samples)) < 0.25
            self._pending_dither = np.concatenate([self._pending_dither, noise])
        return self._take(self.frames_in(len(self._pending) - 1))

    def frames_in(self, samples: int) -> int:
        return max(0, (samples - self._window) // self._tables.shift + 1)

    def finish(self) -> Frames:
        """The last, incomplete frame."""
        return self._take(int(len(self._pending) > 1))

    def _take(self, count: int) -> Frames:
        settings = self._settings
        frames = blank_frames(count, settings.cepstra)
        if count:
            heard = self._pending + self._pending_dither if settings.dither else self._pending
            # The last frame ends in zeros.
            signal = np.zeros(len(heard) + settings.window + LANES, np.float32)
            np.subtract(heard[1:], single(settings.preemphasis) * heard[:-1], out=signal[: len(heard) - 1])
            _mark_silence(self._pending[1:], settings.shift, settings.window, frames.silent)
            _to_cepstra(signal, self._tables, self._noise, self._spectra, self._energies, frames)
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
    if settings.transform == "none":
        return np.eye(settings.cepstra, filters)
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
    triangles = mel_filters(settings)
    return _Tables(
        transform=new_transform(settings),
        filter_weights=frozen(triangles[triangles > 0], np.float32),
        filter_offsets=frozen(offsets((triangles > 0).sum(axis=1))),
        filter_starts=frozen(np.argmax(triangles > 0, axis=1), np.int64),
        cosines=frozen(cosine_transform(settings), np.float32),
        shift=settings.shift,
        remove_dc=settings.remove_dc,
        remove_noise=settings.remove_noise,
    )


@compact_kernel
def _mark_silence(samples: Array, shift: int, window: int, silent: Array) -> None:
    for frame in range(len(silent)):
        low = high = samples[frame * shift]
        for at in range(frame * shift, min(frame * shift + window, len(samples))):
            low, high = min(low, samples[at]), max(high, samples[at])
            if high - low > _SILENT_SPAN:
                break
        silent[frame] = high - low <= _SILENT_SPAN


@inline
def _filter(tables: _Tables, power: Array, energies: Array) -> Vector:
    """Fill the mel `energies`, and return their mean log."""
    log_sum = simd.splat(single(0), LANES)
    for band in range(len(energies)):
        first, energy = tables.filter_offsets[band], simd.splat(single(0), LANES)
        for at in range(first, tables.filter_offsets[band + 1]):
            bin_power = simd.load(power, tables.filter_starts[band] + at - first, LANES)
            energy = simd.multiply_add(bin_power, tables.filter_weights[np.uint64(at)], energy)
        simd.store(energies, band, energy)
        log_sum += vector_math.log(energy + _LOG_FLOOR)
    return log_sum / len(energies)


@inline
def _store_lanes(values: Vector, scratch: Array, out: Array) -> None:
    simd.store(scratch, 0, values)
    for lane in range(len(out)):
        out[lane] = scratch[0, lane]


@compact_kernel
def _to_cepstra(
    signal: Array, tables: _Tables, noise: NoiseTracker, spectra: Spectra, energies: Array, out: Frames
) -> None:
    for first in range(0, len(out.silent), LANES):
        count, rest = min(LANES, len(out.silent) - first), signal[first * tables.shift :]
        power_spectra(rest, tables.shift, count, tables.remove_dc, tables.transform, spectra)
        _store_lanes(_filter(tables, spectra.power, energies), spectra.tile, out.loudness[first : first + count])
        for lane in range(count):
            # Digital silence says nothing about the room, and the noise estimate would take seconds to recover.
            if tables.remove_noise and not out.silent[first + lane]:
                suppress_noise(noise, energies[:, lane])
        for band in range(len(energies)):
            simd.store(energies, band, vector_math.log(simd.load(energies, band, LANES) + _LOG_FLOOR))
        for order in range(len(tables.cosines)):
            cepstrum = simd.splat(single(0), LANES)
            for band in range(len(energies)):
                cepstrum = simd.multiply_add(simd.load(energies, band, LANES), tables.cosines[order, band], cepstrum)
            _store_lanes(cepstrum, spectra.tile, out.values[first : first + count, order])

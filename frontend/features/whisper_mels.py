"""Whisper's log mel spectra: a Hann window of 400 samples every 160, at 16 kHz, through Slaney's mel filters.

LANES frames are transformed at once, each in a lane of its own, so no frame depends on those that come with it.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, offsets, round_up, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import compact_kernel, inline
from ...common.kernels.vector_math import LANES
from .spectrum import IMAGINARY, REAL, spread_windows

SAMPLE_RATE, WINDOW, SHIFT = 16000, 400, 160
LEAST_LOG_MEL = -10.0
# The transform of 400 points is done as two rounds of transforms of 20.
_SIDE = 20
_LOG10_E = float(np.log10(np.e))
# Slaney's scale is linear below this frequency, and logarithmic above.
_KNEE_HZ, _KNEE_MEL, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27


class _Tables(NamedTuple):
    inner: Array  # [remainder of the bin, column of samples, row, part], with the window folded in
    outer: Array  # [remainder of the bin, its quotient, column of samples, part]
    filter_weights: Array
    filter_offsets: Array  # [bands + 1], into filter_weights
    filter_starts: Array  # [bands]: the first bin of each


class _Scratch(NamedTuple):
    tile: Array  # for transposing
    samples: Array  # [WINDOW, LANES]
    columns: Array  # [_SIDE, part, LANES]
    power: Array  # [bins, LANES]


def frames_in(samples: int) -> int:
    return max(0, (samples - WINDOW) // SHIFT + 1)


def log_mel_spectra(samples: Array, bands: int) -> Array:
    """Base-10 logs, [frames, bands], of each whole window of `samples` in ±1. Nothing is padded or centred."""
    count = frames_in(len(samples))
    out = np.empty((count, round_up(bands, LANES)), np.float32)
    shapes = (2 * LANES, LANES), (WINDOW, LANES), (_SIDE, 2, LANES), (WINDOW // 2 + 1, LANES)
    scratch = _Scratch._make(aligned_zeros(shape, np.float32) for shape in shapes)
    _to_log_mels(frozen(samples, np.float32), _tables(bands), scratch, out)
    return np.ascontiguousarray(out[:, :bands])


def band_edges(bands: int) -> Array:
    """In Hz. Each filter's centre is the edge of its neighbours."""
    mels = np.linspace(0, _KNEE_MEL + np.log(SAMPLE_RATE / 2 / _KNEE_HZ) / _LOG_STEP, bands + 2)
    return _KNEE_HZ * np.where(mels < _KNEE_MEL, mels / _KNEE_MEL, np.exp(_LOG_STEP * (mels - _KNEE_MEL)))


@functools.cache
def _tables(bands: int) -> _Tables:
    def parts(values: Array) -> Array:
        return frozen(np.stack([values.real, values.imag], axis=-1), np.float32)

    remainder, first, second = np.ogrid[: _SIDE // 2 + 1, :_SIDE, :_SIDE]
    hann = np.sin(np.pi * (_SIDE * second + first) / WINDOW) ** 2
    inner = hann * np.exp(-2j * np.pi * remainder * second / _SIDE)
    outer = np.exp(-2j * np.pi * (remainder + _SIDE * first) * second / WINDOW)

    edges, hz = band_edges(bands)[:, None], np.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE)
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    triangles = np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre)) * 2 / (high - low)
    is_used = triangles > 0
    filters = frozen(triangles[is_used], np.float32), frozen(offsets(is_used.sum(axis=1))), frozen(is_used.argmax(1))
    return _Tables(parts(inner), parts(outer), *filters)


@inline
def _transform_columns(factors: Array, scratch: _Scratch) -> None:
    for column in range(_SIDE):
        real = imaginary = simd.splat(single(0), LANES)
        for row in range(_SIDE):
            sample = simd.load(scratch.samples, _SIDE * row + column, LANES)
            real = simd.multiply_add(sample, factors[column, row, REAL], real)
            imaginary = simd.multiply_add(sample, factors[column, row, IMAGINARY], imaginary)
        simd.store(scratch.columns, (column, REAL), real)
        simd.store(scratch.columns, (column, IMAGINARY), imaginary)


@inline
def _join_columns(factors: Array, remainder: int, scratch: _Scratch) -> None:
    """The bins above the middle mirror those below, so half of the remainders give them all."""
    for quotient in range(_SIDE):
        x_cosine = x_sine = y_cosine = y_sine = simd.splat(single(0), LANES)
        for column in range(_SIDE):
            x = simd.load(scratch.columns, (column, REAL), LANES)
            y = simd.load(scratch.columns, (column, IMAGINARY), LANES)
            cosine, sine = factors[quotient, column, REAL], factors[quotient, column, IMAGINARY]
            x_cosine, x_sine = simd.multiply_add(x, cosine, x_cosine), simd.multiply_add(x, sine, x_sine)
            y_cosine, y_sine = simd.multiply_add(y, cosine, y_cosine), simd.multiply_add(y, sine, y_sine)
        real, imaginary, number = x_cosine - y_sine, x_sine + y_cosine, remainder + _SIDE * quotient
        simd.store(scratch.power, min(number, WINDOW - number), real * real + imaginary * imaginary)


@inline
def _filter(tables: _Tables, scratch: _Scratch, out: Array) -> None:
    bands = len(tables.filter_starts)
    for first in range(0, bands, LANES):
        for band in range(first, min(first + LANES, bands)):
            start, energy = tables.filter_offsets[band], simd.splat(single(0), LANES)
            for at in range(start, tables.filter_offsets[band + 1]):
                power = simd.load(scratch.power, tables.filter_starts[band] + at - start, LANES)
                energy = simd.multiply_add(power, tables.filter_weights[np.uint64(at)], energy)
            simd.store(scratch.tile, band - first, vector_math.log(simd.maximum(energy, 10**LEAST_LOG_MEL)) * _LOG10_E)
        vector_math.transpose(scratch.tile)
        for frame in range(len(out)):
            simd.store(out, (frame, first), simd.load(scratch.tile, frame, LANES))


@compact_kernel
def _to_log_mels(signal: Array, tables: _Tables, scratch: _Scratch, out: Array) -> None:
    for first in range(0, len(out), LANES):
        count = min(LANES, len(out) - first)
        spread_windows(signal[first * SHIFT :], SHIFT, count, scratch.tile, scratch.samples)
        for remainder in range(len(tables.inner)):
            _transform_columns(tables.inner[remainder], scratch)
            _join_columns(tables.outer[remainder], remainder, scratch)
        _filter(tables, scratch, out[first : first + count])

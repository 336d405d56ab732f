"""Power spectra of LANES frames at once. Each frame has a lane to itself, so the FFT needs no shuffles."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, round_up, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline
from ...common.kernels.vector_math import LANES
from .settings import FrontendSettings

REAL, IMAGINARY = range(2)


class Transform(NamedTuple):
    """A real FFT of size 2n, done as a complex one of size n whose parts are the even and the odd samples."""

    window: Array
    bit_reversed: Array  # [n]
    twiddles: Array  # [n, part]: e^(-i pi k / n)


class Spectra(NamedTuple):
    tile: Array  # for transposing
    samples: Array  # [samples, LANES]
    points: Array  # [n, part, LANES]
    power: Array  # [n, LANES]: the result. Sphinx leaves out the bin at half the sample rate.


def new_transform(settings: FrontendSettings) -> Transform:
    size = settings.transform_size // 2
    bit_reversed, angles = np.zeros(1, np.uint32), np.pi * np.arange(size) / size
    while len(bit_reversed) < size:
        bit_reversed = np.concatenate([2 * bit_reversed, 2 * bit_reversed + 1])
    twiddles = np.column_stack([np.cos(angles), -np.sin(angles)])
    return Transform(frozen(np.hamming(settings.window), "f4"), frozen(bit_reversed), frozen(twiddles, "f4"))


def new_spectra(settings: FrontendSettings) -> Spectra:
    size = settings.transform_size // 2
    return Spectra(
        tile=aligned_zeros((2 * LANES, LANES), np.float32),
        samples=aligned_zeros((round_up(settings.window, LANES), LANES), np.float32),
        points=aligned_zeros((size, 2, LANES), np.float32),
        power=aligned_zeros((size, LANES), np.float32),
    )


@inline
def spread_windows(signal: Array, shift: int, count: int, tile: Array, samples: Array) -> None:
    """Give each of `count` frames a lane of `samples`."""
    for first in range(0, len(samples), LANES):
        for lane in range(LANES):
            simd.store(tile, lane, simd.load(signal, min(lane, count - 1) * shift + first, LANES))
        vector_math.transpose(tile)
        for row in range(LANES):
            simd.store(samples, first + row, simd.load(tile, row, LANES))


@inline
def _load_points(transform: Transform, remove_dc: bool, spectra: Spectra) -> None:
    size, mean = len(transform.window), simd.splat(single(0), LANES)
    if remove_dc:
        for at in range(size):
            mean += simd.load(spectra.samples, at, LANES)
        mean = mean / size
    for at in range(size):
        windowed = (simd.load(spectra.samples, at, LANES) - mean) * transform.window[at]
        simd.store(spectra.points, (transform.bit_reversed[at >> 1], at & 1), windowed)
    for at in range(size, 2 * len(spectra.points)):
        simd.store(spectra.points, (transform.bit_reversed[at >> 1], at & 1), simd.filled(mean, 0))


@inline
def _butterflies(twiddles: Array, points: Array) -> None:
    half = 1
    while half < len(points):
        stride = len(points) // half
        for first in range(0, len(points), 2 * half):
            for place in range(half):
                low, high, twiddle = first + place, first + place + half, twiddles[np.uint64(place * stride)]
                x, y = simd.load(points, (high, REAL), LANES), simd.load(points, (high, IMAGINARY), LANES)
                turned_x = simd.multiply_add(x, twiddle[REAL], y * -twiddle[IMAGINARY])
                turned_y = simd.multiply_add(y, twiddle[REAL], x * twiddle[IMAGINARY])
                x, y = simd.load(points, (low, REAL), LANES), simd.load(points, (low, IMAGINARY), LANES)
                simd.store(points, (low, REAL), x + turned_x)
                simd.store(points, (low, IMAGINARY), y + turned_y)
                simd.store(points, (high, REAL), x - turned_x)
                simd.store(points, (high, IMAGINARY), y - turned_y)
        half *= 2


@inline
def power_spectra(signal: Array, shift: int, count: int, remove_dc: bool, transform: Transform, out: Spectra) -> None:
    """Of `count` frames from the start of `signal`, which must reach LANES samples beyond the last."""
    spread_windows(signal, shift, count, out.tile, out.samples)
    _load_points(transform, remove_dc, out)
    _butterflies(transform.twiddles, out.points)
    for number in range(len(out.power)):
        # A bin and its mirror image give the even samples' transform and the odd ones', both doubled.
        mirror, twiddle = -number & len(out.power) - 1, transform.twiddles[number]
        x, y = simd.load(out.points, (number, REAL), LANES), simd.load(out.points, (number, IMAGINARY), LANES)
        u, v = simd.load(out.points, (mirror, REAL), LANES), simd.load(out.points, (mirror, IMAGINARY), LANES)
        real = x + u + (y + v) * twiddle[REAL] - (u - x) * twiddle[IMAGINARY]
        imaginary = y - v + (u - x) * twiddle[REAL] + (y + v) * twiddle[IMAGINARY]
        simd.store(out.power, number, (real * real + imaginary * imaginary) * 0.25)

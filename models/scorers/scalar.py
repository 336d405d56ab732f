"""Scalar quantization of the input (Sagayama and Takahashi, 1995).

    -log b(x) = addlog over Gaussians k of ( B[k] + W[k] + sum over dimensions i of Q[k][i][level of x_i] )

The scoring loop only loads, adds and compares. A bit table marks the levels within the truncation of each
Gaussian, and ANDing its rows leaves the Gaussians worth computing.

Departures: 32 mixtures share the vector lanes, so work is skipped only where all 32 are truncated. The
add-log table is stored by its steps and read by comparisons, as lanes cannot index. A Gaussian is widened
by the spread of the input within a level, or a narrow one between two levels could never be reached.

Here each Gaussian has its own rows, as in the paper. `shared_scalar` is the quick form for continuous models.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, round_up
from ...common.errors import require
from ...common.files import MAX_FILE_BYTES
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, Tying
from .interface import ScoreBlock, Scorer, Tally, refuse_top_n
from .levels import checked_quantizer
from .tied_mixing import TiedMixer

_TILE = 32
# Costs are negative log likelihoods, in this many steps for each natural-log unit.
_STEPS, _NEVER = 8, 0xFFFF
# log(1 + e^-d), in steps, is the number of these that d is below.
_ADD_LOG_STEPS = tuple(int(np.ceil(-_STEPS * np.log(np.expm1((step - 0.5) / _STEPS)))) for step in range(1, 7))
# A mixture whose Gaussians are all truncated scores this far below a typical Gaussian's peak.
_TRUNCATED_DEPTH = 60


class _Tables(NamedTuple):
    """One stream's. The last axis is the mixture within its tile."""

    distances: Array  # [tiles, Gaussians, dimensions, levels, _TILE], one byte each
    constants: Array  # [tiles, Gaussians, _TILE]
    inside: Array  # [tiles, dimensions, levels, padded Gaussians]: a bit for each mixture
    floor: int
    # The log likelihood that a cost of 0 stands for.
    ceiling: float


def _checked(tying: Tying, parameters: Mapping[str, Array]) -> tuple[Mixtures, Array, float, bool]:
    mixtures = Mixtures.from_arrays(tying, parameters)
    levels, truncation, takes_max = checked_quantizer(tying, parameters)
    size = mixtures.means.size * levels.shape[1]
    require(size <= MAX_FILE_BYTES, f"the tables would take {size / 2**30:.1f} GiB; use fewer levels")
    return mixtures, levels, truncation, takes_max


class ScalarScorer(Scorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        mixtures, levels, truncation, self._takes_max = _checked(tying, parameters)
        self._streams, self._boundaries = tying.streams, (levels[:, :-1] + levels[:, 1:]) / 2
        means, variances, weights = mixtures.means, mixtures.variances, mixtures.weights
        self._mixer = None if tying.is_continuous else TiedMixer(tying, weights, top_n)
        if self._mixer:
            # The kernel then gives each Gaussian's own cost, as a mixture of one.
            means, variances = (a.reshape(-1, 1, tying.dimensions) for a in (means, variances))
            weights = np.ones((len(means), len(tying.streams), 1))
            self.columns, self.width = self._mixer.columns, self._mixer.width
        else:
            refuse_top_n(top_n)
            self.columns, self.width = frozen(np.arange(tying.senones)), round_up(tying.senones, _TILE)
        self._tables = [
            _build_tables(means[:, :, s], variances[:, :, s], weights[:, number], levels[s], truncation or np.inf)
            for number, s in enumerate(tying.streams)
        ]
        self._mixtures, self._gaussians, self._tally = len(means), np.count_nonzero(weights), Tally()
        self.model_bytes = sum(a.nbytes for t in self._tables for a in t[:3]) + (
            self._mixer.nbytes if self._mixer else 0
        )

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return _checked(tying, parameters)[0]

    def statistics(self) -> dict[str, float]:
        """`truncated` is the paper's share of Gaussians; `skipped` is the share of vector work saved."""
        vectors = sum(tables.constants.size for tables in self._tables) // _TILE
        return {
            "truncated_percent": 100 - 100 * self._tally.per_frame("gaussians") / self._gaussians,
            "skipped_percent": 100 - 100 * self._tally.per_frame("vectors") / vectors,
        }

    def start(self) -> ScoreBlock:
        mix = self._mixer.start() if self._mixer else None
        alive = aligned_zeros(self._tables[0].inside.shape[3], np.uint32)

        def score(features: Array, out: Array) -> None:
            codes = (features[:, :, None] > self._boundaries).sum(axis=2, dtype=np.uint8)
            scores = (
                np.zeros((len(self._tables), len(out), round_up(self._mixtures, _TILE)), np.float32) if mix else None
            )
            out[:] = 0
            work = np.zeros(2)
            for number, (tables, stream) in enumerate(zip(self._tables, self._streams, strict=True)):
                target = out if scores is None else scores[number]
                work += _add_scores(tables, frozen(codes[:, stream]), self._takes_max, alive, target)
            self._tally.add(len(out), gaussians=work[0], vectors=work[1])
            if mix and scores is not None:
                mix(scores[:, :, : self._mixtures].transpose(0, 2, 1), out)

        return score


def _build_tables(means: Array, variances: Array, weights: Array, levels: Array, truncation: float) -> _Tables:
    def tiled(values: Array) -> Array:
        padded = np.pad(values, [(0, -len(values) % _TILE)] + [(0, 0)] * (values.ndim - 1), "edge")
        return np.moveaxis(padded.reshape(-1, _TILE, *values.shape[1:]), 1, -1)

    present = tiled(weights > 0) & (np.arange(round_up(len(means), _TILE)) < len(means)).reshape(-1, 1, _TILE)
    means, variances, log_weights = tiled(means), tiled(variances), tiled(np.log(np.maximum(weights, 1e-30)))
    tiles, size, dimensions, _ = means.shape
    spread = (np.gradient(levels, axis=1) ** 2 / 12)[:, :, None]
    distances = aligned_zeros((tiles, size, dimensions, levels.shape[1], _TILE), np.uint8)
    inside = aligned_zeros((tiles, dimensions, levels.shape[1], round_up(size, LANES)), np.uint32)
    peaks = np.zeros((tiles, size, _TILE))
    for tile in range(tiles):
        widened = variances[tile][:, :, None] + spread
        squares = (levels[:, :, None] - means[tile][:, :, None]) ** 2 / widened
        costs = 0.5 * (squares + np.log(np.float32(2 * np.pi) * widened))
        least = costs.min(axis=2, keepdims=True)
        distances[tile] = np.minimum(np.rint(_STEPS * (costs - least)), 255)
        peaks[tile] = log_weights[tile] - least.sum(axis=(1, 2))
        is_inside = (squares <= truncation**2) & present[tile][:, None, None]
        bits = np.packbits(np.ascontiguousarray(is_inside), axis=-1, bitorder="little").view("<u4")[..., 0]
        inside[tile, :, :, :size] = bits.transpose(1, 2, 0)
    ceiling = float(peaks[present].max()) + np.log(size)
    constants = np.minimum(np.rint(_STEPS * (ceiling - peaks)), _NEVER)
    floor = min(np.median(constants[present]) + _STEPS * _TRUNCATED_DEPTH, _NEVER) if truncation < np.inf else _NEVER
    return _Tables(frozen(distances), frozen(constants, np.uint16), frozen(inside), int(floor), float(ceiling))


@inline
def _add_log(first: Vector, second: Vector) -> Vector:
    least = simd.minimum(first, second)
    gap = simd.maximum(first, second) - least
    for step in _ADD_LOG_STEPS:
        least = simd.where(gap < step, simd.subtract_saturated(least, 1), least)
    return least


@kernel
def _add_scores(tables: _Tables, codes: Array, takes_max: bool, alive: Array, out: Array) -> tuple[int, int]:
    """Add one stream's log likelihoods to `out`. Returns how many Gaussians counted, and how many vectors."""
    tiles, size, dimensions, _, _ = tables.distances.shape
    gaussians = vectors = 0
    for tile in range(tiles):
        for frame in range(len(codes)):
            levels = codes[frame]
            for first in range(0, size, LANES):
                bits = simd.load(tables.inside, (tile, 0, levels[0], first), LANES)
                for dimension in range(1, dimensions):
                    bits &= simd.load(tables.inside, (tile, dimension, levels[dimension], first), LANES)
                simd.store(alive, first, bits)

            total = simd.splat(np.uint16(tables.floor), _TILE)
            for gaussian in range(size):
                if not alive[gaussian]:
                    continue
                cost = simd.load(tables.constants, (tile, gaussian), _TILE)
                for dimension in range(dimensions):
                    distance = simd.load(tables.distances, (tile, gaussian, dimension, levels[dimension]), _TILE)
                    cost = simd.add_saturated(cost, simd.convert(distance, np.uint16))
                counts = simd.mask_of_bits(alive[gaussian])
                total = simd.where(counts, simd.minimum(total, cost) if takes_max else _add_log(total, cost), total)
                gaussians, vectors = gaussians + simd.count(counts), vectors + 1

            at = (frame, tile * _TILE)
            score = simd.multiply_add(
                simd.convert(simd.convert(total, np.int32), np.float32), -1 / _STEPS, tables.ceiling
            )
            simd.store(out, at, simd.load(out, at, _TILE) + score)
    return gaussians, vectors

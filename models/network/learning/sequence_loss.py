"""Lattice-free MMI (Povey et al., 2016), smoothed with cross-entropy.

    loss = log P(audio | any senones) - log P(audio | the aligned senones, give or take TOLERANCE frames)

Both take the scores times ACOUSTIC_SCALE, and the loss is divided by it. Cross-entropy takes them as they are.
"Any senones" is a bigram over them, counted from the alignments, with a small leak to the unigram.
It is small enough to sum over exactly, for LANES sequences at a time.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array, aligned_zeros, frozen, offsets, single, unsigned
from ....common.kernels import simd, vector_math
from ....common.kernels.decorators import inline, kernel
from ....common.kernels.simd import Vector
from ....common.kernels.vector_math import LANES
from ..shape import ACOUSTIC_SCALE, ROW_FRAMES

TOLERANCE = 4
LEAK = 0.01
CROSS_ENTROPY = 0.4
# Neither loss cares about a constant added to a row. This weight on its square keeps the rows near zero.
ANCHOR = 0.002
_BAND = 2 * TOLERANCE + 1
_MOVES = ROW_FRAMES + 1
_LARGEST_SCORE = 54.0


class _Arcs(NamedTuple):
    first: Array  # [outputs + 1]
    other: Array  # the output at the arc's other end
    probability: Array


class _Bigram(NamedTuple):
    prior: Array
    incoming: _Arcs
    outgoing: _Arcs


class _Paths(NamedTuple):
    """The aligned states that each row of a sequence may be in: a band, from `lowest` on."""

    lowest: Array  # [LANES, rows]
    outputs: Array  # [LANES, rows, _BAND]
    moves: Array  # [LANES, rows, _BAND, _MOVES]: the probability of coming from so many states before; 0 off the band


class _Scratch(NamedTuple):
    likelihoods: Array  # [rows, outputs, LANES], as is the next
    forward: Array
    totals: Array  # [rows, forward or prior-weighted, LANES]
    backward: Array  # [outputs, LANES], as are the next two
    onward: Array
    gradient: Array
    tile: Array
    targets: Array  # [LANES, rows, _BAND]: the aligned states' posteriors
    band: Array  # [rows, forward or backward, _BAND]


class Losses(NamedTuple):
    """For each row."""

    mmi: float
    cross_entropy: float


class SequenceLoss:
    def __init__(self, alignments: Iterable[Array], outputs: int, prior: Array | None = None) -> None:
        """`alignments` give the output of each frame, and by default the `prior`. `outputs` is a multiple of LANES."""
        pairs = np.concatenate([a[:-ROW_FRAMES].astype(np.int64) * outputs + a[ROW_FRAMES:] for a in alignments])
        self._keys, counts = np.unique(pairs, return_counts=True)
        source, target = np.divmod(self._keys, outputs)
        seen = np.bincount(source, counts, outputs)
        self._probabilities = (1 - LEAK) * counts / seen[source]
        self.prior = (seen + 1) / (seen + 1).sum() if prior is None else prior

        def arcs(own: Array, other: Array) -> _Arcs:
            order, first = np.argsort(own, kind="stable"), offsets(np.bincount(own, minlength=outputs))
            return _Arcs(frozen(first, "u4"), frozen(other[order], "u4"), frozen(self._probabilities[order], "f4"))

        self._bigram = _Bigram(frozen(self.prior, np.float32), arcs(target, source), arcs(source, target))
        self._scratch: _Scratch | None = None

    def __call__(self, scores: Array, alignments: Array) -> Losses:
        """Replace bfloat16 `scores`, [LANES, rows, outputs] as uint16, by the gradient of the rows' summed loss."""
        _, rows, outputs = scores.shape
        if self._scratch is None or len(self._scratch.forward) != rows:
            self._scratch = _new_scratch(rows, outputs)
        scratch = self._scratch
        paths = _Paths(*map(np.stack, zip(*(self._paths(frames, rows) for frames in alignments), strict=True)))
        _forward(scores, self._bigram, scratch)
        aligned = sum(_aligned_posteriors(paths, lane, scratch) for lane in range(LANES))
        _backward(self._bigram, paths, scratch, scores)

        heard = scratch.likelihoods[np.arange(rows)[:, None], paths.outputs, np.arange(LANES)[:, None, None]]
        log_any, log_weighted = np.log(scratch.totals).sum(axis=(0, 2), dtype=float)
        log_targets = (scratch.targets * (np.log(heard) / ACOUSTIC_SCALE + np.log(self.prior[paths.outputs]))).sum()
        return Losses((log_any - aligned) / (LANES * rows), (log_weighted - log_targets) / (LANES * rows))

    def transition(self, source: Array, target: Array) -> Array:
        keys = source.astype(np.int64) * len(self.prior) + target
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._probabilities[places], 0) + LEAK * self.prior[target]

    def _paths(self, frames: Array, rows: int) -> tuple[Array, Array, Array]:
        is_new = np.append(True, frames[1:] != frames[:-1])
        state_of, outputs, centres = np.cumsum(is_new) - 1, frames[is_new], ROW_FRAMES * np.arange(rows)
        lowest, highest = (state_of.take(centres + shift, mode="clip") for shift in (-TOLERANCE, TOLERANCE))
        before = outputs.take(np.arange(len(outputs))[:, None] - np.arange(_MOVES), mode="clip")
        states = lowest[:, None] + np.arange(_BAND)
        moves = self.transition(before, outputs[:, None]).take(states, axis=0, mode="clip")
        moves[0] = LEAK * self.prior[outputs.take(states[0], mode="clip"), None]
        return (
            lowest,
            outputs.take(states, mode="clip").astype(np.int64),
            moves * (states <= highest[:, None])[..., None],
        )


def _new_scratch(rows: int, outputs: int) -> _Scratch:
    shapes = [(rows, outputs, LANES)] * 2 + [(rows, 2, LANES)] + [(outputs, LANES)] * 3 + [(2 * LANES, LANES)]
    lanes = [aligned_zeros(shape, np.float32) for shape in shapes]
    return _Scratch._make([*lanes, np.zeros((LANES, rows, _BAND)), np.zeros((rows, 2, _BAND))])


@inline
def _unscaled(likelihood: Vector) -> Vector:
    """To the power of 1 / ACOUSTIC_SCALE."""
    return likelihood * likelihood * likelihood


@inline
def _over_arcs(arcs: _Arcs, output: int, values: Array) -> Vector:
    total = simd.splat(single(0), LANES)
    for arc in range(np.uint64(arcs.first[output]), np.uint64(arcs.first[output + 1])):
        total += simd.load(values, arcs.other[arc], LANES) * arcs.probability[arc]
    return total


@inline
def _read_row(scores: Array, row: int, tile: Array, likelihoods: Array) -> None:
    for first in range(0, scores.shape[2], LANES):
        for lane in range(LANES):
            widened = simd.convert(simd.load(scores, (lane, row, first), LANES), np.uint32) << 16
            score = simd.minimum(simd.reinterpret(widened, np.float32), _LARGEST_SCORE)
            simd.store(tile, lane, vector_math.exp(simd.maximum(score, -_LARGEST_SCORE) * ACOUSTIC_SCALE))
        vector_math.transpose(tile)
        for place in range(LANES):
            simd.store(likelihoods, first + place, simd.load(tile, place, LANES))


@inline
def _write_row(gradient: Array, tile: Array, row: int, out: Array) -> None:
    for first in range(0, out.shape[2], LANES):
        for place in range(LANES):
            simd.store(tile, place, simd.load(gradient, first + place, LANES))
        vector_math.transpose(tile)
        for lane in range(LANES):
            rounded = simd.reinterpret(simd.load(tile, lane, LANES), np.uint32) + 0x8000
            simd.store(out, (lane, row, first), simd.convert(rounded >> 16, np.uint16))


@kernel
def _forward(scores: Array, bigram: _Bigram, scratch: _Scratch) -> None:
    """Each row of `forward` is scaled as if the row before summed to one."""
    scale = simd.splat(single(0), LANES)
    for row in range(scores.shape[1]):
        likelihoods, before, now = scratch.likelihoods[row], scratch.forward[max(row - 1, 0)], scratch.forward[row]
        _read_row(scores, row, scratch.tile, likelihoods)
        total = weighted = simd.splat(single(0), LANES)
        for output in range(len(now)):
            heard, prior = simd.load(likelihoods, output, LANES), bigram.prior[output]
            reached = (_over_arcs(bigram.incoming, output, before) * scale + single(LEAK) * prior) * heard
            simd.store(now, output, reached)
            total, weighted = total + reached, weighted + _unscaled(heard) * prior
        simd.store(scratch.totals, (row, 0), total)
        simd.store(scratch.totals, (row, 1), weighted)
        scale = 1.0 / total


@kernel
def _aligned_posteriors(paths: _Paths, lane: int, scratch: _Scratch) -> float:
    """Fill one sequence's `targets`, and return the log likelihood of its aligned paths."""
    lowest, outputs, moves = paths.lowest[lane], paths.outputs[lane], paths.moves[lane]
    forward, backward, log_likelihood = scratch.band[:, 0], scratch.band[:, 1], 0.0
    for row in range(len(lowest)):
        total = 0.0
        for place in range(_BAND):
            reached = 0.0 if row else moves[0, place, 0]
            for move in range(_MOVES if row else 0):
                source = lowest[row] + place - move - lowest[row - 1]
                reached += forward[row - 1, source] * moves[row, place, move] if 0 <= source < _BAND else 0.0
            forward[row, place] = reached * scratch.likelihoods[row, outputs[row, place], lane]
            total += forward[row, place]
        for place in range(_BAND):
            forward[row, place], backward[row, place] = forward[row, place] / total, row == len(lowest) - 1
        log_likelihood += np.log(total)

    for row in range(len(lowest) - 1, -1, -1):
        total = 0.0
        for place in range(_BAND):
            total += forward[row, place] * backward[row, place]
        for place in range(_BAND):
            scratch.targets[lane, row, place] = forward[row, place] * backward[row, place] / total
            onward = backward[row, place] / total * scratch.likelihoods[row, outputs[row, place], lane]
            for move in range(_MOVES if row else 0):
                source = lowest[row] + place - move - lowest[row - 1]
                if 0 <= source < _BAND:
                    backward[row - 1, source] += onward * moves[row, place, move]
    return log_likelihood


@kernel
def _backward(bigram: _Bigram, paths: _Paths, scratch: _Scratch, out: Array) -> None:
    backward, onward, gradient = scratch.backward, scratch.onward, scratch.gradient
    for output in range(len(backward)):
        simd.store(backward, output, simd.splat(single(1), LANES))
    for row in range(out.shape[1] - 1, -1, -1):
        scale, weighted = 1.0 / simd.load(scratch.totals, (row, 0), LANES), simd.load(scratch.totals, (row, 1), LANES)
        pull = (CROSS_ENTROPY + 2 * ANCHOR * vector_math.log(weighted)) / weighted
        leaked = simd.splat(single(0), LANES)
        for output in range(len(backward)):
            heard, prior = simd.load(scratch.likelihoods, (row, output), LANES), bigram.prior[output]
            rest = simd.load(backward, output, LANES) * scale
            posterior = simd.load(scratch.forward, (row, output), LANES) * rest
            simd.store(gradient, output, posterior + _unscaled(heard) * pull * prior)
            simd.store(onward, output, heard * rest)
            leaked += heard * rest * prior
        for output in range(len(backward)):
            simd.store(backward, output, _over_arcs(bigram.outgoing, output, onward) + leaked * LEAK)
        for lane in range(LANES):
            for place in range(_BAND):
                target = unsigned(paths.outputs[lane, row, place])
                gradient[target, lane] -= (1 + CROSS_ENTROPY) * scratch.targets[lane, row, place]
        _write_row(gradient, scratch.tile, row, out)

"""The small network's last layer: from embeddings to rows of senone scores, alone or added to a Gaussian scorer's.

A score is log P(senone | audio) - log P(senone). The network hardly ever learns a context-independent senone,
which the search's look-ahead needs, so that gets the best of its family's scores, each times its share of the family.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, aligned_copy, aligned_zeros, frozen, offsets, round_up, single
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.vector_math import LANES
from ..phones import PhoneSet
from ..scorers.interface import ScoreBlock
from .products import STORE, Rows, Weights, make_rows, multiply, pack_quantised, quantise
from .shape import ACOUSTIC_SCALE, ROW_FRAMES
from .weights import NetworkWeights

# The Gaussians' scores, for which the search's weights are made, are this many times as large as true likelihoods.
_GAUSSIAN_SCALE = 8.0
_STEPS = 64
_MOST_SCORE = 100.0
_ROWS_AT_ONCE = 12
_MOST_SUM = single(32000)


class _Layer(NamedTuple):
    weights: Weights
    log_shares: Array  # by column
    first_column: Array  # [families + 1]


class SenoneRows(NamedTuple):
    """The same layer, for work that scores a few senones one at a time."""

    codes: Array  # [senones, bottleneck]
    scales: Array
    biases: Array


NO_ROWS = SenoneRows(frozen(np.zeros((0, 0), np.int8)), frozen([], np.float32), frozen([], np.float32))


def senone_rows(weights: NetworkWeights, phones: PhoneSet) -> SenoneRows:
    """The context-independent senones of speech, which it has not learnt, score 0."""
    codes, scales, biases = weights.matrix("output")
    is_learnt = np.ones(len(codes), bool)
    is_learnt[phones.senones[: len(phones.names)][~phones.is_filler]] = False
    return SenoneRows(codes, frozen(scales * is_learnt), frozen(biases * is_learnt))


@inline
def score_senone(rows: SenoneRows, senone: int, embedding: Array) -> float:
    sums = simd.splat(single(0), LANES)
    for first in range(0, rows.codes.shape[1], LANES):
        codes = simd.convert(simd.load(rows.codes, (senone, first), LANES), np.float32)
        sums = simd.multiply_add(codes, simd.load(embedding, first, LANES), sums)
    return simd.total(sums) * rows.scales[senone] + rows.biases[senone]


def families(phones: PhoneSet, senones: int) -> Array:
    """For each senone, which state of which phone it is."""
    phone, state = phones.senone_owners(senones)
    return phone * phones.states + state


class SenoneLayer:
    """Has the attributes of a `Scorer`, but scores embeddings."""

    row_type: type = np.int16
    unit = ACOUSTIC_SCALE * _GAUSSIAN_SCALE / ROW_FRAMES / _STEPS

    def __init__(self, weights: NetworkWeights, phones: PhoneSet) -> None:
        log_prior = weights.arrays["log_prior"]
        family = np.unique(families(phones, len(log_prior)), return_inverse=True)[1]
        # A family's columns lie together, and its context-independent senone has the lowest number.
        order, first_column = np.argsort(family, kind="stable"), offsets(np.bincount(family))
        self.columns, self.width = frozen(np.argsort(order)), round_up(len(order), LANES)
        log_shares = log_prior - np.log(np.bincount(family, np.exp(log_prior)))[family]
        matrix = [part[order] for part in weights.matrix("output")]
        padded_shares = aligned_copy(np.pad(log_shares[order], (0, LANES)), np.float32)
        self._layer = _Layer(pack_quantised(*matrix), padded_shares, frozen(first_column))
        self.model_bytes = sum(array.nbytes for array in self._layer.weights) + padded_shares.nbytes

        codes, scales, biases = (part[phones.senones[phones.silence, 0]] for part in weights.matrix("output"))
        self._silence = codes * scales, biases + log_prior[phones.senones[phones.silence, 0]]

    def log_silence(self, embeddings: Array) -> Array:
        """For each, about the log probability that it is no speech."""
        return np.einsum("fd,d->f", embeddings, self._silence[0]) + self._silence[1]

    def start(self) -> ScoreBlock:
        rows = make_rows(_ROWS_AT_ONCE, len(self._silence[0]))
        # Families are read in whole vectors, which may reach past the last row.
        floats = aligned_zeros((_ROWS_AT_ONCE + 1, self.width), np.float32)
        return lambda embeddings, out: _score(self._layer, embeddings.copy(), rows, floats, out)


@inline
def _best_of_family(scores: Array, log_shares: Array, start: int, stop: int) -> float:
    best = simd.splat(IMPOSSIBLE, LANES)
    for column in range(start, stop, LANES):
        wanted = simd.first_lanes(best, min(stop - column, LANES))
        weighted = simd.load(scores, column, LANES) + simd.load(log_shares, column, LANES)
        best = simd.where(wanted, simd.maximum(weighted, best), best)
    return simd.largest(best)


@specialised
@kernel
def _score(layer: _Layer, embeddings: Array, rows: Rows, floats: Array, out: Array) -> None:
    for first in range(0, len(out), _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, len(out) - first)
        quantise(embeddings[first : first + count], rows)
        multiply(rows, layer.weights, floats[:count], STORE)
        for row in range(count):
            scores = floats[row]
            for family in range(len(layer.first_column) - 1):
                start, stop = layer.first_column[family], layer.first_column[family + 1]
                scores[start] = _best_of_family(scores, layer.log_shares, start, stop)
            for column in range(0, len(scores), LANES):
                score = simd.minimum(simd.maximum(simd.load(scores, column, LANES), -_MOST_SCORE), _MOST_SCORE)
                simd.store(out, (first + row, column), simd.convert(score * _STEPS, np.int16))


@kernel
def mix_rows(rows: Array, weight: float, others: Array, other_weight: float, other_column: Array) -> None:
    """Weigh `rows`, and add the scores of `others`, which have their own order of columns."""
    limit = _MOST_SUM if simd.element_bytes(rows) == 2 else -IMPOSSIBLE
    for row in range(len(rows)):
        own, other = rows[row], others[row]
        for column in range(len(own)):
            total = weight * single(own[column]) + other_weight * single(other[other_column[column]])
            own[column] = min(max(total, -limit), limit)

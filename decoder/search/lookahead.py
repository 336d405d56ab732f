"""Acoustic look-ahead: how well the next frames suit each state of each phone, given the phone that follows.

It is a backward Viterbi pass over context-independent phones, in which any phone may follow the second.
Most active HMMs differ only in their right context, and this tells them apart long before they end.
It steers pruning only, and never enters a path's score.
"""

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, Record, Records, single, unsigned
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from .layout import ANYTHING, ENTRY, LEAVE, SKIP, STAY, STEP, Network, Phonetics, Scores

# One pass serves this many frames of audio. More would save little, and hold up live results.
HOP_FRAMES = 4
# About what the language model charges for a phone. It keeps the pass from flitting between phones as no word could.
PHONE_LOG_PROB = single(-1.4)
_VARIANT_LANES = 32


@inline
def _best_in_columns(rows: Array, row: int, start: int, stop: int) -> float:
    best = simd.splat(rows[row, start], _VARIANT_LANES)
    for column in range(start, stop, _VARIANT_LANES):
        wanted = simd.first_lanes(best, min(stop - column, _VARIANT_LANES))
        best = simd.where(wanted, simd.maximum(simd.load(rows, (row, column), _VARIANT_LANES), best), best)
    return single(simd.largest(best))


@inline
def prepare_rows(network: Network, scores: Scores, status: Record, available: int) -> None:
    """Sum up the rows that have arrived since the last call."""
    base_hmms = network.phonetics.base_hmms
    for frame in range(status.prepared, available):
        row = frame % len(scores.rows)
        best = simd.convert(simd.gather(scores.rows, row, base_hmms[0].columns), np.float32)
        for hmm in base_hmms:
            best = simd.maximum(simd.convert(simd.gather(scores.rows, row, hmm.columns), np.float32), best)
        scores.ceiling[row] = simd.largest(best)
        if network.weights.lookahead:
            _prepare_moves(network, scores, row)
    status.prepared = available


@inline
def _prepare_moves(network: Network, scores: Scores, row: int) -> None:
    """A state's score is halfway from its context-independent one to its best in any context.

    That foretells the search's own scores better than either.
    """
    phonetics, weights, moves = network.phonetics, network.weights, scores.moves[row]
    for phone in range(len(moves)):
        for lane in range(ENTRY + 1, moves.shape[2]):
            start, stop = phonetics.variants[phone, lane, 0], phonetics.variants[phone, lane, 1]
            scores.in_context[phone, lane] = _best_in_columns(scores.rows, row, start, stop)
    for phone in range(len(moves)):
        hmm = phonetics.base_hmms[phone]
        independent = simd.convert(simd.gather(scores.rows, row, hmm.columns), np.float32)
        in_context = simd.maximum(independent, simd.load_like(scores.in_context, phone, hmm.columns))
        heard = ((independent + in_context) * 0.5 - scores.ceiling[row]) * weights.acoustic
        for move in range(LEAVE):
            chance = simd.load_like(phonetics.transitions, (hmm.matrix, move), hmm.columns)
            simd.store(moves, (phone, move), (chance + heard) * weights.lookahead)
        chance = simd.load_like(phonetics.transitions, (hmm.matrix, LEAVE), hmm.columns)
        simd.store(moves, (phone, LEAVE), (chance + weights.language * PHONE_LOG_PROB) * weights.lookahead)


@inline
def _move(network: Network, scores: Scores, row: int, phone: int, move: int) -> Vector:
    return simd.load_like(scores.moves, (row, phone, move), network.phonetics.base_hmms[0].columns)


@inline
def _follower_count(phonetics: Phonetics) -> int:
    return len(phonetics.first_member) - 1


@inline
def outlook_of(phonetics: Phonetics, phone: int, follower: int) -> int:
    return unsigned((1 + phone) * _follower_count(phonetics) + follower)


@inline
def _enter_followers(network: Network, scores: Scores, row: int, after: Records, before: Records) -> None:
    """What it is worth to enter each follower in the frame of `row`. It fills all of a future's lanes."""
    phonetics = network.phonetics
    phones = len(phonetics.base_hmms)
    for phone in range(phones):
        step, skip = _move(network, scores, row, phone, STEP), _move(network, scores, row, phone, SKIP)
        future = simd.whole(after[outlook_of(phonetics, phone, phones + ANYTHING)].lanes)
        entered = simd.maximum(simd.rotate(future + step, -1), simd.rotate(future + skip, -2))
        simd.store(before[phone].lanes, 0, simd.filled(future, simd.lane(entered, ENTRY)))
    for group in range(phones, _follower_count(phonetics)):
        best = simd.filled(simd.whole(before[0].lanes), IMPOSSIBLE)
        for at in range(phonetics.first_member[group], phonetics.first_member[group + 1]):
            best = simd.maximum(simd.whole(before[phonetics.members[unsigned(at)]].lanes), best)
        simd.store(before[group].lanes, 0, best)


@inline
def _step_back(network: Network, scores: Scores, row: int, after: Records, before: Records) -> None:
    """Each phone's futures before the frame of `row`. A vector holds several; no move crosses between them."""
    phonetics, per_vector = network.phonetics, LANES // len(after[0].lanes)
    for phone in range(len(phonetics.base_hmms)):
        first = np.uint64(outlook_of(phonetics, phone, 0))
        stay = simd.repeat(_move(network, scores, row, phone, STAY), LANES)
        step = simd.repeat(_move(network, scores, row, phone, STEP), LANES)
        skip = simd.repeat(_move(network, scores, row, phone, SKIP), LANES)
        leave = simd.repeat(_move(network, scores, row, phone, LEAVE), LANES)
        for vector in range(_follower_count(phonetics) // per_vector):
            follower = np.uint64(vector * per_vector)
            future = simd.load(after[first + follower].lanes, 0, LANES)
            best = simd.maximum(future + stay, simd.rotate(future + step, -1))
            if phonetics.has_skips:
                best = simd.maximum(simd.rotate(future + skip, -2), best)
            best = simd.maximum(simd.load(before[follower].lanes, 0, LANES) + leave, best)
            simd.store(before[first + follower].lanes, 0, best)


@inline
def look_ahead(network: Network, scores: Scores, first: int, horizon: int) -> None:
    """Fill `scores.futures` for the hop that starts at the frame `first`, by a pass back from the frame `horizon`."""
    last_slot = len(scores.futures) - 1
    after = scores.futures[min(horizon - first, last_slot)]
    simd.clear(after)
    for frame in range(horizon - 1, first - 1, -1):
        # The frames beyond the hop all pass through its last slot.
        row, before = (frame + 1) % len(scores.rows), scores.futures[min(frame - first, last_slot)]
        _enter_followers(network, scores, row, after, before)
        _step_back(network, scores, row, after, before)
        after = before

"""Acoustic look-ahead: how well the next few frames suit each state of each context-independent phone.

It steers pruning only, and never enters a path's score.
"""

from ...common import simd
from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Record, single
from ...common.kernel import inline
from .layout import ENTRY, LEAVE, STAY, Network, Phonetics, Scores

# Keeps the look-ahead from flitting between phones as no word could.
_SWITCH_PENALTY = single(-4.0)


@inline
def prepare_rows(network: Network, scores: Scores, status: Record, available: int) -> None:
    """Pick the context-independent scores out of the rows that have arrived since the last call."""
    base_hmms = network.phonetics.base_hmms
    for frame in range(status.prepared, available):
        row = frame % len(scores.rows)
        best = simd.gather(scores.rows, row, base_hmms[0].columns)
        for phone in range(len(base_hmms)):
            states = simd.gather(scores.rows, row, base_hmms[phone].columns)
            simd.store(scores.base, (row, phone), states)
            best = simd.maximum(states, best)
        scores.ceiling[row] = simd.largest(best)
    status.prepared = available


@inline
def _moves(phonetics: Phonetics, phone: int, move: int) -> simd.Vector:
    hmm = phonetics.base_hmms[phone]
    return simd.load_like(phonetics.transitions, (hmm.matrix, move), hmm.columns)


@inline
def look_ahead(network: Network, scores: Scores, frame: int, horizon: int) -> None:
    """Fill `future` and `gate` by a backward Viterbi pass through a phone loop, from `horizon` to after `frame`."""
    phonetics, future = network.phonetics, scores.future
    phones, shape = len(future), phonetics.base_hmms[0].columns
    nothing = simd.filled(_moves(phonetics, 0, STAY), IMPOSSIBLE)
    for phone in range(phones):
        simd.store(future, phone, simd.filled(nothing, 0))

    # Leaving a phone is worth the best entry to any. That is known only after a step, so it joins in the next.
    switch, best = IMPOSSIBLE, simd.filled(nothing, 0)
    for later in range(horizon, frame, -1):
        row, best = later % len(scores.rows), nothing
        for phone in range(phones):
            leaves = _moves(phonetics, phone, LEAVE) > LEAST_POSSIBLE
            after = simd.load_like(future, phone, shape)
            after = simd.where(leaves, simd.maximum(after, switch), after)
            heard = simd.multiply_add(simd.load_like(scores.base, (row, phone), shape), network.weights.acoustic, after)
            heard = simd.where(simd.load_like(scores.is_state, 0, shape) > 0, heard, IMPOSSIBLE)
            before = simd.maximum(heard, simd.rotate(heard, -1))
            if phonetics.has_skips:
                before = simd.maximum(before, simd.shift_down(heard, 2, IMPOSSIBLE))
            simd.store(future, phone, before)
            best = simd.maximum(before, best)
        switch = simd.first_lane(best) + _SWITCH_PENALTY

    top, anything = simd.largest(best), IMPOSSIBLE
    for phone in range(phones):
        after = simd.load_like(future, phone, shape)
        after = simd.where(_moves(phonetics, phone, LEAVE) > LEAST_POSSIBLE, simd.maximum(after, switch), after)
        simd.store(future, phone, (after - top) * network.weights.lookahead)
        scores.gate[phone] = future[phone, ENTRY]
        anything = max(anything, future[phone, ENTRY])
    pause = IMPOSSIBLE
    for filler in range(len(phonetics.filler_phones)):
        pause = max(pause, scores.gate[phonetics.filler_phones[filler]])
    scores.gate[phones], scores.gate[phones + 1] = pause, anything

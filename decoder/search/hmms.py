"""The active HMMs: entering them, the Viterbi step inside them, and pruning."""

import numpy as np

from ...common.arrays import CACHE_LINE, IMPOSSIBLE, Record, Records, single, unsigned
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.simd import Vector
from .layout import (
    BOUNDARY,
    ENTRY,
    KIND_MASK,
    LEAVE,
    SKIP,
    STAY,
    STEP,
    Bars,
    Beams,
    Cache,
    Network,
    Phonetics,
    Scores,
    Tokens,
)

# How many tokens ahead to start loading.
_PREFETCH = 8
_WIDEST = single(1.6)


@inline
def _moves(phonetics: Phonetics, token: Record, move: int) -> Vector:
    return simd.load_like(phonetics.transitions, (token.matrix, move), token.scores)


@inline
def advance_hmms(network: Network, tokens: Tokens, scores: Scores, futures: Records, active: int, row: int) -> float:
    """One Viterbi step inside every active HMM. Returns the best fitness."""
    phonetics, scale = network.phonetics, network.weights.acoustic
    offset, best = -scale * scores.ceiling[row], IMPOSSIBLE
    next_row, per_line = (row + 1) % len(scores.rows), CACHE_LINE // simd.element_bytes(scores.rows)
    for position in range(active):
        # Neither the next frame's scores nor the tokens come in an order that the processor could foresee.
        simd.prefetch(scores.rows, (next_row, min(position * per_line, scores.rows.shape[1])))
        simd.prefetch(tokens.slots, tokens.active[unsigned(min(position + _PREFETCH, active - 1))])
        token = tokens.slots[tokens.active[position]]
        old, old_links = simd.whole(token.scores), simd.whole(token.links)
        stay = old + _moves(phonetics, token, STAY)
        step = simd.rotate(old, 1) + _moves(phonetics, token, STEP)
        new, links = simd.maximum(step, stay), simd.where(step > stay, simd.rotate(old_links, 1), old_links)
        if phonetics.has_skips:
            skip = simd.rotate(old, 2) + _moves(phonetics, token, SKIP)
            new, links = simd.maximum(skip, new), simd.where(skip > new, simd.rotate(old_links, 2), links)
        heard = simd.convert(simd.gather(scores.rows, row, token.columns), np.float32)
        new += simd.multiply_add(heard, scale, offset)
        simd.store(token.scores, 0, new)
        simd.store(token.links, 0, links)

        fitness = simd.largest(new + simd.whole(futures[token.outlook].lanes))
        tokens.fitness[position], best = fitness, fitness if fitness > best else best
        leaving = simd.largest(new + _moves(phonetics, token, LEAVE))
        tokens.leaving[position] = leaving + futures[token.follower].lanes[ENTRY]
    return best


@inline
def beam_scale(tokens: Tokens, active: int, beams: Beams, best: float) -> float:
    """What to multiply the beams by: more while few HMMs compete, and less if that keeps `max_hmms`."""
    if active < beams.min_hmms:
        return min(np.sqrt(np.sqrt(single(beams.min_hmms / (active + 1)))), _WIDEST)
    if active <= beams.max_hmms:
        return single(1)
    bins = len(tokens.histogram) - 1
    simd.clear(tokens.histogram)
    per_unit = single(bins) / beams.hmm
    for position in range(active):
        distance = (best - tokens.fitness[position]) * per_unit
        tokens.histogram[unsigned(distance if distance < bins else single(bins))] += 1
    kept = tokens.histogram[0]
    for number in range(1, bins):
        kept += tokens.histogram[number]
        if kept > beams.max_hmms:
            return single(number / bins)
    return single(1)


@inline
def prune(tokens: Tokens, status: Record, best: float, bars: Bars, exit_beam: float) -> int:
    """Drop the HMMs below the bar. Lists in `tokens.chosen` those that a path may leave, and returns how many."""
    kept, free, leavers = 0, status.free, 0
    # Who stays is unpredictable, so every list is written and only the counts differ.
    for position in range(status.active):
        slot, fitness = tokens.active[position], tokens.fitness[position]
        tokens.active[unsigned(kept)] = tokens.free[unsigned(free)] = tokens.chosen[unsigned(leavers)] = slot
        stays = fitness >= bars.hmm
        kept, free = kept + stays, free + (not stays)
        # A path far behind its own HMM's best has the same phones at a worse time.
        leavers += stays & (tokens.leaving[position] > max(bars.phone, fitness - exit_beam))
        if fitness == best:
            status.best_token = slot
    for position in range(status.free, free):
        tokens.slots[tokens.free[unsigned(position)]].arc = 0
    status.active, status.free = kept, free
    return leavers


@inline
def leaving_path(phonetics: Phonetics, token: Record) -> tuple[float, int]:
    """The score and link of the best path out of an HMM."""
    leaving = simd.whole(token.scores) + _moves(phonetics, token, LEAVE)
    score = simd.largest(leaving)
    return score, simd.largest(simd.where(leaving < score, 0, simd.whole(token.links)))


@inline
def _offer(token: Record, path: Record) -> None:
    is_better = path.score > token.scores[ENTRY]
    token.links[ENTRY] = simd.pick(is_better, path.link, token.links[ENTRY])
    token.scores[ENTRY] = max(path.score, token.scores[ENTRY])


@inline
def enter_hmms(phonetics: Phonetics, cache: Cache, tokens: Tokens, status: Record, count: int) -> None:
    """Put the first paths of `tokens.entries` into their HMMs: first those that are active, then the rest."""
    inactive = 0
    for position in range(count):
        path = tokens.entries[position]
        arc = cache.arcs[path.arc]
        is_active = tokens.slots[arc.token].arc == path.arc
        _offer(tokens.slots[unsigned(arc.token * is_active)], path)
        simd.prefetch(phonetics.hmms, arc.label)
        tokens.chosen[unsigned(inactive)] = position
        inactive += not is_active

    for position in range(inactive):
        path = tokens.entries[tokens.chosen[position]]
        arc = cache.arcs[path.arc]
        if tokens.slots[arc.token].arc == path.arc:
            _offer(tokens.slots[arc.token], path)
        elif status.free:
            status.free -= 1
            arc.token = tokens.active[unsigned(status.active)] = tokens.free[unsigned(status.free)]
            status.active += 1
            token, hmm = tokens.slots[arc.token], phonetics.hmms[arc.label]
            simd.store(token.scores, 0, simd.filled(simd.whole(token.scores), IMPOSSIBLE))
            simd.store(token.links, 0, simd.filled(simd.whole(token.links), path.link))
            simd.store(token.columns, 0, simd.whole(hmm.columns))
            token.scores[ENTRY] = path.score
            token.matrix, token.outlook, token.follower = hmm.matrix, arc.outlook, arc.follower
            token.node, token.arc, token.ends_word = path.node, path.arc, arc.place & KIND_MASK == BOUNDARY

"""The frame loop. It finds the words W and state path that maximise

    acoustic log likelihood + lm_weight * log P(W) + word and filler penalties

where a word may take a back-off path although an explicit n-gram exists; the lattice pass corrects that.
Scores are kept relative to each frame's best context-independent senone, so they stay small.
"""

import numpy as np

from ...common import simd
from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Record, Records, signed, single, unsigned
from ...common.kernel import inline, kernel
from ...common.simd import Vector
from . import node_cache
from .expansion import resolve
from .layout import (
    BOUNDARY,
    BRANCH,
    ENTRY,
    HMM,
    KIND_MASK,
    LEAVE,
    PLACE_MASK,
    ROOT,
    SKIP,
    STAY,
    STEP,
    WORD,
    Beams,
    Cache,
    Network,
    Phonetics,
    Scores,
    Tokens,
    Trace,
    Words,
)
from .lookahead import look_ahead, prepare_rows

# How many crossings ahead to start loading an arc, and then the node that it points to.
_ARC_PREFETCH, _NODE_PREFETCH = 12, 6
_TOKEN_PREFETCH, _FLOATS_PER_LINE = 8, 16
_WIDEST = single(1.6)


@inline
def _moves(phonetics: Phonetics, token: Record, move: int) -> Vector:
    return simd.load_like(phonetics.transitions, (token.matrix, move), token.scores)


@inline
def _advance_hmms(network: Network, tokens: Tokens, scores: Scores, status: Record, row: int) -> float:
    """One Viterbi step inside every active HMM. Returns the best fitness."""
    phonetics, scale = network.phonetics, network.weights.acoustic
    offset, best = -scale * scores.ceiling[row], IMPOSSIBLE
    following, last = (row + 1) % len(scores.rows), status.active - 1
    for position in range(status.active):
        # Neither the next frame's scores nor the tokens come in an order that the processor could foresee.
        simd.prefetch(scores.rows, (following, min(position * _FLOATS_PER_LINE, scores.rows.shape[1])))
        simd.prefetch(tokens.slots, tokens.active[unsigned(min(position + _TOKEN_PREFETCH, last))])
        token = tokens.slots[tokens.active[position]]
        old, old_links = simd.whole(token.scores), simd.whole(token.links)
        stay, step = (old + _moves(phonetics, token, STAY), simd.rotate(old, 1) + _moves(phonetics, token, STEP))
        new, links = simd.maximum(step, stay), simd.where(step > stay, simd.rotate(old_links, 1), old_links)
        if phonetics.has_skips:
            skip = simd.rotate(old, 2) + _moves(phonetics, token, SKIP)
            new, links = simd.maximum(skip, new), simd.where(skip > new, simd.rotate(old_links, 2), links)
        new += simd.multiply_add(simd.gather(scores.rows, row, token.columns), scale, offset)
        simd.store(token.scores, 0, new)
        simd.store(token.links, 0, links)

        fitness = simd.largest(new + simd.load_like(scores.future, token.phone, token.scores))
        tokens.fitness[position], best = fitness, fitness if fitness > best else best
        tokens.leaving[position] = simd.largest(new + _moves(phonetics, token, LEAVE)) + scores.gate[token.next_phone]
    return best


@inline
def _beam_scale(tokens: Tokens, status: Record, beams: Beams, best: float) -> float:
    """What to multiply the beams by: more while few HMMs compete, and less if that keeps `max_hmms`."""
    if status.active < beams.min_hmms:
        return min(np.sqrt(np.sqrt(single(beams.min_hmms / (status.active + 1)))), _WIDEST)
    if status.active <= beams.max_hmms:
        return single(1)
    bins = len(tokens.histogram) - 1
    for number in range(bins + 1):
        tokens.histogram[number] = 0
    per_unit = single(bins) / beams.hmm
    for position in range(status.active):
        distance = (best - tokens.fitness[position]) * per_unit
        tokens.histogram[unsigned(distance if distance < bins else single(bins))] += 1
    kept = tokens.histogram[0]
    for number in range(1, bins):
        kept += tokens.histogram[number]
        if kept > beams.max_hmms:
            return single(number / bins)
    return single(1)


@inline
def leaving_path(phonetics: Phonetics, token: Record) -> tuple[float, int]:
    """The score and link of the best path out of an HMM."""
    leaving = simd.whole(token.scores) + _moves(phonetics, token, LEAVE)
    score = simd.largest(leaving)
    return score, simd.largest(simd.where(leaving < score, 0, simd.whole(token.links)))


@inline
def _queue(tokens: Tokens, status: Record, arc: int, score: float, link: int) -> None:
    crossing = tokens.crossings[unsigned(status.crossings)]
    crossing.arc, crossing.score, crossing.link = arc, score, link
    # When the queue is full, its last entry is scratch.
    status.crossings = min(status.crossings + 1, len(tokens.crossings) - 1)


@inline
def _prune(phonetics: Phonetics, tokens: Tokens, status: Record, best: float, bar: float, phone_bar: float) -> None:
    """Drop the HMMs below `bar`, and queue the paths that leave one above `phone_bar`."""
    kept, free, leavers = 0, status.free, 0
    # Who stays is unpredictable, so every list is written and only the counts differ.
    for position in range(status.active):
        slot, stays = tokens.active[position], tokens.fitness[position] >= bar
        tokens.active[unsigned(kept)] = tokens.free[unsigned(free)] = tokens.leavers[unsigned(leavers)] = slot
        kept, free = kept + stays, free + (not stays)
        leavers += tokens.leaving[position] > phone_bar
        if tokens.fitness[position] == best:
            status.best_token = slot
    for position in range(leavers):
        token = tokens.slots[tokens.leavers[position]]
        score, link = leaving_path(phonetics, token)
        _queue(tokens, status, token.arc, score, link)
    for position in range(status.free, free):
        tokens.slots[tokens.free[unsigned(position)]].arc = 0
    status.active, status.free = kept, free


@inline
def pronunciation_of(words: Words, word_arc: int) -> int:
    filler = signed(word_arc) - len(words.arcs)
    if filler < 0:
        return signed(words.arcs[word_arc].pronunciation)
    return len(words.word_of) - len(words.filler_penalties) + filler


@inline
def _cap_words(words: Words, cache: Cache, tokens: Tokens, trace: Trace, status: Record, most: int) -> None:
    """Of the queued word ends, keep those of the `most` best words."""
    ends = 0
    for position in range(status.crossings):
        crossing = tokens.crossings[position]
        if cache.arcs[crossing.arc].place & KIND_MASK == BOUNDARY:
            word = words.word_of[pronunciation_of(words, trace.namings[crossing.link].word_arc)]
            tokens.leavers[ends], tokens.fitness[ends], tokens.ending_words[ends] = (position, crossing.score, word)
            ends += 1
    for _ in range(min(most, ends)):
        best = 0
        for end in range(ends):
            if tokens.fitness[end] > tokens.fitness[best]:
                best = end
        for end in range(ends):
            if tokens.ending_words[end] == tokens.ending_words[best]:
                tokens.fitness[end] = IMPOSSIBLE
    for end in range(ends):
        if tokens.fitness[end] > LEAST_POSSIBLE:
            tokens.crossings[tokens.leavers[end]].score = IMPOSSIBLE


@inline
def _enter(
    phonetics: Phonetics, tokens: Tokens, status: Record, arc: Record, where: tuple[int, int], path: tuple[float, int]
) -> None:
    """Put a path at the entry of the HMM on `arc`, whose node and own number are `where`."""
    token = tokens.slots[arc.token]
    if token.arc == where[1]:
        if path[0] > token.scores[ENTRY]:
            token.scores[ENTRY], token.links[ENTRY] = path
    elif status.free:
        status.free -= 1
        arc.token = tokens.active[unsigned(status.active)] = tokens.free[unsigned(status.free)]
        status.active += 1
        token, hmm = tokens.slots[arc.token], phonetics.hmms[arc.label]
        simd.store(token.scores, 0, simd.filled(simd.whole(token.scores), IMPOSSIBLE))
        simd.store(token.links, 0, simd.filled(simd.whole(token.links), path[1]))
        simd.store(token.columns, 0, simd.whole(hmm.columns))
        token.scores[ENTRY] = path[0]
        token.matrix, token.phone, token.next_phone = hmm.matrix, hmm.phone, arc.next_phone
        token.node, token.arc = where


@inline
def end_word(trace: Trace, status: Record, arc: Record, score: float, link: int) -> int:
    """Record the end of the word that `link` names, as its path leaves the last-phone `arc`."""
    naming, end = trace.namings[link], trace.ends[unsigned(status.ends)]
    end.previous, end.word_arc, end.frame = naming.previous, naming.word_arc, status.frame
    # A fan's arcs weigh nothing but look-ahead.
    end.score, end.state, end.exit = score - arc.weight, arc.source, arc.place & PLACE_MASK
    status.ends += 1
    return unsigned(status.ends - 1)


@inline
def _prefetch_target(network: Network, cache: Cache, arc: Record) -> None:
    """Start loading the arc's node or, if it has none yet, what expanding it reads first."""
    if arc.target:
        simd.prefetch(cache.nodes, arc.target)
        simd.prefetch(cache.arcs, arc.target + 2)
    else:
        simd.prefetch(cache.buckets, node_cache.bucket_of(cache, arc.source, arc.place))
        if arc.place & KIND_MASK == BRANCH:
            simd.prefetch(network.words.arcs, arc.source)
            simd.prefetch(network.tree, arc.place & PLACE_MASK)
        else:
            simd.prefetch(cache.buckets, node_cache.bucket_of(cache, arc.source, ROOT))
            simd.prefetch(network.words.states, arc.source)


@inline
def _cross(
    network: Network,
    cache: Cache,
    tokens: Tokens,
    trace: Trace,
    scores: Scores,
    status: Record,
    bars: tuple[float, float],
) -> None:
    """Take queued paths to the next HMMs: across phones, and through word ends and back-offs."""
    phone_bar, word_bar = bars
    position = 0
    while position < status.crossings:
        last = status.crossings - 1
        simd.prefetch(cache.arcs, tokens.crossings[unsigned(min(position + _ARC_PREFETCH, last))].arc)
        _prefetch_target(
            network, cache, cache.arcs[tokens.crossings[unsigned(min(position + _NODE_PREFETCH, last))].arc]
        )
        crossing = tokens.crossings[unsigned(position)]
        position += 1
        incoming, score, link = cache.arcs[crossing.arc], crossing.score, crossing.link
        gate = scores.gate[incoming.next_phone]

        if incoming.carries == HMM and incoming.place & KIND_MASK == BOUNDARY:
            if score + gate <= word_bar:
                continue
            link = end_word(trace, status, incoming, score, link)
            score = trace.ends[link].score
        if not incoming.target:
            incoming.target = resolve(network, cache, status, incoming.source, incoming.place, incoming.stop)
        node = cache.nodes[incoming.target]
        if node.visited == unsigned(status.clock) and node.best >= score:
            continue
        node.visited, node.best = status.clock, score
        if incoming.carries == WORD:
            naming = trace.namings[unsigned(status.namings)]
            naming.previous, naming.word_arc = link, incoming.label
            link = unsigned(status.namings)
            status.namings += 1

        for number in range(incoming.target + 1, incoming.target + 1 + node.arc_count):
            arc = cache.arcs[number]
            onward = score + arc.weight
            if onward + gate <= phone_bar:
                break
            if arc.carries == HMM:
                _enter(network.phonetics, tokens, status, arc, (incoming.target, number), (onward, link))
            elif onward + scores.gate[arc.next_phone] > (word_bar if arc.carries == WORD else phone_bar):
                _queue(tokens, status, number, onward, link)
    status.crossings = 0


@kernel
def renew_cache(network: Network, cache: Cache, tokens: Tokens, statuses: Records, keys: Records) -> None:
    """Empty the cache, then expand again the nodes that active HMMs hang from. `keys` is scratch, of NODE."""
    status = statuses[0]
    for position in range(status.active):
        keys[position] = cache.nodes[tokens.slots[tokens.active[position]].node]
    node_cache.clear(cache, status)
    for position in range(status.active):
        token, key = tokens.slots[tokens.active[position]], keys[position]
        node = resolve(network, cache, status, key.source, key.place, key.stop)
        token.node, token.arc = node, node + signed(token.arc) - signed(token.node)
        cache.arcs[token.arc].token = tokens.active[position]


@kernel
def run_frames(
    network: Network,
    beams: Beams,
    cache: Cache,
    tokens: Tokens,
    trace: Trace,
    scores: Scores,
    statuses: Records,
    available: int,
    stop: int,
) -> None:
    """Search towards frame `stop`. Returns early, after a frame at least, if the cache or the trace is full."""
    status = statuses[0]
    prepare_rows(network, scores, status, available)
    while status.frame < stop:
        status.clock += 1
        look_ahead(network, scores, status.frame, min(status.frame + beams.lookahead_frames, available - 1))
        if status.frame < 0:
            # Only the starting path is queued. A cut can leave it few ways on, so none is pruned.
            status.frame = 0
            bars = (LEAST_POSSIBLE, LEAST_POSSIBLE)
        else:
            row = status.frame % len(scores.rows)
            status.hmm_frames += status.active
            status.ceiling_total += scores.ceiling[row]
            status.frame += 1
            best = _advance_hmms(network, tokens, scores, status, row)
            share = _beam_scale(tokens, status, beams, best)
            bars = (best - share * beams.phone, best - share * beams.word)
            _prune(network.phonetics, tokens, status, best, best - share * beams.hmm, bars[0])
            if beams.max_words:
                _cap_words(network.words, cache, tokens, trace, status, beams.max_words)
        _cross(network, cache, tokens, trace, scores, status, bars)
        room = min(len(trace.ends) - status.ends, len(trace.namings) - status.namings)
        status.cache_is_full = node_cache.is_full(cache, status)
        if room < len(tokens.crossings) or status.cache_is_full:
            return


@kernel
def end_open_words(network: Network, cache: Cache, tokens: Tokens, trace: Trace, statuses: Records) -> None:
    """Record a word end for every path that can leave a last phone now, however poor."""
    status = statuses[0]
    for position in range(status.active):
        token = tokens.slots[tokens.active[position]]
        arc = cache.arcs[token.arc]
        score, link = leaving_path(network.phonetics, token)
        if arc.place & KIND_MASK == BOUNDARY and score > LEAST_POSSIBLE:
            end_word(trace, status, arc, score, link)

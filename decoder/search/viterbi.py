"""The frame loop. It finds the words W and state path that maximise

    acoustic log likelihood + lm_weight * log P(W)
        + transition_weight * log P(transitions) + word, phone and filler penalties

where a word may take a back-off path although an explicit n-gram exists; the lattice pass corrects that.
Scores are kept relative to each frame's best context-independent senone, so they stay small.
"""

from ...common.arrays import LEAST_POSSIBLE, Records
from ...common.kernels.decorators import compact_kernel
from . import node_cache
from .crossing import cross, leave_hmms
from .hmms import advance_hmms, beam_scale, enter_hmms, leaving_path, prune
from .layout import Bars, Beams, Cache, Network, Scores, Tokens, Trace
from .lookahead import look_ahead, prepare_rows
from .word_ends import end_word


@compact_kernel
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
        hop = len(scores.futures)
        futures = scores.futures[max(status.frame, 0) % hop]
        if status.frame < 0:
            # Only the starting path is queued. A cut can leave it few ways on, so none is pruned.
            status.frame = 0
            bars = Bars(LEAST_POSSIBLE, LEAST_POSSIBLE, LEAST_POSSIBLE)
        else:
            if status.frame % hop == 0 and network.weights.lookahead:
                horizon = min(status.frame + hop + beams.lookahead_frames, available) - 1
                look_ahead(network, scores, status.frame, horizon)
            row = status.frame % len(scores.rows)
            status.hmm_frames += status.active
            status.ceiling_total += scores.ceiling[row]
            status.frame += 1
            best = advance_hmms(network, tokens, scores, futures, status.active, row)
            scale = beam_scale(tokens, status.active, beams, best)
            bars = Bars(best - scale * beams.hmm, best - scale * beams.phone, best - scale * beams.word)
            leavers = prune(tokens, status, best, bars, beams.exit)
            leave_hmms(network, cache, tokens, trace, status, futures, leavers, bars.word, beams.max_words)
        entries = cross(network, cache, tokens, trace, status, futures, bars)
        enter_hmms(network.phonetics, cache, tokens, status, entries)
        room = min(len(trace.ends) - status.ends, len(trace.namings) - status.namings)
        status.cache_is_full = node_cache.is_full(cache, status)
        if room < len(tokens.crossings) or status.cache_is_full:
            return


@compact_kernel
def end_open_words(network: Network, cache: Cache, tokens: Tokens, trace: Trace, statuses: Records) -> None:
    """Record a word end for every path that can leave a last phone now, however poor."""
    status = statuses[0]
    for position in range(status.active):
        token = tokens.slots[tokens.active[position]]
        score, link = leaving_path(network.phonetics, token)
        if token.ends_word and score > LEAST_POSSIBLE:
            end_word(trace, status, cache.arcs[token.arc], score, link)

"""Taking the paths that leave HMMs to the next ones: across phones, and through word ends and back-offs.

Paths move in waves, each a node further on. The time goes on cache misses and mispredicted branches, so a
wave's memory is asked for before it is used, and a path that may be wanted is written and only counted if it is.
"""

from ...common.arrays import Record, Records, unsigned
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from .expansion import prefetch_keys, prefetch_sources, resolve
from .hmms import leaving_path
from .layout import ENTRY, HMM, NOTHING, WORD, Bars, Cache, Network, Tokens, Trace
from .word_ends import cap_words, end_word

# How many paths ahead to start loading a node, and how much of it.
_PREFETCH, _PREFETCHED_ARCS, _ARCS_PER_LINE = 5, 8, 2


@inline
def _write(paths: Records, at: int, node: int, arc: int, score: float, link: int) -> None:
    path = paths[unsigned(at)]
    path.node, path.arc, path.score, path.link = node, arc, score, link


@inline
def leave_hmms(
    network: Network,
    cache: Cache,
    tokens: Tokens,
    trace: Trace,
    status: Record,
    futures: Records,
    leavers: int,
    word_bar: float,
    max_words: int,
) -> None:
    """Queue the paths out of the first HMMs of `tokens.chosen`, and record the words that they end."""
    queued = ending = 0
    for position in range(leavers):
        token = tokens.slots[tokens.chosen[position]]
        score, link = leaving_path(network.phonetics, token)
        simd.prefetch(cache.arcs, token.arc)
        _write(tokens.crossings, queued, token.node, token.arc, score, link)
        _write(tokens.entries, ending, token.node, token.arc, score, link)
        queued += 1 - token.ends_word
        ending += token.ends_word & (score + futures[token.follower].lanes[ENTRY] > word_bar)
    if max_words:
        ending = cap_words(network.words, tokens, trace, ending, max_words)
    for position in range(ending):
        path = tokens.entries[position]
        end = end_word(trace, status, cache.arcs[path.arc], path.score, path.link)
        _write(tokens.crossings, queued + position, path.node, path.arc, trace.ends[end].score, end)
    status.crossings = queued + ending


@inline
def _expand_targets(network: Network, cache: Cache, tokens: Tokens, status: Record, first: int, stop: int) -> None:
    missing, count = tokens.chosen, 0
    for position in range(first, stop):
        number = tokens.crossings[unsigned(position)].arc
        missing[unsigned(count)] = number
        count += cache.arcs[number].target == 0
        simd.prefetch(cache.nodes, cache.arcs[number].target)
    for position in range(count):
        prefetch_keys(network, cache, cache.arcs[missing[position]])
    for position in range(count):
        prefetch_sources(network, cache, cache.arcs[missing[position]])
    for position in range(count):
        incoming = cache.arcs[missing[position]]
        incoming.target = resolve(network, cache, status, incoming.source, incoming.place, incoming.stop)


@inline
def _name_word(trace: Trace, status: Record, word_arc: int, link: int) -> int:
    naming = trace.namings[unsigned(status.namings)]
    naming.previous, naming.word_arc = link, word_arc
    status.namings += 1
    return unsigned(status.namings - 1)


@inline
def _spread(
    cache: Cache, tokens: Tokens, trace: Trace, status: Record, futures: Records, first: int, bar: float
) -> int:
    """Take the queued paths from `first` on over their targets' arcs, into `tokens.candidates`; returns how many."""
    clock, count, last = unsigned(status.clock), 0, status.crossings - 1
    for position in range(first, status.crossings):
        later = cache.arcs[tokens.crossings[unsigned(min(position + _PREFETCH, last))].arc].target
        for entry in range(0, _PREFETCHED_ARCS, _ARCS_PER_LINE):
            simd.prefetch(cache.arcs, later + entry)
        path = tokens.crossings[unsigned(position)]
        incoming, score, link = cache.arcs[path.arc], path.score, path.link
        target = incoming.target
        node = cache.nodes[target]
        if (node.visited == clock) & (node.best >= score):
            continue
        node.visited, node.best = clock, score
        if incoming.carries == WORD:
            link = _name_word(trace, status, incoming.label, link)
        if count + node.arc_count >= len(tokens.candidates):
            break

        # No arc's future is better than this one's, and the arcs are sorted.
        least = bar - futures[incoming.follower].lanes[ENTRY]
        for number in range(unsigned(target + 1), unsigned(target + 1 + node.arc_count)):
            arc = cache.arcs[number]
            onward = score + arc.weight
            if onward <= least:
                break
            _write(tokens.candidates, count, target, number, onward, link)
            count += onward + futures[arc.outlook].lanes[ENTRY] > bar
    return count


@inline
def cross(
    network: Network, cache: Cache, tokens: Tokens, trace: Trace, status: Record, futures: Records, bars: Bars
) -> int:
    """Follow the queued paths as far as HMMs. Those go to `tokens.entries`; returns how many there are."""
    first = entries = 0
    while first < status.crossings:
        _expand_targets(network, cache, tokens, status, first, status.crossings)
        candidates = _spread(cache, tokens, trace, status, futures, first, bars.phone)
        first = queued = status.crossings
        for position in range(min(candidates, len(tokens.crossings) - max(queued, entries))):
            path = tokens.candidates[position]
            arc = cache.arcs[path.arc]
            _write(tokens.entries, entries, path.node, path.arc, path.score, path.link)
            _write(tokens.crossings, queued, path.node, path.arc, path.score, path.link)
            is_good_word = (arc.carries == WORD) & (path.score + futures[arc.follower].lanes[ENTRY] > bars.word)
            entries += arc.carries == HMM
            queued += (arc.carries == NOTHING) | is_good_word
        status.crossings = queued
    status.crossings = 0
    return entries

"""Expanding a node of the search graph on first use. `layout` describes the kinds of node.

LM look-ahead: a path at a node has been charged a share of the best word score still open to it.
An arc's weight is the change in that charge, so the charges cancel over a whole word.
"""

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Record, signed, single, unsigned
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...lm.word_graph import END_OF_WORD, SPLIT_DEPTHS, SPLIT_FROM
from ...models.phones import BEGIN
from .layout import (
    BOUNDARY,
    BRANCH,
    FAN,
    HMM,
    JUNCTION,
    KIND_MASK,
    NOTHING,
    PHONE_BITS,
    PHONE_MASK,
    PLACE_MASK,
    ROOT,
    WORD,
    Cache,
    Network,
    Words,
)
from .lookahead import outlook_of
from .node_cache import add_node, bucket_of, draft, find, has_room
from .word_ends import backoff_state_of

_UNSPLIT = -1
_ARCS_PER_LINE = 5


@inline
def _scan(words: Words, at: int, stop: int, pronunciation_stop: int) -> tuple[int, float]:
    """Pass the word arcs from `at` whose pronunciations are below a limit: where they stop, and their best score."""
    best = IMPOSSIBLE
    while at < stop and words.arcs[unsigned(at)].pronunciation < pronunciation_stop:
        at, best = at + 1, max(best, words.arcs[unsigned(at)].score)
    return at, best


@inline
def _first_split(words: Words, at: int, stop: int, depth: int) -> int:
    """Where the parts of the slice of word arcs [at, stop) are listed, or _UNSPLIT."""
    if stop - at < SPLIT_FROM or depth >= SPLIT_DEPTHS:
        return _UNSPLIT
    return signed(words.first_split[depth, unsigned(at) // SPLIT_FROM])


@inline
def _tree_root(network: Network, state: int, phone: int) -> Record:
    """The node of a first phone, in the lexicon tree that holds the words of `state`."""
    words = network.words
    return network.tree[unsigned(phone + (words.layer_tree if state >= words.layer_state else 0))]


@inline
def _word_score(network: Network, log_prob: float) -> float:
    return network.weights.language * log_prob + network.weights.word_penalty


@inline
def _add_root(network: Network, cache: Cache, status: Record, state: int, lower: int) -> int:
    words, roots, row = network.words, cache.roots, unsigned(status.root_rows)
    first_arc, best, pause = roots.first_arc[row], roots.best[row], roots.best.shape[1] - 1
    if lower >= 0:
        backoff, lower_best = words.states[state].backoff, roots.best[lower]
        for phone in range(pause):
            best[phone] = backoff + lower_best[phone]
    else:
        for phone in range(pause):
            best[phone] = IMPOSSIBLE

    at, stop = signed(words.states[state].first_arc), signed(words.states[state + 1].first_arc)
    phone, split = 0, _first_split(words, at, stop, 0)
    while at < stop:
        if split == _UNSPLIT:
            present = signed(words.first_phone[words.arcs[unsigned(at)].pronunciation])
            part_stop, own_best = _scan(words, at, stop, _tree_root(network, state, present).stop)
        else:
            part, split = words.splits[split], split + 1
            present, part_stop, own_best = signed(part.phone), signed(part.stop), part.best_score
        while phone <= present:
            first_arc[phone], phone = at, phone + 1
        at, best[present] = part_stop, max(best[present], own_best)
    for later in range(phone, pause + 1):
        first_arc[later] = stop

    roots.state[row], roots.lower[row] = state, lower
    cache.nodes[add_node(cache, status, state, ROOT, 0, 0.0)].root_row = row
    status.root_rows += 1
    return signed(row)


@inline
def _root_row(network: Network, cache: Cache, status: Record, state: int) -> int:
    """The state's row in `cache.roots`. Missing rows are added from the far end of the back-off chain."""
    while True:
        missing, lower, probe = -1, -1, signed(state)
        while probe >= 0:
            entry = find(cache, probe, ROOT)
            if entry:
                lower = signed(cache.nodes[entry].root_row)
                break
            missing, probe = probe, backoff_state_of(network.words, probe)
        if missing < 0:
            return lower
        row = _add_root(network, cache, status, missing, lower)
        if missing == state:
            return row


@inline
def _start_charge(network: Network, cache: Cache, row: int, phone: int) -> float:
    """The whole look-ahead for going on with `phone`. A pause has none."""
    if phone == cache.roots.best.shape[1] - 1:
        return single(0)
    best = cache.roots.best[row, phone]
    return _word_score(network, best) if best > LEAST_POSSIBLE else IMPOSSIBLE


@inline
def _exit_charge(network: Network, cache: Cache, row: int, exit_: int) -> float:
    phonetics, best = network.phonetics, IMPOSSIBLE
    for at in range(phonetics.first_right[exit_], phonetics.first_right[exit_ + 1]):
        best = max(best, _start_charge(network, cache, row, phonetics.rights[unsigned(at)]))
    return network.weights.last_phone_share * best if best > LEAST_POSSIBLE else IMPOSSIBLE


@inline
def _draft_junction(
    network: Network, cache: Cache, status: Record, row: int, left: int, phone: int, backoff: float
) -> None:
    """An arc to the first history from `row` down that has a word starting with `phone`."""
    roots = cache.roots
    if _start_charge(network, cache, row, phone) < LEAST_POSSIBLE:
        return
    if phone < roots.best.shape[1] - 1:
        while roots.first_arc[row, phone] == roots.first_arc[row, phone + 1]:
            backoff += network.words.states[roots.state[row]].backoff
            row = signed(roots.lower[row])
    charge = network.weights.shares[1] * _start_charge(network, cache, row, phone)
    key = (signed(roots.state[row]), JUNCTION | left << PHONE_BITS | phone, 0)
    draft(cache, status, NOTHING, 0, network.weights.language * backoff + charge, phone, key)


@inline
def _draft_subtree(
    network: Network, cache: Cache, status: Record, node: Record, at: int, stop: int, left: int
) -> float:
    """Arcs for the words in [at, stop), which all lie below a tree node; returns their best log probability."""
    words, phonetics, is_first = network.words, network.phonetics, node.depth == 1
    best, own_stop, split = IMPOSSIBLE, at, _first_split(words, at, stop, node.depth)
    if split == _UNSPLIT:
        own_stop = _scan(words, at, stop, node.own_stop)[0]
    elif words.splits[split].phone == END_OF_WORD:
        own_stop, split = signed(words.splits[split].stop), split + 1
    while at < own_stop:
        arc = words.arcs[unsigned(at)]
        fan = phonetics.fan_of[1, node.phone, left] if is_first else node.fan
        key = (signed(arc.next_state), FAN | fan, 0)
        draft(cache, status, WORD, at, _word_score(network, arc.score), node.phone, key)
        at, best = at + 1, max(best, arc.score)

    child_number, share = signed(node.first_child), network.weights.shares[node.depth]
    while at < stop:
        if split == _UNSPLIT:
            while network.tree[unsigned(child_number)].stop <= words.arcs[unsigned(at)].pronunciation:
                child_number += 1
            child_stop, child_best = _scan(words, at, stop, network.tree[unsigned(child_number)].stop)
        else:
            part, split = words.splits[split], split + 1
            while network.tree[unsigned(child_number)].phone != part.phone:
                child_number += 1
            child_stop, child_best = signed(part.stop), part.best_score
        child = network.tree[unsigned(child_number)]
        hmm = phonetics.hmm_of[BEGIN, node.phone, left, child.phone] if is_first else child.hmm
        key = (at, BRANCH | child_number, child_stop)
        drafted = draft(cache, status, HMM, hmm, share * _word_score(network, child_best), child.phone, key)
        drafted.outlook = outlook_of(phonetics, node.phone, child.phone)
        at, best = child_stop, max(best, child_best)
    return best


@inline
def _expand_junction(network: Network, cache: Cache, status: Record, row: int, left: int, phone: int) -> float:
    words, phonetics, roots = network.words, network.phonetics, cache.roots
    if phone == roots.best.shape[1] - 1:
        for filler in range(len(words.filler_penalties)):
            key = (signed(roots.state[row]), FAN | phonetics.filler_fans[filler], 0)
            label, penalty = len(words.arcs) + filler, words.filler_penalties[filler]
            draft(cache, status, WORD, label, penalty, phonetics.filler_phones[filler], key)
        return single(0)
    at, stop = signed(roots.first_arc[row, phone]), signed(roots.first_arc[row, phone + 1])
    _draft_subtree(network, cache, status, _tree_root(network, signed(roots.state[row]), phone), at, stop, left)
    if roots.lower[row] >= 0:
        backoff = words.states[roots.state[row]].backoff
        _draft_junction(network, cache, status, signed(roots.lower[row]), left, phone, backoff)
    return network.weights.shares[1] * _start_charge(network, cache, row, phone)


@inline
def _expand_fan(network: Network, cache: Cache, status: Record, row: int, fan: int) -> float:
    phonetics = network.phonetics
    for blade in range(phonetics.first_blade[fan], phonetics.first_blade[fan + 1]):
        exit_ = phonetics.blade_exit[unsigned(blade)]
        charge = _exit_charge(network, cache, row, exit_)
        if charge > LEAST_POSSIBLE:
            key = (signed(cache.roots.state[row]), BOUNDARY | exit_, 0)
            hmm, follower = phonetics.blade_hmm[unsigned(blade)], phonetics.exit_follower[exit_]
            drafted = draft(cache, status, HMM, hmm, charge, follower, key)
            drafted.outlook = outlook_of(phonetics, phonetics.hmms[hmm].phone, follower)
    return single(0)


@inline
def _expand_boundary(network: Network, cache: Cache, status: Record, row: int, exit_: int) -> float:
    phonetics = network.phonetics
    for at in range(phonetics.first_right[exit_], phonetics.first_right[exit_ + 1]):
        left, right = signed(phonetics.exit_left[exit_]), signed(phonetics.rights[unsigned(at)])
        _draft_junction(network, cache, status, row, left, right, single(0))
    # Paths arrive here as word ends, whose scores hold no look-ahead.
    return single(0)


@inline
def prefetch_keys(network: Network, cache: Cache, arc: Record) -> None:
    """Start loading what `resolve` reads first for the arc's target."""
    words = network.words
    simd.prefetch(cache.buckets, bucket_of(cache, arc.source, arc.place))
    if arc.place & KIND_MASK == BRANCH:
        simd.prefetch(network.tree, arc.place & PLACE_MASK)
        simd.prefetch(words.arcs, arc.source)
    else:
        simd.prefetch(cache.buckets, bucket_of(cache, arc.source, ROOT))
        simd.prefetch(words.states, arc.source)


@inline
def _prefetch_slice(words: Words, at: int, stop: int, depth: int) -> None:
    split = _first_split(words, at, stop, depth)
    if split == _UNSPLIT:
        for arc in range(at, min(stop, at + SPLIT_FROM) + _ARCS_PER_LINE - 1, _ARCS_PER_LINE):
            simd.prefetch(words.arcs, arc)
    else:
        simd.prefetch(words.splits, split)
        simd.prefetch(words.splits, split + _ARCS_PER_LINE)


@inline
def prefetch_sources(network: Network, cache: Cache, arc: Record) -> None:
    """After `prefetch_keys`, start loading what those point to."""
    words, kind = network.words, arc.place & KIND_MASK
    simd.prefetch(cache.nodes, cache.buckets[unsigned(bucket_of(cache, arc.source, arc.place))])
    if kind == BRANCH:
        node = network.tree[arc.place & PLACE_MASK]
        simd.prefetch(network.tree, node.first_child)
        _prefetch_slice(words, signed(arc.source), signed(arc.stop), node.depth)
        return
    root, phone = find(cache, arc.source, ROOT), arc.place & PHONE_MASK
    if not root:
        state = words.states[arc.source]
        simd.prefetch(words.states, state.backoff_state)
        _prefetch_slice(words, signed(state.first_arc), signed(words.states[arc.source + 1].first_arc), 0)
    elif kind == JUNCTION and phone < cache.roots.best.shape[1] - 1:
        first_arc = cache.roots.first_arc[cache.nodes[root].root_row]
        _prefetch_slice(words, signed(first_arc[phone]), signed(first_arc[phone + 1]), 1)


@inline
def resolve(network: Network, cache: Cache, status: Record, source: int, place: int, stop: int) -> int:
    """The node with this key, expanded if it is new; the empty node 0 if there is no room."""
    found = find(cache, source, place)
    if found or not has_room(cache, status):
        return found
    kind, number = place & KIND_MASK, unsigned(place & PLACE_MASK)
    if kind == BRANCH:
        node = network.tree[number]
        best = _draft_subtree(network, cache, status, node, signed(source), signed(stop), 0)
        charged = network.weights.shares[node.depth - 1] * _word_score(network, best)
    else:
        row = _root_row(network, cache, status, source)
        if kind == FAN:
            charged = _expand_fan(network, cache, status, row, number)
        elif kind == BOUNDARY:
            charged = _expand_boundary(network, cache, status, row, number)
        else:
            charged = _expand_junction(network, cache, status, row, signed(number) >> PHONE_BITS, number & PHONE_MASK)
    return add_node(cache, status, source, place, stop, charged)

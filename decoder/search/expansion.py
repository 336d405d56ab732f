"""Expanding a node of the search graph on first use. `layout` describes the kinds of node.

LM look-ahead: a path at a node has been charged a share of the best word score still open to it.
An arc's weight is the change in that charge, so the charges cancel over a whole word.
"""

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Record, signed, single, unsigned
from ...common.kernel import inline
from ...lm.word_graph import RUN_LENGTH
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
from .node_cache import add_node, draft, find, has_room


@inline
def _scan(words: Words, at: int, stop: int, pronunciation_stop: int) -> tuple[int, float]:
    """Pass the word arcs from `at` whose pronunciations are below a limit: where they stop, and their best score."""
    best = IMPOSSIBLE
    while at < stop and words.arcs[unsigned(at)].pronunciation < pronunciation_stop:
        if at % RUN_LENGTH == 0 and at + RUN_LENGTH <= stop:
            run = words.runs[unsigned(at // RUN_LENGTH)]
            if run.last_pronunciation < pronunciation_stop:
                at, best = at + RUN_LENGTH, max(best, run.best_score)
                continue
        at, best = at + 1, max(best, words.arcs[unsigned(at)].score)
    return at, best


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
    phone = 0
    while at < stop:
        present = words.first_phone[words.arcs[unsigned(at)].pronunciation]
        while phone <= present:
            first_arc[phone], phone = at, phone + 1
        at, own_best = _scan(words, at, stop, network.tree[present].stop)
        best[present] = max(best[present], own_best)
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
            missing, probe = probe, signed(network.words.states[probe].backoff_state)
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
    key = (signed(roots.state[row]), JUNCTION | signed(left) << PHONE_BITS | phone, 0)
    draft(cache, status, NOTHING, 0, network.weights.language * backoff + charge, phone, key)


@inline
def _draft_subtree(
    network: Network, cache: Cache, status: Record, node: Record, at: int, stop: int, left: int
) -> float:
    """Arcs for the words in [at, stop), which all lie below a tree node; returns their best log probability."""
    words, phonetics, is_first = network.words, network.phonetics, node.depth == 1
    best = IMPOSSIBLE
    while at < stop and words.arcs[unsigned(at)].pronunciation < node.own_stop:
        arc = words.arcs[unsigned(at)]
        fan = phonetics.fan_of[1, node.phone, left] if is_first else node.fan
        key = (signed(arc.next_state), FAN | fan, 0)
        draft(cache, status, WORD, at, _word_score(network, arc.score), node.phone, key)
        at, best = at + 1, max(best, arc.score)

    child_number, share = signed(node.first_child), network.weights.shares[node.depth]
    while at < stop:
        while network.tree[unsigned(child_number)].stop <= words.arcs[unsigned(at)].pronunciation:
            child_number += 1
        child = network.tree[unsigned(child_number)]
        child_stop, child_best = _scan(words, at, stop, child.stop)
        hmm = phonetics.hmm_of[BEGIN, node.phone, left, child.phone] if is_first else child.hmm
        key = (at, BRANCH | child_number, child_stop)
        draft(cache, status, HMM, hmm, share * _word_score(network, child_best), child.phone, key)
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
    _draft_subtree(network, cache, status, network.tree[phone], at, stop, left)
    if roots.lower[row] >= 0:
        backoff = words.states[roots.state[row]].backoff
        _draft_junction(network, cache, status, signed(roots.lower[row]), left, phone, backoff)
    return network.weights.shares[1] * _start_charge(network, cache, row, phone)


@inline
def _expand_fan(network: Network, cache: Cache, status: Record, row: int, fan: int) -> float:
    phonetics, anything = network.phonetics, cache.roots.best.shape[1]
    for blade in range(phonetics.first_blade[fan], phonetics.first_blade[fan + 1]):
        exit_ = phonetics.blade_exit[unsigned(blade)]
        charge = _exit_charge(network, cache, row, exit_)
        if charge > LEAST_POSSIBLE:
            key = (signed(cache.roots.state[row]), BOUNDARY | exit_, 0)
            draft(cache, status, HMM, phonetics.blade_hmm[unsigned(blade)], charge, anything, key)
    return single(0)


@inline
def _expand_boundary(network: Network, cache: Cache, status: Record, row: int, exit_: int) -> float:
    phonetics = network.phonetics
    for at in range(phonetics.first_right[exit_], phonetics.first_right[exit_ + 1]):
        right = signed(phonetics.rights[unsigned(at)])
        _draft_junction(network, cache, status, row, phonetics.exit_left[exit_], right, single(0))
    # Paths arrive here as word ends, whose scores hold no look-ahead.
    return single(0)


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
            charged = _expand_junction(network, cache, status, row, number >> PHONE_BITS, number & PHONE_MASK)
    return add_node(cache, status, source, place, stop, charged)

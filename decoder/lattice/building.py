"""From the search's word ends to a lattice with exact language-model scores.

Within a word, the best acoustic path depends only on its frames and on the phones beside it. So any
word end can be joined to any word that starts in that frame, if their phones fit, and every path
through the result has a true acoustic score. The word graph is then walked along all those paths.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, Record, Records, signed, single
from ...common.kernels.decorators import compact_kernel, inline
from ..search.layout import Network, Words
from ..search.search import Outcome
from ..search.word_ends import backoff_state_of, pronunciation_of
from .lattice import LINK, SPAN, WordLattice, new_lattice

_NONE = -1
# Limits for each frame of the utterance, on average. A lattice that would pass them gets a narrower beam.
_SPANS_PER_FRAME, _LINKS_PER_FRAME, _SPARE_FRAMES = 16, 64, 200

# What joining needs to know of a span. `slack` is how far the best path through it falls short of the best
# of all, and `arrival` the score at its start on that path.
_JOINT = np.dtype(
    [
        ("left", "u4"),
        ("right", "u4"),
        ("exit", "u4"),
        ("next", "i4"),
        ("slack", "f4"),
        ("arrival", "f4"),
        ("closes", "u4"),
    ]
)
_NODE = np.dtype([("state", "u4"), ("exit", "u4"), ("closes", "u4"), ("next", "i4"), ("score", "f4")])


class _Draft(NamedTuple):
    spans: Records
    joints: Records
    nodes: Records
    links: Records
    # By frame: the first of the spans that start there, and of the nodes there; `next` chains the rest.
    first_span: Array
    first_node: Array


def build_lattice(network: Network, outcome: Outcome, beam: float) -> WordLattice:
    ends, words = outcome.ends, network.words
    frames = int(ends["frame"][-1])
    closing = np.where(outcome.closing > LEAST_POSSIBLE, network.weights.language * outcome.closing, IMPOSSIBLE)
    totals = ends["score"][-len(closing) :] + closing
    word_count = int(words.word_of[-len(words.filler_penalties)])
    spans, links = (per_frame * (frames + _SPARE_FRAMES) for per_frame in (_SPANS_PER_FRAME, _LINKS_PER_FRAME))
    while True:
        first_span, first_node = np.full((2, frames + 1), _NONE, np.int32)
        tables = np.empty(spans, SPAN), np.empty(spans, _JOINT), np.empty(links, _NODE), np.empty(links, LINK)
        draft = _Draft(*tables, first_span, first_node)
        span_count = _keep_spans(network, ends, totals.max() - totals, single(beam), draft)
        node_count, link_count = _walk(network, ends[:1], single(beam), draft) if span_count >= 0 else (0, _NONE)
        if link_count >= 0:
            break
        # Ties can fill even the narrowest beam.
        beam, spans, links = (beam * 0.7, spans, links) if beam > 1 else (0, 2 * spans, 2 * links)

    nodes = draft.nodes[:node_count]
    if outcome.complete:
        final = words.states["final"][nodes["state"]]
    elif words.backs_off:
        final = np.zeros(node_count, np.float32)
    else:
        # In a grammar, what follows depends on just where the path stopped.
        final = np.where(nodes["state"] == ends["state"][len(ends) - len(totals) + np.argmax(totals)], 0, IMPOSSIBLE)
    closes = (nodes["closes"] > 0) | (frames == 0)
    kept_spans, kept_links = draft.spans[:span_count].copy(), draft.links[:link_count].copy()
    return new_lattice(kept_spans, kept_links, np.where(closes, final, IMPOSSIBLE), word_count)


@inline
def _searched_log_prob(words: Words, state: int, word_arc: int) -> float:
    """The log probability that the search gave a word arc after `state`, with the back-offs it took."""
    log_prob = words.arcs[word_arc].score
    while not words.states[state].first_arc <= word_arc < words.states[state + 1].first_arc:
        log_prob += words.states[state].backoff
        state = backoff_state_of(words, state)
    return log_prob


@inline
def _fits(network: Network, exit_: int, joint: Record) -> bool:
    return network.phonetics.exit_left[exit_] == joint.left and network.phonetics.exit_allows[exit_, joint.right]


@compact_kernel
def _keep_spans(network: Network, ends: Records, closing_slack: Array, beam: float, draft: _Draft) -> int:
    """Going backwards, keep the word ends on paths within `beam` of the best. Returns how many spans, or -1."""
    words, count, first_closing = network.words, 0, len(ends) - len(closing_slack)
    for number in range(len(ends) - 1, 0, -1):
        end, closes = ends[number], number >= first_closing
        slack = closing_slack[number - first_closing] if closes else -IMPOSSIBLE
        follower = draft.first_span[end.frame]
        while follower != _NONE:
            joint = draft.joints[follower]
            if _fits(network, end.exit, joint):
                slack = min(slack, joint.slack + max(joint.arrival - end.score, single(0)))
            follower = joint.next
        if slack > beam:
            continue

        before, pronunciation = ends[end.previous], pronunciation_of(words, end.word_arc)
        left = network.phonetics.exit_left[before.exit]
        twin = draft.first_span[before.frame]
        while twin != _NONE:
            span, joint = draft.spans[twin], draft.joints[twin]
            if (span.pronunciation, span.stop, joint.exit, joint.left) == (pronunciation, end.frame, end.exit, left):
                break
            twin = joint.next
        if twin != _NONE:
            joint = draft.joints[twin]
            if slack + before.score < joint.slack + joint.arrival:
                joint.arrival = before.score + slack - min(slack, joint.slack)
            else:
                joint.arrival += joint.slack - min(slack, joint.slack)
            joint.slack = min(slack, joint.slack)
            continue
        if count == len(draft.spans):
            return _NONE

        span, joint = draft.spans[count], draft.joints[count]
        if end.word_arc < len(words.arcs):
            log_prob = _searched_log_prob(words, signed(before.state), end.word_arc)
            span.penalty, language = 0, network.weights.language * log_prob + network.weights.word_penalty
        else:
            span.penalty = language = words.filler_penalties[signed(end.word_arc) - len(words.arcs)]
        span.word, span.pronunciation = words.word_of[pronunciation], pronunciation
        span.start, span.stop, span.acoustic = before.frame, end.frame, end.score - before.score - language
        joint.left, joint.right, joint.exit = left, words.first_phone[pronunciation], end.exit
        joint.slack, joint.arrival, joint.closes = slack, before.score, closes
        joint.next, draft.first_span[before.frame] = draft.first_span[before.frame], count
        count += 1
    return count


@inline
def _matching_arcs(words: Words, state: int, pronunciation: int) -> tuple[int, int, float]:
    """The arcs for a pronunciation in the first state down the back-off chain that has any, and the back-off."""
    backoff = single(0)
    while state >= 0:
        low, stop = signed(words.states[state].first_arc), signed(words.states[state + 1].first_arc)
        high = stop
        while low < high:
            middle = (low + high) >> 1
            if words.arcs[middle].pronunciation < pronunciation:
                low = middle + 1
            else:
                high = middle
        while high < stop and words.arcs[high].pronunciation == pronunciation:
            high += 1
        if low < high:
            return low, high, backoff
        backoff += words.states[state].backoff
        state = backoff_state_of(words, state)
    return 0, 0, backoff


@inline
def _node_at(draft: _Draft, frame: int, state: int, joint: Record, count: int) -> int:
    """The node for a history after a span. If it is new, it is number `count`."""
    number = signed(draft.first_node[frame])
    while number != _NONE:
        node = draft.nodes[number]
        if node.state == state and node.exit == joint.exit:
            return number
        number = signed(node.next)
    node = draft.nodes[count]
    node.state, node.exit, node.closes, node.score = state, joint.exit, joint.closes, IMPOSSIBLE
    node.next, draft.first_node[frame] = draft.first_node[frame], count
    return count


@compact_kernel
def _walk(network: Network, origin: Records, beam: float, draft: _Draft) -> tuple[int, int]:
    """Give each span a link for every history that reaches it. Returns how many nodes and links, or -1 links."""
    words, weights, pause = network.words, network.weights, len(network.phonetics.base_hmms)
    start = draft.nodes[0]
    start.state, start.exit = origin[0].state, origin[0].exit
    start.closes, start.next, start.score = 0, _NONE, 0
    draft.first_node[0], nodes, links = 0, 1, 0
    for frame in range(len(draft.first_span)):
        number = draft.first_span[frame]
        while number != _NONE:
            span, joint = draft.spans[number], draft.joints[number]
            # Draft the links with their next states in place of targets.
            first_link, best, source = links, IMPOSSIBLE, draft.first_node[frame]
            while source != _NONE:
                node = draft.nodes[source]
                if _fits(network, node.exit, joint):
                    is_filler, first, stop, backoff = joint.right == pause, 0, 1, single(0)
                    if not is_filler:
                        first, stop, backoff = _matching_arcs(words, signed(node.state), span.pronunciation)
                    for arc in range(first, stop):
                        if links + 1 >= len(draft.links):
                            return nodes, _NONE
                        link = draft.links[links]
                        link.source, link.span = source, number
                        link.target = node.state if is_filler else words.arcs[arc].next_state
                        link.log_prob = 0 if is_filler else backoff + words.arcs[arc].score
                        best = max(best, node.score + weights.language * link.log_prob)
                        links += 1
                source = node.next

            # An n-gram history can be dropped, as any other can go on in its place. A grammar's cannot.
            bar = best - max(beam - joint.slack, single(0)) if words.backs_off else IMPOSSIBLE
            drafted, links = links, first_link
            for at in range(first_link, drafted):
                link = draft.links[at]
                score = draft.nodes[link.source].score + weights.language * link.log_prob
                if score >= bar:
                    link.target = _node_at(draft, span.stop, link.target, joint, nodes)
                    nodes += link.target == nodes
                    penalty = span.penalty if joint.right == pause else weights.word_penalty
                    target = draft.nodes[link.target]
                    target.score = max(target.score, score + span.acoustic + penalty)
                    draft.links[links] = link
                    links += 1
            number = joint.next
    return nodes, links

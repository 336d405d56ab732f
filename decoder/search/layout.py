"""The records that the search's kernels share.

The search runs over a graph that is expanded as it is needed. HMMs lie on arcs, and there are four kinds of node:

    JUNCTION  (history, left phone, first phone)   arcs: first-phone HMMs, one-phone words, the back-off
    BRANCH    (history, phones so far)             arcs: the next HMMs, and words with one phone to go
    FAN       (history, last two phones)           arcs: last-phone HMMs, merged over right contexts
    BOUNDARY  (history, exit)                      arcs: to the junctions that the exit allows

An exit is a left phone with a set of right phones. The right phone after the real ones is a pause,
and its junction leads to the fillers.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records

# An HMM is one vector: lane 0 holds what enters in the next frame, and its states follow.
ENTRY = 0
STAY, STEP, SKIP, LEAVE = range(4)

# A node's `place` has its kind in the top bits. ROOT entries index `Roots`, and are not nodes of the graph.
KIND_SHIFT = 28
JUNCTION, BRANCH, FAN, BOUNDARY, ROOT = (kind << KIND_SHIFT for kind in range(5))
KIND_MASK = 7 << KIND_SHIFT
PLACE_MASK = (1 << KIND_SHIFT) - 1
PHONE_BITS = 8
PHONE_MASK = (1 << PHONE_BITS) - 1

# What an arc carries.
HMM, WORD, NOTHING = range(3)

# A node is found by (source, place). `source` is a state of the word graph; for a BRANCH, it and `stop`
# bound the word arcs below. A node's arcs follow it in the same memory, best first.
NODE = np.dtype(
    [
        *[("best", "f4"), ("visited", "u4"), ("arc_count", "u4"), ("next_in_bucket", "u4")],
        *[("source", "u4"), ("place", "u4"), ("stop", "u4"), ("root_row", "u4")],
    ]
)
# `label` is an HMM or a word arc. `target` is 0 until the node that the next three fields name is expanded.
# `token` is believed only if that token points back.
ARC = np.dtype(
    [
        *[("weight", "f4"), ("label", "u4"), ("token", "u4"), ("target", "u4")],
        *[("source", "u4"), ("place", "u4"), ("stop", "u4"), ("next_phone", "u2"), ("carries", "u2")],
    ]
)
# A path on its way to the target of `arc`, within one frame.
CROSSING = np.dtype([("arc", "u4"), ("score", "f4"), ("link", "u4")])

# A path's link is a WORD_END; in a word's last phone, where the word is known, it is a NAMING.
NAMING = np.dtype([("previous", "u4"), ("word_arc", "u4")])
# `frame` counts the frames up to the end, and `score` holds no look-ahead. End 0 is the start of the search.
WORD_END = np.dtype(
    [("previous", "u4"), ("word_arc", "u4"), ("frame", "u4"), ("score", "f4"), ("state", "u4"), ("exit", "u4")]
)

# The pronunciations below a node are an interval: first those that end there, then each child's.
# `hmm` is the parent's phone with this one as right context, and `fan` this phone as a word's last.
TREE_NODE = np.dtype(
    [
        ("stop", "u4"),
        ("own_stop", "u4"),
        ("first_child", "u4"),
        ("hmm", "u4"),
        ("fan", "u4"),
        ("phone", "u2"),
        ("depth", "u2"),
    ]
)

STATUS = np.dtype(
    [
        *[(name, "i8") for name in ("frame", "prepared", "clock", "active", "free", "crossings", "best_token")],
        *[(name, "i8") for name in ("namings", "ends", "cached_arcs", "root_rows", "drafts", "hmm_frames")],
        *[("ceiling_total", "f8"), ("cache_is_full", "i8")],
    ]
)


def lanes_for(states: int) -> int:
    return 4 if states < 4 else 8


def hmm_dtype(lanes: int) -> np.dtype:
    return np.dtype([("columns", "u2", lanes), ("matrix", "u2"), ("phone", "u2")])


def token_dtype(lanes: int) -> np.dtype:
    """An active HMM, in whole cache lines."""
    fields: list = [("scores", "f4", lanes), ("links", "u4", lanes), ("columns", "u2", lanes)]
    fields += [("matrix", "u2"), ("phone", "u2"), ("next_phone", "u4"), ("arc", "u4"), ("node", "u4")]
    return np.dtype([*fields, ("padding", "u1", -np.dtype(fields).itemsize % 64)])


class Weights(NamedTuple):
    language: float
    word_penalty: float
    acoustic: float
    lookahead: float
    last_phone_share: float
    # By depth in the lexicon tree: how much of the LM look-ahead is charged.
    shares: Array


class Beams(NamedTuple):
    hmm: float
    phone: float
    word: float
    min_hmms: int
    max_hmms: int
    max_words: int
    lookahead_frames: int


class Words(NamedTuple):
    """The word graph. Fillers are numbered after its arcs, and after its pronunciations."""

    states: Records
    arcs: Records
    runs: Records
    word_of: Array  # [pronunciations + fillers]
    first_phone: Array  # [pronunciations + fillers]
    filler_penalties: Array
    backs_off: bool


class Phonetics(NamedTuple):
    hmms: Records
    base_hmms: Records  # [phones]: context-independent
    transitions: Array  # [matrices, move, lane]
    has_skips: bool
    filler_phones: Array
    filler_fans: Array
    hmm_of: Array  # [position, base, left, right]
    fan_of: Array  # [is the word's only phone, base, left]
    first_blade: Array  # [fans + 1]; a blade is one HMM of a fan
    blade_hmm: Array
    blade_exit: Array
    exit_left: Array
    first_right: Array  # [exits + 1], into rights
    rights: Array
    exit_allows: Array  # [exits, phones + 1]


class Network(NamedTuple):
    """All that the search reads and never changes."""

    words: Words
    phonetics: Phonetics
    tree: Records  # the first nodes are the first phones, one for each phone
    weights: Weights


class Roots(NamedTuple):
    """For histories in use: their word arcs, split by first phone."""

    first_arc: Array  # [rows, phones + 1]
    best: Array  # [rows, phones + 1]: the best LM score of a word that starts so, through back-offs too
    state: Array
    lower: Array  # the row of the back-off state, or -1


class Cache(NamedTuple):
    """The expanded part of the graph. `nodes` and `arcs` are two views of one pool, whose entry 0 is empty."""

    nodes: Records
    arcs: Records
    buckets: Array
    roots: Roots
    soft_limit: int
    # Scratch for one node's arcs before they are sorted.
    drafts: Records
    draft_weights: Array
    ties: Array


class Tokens(NamedTuple):
    """Active HMMs. They stay in their slots; slot 0 is never used."""

    slots: Records
    active: Array
    free: Array
    # By position in `active`, with look-ahead: the best score in the HMM, and on leaving it.
    fitness: Array
    leaving: Array
    leavers: Array
    histogram: Array
    crossings: Records
    ending_words: Array  # scratch for the cap on words


class Trace(NamedTuple):
    namings: Records
    ends: Records


class Scores(NamedTuple):
    """A ring of senone-score rows, and the look-ahead made from them."""

    rows: Array  # [ring, width]
    base: Array  # [ring, phones, lanes]: context-independent scores
    ceiling: Array  # [ring]: the best context-independent score
    is_state: Array  # [lanes]: 1 or 0
    future: Array  # [phones, lanes]: how the next frames suit a path in each state
    gate: Array  # [phones + 2]: the same for entering a phone, a pause, or anything

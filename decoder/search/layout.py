"""The records that the search's kernels share.

The search runs over a graph that is expanded as it is needed. HMMs lie on arcs, and there are four kinds of node:

    JUNCTION  (history, left phone, first phone)   arcs: first-phone HMMs, one-phone words, the back-off
    BRANCH    (history, phones so far)             arcs: the next HMMs, and words with one phone to go
    FAN       (history, last two phones)           arcs: last-phone HMMs, merged over right contexts
    BOUNDARY  (history, exit)                      arcs: to the junctions that the exit allows

An exit is a left phone with a set of right phones. The right phone after the real ones is a pause,
and its junction leads to the fillers.

A follower is what the look-ahead knows to come next: a phone, or one of the groups that are numbered after
the phones. The first group is the pause, and the second is anything. An outlook is what the look-ahead scores:
first each follower, for a path about to enter it, and then each phone with each follower after it.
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

# Among the groups of followers, after the pause.
ANYTHING = 1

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
        *[("source", "u4"), ("place", "u4"), ("stop", "u4"), ("outlook", "u2"), ("follower", "u1"), ("carries", "u1")],
    ]
)
# A path on one of a node's arcs, within one frame.
PATH = np.dtype([("node", "u4"), ("arc", "u4"), ("score", "f4"), ("link", "u4")])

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


def future_dtype(lanes: int) -> np.dtype:
    return np.dtype([("lanes", "f4", lanes)])


def token_dtype(lanes: int) -> np.dtype:
    """An active HMM, in whole cache lines."""
    fields: list = [("scores", "f4", lanes), ("links", "u4", lanes), ("columns", "u2", lanes)]
    fields += [("matrix", "u2"), ("outlook", "u2"), ("follower", "u2"), ("ends_word", "u2")]
    fields += [("arc", "u4"), ("node", "u4")]
    return np.dtype([*fields, ("padding", "u1", -np.dtype(fields).itemsize % 64)])


class ScoreScales(NamedTuple):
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
    exit: float
    min_hmms: int
    max_hmms: int
    max_words: int
    lookahead_frames: int


class Bars(NamedTuple):
    """The beams of one frame, as the least scores that pass."""

    hmm: float
    phone: float
    word: float


class Words(NamedTuple):
    """The word graph. Fillers are numbered after its arcs, and after its pronunciations."""

    states: Records
    arcs: Records
    splits: Records
    first_split: Array
    word_of: Array  # [pronunciations + fillers]
    first_phone: Array  # [pronunciations + fillers]
    filler_penalties: Array
    backs_off: bool
    # The first state of a layer (`layers.py`), or NO_STATE; and where its own lexicon tree begins.
    layer_state: int
    layer_tree: int


class Phonetics(NamedTuple):
    hmms: Records
    base_hmms: Records  # [phones]: context-independent
    variants: Array  # [phones, lanes, start or stop]: the columns of a state in context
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
    exit_follower: Array  # the smallest follower that holds all of an exit's right phones
    first_member: Array  # [followers + 1], into members: the phones of each
    members: Array


class Network(NamedTuple):
    """All that the search reads and never changes."""

    words: Words
    phonetics: Phonetics
    tree: Records  # the first nodes are the first phones, one for each phone
    weights: ScoreScales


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
    """Active HMMs. They stay in their slots; slot 0 is scratch."""

    slots: Records
    active: Array
    free: Array
    # By position in `active`, with look-ahead: the best score in the HMM, and on leaving it.
    fitness: Array
    leaving: Array
    histogram: Array
    # Paths on their way to the targets of their arcs, and paths about to enter the HMMs on theirs.
    crossings: Records
    entries: Records
    candidates: Records  # scratch: paths that will be one or the other
    chosen: Array  # scratch: the numbers that one stage picks out for the next


class Trace(NamedTuple):
    namings: Records
    ends: Records


class Scores(NamedTuple):
    """A ring of senone-score rows, and the acoustic look-ahead made from them."""

    rows: Array  # [ring, width]
    in_context: Array  # [phones, lanes], scratch: each state's best score in any context
    moves: Array  # [ring, phones, move, lanes]: what it scores to stay, step or skip into a state, and to leave it
    ceiling: Array  # [ring]: the best context-independent score
    # [frames of a hop, outlooks]: how the next frames suit a path in each lane. Only differences in a frame count.
    futures: Records

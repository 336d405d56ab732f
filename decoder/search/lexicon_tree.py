"""The prefix tree of all pronunciations. A history's own tree is this one, cut down to its word arcs."""

import numpy as np

from ...common import cache
from ...common.arrays import Array, records
from ...lm.word_graph import WordGraph
from ...models.phones import INTERNAL
from .layout import TREE_NODE

# Smaller trees are built faster than they are looked up, and would litter the cache. So would grammars,
# which a server's clients bring.
_WORTH_CACHING = 5000


def lexicon_tree(graph: WordGraph, hmm_of: Array, fan_of: Array) -> Array:
    if len(graph.word_of) < _WORTH_CACHING or not graph.backs_off:
        return build_tree(graph, hmm_of, fan_of)
    key = [graph.phones, graph.phone_offsets, hmm_of, fan_of]
    return cache.cached(lambda: {"tree": build_tree(graph, hmm_of, fan_of)}, key)["tree"]


def build_tree(graph: WordGraph, hmm_of: Array, fan_of: Array) -> Array:
    starts, lengths = graph.phone_offsets[:-1], np.diff(graph.phone_offsets)
    phone_count = hmm_of.shape[1]
    # For the pronunciations that reach the current depth: their numbers, and their nodes in its level.
    members, node_of = np.arange(len(starts)), graph.phones[starts].astype(np.int64)
    first = np.searchsorted(node_of, np.arange(phone_count))
    phone, hmm, fan = np.arange(phone_count), np.zeros(phone_count), np.zeros(phone_count)
    left = np.zeros(phone_count, np.int64)
    levels: list[Array] = []
    while len(phone):
        depth, goes_on = len(levels) + 1, lengths[members] > len(levels) + 1
        stop = first + np.bincount(node_of, minlength=len(phone))
        own_stop = first + np.bincount(node_of[~goes_on], minlength=len(phone))
        members = members[goes_on]
        keys = node_of[goes_on] * phone_count + graph.phones[starts[members] + depth]
        keys, first_member, node_of = np.unique(keys, return_index=True, return_inverse=True)
        parent, child_phone = np.divmod(keys, phone_count)
        first_child = sum(map(len, levels)) + len(phone) + np.searchsorted(parent, np.arange(len(phone)))
        fields = {"stop": stop, "own_stop": own_stop, "first_child": first_child, "phone": phone}
        levels.append(records(TREE_NODE, **fields, hmm=hmm, fan=fan, depth=depth))
        hmm = hmm_of[INTERNAL, phone[parent], left[parent], child_phone]
        fan = fan_of[0, child_phone, phone[parent]]
        first, left, phone = members[first_member], phone[parent], child_phone
    tree = np.concatenate(levels)
    tree.flags.writeable = False
    return tree

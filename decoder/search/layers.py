"""Many networks that share one n-gram graph, each with a small graph of its own, a layer, under the empty history.

Kernels index plain arrays, so the graph's tables are copied once, with spare rows at the end. A layer takes the same
span of spare rows in every table. Nothing leads to those rows but two numbers in its own network's `Words`.
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, frozen
from ...lm.word_graph import SPLIT_DEPTHS, SPLIT_FROM, WordGraph
from .cache_sharing import CachePool
from .layout import Network
from .lexicon_tree import build_tree
from .pages import paged_zeros

# Enough for a thousand short lists at once. Untouched rows cost no memory.
_SPARE_ROWS = 1 << 19
# Rows are given out in blocks, because `first_split` has an entry for each block of arcs.
_BLOCK = SPLIT_FROM
# Numbers are set aside for a layer's new words: one for so many spare rows.
_ROWS_PER_NEW_WORD = 64


class PlacedLayer(NamedTuple):
    network: Network
    caches: CachePool
    # What the numbers between the graph's words and the fillers stand for; "" where they are unused.
    new_words: list[str]
    # To be called when nothing will search the network again.
    remove: Callable[[], None]


class Layers:
    """Any thread may add one."""

    def __init__(self, network: Network, word_count: int, cache_arcs: int) -> None:
        self._network, self._word_count, self._caches = network, word_count, CachePool(cache_arcs)
        self._tables: _Tables | None = None
        self._lock = threading.Lock()

    def add(self, layer: WordGraph, numbers: Sequence[int | None]) -> PlacedLayer:
        """`numbers` has the graph's number for each word of the layer that it knows."""
        tree = build_tree(layer, self._network.phonetics.hmm_of, self._network.phonetics.fan_of)
        blocks = max(map(len, (layer.states, layer.arcs, layer.splits, layer.word_of, tree))) // _BLOCK + 1
        new_words = [word for word, number in zip(layer.words, numbers, strict=True) if number is None]
        with self._lock:
            tables = self._tables
            if not tables or len(new_words) > tables.most_new_words or (first := tables.reserve(blocks)) is None:
                # The old tables go with the last of their layers.
                rows = max(_SPARE_ROWS, blocks * _BLOCK, len(new_words) * _ROWS_PER_NEW_WORD)
                tables = self._tables = _Tables(self._network, self._word_count, rows)
                first = tables.reserve(blocks) or 0
        new_numbers = iter(range(self._word_count, self._word_count + len(new_words)))
        numbered = np.array([next(new_numbers) if number is None else number for number in numbers])
        network = tables.write(layer, numbered, tree, first * _BLOCK)
        new_words += [""] * (tables.most_new_words - len(new_words))
        return PlacedLayer(network, self._caches, new_words, lambda: tables.release(first, blocks))


def _extended(table: Array, rows: int) -> Array:
    longer = paged_zeros(len(table) + rows, table.dtype)
    longer.view(np.uint8)[: table.nbytes] = table.view(np.uint8)
    return longer


class _Tables:
    def __init__(self, network: Network, word_count: int, rows: int) -> None:
        words, fillers = network.words, len(network.words.filler_penalties)
        self._base, self._is_free = network, np.ones(rows // _BLOCK, np.bool_)
        self.most_new_words = rows // _ROWS_PER_NEW_WORD
        padding = -len(words.arcs) % _BLOCK
        self._first_arc, self._first_pronunciation = len(words.arcs) + padding, len(words.word_of) - fillers
        self._arcs = _extended(words.arcs, padding + rows)
        self._states, self._splits, self._tree = (
            _extended(t, rows) for t in (words.states, words.splits, network.tree)
        )
        self._first_split = np.pad(words.first_split, ((0, 0), (0, rows // _BLOCK + 1)))
        # The fillers stay last.
        self._word_of, self._first_phone = _extended(words.word_of, rows), _extended(words.first_phone, rows)
        self._word_of[-fillers:] = word_count + self.most_new_words + np.arange(fillers)
        self._first_phone[-fillers:] = words.first_phone[-fillers:]

    def reserve(self, blocks: int) -> int | None:
        """The first of so many free blocks in a row, or None."""
        first = self._is_free.tobytes().find(b"\1" * blocks)
        if first < 0:
            return None
        self._is_free[first : first + blocks] = False
        return first

    def release(self, first: int, blocks: int) -> None:
        """The garbage collector may call it at any moment, so it takes no lock."""
        self._is_free[first : first + blocks] = True

    def write(self, layer: WordGraph, numbers: Array, tree: Array, row: int) -> Network:
        """Put the layer in the spare rows from `row` on, with all its numbers moved to match."""
        base = self._base.words
        state, split, node = (len(table) + row for table in (base.states, base.splits, self._base.tree))
        arc, pronunciation = self._first_arc + row, self._first_pronunciation + row
        _put(self._states, state, layer.states, first_arc=arc)
        arcs = _put(self._arcs, arc, layer.arcs, pronunciation=pronunciation)
        arcs["next_state"][arcs["next_state"] >= len(base.states)] += row
        _put(self._splits, split, layer.splits, stop=arc)
        _put(self._tree, node, tree, stop=pronunciation, own_stop=pronunciation, first_child=node)
        _put(self._word_of, pronunciation, numbers[layer.word_of])
        _put(self._first_phone, pronunciation, layer.phones[layer.phone_offsets[:-1]])
        for depth in range(SPLIT_DEPTHS):
            _put(self._first_split[depth], arc // _BLOCK, layer.first_split[depth] + split)
        words = base._replace(
            states=frozen(self._states),
            arcs=frozen(self._arcs),
            splits=frozen(self._splits),
            first_split=frozen(self._first_split),
            word_of=frozen(self._word_of),
            first_phone=frozen(self._first_phone),
            layer_state=state,
            layer_tree=node,
        )
        return self._base._replace(words=words, tree=frozen(self._tree))


def _put(table: Array, first: int, rows: Array, **shifts: int) -> Array:
    placed = table[first : first + len(rows)]
    placed[:] = rows
    for field, shift in shifts.items():
        placed[field] += shift
    return placed

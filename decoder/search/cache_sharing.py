"""Searches of one network take turns at its caches of expanded nodes.

There are only as many caches as searches that run at the same moment, so a hundred live streams need one or two, and
each finds what the others expanded. Between its turns a search keeps the keys of the nodes that its HMMs hang from,
by which it finds them again in a cache that has been emptied, or in another one.

The networks of a server's clients, which differ only in a few words, share a pool too. A cache is then emptied
whenever it passes to another network, which costs less time than the memory of a cache for each would be worth.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, Records, signed
from ...common.kernels.decorators import compact_kernel, inline, specialised
from . import node_cache
from .expansion import resolve
from .layout import STATUS, Cache, Network, Tokens


class SharedCache:
    def __init__(self, network: Network, arcs: int) -> None:
        self.tables = node_cache.new_cache(network, arcs)
        # The fields of a search's status that describe the cache.
        self.statuses = np.zeros(1, STATUS)
        self.statuses["cache_is_full"] = self.is_full = True
        # Replaced whenever it is emptied: a node's number holds only within one filling.
        self.filling = object()
        # Who had it last.
        self.thread, self.user, self.network = 0, object(), network

    def fits(self, network: Network) -> bool:
        return len(self.tables.drafts) >= node_cache.drafts_needed(network)


class CachePool:
    """For networks with the same phones."""

    def __init__(self, arcs: int) -> None:
        self._arcs = arcs
        self._idle: list[SharedCache] = []
        self._lock = threading.Lock()

    def take(self, network: Network) -> SharedCache:
        cache = self._take_idle()
        if cache is None or (cache.network is not network and not cache.fits(network)):
            cache = SharedCache(network, self._arcs)
        cache.is_full |= cache.network is not network
        cache.thread, cache.network = threading.get_ident(), network
        return cache

    def _take_idle(self) -> SharedCache | None:
        """The one that this thread had last, if it is idle: its processor still holds some of it."""
        thread = threading.get_ident()
        with self._lock:
            for cache in self._idle:
                if cache.thread == thread:
                    self._idle.remove(cache)
                    return cache
            return self._idle.pop() if self._idle else None

    def give_back(self, cache: SharedCache) -> None:
        with self._lock:
            self._idle.append(cache)


@inline
def _copy_counts(source: Records, target: Records) -> None:
    target[0].clock, target[0].cache_is_full = source[0].clock, source[0].cache_is_full
    target[0].cached_arcs, target[0].root_rows = source[0].cached_arcs, source[0].root_rows


@compact_kernel
def _move_in(network: Network, cache: Cache, shared: Records, tokens: Tokens, active: int, keys: Records) -> None:
    """Find or expand the nodes that the active HMMs hang from."""
    status = shared[0]
    for position in range(active):
        token, key = tokens.slots[tokens.active[position]], keys[position]
        node = resolve(network, cache, status, key.source, key.place, key.stop)
        token.node, token.arc = node, node + signed(token.arc) - signed(token.node)
    status.cache_is_full = node_cache.is_full(cache, status)


@compact_kernel
def _resume(arcs: Records, shared: Records, slots: Records, active: Array, statuses: Records) -> None:
    """Other searches have pointed the arcs to tokens of their own."""
    _copy_counts(shared, statuses)
    for position in range(statuses[0].active):
        arcs[slots[active[position]].arc].token = active[position]


@compact_kernel
def _leave(nodes: Records, shared: Records, slots: Records, active: Array, statuses: Records, keys: Records) -> bool:
    """Returns whether the cache is full."""
    _copy_counts(statuses, shared)
    for position in range(statuses[0].active):
        keys[position] = nodes[slots[active[position]].node]
    return statuses[0].cache_is_full != 0


class _Kernels(NamedTuple):
    resume: Callable[..., Any]
    move_in: Callable[..., Any]
    leave: Callable[..., Any]


@functools.cache
def _kernels(token_type: np.dtype) -> _Kernels:
    """Only the size of an HMM changes the types of their arguments."""
    return _Kernels(specialised(_resume), specialised(_move_in), specialised(_leave))


class Turn:
    """One search's use of the pool: `with turn as cache` gives a cache in which its tokens' numbers hold."""

    def __init__(self, pool: CachePool, network: Network, tokens: Tokens, statuses: Records, keys: Records) -> None:
        self._pool, self._network, self._tokens, self._statuses, self._keys = pool, network, tokens, statuses, keys
        self._kernels = _kernels(tokens.slots.dtype)
        # Marks, not references to itself, which would keep a finished search's memory until garbage is collected.
        self._filling, self._user = object(), object()

    def __enter__(self) -> Cache:
        cache = self._cache = self._pool.take(self._network)
        tokens = self._tokens
        if cache.is_full:
            node_cache.clear(cache.tables, cache.statuses)
            cache.filling = object()
        has_moved = self._filling is not cache.filling
        # A short input never gets this far with HMMs, and so need not wait for that kernel to compile.
        if has_moved and (active := int(self._statuses[0]["active"])):
            self._move_in(cache, active)
        if has_moved or self._user is not cache.user:
            self._kernels.resume(cache.tables.arcs, cache.statuses, tokens.slots, tokens.active, self._statuses)
        self._filling, cache.user = cache.filling, self._user
        return cache.tables

    def warm_up(self) -> None:
        with self:
            self._move_in(self._cache, 0)

    def _move_in(self, cache: SharedCache, active: int) -> None:
        self._kernels.move_in(self._network, cache.tables, cache.statuses, self._tokens, active, self._keys)

    def __exit__(self, *error: object) -> None:
        cache, tokens = self._cache, self._tokens
        own = (tokens.slots, tokens.active, self._statuses, self._keys)
        cache.is_full = self._kernels.leave(cache.tables.nodes, cache.statuses, *own)
        self._pool.give_back(cache)

"""The pool of expanded nodes: finding one, and adding one with its arcs sorted."""

from typing import TypeAlias

import numpy as np

from ...common.arrays import IMPOSSIBLE, Record, Records, aligned_zeros, signed, single, unsigned
from ...common.kernels import simd
from ...common.kernels.decorators import inline
from ...common.kernels.vector_math import LANES
from .layout import ARC, NODE, Cache, Network, Roots

# The cache is emptied between frames once it passes its soft limit. This is the room for what one
# frame adds; untouched, it costs no memory.
_SPARE_ARCS = 1 << 22
_SPARE_ROOTS = 1 << 16
_ARCS_PER_ROOT = 16
# The hash is unsigned, because LLVM may take it that a signed product never overflows.
_SOURCE_FACTOR, _KEY_FACTOR = np.uint64(0x2545F491), np.uint64(0x5851F42D4C957F2D)
# A node's source, place and stop.
Key: TypeAlias = tuple[int, int, int]


def drafts_needed(network: Network) -> int:
    # The empty history has every pronunciation; a grammar's state may have any number of arcs.
    most_arcs = len(network.words.word_of) if network.words.backs_off else len(network.words.arcs)
    return most_arcs + len(network.phonetics.base_hmms) + len(network.words.filler_penalties) + 2 * LANES


def new_cache(network: Network, soft_limit: int) -> Cache:
    phones, drafts = len(network.phonetics.base_hmms), drafts_needed(network)
    pool = aligned_zeros(soft_limit + _SPARE_ARCS + drafts, ARC)
    rows = soft_limit // _ARCS_PER_ROOT + _SPARE_ROOTS
    return Cache(
        nodes=pool.view(NODE),
        arcs=pool,
        buckets=np.zeros(1 << (soft_limit // 2).bit_length() - 1, np.uint32),
        roots=Roots(
            first_arc=np.zeros((rows, phones + 1), np.uint32),
            best=np.zeros((rows, phones + 1), np.float32),
            state=np.zeros(rows, np.uint32),
            lower=np.zeros(rows, np.int32),
        ),
        soft_limit=soft_limit,
        drafts=np.zeros(drafts, ARC),
        draft_weights=np.zeros(drafts, np.float32),
        ties=np.zeros(drafts, np.uint32),
    )


@inline
def is_full(cache: Cache, status: Record) -> bool:
    return status.cached_arcs > cache.soft_limit or status.root_rows * _ARCS_PER_ROOT > cache.soft_limit


@inline
def has_room(cache: Cache, status: Record) -> bool:
    """Whether one more node surely fits, with the roots of a whole chain of back-offs."""
    arcs_fit = status.cached_arcs + len(cache.drafts) + LANES < len(cache.arcs)
    return arcs_fit and status.root_rows + LANES < len(cache.roots.state)


def clear(cache: Cache, statuses: Records) -> None:
    cache.buckets.fill(0)
    statuses["cached_arcs"], statuses["root_rows"], statuses["cache_is_full"] = 1, 0, False


@inline
def bucket_of(cache: Cache, source: int, place: int) -> int:
    mixed = (np.uint64(source) * _SOURCE_FACTOR + np.uint64(place)) * _KEY_FACTOR
    return signed(mixed >> np.uint64(32)) & len(cache.buckets) - 1


@inline
def find(cache: Cache, source: int, place: int) -> int:
    """The node, or 0."""
    at = cache.buckets[unsigned(bucket_of(cache, source, place))]
    while at and (cache.nodes[at].source != source or cache.nodes[at].place != place):
        at = cache.nodes[at].next_in_bucket
    return signed(at)


@inline
def draft(cache: Cache, status: Record, carries: int, label: int, weight: float, follower: int, key: Key) -> Record:
    """Add an arc to the node being expanded."""
    at = unsigned(status.drafts)
    arc = cache.drafts[at]
    arc.carries, arc.label, arc.follower, arc.outlook = carries, label, follower, follower
    arc.source, arc.place, arc.stop = key
    cache.draft_weights[at] = weight
    status.drafts += 1
    return arc


@inline
def add_node(cache: Cache, status: Record, source: int, place: int, stop: int, charged: float) -> int:
    """Store a node with the drafted arcs, less the look-ahead already `charged` on the way to it."""
    at, count = unsigned(status.cached_arcs), status.drafts
    node, bucket = cache.nodes[at], unsigned(bucket_of(cache, source, place))
    node.best, node.arc_count = IMPOSSIBLE, count
    node.source, node.place, node.stop = source, place, stop
    node.next_in_bucket, cache.buckets[bucket] = cache.buckets[bucket], at

    # An arc's rank is how many are better. Counting has no branch to mispredict, as sorting would.
    for number in range(count):
        cache.ties[number] = 0
    simd.store(cache.draft_weights, count, simd.splat(IMPOSSIBLE, LANES))
    for number in range(count):
        weight, better = cache.draft_weights[number], 0
        for first in range(0, count, LANES):
            better += simd.count(simd.load(cache.draft_weights, first, LANES) > weight)
        slot = unsigned(at + 1 + better + cache.ties[better])
        cache.ties[better] += 1
        cache.arcs[slot] = cache.drafts[number]
        cache.arcs[slot].weight = weight - single(charged)
    status.cached_arcs += 1 + count
    status.drafts = 0
    return signed(at)

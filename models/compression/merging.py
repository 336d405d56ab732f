"""Bottom-up clustering of the Gaussians of many mixtures (Zouari and Chollet, 2009, section 2.1).

The closest pair is merged into the Gaussian with their joint moments, until one is left. Two metrics:

    likelihood   1/2 [ n1 log(|S3| / |S1|) + n2 log(|S3| / |S2|) ]
    kl           1/2 [ n1 tr(S1/S2) + n2 tr(S2/S1) + (m1 - m2)' (n1/S1 + n2/S2) (m1 - m2) - (n1 + n2) d ]

The paper prints the last term without the half. With it, equal Gaussians are at distance zero.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen, round_up
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.vector_math import LANES
from ..mixtures import VARIANCE_FLOOR

_MERGED = np.float32(1e30)
# Gaussians of no weight still need a place in the tree; this puts them in first.
_LEAST_COUNT = 1e-12


class Gaussians(NamedTuple):
    means: Array  # [..., Gaussians, dimensions]
    variances: Array
    counts: Array  # [..., Gaussians]


class MergeTrees(NamedTuple):
    """[mixtures, merges], in the order made. The cluster in slot `absorbed` joins that in slot `kept`."""

    kept: Array
    absorbed: Array
    distance: Array
    lighter: Array  # the count of the lighter cluster


class _Clusters(NamedTuple):
    means: Array  # [dimensions, slots]
    variances: Array
    precisions: Array
    counts: Array  # [slots]; 0 once absorbed
    distances: Array  # [slots, slots]


def merge_trees(gaussians: Gaussians, metric: str) -> MergeTrees:
    mixtures, size, dimensions = gaussians.means.shape
    slots = round_up(size, LANES)
    means, variances, precisions = aligned_zeros((3, dimensions, slots), np.float32)
    variances[:] = precisions[:] = 1
    clusters = _Clusters(means, variances, precisions, aligned_zeros(slots, "f4"), aligned_zeros((slots, slots), "f4"))
    trees = MergeTrees(*(np.zeros((mixtures, size - 1), dtype) for dtype in ("i2", "i2", "f4", "f4")))
    counts = np.maximum(gaussians.counts, _LEAST_COUNT)
    _merge_all(Gaussians(*(frozen(a, np.float32) for a in (*gaussians[:2], counts))), metric == "kl", clusters, trees)
    return trees


def cut_labels(trees: MergeTrees, undone: Array) -> Array:
    """[mixtures, Gaussians]: cluster numbers from 0, if the `undone` merges (and so all above them) are not made."""
    mixtures, merges = trees.kept.shape
    labels = np.zeros((mixtures, merges + 1), np.int64)
    used = np.zeros(mixtures, np.int64)
    rows = np.arange(mixtures)
    for merge in reversed(range(merges)):
        used += undone[:, merge]
        labels[rows, trees.absorbed[:, merge]] = np.where(undone[:, merge], used, labels[rows, trees.kept[:, merge]])
    return labels


def fixed_cut(trees: MergeTrees, clusters: int) -> Array:
    merges = trees.kept.shape[1]
    return cut_labels(trees, np.broadcast_to(np.arange(merges) > merges - clusters, trees.kept.shape))


def pool(gaussians: Gaussians, labels: Array, clusters: int) -> Gaussians:
    """The joint moments of each mixture's clusters. An empty one has a count of 0."""
    members = labels[:, None, :] == np.arange(clusters)[:, None]
    shares = members * np.maximum(gaussians.counts, _LEAST_COUNT)[:, None, :].astype(np.float64)
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    wide = gaussians.means.astype(np.float64)
    means = shares @ wide
    variances = np.maximum(shares @ (gaussians.variances + wide**2) - means**2, VARIANCE_FLOOR)
    counts = (members * gaussians.counts[:, None, :]).sum(axis=2)
    return Gaussians(means, np.where(members.any(axis=2)[:, :, None], variances, 1), counts)


@inline
def _update_distances(clusters: _Clusters, slot: int, by_kl: bool) -> None:
    """From `slot` to all others."""
    count = clusters.counts[slot]
    for first in range(0, len(clusters.counts), LANES):
        others = simd.load(clusters.counts, first, LANES)
        distance = simd.splat(np.float32(0), LANES)
        if not simd.count(others > 0):
            simd.store(clusters.distances, (slot, first), distance + _MERGED)
            continue
        other_share = others / (others + count)
        own_share = count / (others + count)
        for dimension in range(len(clusters.means)):
            at = (dimension, first)
            gap = simd.load(clusters.means, at, LANES) - clusters.means[dimension, slot]
            variance, precision = clusters.variances[dimension, slot], clusters.precisions[dimension, slot]
            variances = simd.load(clusters.variances, at, LANES)
            precisions = simd.load(clusters.precisions, at, LANES)
            if by_kl:
                distance += count * (variance * precisions + gap * gap * precision - 1)
                distance += others * (variances * precision + gap * gap * precisions - 1)
            else:
                joint = own_share * variance + other_share * (variances + own_share * gap * gap)
                distance += count * vector_math.log(joint * precision) + others * vector_math.log(joint * precisions)
        simd.store(
            clusters.distances, (slot, first), simd.where(others > 0, simd.minimum(distance * 0.5, 1e29), _MERGED)
        )
    clusters.distances[slot, slot] = _MERGED
    for other in range(len(clusters.counts)):
        clusters.distances[other, slot] = clusters.distances[slot, other]


@inline
def _closest_pair(clusters: _Clusters, size: int) -> tuple[int, int]:
    least, row = _MERGED, 0
    for slot in range(size):
        if clusters.counts[slot] > 0:
            lanes = simd.splat(_MERGED, LANES)
            for first in range(slot - slot % LANES, size, LANES):
                lanes = simd.minimum(simd.load(clusters.distances, (slot, first), LANES), lanes)
            if simd.count(lanes < least):
                least, row = -simd.largest(0 - lanes), slot
    column = 0
    while column < size - 1 and clusters.distances[row, column] > least:
        column += 1
    return row, column


@kernel
def _merge_all(gaussians: Gaussians, by_kl: bool, clusters: _Clusters, trees: MergeTrees) -> None:
    mixtures, size, dimensions = gaussians.means.shape
    for mixture in range(mixtures):
        for slot in range(size):
            clusters.counts[slot] = 0
        # A slot is measured against those before it, as the later ones do not count yet.
        for slot in range(size):
            clusters.counts[slot] = gaussians.counts[mixture, slot]
            for dimension in range(dimensions):
                clusters.means[dimension, slot] = gaussians.means[mixture, slot, dimension]
                clusters.variances[dimension, slot] = gaussians.variances[mixture, slot, dimension]
                clusters.precisions[dimension, slot] = 1 / gaussians.variances[mixture, slot, dimension]
            _update_distances(clusters, slot, by_kl)

        for merge in range(size - 1):
            kept, absorbed = _closest_pair(clusters, size)
            own, other = np.float64(clusters.counts[kept]), np.float64(clusters.counts[absorbed])
            trees.kept[mixture, merge], trees.absorbed[mixture, merge] = kept, absorbed
            trees.distance[mixture, merge] = clusters.distances[kept, absorbed]
            trees.lighter[mixture, merge] = min(own, other)
            share = other / (own + other)
            for dimension in range(dimensions):
                means, variances = clusters.means[dimension], clusters.variances[dimension]
                gap = means[absorbed] - means[kept]
                variances[kept] = (1 - share) * (variances[kept] + share * gap * gap) + share * variances[absorbed]
                means[kept] += share * gap
                clusters.precisions[dimension, kept] = 1 / variances[kept]
            clusters.counts[kept], clusters.counts[absorbed] = own + other, 0
            for slot in range(size):
                clusters.distances[slot, absorbed] = _MERGED
            _update_distances(clusters, kept, by_kl)

"""The trees of codewords over one stream's Gaussians: as stored, and as the selection kernel reads them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, aligned_zeros, checked, frozen, round_up
from ...common.errors import require
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, checked_gaussians, log_normalisers
from .lookup import LookupModel


class StoredLevel(NamedTuple):
    means: Array
    variances: Array
    bias: Array
    parent: Array  # a node of the level above; for the top level, a group


class StoredForest(NamedTuple):
    levels: list[StoredLevel]
    leaf_parent: Array  # for each of the stream's Gaussians
    limits: list[int]  # budget, whether it counts children, shortlist
    penalty: float


class Forest(NamedTuple):
    """Nodes are numbered level by level, with siblings together. They compete within a level of a group."""

    terms: Array  # [nodes, scale or shift, padded dimensions]; without the leaves if they are looked up
    constants: Array
    cells: Array  # [looked-up leaves, parts]: rows of the table
    ceiling: float
    bias: Array  # [nodes]: added to a codeword's density to rank it; a leaf's log weight
    first_node: Array  # [levels, groups + 1]
    first_child: Array  # [codewords + 1]
    node_of: Array  # [codebooks, Gaussians]; -1 for one that no senone uses
    budget: int
    budget_counts_children: bool
    shortlist: int
    penalty: float


def checked_forest(mixtures: Mixtures, arrays: Mapping[str, Array], stream: int) -> StoredForest:
    depth, *limits = checked(arrays, f"s{stream}.limits", int, (4,), 0, 2**30).astype(int).tolist()
    require(1 <= depth <= 2, "selection must have one or two levels")
    levels, above = [], mixtures.tying.codebooks
    for prefix in (f"s{stream}.l{level}." for level in range(depth)):
        means, variances = checked_gaussians(arrays, (None, mixtures.tying.stream_sizes[stream]), prefix)
        require(len(means), "selection has no codewords")
        bias = checked(arrays, prefix + "bias", float, (len(means),), -100, 100)
        parent = checked(arrays, prefix + "parent", int, (len(means),), 0, above - 1).astype(np.int64)
        levels.append(StoredLevel(means, variances, bias, parent))
        above = len(means)
    leaf_parent = checked(arrays, f"s{stream}.leaf_parent", int, (mixtures.means[:, :, 0].size,), 0, above - 1)
    penalty = float(checked(arrays, "penalty", float, (1,), 0, 1000)[0])
    return StoredForest(levels, leaf_parent.astype(np.int64), limits, penalty)


def lay_out_forest(stored: StoredForest, mixtures: Mixtures, lookup: LookupModel | None, stream: int) -> Forest:
    dimensions, shares = mixtures.tying.streams[stream], mixtures.shares(stream=stream).ravel()
    used = np.flatnonzero(shares > 0)
    leaf_gaussians = (a[:, :, dimensions].reshape(len(shares), -1)[used] for a in (mixtures.means, mixtures.variances))
    leaves = StoredLevel(*leaf_gaussians, np.log(shares[used]), stored.leaf_parent[used])  # type: ignore[call-arg]

    # `place` is each node's position in its level, and `bounds` where each group starts there.
    groups = int(stored.levels[0].parent.max()) + 1
    place, bounds, total = np.arange(groups), np.arange(groups + 1), 0
    in_order, first_node, first_child = [], [], []
    for level in [*stored.levels, leaves]:
        parent = place[level.parent]
        order = np.argsort(parent, kind="stable")
        starts = np.searchsorted(parent[order], np.arange(len(place) + 1))
        in_order.append(StoredLevel(*(array[order] for array in level)))
        first_child.append(total + starts[:-1])
        place, bounds = np.argsort(order), starts[bounds]
        first_node.append(total + bounds)
        total += len(order)
    node_of = np.full(len(shares), -1)
    node_of[used] = total - len(used) + place

    cells, ceiling = np.zeros((0, 0)), 0.0
    if lookup:
        codebooks = lookup.codebooks(stream)
        indices = lookup.indices[:, :, lookup.parts(stream)].reshape(len(shares), -1)
        cells = indices[used[order]] + np.arange(indices.shape[1]) * codebooks.stride
        ceiling = codebooks.ceiling
    evaluated = in_order[:-1] if lookup else in_order
    means, variances = (np.concatenate([level[field] for level in evaluated]) for field in (0, 1))
    terms = aligned_zeros((len(means), 2, round_up(means.shape[1], LANES)), np.float32)
    scales = 1 / np.sqrt(2 * variances)
    terms[:, 0, : means.shape[1]], terms[:, 1, : means.shape[1]] = scales, -means * scales
    budget, counts_children, shortlist = stored.limits
    return Forest(
        terms=frozen(terms),
        constants=frozen(log_normalisers(variances), np.float32),
        cells=frozen(cells, np.uint32),
        ceiling=ceiling,
        bias=frozen(np.concatenate([level.bias for level in in_order]), np.float32),
        first_node=frozen(first_node, np.uint32),
        first_child=frozen(np.concatenate([*first_child[1:], [total]]), np.uint32),
        node_of=frozen(node_of.reshape(mixtures.means.shape[:2]), np.int32),
        budget=budget,
        budget_counts_children=bool(counts_children),
        shortlist=shortlist,
        penalty=stored.penalty,
    )

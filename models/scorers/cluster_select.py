"""Model-based Gaussian selection for continuous models, in 16 bits. `select` gives the method.

A cluster's Gaussians lie together. The frames of a block that select it are gathered into 16 lanes and evaluated at
once, and a shuffle puts the costs back in their frames' places. Each senone's sum starts from a back-off: its
weights on the codewords that were not selected, which takes only look-ups.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records, aligned_zeros, frozen, records, round_up, signed
from ...common.errors import require
from ...common.kernels import shuffles, simd
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES, add_costs
from ..mixtures import Mixtures, Tying
from . import quadratics
from .cost_rows import SIDE, Turn, add_tile, new_tile, turns
from .interface import ScoreBlock, Scorer, Tally, array_bytes, refuse_top_n
from .lookup import NEVER
from .quadratics import EQUAL_GAIN, GROUP, STEPS, Quadratics, Units, evaluate_group, in_steps, spread_pairs
from .selection_forest import StoredForest, checked_forest

# The bar for selection is found a bit at a time, up to 2^_BAR_BITS steps above the best codeword.
_BAR_BITS = 12
MOST_CODEWORDS = 1 << 16
_BACK_OFF = np.dtype([("codeword", np.uint16), ("weight", np.uint16)])


class _Clusters(NamedTuple):
    """One stream's."""

    codewords: Quadratics
    sizes: Array  # [codewords]
    members: Quadratics  # a set for each codeword
    senone_of: Array  # [groups of members, GROUP]
    back_offs: Records  # [tiles of senones, Gaussians, SIDE]; the weight's cost includes the penalty
    budget: int


class _Scratch(NamedTuple):
    block: Array
    gathered: Array  # [dimensions, LANES]: the frames of `block` that select a cluster
    sources: Array  # [SIDE]: for each of those frames, the places of the two bytes of its cost
    unwanted: Array  # [SIDE]: 0 for those frames, and NEVER for the others
    costs: Array  # [codewords, SIDE]: each codeword's, and then NEVER where it is selected
    selected: Array  # [codewords]: a bit for each frame
    sums: Array  # [senones, SIDE]
    tile: Array


class ClusterSelectionScorer(Scorer):
    row_type, unit = np.int16, 1 / STEPS

    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        refuse_top_n(top_n)
        mixtures = Mixtures.from_arrays(tying, parameters)
        self.columns, self.width = frozen(np.arange(tying.senones)), round_up(tying.senones, SIDE)
        self._units, self._clusters, ceilings = zip(
            *(_lay_out(mixtures, _checked(mixtures, parameters, s), s) for s in range(len(tying.streams))), strict=True
        )
        self._turns, self._tally = turns(list(ceilings), STEPS), Tally()
        self.model_bytes = array_bytes(self._units, self._clusters)

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        mixtures = Mixtures.from_arrays(tying, parameters)
        for stream in range(len(tying.streams)):
            _checked(mixtures, parameters, stream)
        return mixtures

    def statistics(self) -> dict[str, float]:
        """`computed` is the paper's C; `in_lanes` also counts idle lanes. Streams count by dimensions."""
        streams = [(own, len(units.centre)) for own, units in zip(self._clusters, self._units, strict=True)]
        whole = sum(int(own.sizes.sum()) * size for own, size in streams)
        codewords = sum(len(own.sizes) * size for own, size in streams)
        return {
            f"{name}_percent": 100 * (codewords + self._tally.per_frame(name)) / whole
            for name in ("computed", "in_lanes")
        }

    def start(self) -> ScoreBlock:
        codewords = max(own.codewords.constants.size for own in self._clusters)
        dimensions = max(len(units.centre) for units in self._units)
        scratch = _Scratch(
            block=aligned_zeros((SIDE // LANES, dimensions, LANES), np.int32),
            gathered=aligned_zeros((dimensions, LANES), np.int32),
            sources=aligned_zeros(SIDE, np.uint16),
            unwanted=aligned_zeros(SIDE, np.uint16),
            costs=aligned_zeros((codewords, SIDE), np.uint16),
            selected=aligned_zeros(codewords, np.uint32),
            sums=aligned_zeros((self.width, SIDE), np.uint16),
            tile=new_tile(),
        )

        def score(features: Array, out: Array) -> None:
            for first in range(0, len(features), SIDE):
                frames, rows = features[first : first + SIDE], out[first : first + SIDE].view(np.uint16)
                computed = in_lanes = 0
                for units, clusters, turn in zip(self._units, self._clusters, self._turns, strict=True):
                    spread_pairs(units, frames, scratch.block)
                    own, lanes = _add_selected(clusters, scratch, turn, rows)
                    computed, in_lanes = computed + own * len(units.centre), in_lanes + lanes * len(units.centre)
                self._tally.add(len(rows), computed=computed, in_lanes=in_lanes)

        return score


def _checked(mixtures: Mixtures, parameters: Mapping[str, Array], stream: int) -> StoredForest:
    forest = checked_forest(mixtures, parameters, stream)
    top, (_, counts_children, shortlist) = forest.levels[0], forest.limits
    is_model_based = (
        len(forest.levels) == 1 and counts_children and not (shortlist or top.parent.any() or top.bias.any())
    )
    fits = mixtures.tying.is_continuous and is_model_based and len(top.parent) <= MOST_CODEWORDS
    require(fits, "only model-based selection of a continuous model has 'cost_bits'; the model is damaged")
    return forest


def _lay_out(mixtures: Mixtures, forest: StoredForest, stream: int) -> tuple[Units, _Clusters, float]:
    top, weights = forest.levels[0], mixtures.weights[:, stream]
    units, gaussians, senones = quadratics.weighted_gaussians(mixtures, stream)
    codewords, count = quadratics.rounded(units, top.means, top.variances, top.bias), len(top.bias)
    ceiling = quadratics.ceiling_over(gaussians, codewords) + np.log(2 * mixtures.size)
    cluster_of = forest.leaf_parent.reshape(weights.shape)
    members, places = quadratics.pack(gaussians, cluster_of[weights > 0], count, ceiling)
    senone_of = np.zeros(members.constants.size, np.min_scalar_type(max(len(weights), 256)))
    senone_of[places] = senones

    def tiled(values: Array, padding: int) -> Array:
        padded = np.pad(values, ((0, -len(values) % SIDE), (0, 0)), constant_values=padding)
        return padded.reshape(-1, SIDE, mixtures.size).transpose(0, 2, 1).ravel()

    costs = np.where(weights > 0, np.rint(STEPS * (forest.penalty - np.log(np.maximum(weights, 1e-30)))), NEVER)
    back_offs = records(_BACK_OFF, codeword=tiled(cluster_of, 0), weight=tiled(costs, NEVER))
    clusters = _Clusters(
        codewords=quadratics.pack(codewords, np.zeros(count, np.int64), 1, ceiling)[0],
        sizes=frozen(np.bincount(cluster_of[weights > 0], minlength=count), np.int32),
        members=members,
        senone_of=frozen(senone_of.reshape(-1, GROUP)),
        back_offs=back_offs.reshape(-1, mixtures.size, SIDE),
        budget=forest.limits[0],
    )
    return units, clusters, ceiling


@inline
def _bar(clusters: _Clusters, costs: Array) -> Vector:
    """For each frame, the highest cost up to which the clusters stay within the budget. The best is always kept."""
    bar = simd.splat(np.uint16(NEVER), SIDE)
    for codeword in range(len(clusters.sizes)):
        bar = simd.minimum(bar, simd.load(costs, codeword, SIDE))
    for bit in range(_BAR_BITS - 1, -1, -1):
        higher, spent = simd.add_saturated(bar, 1 << bit), simd.splat(np.int32(0), SIDE)
        for codeword in range(len(clusters.sizes)):
            spent = simd.where(simd.load(costs, codeword, SIDE) > higher, spent, spent + clusters.sizes[codeword])
        bar = simd.where(spent > clusters.budget, bar, higher)
    return bar


@inline
def _select(clusters: _Clusters, scratch: _Scratch, frames: int) -> int:
    """Fill `scratch.costs` and `scratch.selected`, and return how many Gaussians the frames select."""
    for group in range(len(clusters.codewords.constants)):
        for half in range(SIDE // LANES):
            for member, cost in enumerate(evaluate_group(clusters.codewords, group, scratch.block[half])):
                simd.store(scratch.costs, (group * GROUP + member, half * LANES), in_steps(cost))
    bar, present, gaussians = _bar(clusters, scratch.costs), simd.mask_of_bits(np.uint32((1 << frames) - 1)), 0
    for codeword in range(len(clusters.sizes)):
        cost = simd.load(scratch.costs, codeword, SIDE)
        is_selected = (simd.where(cost > bar, simd.filled(cost, 0), 1) > 0) & present
        simd.store(scratch.costs, codeword, simd.where(is_selected, NEVER, cost))
        scratch.selected[codeword] = simd.bits(is_selected)
        gaussians += simd.count(is_selected) * clusters.sizes[codeword]
    return gaussians


@inline
def _back_off(clusters: _Clusters, scratch: _Scratch) -> None:
    for tile in range(len(clusters.back_offs)):
        for gaussian in range(clusters.back_offs.shape[1]):
            for row in range(SIDE):
                entry, senone = clusters.back_offs[tile, gaussian, row], tile * SIDE + row
                cost = simd.add_saturated(simd.load(scratch.costs, entry.codeword, SIDE), entry.weight)
                if gaussian:
                    cost = add_costs(simd.load(scratch.sums, senone, SIDE), cost, EQUAL_GAIN)
                simd.store(scratch.sums, senone, cost)


@inline
def _gather_frames(selected: int, scratch: _Scratch) -> int:
    """Put the first LANES of the `selected` frames into `scratch.gathered`, and return the bits of the others."""
    simd.store(scratch.unwanted, 0, simd.splat(np.uint16(NEVER), SIDE))
    left, lane = selected, 0
    while left and lane < LANES:
        frame, left = simd.lowest_bit(left), left & left - 1
        half, own_lane = divmod(np.uint64(frame), np.uint64(LANES))
        for dimension in range(len(scratch.gathered)):
            scratch.gathered[dimension, lane] = scratch.block[half, dimension, own_lane]
        scratch.sources[frame], scratch.unwanted[frame] = 2 * lane | (2 * lane + 1) << 8, 0
        lane += 1
    return left


@inline
def _add_cluster(clusters: _Clusters, codeword: int, scratch: _Scratch) -> None:
    members, sources = clusters.members, simd.load(scratch.sources, 0, SIDE)
    # As a mask it would be worked out again for each Gaussian on a CPU without mask registers.
    unwanted = simd.load(scratch.unwanted, 0, SIDE)
    for group in range(members.first_group[codeword], members.first_group[codeword + 1]):
        for member, gathered in enumerate(evaluate_group(members, group, scratch.gathered)):
            spread = shuffles.look_up(
                simd.reinterpret(in_steps(gathered), np.uint8), simd.reinterpret(sources, np.uint8)
            )
            cost, senone = simd.reinterpret(spread, np.uint16) | unwanted, clusters.senone_of[group, member]
            simd.store(scratch.sums, senone, add_costs(simd.load(scratch.sums, senone, SIDE), cost, EQUAL_GAIN))


@kernel
def _add_selected(clusters: _Clusters, scratch: _Scratch, turn: Turn, rows: Array) -> tuple[int, int]:
    """Add one stream's costs to `rows`. Returns how many Gaussians were selected, and how many evaluated."""
    selected, evaluated = _select(clusters, scratch, len(rows)), 0
    _back_off(clusters, scratch)
    for codeword in range(len(clusters.sizes)):
        left = signed(scratch.selected[codeword])
        while left:
            left = _gather_frames(left, scratch)
            _add_cluster(clusters, codeword, scratch)
            evaluated += clusters.sizes[codeword] * LANES
    for first_senone in range(0, len(scratch.sums), SIDE):
        for row in range(SIDE):
            simd.store(scratch.tile, row, simd.load(scratch.sums, first_senone + row, SIDE))
        add_tile(scratch.tile, first_senone, turn, rows)
    return selected, evaluated

"""Gaussian selection (Zouari and Chollet, 2009, sections 2.3 and 3.1).

For each frame, the top codewords are evaluated, then the children of the best, down to the Gaussians.
Nothing else is: the paper's C, computed likelihoods over all likelihoods, counts real evaluations.

Departures: a skipped Gaussian takes its codeword's density less a penalty, not a fixed floor. Model-based
selection takes codewords until a budget of Gaussians is spent, so C has a bound. Over a look-up model
(the paper's future work), the selected Gaussians come from its tables.

This scorer takes a frame at a time, for every variant. `cluster_select` is the quick form for continuous models.
"""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, aligned_zeros, frozen, round_up, single
from ...common.kernels import simd, vector_math
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Mixtures, Tying
from .gaussians import ABSENT, log_sum, spread_block
from .interface import ScoreBlock, Scorer, Tally, refuse_top_n
from .lookup import FRAMES, STEPS, LookupModel, fill_table
from .selection_forest import Forest, checked_forest, lay_out_forest
from .tied_mixing import TiedMixer

# The bar for selection is found by halving this range below the best codeword so many times.
_RANGE, _HALVINGS = 256.0, 20


class SelectionScorer(Scorer):
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        lookup = LookupModel.from_arrays(tying, parameters) if "indices" in parameters else None
        mixtures = lookup.expand() if lookup else Mixtures.from_arrays(tying, parameters)
        streams = range(len(tying.streams))
        self._tying, self._tally = tying, Tally()
        self._codebooks = [lookup.codebooks(stream) for stream in streams] if lookup else []
        self._forests = [lay_out_forest(checked_forest(mixtures, parameters, s), mixtures, lookup, s) for s in streams]
        self._table_percent = lookup.computed_percent() if lookup else None
        self._mixer = None if tying.is_continuous else TiedMixer(tying, mixtures.weights, top_n)
        arrays = [a for forest in self._forests for a in forest if isinstance(a, np.ndarray)]
        if self._mixer:
            self.columns, self.width = self._mixer.columns, self._mixer.width
        else:
            refuse_top_n(top_n)
            weights = mixtures.weights.transpose(1, 0, 2)
            self._log_weights = frozen(np.log(weights, where=weights > 0, out=np.full(weights.shape, ABSENT, "f4")))
            arrays.append(self._log_weights)
            self.columns, self.width = frozen(np.arange(tying.senones)), round_up(tying.senones, LANES)
        self.model_bytes = sum(array.nbytes for array in arrays) + sum(own.nbytes for own in self._codebooks)
        self.model_bytes += self._mixer.nbytes if self._mixer else 0

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        is_lookup = "indices" in parameters
        mixtures = (
            LookupModel.from_arrays(tying, parameters).expand()
            if is_lookup
            else Mixtures.from_arrays(tying, parameters)
        )
        for stream in range(len(tying.streams)):
            checked_forest(mixtures, parameters, stream)
        return mixtures

    def statistics(self) -> dict[str, float]:
        """Streams count by their dimensions."""
        sizes = zip(self._forests, self._tying.stream_sizes, strict=True)
        whole = sum(int(forest.first_node[-1, -1] - forest.first_node[-1, 0]) * size for forest, size in sizes)
        codewords, gaussians = (100 * self._tally.per_frame(name) / whole for name in ("codewords", "gaussians"))
        if self._table_percent is None:
            return {"computed_percent": codewords + gaussians}
        return {"computed_percent": codewords + self._table_percent, "looked_up_percent": gaussians}

    def start(self) -> ScoreBlock:
        tying, forests = self._tying, self._forests
        # The last row of `densities` stands for absent Gaussians.
        densities, ranks = aligned_zeros((2, max(len(forest.bias) for forest in forests) + 1, LANES), np.float32)
        densities[-1] = ABSENT
        block = aligned_zeros((tying.dimensions, FRAMES), np.float32)
        tile = aligned_zeros((2 * LANES, LANES), "f4")
        table = aligned_zeros((max((c.table_rows for c in self._codebooks), default=0), FRAMES), np.uint16)
        frames = [aligned_zeros((LANES, forest.terms.shape[2]), np.float32) for forest in forests]
        terms = aligned_zeros((forests[0].node_of.shape[1], LANES), np.float32)
        mix = self._mixer.start() if self._mixer else None

        def score(features: Array, out: Array) -> None:
            for first in range(0, len(features), LANES):
                rows, work, leaves = out[first : first + LANES], np.zeros(2), []
                rows[:] = 0
                for stream, (forest, dimensions) in enumerate(zip(forests, tying.streams, strict=True)):
                    size = tying.stream_sizes[stream]
                    frames[stream][: len(rows), :size] = features[first : first + LANES, dimensions]
                    if self._codebooks:
                        spread_block(features, first, block)
                        fill_table(self._codebooks[stream], block, table)
                    work += np.multiply(_descend(forest, frames[stream][: len(rows)], table, densities, ranks), size)
                    if mix:
                        leaves.append(densities.take(forest.node_of.ravel(), axis=0)[:, : len(rows)])
                    else:
                        _add_mixtures(forest.node_of, self._log_weights[stream], densities, terms, tile, rows)
                if mix:
                    mix(np.stack(leaves), rows)
                self._tally.add(len(rows), codewords=work[0], gaussians=work[1])

        return score


@inline
def _density(forest: Forest, node: int, frames: Array, frame: int, table: Array) -> float:
    if node >= len(forest.terms):
        cost, cells = 0, forest.cells[node - len(forest.terms)]
        for part in range(len(cells)):
            cost += table[cells[part], frame]
        return single(forest.ceiling - cost / STEPS)
    squares = simd.splat(single(0), LANES)
    for first in range(0, frames.shape[1], LANES):
        scale = simd.load(forest.terms, (node, 0, first), LANES)
        shift = simd.load(forest.terms, (node, 1, first), LANES)
        distance = simd.multiply_add(simd.load(frames, (frame, first), LANES), scale, shift)
        squares = simd.multiply_add(distance, distance, squares)
    return forest.constants[node] - simd.total(squares)


@inline
def _bar(forest: Forest, ranks: Array, first: int, stop: int, budget: int, counts_children: bool) -> Vector:
    """For each frame, the lowest rank that keeps the nodes within `budget`. The best is always kept."""
    high = simd.splat(LEAST_POSSIBLE, LANES)
    for node in range(first, stop):
        high = simd.maximum(simd.load(ranks, node, LANES), high)
    low = high - _RANGE
    for _ in range(_HALVINGS):
        middle, spent = (low + high) * 0.5, simd.splat(np.int32(0), LANES)
        for node in range(first, stop):
            price = forest.first_child[node + 1] - forest.first_child[node] if counts_children else 1
            spent = simd.where(simd.load(ranks, node, LANES) < middle, spent, spent + price)
        low, high = simd.where(spent > budget, middle, low), simd.where(spent > budget, high, middle)
    return high


@kernel
def _descend(forest: Forest, frames: Array, table: Array, densities: Array, ranks: Array) -> tuple[int, int]:
    """Fill `densities`, [nodes, LANES]; returns how many codewords and Gaussians were evaluated.

    In each frame, a node's rank is IMPOSSIBLE unless all its ancestors were kept.
    """
    levels, present, codewords, gaussians = len(forest.first_node), (1 << len(frames)) - 1, 0, 0
    for group in range(forest.first_node.shape[1] - 1):
        for level in range(levels):
            first, stop = forest.first_node[level, group], forest.first_node[level, group + 1]
            is_leaf, bar = level == levels - 1, simd.splat(LEAST_POSSIBLE, LANES)
            if is_leaf and forest.shortlist:
                bar = _bar(forest, ranks, first, stop, forest.shortlist, False)
            for node in range(first, stop):
                wanted = present & ~simd.bits(simd.load(ranks, node, LANES) < bar) if level else present
                while wanted:
                    frame, wanted = simd.lowest_bit(wanted), wanted & wanted - 1
                    densities[node, frame] = _density(forest, node, frames, frame, table)
                    codewords, gaussians = codewords + (not is_leaf), gaussians + is_leaf
            if is_leaf:
                break

            for node in range(first, stop):
                bias = simd.load(ranks, node, LANES) if level else simd.splat(forest.bias[node], LANES)
                simd.store(ranks, node, simd.load(densities, node, LANES) + bias)
            bar = _bar(forest, ranks, first, stop, forest.budget, forest.budget_counts_children)
            for node in range(first, stop):
                inherited = simd.load(densities, node, LANES) - forest.penalty
                dropped = simd.where(simd.load(ranks, node, LANES) < bar, simd.splat(IMPOSSIBLE, LANES), 0)
                for child in range(forest.first_child[node], forest.first_child[node + 1]):
                    simd.store(densities, child, inherited)
                    simd.store(ranks, child, dropped + forest.bias[child])
    return codewords, gaussians


@kernel
def _add_mixtures(node_of: Array, log_weights: Array, densities: Array, terms: Array, tile: Array, out: Array) -> None:
    senones, size = node_of.shape
    for first in range(0, senones, LANES):
        for senone in range(first, min(first + LANES, senones)):
            for gaussian in range(size):
                node = node_of[senone, gaussian]
                density = simd.load(densities, node if node >= 0 else len(densities) - 1, LANES)
                simd.store(terms, gaussian, density + log_weights[senone, gaussian])
            simd.store(tile, senone - first, log_sum(terms, size))
        vector_math.transpose(tile)
        for frame in range(len(out)):
            simd.store(out, (frame, first), simd.load(out, (frame, first), LANES) + simd.load(tile, frame, LANES))

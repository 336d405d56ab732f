"""Sub-vector quantization (Ravishankar, Bisiani and Thayer, 1997) of tied mixtures, in integers throughout.

    log N(x) = sum over sub-vectors k of table[k][index[k]],   table[k][m] = log N(x_k; codeword m of k)

The paper's model is continuous. In a tied one the mixture weights are most of the bytes, so here each is one
of at most 16 levels, in half a byte. The best Gaussians go to `integer_mixing`, as the integer scorer's do.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records, aligned_zeros, frozen
from ...common.errors import require
from ...common.kernels import simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES
from ..mixtures import Tying
from . import integer_mixing as mixing
from . import lookup
from .codewords import CodewordScorer
from .gaussians import spread_frames
from .integer_mixing import COST_BITS, GROUP, MAX_LEVELS, NO_KEY, SPAN, STEPS, MixtureWeights
from .interface import TOP_N, ScoreBlock, array_bytes
from .lookup import FRAMES, Codebooks, LookupModel, fill_table

# Table entries have this many binary places, so that a Gaussian's place in its group can take the two lowest.
_TABLE_BITS = 6
_PLACE, _NOT_PLACE = GROUP - 1, 0x10000 - GROUP
_BLOCKS = FRAMES // LANES


class _Scratch(NamedTuple):
    frames: Array  # [dimensions, FRAMES]
    table: Array  # [parts * codewords, FRAMES], of one stream at a time
    parts: Records  # the same memory, with a record for each part
    winners: Array  # [groups, FRAMES], of one codebook at a time: the least cost in each group, and whose it is
    keys: Array  # [codebooks, blocks, streams, TOP_N, LANES]
    bests: Records


def suits(tying: Tying, parameters: Mapping[str, Array], top_n: int = TOP_N) -> bool:
    return mixing.can_mix(tying, parameters["indices"].shape[1], top_n) and parameters["code_counts"].max() <= 256


class TiedSvqScorer(CodewordScorer):
    row_type, unit = np.int16, 1 / STEPS

    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        model, streams = LookupModel.from_arrays(tying, parameters), range(len(tying.streams))
        self._dimensions, self._computed_percent = tying.dimensions, model.computed_percent()
        self._tables = tuple(_adapted(model.codebooks(stream), int(model.code_counts.max())) for stream in streams)
        self._groups = _grouped([model.indices[:, :, model.parts(stream)] for stream in streams])
        self._levels, codes = _levels_and_codes(model.weight_costs)
        ceiling = sum(codebooks.ceiling for codebooks in self._tables)
        self._weights, self.columns = mixing.lay_out_weights(tying, codes, ceiling, in_halves=True)
        self.width = len(self._weights.codes) * SPAN
        self.model_bytes = array_bytes(self._tables, self._groups, self._levels, self._weights)

    def start(self) -> ScoreBlock:
        model, score = (self._tables, self._groups, self._weights, self._levels), specialised(_score)
        streams, codebooks, groups, _ = self._groups.shape
        table = aligned_zeros((max(each.table_rows for each in self._tables), FRAMES), np.uint16)
        scratch = _Scratch(
            frames=aligned_zeros((self._dimensions, FRAMES), np.float32),
            table=table,
            parts=table.ravel().view([("cells", np.uint16, (self._tables[0].stride * FRAMES,))]),
            winners=aligned_zeros((groups, FRAMES), np.uint16),
            keys=aligned_zeros((codebooks, _BLOCKS, streams, TOP_N, LANES), np.int32),
            bests=mixing.new_best(streams),
        )
        return lambda features, out: score(*model, frozen(features, np.float32), scratch, out)


def _adapted(codebooks: Codebooks, codewords: int) -> Codebooks:
    """For a table of finer steps, and with no gaps."""
    gain = np.float32((1 << _TABLE_BITS) / lookup.STEPS)
    terms, constants = codebooks.terms * np.sqrt(gain), (codebooks.constants - 0.5) * gain + 0.5
    return codebooks._replace(terms=frozen(terms), constants=frozen(constants), stride=codewords)


def _grouped(indices: list[Array]) -> Records:
    """[streams, codebooks, groups, GROUP]. The last Gaussian fills up its group, where it wins no tie."""
    codebooks, size, _ = indices[0].shape
    entry = np.dtype([("codewords", np.uint8, (max(own.shape[2] for own in indices),))])
    entries = np.zeros((len(indices), codebooks, size + -size % GROUP), entry)
    for stream, own in enumerate(indices):
        entries["codewords"][stream, :, :, : own.shape[2]] = np.pad(own, ((0, 0), (0, -size % GROUP), (0, 0)), "edge")
    return frozen(entries.reshape(len(indices), codebooks, -1, GROUP))


def _levels_and_codes(weight_costs: Array) -> tuple[Array, Array]:
    """The levels as the mixer's costs, and each weight's level."""
    is_used = np.zeros(256, bool)
    is_used[weight_costs] = True
    used = np.flatnonzero(is_used)
    require(len(used) <= MAX_LEVELS, f"the weights take more than {MAX_LEVELS} values; the model is damaged")
    levels = np.where(used == lookup.ABSENT_WEIGHT, 255, np.rint(used * STEPS / lookup.STEPS))
    return frozen(np.resize(levels, MAX_LEVELS), np.uint8), (np.cumsum(is_used) - 1).astype(np.uint8)[weight_costs]


@inline
def _cost(codewords: Array, parts: Records) -> Vector:
    """The number of parts and their size are in the arguments' types, so this unrolls, with constant offsets."""
    cost = simd.load(parts[0].cells, codewords[0] * FRAMES, FRAMES)
    for part in range(1, len(codewords)):
        cost = simd.add_saturated(cost, simd.load(parts[part].cells, codewords[part] * FRAMES, FRAMES))
    return cost & _NOT_PLACE


@inline
def _find_winners(groups: Records, parts: Records, winners: Array) -> None:
    for group in range(len(groups)):
        one, two = _cost(groups[group, 0].codewords, parts), _cost(groups[group, 1].codewords, parts)
        three, four = _cost(groups[group, 2].codewords, parts), _cost(groups[group, 3].codewords, parts)
        simd.store(winners, group, simd.minimum(simd.minimum(one, two | 1), simd.minimum(three | 2, four | 3)))


@inline
def _find_best(winners: Array, block: int, out: Array) -> None:
    none = simd.splat(np.int32(NO_KEY), LANES)
    keys = (none, none, none, none)
    for group in range(len(winners)):
        winner = simd.convert(simd.load(winners, (group, block * LANES), LANES), np.int32)
        keys = mixing.ranked((winner & _NOT_PLACE) << COST_BITS - _TABLE_BITS | winner & _PLACE | group * GROUP, keys)
    for rank, key in enumerate(keys):
        simd.store(out, rank, key)


@inline
def _mix(weights: MixtureWeights, levels: Array, codebook: int, keys: Array, bests: Records, out: Array) -> None:
    for stream in range(len(keys)):
        first, second = simd.load(keys, (stream, 0), LANES), simd.load(keys, (stream, 1), LANES)
        third, fourth = simd.load(keys, (stream, 2), LANES), simd.load(keys, (stream, 3), LANES)
        mixing.keep_best(weights, stream, (first, second, third, fourth), bests[stream])
    mixing.mix(weights, simd.load(levels, 0, MAX_LEVELS), codebook, bests, out)


@kernel
def _score(
    tables: tuple[Codebooks, ...],
    groups: Records,
    weights: MixtureWeights,
    levels: Array,
    features: Array,
    scratch: _Scratch,
    out: Array,
) -> None:
    for first in range(0, len(features), FRAMES):
        filled = (spread_frames(features, first, scratch.frames) + LANES - 1) // LANES
        for stream in range(len(tables)):
            # A stream with fewer parts than the others looks up zeros for the rest.
            simd.clear(scratch.table[tables[stream].stride * (len(tables[stream].first_codeword) - 1) :])
            fill_table(tables[stream], scratch.frames, scratch.table)
            for codebook in range(groups.shape[1]):
                _find_winners(groups[stream, codebook], scratch.parts, scratch.winners)
                for block in range(filled):
                    _find_best(scratch.winners, block, scratch.keys[codebook, block, stream])
        for codebook in range(groups.shape[1]):
            for block in range(filled):
                rows = out[first + block * LANES :][:LANES]
                _mix(weights, levels, codebook, scratch.keys[codebook, block], scratch.bests, rows)

"""Continuous mixtures summed from tables of one-byte costs. Two kernels give the same scores:

- By loads, frames lie in the lanes. A look-up is one 32-byte load, and the tables fit the nearest cache.
- By shuffles, senones lie in the lanes and a frame's table in registers, so one instruction makes 64 look-ups.

A byte reaches only 255 / STEPS below the frame's best codewords. That suits about 13 dimensions, so a longer
stream's parts are summed in several runs, and the runs in 16 bits. Mixtures are summed with

    log(e^a + e^b) = max(a, b, (a + b) / 2 + 0.88), to within 0.2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import CACHE_LINE, Array, Record, Records, aligned_zeros, frozen, offsets, round_up
from ...common.kernels import shuffles, simd
from ...common.kernels.decorators import inline, kernel, specialised
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import add_costs
from . import lookup
from .cost_rows import SIDE, Turn, add_tile, add_to_row, new_tile, transpose, turns
from .interface import ScoreBlock, Scorer, array_bytes, refuse_top_n
from .lookup import ABSENT_WEIGHT, BYTE_STRIDE, FRAMES, NEVER, LookupModel

# Costs count so many steps for each natural-log unit, and two equal ones sum to so much less.
STEPS, _EQUAL_GAIN = 8, 7
_RUN_DIMENSIONS, _BYTE = 13, 255
# By shuffles: the senones in the lanes, and the sizes of table that take one, two and four registers.
SPAN = 64
_SMALL, _MEDIUM, _LARGE = 64, 128, 256
# Narrower shuffles are slower than loads.
HAS_WIDE_SHUFFLES = shuffles.ENTRIES_AT_ONCE >= _MEDIUM


class Tables(NamedTuple):
    """Scratch, for a block of frames."""

    cells: Array  # by loads, [table rows, FRAMES]; by shuffles, [FRAMES, table rows]; flat
    least: Array  # [FRAMES]: the costs that were taken off to make the cells fit bytes
    costs: Array  # [codewords, FRAMES]: of one part, in 16 bits
    tile: Array


class Places(NamedTuple):
    """Where the tables of one stream's parts lie."""

    first_row: Array  # [parts]
    # A run that is shorter than the others ends with a look-up in one of these rows, which hold zeros.
    spare_rows: Array
    rows: int
    by_shuffles: bool


class _Stream(NamedTuple):
    places: Places
    entries: Records
    # Between the tables of two parts by loads, and of two frames by shuffles.
    stride: int


class ByteLookupScorer(Scorer):
    """A subclass fills the tables."""

    row_type, unit = np.int16, 1 / STEPS

    def _lay_out(self, model: LookupModel, ceilings: list[float], top_n: int, takes_max: bool = False) -> None:
        """`ceilings` are the log likelihoods that a cost of 0 stands for in each stream."""
        refuse_top_n(top_n)
        self._streams = [_lay_out_stream(model, stream) for stream in range(len(ceilings))]
        self._turns, self._gain = turns(ceilings, STEPS), 0 if takes_max else _EQUAL_GAIN
        self._most_codewords = int(model.code_counts.max())
        self.columns, self.width = frozen(np.arange(model.tying.senones)), round_up(model.tying.senones, SPAN)
        self.model_bytes = array_bytes(self._streams)

    def _start(self, fill: Callable[[int, Array, Places, Tables], None]) -> ScoreBlock:
        """`fill` makes a stream's tables for at most FRAMES frames, with `begin_tables` and `place_part`."""
        tables = Tables(
            cells=aligned_zeros(max(stream.places.rows for stream in self._streams) * FRAMES, np.uint8),
            least=aligned_zeros(FRAMES, np.uint16),
            costs=aligned_zeros((round_up(self._most_codewords, _SMALL), FRAMES), np.uint16),
            tile=new_tile(),
        )

        # After the search has run, working out the arguments' types would take a tenth of the time.
        adders = [specialised(_add_by_shuffles if own.places.by_shuffles else _add_by_loads) for own in self._streams]

        def score(features: Array, out: Array) -> None:
            if not out.flags.c_contiguous:
                raise ValueError("the rows of scores must be contiguous")
            for first in range(0, len(features), FRAMES):
                frames, rows = features[first : first + FRAMES], out[first : first + FRAMES].view(np.uint16)
                for number, (places, entries, stride) in enumerate(self._streams):
                    fill(number, frames, places, tables)
                    adders[number](entries, stride, self._gain, tables, self._turns[number], rows)

        return score


def _lay_out_stream(model: LookupModel, stream: int) -> _Stream:
    parts = model.parts(stream)
    counts, sizes = model.code_counts[parts], np.bincount(model.part_of)[parts]
    runs = min(-(-int(sizes.sum()) // _RUN_DIMENSIONS), len(parts))
    # [runs, parts of a run], with -1 for a spare place. Dealt out in order of size, the parts give runs that are alike.
    dealt = np.pad(np.lexsort((-sizes, -counts)), (0, -len(parts) % runs), constant_values=-1).reshape(-1, runs).T
    indices, weights = model.indices[:, :, parts], model.weight_costs[:, stream]
    # An absent Gaussian repeats the heaviest one: its weight fills only the first run's byte, and it must never win.
    heaviest = np.take_along_axis(indices, weights.argmin(axis=1)[:, None, None], axis=1)
    indices = np.where(weights[:, :, None] == ABSENT_WEIGHT, heaviest, indices)
    indices = np.pad(indices, ((0, -len(indices) % SPAN), (0, 0), (0, 1)))[:, :, dealt]
    weights = np.where(weights == ABSENT_WEIGHT, _BYTE, np.rint(weights * (STEPS / lookup.STEPS)))
    weights = np.pad(weights, ((0, len(indices) - len(weights)), (0, 0)), constant_values=_BYTE)
    by_shuffles = HAS_WIDE_SHUFFLES and bool(counts.max() <= _LARGE)
    entries, bounds, stride = (_for_shuffles if by_shuffles else _for_loads)(indices, weights, counts[dealt[0]])
    place_of = np.argsort(dealt.ravel())[-len(parts) :]
    first_row, spare_rows = frozen(bounds[place_of]), frozen(bounds[:-1][dealt.ravel() < 0])
    return _Stream(Places(first_row, spare_rows, int(bounds[-1]), by_shuffles), entries, stride)


def _for_loads(indices: Array, weights: Array, counts: Array) -> tuple[Records, Array, int]:
    """Entries, [pairs of senones, Gaussians, 2]; the bounds of the tables; and their stride."""
    _, size, runs, parts = indices.shape
    stride = BYTE_STRIDE if counts.max() <= _LARGE else max(int(counts.max()), BYTE_STRIDE + 1) | 1
    index_type = np.uint8 if stride == BYTE_STRIDE else np.uint16
    entries = np.zeros(weights.shape, [("codewords", index_type, (runs, parts)), ("weight", np.uint8)])
    entries["codewords"], entries["weight"] = indices, weights
    return frozen(entries.reshape(-1, 2, size).transpose(0, 2, 1)), np.arange(runs * parts + 1) * stride, stride


def _for_shuffles(indices: Array, weights: Array, counts: Array) -> tuple[Records, Array, int]:
    """Entries, [spans of senones, Gaussians]; the bounds of a frame's tables; and their stride."""
    _, size, runs, _ = indices.shape
    table_sizes = np.select([counts <= _SMALL, counts <= _MEDIUM], [_SMALL, _MEDIUM], _LARGE)
    in_lanes = np.moveaxis(indices.reshape(-1, SPAN, *indices.shape[1:]), 1, -1)
    fields = {"large": _LARGE, "medium": _MEDIUM, "small": _SMALL}
    values = {name: in_lanes[:, :, :, table_sizes == own] for name, own in fields.items()}
    values["weights"] = weights.reshape(-1, SPAN, size).transpose(0, 2, 1)
    entries = aligned_zeros(in_lanes.shape[:2], [(name, np.uint8, own.shape[2:]) for name, own in values.items()])
    for name, own in values.items():
        entries[name] = own
    bounds = offsets(np.tile(table_sizes, runs))
    return frozen(entries), bounds, int(bounds[-1])


@inline
def begin_tables(places: Places, tables: Tables) -> None:
    simd.clear(tables.least)
    for row in places.spare_rows:
        for frame in range(FRAMES):
            tables.cells[frame * places.rows + row if places.by_shuffles else row * FRAMES + frame] = 0


@inline
def place_part(places: Places, part: int, count: int, least: Vector, tables: Tables) -> None:
    """Make a part's table from the first `count` rows of `tables.costs`, whose minimum is `least`."""
    simd.store(tables.least, 0, simd.add_saturated(simd.load(tables.least, 0, FRAMES), least))
    first_row = places.first_row[part]
    if not places.by_shuffles:
        for codeword in range(count):
            excess = simd.minimum(simd.load(tables.costs, codeword, FRAMES) - least, _BYTE)
            simd.store(tables.cells, (first_row + codeword) * FRAMES, simd.convert(excess, np.uint8))
        return
    # Two codewords share each 16-bit lane while they are transposed.
    for first in range(0, count, 2 * SIDE):
        for row in range(SIDE):
            low = simd.minimum(simd.load(tables.costs, first + 2 * row, FRAMES) - least, _BYTE)
            high = simd.minimum(simd.load(tables.costs, first + 2 * row + 1, FRAMES) - least, _BYTE)
            simd.store(tables.tile, row, high << 8 | low)
        transpose(tables.tile)
        for frame in range(FRAMES):
            excess = simd.reinterpret(simd.load(tables.tile, SIDE + frame, SIDE), np.uint8)
            simd.store(tables.cells, frame * places.rows + first_row + first, excess)


@inline
def _loaded(entry: Record, stride: int, cells: Array) -> Vector:
    runs, parts = entry.codewords.shape
    total, cost = simd.splat(np.uint16(0), FRAMES), simd.splat(entry.weight, FRAMES)
    for run in range(runs):
        for part in range(parts):
            cell = ((run * parts + part) * stride + entry.codewords[run, part]) * FRAMES
            cost = simd.add_saturated(cost, simd.load(cells, cell, FRAMES))
        total, cost = total + simd.convert(cost, np.uint16), simd.filled(cost, 0)
    return total


@kernel
def _add_by_loads(entries: Records, stride: int, gain: int, tables: Tables, turn: Turn, rows: Array) -> None:
    """Compiled for the numbers of runs and parts and the width of an index, which are in the type of `entries`."""
    if simd.element_bytes(entries[0, 0, 0].codewords) == 1:
        stride = BYTE_STRIDE  # As a constant, it becomes part of each load's address.
    cells, least = tables.cells, simd.load(tables.least, 0, FRAMES)
    for first_senone in range(0, 2 * len(entries), SIDE):
        # Two senones at a time, so that their sums overlap.
        for row in range(0, SIDE, 2):
            pairs = entries[np.uint64(first_senone + row) >> np.uint64(1)]
            one = other = simd.splat(np.uint16(NEVER), FRAMES)
            for gaussian in range(len(pairs)):
                one = add_costs(one, _loaded(pairs[gaussian, 0], stride, cells), gain)
                other = add_costs(other, _loaded(pairs[gaussian, 1], stride, cells), gain)
            simd.store(tables.tile, row, simd.add_saturated(one, least))
            simd.store(tables.tile, row + 1, simd.add_saturated(other, least))
        add_tile(tables.tile, first_senone, turn, rows)


@inline
def _shuffled_run(entry: Record, run: int, cost: Vector, cells: Array, first_cell: int) -> Vector:
    large, medium, small = entry.large.shape[1], entry.medium.shape[1], entry.small.shape[1]
    cell = first_cell + run * (large * _LARGE + medium * _MEDIUM + small * _SMALL)
    for part in range(large):
        found = shuffles.look_up(simd.load(cells, cell, _LARGE), simd.load(entry.large, (run, part), SPAN))
        cost, cell = simd.add_saturated(cost, found), cell + _LARGE
    for part in range(medium):
        found = shuffles.look_up(simd.load(cells, cell, _MEDIUM), simd.load(entry.medium, (run, part), SPAN))
        cost, cell = simd.add_saturated(cost, found), cell + _MEDIUM
    for part in range(small):
        found = shuffles.look_up(simd.load(cells, cell, _SMALL), simd.load(entry.small, (run, part), SPAN))
        cost, cell = simd.add_saturated(cost, found), cell + _SMALL
    return cost


@inline
def _shuffled_mixtures(entries: Records, gain: int, cells: Array, first_cell: int) -> Vector:
    runs = len(entries[0].small)
    short, long = simd.splat(np.uint8(0), SPAN), simd.splat(np.uint16(NEVER), SPAN)
    for gaussian in range(len(entries)):
        entry = entries[gaussian]
        cost = _shuffled_run(entry, 0, simd.whole(entry.weights), cells, first_cell)
        if runs == 1:
            short = add_costs(short, cost, gain) if gaussian else cost
            continue
        total = simd.convert(cost, np.uint16)
        for run in range(1, runs):
            total += simd.convert(_shuffled_run(entry, run, simd.filled(cost, 0), cells, first_cell), np.uint16)
        long = add_costs(long, total, gain)
    return simd.convert(short, np.uint16) if runs == 1 else long


@kernel
def _add_by_shuffles(entries: Records, stride: int, gain: int, tables: Tables, turn: Turn, rows: Array) -> None:
    """Compiled for the numbers of runs and parts, so that a frame's tables stay in registers if they fit."""
    raw = entries.view(np.uint8)
    for span in range(len(entries)):
        for frame in range(len(rows)):
            # The search has emptied the near caches, so each frame asks for its share of the next span.
            for byte in range(frame * CACHE_LINE, raw.shape[1], FRAMES * CACHE_LINE):
                simd.prefetch(raw, (span + 1, byte))
            simd.prefetch(rows, (frame, (span + 1) * SPAN))
            simd.prefetch(rows, (frame, (span + 1) * SPAN + SPAN // 2))
            costs, at = _shuffled_mixtures(entries[span], gain, tables.cells, frame * stride), (frame, span * SPAN)
            costs = simd.add_saturated(costs, tables.least[frame])
            simd.store(rows, at, add_to_row(costs, simd.load(rows, at, SPAN), turn))

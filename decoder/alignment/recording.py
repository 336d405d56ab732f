"""A search that keeps the scores that it was fed, so that aligning the states need not compute them again."""

from collections import deque

from ...common.arrays import Array, aligned_zeros
from ...lm.word_graph import WordGraph
from ..acoustics.interface import Acoustics
from ..engine import Engine, Workspace
from ..search.options import SearchOptions
from ..search.search import BLOCK_FRAMES, Origin, Outcome, Search

# Enough for a segment of half a minute.
_SPARE_BLOCKS = 128


class BlockPool:
    """Fresh memory takes half as long to touch as the scores take to compute, so it is used again, by any thread."""

    def __init__(self, width: int, row_type: type) -> None:
        self._shape, self._row_type = (BLOCK_FRAMES, width), row_type
        self._spare = deque[Array](maxlen=_SPARE_BLOCKS)

    def take(self) -> Array:
        try:
            return self._spare.pop()
        except IndexError:
            return aligned_zeros(self._shape, self._row_type)

    def give_back(self, blocks: list[Array]) -> None:
        self._spare.extend(blocks)


class Scored:
    """The rows of scores of one segment."""

    def __init__(self, pool: BlockPool) -> None:
        self._pool, self._whole = pool, list[Array]()
        self._used = BLOCK_FRAMES
        self.blocks: list[Array] = []

    def more_rows(self, wanted: int) -> Array:
        """At least one, and at most `wanted`."""
        if self._used == BLOCK_FRAMES:
            self._whole.append(self._pool.take())
            self._used = 0
        self.blocks.append(self._whole[-1][self._used : self._used + wanted])
        self._used += len(self.blocks[-1])
        return self.blocks[-1]

    def release(self) -> None:
        self._pool.give_back(self._whole)
        self._whole, self._used, self.blocks = [], BLOCK_FRAMES, []


class RecordingEngine(Engine):
    """For one stream at a time. The acoustic model fills the blocks of `pool`."""

    def __init__(self, acoustics: Acoustics, graph: WordGraph, options: SearchOptions, pool: BlockPool) -> None:
        super().__init__(acoustics, graph, options)
        self.pool = pool
        # For each segment that no listener has taken yet.
        self.scored = deque[Scored]()

    def borrow(self) -> Workspace:
        self.scored.clear()
        return Workspace(self.acoustics.start(), self.new_search())

    def give_back(self, workspace: Workspace) -> None:
        """A text is searched once, so nothing is kept."""

    def new_search(self) -> Search:
        return RecordingSearch(self)


class RecordingSearch(Search):
    def __init__(self, engine: RecordingEngine) -> None:
        layout = engine.acoustics.layout
        super().__init__(engine.network, engine.options, layout.width, layout.row_type)
        self._finished, self._pool, self._scored = engine.scored, engine.pool, Scored(engine.pool)

    def begin(self, origin: Origin) -> None:
        super().begin(origin)
        self._scored.release()

    def next_rows(self, wanted: int) -> Array:
        return self._scored.more_rows(len(super().next_rows(wanted)))

    def advance(self, filled: int) -> None:
        self.copy_scores(self._scored.blocks[-1], super().next_rows(filled))
        super().advance(filled)

    def copy_scores(self, scored: Array, rows: Array) -> None:
        rows[:] = scored

    def end(self) -> Outcome:
        self._hand_over()
        return super().end()

    def cut(self, earliest: int, latest: int) -> Outcome:
        self._hand_over()
        return super().cut(earliest, latest)

    def _hand_over(self) -> None:
        self._finished.append(self._scored)
        self._scored = Scored(self._pool)

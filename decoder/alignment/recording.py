"""A search that keeps the scores that it was fed, so that aligning the states need not compute them again."""

from collections import deque

from ...common.arrays import Array, aligned_zeros
from ...lm.word_graph import WordGraph
from ..acoustics.interface import Acoustics
from ..engine import Engine, Workspace
from ..search.options import SearchOptions
from ..search.search import Origin, Outcome, Search


class RecordingEngine(Engine):
    """For one stream at a time."""

    def __init__(self, acoustics: Acoustics, graph: WordGraph, options: SearchOptions) -> None:
        super().__init__(acoustics, graph, options)
        # For each segment that no listener has taken yet, the blocks of its rows of scores.
        self.scored = deque[list[Array]]()

    def borrow(self) -> Workspace:
        self.scored.clear()
        return Workspace(self.acoustics.start(), self.new_search())

    def give_back(self, workspace: Workspace) -> None:
        """It is not kept: it refers to this engine, and both would wait for the garbage collector."""

    def new_search(self) -> Search:
        return RecordingSearch(self, self.acoustics.layout.width)


class RecordingSearch(Search):
    def __init__(self, engine: RecordingEngine, scored_width: int) -> None:
        """The acoustic model fills rows of `scored_width`."""
        layout = engine.acoustics.layout
        super().__init__(engine.network, engine.options, layout.width, layout.row_type)
        self._scored, self._scored_width = engine.scored, scored_width
        self._blocks: list[Array] = []

    def begin(self, origin: Origin) -> None:
        super().begin(origin)
        self._blocks = []

    def next_rows(self, wanted: int) -> Array:
        rows = super().next_rows(wanted)
        self._blocks.append(aligned_zeros((len(rows), self._scored_width), rows.dtype))
        return self._blocks[-1]

    def advance(self, filled: int) -> None:
        self.copy_scores(self._blocks[-1], super().next_rows(filled))
        super().advance(filled)

    def copy_scores(self, scored: Array, rows: Array) -> None:
        rows[:] = scored

    def end(self) -> Outcome:
        self._scored.append(self._blocks)
        return super().end()

    def cut(self, earliest: int, latest: int) -> Outcome:
        self._scored.append(self._blocks)
        return super().cut(earliest, latest)

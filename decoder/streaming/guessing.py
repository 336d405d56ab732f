"""What the search's best path says so far. A live stream asks after every quantum, so each word end is read once."""

from typing import NamedTuple

from ...common.arrays import LEAST_POSSIBLE
from ..engine import Engine
from ..search.search import Search


class BestPath(NamedTuple):
    words: list[str]
    has_speech: bool
    # The search's frame at which a pause began that is still going on, if there is one.
    silent_from: int | None
    may_end: bool


class PathReader:
    """For one search, from its `begin` on."""

    def __init__(self, engine: Engine, search: Search) -> None:
        self._graph, self._spells, self._search = engine.graph, engine.acoustics.spells, search
        # By word end. Here `silent_from` is where the last speech ended.
        self._finished: dict[int, BestPath] = {}
        self._tip: tuple[int, int | None] | None = None

    def best(self) -> BestPath:
        if (tip := self._search.best_tip()) != self._tip:
            self._tip, (end, open_arc) = tip, tip
            path = self._path_to(end)
            self._best = path._replace(silent_from=None) if open_arc is None else self._after(path, open_arc, None)
        return self._best

    def _path_to(self, number: int) -> BestPath:
        unread = []
        while number not in self._finished:
            unread.append((number, end := self._search.word_end(number)))
            if not number:
                break
            number = end.previous
        for number, end in reversed(unread):
            path = self._after(self._finished[end.previous], end.word_arc, end.frame) if number else _NOTHING
            may_end = bool(self._graph.states["final"][end.state] > LEAST_POSSIBLE)
            self._finished[number] = BestPath(path.words, path.has_speech, path.silent_from, may_end)
        return self._finished[number]

    def _after(self, path: BestPath, word_arc: int, stop: int | None) -> BestPath:
        graph = self._graph
        if word_arc < len(graph.arcs):
            word = graph.words[graph.word_of[graph.arcs["pronunciation"][word_arc]]]
            return BestPath([*path.words, word], True, stop, path.may_end)
        # Fillers are numbered after the arcs: silence, and then one that may be a word being spelt.
        return BestPath(path.words, True, stop, path.may_end) if word_arc > len(graph.arcs) and self._spells else path


_NOTHING = BestPath([], False, 0, False)

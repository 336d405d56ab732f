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


class _Past(NamedTuple):
    """The path up to a word end."""

    words: list[str]
    # The search's frame at which its last speech ended; None if it has none.
    speech_until: int | None
    may_end: bool


class PathReader:
    """For one search, from its `begin` on."""

    def __init__(self, engine: Engine, search: Search) -> None:
        self._graph, self._spellings = engine.search_graph.words, engine.spellings
        self._spells, self._search = engine.acoustics.spells, search
        self._pasts: dict[int, _Past] = {}
        self._tip: tuple[int, int | None] | None = None

    def best(self) -> BestPath:
        if (tip := self._search.best_tip()) != self._tip:
            self._tip, (end, open_arc) = tip, tip
            past = self._past_of(end)
            has_speech = past.speech_until is not None
            if open_arc is None:
                self._best = BestPath(past.words, has_speech, None, past.may_end)
            elif self._is_speech(open_arc):
                self._best = BestPath(self._with_word(past.words, open_arc), True, None, past.may_end)
            else:
                self._best = BestPath(past.words, has_speech, past.speech_until or 0, past.may_end)
        return self._best

    def _past_of(self, number: int) -> _Past:
        unread = []
        while number not in self._pasts:
            unread.append((number, end := self._search.word_end(number)))
            if not number:
                break
            number = end.previous
        for number, end in reversed(unread):
            words, speech_until, _ = self._pasts[end.previous] if number else _Past([], None, False)
            if number and self._is_speech(end.word_arc):
                words, speech_until = self._with_word(words, end.word_arc), end.frame
            may_end = bool(self._graph.states["final"][end.state] > LEAST_POSSIBLE)
            self._pasts[number] = _Past(words, speech_until, may_end)
        return self._pasts[number]

    def _is_speech(self, word_arc: int) -> bool:
        """Fillers are numbered after the arcs: silence, and then one that may be a word being spelt."""
        return word_arc < len(self._graph.arcs) or (word_arc > len(self._graph.arcs) and self._spells)

    def _with_word(self, words: list[str], word_arc: int) -> list[str]:
        graph = self._graph
        if word_arc >= len(graph.arcs):
            return words
        return [*words, self._spellings[graph.word_of[graph.arcs["pronunciation"][word_arc]]]]

"""A weighted automaton over words with wordless arcs, as grammars are first built."""

import functools
import heapq
import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array
from ...common.errors import require
from ..word_graph import WordArcs

MAX_STATES, MAX_ARCS = 500_000, 2_000_000
TOO_LARGE = f"the grammar expands to more than {MAX_STATES:,} states or {MAX_ARCS:,} arcs; use a language model"
# A hub has at least this many word arcs leading to it, and as many on from it.
_HUB_ARCS = 16


class Automaton:
    START, FINAL = 0, 1

    def __init__(self) -> None:
        # By state: (word, target, log probability), and wordless (target, log probability, tag).
        self._words: list[list[tuple[str, int, float]]] = [[], []]
        self._skips: list[list[tuple[int, float, str]]] = [[], []]

    def new_state(self) -> int:
        require(len(self._words) < MAX_STATES, TOO_LARGE)
        self._words.append([])
        self._skips.append([])
        return len(self._words) - 1

    def add_skip(self, source: int, target: int, log_prob: float = 0.0, tag: str = "") -> None:
        self._skips[source].append((target, log_prob, tag))

    def add_phrase(self, words: Sequence[str], source: int, target: int, log_prob: float = 0.0) -> None:
        if not words:
            self.add_skip(source, target, log_prob)
        for number, word in enumerate(words, 1):
            following = target if number == len(words) else self.new_state()
            self._words[source].append((word, following, log_prob))
            source, log_prob = following, 0.0

    @property
    def words(self) -> list[str]:
        return list(dict.fromkeys(word for arcs in self._words for word, _, _ in arcs))

    def drop_words(self, words: Collection[str]) -> None:
        """The sentences that need them go too."""
        self._words = [[arc for arc in arcs if arc[0] not in words] for arcs in self._words]

    def without_skips(self) -> tuple[list[str], WordArcs, Array]:
        """The words, arcs and final scores of the same language, with only states that lie on a sentence.

        A state takes over the arcs of those that it can skip to. Where many skip to one that has many arcs, a hub,
        that would multiply the two. There the arcs that come in are copied instead, to end at the hub.
        """
        useful, hubs, work = self._reaching_final(), self._hubs(), 0

        @functools.cache
        def own(state: int) -> tuple[list[tuple[str, int, float]], float, dict[int, float]]:
            """Its arcs and its final score, short of any hub; and the hubs that it skips to."""
            nonlocal work
            stops = () if state == self.START else hubs
            closure = self._closure(state, stops)
            work += len(closure)
            require(work // 2 <= MAX_ARCS, TOO_LARGE)
            near = {reached: closure.pop(reached) for reached in list(closure) if reached in stops and reached != state}
            leaving = [
                (word, target, skipped + log_prob)
                for reached, skipped in closure.items()
                for word, target, log_prob in self._words[reached]
                if target in useful
            ]
            return leaving, closure.get(self.FINAL, IMPOSSIBLE), near

        @functools.cache
        def landings(state: int) -> list[tuple[int, float]]:
            """Where an arc into it ends: at itself and at all the hubs beyond, if they have anything of their own."""
            best = _best_paths(state, lambda reached: own(reached)[2].items())
            return [(s, log_prob) for s, log_prob in best.items() if own(s)[0] or own(s)[1] > IMPOSSIBLE]

        numbers, order = {self.START: 0}, [self.START]
        words: dict[str, int] = {}
        arcs: dict[tuple[int, int, int], float] = {}
        for state in order:  # It grows as states are found.
            for word, target, log_prob in own(state)[0]:
                for landing, skipped in landings(target):
                    if landing not in numbers:
                        numbers[landing] = len(order)
                        order.append(landing)
                    key = (numbers[state], words.setdefault(word, len(words)), numbers[landing])
                    arcs[key] = max(arcs.get(key, -math.inf), log_prob + skipped)
                require(len(arcs) <= MAX_ARCS, TOO_LARGE)
        require(arcs, "the grammar accepts no words")
        source, word_number, target_number = np.array(list(arcs)).T
        final = np.array([own(state)[1] for state in order])
        return list(words), WordArcs(source, word_number, np.array(list(arcs.values())), target_number), final

    def _closure(self, state: int, stops: Collection[int]) -> dict[int, float]:
        def skips(source: int) -> Iterable[tuple[int, float]]:
            is_stop = source in stops and source != state
            return () if is_stop else ((target, log_prob) for target, log_prob, _ in self._skips[source])

        return _best_paths(state, skips)

    def _hubs(self) -> set[int]:
        onward = [[target for target, _, _ in skips] for skips in self._skips]
        back: list[list[int]] = [[] for _ in onward]
        for state, targets in enumerate(onward):
            for target in targets:
                back[target].append(state)
        entered = {target for arcs in self._words for _, target, _ in arcs}
        return {
            state
            for state, sources in enumerate(back)
            if len(sources) > 1
            and _finds_many(state, back, entered.__contains__)
            and _finds_many(state, onward, lambda reached: len(self._words[reached]))
        }

    def _reaching_final(self) -> set[int]:
        sources: list[list[int]] = [[] for _ in self._words]
        for state, (words, skips) in enumerate(zip(self._words, self._skips, strict=True)):
            for target in [target for _, target, _ in words] + [target for target, _, _ in skips]:
                sources[target].append(state)
        found, pending = {self.FINAL}, [self.FINAL]
        while pending:
            fresh = set(sources[pending.pop()]) - found
            found |= fresh
            pending += fresh
        return found

    @property
    def has_tags(self) -> bool:
        return any(tag for skips in self._skips for _, _, tag in skips)

    def tags(self, sentence: Sequence[str]) -> tuple[str, ...]:
        """The tags on one path that accepts `sentence`, in the order in which their expansions start."""
        pending: deque[tuple[int, int, tuple[str, ...]]] = deque([(self.START, 0, ())])
        seen = set()
        while pending:
            state, said, tags = pending.popleft()
            if (state, said) == (self.FINAL, len(sentence)):
                return tags
            if (state, said) not in seen:
                seen.add((state, said))
                pending += [(target, said, (*tags, tag) if tag else tags) for target, _, tag in self._skips[state]]
                if said < len(sentence):
                    pending += [
                        (target, said + 1, tags) for word, target, _ in self._words[state] if word == sentence[said]
                    ]
        return ()


def _best_paths(start: int, steps: Callable[[int], Iterable[tuple[int, float]]]) -> dict[int, float]:
    """The best log probability of each state that `steps` lead to."""
    best: dict[int, float] = {}
    frontier = [(0.0, start)]
    while frontier:
        cost, state = heapq.heappop(frontier)
        if state not in best:
            best[state] = -cost
            for target, log_prob in steps(state):
                heapq.heappush(frontier, (cost - log_prob, target))
    return best


def _finds_many(start: int, neighbours: Sequence[Sequence[int]], count: Callable[[int], int]) -> bool:
    """Whether the counts of the states near `start` make it a hub. It looks at few, and many count as enough."""
    seen, pending, total = {start}, [start], 0
    while pending and total < _HUB_ARCS and len(seen) < 8 * _HUB_ARCS:
        state = pending.pop()
        total += count(state)
        fresh = set(neighbours[state][: 8 * _HUB_ARCS]) - seen
        seen |= fresh
        pending += fresh
    return bool(pending) or total >= _HUB_ARCS

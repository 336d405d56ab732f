"""A weighted automaton over words with wordless arcs, as grammars are first built."""

import heapq
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array
from ...common.errors import require
from ..word_graph import WordArcs

MAX_STATES, MAX_ARCS = 500_000, 2_000_000
_TOO_LARGE = f"the grammar expands to more than {MAX_STATES:,} states or {MAX_ARCS:,} arcs; use a language model"


class Automaton:
    START, FINAL = 0, 1

    def __init__(self) -> None:
        # By state: (word, target), and wordless (target, log probability, tag).
        self._words: list[list[tuple[str, int]]] = [[], []]
        self._skips: list[list[tuple[int, float, str]]] = [[], []]

    def new_state(self) -> int:
        require(len(self._words) < MAX_STATES, _TOO_LARGE)
        self._words.append([])
        self._skips.append([])
        return len(self._words) - 1

    def add_skip(self, source: int, target: int, log_prob: float = 0.0, tag: str = "") -> None:
        self._skips[source].append((target, log_prob, tag))

    def add_phrase(self, words: Sequence[str], source: int, target: int) -> None:
        if not words:
            self.add_skip(source, target)
        for number, word in enumerate(words, 1):
            following = target if number == len(words) else self.new_state()
            self._words[source].append((word, following))
            source = following

    def without_skips(self) -> tuple[list[str], WordArcs, Array]:
        """The words, arcs and final scores of the same language, with only states that lie on a sentence."""
        useful = self._reaching_final()
        numbers, order = {self.START: 0}, [self.START]
        words: dict[str, int] = {}
        arcs: dict[tuple[int, int, int], float] = {}
        final, work = [], 0
        for state in order:  # It grows as states are found.
            closure = self._closure(state)
            final.append(closure.get(self.FINAL, IMPOSSIBLE))
            for reached, log_prob in closure.items():
                for word, target in self._words[reached]:
                    if target in useful:
                        if target not in numbers:
                            numbers[target] = len(order)
                            order.append(target)
                        # The closure lists its best states first.
                        arcs.setdefault((numbers[state], words.setdefault(word, len(words)), numbers[target]), log_prob)
            work += len(closure)
            require(max(len(arcs), work // 2) <= MAX_ARCS, _TOO_LARGE)
        require(arcs, "the grammar accepts no words")
        source, word_number, target_number = np.array(list(arcs)).T
        return (
            list(words),
            WordArcs(source, word_number, np.array(list(arcs.values())), target_number),
            np.array(final),
        )

    def _closure(self, state: int) -> dict[int, float]:
        best: dict[int, float] = {}
        frontier = [(0.0, state)]
        while frontier:
            cost, state = heapq.heappop(frontier)
            if state not in best:
                best[state] = -cost
                for target, log_prob, _ in self._skips[state]:
                    heapq.heappush(frontier, (cost - log_prob, target))
        return best

    def _reaching_final(self) -> set[int]:
        sources: list[list[int]] = [[] for _ in self._words]
        for state, (words, skips) in enumerate(zip(self._words, self._skips, strict=True)):
            for target in [target for _, target in words] + [target for target, _, _ in skips]:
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
                        (target, said + 1, tags) for word, target in self._words[state] if word == sentence[said]
                    ]
        return ()

"""The beam search over tokens, for several windows in step. A beam of one is the greedy search."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.arrays import LEAST_POSSIBLE, Array
from .decoder import NO_ENTRY, Decoder
from .vocabulary import CANDIDATES, Vocabulary

MOST_BEAMS = CANDIDATES // 2
# A text is a loop if it ends in so many copies of the same tokens, and if those copies have so many tokens in all.
_LOOP_COPIES, _LOOP_TOKENS = 4, 32
_STEPS_BETWEEN_LOOP_CHECKS = 4

# For each token that goes on with a favoured phrase: its bonus, and what may follow it.
Trie: TypeAlias = dict[int, tuple[float, "Trie"]]


class Task(NamedTuple):
    window: int
    # The prompt, and the special tokens that start a text.
    prefix: Sequence[int]
    most_tokens: int


class Path(NamedTuple):
    tokens: tuple[int, ...]
    # These two have an item for each token, and one for the end if the path has reached it.
    log_probabilities: tuple[float, ...]
    choosers: tuple[int, ...]  # The decoder's entries
    # With the bonuses.
    score: float
    phrases: Trie

    @property
    def has_ended(self) -> bool:
        return len(self.choosers) > len(self.tokens)


def phrase_trie(phrases: Iterable[tuple[Sequence[int], float]]) -> Trie:
    """A phrase's first token gets half its bonus, since it may as well start any other word."""
    root: Trie = {}
    for tokens, bonus in phrases:
        node = root
        for token in tokens:
            own = bonus / 2 if node is root else bonus
            known, following = node.get(token, (own, {}))
            node[token] = (max(known, own), following)
            node = following
    return root


def loop_start(tokens: Sequence[int]) -> int | None:
    """If the tokens end in a loop, where its second copy starts."""
    for period in range(1, len(tokens) // _LOOP_COPIES + 1):
        length = max(_LOOP_COPIES * period, _LOOP_TOKENS)
        if (
            length <= len(tokens)
            and tokens[-1] == tokens[-1 - period]
            and tokens[-length:-period] == tokens[period - length :]
        ):
            start = len(tokens) - length
            while start and tokens[start - 1] == tokens[start - 1 + period]:
                start -= 1
            return start + period
    return None


class Search:
    def __init__(self, decoder: Decoder, vocabulary: Vocabulary, end: int, never_first: Iterable[int]) -> None:
        self._decoder, self._vocabulary = decoder, vocabulary
        self._end, self._never_first = end, frozenset(never_first)

    def start(self, tasks: Sequence[Task], beams: int) -> list[Array]:
        """Take each task's prefix, and give the decoder's output for it."""
        self._decoder.restart(sum(len(task.prefix) + beams * task.most_tokens for task in tasks))
        tokens, parents, windows = list[int](), list[int](), list[int]()
        for task in tasks:
            parents += [NO_ENTRY, *range(len(tokens), len(tokens) + len(task.prefix) - 1)]
            tokens += task.prefix
            windows += [task.window] * len(task.prefix)
        stream = self._decoder.step(tokens, parents, windows)
        return np.split(stream, np.cumsum([len(task.prefix) for task in tasks])[:-1])

    def run(self, tasks: Sequence[Task], outputs: list[Array], beams: int, phrases: Trie) -> list[Path]:
        """Go on from `start`. A path that has not ended was stopped as a loop, or for its length."""
        entries: Sequence[int] = (np.cumsum([len(output) for output in outputs]) - 1).tolist()
        stream = np.stack([output[-1] for output in outputs])
        alive = {number: [Path((), (), (), 0.0, {})] for number in range(len(tasks))}
        done: list[list[Path]] = [[] for _ in tasks]
        width = CANDIDATES if phrases else min(beams + 1 + len(self._never_first), CANDIDATES)
        while True:
            found = self._vocabulary.likeliest(stream)
            rows = zip(
                entries, found.tokens[:, :width].tolist(), found.log_probabilities[:, :width].tolist(), strict=True
            )
            for number, paths in alive.items():
                choices = [choice for path in paths for choice in self._choices(path, *next(rows), phrases)]
                alive[number] = self._advance(choices, beams, tasks[number].most_tokens, done[number])
                if not alive[number] and not done[number]:
                    done[number] = paths
            if not (alive := {number: paths for number, paths in alive.items() if paths}):
                return [max(paths, key=_merit) for paths in done]
            steps = [(p.tokens[-1], p.choosers[-1], tasks[n].window) for n, paths in alive.items() for p in paths]
            entries = range(self._decoder.entries, self._decoder.entries + len(steps))
            stream = self._decoder.step(*zip(*steps, strict=True))

    def _choices(
        self, path: Path, entry: int, tokens: list[int], logs: list[float], phrases: Trie
    ) -> Iterator["_Choice"]:
        for token, log_probability in zip(tokens, logs, strict=True):
            if log_probability > LEAST_POSSIBLE and (path.tokens or token not in self._never_first):
                bonus, following = path.phrases.get(token) or phrases.get(token) or _NO_PHRASE
                yield _Choice(path.score + log_probability + bonus, token, log_probability, entry, following, path)

    def _advance(self, choices: list["_Choice"], beams: int, most_tokens: int, done: list[Path]) -> list[Path]:
        """The best paths that go on. Those that stop on the way join `done`."""
        alive: list[Path] = []
        for score, token, log_probability, entry, phrases, before in sorted(choices, key=lambda choice: -choice.score):
            tokens = before.tokens if token == self._end else (*before.tokens, token)
            path = Path(tokens, (*before.log_probabilities, log_probability), (*before.choosers, entry), score, phrases)
            is_loop = len(tokens) % _STEPS_BETWEEN_LOOP_CHECKS == 0 and loop_start(tokens) is not None
            (done if path.has_ended or is_loop or len(tokens) >= most_tokens else alive).append(path)
            if len(done) >= beams:
                return []
            if len(alive) == beams:
                break
        return alive


class _Choice(NamedTuple):
    score: float
    token: int
    log_probability: float
    entry: int
    phrases: Trie
    path: Path


_NO_PHRASE: tuple[float, Trie] = (0.0, {})


def _merit(path: Path) -> tuple[bool, float]:
    return path.has_ended, path.score / max(len(path.choosers), 1)

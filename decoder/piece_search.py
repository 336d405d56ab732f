"""A beam search for CTC models whose labels are pieces of words.

The main search has a table for each triple of labels, which thousands of pieces would not fit. This one follows the
likeliest labels of each frame, and looks up the letters that they spell, so a word may be cut into pieces in any way.
Such models have few frames, and most are blank, so it is quick enough in Python. Its scores are the main search's.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import IMPOSSIBLE, LEAST_POSSIBLE
from ..lm.spelt_words import SpeltGraph
from ..models.word_pieces import Piece
from .lattice.lattice import LINK, SPAN, WordLattice, new_lattice
from .search.options import SearchOptions

_MOST_PATHS = 48
# In place of the last label, after a blank.
_NONE = -1


class _Place(NamedTuple):
    """Paths that agree in this have the same future."""

    state: int
    # The letters of the word that is under way, and whether a piece has ended it.
    text: str
    is_closed: bool
    last_label: int


class _Path(NamedTuple):
    score: float
    # Where the word under way starts in the lattice, and the frames of its first piece and after its last.
    node: int
    start: int
    stop: int


class PieceLattice(NamedTuple):
    """A word that the graph lacks is a filler. `spelt` has its letters, by the place of its span."""

    lattice: WordLattice
    spelt: dict[int, str]
    is_complete: bool


class PieceSearch:
    """For one array of log probabilities."""

    def __init__(self, words: SpeltGraph, pieces: Sequence[Piece], options: SearchOptions, is_open: bool) -> None:
        self._words, self._pieces, self._options, self._is_open = words, pieces, options, is_open
        self._paths = {_Place(words.graph.start, "", False, _NONE): _Path(0.0, 0, 0, 0)}
        self._node_scores = [0.0]
        self._spans, self._links, self._spelt = list[tuple[float, ...]](), list[tuple[float, ...]](), dict[int, str]()

    def advance(self, frame: int, labels: Sequence[tuple[int, float]]) -> None:
        """`labels` are those to try, with their log probabilities."""
        extended: dict[_Place, _Path] = {}
        for place, path in self._successors(frame, labels):
            if place not in extended or path.score > extended[place].score:
                extended[place] = path
        ranks = {place: path.score + self._outlook(place) for place, path in extended.items()}
        best = heapq.nlargest(_MOST_PATHS, ranks, key=ranks.__getitem__)
        least = max(ranks[best[0]] - self._options.beam, LEAST_POSSIBLE)
        self._paths = {place: extended[place] for place in best if ranks[place] >= least}

    def finish(self) -> PieceLattice:
        finals = self._words.graph.states["final"]
        ends = {node: state for (state, _), node in self._end_words(()).items()}
        ends |= {path.node: place.state for place, path in self._paths.items() if not place.text}
        closing = np.full(len(self._node_scores), IMPOSSIBLE)
        closing[list(ends)] = finals[list(ends.values())]
        if not (is_complete := bool(closing.max() > LEAST_POSSIBLE)):
            closing[list(ends) or [path.node for path in self._paths.values()]] = 0
        spans, links = np.array(self._spans, SPAN), np.array(self._links, LINK)
        return PieceLattice(new_lattice(spans, links, closing, len(self._words.graph.words)), self._spelt, is_complete)

    def _successors(self, frame: int, labels: Sequence[tuple[int, float]]) -> Iterator[tuple[_Place, _Path]]:
        pieces = self._pieces
        spoken = [label for label, _ in labels if pieces[label].text]
        starts_any = any(pieces[label].starts_word for label in spoken)
        closes_any = starts_any or (spoken and any(place.is_closed for place in self._paths))
        nodes = self._end_words(spoken, only_closed=not starts_any) if closes_any else {}
        for label, log_prob in labels:
            text, starts_word, ends_word = pieces[label]
            for place, (score, node, start, stop) in self._paths.items():
                state, letters, is_closed, last = place
                score += log_prob
                if not text:
                    yield _Place(state, letters, is_closed or ends_word, _NONE), _Path(score, node, start, stop)
                elif label == last:
                    yield place, _Path(score, node, start, frame + 1)
                elif not letters:
                    yield _Place(state, text, ends_word, label), _Path(score, node, frame, frame + 1)
                else:
                    # Across a boundary too, as the graph may have "e-mail" as one word.
                    longer = letters + " " * (starts_word or is_closed) + text
                    if not (starts_word or is_closed) or self._words.best_log_prob(state, longer) > LEAST_POSSIBLE:
                        yield _Place(state, longer, ends_word, label), _Path(score, node, start, frame + 1)
            for (state, (last, was_closed)), node in nodes.items() if text else ():
                if label != last and (starts_word or was_closed):
                    path = _Path(self._node_scores[node] + log_prob, node, frame, frame + 1)
                    yield _Place(state, text, ends_word, label), path

    def _end_words(
        self, next_labels: Sequence[int], only_closed: bool = False
    ) -> dict[tuple[int, tuple[int, bool]], int]:
        """Link each path's word to a new node. Paths share one if they agree in state and in what may come next."""
        options, nodes = self._options, dict[tuple[int, tuple[int, bool]], int]()
        for place, path in self._paths.items():
            if not place.text or (only_closed and not place.is_closed):
                continue
            acoustic = path.score - self._node_scores[path.node]
            onward = place.last_label if place.last_label in next_labels else _NONE, place.is_closed
            for word, log_prob, state, penalty in self._readings(place):
                if (node := nodes.setdefault((state, onward), len(self._node_scores))) == len(self._node_scores):
                    self._node_scores.append(-np.inf)
                is_spelt = word == len(self._words.graph.words)
                score = path.score + penalty + options.lm_weight * log_prob + options.word_penalty * (not is_spelt)
                self._node_scores[node] = max(self._node_scores[node], score)
                if is_spelt:
                    self._spelt[len(self._spans)] = place.text
                self._links.append((path.node, node, len(self._spans), log_prob))
                self._spans.append((word, 0, path.start, path.stop, acoustic, penalty))
        return nodes

    def _readings(self, place: _Place) -> list[tuple[int, float, int, float]]:
        """Each word that the letters may be, with its log probability, the state after it, and a penalty."""
        listed = [(*step, 0.0) for step in self._words.steps(place.state, place.text)]
        penalty = self._spelling_penalty(place.text)
        if (
            all(self._options.lm_weight * log_prob < penalty for _, log_prob, _, _ in listed)
            and penalty > LEAST_POSSIBLE
        ):
            listed.append((len(self._words.graph.words), 0.0, place.state, penalty))
        return listed

    def _spelling_penalty(self, text: str) -> float:
        is_allowed = self._is_open and " " not in text
        return self._options.noise_penalty + self._options.letter_penalty * len(text) if is_allowed else -np.inf

    def _outlook(self, place: _Place) -> float:
        """The best that the word under way can yet score, so that it competes fairly with finished ones."""
        if not place.text:
            return 0.0
        best = self._words.best_log_prob(place.state, place.text + " " * place.is_closed)
        return max(
            self._options.lm_weight * best if best > LEAST_POSSIBLE else -np.inf, self._spelling_penalty(place.text)
        )

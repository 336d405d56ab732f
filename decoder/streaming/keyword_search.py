"""For each frame and key phrase, the evidence that the phrase has just ended.

    evidence = max over starts of  log p(frames | the phrase) - log p(frames | any phones)

Both are Viterbi scores. A free loop of phones runs through all the audio, and what its best path gains in a frame
is taken from every path through a phrase. Being a likelihood ratio, one threshold on it suits any phrase.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, Records, single
from ...common.kernels.decorators import inline, kernel
from .keyword_graph import OUTSIDE, StateGraph

# The best path into a state, the frame at which it began the phrase, and that at which it came to the state.
_TOKEN = np.dtype([("start", np.int64), ("arrival", np.int64), ("score", np.float32)], align=True)
# A path that outstays its patience in a state gains nothing more, and pays this for each frame. Otherwise a held
# note would gather evidence without end, and half a phrase would wait through any pause for its other half.
OVERSTAY_COST = single(0.2)


class SpottingCosts(NamedTuple):
    # The log likelihood that a 1 in a row stands for.
    scale: float
    # A free phone's score is this much its context-independent one, and the rest that of its best context.
    general_share: float
    # Paid for each free phone: it is one of many, where a phrase's is the only one.
    phone_cost: float
    patience: int


class _Paths(NamedTuple):
    tokens: Records  # [states + 1]: the last is OUTSIDE
    sounds: Array


def _new_paths(graph: StateGraph) -> _Paths:
    tokens = np.zeros(len(graph.sound) + 1, _TOKEN)
    tokens["score"][:OUTSIDE] = IMPOSSIBLE
    return _Paths(tokens, np.zeros(len(graph.general_column), np.float32))


class KeywordSearch:
    """For one stream. Frames count rows, from `frame`."""

    def __init__(self, phrases: StateGraph, loop: StateGraph, weights: SpottingCosts, frame: int = 0) -> None:
        self._graphs, self._paths = (phrases, loop), (_new_paths(phrases), _new_paths(loop))
        self._weights, self._phrases, self.frame = weights, len(phrases.first_arc) - len(phrases.sound) - 1, frame

    def advance(self, rows: Array) -> tuple[Array, Array]:
        """[rows, phrases] twice: the evidence, and the frame at which the phrase would have started."""
        evidence, starts = (np.empty((len(rows), self._phrases), kind) for kind in (np.float32, np.int64))
        _search(*self._graphs, *self._paths, self._weights, rows, self.frame, evidence, starts)
        self.frame += len(rows)
        return evidence, starts


@inline
def _score_sounds(graph: StateGraph, row: Array, scale: float, general_share: float, sounds: Array) -> None:
    for sound in range(len(sounds)):
        best = row[graph.columns[graph.first_column[sound]]]
        if general_share < 1:
            for place in range(graph.first_column[sound], graph.first_column[sound + 1]):
                best = max(best, row[graph.columns[place]])
        sounds[sound] = scale * (general_share * row[graph.general_column[sound]] + (1 - general_share) * best)


@inline
def _best_way_in(graph: StateGraph, tokens: Records, state: int) -> tuple[float, int]:
    """Its score and its source."""
    best, source = IMPOSSIBLE, OUTSIDE
    for place in range(graph.first_arc[state], graph.first_arc[state + 1]):
        arc = graph.arcs[place]
        score = tokens[arc["source"]]["score"] + arc["weight"]
        if score > best:
            best, source = score, arc["source"]
    return best, source


@inline
def _advance_loop(loop: StateGraph, paths: _Paths, phone_cost: float) -> float:
    """Returns what the best path gained, which is taken from all scores."""
    tokens, states, best = paths.tokens, len(loop.sound), IMPOSSIBLE
    for state in range(states - 1, -1, -1):
        tokens[state]["score"] = _best_way_in(loop, tokens, state)[0] + paths.sounds[loop.sound[state]]
        best = max(best, tokens[state]["score"])
    for state in range(states):
        tokens[state]["score"] -= best
    tokens[OUTSIDE]["score"] = _best_way_in(loop, tokens, states)[0] - phone_cost
    return best


@inline
def _advance_phrases(phrases: StateGraph, paths: _Paths, loop_gain: float, frame: int, patience: int) -> None:
    tokens = paths.tokens
    tokens[OUTSIDE]["start"] = frame
    for state in range(len(phrases.sound) - 1, -1, -1):
        score, source = _best_way_in(phrases, tokens, state)
        token, gain = tokens[state], paths.sounds[phrases.sound[state]] - loop_gain
        if source != state:
            token["start"], token["arrival"] = tokens[source]["start"], frame
        elif frame - token["arrival"] >= patience:
            gain = min(gain, single(0)) - OVERSTAY_COST
        token["score"] = score + gain


@kernel
def _search(
    phrases: StateGraph,
    loop: StateGraph,
    in_phrases: _Paths,
    in_loop: _Paths,
    weights: SpottingCosts,
    rows: Array,
    first_frame: int,
    evidence: Array,
    starts: Array,
) -> None:
    for row in range(len(rows)):
        _score_sounds(loop, rows[row], weights.scale, weights.general_share, in_loop.sounds)
        _score_sounds(phrases, rows[row], weights.scale, 0.0, in_phrases.sounds)
        loop_gain = _advance_loop(loop, in_loop, weights.phone_cost)
        _advance_phrases(phrases, in_phrases, loop_gain, first_frame + row, weights.patience)
        for phrase in range(evidence.shape[1]):
            score, source = _best_way_in(phrases, in_phrases.tokens, len(phrases.sound) + phrase)
            evidence[row, phrase], starts[row, phrase] = score, in_phrases.tokens[source]["start"]

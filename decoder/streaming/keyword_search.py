"""For each frame and key phrase, the evidence that the phrase has just ended.

    evidence = max over starts of  log p(frames | the phrase) - log p(frames | any phones)

Both are Viterbi scores. A free loop of phones runs through all the audio, and what its best path gains in a frame
is taken from every path through a phrase. Being a likelihood ratio, one threshold on it suits any phrase.

Most of a long phrase is evidence enough, so "turn off the lights" would pass for "turn on the lights". Each path
therefore also keeps how its worst parts fared. A frame's shortfall is how far it scores below the frame's best sound.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, Records, single
from ...common.kernels.decorators import inline, kernel
from .keyword_graph import OUTSIDE, PAUSE, StateGraph

# The best path into a state.
_TOKEN = np.dtype(
    [
        ("start", np.int64),  # the frame at which it began the phrase
        ("arrival", np.int64),  # and that at which it came to the state
        ("score", np.float32),
        # Sums over the frames of the word that it is in.
        ("word_frames", np.float32),
        ("word_evidence", np.float32),
        ("word_shortfall", np.float32),
        # The most that any stretch which ends here fell short by, beyond its allowance.
        ("lapse", np.float32),
        # As in FINDING, so far.
        ("weakest_word", np.float32),
        ("first_word", np.float32),
        ("edge_shortfall", np.float32),
        ("worst_lapse", np.float32),
    ],
    align=True,
)
# What one frame says of one phrase.
FINDING = np.dtype(
    [
        ("start", np.int64),  # the frame at which it would have started
        ("lead_start", np.int64),
        ("evidence", np.float32),
        # The least evidence for a frame, on average, of any word; and that of the first word.
        ("weakest_word", np.float32),
        ("first_word", np.float32),
        # The mean shortfall of its first or its last word, whichever is greater. These are the easiest to imagine.
        ("edge_shortfall", np.float32),
        ("worst_lapse", np.float32),
        # The most evidence of any path through it, finished or not. That path began at `lead_start`.
        ("lead", np.float32),
    ],
    align=True,
)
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
    # The shortfall that a frame is allowed inside a word, and at a joint between two.
    allowance: float = 0.0
    joint_allowance: float = 0.0


class _Paths(NamedTuple):
    tokens: Records  # [states + 1]: the last is OUTSIDE
    sounds: Array


def _new_paths(graph: StateGraph) -> _Paths:
    tokens = np.zeros(len(graph.sound) + 1, _TOKEN)
    tokens["score"][:OUTSIDE], tokens["weakest_word"] = IMPOSSIBLE, -IMPOSSIBLE
    tokens["edge_shortfall"] = IMPOSSIBLE
    return _Paths(tokens, np.zeros(len(graph.general_column), np.float32))


class KeywordSearch:
    """For one stream. Frames count rows, from `frame`."""

    def __init__(self, phrases: StateGraph, loop: StateGraph, weights: SpottingCosts, frame: int = 0) -> None:
        self._graphs, self._paths = (phrases, loop), (_new_paths(phrases), _new_paths(loop))
        self._weights, self._phrases, self.frame = weights, len(phrases.first_arc) - len(phrases.sound) - 1, frame

    def advance(self, rows: Array) -> Records:
        """[rows, phrases] of FINDING."""
        findings = np.empty((len(rows), self._phrases), FINDING)
        _search(*self._graphs, *self._paths, self._weights, rows, self.frame, findings)
        self.frame += len(rows)
        return findings


@inline
def _score_sounds(graph: StateGraph, row: Array, scale: float, general_share: float, sounds: Array) -> float:
    """Returns the best score that it looked at."""
    top = IMPOSSIBLE
    for sound in range(len(sounds)):
        best = general = row[graph.general_column[sound]]
        if general_share < 1:
            best = row[graph.columns[graph.first_column[sound]]]
            for place in range(graph.first_column[sound], graph.first_column[sound + 1]):
                best = max(best, row[graph.columns[place]])
        sounds[sound] = scale * (general_share * general + (1 - general_share) * best)
        top = max(top, single(scale * best))
    return top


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
def _close_word(token: Any, is_first: bool) -> None:
    frames = max(token["word_frames"], single(1))
    token["weakest_word"] = min(token["weakest_word"], token["word_evidence"] / frames)
    if is_first:
        token["first_word"] = token["word_evidence"] / frames
        token["edge_shortfall"] = max(token["edge_shortfall"], token["word_shortfall"] / frames)


@inline
def _advance_phrases(
    phrases: StateGraph, paths: _Paths, costs: SpottingCosts, loop_gain: float, top: float, frame: int
) -> None:
    tokens = paths.tokens
    tokens[OUTSIDE]["start"] = frame
    for state in range(len(phrases.sound) - 1, -1, -1):
        score, source = _best_way_in(phrases, tokens, state)
        token, gain = tokens[state], paths.sounds[phrases.sound[state]] - loop_gain
        if source != state:
            tokens[state] = tokens[source]
            token["arrival"] = frame
            if source != OUTSIDE and phrases.word[source] != phrases.word[state]:
                if phrases.word[source] != PAUSE:
                    _close_word(token, phrases.word[source] == 0)
                token["word_frames"] = token["word_evidence"] = token["word_shortfall"] = 0
        elif frame - token["arrival"] >= costs.patience:
            gain = min(gain, single(0)) - OVERSTAY_COST
        evidence = score + gain - token["score"] if score > IMPOSSIBLE else single(0)
        shortfall = top - loop_gain - evidence
        allowance = costs.joint_allowance if phrases.is_joint[state] else costs.allowance
        token["score"] = score + gain
        token["word_frames"] += 1
        token["word_evidence"] += evidence
        token["word_shortfall"] += shortfall
        token["lapse"] = max(token["lapse"] + shortfall - allowance, 0.0)
        token["worst_lapse"] = max(token["worst_lapse"], token["lapse"])


@inline
def _report(phrases: StateGraph, tokens: Records, phrase: int, finding: Any) -> None:
    evidence, source = _best_way_in(phrases, tokens, len(phrases.sound) + phrase)
    token = tokens[source]
    frames = max(token["word_frames"], single(1))
    finding["evidence"], finding["start"], finding["worst_lapse"] = evidence, token["start"], token["worst_lapse"]
    finding["weakest_word"] = min(token["weakest_word"], token["word_evidence"] / frames)
    finding["edge_shortfall"] = max(token["edge_shortfall"], token["word_shortfall"] / frames)
    finding["first_word"] = token["first_word"]
    finding["lead"], finding["lead_start"] = IMPOSSIBLE, 0
    for state in range(phrases.first_state[phrase], phrases.first_state[phrase + 1]):
        if tokens[state]["score"] > finding["lead"]:
            finding["lead"], finding["lead_start"] = tokens[state]["score"], tokens[state]["start"]


@kernel
def _search(
    phrases: StateGraph,
    loop: StateGraph,
    in_phrases: _Paths,
    in_loop: _Paths,
    costs: SpottingCosts,
    rows: Array,
    first_frame: int,
    findings: Records,
) -> None:
    for row in range(len(rows)):
        top = _score_sounds(loop, rows[row], costs.scale, costs.general_share, in_loop.sounds)
        _score_sounds(phrases, rows[row], costs.scale, 0.0, in_phrases.sounds)
        loop_gain = _advance_loop(loop, in_loop, costs.phone_cost)
        _advance_phrases(phrases, in_phrases, costs, loop_gain, top, first_frame + row)
        for phrase in range(findings.shape[1]):
            _report(phrases, in_phrases.tokens, phrase, findings[row, phrase])

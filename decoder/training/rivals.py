"""The words that compete with a transcript, for discriminative training (boosted MMI, on the best path)."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...lm.ngram.estimation import build_lm
from ...lm.word_graph import WordGraph, ngram_graph
from ...lm.words.dictionary import Dictionary
from ...lm.words.text import normalise
from ..acoustics.gaussians import GaussianAcoustics
from ..acoustics.interface import RowLayout
from ..alignment.states import UNALIGNED, align_states
from ..engine import Engine
from ..lattice.building import build_lattice
from ..presets import PLAIN_TIMING, search_options
from ..search.search import Origin
from ..streaming.segmenter import Segment

# The transcript's own state loses this in each frame. Near misses then win, and there is more to learn from
# than the few outright errors.
_BOOST = 2.5
# A weak language model leaves the choice to the sound, and a rough search finds rivals that are good enough.
_SEARCH = {"lm_weight": 5.0, "beam": 70.0, "min_hmms": 0, "max_hmms": 1000} | PLAIN_TIMING


def rival_graph(transcripts: Sequence[str], dictionary: Dictionary) -> WordGraph | None:
    """A unigram model of the transcripts' own words; None if they have none that can be said."""
    if not any(dictionary.pronunciations(word) for text in transcripts for word in normalise(text)):
        return None
    model = build_lm(transcripts, order=1)
    return ngram_graph(model, [dictionary.pronunciations(word) for word in model.words])


class RivalFinder:
    def __init__(self, acoustics: GaussianAcoustics, graph: WordGraph) -> None:
        self._engine = Engine(acoustics, graph, search_options("default", acoustics.model.tying, False, _SEARCH))

    def __call__(self, segment: Segment, blocks: Sequence[Array], own: Array) -> Array:
        """The rival path's senone in each frame, given the transcript's `own`. It changes the score `blocks`."""
        engine, workspace, done = self._engine, self._engine.borrow(), 0
        workspace.search.begin(Origin(engine.graph.start))
        for block in blocks:
            _handicap(block, own[done : done + len(block)], engine.acoustics.layout)
            workspace.search.next_rows(len(block))[:] = block
            workspace.search.advance(len(block))
            done += len(block)
        workspace.search.flush()
        spans, _ = build_lattice(engine.network, workspace.search.end(), 0).choose(engine.scales, minimum_risk=False)
        engine.give_back(workspace)
        heard = segment._replace(spans=spans, left_phone=engine.phones.silence, exit=None)
        rival = align_states(engine, heard, blocks).senone
        return np.where(rival == UNALIGNED, own, rival)


def _handicap(rows: Array, senones: Array, layout: RowLayout) -> None:
    frames = np.flatnonzero(senones != UNALIGNED)
    cells = frames, layout.columns[senones[frames]]
    lowered = rows[cells] - _BOOST / layout.unit
    rows[cells] = np.maximum(lowered.round(), np.iinfo(rows.dtype).min) if rows.dtype.kind == "i" else lowered

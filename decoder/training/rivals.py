"""The words that compete with a transcript, for discriminative training (boosted MMI, on the best path)."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.kernels.decorators import kernel
from ...frontend.voice.normalisation import Features
from ...lm.ngram.estimation import build_lm
from ...lm.word_graph import WordGraph, ngram_graph
from ...lm.words.dictionary import Dictionary
from ...lm.words.text import normalise
from ...models.estimation.densities import Densities
from ...models.model import AcousticModel
from ...models.scorer_choice import choose_scorer
from ..acoustics.gaussians import GaussianAcoustics
from ..alignment.chains import chain_of
from ..alignment.states import UNALIGNED, Handicap, StateModels, align_states
from ..engine import Engine
from ..lattice.building import build_lattice
from ..presets import PLAIN_TIMING, search_options
from ..search.search import BLOCK_FRAMES, Origin
from ..streaming.segmenter import SearchSegment

# The transcript's own state loses this in each frame. Near misses then win, and there is more to learn from
# than the few outright errors.
_BOOST = 2.5
# A weak language model leaves the choice to the sound, and a rough search finds rivals that are good enough.
_SEARCH = {"lm_weight": 4.0, "beam": 51.0, "min_hmms": 0, "max_hmms": 500, "first_phone_share": 0.75}
_SEARCH |= {"frame_step": 2, "lookahead_frames": 6, **PLAIN_TIMING}
_SLACK_SECONDS = 0.04


def rival_graph(transcripts: Sequence[str], dictionary: Dictionary) -> WordGraph | None:
    """A unigram model of the transcripts' own words; None if they have none that can be said."""
    if not any(dictionary.pronunciations(word) for text in transcripts for word in normalise(text)):
        return None
    model = build_lm(transcripts, order=1)
    return ngram_graph(model, [dictionary.pronunciations(word) for word in model.words])


class RivalFinder:
    def __init__(self, model: AcousticModel, densities: Densities, graph: WordGraph) -> None:
        acoustics, self._models = GaussianAcoustics(*choose_scorer(model, {}), None), StateModels(densities)
        self._engine = Engine(acoustics, graph, search_options("default", model.tying, False, _SEARCH))

    def __call__(self, features: Features, own: Array) -> Array:
        """The rival path's senone in each frame, given the transcript's `own`."""
        chain = chain_of(self._engine, self._search(features, own), _SLACK_SECONDS)
        rival = align_states(self._models, chain, features, Handicap(own, _BOOST)).senone
        return np.where(rival == UNALIGNED, own, rival)

    def _search(self, features: Features, own: Array) -> SearchSegment:
        engine, step = self._engine, self._engine.options.frame_step
        layout = engine.acoustics.layout
        columns = np.where(own == UNALIGNED, UNALIGNED, layout.columns[own])[::step].astype(np.int64)
        lowest = float(np.iinfo(layout.row_type).min if np.issubdtype(layout.row_type, np.integer) else -np.inf)
        score, search = workspace = engine.borrow()
        search.begin(Origin(engine.graph.start))
        for first in range(0, len(own), step * BLOCK_FRAMES):
            block = features.part(first, first + step * BLOCK_FRAMES, step)
            rows = search.next_rows(len(block.silent))
            score(block, rows)
            _handicap(rows, columns[first // step :], _BOOST / layout.unit, lowest)
            search.advance(len(rows))
        search.flush()
        lattice = build_lattice(engine.search_graph, search.end(), 0).finished(step, len(own), engine.variant_penalties)
        engine.give_back(workspace)
        spans, confidences = lattice.choose(engine.scales, minimum_risk=False)
        return SearchSegment(0, features, lattice, spans, confidences, engine.phones.silence, None, False, True)


@kernel
def _handicap(rows: Array, columns: Array, cost: float, lowest: float) -> None:
    for frame in range(len(rows)):
        if columns[frame] != UNALIGNED:
            rows[frame, columns[frame]] = max(rows[frame, columns[frame]] - cost, lowest)

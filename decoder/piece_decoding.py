"""From the log probabilities of word pieces to a transcript."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.arrays import Array
from ..common.errors import log
from ..common.progress import working_time
from ..frontend.features.settings import Clock
from ..lm.spelt_words import SpeltGraph
from ..models.word_pieces import Piece
from .language import Language
from .lattice.lattice import Scales
from .lattice.public import Lattice
from .piece_search import PieceSearch
from .results import Timings, Transcript, Word
from .search.options import SearchOptions

# How many labels of a frame are tried. A grammar's few sentences may need ones that the model thought unlikely.
_MOST_LABELS, _MOST_IN_GRAMMAR = 12, 64
_LABEL_BEAM_SHARE = 0.6
# A piece is a short spike near the start of its sound, so a word goes on after its last.
_TRAIL_SECONDS = 0.2


class PieceDecoder:
    def __init__(
        self, pieces: Sequence[Piece], letters: Sequence[str], language: Language, options: SearchOptions, clock: Clock
    ) -> None:
        self._pieces, self._language, self._options, self._clock = pieces, language, options, clock
        self._words, self._spellings = SpeltGraph(language.graph, letters), language.graph.words
        self._numbers = {word: number for number, word in enumerate(self._spellings)}
        self._scales = Scales(options.rescore_weight, options.rescore_penalty, options.posterior_scale)
        self._silent = np.flatnonzero([piece == Piece() for piece in pieces])
        self._rescore = None
        if language.rescore is not None:
            from .lattice.rescoring import Rescorer

            self._rescore = Rescorer(language.rescore, self._spellings, options.rescore_share)

    def decode(self, values: Array, with_lattice: bool) -> Transcript:
        began, grammar = working_time(), self._language.grammar
        search = PieceSearch(self._words, self._pieces, self._options, self._language.is_open)
        for frame, labels in enumerate(self._likely_labels(values)):
            search.advance(frame, labels)
        lattice, spelt, is_complete = search.finish()
        if self._rescore:
            lattice = self._rescore(lattice, self._scales, ("<s>",), True)
        lattice = lattice.with_spellings(np.array(list(spelt), int), list(spelt.values()), self._numbers.get)
        spans, confidences = lattice.choose(self._scales, self._options.minimum_risk)

        spellings = [lattice.spelling(word, self._spellings) for word in spans["word"].tolist()]
        stops = np.minimum(spans["stop"] + self._clock.frames(_TRAIL_SECONDS), [*spans["start"][1:], len(values)])
        times = (self._clock.all_seconds(frames.astype(int)) for frames in (spans["start"], stops))
        words = tuple(map(Word, spellings, *times, confidences.round(4).tolist()))
        rejected = bool(grammar and grammar.reject and self._misfits(values, spans, is_complete))
        if words and not (is_complete or rejected):
            log.warning(
                "'%s' is only the start of a sentence of the grammar; --reject drops such results", " ".join(spellings)
            )
        return Transcript(
            words=() if rejected else words,
            audio_seconds=self._clock.seconds(len(values)),
            rejected=rejected,
            tags=grammar.tags(spellings) if grammar and grammar.tags and not rejected else (),
            timings=Timings(search=working_time() - began),
            lattice=Lattice(lattice, self._spellings, self._scales, self._clock, 0) if with_lattice else None,
        )

    def _likely_labels(self, values: Array) -> Iterator[list[tuple[int, float]]]:
        """For each frame, with log probabilities relative to its best. The blank keeps every path alive."""
        most = _MOST_LABELS if self._language.is_open else _MOST_IN_GRAMMAR
        is_greedy = not any(self._spellings)
        for row in values:
            row = np.maximum(row - row.max(), -1e4)
            near = np.flatnonzero(row >= -_LABEL_BEAM_SHARE * self._options.beam)
            best = near[np.argsort(-row[near], kind="stable")[:most]].tolist()
            labels = best[:1] if is_greedy else {*best, int(self._silent[row[self._silent].argmax()])}
            yield [(label, float(row[label])) for label in sorted(labels)]

    def _misfits(self, values: Array, spans: Array, is_complete: bool) -> bool:
        if not len(spans):
            return not np.isin(values.argmax(axis=1), self._silent).all()
        allowance = self._options.misfit_per_frame * float((spans["stop"] - spans["start"]).sum())
        return not is_complete or -float(spans["acoustic"].sum()) > self._options.misfit_limit + allowance

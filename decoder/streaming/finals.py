"""From the search's segments to the results that users get."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...common.errors import current_source, log
from ...lm.grammar.phrase_loop import UNKNOWN_WORD
from ..engine import Engine, GrammarUse
from ..lattice.public import Lattice, join_lattices
from ..results import Final, Segment, Timings, Transcript, Word, within
from .segmenter import SearchSegment

_APART_SECONDS = 0.5
# Music can pass for a voice for a moment. So this share of the words' time must be sure speech, or so many seconds.
_SURE_SHARE, _ENOUGH_SECONDS = 1 / 3, 2.0
# So much after the words counts too: live, the speech detector's verdicts come that late.
_LAG_SECONDS = 0.25
# A word that was never said is squeezed into so short a time that it can use up only this share of the misfit's limit.
_SQUEEZED_SECONDS, _SQUEEZED_SHARE = 0.15, 1 / 3


class FinalMaker:
    """Takes the segments of one input, in order."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._sentence: list[str] = []

    def __call__(self, segment: SearchSegment, seconds: float) -> Final:
        """`seconds` of audio have been heard."""
        engine = self._engine
        heard = _joined_unknowns(self._spoken(segment, list(segment.words(engine, segment.confidences).values())))
        words = tuple(within(word, round(seconds, 6)) for word in heard)
        words, rejected, tags = self._judge(segment, words, engine.grammar) if engine.grammar else (words, False, ())
        lattice = Lattice(segment.lattice, engine.spellings, engine.scales, engine.clock, segment.start)
        return Final(words=words, time=seconds, rejected=rejected, tags=tags, lattice=lattice)

    def _spoken(self, segment: SearchSegment, words: list[Word]) -> Iterator[Word]:
        """Less those made of other sounds. They stand apart from speech, and too little of them is sure to be any."""
        engine = self._engine
        lag = engine.clock.frames(_LAG_SECONDS)
        starts = [at for at in range(1, len(words)) if words[at].start - words[at - 1].end >= _APART_SECONDS]
        # A grammar's sentence stands or falls as one.
        for first, stop in itertools.pairwise([0, *([] if engine.grammar else starts), len(words)] if words else []):
            start, end = (engine.clock.frames(s) - segment.start for s in (words[first].start, words[stop - 1].end))
            needed = min(_SURE_SHARE * sum(word.end - word.start for word in words[first:stop]), _ENOUGH_SECONDS)
            if engine.acoustics.sure_frames(segment.features.part(start, end + lag)) >= engine.clock.frames(needed):
                yield from words[first:stop]

    def _judge(
        self, segment: SearchSegment, words: tuple[Word, ...], grammar: GrammarUse
    ) -> tuple[tuple[Word, ...], bool, tuple[str, ...]]:
        """The words of a grammar's utterance that stand, whether it is rejected, and its tags."""
        sentence = [*self._sentence, *(word.word for word in words)]
        self._sentence = sentence if segment.continues else []
        # The first filler is silence. A network may know that it stands for speech which no sentence fits at all.
        if not sentence and np.all(segment.spans["word"] == segment.lattice.word_count):
            has_speech = grammar.reject and self._engine.acoustics.is_pause(segment.features) is False
            return (), has_speech and _misfits(segment, self._engine), ()
        is_unfinished = not (segment.complete or segment.continues)
        if grammar.reject and (is_unfinished or _misfits(segment, self._engine)):
            return (), True, ()
        if grammar.whole_length and not segment.continues:
            kept = grammar.whole_length(sentence) - (len(sentence) - len(words))
            return words[: max(kept, 0)], False, grammar.tags(sentence) if grammar.tags else ()
        if sentence and is_unfinished:
            message = "%s'%s' is only the start of a sentence of the grammar; use rejection to drop such results"
            log.warning(message, current_source(), " ".join(sentence))
        return words, False, grammar.tags(sentence) if grammar.tags and segment.complete else ()


def _joined_unknowns(words: Iterable[Word]) -> Iterator[Word]:
    """Speech outside a list of phrases is heard a phone at a time."""
    for is_unknown, group in itertools.groupby(words, lambda word: word.word == UNKNOWN_WORD):
        run = list(group)
        yield from [Word(UNKNOWN_WORD, run[0].start, run[-1].end, 1.0)] if is_unknown else run


def _misfits(segment: SearchSegment, engine: Engine) -> bool:
    """Acoustic scores are relative to each frame's best context-independent state, so they measure fit."""
    spans, options = segment.spans, engine.options
    lengths = spans["stop"] - spans["start"]
    misfits = -np.minimum(spans["acoustic"] + options.misfit_per_frame * lengths, 0)
    is_short_word = (spans["word"] < segment.lattice.word_count) & (lengths <= engine.clock.frames(_SQUEEZED_SECONDS))
    # A letter takes one frame whether it was said or not, so with letters a word's length tells nothing.
    is_judged = is_short_word & (engine.acoustics.level != "letters")
    is_squeezed = any(misfits[is_judged] > _SQUEEZED_SHARE * options.misfit_limit)
    return bool(is_squeezed or misfits.sum() > options.misfit_limit)


def transcript_of(finals: Sequence[Final], seconds: float, timings: Timings, with_lattice: bool) -> Transcript:
    lattices = [final.lattice for final in finals if final.lattice and with_lattice]
    return Transcript.of(
        [Segment(words=f.words, speaker=f.speaker, language=f.language, spoken=f.spoken) for f in finals],
        audio_seconds=seconds,
        rejected=any(final.rejected for final in finals),
        tags=tuple(tag for final in finals for tag in final.tags),
        unreliable=tuple(stretch for final in finals for stretch in final.unreliable),
        timings=timings,
        lattice=join_lattices(lattices) if lattices else None,
    )

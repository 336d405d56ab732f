"""Written form and spoken punctuation. A segment keeps its spoken words beside the written ones."""

from dataclasses import replace

from ..output.fitting import respaced
from ..output.punctuated import with_spoken_marks
from ..output.written import written_words
from ..results import Final, Partial, Word, text_of
from ..streaming.options import StreamOptions, text_after
from .interface import Stage

# No figure reaches over a pause of so many seconds.
_CLEAR_PAUSE = 0.8


class WrittenForm(Stage):
    """Live, each segment is written at once. Otherwise the text is as if the input had been written as a whole.

    Long speech is cut between any two words, even inside a figure. So a segment then waits for the next, and hands
    it the words after its own last clear pause.
    """

    def __init__(self, options: StreamOptions) -> None:
        super().__init__(options)
        self._before = options.before
        # A segment with words, and the empty ones after it.
        self._held: list[Final] = []

    @staticmethod
    def is_wanted(options: StreamOptions) -> bool:
        return options.written or options.spoken_punctuation

    def accept(self, segment: Final) -> list[Final]:
        if segment.is_punctuated:
            return [self._write_punctuated(segment)]
        if self.options.live and not self.options.is_batch:
            return [self._write(segment)]
        if segment.words and self._held and self._held[0].speaker == segment.speaker:
            words = self._held[0].words + segment.words
            cut = self._last_clean_cut(words, len(self._held[0].words))
            self._held[0], segment = replace(self._held[0], words=words[:cut]), replace(segment, words=words[cut:])
        ready = self.flush() if segment.words else []
        self._held.append(segment)
        return ready if self._held[0].words else self.flush()

    def flush(self) -> list[Final]:
        held, self._held = self._held, []
        return list(map(self._write, held))

    def preview(self, partial: Partial) -> Partial:
        words = tuple(Word(word, partial.end, partial.end, 1.0) for word in partial.text.split())
        return replace(partial, text=text_of(self._written(words, self._before)), spoken=partial.text)

    def _last_clean_cut(self, words: tuple[Word, ...], latest: int) -> int:
        """The last pause up to `latest` at which writing in two parts changes nothing; 0 if there is none."""
        cuts = [cut for cut in range(latest, 0, -1) if words[cut].start - words[cut - 1].end >= _CLEAR_PAUSE]
        # Speech with no pause keeps growing, and must not be written again for each of its segments.
        whole = self._written(words, self._before) if cuts else ()
        for cut in cuts:
            first = self._written(words[:cut], self._before)
            if first + self._written(words[cut:], text_after(self._before, first)) == whole:
                return cut
        return 0

    def _write(self, segment: Final) -> Final:
        words = self._written(segment.words, self._before)
        self._before = text_after(self._before, words)
        return replace(segment, words=words, spoken=segment.words)

    def _write_punctuated(self, segment: Final) -> Final:
        """Only spoken punctuation is left to do, and its commands are English."""
        words = segment.words
        if self.options.spoken_punctuation and segment.language == "en":
            words = respaced(with_spoken_marks(words, self._before), self._before)
        elif words and not self._before[-1:].strip():
            words = (replace(words[0], space_before=""), *words[1:])
        self._before = text_after(self._before, words)
        return replace(segment, words=words, spoken=segment.words)

    def _written(self, words: tuple[Word, ...], before: str) -> tuple[Word, ...]:
        figures, punctuation = self.options.written, self.options.spoken_punctuation
        spellings = self.options.spellings
        return written_words(words, figures=figures, punctuation=punctuation, before=before, spellings=spellings)

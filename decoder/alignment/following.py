"""Following a text through audio that may hold more than it, or less, in one pass."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.errors import current_source, log, require, some_of
from ...common.files import plain_letters
from ...common.progress import Progress
from ...frontend.audio.files import Audio
from ...lm.words.lexicon import Lexicon, Token
from ...lm.words.spelling import Speller
from ...models.estimation.densities import densities_of
from ..acoustics.choice import Models, SphinxModels
from ..presets import Level
from ..results import AlignedWord, Word, within
from ..streaming.inputs import AudioInput, open_input, run_search
from .given_text import SEARCH
from .listener import TolerantListener
from .matching import match
from .other_speech import OtherSpeech, TolerantEngine
from .punctuation import extents
from .results import Alignment
from .text_graph import text_graph

# In units of the model's `misfit_limit`: the prices of other speech, of a jump in the text and of stopping short of
# its end; and the evidence that a passage beside other speech needs.
_ASIDE, _JUMP, _EARLY_END, _EVIDENCE, _MOST_EVIDENCE = 1.0, 1.0, 0.8, 1.25, 3.5


class _Tuning(NamedTuple):
    # How far below the best phone state other speech scores; see `OtherSpeech`. The small network's scores are
    # divided by their priors, which lifts the right words well above any context-independent state.
    share: float
    # In those units. It must let a path pay the prices, and all that is beyond them goes on trying jumps.
    beam: float
    frame_step: int = 2


_TUNINGS: dict[Level, _Tuning] = {
    "gaussians": _Tuning(0.33, 1.4),
    "network": _Tuning(0.11, 1.25),
    "letters": _Tuning(0.3, 2.8, frame_step=1),
}
_SEARCH = SEARCH | {"min_hmms": 0, "max_hmms": 250, "lookahead_frames": 1, "lookahead_weight": 1.0, "exit_beam": 20.0}
_CACHE_ARCS_PER_WORD = 16
# The text is in the audio if this share of its words were said, or if they make up this share of the speech.
_LEAST_OF_TEXT, _LEAST_OF_SPEECH = 0.5, 0.4
_FEWEST_WORDS = 4
_LEAST_SAYABLE = 0.25
_LEAST_CONFIDENCE = 0.35


class Follower:
    def __init__(self, models: Models, lexicon: Lexicon | Speller) -> None:
        tuning, self._densities = _TUNINGS[models.level], None
        setup = models.alignment_setup(_SEARCH | {"frame_step": tuning.frame_step})
        if isinstance(models, SphinxModels):
            self._densities = densities_of(models.model.mixtures)
        self._other = OtherSpeech(setup.acoustics, tuning.share)
        self._frontend, self._lexicon = models.frontend, lexicon
        self._unit = setup.options.misfit_limit
        beams: dict[str, Any] = dict.fromkeys(("beam", "phone_beam", "word_beam"), tuning.beam * self._unit)
        self._options = dataclasses.replace(setup.options, noise_penalty=-_ASIDE * self._unit, **beams)

    def follow(self, audio: AudioInput, text: str, rate: int | None, progress: Progress) -> Alignment:
        text = plain_letters(text)
        all_tokens = self._lexicon.tokens(text)
        require(all_tokens, "the text has no words")
        sayable = [place for place, token in enumerate(all_tokens) if token.pronunciations]
        tokens = [all_tokens[place] for place in sayable]
        # A text that is nearly all in another script needs another model, which this then says.
        self._lexicon.require_tokens(tokens if len(tokens) >= _LEAST_SAYABLE * len(all_tokens) else all_tokens)
        price = -self._unit / self._options.lm_weight
        graph, numbers = text_graph(tokens, _JUMP * price, _EARLY_END * price)
        cache_arcs = self._options.cache_arcs + _CACHE_ARCS_PER_WORD * len(graph.words)
        engine = TolerantEngine(self._other, graph, dataclasses.replace(self._options, cache_arcs=cache_arcs))
        listener = TolerantListener(engine, self._densities)
        with open_input(audio, rate, self._frontend) as source:
            transcript = run_search(engine, source._replace(blocks=_with_progress(source, progress)), listener)
            seconds, heard = transcript.audio_seconds, listener.heard
            places = match(heard, numbers, self._unit * _least_evidence(listener.other_speech))
            spoken = {sayable[place]: within(heard[at].word, seconds) for place, at in places.items()}
            strays = (heard[at].word for at in set(range(len(heard))) - set(places.values()))
            others = [*listener.other_speech, *((word.start, word.end) for word in strays)]
            alignment = Alignment(
                words=tuple(_all_words(text, all_tokens, spoken)),
                passed_over=tuple(_between_words(others, list(spoken.values()), seconds)),
                audio_seconds=seconds,
                timings=transcript.timings,
            )
            _check_found(alignment)
            _warn_of_mismatches(alignment)
        return alignment


def _least_evidence(other_speech: Sequence[tuple[float, float]]) -> float:
    """The more other speech there is, the better words may fit some of it by chance. With none, any fit will do."""
    seconds = sum(end - start for start, end in other_speech)
    return min(_EVIDENCE * math.log1p(seconds), _MOST_EVIDENCE) if seconds else -math.inf


def _with_progress(source: Audio, progress: Progress) -> Iterator[Array]:
    samples = 0
    for block in source.blocks:
        done = samples // source.rate
        progress("seconds aligned", done, max(math.ceil(source.seconds or 0), done))
        yield block
        samples += len(block)


def _all_words(text: str, tokens: Sequence[Token], spoken: Mapping[int, Word]) -> Iterator[AlignedWord]:
    """An unspoken word stands where the last spoken one ends, or else where the first starts."""
    parts = extents(text, [token.written for token in tokens])
    reached = min((word.start for word in spoken.values()), default=0.0)
    next_starts = [*(part.start for part in parts[1:]), parts[-1].stop]
    for place, (token, (start, stop), next_start) in enumerate(zip(tokens, parts, next_starts, strict=True)):
        word = spoken.get(place) or Word(token.written, reached, reached, 0.0)
        written, space, reached = text[start:stop], text[stop:next_start], word.end
        marks = place in spoken, bool(token.pronunciations)
        yield AlignedWord(token.written, word.start, word.end, word.confidence, word.phones, written, space, *marks)


def _between_words(
    stretches: Sequence[tuple[float, float]], words: Sequence[Word], seconds: float
) -> Iterator[tuple[float, float]]:
    """The stretches that lie between the same two words become one."""
    middles = [(word.start + word.end) / 2 for word in words]
    for gap, members in itertools.groupby(sorted(stretches), lambda stretch: bisect.bisect(middles, stretch[0])):
        group = list(members)
        start = max(group[0][0], words[gap - 1].end if gap else 0.0)
        end = min(group[-1][1], words[gap].start if gap < len(words) else seconds)
        if start < end:
            yield start, end


def _check_found(alignment: Alignment) -> None:
    spoken, total = [word for word in alignment.words if word.spoken], sum(w.pronounceable for w in alignment.words)
    fitting = sum(word.confidence for word in spoken) > _LEAST_CONFIDENCE * len(spoken)
    said, other = sum(w.end - w.start for w in spoken), sum(end - start for start, end in alignment.passed_over)
    is_most_of_text = len(spoken) >= max(_LEAST_OF_TEXT * total, min(_FEWEST_WORDS, total))
    is_found = fitting and (is_most_of_text or said >= _LEAST_OF_SPEECH * (said + other))
    require(is_found, f"the text is not in the audio: aligned only {len(spoken) * fitting} of {total} words")


def _warn_of_mismatches(alignment: Alignment) -> None:
    if unsayable := dict.fromkeys(word.word for word in alignment.words if not word.pronounceable):
        message = "%sno pronunciation for: %s; such words are marked, and have no times of their own"
        log.warning(message, current_source(), some_of(unsayable))
    sayable = (word for word in alignment.words if word.pronounceable)
    missing = [list(run) for spoken, run in itertools.groupby(sayable, lambda word: word.spoken) if not spoken]
    if missing:
        quoted = (f"'{' '.join(w.word for w in run[:4])}{' ...' * (len(run) > 4)}'" for run in missing)
        counts = sum(map(len, missing)), len(alignment.words)
        log.warning("%s%d of the text's %d words were not spoken: %s", current_source(), *counts, some_of(quoted, 4))
    if alignment.passed_over:
        times = some_of((f"{start:.1f} to {end:.1f} s" for start, end in alignment.passed_over), 4)
        log.warning("%spassed over sound that the text lacks: %s", current_source(), times)

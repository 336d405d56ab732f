"""From windows to hypotheses: decode them in step, time their words, and decode again what fails the checks."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ...models.whisper.model import Request, Text, WhisperModel, Worker
from ...models.whisper.search import Trie
from ...models.whisper.words import split_words
from .aligner import WindowAligner
from .first_pass import frames_in
from .hypothesis import Fault, Hypothesis
from .languages import ENGLISH, LOG_SURE, LanguageChooser
from .windows import Window, best_cut, turn_bounds
from .word_times import by_attention

# A window is split at most so many times over, and no part is shorter than this.
_MOST_SPLITS, _SHORTEST_PART = 2, frames_in(1.2)
_NEAR_A_FAULT = frames_in(0.7)


class Steering(NamedTuple):
    """What one stream asks of Whisper."""

    language: str | None
    translate: bool
    prompt: Sequence[int]
    phrases: Trie
    beams: int
    # What comes before the prompt, in English windows only.
    english_prompt: Sequence[int] = ()


class WindowDecoder:
    """For one input. Threads may share it, and no result depends on the batch."""

    def __init__(self, model: WhisperModel, aligner: Callable[[], WindowAligner], steering: Steering) -> None:
        self._model, self._aligner, self._steering = model, aligner, steering
        self._chooser = LanguageChooser(model.languages)

    @property
    def is_language_settled(self) -> bool:
        return bool(self._steering.language or self._chooser.main)

    def __call__(
        self, windows: Sequence[Window], in_order: AbstractContextManager[None] | None = None
    ) -> list[list[Hypothesis]]:
        """For each of up to `windows_at_once` windows, what is believed of its parts.

        Languages are chosen inside `in_order`, which must let batches through in order until the language is settled.
        """
        with self._model.worker() as worker:
            _encode(worker, windows)
            with in_order or nullcontext():
                languages = self._languages(worker, windows, self._chooser)
            first = self._decode(worker, windows, languages)
            return [self._checked(worker, one) if one.is_believed else [] for one in first]

    def _checked(self, worker: Worker, first: Hypothesis) -> list[Hypothesis]:
        parts = [first] if self._steering.language else self._by_language(worker, first)
        mended = [own for part in parts for own in self._mended(worker, part, _MOST_SPLITS)]
        return [own for own in mended if not own.is_made_of_noise]

    def _by_language(self, worker: Worker, first: Hypothesis) -> list[Hypothesis]:
        """Whisper writes a whole window in one language, and translates or passes over a turn in any other."""
        window, doubtful = first.window, first.doubtful_turn()
        language_of = functools.cache(functools.partial(self._language_of_turn, worker, first))
        if not doubtful or language_of(doubtful) == first.language:
            return [first]
        found = []
        for language, group in groupby(pairwise(turn_bounds(window.frames)), language_of):
            turns = list(group)
            _encode(worker, [part := window._replace(frames=window.frames.part(turns[0][0], turns[-1][1]))])
            found += self._decode(worker, [part], [language])
        return found

    def _language_of_turn(self, worker: Worker, whole: Hypothesis, turn: tuple[int, int]) -> str:
        """That of the whole window, unless Whisper is sure of another."""
        _encode(worker, [part := whole.window._replace(frames=whole.window.frames.part(*turn))])
        if worker.detect_languages([0]).max() <= LOG_SURE:
            return whole.language
        return self._languages(worker, [part], LanguageChooser(self._model.languages, whole.language))[0]

    def _languages(self, worker: Worker, windows: Sequence[Window], chooser: LanguageChooser) -> list[str]:
        if self._steering.language:
            return [self._steering.language] * len(windows)
        speech = [int(np.count_nonzero(window.frames.is_speech)) * window.is_speech for window in windows]
        checks = [functools.partial(self._is_english, worker, *numbered) for numbered in enumerate(windows)]
        return list(map(chooser.choose, worker.detect_languages(range(len(windows))), speech, checks))

    def _is_english(self, worker: Worker, number: int, window: Window) -> bool:
        """Told to write English, Whisper translates any other language, and the words then do not match the sound."""
        if not window.is_speech or ENGLISH not in self._model.languages:
            return False
        request = Request(number, ENGLISH, False, ())
        return self._timed(window, request, *worker.decode([request], 1, {})).matches_the_sound

    def _decode(
        self, worker: Worker, windows: Sequence[Window], languages: Sequence[str], is_prompted: bool = True
    ) -> list[Hypothesis]:
        """The worker has encoded the windows. A prompt would make Whisper sure of words in any sound."""
        steering, requests = self._steering, []
        for number, (window, language) in enumerate(zip(windows, languages, strict=True)):
            is_english = language == ENGLISH
            prompt = [*(steering.english_prompt if is_english else ()), *steering.prompt]
            translate = steering.translate and not is_english
            requests.append(Request(number, language, translate, prompt if is_prompted and window.is_speech else ()))
        return list(map(self._timed, windows, requests, worker.decode(requests, steering.beams, steering.phrases)))

    def _timed(self, window: Window, request: Request, text: Text) -> Hypothesis:
        words = split_words(
            self._model.tokenizer.pieces(text.tokens), ENGLISH if request.translate else request.language
        )
        spans, fits = by_attention(words, text.starts, window.frames), None
        # Where the network heard no speech, it cannot place words either.
        if request.language == ENGLISH and window.is_speech and words:
            starts, stops, fits = self._aligner()([word.text for word in words], spans, window.frames)
            spans = np.stack([starts, stops], axis=1)
        return Hypothesis(window, request.language, request.translate, text, words, spans, fits)

    def _mended(self, worker: Worker, first: Hypothesis, splits: int) -> list[Hypothesis]:
        """The hypothesis, or those of a second try if they have less wrong with them."""
        if not (faults := first.faults()):
            return [first]
        window, second = first.window, []
        if splits and window.frames.count >= 3 * _SHORTEST_PART:
            cut = _cut_for(window, max(faults, key=lambda fault: fault.size))
            for frames in (window.frames.part(0, cut), window.frames.part(cut)):
                _encode(worker, [part := window._replace(frames=frames)])
                (hypothesis,) = self._decode(worker, [part], [first.language])
                second += self._mended(worker, hypothesis, splits - 1)
        elif splits == _MOST_SPLITS or first.text.is_cut:
            # What is left to blame is the reused padding, or the prompt.
            _encode(worker, [window], is_whole=True)
            second = self._decode(worker, [window], [first.language], is_prompted=False)
        return second if second and _size_of_faults(second) < _size_of_faults([first]) else [first]


def _encode(worker: Worker, windows: Sequence[Window], is_whole: bool = False) -> None:
    for number, (frames, _) in enumerate(windows):
        worker.encode(number, frames.mels.reshape(-1, frames.mels.shape[-1]), is_whole=is_whole)


def _size_of_faults(hypotheses: Sequence[Hypothesis]) -> int:
    return sum(fault.size for hypothesis in hypotheses for fault in hypothesis.faults())


def _cut_for(window: Window, fault: Fault) -> int:
    """Whisper seldom passes over the start of a window, so the second part starts with the fault if it can."""
    first, stop = _SHORTEST_PART, window.frames.count - _SHORTEST_PART
    for edge in (fault.start, fault.stop):
        if first <= edge < stop:
            return best_cut(window.frames, max(edge - _NEAR_A_FAULT, first), min(edge + _NEAR_A_FAULT, stop))
    return best_cut(window.frames, window.frames.count // 3, window.frames.count * 2 // 3)

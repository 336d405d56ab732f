"""The times of a window's English words, by a Viterbi pass over the small network's stored embeddings.

Whisper's attention has already placed each word roughly, so a word is tried only near that place, and no search is
needed. A word that the dictionary lacks matches any speech, one that was never said is passed over at a price, and
speech that the text lacks falls between words.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, frozen, offsets, single
from ...common.kernels.decorators import compact_kernel, inline
from ...lm.words.dictionary import Pronunciation
from ...lm.words.lexicon import Lexicon
from ...lm.words.spoken_forms import split_figures
from ...lm.words.text import spoken_words
from ...models.network.senones import SenoneRows, score_senone
from ...models.phones import BEGIN, END, INTERNAL, SINGLE, PhoneSet
from .first_pass import Frames, frames_in

# A word is tried within the reach of its rough place. Beyond the slack, each frame costs more the further it lies.
_REACH, _SLACK, _STRAYING = frames_in(2.0), frames_in(0.3), single(0.05)
# Scores are log likelihood ratios against any sound, and the right senone gains about 4 in a frame.
_UNKNOWN_WORD, _OTHER_SPEECH, _SKIP, _HURRY = single(1.0), single(-1.5), single(-25), single(-1.0)
_MOST_LEAD, _LOG_LITTLE_SILENCE = frames_in(0.2), np.log(0.06)
_READINGS, _REMEMBERED_WORDS = 3, 1 << 14
_ANY_SPEECH, _NO_PHONE = -1, -1


class Placed(NamedTuple):
    """By word, in the window's frames. A word that was passed over has no length."""

    starts: Array
    stops: Array
    # The mean score of its frames; NaN if the dictionary lacks it.
    fits: Array


class _Text(NamedTuple):
    first_variant: Array  # [words + 1]
    first_state: Array  # [variants + 1]
    # [states, 2]. At a word's edge they are the senones beside the next word and beside a pause; the better counts.
    senones: Array
    rough: Array  # [words, 2]


class _Sound(NamedTuple):
    embeddings: Array
    log_speech: Array
    between_words: Array


class _Trellis(NamedTuple):
    # [frames + 1]: the best score with which the next word may start at a frame, and with which this one stops there.
    ready: Array
    ended: Array
    # [words, frames + 1]: where the word started if it stops at a frame, and where it stopped if the next starts there.
    started_at: Array
    stopped_at: Array
    gains: Array  # The word's own score, if it stops at a frame
    # By state of one variant.
    scores: Array
    origins: Array


class WindowAligner:
    """Immutable, and shared between streams."""

    def __init__(self, rows: SenoneRows, phones: PhoneSet, lexicon: Lexicon) -> None:
        self._rows, self._phones, self._lexicon = rows, phones, lexicon
        pauses = phones.senones[phones.silence]
        self._pause_weights, self._pause_biases = rows.codes[pauses] * rows.scales[pauses, None], rows.biases[pauses]
        self._pronunciations = functools.lru_cache(_REMEMBERED_WORDS)(self._look_up)

    def __call__(self, words: Sequence[str], rough: Array, frames: Frames) -> Placed:
        """`rough` holds each word's start and stop, which rise from word to word."""
        text = self._text_of(list(map(self._pronunciations, words)), rough.clip(0, frames.count))
        log_speech = np.log1p(-np.exp(np.minimum(frames.log_silence, -1e-3))).astype(np.float32)
        pause = (np.einsum("fd,sd->fs", frames.embeddings, self._pause_weights) + self._pause_biases).max(axis=1)
        sound = _Sound(
            *(
                frozen(a, np.float32)
                for a in (frames.embeddings, log_speech, np.maximum(pause, log_speech + _OTHER_SPEECH))
            )
        )
        size, longest = (len(words), frames.count + 1), int(np.diff(text.first_state).max(initial=1))
        trellis = _Trellis(
            ready=np.zeros(frames.count + 1, np.float32),
            ended=np.zeros(frames.count + 1, np.float32),
            started_at=np.zeros(size, np.int16),
            stopped_at=np.zeros(size, np.int16),
            gains=np.zeros(size, np.float32),
            scores=np.zeros(longest, np.float32),
            origins=np.zeros(longest, np.int16),
        )
        placed = Placed(
            np.zeros(len(words), np.int64), np.zeros(len(words), np.int64), np.zeros(len(words), np.float32)
        )
        _place_words(self._rows, text, sound, trellis, placed)
        placed.fits[[not self._pronunciations(word) for word in words]] = np.nan
        return placed._replace(starts=_first_sounds(placed, frames.log_silence))

    def _look_up(self, written: str) -> list[Pronunciation]:
        """Unknown words are not guessed: their neighbours time them well, and a first guess would train the guesser."""
        found, pieces, knows = [], list(split_figures(written)), self._lexicon.knows
        for rank in range(_READINGS):
            reading = " ".join(forms[rank % len(forms)] if forms else text for text, forms in pieces)
            words = spoken_words(reading, knows)
            if words and all(map(knows, words)):
                variants = list(map(self._lexicon.pronunciations, words))
                found.append(b"".join(own[rank % len(own)] for own in variants))
        return list(dict.fromkeys(found))

    def _text_of(self, words: Sequence[list[Pronunciation]], rough: Array) -> _Text:
        silence, contexts, sizes = self._phones.silence, list[tuple[int, ...]](), list[int]()
        edges = [
            (silence, silence),
            *((own[0][0], own[0][-1]) if own else (silence, silence) for own in words),
            (silence, silence),
        ]
        for (_, before), variants, (after, _) in zip(edges, words, edges[2:], strict=False):
            for phones in variants or [b""]:
                contexts += _contexts(phones, before, after, silence) if phones else [(0, _NO_PHONE, 0, 0, 0, 0)]
                sizes.append(len(phones) if phones else 1)
        position, phone, *sides = np.array(contexts, np.int64).reshape(-1, 6).T
        rows = [self._phones.row_in_context[position, phone, left, right] for left, right in (sides[:2], sides[2:])]
        senones = np.where(
            phone[:, None, None] == _NO_PHONE, _ANY_SPEECH, np.moveaxis(self._phones.senones[rows], 0, -1)
        )
        first_variant = offsets([len(own) or 1 for own in words])
        arrays = first_variant, offsets(sizes) * self._phones.states, senones.reshape(-1, 2), rough
        return _Text(*(frozen(array, np.int64) for array in arrays))


def _first_sounds(placed: Placed, log_silence: Array) -> Array:
    """The network looks ahead, and so lets a word start in the silence before it."""
    tried = placed.starts[:, None] + np.arange(_MOST_LEAD + 1)
    is_sound = (log_silence.take(tried, mode="clip") < _LOG_LITTLE_SILENCE) & (tried < placed.stops[:, None])
    return placed.starts + is_sound.argmax(axis=1)


def _contexts(phones: Pronunciation, before: int, after: int, silence: int) -> list[tuple[int, ...]]:
    """Each phone with its position, its neighbours in running speech, and those between pauses."""
    positions = [BEGIN, *[INTERNAL] * (len(phones) - 2), END] if len(phones) > 1 else [SINGLE]
    lefts, rights = phones[:-1], phones[1:]
    return list(
        zip(positions, phones, (before, *lefts), (*rights, after), (silence, *lefts), (*rights, silence), strict=True)
    )


@inline
def _score_state(rows: SenoneRows, senones: Array, sound: _Sound, frame: int) -> float:
    if senones[0] == _ANY_SPEECH:
        return sound.log_speech[frame] + _UNKNOWN_WORD
    score = score_senone(rows, senones[0], sound.embeddings[frame])
    return score if senones[0] == senones[1] else max(score, score_senone(rows, senones[1], sound.embeddings[frame]))


@inline
def _try_variant(rows: SenoneRows, senones: Array, word: int, rough: Array, sound: _Sound, trellis: _Trellis) -> None:
    """Frames last 20 ms, so a path may pass over every second state."""
    scores, origins, last = trellis.scores, trellis.origins, len(senones) - 1
    for state in range(len(senones)):
        scores[state] = IMPOSSIBLE
    for frame in range(max(rough[0] - _REACH, 0), min(rough[1] + _REACH, len(sound.log_speech))):
        straying = _STRAYING * single(max(rough[0] - _SLACK - frame, frame - rough[1] - _SLACK, 0))
        for state in range(last, -1, -1):
            best, origin = scores[state], origins[state]
            for source in range(max(state - 2, -1), state):
                score = (trellis.ready[frame] if source < 0 else scores[source]) + _HURRY * single(state - source - 1)
                if score > best:
                    best, origin = score, frame if source < 0 else origins[source]
            scores[state], origins[state] = best + _score_state(rows, senones[state], sound, frame) - straying, origin
        for state in range(last - 1, last + 1):
            score = scores[state] + _HURRY * single(last - state)
            if score > trellis.ended[frame + 1]:
                trellis.ended[frame + 1], trellis.started_at[word, frame + 1] = score, origins[state]
                trellis.gains[word, frame + 1] = score - trellis.ready[origins[state]]


@inline
def _wait_for_next(word: int, sound: _Sound, trellis: _Trellis) -> None:
    ready = trellis.ready
    ready[0], trellis.stopped_at[word, 0] = trellis.ended[0], 0
    for frame in range(1, len(ready)):
        waited = ready[frame - 1] + sound.between_words[frame - 1]
        is_fresh = trellis.ended[frame] >= waited
        ready[frame] = trellis.ended[frame] if is_fresh else waited
        trellis.stopped_at[word, frame] = frame if is_fresh else trellis.stopped_at[word, frame - 1]


@compact_kernel
def _place_words(rows: SenoneRows, text: _Text, sound: _Sound, trellis: _Trellis, placed: Placed) -> None:
    ready, frame = trellis.ready, len(sound.log_speech)
    for before in range(frame):
        ready[before + 1] = ready[before] + sound.between_words[before]
    for word in range(len(text.rough)):
        for at in range(len(ready)):
            # A word that is passed over stays near its rough place.
            distance = single(abs(at - text.rough[word, 0]))
            trellis.ended[at], trellis.started_at[word, at] = ready[at] + _SKIP - _STRAYING * distance, at
        for variant in range(text.first_variant[word], text.first_variant[word + 1]):
            senones = text.senones[text.first_state[variant] : text.first_state[variant + 1]]
            _try_variant(rows, senones, word, text.rough[word], sound, trellis)
        _wait_for_next(word, sound, trellis)
    for word in range(len(text.rough) - 1, -1, -1):
        stop = trellis.stopped_at[word, frame]
        frame = trellis.started_at[word, stop]
        placed.starts[word], placed.stops[word] = frame, stop
        placed.fits[word] = trellis.gains[word, stop] / single(stop - frame) if stop > frame else _SKIP

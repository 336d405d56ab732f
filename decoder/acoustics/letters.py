"""A CTC model's letters, from log probabilities that a user brings or that a pretrained model gives."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.arrays import Array, Records
from ...common.errors import ConfigError, LexitreeError, log
from ...frontend.features.settings import Clock
from ...frontend.voice.normalisation import Features
from ...models.letters import UNKNOWN, Alphabet
from ..lattice.lattice import WordLattice
from ..search.options import SearchOptions
from .interface import Acoustics, FrameSource, ScoreFeatures
from .parts import ModelPart

# A letter is a short spike inside its sound, so a word starts before its first and ends after its last.
_LEAD_SECONDS, _TRAIL_SECONDS = 0.06, 0.08
# How often a spelt word is right when the model is sure of each letter.
_SPELT_CONFIDENCE = 0.7
# A word's confidence falls with this power of the probability of its least sure frame.
_DOUBT_POWER = 0.15
_HEAVY_LM_WEIGHT = 4.0


class LetterAcoustics(Acoustics):
    level = "letters"

    def __init__(self, alphabet: Alphabet, clock: Clock, options: SearchOptions, spells: bool) -> None:
        if options.frame_step != 1:
            raise ConfigError("a CTC model's letters last one frame, so 'frame_step' must be 1")
        if options.lm_weight > _HEAVY_LM_WEIGHT:
            log.warning("'lm_weight' is %g, which suits Gaussians; a CTC model wants about 0.7", options.lm_weight)
        noises = {UNKNOWN: alphabet.phones.names.index(UNKNOWN)} if spells else {}
        super().__init__(clock, alphabet.phones, noises, alphabet)
        self.alphabet, self.spells, self._letter_penalty = alphabet, spells, options.letter_penalty

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return ()

    def source(self, pause_seconds: float | None) -> FrameSource:
        raise LexitreeError("these labels have no model to hear audio with")

    def is_pause(self, features: Features) -> bool:
        return not self.alphabet.spoken[features.values.argmax(axis=1)].any()

    def start(self) -> ScoreFeatures:
        return lambda features, rows: self.alphabet.score(features.values, self._letter_penalty, rows)

    def spelt_out(
        self, lattice: WordLattice, features: Features, number_of: Callable[[str], int | None]
    ) -> WordLattice:
        unknown = np.flatnonzero(lattice.spans["word"] == lattice.word_count + 1)
        frames = lattice.spans[["start", "stop"]][unknown].tolist()
        spellings = {span: self.alphabet.spelling(features.values[span[0] : span[1]]) for span in set(frames)}
        return lattice.with_spellings(unknown, [spellings[span] for span in frames], number_of)

    def adjust_word_times(
        self, spans: Records, confidences: Array, features: Features, spelt: Sequence[bool]
    ) -> Records:
        spans, is_letter = spans.copy(), self.alphabet.spoken[features.values.argmax(axis=1)]
        starts, stops = spans["start"].astype(int), spans["stop"].astype(int)
        for place, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            letters = np.flatnonzero(is_letter[start:stop])
            stops[place] = start + 1 + letters.max(initial=0)
            doubt = features.values[start:stop].max(axis=1).min(initial=0)
            confidences[place] *= np.exp(_DOUBT_POWER * doubt) * (_SPELT_CONFIDENCE if spelt[place] else 1)
        spans["start"] = np.maximum(starts - self.clock.frames(_LEAD_SECONDS), np.append(0, stops[:-1]))
        limits = np.append(spans["start"][1:], len(is_letter))
        spans["stop"] = np.minimum(stops + self.clock.frames(_TRAIL_SECONDS), limits)
        return spans

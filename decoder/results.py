"""What recognition returns. Times are seconds from the start of the input, counted in its samples."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from .lattice.public import Lattice


@dataclass(frozen=True, slots=True)
class Phone:
    phone: str
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Word:
    word: str
    start: float
    end: float
    confidence: float
    # Filled by alignment only.
    phones: tuple[Phone, ...] = ()


def within(word: Word, seconds: float) -> Word:
    """The word, cut to the length of the audio: the last frame reaches a little past the last sample."""
    if word.end <= seconds:
        return word
    phones = tuple(replace(phone, end=min(phone.end, seconds)) for phone in word.phones)
    return replace(word, end=seconds, phones=phones)


def text_of(words: tuple[Word, ...]) -> str:
    return " ".join(word.word for word in words)


def _text(words: tuple[Word, ...], is_written: bool) -> str:
    if not is_written:
        return text_of(words)
    from ..lm.words.dictation import join_written

    return join_written(word.word for word in words)


@dataclass(frozen=True, kw_only=True)
class Partial:
    """The best guess at the utterance in progress. It replaces the one before, and a `Final` replaces it."""

    text: str
    # How much audio had been taken in, and how much of it the guess covers.
    time: float
    end: float


@dataclass(frozen=True, kw_only=True)
class Final:
    """A finished utterance, or a finished stretch of a long one. It comes once and is never revised."""

    words: tuple[Word, ...]
    time: float
    # Speech outside the grammar was rejected; there are no words.
    rejected: bool = False
    # The JSGF tags that the words pass through.
    tags: tuple[str, ...] = ()
    # If `words` are in written form, the words as they were said.
    spoken: tuple[Word, ...] | None = None
    lattice: "Lattice | None" = field(default=None, compare=False, repr=False)

    @property
    def text(self) -> str:
        return _text(self.words, self.spoken is not None)


Event: TypeAlias = Partial | Final


@dataclass
class Timings:
    """CPU seconds by stage. `frontend` includes reading and resampling; `search` includes the lattice."""

    frontend: float = 0.0
    acoustic: float = 0.0
    search: float = 0.0
    adaptation: float = 0.0

    @property
    def total(self) -> float:
        return sum(vars(self).values())

    def add(self, other: "Timings", share: float = 1.0) -> None:
        for stage, seconds in vars(other).items():
            setattr(self, stage, getattr(self, stage) + share * seconds)


@dataclass(frozen=True, kw_only=True)
class Transcript:
    words: tuple[Word, ...]
    audio_seconds: float
    rejected: bool = False
    tags: tuple[str, ...] = ()
    # If `words` are in written form, the words as they were said.
    spoken: tuple[Word, ...] | None = None
    timings: Timings = field(default_factory=Timings, compare=False, repr=False)
    # Only if it was asked for.
    lattice: "Lattice | None" = field(default=None, compare=False, repr=False)

    @property
    def text(self) -> str:
        return _text(self.words, self.spoken is not None)

    @property
    def rtf(self) -> float:
        """The real-time factor: CPU seconds for each second of audio."""
        return self.timings.total / self.audio_seconds if self.audio_seconds else 0.0

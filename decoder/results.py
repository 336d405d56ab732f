"""What recognition returns. Times are seconds from the start of the input, counted in its samples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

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
    # What parts it from the word before. That is nothing after a line break, or in a script that has no spaces.
    space_before: str = field(default=" ", kw_only=True, compare=False, repr=False)

    @property
    def spaced(self) -> str:
        """Ready to be put right after the text so far."""
        return self.space_before + self.word


@dataclass(frozen=True, slots=True)
class AlignedWord(Word):
    # As the text has it, with the punctuation that touches it, and the white space that follows.
    written: str = ""
    space: str = " "
    # A word that was never said has no length, no phones and no confidence.
    spoken: bool = True
    # If not, as in another script, it cannot be found, and so is not `spoken` either.
    pronounceable: bool = field(default=True, repr=False)


def within(word: Word, seconds: float) -> Word:
    """The word, cut to the length of the audio: the last frame reaches a little past the last sample."""
    if word.end <= seconds:
        return word
    phones = tuple(replace(phone, end=min(phone.end, seconds)) for phone in word.phones)
    return replace(word, end=seconds, phones=phones)


def text_of(words: Sequence[Word]) -> str:
    return "".join(word.spaced if place else word.word for place, word in enumerate(words))


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A stretch of one speaker's words in one language. Either is None where it is not known."""

    words: tuple[Word, ...]
    speaker: str | None = None
    language: str | None = None
    # If `words` are in written form, the words as they were said.
    spoken: tuple[Word, ...] | None = None

    @property
    def text(self) -> str:
        return text_of(self.words)

    @property
    def start(self) -> float:
        return self.words[0].start if self.words else 0.0

    @property
    def end(self) -> float:
        return self.words[-1].end if self.words else 0.0


@dataclass(frozen=True, kw_only=True)
class Partial:
    """The best guess at the utterance in progress. It replaces the one before, and a `Final` replaces it."""

    text: str
    # How much audio had been taken in, and how much of it the guess covers.
    time: float
    end: float
    # If `text` is in written form, the words as they were said.
    spoken: str | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Final(Segment):
    """A finished utterance, or a finished stretch of a long one. It comes once and is never revised."""

    time: float
    # Speech outside the grammar was rejected; there are no words.
    rejected: bool = False
    # The JSGF tags that the words pass through.
    tags: tuple[str, ...] = ()
    # Whether the model itself wrote punctuation, capitals and figures.
    is_punctuated: bool = field(default=False, repr=False)
    # The start and end of each stretch in which words may be missing or invented, even after a second try.
    unreliable: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    lattice: "Lattice | None" = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class SpeechStart:
    """Someone has begun to speak, at `start`. Only a stream that was asked for these gives them."""

    start: float
    time: float


Event: TypeAlias = Partial | Final
Timed = TypeVar("Timed", bound=Event | SpeechStart)


def later_by(event: Timed, seconds: float) -> Timed:
    """The event, on a clock that started `seconds` earlier."""

    def moved(words: tuple[Word, ...]) -> tuple[Word, ...]:
        return tuple(replace(w, start=round(w.start + seconds, 6), end=round(w.end + seconds, 6)) for w in words)

    changes: dict[str, Any] = {"time": event.time + seconds}
    if isinstance(event, SpeechStart):
        changes["start"] = event.start + seconds
    elif isinstance(event, Partial):
        changes["end"] = event.end + seconds
    else:
        changes |= {"words": moved(event.words), "spoken": event.spoken and moved(event.spoken)}
        changes["unreliable"] = tuple((start + seconds, end + seconds) for start, end in event.unreliable)
    return replace(event, **changes)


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
    # As in `Final`.
    unreliable: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    # The same words, in the stretches that a stream gave them in.
    segments: tuple[Segment, ...] = field(default=(), compare=False, repr=False)
    timings: Timings = field(default_factory=Timings, compare=False, repr=False)
    # Only if it was asked for.
    lattice: "Lattice | None" = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, segments: Sequence[Segment], **fields: Any) -> Self:
        """The transcript that has the words of these segments."""
        spoken = [segment.spoken for segment in segments if segment.spoken is not None]
        return cls(
            words=tuple(word for segment in segments for word in segment.words),
            spoken=tuple(word for words in spoken for word in words) if spoken else None,
            segments=tuple(segment for segment in segments if segment.words),
            **fields,
        )

    @property
    def text(self) -> str:
        return text_of(self.words)

    @property
    def language(self) -> str | None:
        """The code of the language that is spoken for longest; None unless the model tells languages apart."""
        seconds = defaultdict[str | None, float](float)
        for segment in self.segments:
            seconds[segment.language] += segment.end - segment.start
        return max(seconds, key=seconds.__getitem__, default=None)

    @property
    def rtf(self) -> float:
        """The real-time factor: CPU seconds for each second of audio."""
        return self.timings.total / self.audio_seconds if self.audio_seconds else 0.0

"""What may differ between the streams of one recognizer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ...lm.words.names import Spellings
from ...models.estimation.speaker_transform import SpeakerTransform
from ..results import Word
from .endpointing import Endpointing

# More than enough of the text so far to tell how it goes on.
_REMEMBERED_CHARACTERS = 100


@dataclass(frozen=True, kw_only=True)
class StreamOptions:
    """A field that is named as an argument of `Recognizer` takes the recognizer's value, unless the stream has one."""

    rate: int
    live: bool = False
    # No one waits for each result, so stages may hold results back even where the decoding is live.
    is_batch: bool = False
    transform: SpeakerTransform | None = None
    endpointing: Endpointing = field(default_factory=Endpointing)
    # Whether to give a `SpeechStart` when someone begins to speak.
    speech_start: bool = False
    written: bool = False
    spoken_punctuation: bool = False
    # The names that written text spells as the user did.
    spellings: Spellings | None = None
    # Only Whisper heeds these. With no language, it is detected.
    language: str | None = None
    translate: bool = False
    prompt: str = ""
    beam_size: int = 1
    # How many threads may share an input that is not live.
    jobs: int = 1
    # Who speaks when, as (start, end, name) turns.
    speakers: Sequence[tuple[float, float, str]] = ()
    # The end of the text that the stream goes on from, which decides its first capital and space.
    before: str = ""


def text_after(before: str, words: Iterable[Word] = ()) -> str:
    """What `before` becomes when `words` follow it."""
    return (before + "".join(word.spaced for word in words))[-_REMEMBERED_CHARACTERS:]

"""The search, for people who run a CTC model of their own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import LexitreeError, require
from ..common.files import DEFAULT_MODEL, PathLike
from ..frontend.features.cepstra import blank_frames
from ..frontend.features.settings import Clock
from ..lm.words.vocabulary import DictionarySources
from ..models.letters import Alphabet
from .acoustics.letters import LetterAcoustics
from .checks import check_recognizer
from .config import Config
from .language import load_language
from .presets import GREEDY, search_options
from .results import Timings, Transcript
from .streaming.endpointing import Endpointing
from .streaming.finals import FinalMaker, transcript_of
from .streaming.pacing import FilePacing
from .streaming.segmenter import Segmenter
from .vocabulary import AddedWords, SpeltWords

# In the order in which they are looked for.
_BLANKS, _SEPARATORS = ("", "<pad>", "[pad]", "<blank>", "<blk>", "_"), (" ", "|", "<space>", "▁")
_MICROSECONDS = 1_000_000


class CtcDecoder:
    """Immutable once loaded. `labels` name the columns of the arrays to decode.

    The blank is the label "", "<pad>" or "<blank>", or the number `blank`; if there is none, it is one more column
    at the end. Words are parted by " " or "|". The other arguments are those of `Recognizer`.
    """

    def __init__(
        self,
        labels: Sequence[str] | Mapping[str, int],
        *,
        blank: int | None = None,
        frame_seconds: float = 0.02,
        lm: PathLike | None = None,
        grammar: PathLike | None = None,
        words: AddedWords | Iterable[str] | None = None,
        boost: Sequence[str] = (),
        greedy: bool = False,
        rescore: PathLike | None = None,
        reject: bool = False,
        search: Mapping[str, Any] | None = None,
    ) -> None:
        # A tokenizer's vocabulary gives each label its column.
        labels = sorted(labels, key=labels.__getitem__) if isinstance(labels, Mapping) else list(labels)
        config = Config.from_arguments(
            lm=lm, grammar=grammar, words=words, boost=boost, greedy=greedy, rescore=rescore, reject=reject
        )
        check_recognizer(config, pretrained=True)
        require(all(isinstance(label, str) for label in labels), "labels must be text")
        require(0.001 <= frame_seconds <= 0.5, f"a frame of {frame_seconds} s is outside 0.001 to 0.5")
        blank = _find(labels, _BLANKS) if blank is None else blank
        blank = len(labels) if blank is None else blank
        require(0 <= blank <= len(labels), f"the blank is number {blank}, but there are {len(labels)} labels")
        labels += [""] * (blank == len(labels))
        self._alphabet = Alphabet(labels, blank, _find(labels, _SEPARATORS), has_lexicon=not greedy)
        options = search_options(
            "best", None, bool(grammar), {**(search or {}), **(GREEDY if greedy else {})}, "letters"
        )
        clock = Clock(_MICROSECONDS, round(frame_seconds * _MICROSECONDS))
        vocabulary = SpeltWords(DictionarySources(DEFAULT_MODEL, (), config.language.words), self._alphabet.letters)
        language = load_language(config, vocabulary)
        self._engine = language.engine(LetterAcoustics(self._alphabet, clock, options, language.is_open), options)

    def decode(self, log_probabilities: Array, *, lattice: bool = False) -> Transcript:
        """[frames, labels], of any length. Logits and plain probabilities are taken too."""
        values, engine, timings = self._normalised(log_probabilities), self._engine, Timings()
        seconds, endpointing = engine.clock.seconds(len(values)), Endpointing()
        # One more frame lets the last word end, where the model gave no separator.
        values = np.concatenate([values, self._alphabet.pauses(1)])
        segmenter = Segmenter(engine, timings, endpointing.max_utterance_seconds)
        pacing = FilePacing(engine.acoustics, segmenter, endpointing.pause_seconds if engine.grammar else None)
        segments = [*pacing.feed(blank_frames(len(values), 0)._replace(values=values)), *pacing.finish()]
        final_of = FinalMaker(engine)
        return transcript_of([final_of(segment, seconds) for segment in segments], seconds, timings, lattice)

    def _normalised(self, given: Array) -> Array:
        try:
            values = np.array(np.asarray(given), np.float32)
        except (TypeError, ValueError, RuntimeError):
            raise LexitreeError("log probabilities must be an array of numbers, on the CPU") from None
        values, labels = values[0] if values.ndim == 3 and len(values) == 1 else values, len(self._alphabet.labels)
        fits = values.ndim == 2 and values.shape[1] == labels
        require(fits, f"log probabilities must be frames x {labels} labels, the blank included, not {values.shape}")
        require(np.isfinite(values.max(axis=1)).all(), "some log probabilities are NaN or infinite")
        if np.all(values >= 0) and np.allclose(values.sum(axis=1), 1, atol=1e-2):
            return np.log(np.maximum(values, np.float32(1e-30)))
        values -= values.max(axis=1, keepdims=True)
        return values - np.log(np.exp(values).sum(axis=1, keepdims=True))


def _find(labels: Sequence[str], names: Sequence[str]) -> int | None:
    folded = [label.lower() for label in labels]
    return next((folded.index(name) for name in names if name in folded), None)

"""The search, for people who run a CTC model of their own."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import LexitreeError, require
from ..common.files import DEFAULT_MODEL, PathLike
from ..frontend.features.cepstra import blank_frames
from ..frontend.features.settings import Clock
from ..lm.words.vocabulary import DictionarySources
from ..models.letters import BLANK_NAMES, Alphabet
from ..models.word_pieces import are_word_pieces, read_pieces
from .acoustics.letters import LetterAcoustics
from .checks import check_recognizer
from .config import Config
from .engine import Engine
from .language import load_language
from .piece_decoding import PieceDecoder
from .presets import GREEDY, search_options
from .results import Timings, Transcript
from .streaming.endpointing import Endpointing
from .streaming.finals import FinalMaker, transcript_of
from .streaming.pacing import FilePacing
from .streaming.segmenter import Segmenter
from .vocabulary import AddedWords, SpeltWords
from .wording import naming_arguments

# In the order in which they are looked for.
_BLANKS, _SEPARATORS = ("", *BLANK_NAMES, "<pad>", "[pad]", "_"), (" ", "|", "<space>", "▁")
_MICROSECONDS = 1_000_000
# Models that were converted from fairseq have one of these as their blank, whatever their files say.
_ALSO_BLANK = ("<s>", "<pad>", "[pad]")
# A letter is a byte of the word graph, which needs two values for itself.
_MOST_PIECE_LETTERS = 254


class CtcDecoder:
    """Immutable once loaded. `labels` name the columns of the arrays to decode.

    `blank` is a label or its number. By default it is "", "<blank>" or "<pad>"; if there is none, it is one more
    column at the end. Labels are letters, with " " or "|" between words, or word pieces such as "▁the" and "ing".
    The other arguments are those of `Recognizer`.
    """

    @naming_arguments
    def __init__(
        self,
        labels: Sequence[str] | Mapping[str, int],
        *,
        blank: int | str | None = None,
        frame_seconds: float = 0.02,
        lm: PathLike | None = None,
        grammar: PathLike | Iterable[str] | Mapping[str, str] | None = None,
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
        self._also_blank = [n for n, label in enumerate(labels) if blank is None and label.lower() in _ALSO_BLANK]
        if isinstance(blank, str):
            require(blank in labels, f"the blank '{blank}' is not among the labels")
            blank = labels.index(blank)
        blank = _find(labels, _BLANKS) if blank is None else blank
        blank = len(labels) if blank is None else blank
        require(0 <= blank <= len(labels), f"the blank is number {blank}, but there are {len(labels)} labels")
        labels += [""] * (blank == len(labels))
        self._blank, self._label_count = blank, len(labels)
        options = search_options(
            "best", None, bool(grammar), {**(search or {}), **(GREEDY if greedy else {})}, "letters"
        )
        clock = Clock(_MICROSECONDS, round(frame_seconds * _MICROSECONDS))
        sources = DictionarySources(DEFAULT_MODEL, (), config.language.words)
        self._decode: Callable[[Array, bool], Transcript]
        if are_word_pieces(labels):
            pieces = read_pieces(labels, blank, keeps_punctuation=greedy)
            letters = sorted({letter for piece in pieces for letter in piece.text} - {" "})[: 1 if greedy else None]
            require(
                len(letters) <= _MOST_PIECE_LETTERS, f"the pieces have over {_MOST_PIECE_LETTERS} letters; use --greedy"
            )
            language = load_language(config, SpeltWords(sources, letters))
            self._decode = PieceDecoder(pieces, letters, language, options, clock).decode
        else:
            alphabet = Alphabet(labels, blank, _find(labels, _SEPARATORS), has_lexicon=not greedy)
            language = load_language(config, SpeltWords(sources, alphabet.letters))
            engine = language.engine(LetterAcoustics(alphabet, clock, options, language.is_open), options)
            self._decode = functools.partial(_decode_letters, engine, alphabet)

    def decode(self, log_probabilities: Array, *, lattice: bool = False) -> Transcript:
        """[frames, labels], of any length. Logits and plain probabilities are taken too."""
        values = self._normalised(log_probabilities)
        values[:, self._blank] = values[:, [self._blank, *self._also_blank]].max(axis=1)
        return self._decode(values, lattice)

    def _normalised(self, given: Array) -> Array:
        try:
            values = np.array(np.asarray(given), np.float32)
        except (TypeError, ValueError, RuntimeError):
            raise LexitreeError("log probabilities must be an array of numbers, on the CPU") from None
        values, labels = values[0] if values.ndim == 3 and len(values) == 1 else values, self._label_count
        fits = values.ndim == 2 and values.shape[1] == labels
        require(fits, f"log probabilities must be frames x {labels} labels, the blank included, not {values.shape}")
        require(np.isfinite(values.max(axis=1)).all(), "some log probabilities are NaN or infinite")
        if np.all(values >= 0) and np.allclose(values.sum(axis=1), 1, atol=1e-2):
            return np.log(np.maximum(values, np.float32(1e-30)))
        values -= values.max(axis=1, keepdims=True)
        return values - np.log(np.exp(values).sum(axis=1, keepdims=True))


def _decode_letters(engine: Engine, alphabet: Alphabet, values: Array, lattice: bool) -> Transcript:
    timings = Timings()
    seconds, endpointing = engine.clock.seconds(len(values)), Endpointing()
    # One more frame lets the last word end, where the model gave no separator.
    values = np.concatenate([values, alphabet.pauses(1)])
    segmenter = Segmenter(engine, timings, endpointing.max_utterance_seconds)
    pacing = FilePacing(engine.acoustics, segmenter, endpointing.pause_seconds if engine.grammar else None)
    segments = [*pacing.feed(blank_frames(len(values), 0)._replace(values=values)), *pacing.finish()]
    final_of = FinalMaker(engine)
    return transcript_of([final_of(segment, seconds) for segment in segments], seconds, timings, lattice)


def _find(labels: Sequence[str], names: Sequence[str]) -> int | None:
    folded = [label.lower() for label in labels]
    return next((folded.index(name) for name in names if name in folded), None)

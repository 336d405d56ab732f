"""Each feature of decoding, used through the public API on a short clip. Whatever it compiles or builds is cached.

No kernel is named here, so a new kind of model is covered as soon as a preset names it.
"""

import functools
import string
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from ...common.arrays import Array
from ..alignment.aligner import Aligner
from ..config import Config
from ..ctc import CtcDecoder
from ..recognizer import UNLISTED_NAME, Recognizer

_SENTENCE, _RATE = "the weather will be much better in the morning", 16_000
_ALIGNER_ARGUMENTS = ("am", "dictionary", "network")


@functools.cache
def _speech() -> Array:
    return soundfile.read(Path(__file__).with_name("speech.flac"), dtype="int16")[0]


def _long_speech() -> Array:
    """Long enough to be cut, and with a pause that ends an utterance."""
    return np.concatenate([_speech(), _speech(), np.zeros(_RATE, np.int16), _speech()])


def transcribe(recognizer: Recognizer, config: Config) -> None:
    recognizer.warm_up(live=True)
    transcript = recognizer.transcribe(_speech(), _RATE, lattice=recognizer.abilities.lattices)
    if transcript.lattice:
        transcript.lattice.nbest(2)
        transcript.lattice.to_slf()
    recognizer.transcribe(_long_speech(), _RATE, endpointing={"max_utterance_seconds": 3})
    stream, speech = recognizer.stream(_RATE, speech_start=True), _long_speech()
    # Small chunks, and then a large one.
    for chunk in np.split(speech, range(0, len(_speech()), _RATE // 50)):
        stream.feed(chunk)
    stream.finish()


def _add_words(recognizer: Recognizer, config: Config) -> None:
    recognizer.with_words([UNLISTED_NAME], boost=["much better"]).transcribe(_speech(), _RATE)
    recognizer.with_hints([UNLISTED_NAME]).transcribe(_speech(), _RATE)


def _steer(recognizer: Recognizer, config: Config) -> None:
    """A model with no choice of languages ignores these."""
    recognizer.transcribe(_speech(), _RATE, prompt="The forecast.", beam_size=2)
    for language in [code for code in recognizer.abilities.languages if code != "en"][:1]:
        recognizer.transcribe(_speech(), _RATE, language=language)


def _dictate(recognizer: Recognizer, config: Config) -> None:
    recognizer.transcribe(_speech(), _RATE, live=True, written=True, spoken_punctuation=True)


def _follow_grammars(recognizer: Recognizer, config: Config) -> None:
    grammar = recognizer.with_grammar(f"public <s> = {_SENTENCE} {{tag}} | {UNLISTED_NAME};", reject=True)
    grammar.transcribe(_speech(), _RATE)
    recognizer.with_phrases(["the weather"], unknown=True).transcribe(_speech(), _RATE, live=True)


def _adapt(recognizer: Recognizer, config: Config) -> None:
    transform = recognizer.adapt([_long_speech()], _RATE)
    for live in (False, True):
        recognizer.transcribe(_speech(), _RATE, live=live, transform=transform)


def _spot_keywords(recognizer: Recognizer, config: Config) -> None:
    spotter = Recognizer(**config.acoustic_arguments(), keywords=["much better", UNLISTED_NAME])
    for live in (False, True):
        spotter.transcribe(_speech(), _RATE, live=live)


def _align(recognizer: Recognizer, config: Config) -> None:
    arguments = {name: value for name, value in config.acoustic_arguments().items() if name in _ALIGNER_ARGUMENTS}
    arguments["am"] = config.model.source
    aligner = Aligner(**arguments)
    aligner.align(_speech(), _SENTENCE, _RATE)
    # Some of this speech is not in the text, and some of the text is never said.
    aligner.align(_long_speech(), f"{_SENTENCE}. {UNLISTED_NAME} has 2 dogs. {_SENTENCE}", _RATE)


def decode_letters() -> None:
    """The search alone, as `CtcDecoder` runs it. A language model is compiled for each alphabet, so none is here."""
    labels = ["", " ", *string.ascii_lowercase]
    scores = 10.0 * np.eye(len(labels))[[labels.index(letter) for letter in "the weather "]]
    for decoder in (CtcDecoder(labels, greedy=True), CtcDecoder(labels, grammar=["the weather"])):
        decoder.decode(scores, lattice=True)


# Those that a kind of model may refuse.
OPTIONAL_FEATURES: tuple[Callable[[Recognizer, Config], None], ...] = (
    _add_words,
    _steer,
    _dictate,
    _follow_grammars,
    _adapt,
    _spot_keywords,
    _align,
)

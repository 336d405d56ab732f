"""A loaded Whisper model, and the workers that run it on windows of spectra."""

import queue
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ..pretrained.parts import Part
from .attention import Memory
from .config import FRAME_SECONDS, Rules, Shape
from .decoder import Decoder
from .encoder import Encoder, Padding, levelled
from .search import MOST_BEAMS, Path, Search, Task, Trie, loop_start
from .timing import token_starts
from .tokenizer import Specials, Tokenizer
from .vocabulary import Vocabulary

# Windows that are decoded in step share the reading of the weights, but each has keys and values of its own.
_MOST_WINDOWS, _MOST_WINDOW_BYTES = 6, 96 << 20
# No speech in any script needs more.
_TOKENS_EACH_SECOND, _SPARE_TOKENS = 32, 16


class Request(NamedTuple):
    """What to make of a window that a worker has encoded."""

    window: int
    language: str = "en"
    translate: bool = False
    prompt: Sequence[int] = ()


class Text(NamedTuple):
    tokens: tuple[int, ...]
    # These two have an item for each token, and one more for the end of the text.
    log_probabilities: Array
    starts: Array  # In frames
    # Whether it was stopped as a loop, of which one copy is kept, or for its length.
    is_cut: bool
    # The model's own probability that the window holds no speech.
    no_speech: float


class Parts(NamedTuple):
    vocabulary: Part
    convolutions: Part
    encoder_layers: Sequence[Part]
    decoder_layers: Sequence[Part]


class WhisperModel:
    """A Whisper model, from `load_whisper`. Threads may share one."""

    def __init__(
        self, name: str, shape: Shape, rules: Rules, tokenizer: Tokenizer, parts: Parts, padding: Padding
    ) -> None:
        self.name, self.shape, self.rules, self.tokenizer = name, shape, rules, tokenizer
        self.parts, self.padding = parts, padding
        self.windows_at_once = min(max(_MOST_WINDOW_BYTES // _bytes_of(padding.decoder), 1), _MOST_WINDOWS)
        self._idle = queue.LifoQueue[Worker]()

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes of those that it knows."""
        return tuple(self.tokenizer.specials.languages) if self.rules.is_multilingual else ("en",)

    @property
    def model_bytes(self) -> int:
        parts = [*self.parts[:2], *self.parts.encoder_layers, *self.parts.decoder_layers]
        return sum(array.nbytes for part in parts for array in part.values()) + sum(map(_bytes_of, self.padding))

    @contextmanager
    def worker(self) -> Iterator["Worker"]:
        """One for this thread alone. Its memory serves another thread afterwards."""
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = Worker(self)
        yield worker
        self._idle.put(worker)

    def __repr__(self) -> str:
        return f"WhisperModel({self.name!r})"


def _bytes_of(memory: Memory) -> int:
    return sum(array.nbytes for array in memory)


class Worker:
    """Holds up to `windows_at_once` encoded windows, numbered from 0. No result depends on the other windows."""

    def __init__(self, model: WhisperModel) -> None:
        self._model, self._specials, parts = model, model.tokenizer.specials, model.parts
        self.vocabulary = Vocabulary(parts.vocabulary)
        self.encoder = Encoder(model.shape, parts.convolutions, parts.encoder_layers, parts.decoder_layers)
        self.decoder = Decoder(model.shape, model.rules, parts.decoder_layers, self.vocabulary, model.windows_at_once)
        self._search = Search(self.decoder, self.vocabulary, self._specials.end, model.rules.suppressed_first)
        self._frames = [0] * model.windows_at_once

    def encode(self, window: int, log_mels: Array, *, is_whole: bool = False) -> None:
        """Take base-10 log spectra, [2 * frames, bands]. With `is_whole`, the padding is computed and not reused."""
        require(np.isfinite(log_mels).all(), "the samples hold NaN or huge values")
        padding = None if is_whole else self._model.padding
        self.encoder.encode(levelled(log_mels), padding, self.decoder.memory_of(window))
        self._frames[window] = len(log_mels) // 2

    def detect_languages(self, windows: Sequence[int]) -> Array:
        """[windows, languages]: the log probability of each of the model's languages."""
        if not self._model.rules.is_multilingual:
            return np.zeros((len(windows), 1), np.float32)
        specials = self._specials
        outputs = self._search.start([Task(window, [specials.start], 0) for window in windows], 1)
        logits = self._special_logits(np.concatenate(outputs))
        return _log_softmax(logits[:, np.array(list(specials.languages.values())) - specials.end])

    def decode(self, requests: Sequence[Request], beams: int = 1, phrases: Trie | None = None) -> list[Text]:
        if not 1 <= beams <= MOST_BEAMS:
            raise ValueError(f"the beams must number from 1 to {MOST_BEAMS}")
        specials, tasks = self._specials, list(map(self._task, requests))
        outputs = self._search.start(tasks, beams)
        at_start = np.stack([out[task.prefix.index(specials.start)] for out, task in zip(outputs, tasks, strict=True)])
        no_speech = np.exp(_log_softmax(self._special_logits(at_start))[:, specials.no_speech - specials.end])
        paths = self._search.run(tasks, outputs, beams, phrases or {})
        return list(map(self._text, tasks, paths, no_speech.tolist()))

    def _special_logits(self, outputs: Array) -> Array:
        logits = self.vocabulary.logits(outputs, self._specials.end)
        require(np.isfinite(logits).all(), f"{self._model.name}: the network overflows; its weights are damaged")
        return logits

    def _task(self, request: Request) -> Task:
        positions = self._model.shape.positions
        prefix = _prefix(self._specials, request, self._model.rules.is_multilingual, positions // 2 - 1)
        enough = round(self._frames[request.window] * FRAME_SECONDS * _TOKENS_EACH_SECOND) + _SPARE_TOKENS
        return Task(request.window, prefix, min(enough, positions - len(prefix)))

    def _text(self, task: Task, path: Path, no_speech: float) -> Text:
        count = len(path.tokens) if path.has_ended else loop_start(path.tokens) or max(len(path.tokens) - 1, 0)
        if not path.choosers:
            return Text((), np.zeros(1), np.zeros(1, np.int64), False, no_speech)
        attention = self.decoder.attention_of(list(path.choosers[: count + 1]), self._frames[task.window])
        logs = np.array(path.log_probabilities[: count + 1])
        return Text(path.tokens[:count], logs, token_starts(attention), not path.has_ended, no_speech)


def _prefix(specials: Specials, request: Request, is_multilingual: bool, longest_prompt: int) -> list[int]:
    prompt = [specials.previous, *request.prompt[-longest_prompt:]] if request.prompt else []
    task = specials.translate if request.translate else specials.transcribe
    choices = [specials.languages[request.language], task] if is_multilingual else []
    return [*prompt, specials.start, *choices, specials.no_times]


def _log_softmax(logits: Array) -> Array:
    shifted = logits - logits.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))

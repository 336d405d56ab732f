"""A loaded model: from one window of samples to the log probabilities of its labels."""

import math
import queue
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array, aligned_zeros
from ...common.errors import require
from .config import Architecture, ProcessorConfig
from .convolutions import FeatureEncoder, count_frames
from .parts import MAX_FRAMES, Part
from .transformer import Transformer

# What the preprocessor of `transformers` adds to the variance.
_EPSILON = 1e-7
_LARGEST_SAMPLE = 1e6


class _Worker:
    """The network with one thread's scratch."""

    def __init__(self, shape: Architecture, parts: list[Part]) -> None:
        self._encoder, self._transformer = FeatureEncoder(shape, parts[0]), Transformer(shape, parts[1:])
        self._features = aligned_zeros((MAX_FRAMES, shape.channels[-1]), np.float32)

    def logits(self, samples: Array, frames: int) -> Array:
        self._encoder.encode(samples, self._features[:frames])
        return self._transformer.logits(self._features[:frames])


@dataclass(frozen=True, eq=False)
class PretrainedModel:
    """A CTC model of the wav2vec2 family, from `load_pretrained`. Threads may share one."""

    name: str
    _shape: Architecture = field(repr=False)
    _processor: ProcessorConfig = field(repr=False)
    _parts: list[Part] = field(repr=False)
    _idle: queue.SimpleQueue[_Worker] = field(default_factory=queue.SimpleQueue, init=False, repr=False)

    @property
    def sample_rate(self) -> int:
        return self._processor.sample_rate

    @property
    def stride(self) -> int:
        """Samples from one frame to the next."""
        return math.prod(self._shape.strides)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self._processor.labels)

    @property
    def blank(self) -> int:
        return self._processor.blank

    @property
    def separator(self) -> int | None:
        """The label between words, if there is one."""
        return self._processor.separator

    @property
    def model_bytes(self) -> int:
        return sum(array.nbytes for part in self._parts for array in part.values())

    def log_probabilities(self, samples: Array) -> Array:
        """Float32 [frames, labels] for one window of mono samples in ±1. Less than a frame's reach gives no frames."""
        samples = np.array(samples, np.float32)
        require(samples.ndim == 1, "a window must be one channel of samples")
        frames = count_frames(self._shape, len(samples))
        longest = MAX_FRAMES * self.stride / self.sample_rate
        require(frames <= MAX_FRAMES, f"a window may last {longest:.0f} s at most; cut the audio into shorter ones")
        if frames == 0:
            return np.zeros((0, self._shape.outputs), np.float32)
        require(np.abs(samples).max() < _LARGEST_SAMPLE, "the samples hold NaN or huge values")
        if self._processor.normalises:
            samples -= samples.mean()
            samples /= np.sqrt(samples.var() + _EPSILON)
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = _Worker(self._shape, self._parts)
        logits = worker.logits(samples, frames)
        self._idle.put(worker)
        logits -= logits.max(axis=1, keepdims=True)
        logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
        require(np.isfinite(logits).all(), f"{self.name}: the network overflows; its weights are damaged")
        return logits

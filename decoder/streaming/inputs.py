"""Whole inputs, whether files or samples in memory, and running one through a stream."""

import dataclasses
import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import IO, Any, TypeAlias

import numpy as np

from ...common.files import PathLike
from ...common.progress import working_time
from ...frontend.audio.files import Audio, Recording, open_audio
from ...frontend.audio.samples import FULL_SCALE, Chunk, Resampler, SampleConverter, check_rate, is_bytes
from ...frontend.audio.signatures import HEAD_BYTES, is_audio_file
from ...frontend.features.deltas import DeltaStream
from ...frontend.features.settings import FrontendSettings
from ...frontend.voice.normalisation import BatchNormaliser, Features
from ..results import Event, Final, Transcript
from .finals import transcript_of
from .stream import Stream

AudioInput: TypeAlias = PathLike | Recording | IO[bytes] | Chunk
_BLOCK_SAMPLES = 1 << 16
_watcher: ContextVar[Callable[[Audio], Audio] | None] = ContextVar("watcher", default=None)


def _as_recording(audio: Any, rate: int | None = None) -> Recording | None:
    """None for bare samples."""
    if isinstance(audio, str | os.PathLike):
        return Recording(audio, raw_rate=rate)
    if is_bytes(audio) and is_audio_file(bytes(audio[:HEAD_BYTES])):
        audio, rate = io.BytesIO(audio), None
    if hasattr(audio, "read"):
        name = getattr(audio, "name", None)
        return Recording(name if isinstance(name, str) else "audio data", raw_rate=rate, file=audio)
    return audio if isinstance(audio, Recording) else None


def can_reread(audio: AudioInput) -> bool:
    recording = _as_recording(audio)
    return recording is None or recording.can_reread


@contextmanager
def watching(watcher: Callable[[Audio], Audio]) -> Iterator[None]:
    """Pass each input that this thread opens through `watcher`, which may show progress or end it early."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def open_input(audio: AudioInput, rate: int | None, settings: FrontendSettings) -> Iterator[Audio]:
    """`rate` is that of samples in memory, by default the model's, or of a file with no header."""
    with ExitStack() as stack:
        if recording := _as_recording(audio, rate):
            source = stack.enter_context(open_audio(recording))
        else:
            source = _from_samples(audio, settings.sample_rate if rate is None else check_rate(rate))
        yield watcher(source) if (watcher := _watcher.get()) else source


def _from_samples(audio: Any, rate: int) -> Audio:
    samples = audio if isinstance(audio, bytes | bytearray | memoryview) else np.atleast_1d(audio)
    convert, starts = SampleConverter(), range(0, len(samples), _BLOCK_SAMPLES)
    return Audio(rate, (convert(samples[start : start + _BLOCK_SAMPLES]) / FULL_SCALE for start in starts))


def features_of(audio: AudioInput, settings: FrontendSettings) -> Iterator[Features]:
    """The features that decoding the whole input would score."""
    convert, deltas, normaliser = SampleConverter(), DeltaStream(settings), BatchNormaliser(settings)
    with open_input(audio, None, settings) as source:
        resample = Resampler(source.rate, settings.sample_rate)
        for block in source.blocks:
            yield from normaliser.feed(deltas.feed(resample(convert(block))))
    yield from normaliser.feed(deltas.feed(resample(np.zeros(0, np.float32), last=True)))
    yield from normaliser.feed(deltas.finish())
    yield from normaliser.finish()


def run_stream(stream: Stream, source: Audio, keep_lattice: bool = False) -> Transcript:
    began, finals = working_time(), list[Final]()

    def keep(events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Final):
                finals.append(event if keep_lattice else dataclasses.replace(event, lattice=None))

    for block in source.blocks:
        keep(stream.feed(block))
    keep(stream.finish())
    # What the stream did not count went on reading the audio.
    stream.timings.frontend += working_time() - began - stream.timings.total
    return transcript_of(finals, stream.audio_seconds, stream.timings, keep_lattice)

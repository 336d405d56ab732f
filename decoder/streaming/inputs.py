"""Whole inputs, whether files or samples in memory, and running one through a stream."""

import dataclasses
import functools
import io
import operator
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import IO, Any, Protocol, TypeAlias

import numpy as np

from ...common.files import PathLike
from ...common.progress import working_time
from ...frontend.audio.files import Audio, Recording, open_audio
from ...frontend.audio.samples import FULL_SCALE, Chunk, Resampler, SampleConverter, check_rate, is_bytes
from ...frontend.audio.signatures import HEAD_BYTES, is_audio_file
from ...frontend.features.deltas import DeltaStream
from ...frontend.features.settings import FrontendSettings
from ...frontend.voice.normalisation import BatchNormaliser, Features
from ..engine import Engine
from ..results import Event, Final, Transcript
from .finals import transcript_of
from .options import StreamOptions
from .stream import Stream
from .transcribing import Listener, SearchDecoding

AudioInput: TypeAlias = PathLike | Recording | IO[bytes] | Chunk
_BLOCK_SAMPLES = 1 << 16
_watcher: ContextVar[Callable[[Audio], Audio] | None] = ContextVar("watcher", default=None)
_runner: ContextVar[Callable[..., list[Event]]] = ContextVar("runner", default=operator.call)


class _HasRate(Protocol):
    @property
    def sample_rate(self) -> int: ...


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
def watching(watcher: Callable[[Audio], Audio], run: Callable[..., list[Event]] = operator.call) -> Iterator[None]:
    """Pass each input that this thread opens through `watcher`, which may show progress or end it early.

    `run(step, *arguments)` does each step of decoding, and may hand it to another thread.
    """
    token, run_token = _watcher.set(watcher), _runner.set(run)
    try:
        yield
    finally:
        _watcher.reset(token)
        _runner.reset(run_token)


@contextmanager
def open_input(audio: AudioInput, rate: int | None, model: _HasRate) -> Iterator[Audio]:
    """`rate` is that of samples in memory, by default the model's, or of a file with no header."""
    with ExitStack() as stack:
        if recording := _as_recording(audio, rate):
            source = stack.enter_context(open_audio(recording))
        else:
            source = _from_samples(audio, model.sample_rate if rate is None else check_rate(rate))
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


def finals_of(stream: Stream, source: Audio) -> Iterator[Final]:
    """Run the whole input through the stream, and give each final result as soon as it is ready."""
    run, blocks, is_over = _runner.get(), iter(source.blocks), False
    while not is_over:
        began, block = working_time(), next(blocks, None)
        stream.timings.frontend += working_time() - began
        is_over = block is None
        events = run(stream.finish) if is_over else run(stream.feed, block)
        yield from (event for event in events if isinstance(event, Final))


def run_stream(
    stream: Stream, source: Audio, keep_lattice: bool = False, on_final: Callable[[Final], None] | None = None
) -> Transcript:
    finals = []
    for final in finals_of(stream, source):
        finals.append(final if keep_lattice else dataclasses.replace(final, lattice=None))
        if on_final:
            on_final(final)
    transcript = transcript_of(finals, stream.audio_seconds, stream.timings, keep_lattice)
    # Live silence gives no final result to say that the words are written.
    is_written = stream.options.written or stream.options.spoken_punctuation
    return dataclasses.replace(transcript, spoken=transcript.spoken or ()) if is_written else transcript


def run_search(engine: Engine, source: Audio, listener: Listener) -> Transcript:
    """For alignment and adaptation, which bring an engine of their own and take its segments from the listener."""
    opening = functools.partial(SearchDecoding, engine, listener=listener)
    return run_stream(Stream(opening, StreamOptions(rate=source.rate)), source)

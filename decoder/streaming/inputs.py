"""Whole inputs, whether files or samples in memory, and running one through a stream."""

import dataclasses
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from ...common.errors import require
from ...common.files import PathLike
from ...frontend.audio.files import Audio, Recording, open_audio
from ...frontend.audio.samples import FULL_SCALE, Chunk, Resampler, SampleConverter, check_rate
from ...frontend.features.deltas import DeltaStream
from ...frontend.features.settings import FrontendSettings
from ...frontend.voice.normalisation import BatchNormaliser, Features
from ..lattice.public import join_lattices
from ..results import Event, Final, Transcript
from .stream import Stream

AudioInput: TypeAlias = PathLike | Recording | Chunk
_BLOCK_SAMPLES = 1 << 16


def _as_recording(audio: AudioInput, rate: int | None = None) -> Recording | None:
    if isinstance(audio, str | os.PathLike):
        return Recording(audio, raw_rate=rate)
    return audio if isinstance(audio, Recording) else None


def can_reread(audio: AudioInput) -> bool:
    recording = _as_recording(audio)
    return recording is None or recording.can_reread


@contextmanager
def open_input(audio: AudioInput, rate: int | None, settings: FrontendSettings) -> Iterator[Audio]:
    """`rate` is that of samples in memory, by default the model's, or of a file with no header."""
    if recording := _as_recording(audio, rate):
        with open_audio(recording) as source:
            yield source
        return
    rate = settings.sample_rate if rate is None else check_rate(rate)
    samples = audio if isinstance(audio, bytes | bytearray | memoryview) else np.atleast_1d(audio)  # type: ignore[arg-type]
    is_file = isinstance(samples, bytes) and samples.startswith((b"RIFF", b"fLaC", b"OggS"))
    require(not is_file, "these bytes are a whole audio file, not samples; give its path")
    convert, starts = SampleConverter(), range(0, len(samples), _BLOCK_SAMPLES)
    yield Audio(rate, (convert(samples[start : start + _BLOCK_SAMPLES]) / FULL_SCALE for start in starts))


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
    began, finals = time.thread_time(), list[Final]()

    def keep(events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Final):
                finals.append(event if keep_lattice else dataclasses.replace(event, lattice=None))

    for block in source.blocks:
        keep(stream.feed(block))
    keep(stream.finish())
    # What the stream did not count went on reading the audio.
    stream.timings.frontend += time.thread_time() - began - stream.timings.total
    lattices = [final.lattice for final in finals if final.lattice]
    return Transcript(
        words=tuple(word for final in finals for word in final.words),
        audio_seconds=stream.audio_seconds,
        rejected=any(final.rejected for final in finals),
        tags=tuple(tag for final in finals for tag in final.tags),
        timings=stream.timings,
        lattice=join_lattices(lattices) if lattices else None,
    )

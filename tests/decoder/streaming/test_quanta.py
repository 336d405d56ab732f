"""Quanta that arrive together go through the network together, and a guess reads each word end once."""

import itertools

import numpy as np
import pytest
import soxr
from lexitree.decoder.streaming.guessing import PathReader


def events_of(recognizer, samples, rate, sizes):
    stream, events, start = recognizer.stream(rate), [], 0
    for size in itertools.cycle(sizes):
        if start >= len(samples):
            break
        events += stream.feed(samples[start : start + size])
        start += size
    return [(type(event), event.text, event.time, getattr(event, "words", ())) for event in events + stream.finish()]


@pytest.mark.parametrize("rate", [16000, 8000, 44100])
def test_events_and_their_times_are_those_of_one_quantum_at_a_time(recognizer, samples, rate):
    audio = soxr.resample(np.tile(np.pad(samples, (0, 16000)), 2), 16000, rate)
    expected = events_of(recognizer, audio, rate, [rate // 50])
    assert len(expected) > 10
    for sizes in ([rate // 5], [len(audio)], [1, 3001, rate + 7]):
        assert events_of(recognizer, audio, rate, sizes) == expected


def test_a_source_foretells_its_frames(recognizer):
    source, random, fed, frames = recognizer._transcriber.engine.acoustics.source(0.6), np.random.default_rng(0), 0, 0
    for size in random.integers(0, 400, 100):
        fed, frames = fed + size, frames + len(source.feed(random.normal(0, 99, size).astype(np.float32)).silent)
        assert source.frames_in(fed) == frames
    assert frames


def test_a_guess_is_the_same_when_the_path_is_read_afresh(recognizer, samples):
    stream, lengths = recognizer.stream(), set()
    segmenter = stream._pipeline.decoding._segmenter
    for block in np.array_split(np.pad(samples, (8000, 16000)), 60):
        stream.feed(block)
        path = segmenter._paths.best()
        assert path == PathReader(recognizer._transcriber.engine, segmenter._search).best()
        lengths.add(len(path.words))
    stream.finish()
    assert len(lengths) > 5

"""A program that uses the public objects carelessly. A test runs it in a process of its own, which must not crash."""

import asyncio
import copy
import itertools
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from lexitree.decoder import Aligner, CtcDecoder, Final, LexitreeError, Recognizer
from lexitree.lm import Pronouncer

sample, sentence = sys.argv[1:]
samples = soundfile.read(sample, dtype="int16")[0]
recognizer, spotter = Recognizer(), Recognizer(keywords=["much better"])
sys.setswitchinterval(1e-5)


def at_once(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [future.result() for future in [pool.submit(call) for call in calls]]


def texts(events):
    return [event.text for event in events if isinstance(event, Final) and event.words]


async def time_out():
    stream = recognizer.stream()
    try:
        await asyncio.wait_for(asyncio.to_thread(stream.feed, samples), 0.003)
    except TimeoutError:
        pass
    finally:
        stream.finish()


def feed_from_two_threads(source):
    """The blocks are alike, so if the calls take turns, their order cannot matter."""
    block, shared, alone = np.append(samples, np.zeros(24_000, np.int16)), source.stream(), source.stream()
    together = at_once(*[lambda: shared.feed(block)] * 2)
    assert sorted(together, key=lambda events: events[0].time) == [alone.feed(block), alone.feed(block)]


def call_everything_at_once():
    stream = recognizer.stream(speech_start=True)

    def repeatedly(call):
        for _ in range(6):
            with suppress(LexitreeError):
                call()

    sources = itertools.cycle([spotter, recognizer])
    calls = [lambda: stream.feed(samples[:9000]), stream.finish, stream.reset, lambda: stream.switch(next(sources))]
    at_once(*[lambda call=call: repeatedly(call) for call in [*calls, calls[0]]])
    for duplicate in (copy.copy, copy.deepcopy):
        with pytest.raises(TypeError):
            duplicate(stream)


def interrupt_at_any_moment():
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for seconds in np.geomspace(0.0005, 0.03, 12):
        stream = recognizer.stream()
        with suppress(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds)
            stream.feed(samples)
            signal.setitimer(signal.ITIMER_REAL, 0)
        with suppress(LexitreeError):
            stream.finish()


def share_the_immutable_objects():
    labels = ["", " ", *"abcdefghijklmnopqrstuvwxyz"]
    scores = 9.0 * np.eye(len(labels))[[labels.index(letter) for letter in "the weather " * 20]]
    aligner, letters, pronouncer = Aligner(), CtcDecoder(labels, greedy=True), Pronouncer()
    lattice = recognizer.transcribe(samples, lattice=True).lattice
    for call in (
        lambda: recognizer.transcribe(samples).words,
        lambda: spotter.transcribe(samples).words,
        lambda: aligner.align(samples, sentence).words,
        lambda: letters.decode(scores).words,
        lambda: pronouncer.pronounce("zorblattification", 20),
        lambda: (lattice.nbest(5), lattice.to_slf()),
    ):
        assert at_once(call, call, call) == [call()] * 3


def keep_feeding():
    stream = recognizer.stream()
    while True:
        stream.feed(samples)
        is_feeding.set()


for _ in range(5):
    asyncio.run(time_out())
feed_from_two_threads(recognizer)
feed_from_two_threads(spotter)
call_everything_at_once()
if hasattr(signal, "setitimer"):
    interrupt_at_any_moment()
share_the_immutable_objects()
# No misuse may have spoilt the buffers that streams hand on to each other.
print(*{recognizer.transcribe(samples, live=live).text for live in (False, True)})
# The program ends while a thread is decoding.
is_feeding = threading.Event()
threading.Thread(target=keep_feeding, daemon=True).start()
is_feeding.wait()

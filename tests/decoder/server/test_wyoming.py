"""Through the `wyoming` package, in the order that Home Assistant sends its events."""

import asyncio
import json
import logging
import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import soxr
from lexitree.decoder import Recognizer
from serving import PATIENCE, encoded, eventually, running
from support import SENTENCE
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import read_event, write_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping
from wyoming.wake import Detect

START = AudioStart(16000, 2, 1)


@pytest.fixture(scope="module")
def spotter():
    return Recognizer(keywords=["the weather", "in the morning", "good night"])


@pytest.fixture(scope="module")
def server(recognizer, spotter):
    with running(recognizer, spotter, wyoming_port=0) as client:
        yield client


class Peer:
    def __init__(self, connection):
        self.socket, self._file = connection, connection.makefile("rwb")

    def send(self, *messages):
        for message in messages:
            write_event(message.event(), self._file)

    def until(self, *last_types):
        """With none, up to the close."""
        events = []
        while not (events and events[-1].type in last_types) and (event := read_event(self._file)):
            events.append(event)
        return events

    def ending(self):
        """The transcript, if there is one, and the error's code."""
        *events, error = self.until()
        assert error.type == "error" and "--" not in error.data["text"]
        return next((event.data["text"] for event in events if event.type == "transcript"), None), error.data["code"]


@contextmanager
def connected(server):
    with server.socket(server.server.wyoming_address) as connection:
        peer = Peer(connection)
        with peer._file:
            yield peer


def chunks(data, rate=16000, width=2, channels=1, size=2048):
    data = bytes(data)
    return [AudioChunk(rate, width, channels, data[start : start + size]) for start in range(0, len(data), size)]


def test_home_assistant_gets_a_description_guesses_and_a_transcript(server, samples):
    async def converse():
        host, port = server.server.wyoming_address.split(":")
        async with asyncio.timeout(PATIENCE), AsyncTcpClient(host, int(port)) as client:
            request = Transcribe(language="en", context={"id": 7})
            for message in (Describe(), request, START, *chunks(samples), AudioStop()):
                await client.write_event(message.event())
            events = [await client.read_event()]
            while events[-1].type != "transcript-stop":
                events.append(await client.read_event())
        return events

    info, start, *guesses, transcript, _ = asyncio.run(converse())
    [program], [wake] = Info.from_event(info).asr, Info.from_event(info).wake
    assert program.supports_transcript_streaming and program.models[0].languages == ["en"]
    assert (wake.models[0].name, wake.models[0].phrase) == ("the_weather", "the weather")
    assert start.type == "transcript-start" and len(guesses) > 4 and guesses[-1].data["text"] == SENTENCE
    assert Transcript.from_event(transcript) == Transcript(SENTENCE, {"id": 7}, "en")


def test_one_connection_takes_any_rate_width_and_channels(server, samples):
    with connected(server) as peer:
        for rate, width, channels in [(48000, 2, 2), (22050, 3, 1), (16000, 4, 3), (16000, 1, 1)]:
            audio = np.tile(soxr.resample(0.9 * samples / np.abs(samples).max(), 16000, rate)[:, None], channels)
            data = encoded(audio, "RAW", rate, "PCM_U8" if width == 1 else f"PCM_{8 * width}")
            peer.send(AudioStart(rate, width, channels), *chunks(data, rate, width, channels, 5001), AudioStop())
            heard = peer.until("transcript-stop")[-2].data["text"]
            # Eight bits are noisy.
            assert heard == SENTENCE or (width == 1 and "much better" in heard)
        peer.send(Transcribe(), START, AudioStop())
        assert peer.until("transcript")[-1].data["text"] == ""


def test_a_stray_byte_does_not_spoil_the_next_turn(server, samples):
    with connected(server) as peer:
        peer.send(*chunks(bytes(401), channels=2), AudioStop(), *chunks(np.repeat(samples, 2), channels=2), AudioStop())
        assert [peer.until("transcript")[-1].data["text"] for _ in range(2)] == ["", SENTENCE]


@pytest.mark.parametrize(("version", "added"), [("1.5.4", None), ("1.8.0", [SENTENCE, f" {SENTENCE}"])])
def test_older_clients_get_only_the_chunks_that_they_know(server, samples, monkeypatch, version, added):
    monkeypatch.setattr("wyoming.event._VERSION_NUMBER", version)
    with connected(server) as peer:
        peer.send(
            Transcribe(), START, *chunks(np.concatenate([samples, np.zeros(20000, np.int16), samples])), AudioStop()
        )
        *before, transcript = peer.until("transcript")
    assert transcript.data["text"] == f"{SENTENCE} {SENTENCE}"
    assert [event.data["text"] for event in before[1:]] == added if added else not before


def test_wake_words_are_detected_while_the_audio_goes_on(server, samples):
    with connected(server) as peer:
        audio = chunks(np.append(samples, np.zeros(16000, np.int16)))
        stamped = [AudioChunk(16000, 2, 1, chunk.audio, 5000 + 64 * place) for place, chunk in enumerate(audio)]
        peer.send(Detect(), START, *stamped)
        first, second = (peer.until("detection")[0].data for _ in range(2))
        assert (first["name"], second["name"]) == ("the_weather", "in_the_morning")
        assert 5000 < first["timestamp"] < second["timestamp"] <= stamped[-1].timestamp
        peer.send(AudioStop(), Detect(["good_night"]), START, *audio, AudioStop())
        assert [event.type for event in peer.until("not-detected")] == ["not-detected"]
        peer.send(Transcribe(), START, *audio, AudioStop())
        assert peer.until("transcript")[-1].data["text"] == SENTENCE
        peer.send(Detect(["alexa"]))
        assert peer.ending() == (None, "bad_request")


def test_the_description_offers_only_what_the_server_has(recognizer, spotter):
    for main, offered in ((recognizer, "asr"), (spotter, "wake")):
        with running(main, wyoming_port=0, language="french") as server, connected(server) as peer:
            peer.send(Describe(), Detect() if offered == "asr" else Transcribe())
            info = peer.until("info")[0].data
            assert [name for name in info if info[name]] == [offered]
            assert info[offered][0]["models"][0]["languages"] == ["fr"]
            assert peer.ending() == (None, "bad_request")


def line(kind="audio-chunk", **fields):
    return json.dumps({"type": kind} | fields).encode() + b"\n"


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "bad_request"),
        (b"[" * 100_000 + b"\n", "bad_request"),
        (line(7), "bad_request"),
        (line(payload_length=-1), "bad_request"),
        (line(data_length=2) + b"[]", "bad_request"),
        (line(data={"rate": 16000, "width": 5, "channels": 1}), "bad_request"),
        (line("audio-start"), "bad_request"),
        (line("transcribe", data={"transcript_names": "Sam"}), "bad_request"),
        (line("ping", data={"text": "\ud800"}), "bad_request"),
        (line(payload_length=1 << 40), "too_large"),
        (bytes(3 << 20), "too_large"),
    ],
    ids=range(11),
)
def test_rubbish_gets_an_error_and_the_close(server, message, code, caplog):
    with connected(server) as peer:
        peer.socket.sendall(message)
        assert peer.ending() == (None, code)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_a_full_server_still_describes_itself(recognizer):
    with running(recognizer, wyoming_port=0, max_streams=1) as server, server.stream(), connected(server) as peer:
        peer.send(Ping("there?"), Describe(), Transcribe())
        assert [event.type for event in peer.until("info")] == ["pong", "info"]
        assert peer.ending() == (None, "busy") and server.metric("refusals_total", reason="busy") == 1


def test_idle_and_endless_clients_get_their_words_and_are_closed(recognizer, samples):
    with running(recognizer, wyoming_port=0, idle_seconds=1, max_upload_seconds=4) as server:
        with connected(server) as mute, connected(server) as idle, connected(server) as endless:
            idle.send(START, *chunks(samples, size=1 << 20))
            endless.send(START, *chunks(np.append(samples, np.zeros(48000, np.int16)), size=1 << 20))
            assert [peer.ending() for peer in (mute, idle, endless)] == [
                (None, "idle"),
                (SENTENCE, "idle"),
                (SENTENCE, "too_long"),
            ]
        assert server.metric("streams") == 0


def test_floods_take_turns_and_deaf_or_vanished_clients_are_dropped(recognizer, samples, caplog):
    with running(recognizer, wyoming_port=0, jobs=1) as server:
        with connected(server) as flood, connected(server) as other:
            flood.send(START, *chunks(np.tile(samples, 8), size=1 << 20), AudioStop())
            other.send(START, *chunks(bytes(6400)), AudioStop())
            assert other.until("transcript")[-1].data["text"] == ""
            assert server.metric("audio_seconds_total", kind="stream") < 1
            flood.socket.shutdown(socket.SHUT_RDWR)
        with connected(server) as deaf, pytest.raises(ConnectionError):
            deaf.send(Transcribe())
            for _ in range(1000):
                deaf.socket.sendall(line("ping", data={"text": "a" * 100_000}))
        eventually(lambda: server.metric("streams") == 0)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_stopping_lets_an_utterance_end(recognizer, samples):
    with running(recognizer, wyoming_port=0, grace_seconds=60) as server:
        with connected(server) as mute, connected(server) as speaking:
            speaking.send(START, *chunks(samples[:24000], size=1 << 20))
            speaking.until("transcript-chunk")
            (stopping := threading.Thread(target=server.stop)).start()
            assert mute.ending() == (None, "stopping")
            speaking.send(*chunks(samples[24000:]), AudioStop())
            assert speaking.ending() == (SENTENCE, "stopping")
        stopping.join()

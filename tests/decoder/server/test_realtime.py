"""Through the `openai` package, whose types check every event."""

import base64
import json
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Final, Partial, Word
from lexitree.decoder.server.realtime_items import Items
from lexitree.decoder.server.realtime_messages import Settings, updated
from lexitree.decoder.server.refusals import Refusal
from openai.types.realtime import RealtimeServerEvent
from pydantic import TypeAdapter
from serving import PATIENCE, ask, closing, encoded, running
from support import SENTENCE

EVENT, PATH, MANUAL = TypeAdapter(RealtimeServerEvent), "/v1/realtime?intent=transcription", {"turn_detection": None}
TURN = ["speech_started", "speech_stopped", "committed", "added", "delta", "completed", "done"]


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer) as client:
        yield client


@pytest.fixture(scope="module")
def speech(samples):
    return soxr.resample(samples, 16000, 24000).tobytes()


@contextmanager
def session(server, include=None, **heard):
    options = {"proxy": None, "max_queue": None}
    with server.openai() as client, client.realtime.connect(model="any", websocket_connection_options=options) as link:
        link.session.update(session={"type": "transcription", "include": include, "audio": {"input": heard}})
        assert kinds(until(link, "updated")) == ["created", "updated"]
        yield link


def append(link, data, size=4800):
    for start in range(0, len(data), size):
        link.input_audio_buffer.append(audio=base64.b64encode(data[start : start + size]).decode())


def kinds(events):
    return [event.type.rpartition(".")[2] for event in events]


def until(link, last):
    events = []
    while kinds(events[-1:]) != [last]:
        events.append(EVENT.validate_json(link._connection.recv(PATIENCE)))
        assert last == "error" or events[-1].type != "error", events[-1]
    return events


def test_the_server_finds_the_turns(server, speech, clean):
    pause = np.random.default_rng(0).normal(0, 5, 48000).astype(np.int16).tobytes()
    with session(server, ["item.input_audio_transcription.logprobs"]) as link:
        append(link, 2 * (speech + pause))
        first, second = until(link, "done"), until(link, "done")
    for (started, stopped, committed, added, delta, completed, done), shift in ((first, 0), (second, 2)):
        shift += bool(shift) * clean.audio_seconds
        assert started.audio_start_ms / 1000 - shift == pytest.approx(clean.words[0].start - 0.2, abs=0.35)
        assert stopped.audio_end_ms / 1000 - shift == pytest.approx(clean.words[-1].end + 0.75, abs=0.5)
        assert delta.delta == completed.transcript == "".join(entry.token for entry in completed.logprobs) == SENTENCE
        assert {e.item_id for e in (started, stopped, committed, delta, completed)} == {added.item.id, done.item.id}
    assert kinds(first) == kinds(second) == TURN
    assert (first[2].previous_item_id, second[2].previous_item_id) == (None, first[2].item_id)


def test_the_client_commits_and_clears(server, speech):
    with session(server, **MANUAL) as link:
        append(link, speech[:40001])
        append(link, speech[40001:60000])
        link.input_audio_buffer.clear()
        link.input_audio_buffer.commit(event_id="mine")
        cleared, empty = until(link, "error")
        assert (empty.error.code, empty.error.event_id) == ("input_audio_buffer_commit_empty", "mine")
        append(link, speech + bytes(60000) + speech, 100_000)
        link.input_audio_buffer.commit()
        events = until(link, "completed")
    assert kinds([cleared, *events]) == ["cleared", "delta", "committed", "added", "delta", "completed"]
    assert events[0].delta + events[3].delta == events[-1].transcript == f"{SENTENCE} {SENTENCE}"


@pytest.mark.parametrize(("name", "subtype"), [("audio/pcmu", "ULAW"), ("audio/pcma", "ALAW")])
def test_g711_is_heard_as_its_file_is(server, recognizer, samples, name, subtype):
    narrow = soxr.resample(samples, 16000, 8000)
    with session(server, format={"type": name}, **MANUAL) as link:
        append(link, encoded(narrow, "RAW", 8000, subtype), 160)
        link.input_audio_buffer.commit()
        heard = until(link, "completed")[-1].transcript
    assert (
        len(heard.split()) > 4 and heard == recognizer.transcribe(encoded(narrow, "WAV", 8000, subtype), live=True).text
    )


def test_the_beta_shapes_and_a_browsers_key(recognizer, speech):
    protocols = ["realtime", "openai-insecure-api-key.secret", "openai-beta.realtime-v1"]
    with running(recognizer, token="secret") as server:
        assert server.refusal(PATH, subprotocols=["realtime", "openai-insecure-api-key.wrong"])[0] == 401
        with server.connect("/realtime", subprotocols=protocols) as link:
            assert (link.subprotocol, json.loads(link.recv())["type"]) == ("realtime", "transcription_session.created")
            update = {"type": "transcription_session.update", "session": {"input_audio_format": "pcm16"} | MANUAL}
            assert ask(link, json.dumps(update))["session"]["turn_detection"] is None
            link.send(json.dumps({"type": "input_audio_buffer.append", "audio": base64.b64encode(speech).decode()}))
            link.send('{"type": "input_audio_buffer.commit"}')
            events = [json.loads(link.recv(PATIENCE)) for _ in range(4)]
    assert "conversation.item.created" in [event["type"] for event in events] and events[-1]["transcript"] == SENTENCE


def test_other_sessions_and_bad_events_get_errors_and_the_session_goes_on(server, speech):
    status, error = server.refusal("/v1/realtime?intent=conversation")
    assert (status, error["param"]) == (400, "intent")
    with session(server, **MANUAL) as link:
        append(link, speech[:60000])
        for event, parameter, cause in [
            ({"type": "session.update", "session": {"type": "realtime"}}, "session.type", "only transcribes"),
            ({"type": "response.create"}, "type", "only transcribes"),
            ({"type": ["a"]}, "type", "must be one of"),
            ({"type": "session.update", "session": {"audio": {"input": {"format": "opus"}}}}, "format", "audio/pcm"),
            ({"type": "input_audio_buffer.append", "audio": "é!"}, "audio", "Base64"),
            ([], None, "JSON object"),
        ]:
            link.send_raw(json.dumps(event))
            [answer] = until(link, "error")
            assert (answer.error.param, answer.error.type) == (parameter, "invalid_request_error")
            assert cause in answer.error.message
        append(link, speech[60000:])
        link.input_audio_buffer.commit()
        assert until(link, "completed")[-1].transcript == SENTENCE


NAMES = ["audio", "input", "format", "type", "rate", "transcription", "prompt", "keywords", "languages", "include"]
NAMES += ["turn_detection", "silence_duration_ms", "prefix_padding_ms", "eagerness"]
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["semantic_vad", "audio/pcmu", ""])


@given(
    st.dictionaries(st.sampled_from(NAMES), LEAVES | st.lists(LEAVES) | st.dictionaries(st.sampled_from(NAMES), LEAVES))
)
def test_any_update_is_taken_within_bounds_or_refused(fields):
    try:
        taken = updated(Settings(), {"session": {"audio": {"input": fields}}})
    except Refusal as refusal:
        assert refusal.parameter in NAMES
    else:
        assert 1000 <= taken.layout.rate <= 768_000 and 0.1 <= taken.endpointing.get("pause_seconds", 1) <= 10
        json.dumps(taken.described(False), allow_nan=False)


def test_a_cut_in_long_speech_ends_no_turn_but_a_withdrawn_guess_does():
    def follow(seconds, *results):
        return [event["type"].rpartition(".")[2] for event in items.follow(results, seconds)]

    items, words = Items(is_beta=False), (Word("long", 1, 28, 1),)
    assert follow(30, Final(words=words, time=30), Partial(text="speech", time=30, end=30)) == [TURN[0], "delta"]
    assert follow(31, Final(words=words, time=31)) == TURN[1:]
    assert follow(41, Partial(text="a", time=40, end=40), Partial(text="", time=41, end=41)) == TURN[:1]
    assert follow(43) == [kind for kind in TURN[1:] if kind != "delta"]


def last_words(link):
    *events, error = until(link, "error")
    transcripts = [event.transcript for event in events if event.type.endswith("completed")]
    return transcripts, error.error.code, closing(link._connection)[0]


def test_limits(recognizer, speech):
    with running(recognizer, max_streams=3, max_message_kb=400, idle_seconds=2, max_upload_seconds=4) as server:
        assert server.metric("streams") == 0
        with session(server, **MANUAL) as idle, session(server, **MANUAL) as endless, session(server) as large:
            append(idle, speech, len(speech))
            append(endless, speech + bytes(96000), 250_000)
            assert server.refusal(PATH)[0] == 503
            append(large, bytes(400_000), 400_000)
            assert closing(large._connection)[0] == 1009
            assert last_words(idle) == ([SENTENCE], "idle", 1008)
            assert last_words(endless) == ([SENTENCE], "too_long", 1009)


def test_a_flood_takes_turns(recognizer, speech):
    with running(recognizer, jobs=1) as server, session(server, **MANUAL) as flood, session(server) as other:
        append(flood, 5 * speech, 5 * len(speech))
        append(other, bytes(9600))
        other.input_audio_buffer.commit()
        assert until(other, "completed")[-1].transcript == ""
        assert server.metric("audio_seconds_total", kind="stream") < 1


def test_stopping_lets_a_turn_end(recognizer, speech):
    with running(recognizer, grace_seconds=60) as server, session(server) as mute, session(server) as speaking:
        append(speaking, speech[:72000], 72000)
        until(speaking, "speech_started")
        (stopping := threading.Thread(target=server.stop)).start()
        assert last_words(mute) == ([], "stopping", 1001)
        append(speaking, speech[72000:] + bytes(48000))
        assert last_words(speaking) == ([SENTENCE], "stopping", 1001)
        stopping.join()

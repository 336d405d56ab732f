import io
import os
import subprocess
import threading

import numpy as np
import openai
import pysubs2
import pytest
import soundfile
from lexitree.decoder import Recognizer, Stream, Word
from lexitree.decoder.server.openai_answers import segments
from openai.types.audio import TranscriptionVerbose
from serving import PATIENCE, encoded, running
from support import SENTENCE


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer, token="secret") as client:
        yield client


@pytest.fixture(scope="module")
def client(server):
    with server.openai("secret") as client:
        yield client


@pytest.fixture
def transcribe(client, sample):
    return lambda file=sample, **fields: client.audio.transcriptions.create(model="any", file=file, **fields)


def test_json_text_and_events(transcribe):
    assert transcribe(language="en", prompt="Weather.", temperature=0.2).text == SENTENCE
    assert transcribe(response_format="text") == SENTENCE + "\n"
    delta, done = transcribe(stream=True)
    assert (delta.delta, done.type, done.text) == (SENTENCE, "transcript.text.done", SENTENCE)


@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_subtitles(transcribe, clean, kind):
    cues = pysubs2.SSAFile.from_string(transcribe(response_format=kind))
    assert cues.format == kind and " ".join(cue.plaintext for cue in cues).split() == SENTENCE.split()
    assert cues[0].start == round(1000 * clean.words[0].start)


def test_verbose_json_has_the_times_of_decode(transcribe, clean):
    answer = transcribe(response_format="verbose_json", timestamp_granularities=["word", "segment"])
    TranscriptionVerbose.model_validate(answer.to_dict(), strict=True)
    assert [Word(w.word, w.start, w.end, w.probability) for w in answer.words] == list(clean.words)
    [segment] = answer.segments
    assert (segment.text.strip(), segment.start, segment.end) == (SENTENCE, clean.words[0].start, clean.words[-1].end)
    assert answer.duration == pytest.approx(clean.audio_seconds, abs=0.001)
    assert transcribe(response_format="verbose_json").words is None


def test_written_text_is_asked_for_by_a_field_or_by_the_servers_option(transcribe, recognizer, sample):
    assert transcribe(extra_body={"written": True}).text == SENTENCE.capitalize()
    with running(recognizer, written=True) as server:
        assert "The weather" in server.upload(sample.read_bytes(), response_format="srt").text
        assert server.upload(sample.read_bytes(), written="false").json()["text"] == SENTENCE


def test_segments_end_at_pauses_and_before_they_grow_long():
    words = [Word("a", start, start + 1, 1) for start in [0, 1, *range(3, 18)]]
    assert list(map(len, segments(words))) == [2, 10, 5]


@pytest.mark.parametrize("suffix", ["mp3", "m4a", "webm", "flac"])
def test_the_format_is_told_from_the_content(transcribe, program, sample, tmp_path, suffix):
    path = tmp_path / f"speech.{suffix}"
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", sample, "-ar", "48000", "-ac", "2", path], check=True)
    assert transcribe(('../<b>"é\r\n.wav', path.read_bytes())).text == SENTENCE


def test_a_large_file_is_read_from_where_it_was_spooled(transcribe, samples):
    soundfile.write(file := io.BytesIO(), np.tile(samples[:, None], 16), 16000, format="AIFF")
    assert len(file.getvalue()) > 1 << 20 and transcribe(file.getvalue()).text == SENTENCE


def test_a_playlist_opens_none_of_the_servers_files(transcribe, sample):
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{sample}\n#EXT-X-ENDLIST\n"
    for name, text in (("a.m3u8", playlist), ("a.ffconcat", f"ffconcat version 1.0\nfile {os.path.relpath(sample)}\n")):
        with pytest.raises(openai.BadRequestError):
            transcribe((name, text.encode()))


def test_an_adapting_recognizer_gives_the_words_of_decode(sample):
    adapting = Recognizer(preset="fast", adapt=True)
    with running(adapting) as server:
        answer = server.upload(sample.read_bytes(), response_format="verbose_json", timestamp_granularities="word")
    assert tuple(Word(*word.values()) for word in answer.json()["words"]) == adapting.transcribe(sample).words


def test_errors_have_openais_shape(server, client, transcribe):
    for fields, parameter, cause in [
        ({"file": ("notes.wav", b"not audio at all")}, "file", "not audio"),
        ({"file": ("empty.wav", b"")}, "file", "empty"),
        ({"file": ("notes.wav", b"not audio at all"), "stream": True}, "file", "not audio"),
        ({"response_format": "xml"}, "response_format", "verbose_json"),
        ({"timestamp_granularities": ["phone"]}, "timestamp_granularities", "word"),
    ]:
        with pytest.raises(openai.BadRequestError, match=cause) as refused:
            transcribe(**fields)
        assert (refused.value.param, refused.value.type) == (parameter, "invalid_request_error")
        assert "--" not in refused.value.body["message"]
    with pytest.raises(openai.NotFoundError, match="/v1/audio/speech"):
        client.post("/audio/speech", cast_to=object)
    with pytest.raises(openai.BadRequestError, match="cannot translate"):
        client.audio.translations.create(model="any", file=b"RIFF")
    with server.openai("wrong") as stranger, pytest.raises(openai.AuthenticationError):
        stranger.models.list()


@pytest.mark.parametrize(
    "request_parts",
    [
        {"json": {"file": "speech.wav"}},
        {"files": {"file": (None, "speech.wav")}},
        {"files": {"audio": ("a.wav", b"RIFF")}},
        {"files": [("file", ("a.wav", b"RIFF")), ("file", ("b.wav", b"RIFF"))]},
        {"content": b"rubbish", "headers": {"Content-Type": "multipart/form-data; boundary=x"}},
        {"content": b"rubbish", "headers": {"Content-Type": "multipart/form-data"}},
    ],
)
def test_a_bad_form_is_a_bad_request(server, request_parts):
    answer = server.request("POST", "/v1/audio/transcriptions?token=secret", **request_parts)
    assert (answer.status_code, answer.json()["error"]["code"]) == (400, "bad_request")


def test_models(client):
    assert "lexitree" in [model.id for model in client.models.list()]
    assert client.models.retrieve("owner/any").id == "owner/any"


def test_a_stream_sends_each_segment_while_the_rest_is_decoded(transcribe, samples, monkeypatch):
    has_come, finish = threading.Event(), Stream.finish
    monkeypatch.setattr(Stream, "finish", lambda stream: has_come.wait(PATIENCE) and finish(stream))
    audio = np.concatenate([samples, np.zeros(16000 * 40, np.int16), samples])
    events = iter(transcribe(encoded(audio), stream=True, include=["logprobs"]))
    first = next(events)
    assert not has_come.is_set() and first.delta == SENTENCE
    has_come.set()
    *deltas, done = first, *events
    assert "".join(event.delta for event in deltas) == done.text == f"{SENTENCE} {SENTENCE}"
    assert [entry for event in deltas for entry in event.to_dict()["logprobs"]] == done.to_dict()["logprobs"]


def test_a_stream_that_is_cut_off_ends_in_an_error(recognizer, samples, monkeypatch):
    is_stopping, feed = threading.Event(), Stream.feed
    with running(recognizer, grace_seconds=0) as server, server.openai() as client:
        monkeypatch.setattr("lexitree.decoder.server.event_stream._KEEP_ALIVE_SECONDS", 0)
        monkeypatch.setattr(Stream, "feed", lambda *arguments: is_stopping.wait(PATIENCE) and feed(*arguments))
        events = client.audio.transcriptions.create(model="any", file=encoded(np.tile(samples, 4)), stream=True)
        server.server.should_exit = True
        threading.Timer(1, is_stopping.set).start()
        with pytest.raises(openai.APIError, match="stopping"):
            list(events)


def test_stream_is_passed_over_for_whisper_1_where_there_are_no_events(server, sample):
    fields = {"stream": "true", "response_format": "srt", "headers": {"Authorization": "Bearer secret"}}
    assert server.upload(sample.read_bytes(), model="whisper-1", **fields).text.startswith("1\n00:00:")
    assert server.upload(sample.read_bytes(), model="lexitree", **fields).json()["error"]["param"] == "stream"


def test_logprobs_are_those_of_the_words(transcribe, clean):
    entries = transcribe(include=["logprobs"]).logprobs
    assert "".join(entry.token for entry in entries) == SENTENCE
    assert bytes(int(byte) for entry in entries for byte in entry.bytes) == SENTENCE.encode()
    assert np.exp([entry.logprob for entry in entries]) == pytest.approx([w.confidence for w in clean.words], abs=1e-3)


def test_segments_add_up_to_the_text_after_a_new_line(transcribe, speak):
    pause = np.random.default_rng(0).normal(0, 5, 20_000).astype(np.int16)
    parts = [soundfile.read(speak(text), dtype="int16")[0] for text in ("thank you new line", "see you tomorrow")]
    audio = encoded(np.concatenate([parts[0], pause, parts[1]]))
    answer = transcribe(audio, response_format="verbose_json", extra_body={"spoken_punctuation": True})
    assert "\n" in answer.text and len(answer.segments) == 2
    assert "".join(segment.text for segment in answer.segments) == " " + answer.text


def test_whisper_cpps_route_and_the_routes_without_a_version(server, sample):
    def post(path, **fields):
        return server.request("POST", f"{path}?token=secret", files={"file": sample.read_bytes()}, data=fields).json()

    assert post("/audio/transcriptions")["text"] == SENTENCE
    assert post("/inference", temperature_inc="0.2", language="auto", translate="false")["text"] == SENTENCE
    [segment] = post("/inference", response_format="verbose_json")["segments"]
    assert "".join(word["word"] for word in segment["words"]) == segment["text"] == " " + SENTENCE
    assert server.get("/models?token=secret").json() == server.get("/v1/models?token=secret").json()

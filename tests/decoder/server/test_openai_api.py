import io
import os
import subprocess

import numpy as np
import openai
import pysubs2
import pytest
import soundfile
from lexitree.decoder import Recognizer, Word
from lexitree.decoder.server.openai_api import segments
from openai.types.audio import TranscriptionVerbose
from serving import running
from support import SENTENCE


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer, token="secret") as client:
        yield client


def client_of(server, key):
    direct = openai.DefaultHttpxClient(trust_env=False)
    return openai.OpenAI(base_url=f"{server.url}/v1", api_key=key, max_retries=0, http_client=direct)


@pytest.fixture(scope="module")
def client(server):
    with client_of(server, "secret") as client:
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
        ({"response_format": "xml"}, "response_format", "verbose_json"),
        ({"timestamp_granularities": ["phone"]}, "timestamp_granularities", "word"),
    ]:
        with pytest.raises(openai.BadRequestError, match=cause) as refused:
            transcribe(**fields)
        assert (refused.value.param, refused.value.type) == (parameter, "invalid_request_error")
        assert "--" not in refused.value.body["message"]
    with pytest.raises(openai.NotFoundError, match="/v1/audio/translations"):
        client.post("/audio/translations", cast_to=object)
    with client_of(server, "wrong") as stranger, pytest.raises(openai.AuthenticationError):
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

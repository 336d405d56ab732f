import io

import numpy as np
import openai
import pytest
import soundfile
from openai.types.audio import TranscriptionDiarized
from serving import running
from support import SENTENCE


@pytest.fixture(scope="module")
def transcribe(recognizer):
    def send(channels, **fields):
        soundfile.write(file := io.BytesIO(), np.column_stack(channels), 16000, format="WAV")
        return client.audio.transcriptions.create(model="any", file=file.getvalue(), **fields)

    with running(recognizer, max_upload_seconds=12) as server, server.openai("none") as client:
        yield send


@pytest.fixture
def call(samples):
    return [np.pad(samples, (48000, 0)), np.pad(samples, (0, 48000))]


def test_a_call_has_a_speaker_for_each_channel(transcribe, call):
    answer = transcribe(call, response_format="diarized_json", known_speaker_names=["Lee, Ann"])
    TranscriptionDiarized.model_validate(answer.model_dump())
    assert [(segment.speaker, segment.text) for segment in answer.segments] == [("A", SENTENCE), ("Lee, Ann", SENTENCE)]
    delta, first, second, done = transcribe(call, response_format="diarized_json", stream=True)
    assert (first.speaker, second.speaker) == ("B", "A") and delta.delta == done.text == f"{SENTENCE} {SENTENCE}"


def test_one_voice_in_stereo_is_written_once(transcribe, samples):
    answer = transcribe([samples, samples // 2], response_format="diarized_json")
    assert [(segment.speaker, segment.text) for segment in answer.segments] == [("A", SENTENCE)]


def test_each_channel_in_other_formats(transcribe, call):
    each = {"extra_body": {"each_channel": "true"}}
    assert [s.speaker for s in transcribe(call, response_format="verbose_json", **each).segments] == ["B", "A"]
    assert transcribe(call, response_format="text", **each) == f"B: {SENTENCE}\nA: {SENTENCE}\n"
    with pytest.raises(openai.APIStatusError, match="longer than the limit"):
        transcribe([*call, call[0]], **each)

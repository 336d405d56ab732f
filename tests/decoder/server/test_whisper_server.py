import threading

import openai
import pytest
import soundfile
import soxr
from lexitree.decoder import Recognizer, read_test_set
from lexitree.decoder.second_pass.window_decoder import WindowDecoder
from lexitree.decoder.server.languages import language_code, language_name
from serving import EOF, PATIENCE, ask, closing, running, say, text_of
from test_client_words import said  # noqa: F401
from test_realtime import append, session, until
from test_wyoming import connected
from wyoming.info import Describe


@pytest.fixture(scope="module")
def server():
    with running(Recognizer(preset="whisper"), wyoming_port=0, jobs=1) as client:
        yield client


def test_every_language_is_offered_and_has_a_name(server):
    codes = server.get("/v1/models").json()["languages"]
    assert "de" in codes and [language_code(language_name(code).title()) for code in codes] == codes
    assert [code for code in codes if len(language_name(code)) < 3] == []
    with connected(server) as peer:
        peer.send(Describe())
        [model] = peer.until("info")[0].data["asr"][0]["models"]
    assert model["languages"] == codes and "whisper" in model["name"]
    with server.stream(language="xx") as connection:
        assert closing(connection) == (1007, "the model has no language 'xx'; give a code such as en")


def test_language_and_translation(server, data):
    file = read_test_set(data / "speech/languages/de.tsv")[0].audio.path
    with server.openai() as client, open(file, "rb") as audio:
        fields = {"model": "whisper-1", "file": audio.read(), "response_format": "verbose_json"}
        heard = client.audio.transcriptions.create(language="de", **fields)
        translated = client.audio.translations.create(**fields)
        with pytest.raises(openai.BadRequestError) as refused:
            client.audio.transcriptions.create(language="xx", **fields)
    assert (heard.language, translated.language, translated.task) == ("german", "english", "translate")
    assert heard.text and translated.text not in ("", heard.text) and refused.value.param == "language"


def test_a_prompt_and_keywords_teach_a_spelling(server, said):  # noqa: F811
    assert "Koober" not in server.upload(said.read_bytes()).json()["text"]
    for field in ("prompt", "keywords[]"):
        assert "Koober" in server.upload(said.read_bytes(), **{field: "Koobernetes"}).json()["text"]


def test_a_final_that_waits_for_whisper_holds_up_no_guesses(server, sample, monkeypatch):
    is_waiting, go, decode = threading.Event(), threading.Event(), WindowDecoder.__call__
    monkeypatch.setattr(WindowDecoder, "__call__", lambda *given: is_waiting.set() or (go.wait() and decode(*given)))
    samples = soundfile.read(sample, dtype="int16")[0]
    with server.stream(language="en") as waiting, server.stream() as other:
        try:
            say(waiting, samples)
            waiting.send(EOF)
            assert is_waiting.wait(PATIENCE)
            assert "weather" in say(other, samples)[-1]["partial"]
        finally:
            go.set()
        assert "weather will be much better" in waiting.recv(PATIENCE)
        assert "weather will be much better" in text_of([ask(other, EOF)])


def test_a_realtime_client_that_stops_sending_gets_its_turn(server, samples, monkeypatch):
    monkeypatch.setattr("lexitree.decoder.server.realtime._STOPPED_SECONDS", 0.2)
    with session(server, transcription={"language": "en"}) as link:
        append(link, soxr.resample(samples, 16000, 24000).tobytes() + bytes(36000))
        assert "weather will be much better" in until(link, "completed")[-1].transcript

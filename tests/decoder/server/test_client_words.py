"""Phrase lists, prompts and hotwords: each for its own client, in little memory, and in no other's way."""

import gc
import threading

import psutil
import pytest
import soundfile
import soxr
from lexitree.decoder import Recognizer
from lexitree.decoder.server.client_words import hints_in
from lexitree.lm import build_lm, save_lm
from serving import EOF, PATIENCE, ask, running
from support import SENTENCE, synthesise
from test_realtime import MANUAL, append, session, until
from test_wyoming import START, chunks, connected
from wyoming.asr import Transcribe
from wyoming.audio import AudioStop

# No dictionary has the last word, so no model can write it unless it is told.
SAID, TERM = "ask about kubernetes", "about kubernetes"


@pytest.fixture(scope="module")
def said(program, tmp_path_factory):
    return synthesise(program("flite"), SAID, tmp_path_factory.mktemp("said"))


def test_a_prompt_gives_its_words_and_its_short_items():
    assert hints_in("Ask Mary Jones, 1,000 km. It is a longer one") == [
        *["Ask", "Mary", "Jones", "1,000", "km", "It", "is", "a", "longer", "one"],
        *["Ask Mary Jones", "1,000 km"],
    ]


def test_hints_hold_for_one_request_in_every_protocol(recognizer, said):
    samples = soundfile.read(said, dtype="int16")[0]
    with running(recognizer, wyoming_port=0) as server:
        for fields in (
            {"prompt": "A talk on kubernetes, and on жук."},
            {"hotwords": "docker,kubernetes"},
            {"keywords[]": ["about kubernetes", "?", *(f"room {number}" for number in range(100))]},
        ):
            assert server.upload(said.read_bytes(), **fields).json()["text"].endswith(TERM)
        assert "kubernetes" not in server.upload(said.read_bytes()).json()["text"]
        with session(server, transcription={"keywords": ["kubernetes"]}, **MANUAL) as link:
            append(link, soxr.resample(samples, 16000, 24000).tobytes())
            link.input_audio_buffer.commit()
            assert until(link, "completed")[-1].transcript.endswith(TERM)
        with connected(server) as peer:
            for names in (["kubernetes"], None):
                peer.send(Transcribe(transcript_names=names), START, *chunks(samples), AudioStop())
                assert peer.until("transcript")[-1].data["text"].endswith(TERM) == bool(names)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [({"network": False}, "zorblatenko"), ({"preset": "best"}, "kubernetes"), ({"adapt": True}, "kubernetes")],
)
def test_hints_work_at_every_level_of_model(arguments, word, speak):
    assert Recognizer(**arguments).with_hints([word]).transcribe(speak(f"ask about {word}")).text.endswith(word)


def test_hints_outlast_a_transform_rescoring_and_more_words(recognizer, said, sample, tmp_path):
    hinted = recognizer.with_hints(["kubernetes"])
    assert hinted.transcribe(said, transform=recognizer.adapt([sample])).text.endswith("kubernetes")
    assert hinted.with_words(["zorblat"]).transcribe(said, spoken_punctuation=True).text.endswith("kubernetes")
    save_lm(build_lm(["ask about it"], 2), tmp_path / "small.arpa")
    rescoring = Recognizer(rescore=tmp_path / "small.arpa")
    assert rescoring.with_hints(["kubernetes"]).transcribe(said).text.endswith("kubernetes")


def test_hints_change_nothing_where_there_is_no_language_model(recognizer, sample):
    assert recognizer.with_phrases([SENTENCE]).with_hints(["whether"]).transcribe(sample).text == SENTENCE


@pytest.mark.parametrize("derive", [Recognizer.with_phrases, Recognizer.with_hints])
def test_a_stream_with_words_of_its_own_takes_about_the_memory_of_a_plain_one(recognizer, samples, derive):
    def megabytes(make):
        gc.collect()
        before, streams = psutil.Process().memory_info().rss, [make(number).stream() for number in range(20)]
        for stream in streams:
            stream.feed(samples[:12000])
        grown = psutil.Process().memory_info().rss - before
        for stream in streams:
            stream.finish()
        return grown / 1e6 / len(streams)

    derive(recognizer, ["first"]).transcribe(samples)
    assert megabytes(lambda number: derive(recognizer, ["yes", "no thanks", f"room {number}"])) < 5


def test_a_long_list_holds_up_no_other(recognizer, monkeypatch):
    is_building, go, with_phrases = threading.Event(), threading.Event(), Recognizer.with_phrases

    def slowly(self, phrases, **options):
        if "slow" in phrases:
            is_building.set()
            assert go.wait(2 * PATIENCE)
        return with_phrases(self, phrases, **options)

    monkeypatch.setattr(Recognizer, "with_phrases", slowly)
    with running(recognizer) as server, server.stream(phrase_list=["slow", *200 * ["yes"]]) as slow:
        assert is_building.wait(PATIENCE)
        for phrases in (["yes", "no"], 300 * ["no"]):
            with server.stream(phrase_list=phrases) as other:
                assert ask(other, EOF) == {"text": ""}
        go.set()
        assert ask(slow, EOF) == {"text": ""}

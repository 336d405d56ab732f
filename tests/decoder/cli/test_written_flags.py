"""`--written` and `--spoken-punctuation`, from the recognizer to each format and to the WER."""

import json
from pathlib import Path

import distributed
import pytest
import soundfile
from lexitree.decoder import Final, Partial, Recognizer, count_errors

SAID = "go forward twenty five meters comma then stop period new line i wait"
WRITTEN = "Go forward 25 meters, then stop.\nI wait"
FLAGS = ["--grammar", "said.txt", "--no-network", "--written", "--spoken-punctuation"]


@pytest.fixture
def speech(speak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("said.txt").write_text(SAID)
    return speak(SAID)


def test_transcripts_and_streams(speech):
    recognizer = Recognizer(grammar="said.txt", network=False, written=True, spoken_punctuation=True)
    transcript = recognizer.transcribe(speech)
    assert (transcript.text, " ".join(word.word for word in transcript.spoken)) == (WRITTEN, SAID)
    figure, spoken = transcript.words[2], transcript.spoken
    assert (figure.word, figure.start, figure.end) == ("25", spoken[2].start, spoken[3].end)
    samples, rate = soundfile.read(speech)
    stream = recognizer.stream(rate)
    events = stream.feed(samples) + stream.finish()
    assert [event.text for event in events if isinstance(event, Final)] == [WRITTEN]
    assert any(event.text.startswith("Go forward 25") for event in events if isinstance(event, Partial))


@pytest.mark.parametrize("live", ["--live", "--no-live"])
def test_every_format(cli, speech, live):
    def out(kind):
        run = cli("decode", speech, *FLAGS, live, "--format", kind, "--ref", SAID.replace("twenty five", "25"))
        assert "WER 0.00%" in run.err
        return run.out

    flat = WRITTEN.replace("\n", " ")
    assert (out("text"), json.loads(out("json"))["text"], out("trn").split(" (")[0]) == (WRITTEN + "\n", WRITTEN, flat)
    assert [line.split()[4:-1] for line in out("ctm").splitlines()] == [[word] for word in flat.split()]
    for kind in ("srt", "vtt"):
        lines = [line for line in out(kind).splitlines() if "-->" not in line and line != "WEBVTT"]
        assert " ".join(line for line in lines if line and not line.isdigit()) == flat


def test_the_spoken_words_are_scored_after_resuming_and_on_a_cluster(cli, speech):
    Path("set.tsv").write_text(f"id\taudio\ttext\na\t{speech}\t{SAID}\nb\t{speech}\t{SAID}\n")
    Path("c.toml").write_text("written = true\nspoken-punctuation = true")
    arguments = ["decode", "--set", "set.tsv", *FLAGS[:3], "--config", "c.toml", "-o", "out.txt"]
    expected = "".join(f"{name}\t{' '.join(WRITTEN.split())}\n" for name in "ab")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as workers:
        for flags in (["--cluster", workers.scheduler_address], ["--resume"]):
            assert ("WER 0.00%" in cli(*arguments, *flags).err, Path("out.txt").read_text()) == (True, expected)


def test_a_figure_in_a_reference_may_be_said_in_any_usual_way():
    said = ["in nineteen eighty four", "in one thousand nine hundred eighty four", "in 1984", "in nineteen eighty five"]
    assert [count_errors("In 1984.", text).errors for text in said] == [0, 0, 0, 1]


def test_spoken_punctuation_favours_its_own_words(recognizer, speak):
    said = ("if it rains comma we will stay at home period", "however comma the results were good")
    speech = (speak(text, voice) for text in said for voice in ("slt", "rms", "awb"))
    texts = [recognizer.transcribe(path, spoken_punctuation=True).text for path in speech]
    assert [text.count(",") for text in texts] == [1] * 6
    plain, dictating = recognizer._transcriber, recognizer._transcriber._dictating

    def log_prob(graph):
        arcs = graph.arcs[: graph.states["first_arc"][1]]
        return arcs["score"][graph.word_of[arcs["pronunciation"]] == graph.words.index("comma")][0]

    assert log_prob(dictating.engine.graph) > log_prob(plain.engine.graph) + 5


def test_boosted_names_keep_their_spelling(recognizer, speak):
    named = recognizer.with_words(boost=["John", "London"]).with_words(boost=["iPhone", "C++", "AT&T"])
    assert named.transcribe(speak("I met john in london"), written=True).text.endswith("John in London")
    said = {"iPhone": "this is my eye phone", "C++": "we use c plus plus", "AT&T": "she works for a t and t"}
    assert [named.transcribe(speak(text), written=True).words[-1].word for text in said.values()] == list(said)

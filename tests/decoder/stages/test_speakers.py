import json
import re
from pathlib import Path

import numpy as np
import pysubs2
import pytest
import scipy.signal
import soundfile
from lexitree.decoder import LexitreeError, Recording, Segment, Transcript, Word, format_transcript, read_turns
from lexitree.decoder.stages.channels import dialogue_of
from lexitree.frontend.audio.files import open_audio
from support import SENTENCE

RTTM = """;; a comment
SPKR-INFO talk 1 <NA> <NA> <NA> unknown S1 <NA> <NA>
SPEAKER talk 1 {change} 9 <NA> <NA> S0 <NA> <NA>
SPEAKER talk 1 0.5 {length} <NA> <NA> S1 <NA> <NA>
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def readers(quick):
    """Four seconds each of two people, equally loud."""
    voices = [soundfile.read(quick[place].audio.path, frames=64000)[0] for place in (0, 2)]
    return [np.pad(0.05 * voice / voice.std(), (0, 64000 - len(voice))) for voice in voices]


@pytest.fixture
def call(samples):
    """The second channel speaks first, and each leaks into the other."""
    first, second = np.pad(samples, (64000, 0)) / 32768, np.pad(samples, (0, 64000)) / 32768
    soundfile.write("call.wav", np.column_stack([first + 0.17 * second, second + 0.17 * first]), 16000)
    return "call.wav"


def transcript(*turns):
    """Each turn is a start and a text, whose words take 0.3 s each."""
    words = [[Word(w, at + 0.3 * n, at + 0.3 * n + 0.3, 1) for n, w in enumerate(text.split())] for at, text in turns]
    return Transcript.of([Segment(words=tuple(own)) for own in words], audio_seconds=9)


def test_a_dialogue_in_every_format():
    ann, bob = transcript((0, "how are you today"), (4, "good")), transcript((0.6, "oh"), (2, "fine thanks"))
    dialogue = dialogue_of([ann, bob], ["Ann <3", 'Bo, "B"'])
    written = {
        kind: format_transcript(dialogue, kind) for kind in ("text", "json", "ctm", "srt", "vtt", "ass", "textgrid")
    }
    assert written["text"] == 'Ann <3: how are you today\nBo, "B": oh fine thanks\nAnn <3: good\n'
    assert [(s["speaker"][0], s["start"]) for s in json.loads(written["json"])["segments"]] == [
        ("A", 0),
        ("B", 0.6),
        ("B", 2),
        ("A", 4),
    ]
    assert written["ctm"].splitlines()[3] == 'audio 1 0.60 0.30 oh 1.000 lex Bo,_"B"'
    assert "00:00:00.000 --> 00:00:01.200\n<v Ann &lt;3>how are you today\n\n00:00:00.600" in written["vtt"]
    assert '2\n00:00:00,600 --> 00:00:01,600\nBo, "B": oh\n' in written["srt"]
    assert [cue.name for cue in pysubs2.SSAFile.from_string(written["ass"])] == ["Ann <3", 'Bo "B"', 'Bo "B"', "Ann <3"]
    assert re.findall("name = (.*)", written["textgrid"]) == ['"Ann <3"', '"Bo, ""B"""']


def test_an_interruption_does_not_cut_a_name_in_two():
    ann, bob = transcript((0, "Ask Professor J."), (0.9, "R. Smith."), (1.6, "Now.")), transcript((0.5, "Who?"))
    assert format_transcript(dialogue_of([ann, bob], "AB")) == "A: Ask Professor J. R. Smith.\nB: Who?\nA: Now.\n"


def test_a_label_counts_towards_its_line():
    dialogue = dialogue_of([transcript((0, "one two three four five six seven eight"))], ["Alexandra"])
    (cue,) = pysubs2.SSAFile.from_string(format_transcript(dialogue, "srt"))
    assert cue.plaintext == "Alexandra: one two three\nfour five six seven eight"


def test_channels_make_one_dialogue(cli, call):
    named = "decode", call, "--each-channel", "--speaker-names", "Ann,Bob"
    assert cli(*named).out == f"Bob: {SENTENCE}\nAnn: {SENTENCE}\n"
    assert cli("decode", call, "--each-channel", "-o", "call.srt").code == 0
    cues = [" ".join(cue.plaintext.split()) for cue in pysubs2.load("call.srt")]
    assert cues == [f"Speaker 2: {SENTENCE}", f"Speaker 1: {SENTENCE}"]
    whole = Path("call.srt").read_text()
    assert cli("decode", call, "--each-channel", "-o", "call.srt", "--resume").code == 0
    assert Path("call.srt").read_text() == whole
    lines = [line.split() for line in cli(*named, "--format", "ctm").out.splitlines()]
    assert [(line[1], line[7]) for line in lines] == [("1", "Ann")] * 9 + [("2", "Bob")] * 9


def test_a_folder_has_a_file_for_each_channel_unless_they_are_named(cli, call):
    cli("decode", call, "--each-channel", "--format", "vtt", "-o", "apart")
    cli("decode", call, "missing.wav", "--each-channel", "--format", "vtt", "-o", "joined", "--speaker-names", "A,B")
    assert sorted(path.as_posix() for path in Path().glob("*/*.vtt")) == [
        "apart/call-1.vtt",
        "apart/call-2.vtt",
        "joined/call.vtt",
    ]


@pytest.mark.parametrize(("delay", "echo_seconds", "quiet"), [(0, 0, 0.03), (3333, 0, 1), (60, 0.4, 0.1)])
def test_a_leak_is_written_once_and_a_quiet_party_stays(recognizer, readers, delay, echo_seconds, quiet):
    random, times = np.random.default_rng(0), np.arange(int(16000 * echo_seconds)) / 16000
    path = np.concatenate([np.zeros(delay), [20], random.normal(size=len(times)) * 1000 ** (-times / 0.4)])
    loud, soft = np.pad(readers[0], (0, 80000)), quiet * np.pad(readers[1], (80000, 0))
    leak = scipy.signal.fftconvolve(loud, path)[: len(loud)]
    second = soft + leak * 10 ** (-15 / 20) * loud.std() / leak.std()
    soundfile.write("call.wav", np.column_stack([loud, second]), 16000, "FLOAT")
    alone = recognizer.transcribe(Recording("call.wav", channel=2)).words
    own = [word for word in alone if word.start > 4.9]
    assert len(own) > 4 and len(alone) > len(own) + 4
    dialogue = recognizer.transcribe_channels("call.wav", speaker_names=["A", "B"])
    assert [word for turn in dialogue.segments if turn.speaker == "B" for word in turn.words] == own


def test_the_hint_at_different_voices(readers, caplog):
    one, other = readers
    noise = np.random.default_rng(0).normal(0, 0.01, len(one))
    scenes = {
        "two": other,
        "quiet": other / 30,
        "same": one / 2,
        "spaced": np.roll(one, 80),
        "dead": 0 * one,
        "hiss": noise,
    }
    for name, second in scenes.items():
        soundfile.write(f"{name}.wav", np.column_stack([one, second]), 16000)
        for channel in (None, 1):
            with open_audio(Recording(f"{name}.wav", channel)) as audio:
                list(audio.blocks)
    assert [message.split(":")[0] for message in caplog.messages if "--each-channel" in message] == [
        "two.wav",
        "quiet.wav",
    ]


@pytest.fixture
def rttm(clean):
    change = clean.words[4].start
    Path("turns.rttm").write_text(RTTM.format(change=change, length=change - 0.5))
    return "turns.rttm"


@pytest.mark.parametrize("live", ["--live", "--no-live"])
def test_turns_label_the_words(cli, sample, rttm, live):
    run = cli("decode", sample, "--speakers", rttm, "--speaker-names", "Ann", "--written", live)
    assert run.out == "Ann: The weather will be\nS0: Much better in the morning\n"


def test_turns_from_python(recognizer, sample, rttm):
    heard = recognizer.transcribe(sample, speakers=read_turns(rttm, names=["S0=Bob", "Ann"]), lattice=True)
    cues = [cue.plaintext for cue in pysubs2.SSAFile.from_string(format_transcript(heard, "srt"))]
    assert cues == ["Ann: the weather will be", "Bob: much better in the morning"]
    assert heard.lattice.nbest(1)[0].text == SENTENCE
    with pytest.raises(LexitreeError, match="read_turns"):
        recognizer.transcribe(sample, speakers=rttm)


def test_a_batch_finds_each_recordings_turns(cli, sample, rttm):
    for name in ("talk.wav", "other.wav"):
        Path(name).write_bytes(sample.read_bytes())
    run = cli("decode", "talk.wav", "other.wav", "--speakers", ".")
    assert run.out == f"talk\tS1: the weather will be\ntalk\tS0: much better in the morning\nother\t{SENTENCE}\n"
    assert "no turns for other" in run.err
    assert cli("decode", "other.wav", sample, "--speakers", rttm).failed_with("no turns for 'other'", "talk")


def test_a_name_for_a_label_that_no_one_has_is_a_warning(cli, sample, rttm, call):
    warning = "ignored S7=Bob: no speaker has such a label; the labels are S0, S1"
    assert warning in cli("decode", sample, "--speakers", rttm, "--speaker-names", "S0=Ann,S7=Bob").err
    Path("turns.rttm").write_text("SPEAKER call 1 0 9 <NA> <NA> S0\nSPEAKER sample 1 0 9 <NA> <NA> S7\n")
    run = cli("decode", sample, call, "--speakers", rttm, "--speaker-names", "S0=Ann,S7=Bob")
    assert "Ann:" in run.out and "Bob:" in run.out and "label" not in run.err
    run = cli("decode", call, sample, "--each-channel", "--speaker-names", "2=Ann,right=Bob")
    assert "Ann:" in run.out and run.err.count("ignored right=Bob: no speaker has such a label") == 1
    assert "label" not in cli("decode", "missing.wav", "--each-channel", "--speaker-names", "2=Ann").err


def test_python_warns_of_such_a_label_too(recognizer, sample, rttm, caplog):
    assert {turn.speaker for turn in read_turns(rttm, names=iter(["S0=Ann", "S7=Bob"]))} == {"Ann", "S1"}
    recognizer.transcribe_channels(sample, speaker_names=["1=Ann", "2=Bob"])
    assert [message.split(":")[0] for message in caplog.messages] == ["ignored S7=Bob", "ignored 2=Bob"]


def test_wrong_use(cli, sample):
    Path("bad.rttm").write_text("SPEAKER talk 1 0.5 nan <NA> <NA> S1 <NA> <NA>\n")
    assert cli("decode", sample, "--speakers", "bad.rttm").failed_with("bad.rttm: line 1")
    assert cli("decode", sample, "--speakers", "none.rttm").failed_with("none.rttm")
    assert cli("decode", sample, "--speaker-names", "A,B").failed_with("needs --each-channel", code=2)
    assert cli("decode", sample, "--each-channel", "--speaker-names", "A,").failed_with("empty", code=2)


@pytest.mark.parametrize(
    ("recording", "between", "tail"), [("my first talk", "\n", ""), ("talk", "", ""), ("talk", "\n", " a long note")]
)
def test_untidy_turns(recording, between, tail):
    lines = [f"SPEAKER {recording} 1 {own} <NA> <NA>{tail}" for own in ("2 3 <NA> <NA> Ann Lee", "6 1 <NA> <NA> Bo")]
    Path("turns.rttm").write_text(between.join(lines))
    assert read_turns("turns.rttm", recording) == [(2, 5, "Ann Lee"), (6, 7, "Bo")]
    assert [turn.speaker for turn in read_turns("turns.rttm", names=["Lee, Ann", "Bob"])] == ["Lee, Ann", "Bob"]

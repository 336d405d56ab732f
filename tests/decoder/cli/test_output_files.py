"""No command replaces a file of another kind, and a batch's files are named as their inputs are."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from lexitree.decoder import read_test_set
from lexitree.decoder.cli.file_kinds import Kind, check_replaceable
from lexitree.decoder.cli.file_names import output_files
from lexitree.decoder.evaluation.corpora import name_recordings
from lexitree.decoder.evaluation.utterance import Utterance
from lexitree.frontend.audio.files import Recording
from lexitree.models.estimation.speaker_transform import SpeakerTransform

MODEL = Path(__file__).parents[2] / "stored" / "v1-baseline.npz"
WRITERS = [
    "decode b.wav -o",
    "decode b.wav --live -o",
    "decode b.wav b.wav --format json -o",
    "decode b.wav --report",
    "decode b.wav --ref hello --errors",
    "decode b.wav --adapt --save-transform",
    "align b.wav hello -o",
    "compare en-us --set b.wav --report",
    "compare en-us --set b.wav --plot",
    "compress svq -o",
    "train --set b.wav -o",
    "lm build b.wav -o",
    "lm build b.wav -o new.arpa --missing",
    "lm convert en-us -o",
]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sample, "b.wav")


@pytest.mark.parametrize("command", WRITERS)
def test_no_flag_replaces_a_recording_or_other_data(cli, sample, command):
    wave = sample.read_bytes()
    files = {"a.wav": wave, "take1": wave, "a.txt": wave, "a.gz": gzip.compress(wave), "quiet.raw": b"UUUU" * 99}
    for name, content in (files | {"a.docx": b"PK\3\4\0\0", "a.toml": b"jobs = 2\n"}).items():
        Path(name).write_bytes(content)
        assert cli(*command.split(), name).failed_with(name, "would be replaced", code=2)
        assert Path(name).read_bytes() == content


@pytest.mark.parametrize(
    ("command", "name", "content"),
    [
        ("lm build b.wav -o", "a.txt", b"the first of my texts\n"),
        ("lm build b.wav -o new.arpa --missing", "a.txt", b"the first of my texts\n"),
        ("decode b.wav --report", "a.srt", b"1\n00:00:01,000 --> 00:00:02,000\nHello\n"),
        ("decode b.wav -o", "set.tsv", b"id\taudio\ttext\na\ta.wav\thello\n"),
        ("decode b.wav -o", "set.csv", b'"Audio","Text"\na.wav,hello\n'),
        ("decode b.wav -o", "set.tsv", b"a.wav\thello\n"),
        ("decode b.wav -o", "set.txt", b"u1\ta.wav\thello\n"),
        ("decode b.wav --report", "a.json", b'{"text": "from another recogniser"}'),
        ("decode b.wav --report", "a.json", b'{"id": "a", "text": "' + b"word " * 2000 + b'", "words": []}\n'),
        ("decode b.wav -o", "my.lm", b"\\data\\\nngram 1=2\n"),
        ("decode b.wav --adapt --save-transform", "a.npz", MODEL.read_bytes()),
    ],
    ids=range(11),
)
def test_a_file_of_another_kind_stays(cli, command, name, content):
    Path(name).write_bytes(content)
    assert cli(*command.split(), name).failed_with(name, "would be replaced", code=2)


def test_a_command_replaces_what_it_wrote(cli):
    Path("text").write_text("caffeine and zzyzxq\n")
    for _ in range(2):
        assert cli("lm", "build", "text", "-o", "model.gz", "--missing", "missing").code == 0
    for kind in ("json", "srt", "ctm", "text"):
        flags = ["--report", "report", "--ref", "hello", "--errors", "errors", "--lattices", "lattices"]
        assert cli("decode", "b.wav", "--format", kind, "-o", "text", *flags).code == 0
    SpeakerTransform(np.eye(2, 3), "").save("voice")
    check_replaceable("voice", Kind.TRANSFORM)
    check_replaceable(str(MODEL), Kind.MODEL)


def test_results_of_any_shape_can_be_written_again(cli):
    long = '{"id": "a", "text": "' + 'a \\"word\\" ' * 2000 + '", "words": []}\n'
    for content in (long, "audio_1\tyes\n", "s1/a.wav\tyes\ns2/a.wav\tno\n", "Audio, video\n"):
        Path("out").write_text(content)
        check_replaceable("out", Kind.RESULTS)
    Path("fast").write_text("an earlier result\n")
    assert cli("decode", "b.wav", "--preset", "fast", "-o", "fast").code == 0


def test_subtitles_keep_the_names_and_folders_of_their_inputs(cli):
    names = ["s1/ep1", "s2/ep1", "s2/Sam's talk (part 1)", "Q&A, day 2"]
    for name in names:
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy("b.wav", f"in/{name}.wav")
    assert cli("decode", "--set", "in", "--format", "srt", "-o", "out").code == 0
    assert set(Path("out").rglob("*.srt")) == {Path("out", name + ".srt") for name in names}
    Path("in/list.tsv").write_text("audio\ttext\ns1/ep1.wav\ta\ns2/ep1.wav\tb\n")
    assert output_files("o", read_test_set("in/list.tsv"), ".srt", "in/list.tsv") == ["o/s1/ep1.srt", "o/s2/ep1.srt"]


def test_names_of_files_given_one_by_one():
    long = "x" * 200
    paths = ["tv/s1/ep1.mkv", "tv/s2/ep1.mkv", "tv/talk.mp4", "tv/talk.wav", "/else/v1.2 [x].wav", f"{long}.wav"]
    names = ["s1/ep1", "s2/ep1", "talk.mp4", "talk.wav", "v1.2 [x]", long]
    assert output_files("o", name_recordings(list(map(Recording, paths))), ".srt") == [f"o/{n}.srt" for n in names]


def test_an_id_stays_inside_the_folder():
    ids = ["../up", "/root", "a/../../b", "x" * 300, "a\0b"]
    files = output_files("o", [Utterance(name, Recording("r.wav")) for name in ids], ".srt")
    assert len(set(files)) == len(ids)
    assert {Path(file).parent for file in files} == {Path("o")}

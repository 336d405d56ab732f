import json
import re
import subprocess

import numpy as np
import pytest
from lexitree.decoder import LexitreeError, Transcript, Word, count_errors, read_test_set
from lexitree.decoder.evaluation.errors import bootstrap_interval
from lexitree.decoder.output.formats import Formatter, textgrid


def test_counts_are_those_of_sclite(program, tmp_path):
    random = np.random.default_rng(0)
    pairs = [[" ".join(random.choice(list("abcd"), random.integers(low, 14))) for low in (1, 0)] for _ in range(400)]
    for side, name in enumerate(("ref", "hyp")):
        (tmp_path / name).write_text("".join(f"{pair[side]} (s_{number:03})\n" for number, pair in enumerate(pairs)))
    command = [program("sctk"), "sclite", "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "spu_id", "-o", "pra", "stdout"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    expected = [tuple(map(int, row)) for row in re.findall(r"Scores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", printed)]
    assert [(c.substitutions, c.deletions, c.insertions) for c in (count_errors(*pair) for pair in pairs)] == expected


def test_the_interval_is_the_binomial_one():
    errors = (np.arange(1000) < 300).astype(int)
    assert bootstrap_interval(errors, np.ones(1000, int)) == pytest.approx((30 - 2.84, 30 + 2.84), abs=0.3)


MANIFESTS = [
    "id\taudio\ttext\nx\tmy café.wav\tOne, two\n",
    "\ufeffText;ID;Audio\r\n\r\n# note\r\nOne, two;x;my café.wav\r\n;;\r\n",
    'My recordings\nid, audio, text\nx,"my café.wav","One, two"\n',
    "x\tmy café.wav\tOne, two\n",
    "x,my café.wav,One, two",
    '{"id": "x", "audio_filepath": "my café.wav", "text": "One, two", "duration": 1}\n',
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("content", MANIFESTS)
def test_manifests(content, encoding, tmp_path):
    (tmp_path / "set").write_bytes(content.encode(encoding, "ignore"))
    (utterance,) = read_test_set(tmp_path / "set")
    assert (utterance.id, utterance.audio.path, utterance.text) == ("x", tmp_path / "my café.wav", "One, two")


def test_a_tsv_field_may_hold_line_breaks_but_stray_quotes_join_no_rows(tmp_path):
    (tmp_path / "set.tsv").write_text('audio\ttext\na.wav\t"one\n""two"""\nb.wav\t"three\nc.wav\tfour"\n')
    assert [u.text for u in read_test_set(tmp_path / "set.tsv")] == ['one "two"', '"three', 'four"']


def test_parts_of_a_file_and_names_that_look_like_comments(tmp_path):
    (tmp_path / "set").write_text("audio\toffset\tduration\n#note\n#1.wav\t0\t2\n#1.wav\t2\t1.5\n")
    assert [(u.id, u.audio.start, u.audio.end) for u in read_test_set(tmp_path / "set")] == [
        ("#1-0", 0, 2),
        ("#1-2", 2, 3.5),
    ]


def summary(path):
    return [(u.id, u.audio.path.resolve().name, u.text, u.speaker) for u in read_test_set(path)]


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def test_corpus_layouts(tmp_path):
    write(tmp_path / "libri", {"7/1/7-1-0.flac": "", "7/1/7-1.trans.txt": "7-1-0 HELLO THERE\n"})
    assert summary(tmp_path / "libri") == [("7-1-0", "7-1-0.flac", "HELLO THERE", "7")]

    write(tmp_path / "plain", {"a/x.wav": "", "b/x.wav": "", "y.MP3": "", "notes.txt": ""})
    assert [row[0] for row in summary(tmp_path / "plain")] == ["a/x.wav", "b/x.wav", "y"]

    write(
        tmp_path / "sphinx",
        {"etc/t.fileids": "ann/u1\n", "etc/t.transcription": "<s> GO </s> (u1)\n", "wav/ann/u1.sph": ""},
    )
    for name in ("", "etc/t.fileids", "etc/t.transcription"):
        assert summary(tmp_path / "sphinx" / name) == [("u1", "u1.sph", "<s> GO </s>", "ann")]

    files = {
        "wav.scp": "r flac -c -d -s r.flac |\n",
        "segments": "u r 1.5 2\n",
        "text": "u go on\n",
        "utt2spk": "u ann\n",
    }
    write(tmp_path / "kaldi", files)
    assert summary(tmp_path / "kaldi") == [("u", "r.flac", "go on", "ann")]
    write(tmp_path / "kaldi", {"wav.scp": "r sox r.flac -t wav - speed 1.1 |\n"})
    with pytest.raises(LexitreeError, match="we run none"):
        read_test_set(tmp_path / "kaldi")


def test_a_kaldi_segment_reads_only_its_part(recognizer, sample, clean, tmp_path):
    start, end = clean.words[4].start, clean.words[5].end
    write(tmp_path, {"wav.scp": f"r {sample}\n", "segments": f"u r {start} {end}\n"})
    part = recognizer.transcribe(read_test_set(tmp_path)[0].audio)
    assert part.audio_seconds == pytest.approx(end - start)
    assert "better" in part.text


def test_the_real_sphinx_list_matches_its_manifest(data):
    listed, manifest = (read_test_set(data / "speech/an4" / name) for name in ("etc/an4_test.fileids", "test.tsv"))
    assert {(u.id, u.text, u.audio.path.resolve()) for u in listed} == {
        (u.id, u.text, u.audio.path.resolve()) for u in manifest
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,audio\nx,a.wav\nx,b.wav\n", "repeat: x"),
        ("id,text\nx,hello\n", "'audio' column"),
        ("id,audio\nx,\n", "line 2"),
        ('audio,text\na.wav,"one\nb.wav,two\n', "line 2: a quote"),
        ("audio,start,end\na.wav,3,1\n", "line 2"),
    ],
)
def test_bad_manifests(content, message, tmp_path):
    (tmp_path / "set.csv").write_text(content)
    with pytest.raises(LexitreeError, match=f"set.csv: .*{message}"):
        read_test_set(tmp_path / "set.csv")


def test_text_stays_text():
    result = Transcript(words=(Word('<b>&"x"', 3600.5, 3601, 0.5), Word("-->", 3601, 3601.25, 1)), audio_seconds=3602)
    name = '=a\t"b" (c)'
    assert json.loads(Formatter("json")(name, result))["id"] == name
    assert Formatter("text", show_ids=True)(name, result).count("\t") == 1
    assert Formatter("vtt")(name, result) == '01:00:00.500 --> 01:00:01.500\n&lt;b&gt;&amp;"x" --&gt;\n\n'
    assert Formatter("srt")(name, result) == '1\n01:00:00,500 --> 01:00:01,500\n<\u2060b>&"x" --\u2060>\n\n'
    assert Formatter("ctm")(name, result).splitlines()[0].split()[1:] == ["1", "3600.50", "0.50", '<b>&"x"', "0.500"]
    assert Formatter("trn")(name, result).endswith(' (=a_"b"__c_)\n')
    assert 'text = "<b>&""x"""' in textgrid(result)

"""`lexitree score` and `score`, against sclite, jiwer and scipy, and on every format that we write."""

import json
import re
import subprocess
from pathlib import Path

import jiwer
import numpy as np
import pytest
import scipy.stats
from lexitree.decoder import ErrorCounts, LexitreeError, Segment, Transcript, Word, count_errors, read_test_set, score
from lexitree.decoder.output.formats import FORMATS, Formatter, format_transcript

WORDS = ["red", "green", "blue", "pink", "grey", "black", "white", "brown"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(content, encoding="utf-8")
    return list(map(Path, files))


def texts(count, length=12):
    random = np.random.default_rng(0)
    return [" ".join(random.choice(WORDS, random.integers(length // 2, length))) for _ in range(count)]


def garbled(said, rate, seed):
    random = np.random.default_rng(seed)

    def mistake(word):
        return ["", random.choice(WORDS), f"{word} {random.choice(WORDS)}"][random.integers(3)]

    return [" ".join(" ".join(mistake(w) if random.random() < rate else w for w in t.split()).split()) for t in said]


def sclite(program, *arguments):
    command = [program("sctk"), "sclite", *arguments, "-o", "rsum", "dtl", "stdout"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"\| *(\w+) *\| *\d+ +(\d+) *\| *\d+ +(\d+) +(\d+) +(\d+) +\d+ +\d+ *\|", printed)
    return {name: ErrorCounts(*map(int, counts)) for name, *counts in rows}, printed


@pytest.mark.parametrize("characters", [False, True])
def test_totals_speakers_and_confusions_are_those_of_sclite(program, characters):
    said = texts(120)
    trn = ["".join(f"{t} (s{n % 3}_{n:03})\n" for n, t in enumerate(own)) for own in (said, garbled(said, 0.4, 1))]
    ours = score(*write({"ref": trn[0], "hyp": trn[1]}), characters=characters)
    rows, printed = sclite(program, "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "spu_id", *["-c"] * characters)
    assert rows == ours.speakers | {"Sum": ours.counts}
    pairs = re.findall(r"\d+: +(\d+) +-> +(\w+) ==> (\w+)", printed)
    assert ours.substitutions == {(one, other): int(count) for count, one, other in pairs}
    for kind, listed in (("INSERTIONS", ours.insertions), ("DELETIONS", ours.deletions)):
        section = printed.split(f"\n{kind}")[1].split("-----")[0]
        assert listed == {word: int(count) for count, word in re.findall(r"(\d+) +-> +(\w+)", section)}


def test_a_call_with_two_channels_and_an_unscored_stretch_is_counted_as_by_sclite(program):
    stm = ";; a call\ncall A ann 0.0 3.0 <o,f0> red green blue\ncall A gap 3.0 5.0 ignore_time_segment_in_scoring\n"
    stm += "call B bob 0.5 3.0 pink grey\n"
    heard = [
        ("A", 0, "red"),
        ("A", 2, "black"),
        ("A", 4, "white"),
        ("B", 0.6, "pink"),
        ("B", 1, "grey"),
        ("B", 2, "red"),
    ]
    files = write({"r.stm": stm, "h.ctm": "".join(f"call {c} {at:.2f} 0.30 {word}\n" for c, at, word in heard)})
    rows, _ = sclite(program, "-r", "r.stm", "stm", "-h", "h.ctm", "ctm")
    ours = score(*files)
    assert (ours.counts, ours.speakers) == (rows["Sum"], {name: rows[name] for name in ("ann", "bob")})
    assert ours.counts == ErrorCounts(5, 1, 1, 1)


def test_rates_are_those_of_jiwer():
    said = texts(200)
    heard = garbled(said, 0.2, 1)
    assert score(said, heard).wer == pytest.approx(100 * jiwer.wer(said, heard))
    assert count_errors(said, heard) == score(said, heard).counts
    # sclite's costs prefer matches, which among letters now and then takes one more edit than the fewest.
    fewest = 100 * jiwer.cer(*([text.replace(" ", "") for text in own] for own in (said, heard)))
    assert fewest <= score(said, heard, characters=True).wer <= 1.01 * fewest
    written = "Hello, World 2", "hello world two"
    assert (score(*written).wer, score(*written, verbatim=True).wer) == (0, 100 * jiwer.wer(*written))


def test_the_alignment_and_the_forms_that_python_may_give():
    (utterance,) = score("The cat sat down.", "a cat down here").utterances
    assert utterance.alignment == (("the", "a"), ("cat", "cat"), ("sat", None), ("down", "down"), (None, "here"))
    assert score({"a": "one two", "b": "three"}, {"b": "three", "a": "one"}).deletions == {"two": 1}
    assert list(score({"84-1-1": "a", "84-2-1": "b"}, {"84-1-1": "a", "84-2-1": "b"}).speakers) == ["84"]
    assert score("今日は晴れ。", "今日は雨", characters=True).counts == ErrorCounts(5, 1, 1, 0)
    (manifest,) = write({"t.tsv": "audio\ttext\tspeaker\na.wav\tone two\tann\nb.wav\tthree\tbob\n"})
    expected = {"ann": ErrorCounts(2, 0, 1), "bob": ErrorCounts(1)}
    assert score(read_test_set(manifest), ["one", "three"]).speakers == expected
    for function in (score, count_errors):
        for bad in ((["a", "b"], ["a"]), ("a", None), ([["a"]], [["a"]])):
            with pytest.raises(LexitreeError):
                function(*bad)


def test_the_paired_test_is_that_of_scipy():
    said = texts(60)
    first, second = (score(said, garbled(said, rate, seed)) for rate, seed in ((0.2, 1), (0.24, 2)))
    extra = np.array(
        [b.counts.errors - a.counts.errors for a, b in zip(first.utterances, second.utterances, strict=True)]
    )
    expected = scipy.stats.permutation_test([extra], np.sum, permutation_type="samples", rng=0).pvalue
    difference = second.against(first)
    assert 0.01 < expected < 0.9 and difference.p_value == pytest.approx(expected, abs=0.03)
    assert difference.interval[0] < difference.points == second.wer - first.wer < difference.interval[1]
    assert first.against(first) == (0, (0, 0), 1)
    with pytest.raises(LexitreeError, match="same references"):
        first.against(score("a", "a"))


def test_one_long_recording_is_tested_in_blocks():
    said = texts(1, 2000)
    good, bad = (score(said, garbled(said, rate, 1)) for rate in (0.1, 0.3))
    assert good.interval[0] < good.wer < good.interval[1] < bad.interval[0]
    assert bad.against(good).p_value < 0.01
    assert score("a b", "a").against(score("a b", "a b")) == (50, None, None)


def transcript(text):
    return Transcript(words=tuple(Word(w, at, at + 0.9, 1) for at, w in enumerate(text.split())), audio_seconds=9)


@pytest.mark.parametrize("kind", ["text", "json", "ctm", "trn", "srt", "vtt"])
def test_what_a_batch_writes(kind):
    heard = {"my talk (1)": "red & <green> blue " * 6, "u2": "", "u3": "pink"}
    if kind in ("srt", "vtt"):
        write(
            {f"out/{n}.{kind}": Formatter(kind).header() + Formatter(kind)(n, transcript(t)) for n, t in heard.items()}
        )
    else:
        write({"out": "".join(Formatter(kind, show_ids=True)(n, transcript(t)) for n, t in heard.items())})
    said = {"my talk (1)": "red & <green> blue " * 6, "u2": "black", "u3": "white"}
    assert score(said, Path("out"), verbatim=True).counts == ErrorCounts(26, 1, 1, 0)


GRID = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 9 <exists> 3\n'
GRID += '"IntervalTier" "Ann - words" 0 9 3 0 1 "red green" 1 2 "" 2 3 "pink"\n'
GRID += '"IntervalTier" "Ann - phones" 0 9 1 0 9 "R"\n'
GRID += '"IntervalTier" "Bob - words" 0 9 1 1 2 "blue"\n'
ASS = "[Script Info]\nScriptType: v4.00+\n\n[Events]\n"
ASS += "Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
TURNS = [("Ann", "red green"), ("Bob", "blue"), ("Ann", "pink")]
DIALOGUES = {
    "batch": "".join(f"call\t{who}: {text}\n" for who, text in TURNS),
    "vtt": "WEBVTT\n\nNOTE grey\n\n"
    + "".join(f"c{n}\n00:0{n}.000 --> 00:0{n}.900 line:1\n<v {w}><i>{t}</i>\n\n" for n, (w, t) in enumerate(TURNS)),
    "ass": ASS
    + "".join(
        f"Dialogue: 0,0:00:0{n}.00,0:00:0{n}.90,Default,{w},0,0,0,,{{\\k9}}{t}\n" for n, (w, t) in enumerate(TURNS)
    ),
    "json": json.dumps({"text": "", "segments": [{"speaker": who, "text": text} for who, text in TURNS]}, indent=1),
    "stm": "call 1 Ann 0.0 1.0 red green\ncall 1 Ann 2.0 3.0 pink\ncall 1 Bob 1.0 2.0 blue\n",
    "textgrid": GRID,
}


@pytest.mark.parametrize("kind", DIALOGUES)
def test_a_dialogue_on_either_side(kind):
    (file,) = write({"dialogue": DIALOGUES[kind]})
    assert score("red green blue pink", file).counts == ErrorCounts(4)
    assert score(file, "red green black white").speakers == {"Ann": ErrorCounts(3, 1), "Bob": ErrorCounts(1, 1)}


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("names", [("Ann", "Bob"), ("Lee, Dr. Ann", "the caller")])
def test_every_format_of_our_own_dialogues(kind, names):
    words = transcript("red green blue pink").words
    parts = zip((words[:2], words[2:3], words[3:]), (*names, names[0]), strict=True)
    dialogue = Transcript.of([Segment(words=own, speaker=name) for own, name in parts], audio_seconds=9)
    (file,) = write({"out": format_transcript(dialogue, kind)})
    assert score("red green blue pink", file, verbatim=True).counts == ErrorCounts(4)
    by_speaker = list(score(file, "red green black white").speakers.values())
    assert by_speaker == ([ErrorCounts(4, 2)] if kind == "trn" else [ErrorCounts(3, 1), ErrorCounts(1, 1)])


@pytest.mark.parametrize(
    "content",
    [
        "u1 red green\nu2 blue\n",
        'u2 ,blue\nu1,"red, green"\n,\n',
        "u1|red green\nu2|blue\n",
        "id,reference,hypothesis\nu1,x,red green\nu2,y,blue\n",
        "audio\ttext\tpred_text\nu1.wav\tx\tred green\nu2.wav\ty\tblue\n",
        '{"id": "u1", "text": "x", "prediction": "red green"}\n{"id": "u2", "hyp": "blue"}\n',
        '{"u1": "red green", "u2": "blue"}',
        "u1\tred green\nold/u1\tpink\nu2\tblue\nu2-2\tpink\n",
        "Results\nText;ID\nred green;u1\nblue;u2\n",
        "clips/u1.wav\tred green\nclips/u2.wav\tblue\n",
        "u1\tred green\t-1.00\nu1\tred\t-2.00\nu2\tblue\t-1.00\n",
        '"u1"\t"red green"\n"u2"\t"blue"\n',
        "red (u1-0001)\ngreen (u1-0002)\nblue (u2-0001)\n",
        "<s> red green </s> (u1 -500)\nblue (u2 -20)\n",
        '{"id": "u1", "text": "red"}\n{"id": "u1", "text": "green"}\n{"id": "u2", "text": "blue"}\n',
        '[{"audio_filepath": "/a/u1.wav", "text": "x", "pred_text": "red green"}, {"id": "u2", "text": "blue"}]',
    ],
)
def test_other_layouts_of_hypotheses(content):
    assert score({"u1": "red green", "u2": "blue"}, *write({"hyp": content})).counts == ErrorCounts(3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Note: it rains\n", 3),
        ("1984 was cold\n2nd place\n", 5),
        ("one\ntwo (maybe)\n", 3),
        ("COVID-19 is here\n", 3),
        ("800-555-1212 is mine\n", 3),
        ("1,000 came\n2,000 left\n", 4),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\nred\n\n00:02.000 --> 00:03.000\nred\nblue\n", 2),
        ("1\n00:00:01,000 --> 00:00:02,000\nno\n2\n00:00:02,000 --> 00:00:03,000\nno\n", 2),
    ],
)
def test_words_are_not_taken_for_ids_names_or_repeats(content, words):
    assert score(*write({"ref": content}), "", verbatim=True).counts.words == words


@pytest.mark.parametrize(
    "content",
    [
        "red green\t-1.00\nred\t-2.00\n",
        "[00:00.000 --> 00:02.000]  red\n[00:02.000 --> 00:03.000]  green\n",
        '{"transcription": [{"text": " red"}, {"text": " green"}]}',
        '[{"id": 0, "start": 0, "text": "red"}, {"id": 1, "start": 2, "text": "green"}]',
        "0 46797 red green\n",
    ],
)
def test_other_layouts_of_one_recording(content):
    assert score("red green", *write({"hyp": content})).counts == ErrorCounts(2)


def test_what_starts_a_line_is_told_by_the_other_side():
    assert score(*write({"r": "sp1-a red\n", "h": "sp1-a\tred\n"})).counts == ErrorCounts(1)
    assert score(*write({"r": "1 red\n2 blue\n", "h": "2 blue\n1 red\n"})).counts == ErrorCounts(2)
    write({"said/yes.normalized.txt": "yes", "said/yes.original.txt": "Yes!", "heard/yes.en.txt": "yes"})
    assert score(Path("said"), Path("heard")).counts == score({"yes": "yes"}, Path("heard")).counts == ErrorCounts(1)


def test_figures_are_read_in_the_language_given_or_reported():
    (result,) = write({"h.json": '{"text": "Um 3 Uhr", "language": "de"}'})
    assert (
        score("um drei uhr", result).counts == score("um drei uhr", "Um 3 Uhr", language="de").counts == ErrorCounts(3)
    )
    assert score("um drei uhr", "Um 3 Uhr").counts.errors == 1
    assert not any(score("um drei uhr", "Um 3 Uhr", language=name).counts.errors for name in ("German", "de-AT"))


def test_lines_are_paired_on_request():
    files = write({"ref": "red green\nblue\npink\n", "hyp": "red\n\nblue pink\n"})
    assert [score(*files, by_line=flag).counts.errors for flag in (False, True)] == [1, 3]


def test_the_command(cli):
    manifest = "id,audio,text,speaker\nu1,1.wav,red green,ann\nu2,2.wav,blue pink,bob\n"
    write({"t.csv": manifest, "a.txt": "u1\tred grey\nu9\tblack\n", "b.trn": "red green (u1)\nblue pink red (u2)\n"})
    run = cli("score", "t.csv", "a.txt", "b.trn", "--report", "r.json", "--errors", "e.txt")
    rows = [line.split() for line in run.out.splitlines()]
    assert (run.code, rows[1][:2], rows[2][:2], rows[2][4]) == (0, ["a.txt", "75.00"], ["b.trn", "25.00"], "-50.00")
    assert ["bob", "2", "100.00", "50.00"] in rows and "1 green > grey" in run.out
    assert "a.txt: 1 id(s) have no reference" in run.err and "count as deletions: u2" in run.err
    runs = json.loads(Path("r.json").read_text())["runs"]
    assert (runs[1]["wer_difference"], runs[1]["commonest"]["insertions"]) == (-50, [["red", 1]])
    assert "id: b.trn: u2\nREF: blue pink ***\nHYP: blue pink RED" in Path("e.txt").read_text()
    assert json.loads(cli("score", "t.csv", "b.trn", "--cer", "--format", "json").out)["runs"][0]["cer"] == 100 * 3 / 16
    assert cli("score", "t.csv", "a.txt", "--errors", "a.txt").failed_with("also an input", code=2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.txt", "x1\tred\n", "none of its ids"),
        ("h.txt", "red\nblue\n", "it has no ids"),
        ("h.txt", "a/u1\tred\nb/u1\tblue\n", "several ids match"),
        ("h.txt", "u1\tred\nu1\tblue\n", "repeat: u1"),
        ("h.txt", "u1\tann\tred\nu2\tbob\tblue\n", "add a header"),
        ("h.ctm", "u1 1 0.1 0.2 red\nu1 1 soon 0.2 red\n", "line 2"),
        ("h.trn", "red (u1)\nblue\n", "line 2"),
        ("h.json", '{"id": "u1", "text": "red"}\n{"id": ', "not valid JSON"),
        ("h.json", '{"id": "u1", "text": 5}', "'text'"),
        ("h.TextGrid", GRID[:-20], "cut short"),
    ],
)
def test_bad_hypotheses(cli, name, content, message):
    write({"ref": "u1 red\nu2 blue\n", name: content})
    assert cli("score", "ref", name).failed_with(name, message)

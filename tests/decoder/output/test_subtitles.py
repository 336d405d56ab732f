import itertools

import pysubs2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Aligner, ConfigError, Final, LexitreeError, Word
from lexitree.decoder.output.formats import Formatter
from lexitree.decoder.output.subtitles import subtitle_file
from support import SENTENCE

SRT = """7
00:00:20,000 --> 00:00:21,000
[door opens]

8
00:00:21,000 --> 00:00:22,500
{\\an8}JOHN: <i>The weather</i>
will be

9
00:00:23,000 --> 00:00:24,000
♪ ♪

10
00:00:25,000 --> 00:00:26,000
- MUCH better, (sighs) in the morning!

11
00:00:27,000 --> 00:00:29,000
Six fish chase cheap juice past sharp rocks.
"""
VTT = """WEBVTT - a title

NOTE not said

first
00:21.000 --> 00:22.500 line:0 align:start
<v Ann>The weather <00:00:22.000>will be

00:25.000 --> 00:26.000
much&nbsp;better in the morning
"""


def timed(text, seconds=0.3):
    """A | is a pause of 0.4 s."""
    words, now = [], 0.0
    for word in text.split():
        if word != "|":
            words.append(Word(word, now, now + seconds, 1.0))
        now += 0.4 if word == "|" else seconds
    return words


def read(content):
    return pysubs2.SSAFile.from_string(content)


@given(
    st.lists(st.tuples(st.text("ab,.", min_size=1, max_size=14), st.integers(1, 150), st.integers(0, 90)), min_size=1),
    st.sampled_from(["srt", "vtt"]),
    st.sampled_from(
        [{}, {"line_characters": 16, "cue_lines": 3, "cue_seconds": 2}, {"cue_lines": 1, "cue_pause": 0.2}]
    ),
)
def test_the_rules_always_hold(spoken, kind, changes):
    words, now = [], 0
    for text, length, pause in spoken * 4:
        words.append(Word(text, now / 100, (now + length) / 100, 1.0))
        now += length + pause
    rules = {"line_characters": 42, "cue_lines": 2, "cue_seconds": 7, "cue_pause": 0.7} | changes
    cues, remaining = read(subtitle_file(words, kind, **changes)), iter(words)
    for cue in cues:
        lines, own = cue.plaintext.split("\n"), [next(remaining) for _ in cue.plaintext.split()]
        assert cue.plaintext.split() == [word.word for word in own]
        assert (cue.start, cue.end) == (round(1000 * own[0].start), round(1000 * own[-1].end))
        assert len(lines) <= rules["cue_lines"] and max(map(len, lines)) <= rules["line_characters"]
        assert cue.duration <= 1000 * rules["cue_seconds"]
        assert all(b.start - a.end <= rules["cue_pause"] for a, b in itertools.pairwise(own))
    assert next(remaining, None) is None


def test_cues_end_at_pauses_and_marks():
    first, second = "we walked along the river for most of the day", "and came home long after the sun had gone down"
    for text in (f"{first} | {second}", f"{first}. {second}", f"{first}, {second}"):
        assert [len(cue.plaintext.split()) for cue in read(subtitle_file(timed(text)))] == [10, 10]
    (cue,) = read(subtitle_file(timed("When the rain had stopped at last, we went out to see it")))
    assert cue.plaintext == "When the rain had stopped at last,\nwe went out to see it"


def test_extreme_words():
    cues = read(subtitle_file([Word("a", 0, 1, 1), Word("b" * 60, 1, 2, 1), Word("c", 2, 20, 1)]))
    assert [(cue.plaintext, cue.duration) for cue in cues] == [("a\n" + "b" * 60, 2000), ("c", 7000)]
    assert subtitle_file([], "vtt") == "WEBVTT\n\n"
    with pytest.raises(ConfigError, match="cue_lines"):
        subtitle_file([], cue_lines=0)


def test_cues_of_successive_results_do_not_overlap():
    formatter = Formatter("srt")
    finals = [Final(words=(Word("a", start, start + 1, 1),), time=2) for start in (0, 0.9)]
    assert [(cue.start, cue.end) for cue in read("".join(formatter("", f) for f in finals))] == [
        (0, 1000),
        (1000, 1900),
    ]


def test_the_flags(cli, sample):
    cues = read(cli("align", sample, SENTENCE, "--format", "srt", "--line-characters", 20, "--cue-lines", 1).out)
    assert " ".join(cue.text for cue in cues) == SENTENCE and len(cues) == 3
    assert cli("align", sample, SENTENCE, "--cue-seconds", 0).failed_with("cue_seconds", code=2)


def test_an_srt_file_comes_back_retimed(cli, sample, tmp_path):
    (tmp_path / "in.srt").write_bytes(SRT.replace("\n", "\r\n").encode("utf-8-sig"))
    written, words = cli("align", sample, tmp_path / "in.srt").out, Aligner().align(sample, SENTENCE).words
    assert [a for a, b in zip(SRT.split("\n"), written.split("\n"), strict=True) if a != b and "-->" not in a] == []
    cues = read(written)
    expected = [words[0].start, words[3].end, words[4].start, words[8].end]
    assert [cues[1].start, cues[1].end, cues[3].start, cues[3].end] == pytest.approx(
        [1000 * t for t in expected], abs=30
    )
    assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(cues))
    assert (cues[4].start - cues[3].end, cues[4].duration) == (1000, 2000)

    cli("align", sample, tmp_path / "in.srt", "-o", tmp_path / "out.vtt")
    converted = pysubs2.load(str(tmp_path / "out.vtt"))
    assert converted.format == "vtt"
    assert [(cue.start, cue.plaintext) for cue in converted] == [(cue.start, cue.plaintext) for cue in cues]


def test_a_vtt_file_keeps_all_but_its_times(sample):
    aligner = Aligner()
    lines = aligner.retime(sample, VTT).split("\n")
    assert lines[:5] == VTT.split("\n")[:5]
    assert lines[5].startswith("00:00:00.") and lines[5].endswith(" line:0 align:start")
    assert (lines[6], lines[9]) == ("<v Ann>The weather will be", "much&nbsp;better in the morning")
    for content, problem in (("WEBVTT\n", "no cues"), (SENTENCE, "neither")):
        with pytest.raises(LexitreeError, match=problem):
            aligner.retime(sample, content)

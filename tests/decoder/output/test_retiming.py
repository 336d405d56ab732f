import itertools
import logging
import re
from contextlib import suppress

import pysubs2
import pytest
from lexitree.decoder import Aligner, LexitreeError
from lexitree.decoder.alignment.results import Alignment
from lexitree.decoder.output.retiming import Subtitles
from lexitree.decoder.output.subtitles import SubtitleOptions
from lexitree.decoder.results import AlignedWord
from support import SENTENCE, mutations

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
ASS = r"""[Script Info]
; a comment
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize
Style: Big,Arial,60

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:25.00,0:00:26.00,Big,Bo,0,0,0,,{\kf10}much {\k10}bet{\k10}ter,\N{\k10}in the morning
Comment: 0,0:00:01.00,0:00:02.00,Big,,0,0,0,,never said
Dialogue: 0,0:00:21.00,0:00:22.50,Big,Ann,0,0,0,,{\i1\pos(1,2)}The weather{\i0} will\hbe
Dialogue: 1,0:00:21.00,0:00:22.50,Big,Ann,0,0,0,,{\blur3}The weather will be
Dialogue: 0,0:00:21.50,0:00:29.50,Big,,0,0,0,,{\p1}m 0 0 l 100 0 100 100{\p0}

[Aegisub Extradata]
Data: 1,key,value
"""
ROLLING = """WEBVTT

00:05.000 --> 00:07.000
\x20
the<00:00:05.200><c> weather</c>

00:07.000 --> 00:07.010
the weather
\x20

00:07.010 --> 00:09.000
the weather
will be much<00:00:07.200><c> better</c>

00:09.000 --> 00:09.010
will be much better
\x20

00:09.010 --> 00:11.000
will be much better
in the morning
"""


@pytest.fixture(scope="module")
def aligner():
    return Aligner()


@pytest.fixture(scope="module")
def starts(aligner, sample):
    """Of the words, in milliseconds."""
    return [1000 * word.start for word in aligner.align(sample, SENTENCE).words]


def read(content):
    return pysubs2.SSAFile.from_string(content)


def test_an_srt_file_comes_back_retimed(aligner, cli, sample, tmp_path):
    (tmp_path / "in.srt").write_bytes(SRT.replace("\n", "\r\n").encode("utf-8-sig"))
    written, words = cli("align", sample, tmp_path / "in.srt").out, aligner.align(sample, SENTENCE).words
    assert [a for a, b in zip(SRT.split("\n"), written.split("\n"), strict=True) if a != b and "-->" not in a] == []
    cues = read(written)
    expected = [words[0].start, words[3].end, words[4].start, words[4].start + 38 / 20]
    assert [cues[1].start, cues[1].end, cues[3].start, cues[3].end] == pytest.approx(
        [1000 * t for t in expected], abs=30
    )
    assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(cues))
    assert (cues[4].start - cues[3].end, cues[4].duration) == (1000, 2000)

    cli("align", sample, tmp_path / "in.srt", "-o", tmp_path / "out.vtt")
    converted = pysubs2.load(str(tmp_path / "out.vtt"))
    assert converted.format == "vtt"
    assert [(cue.start, cue.plaintext) for cue in converted] == [(cue.start, cue.plaintext) for cue in cues]


def test_a_vtt_file_keeps_all_but_its_times(aligner, sample):
    lines = aligner.retime(sample, VTT).split("\n")
    assert lines[:5] == VTT.split("\n")[:5]
    assert lines[5].startswith("00:00:00.") and lines[5].endswith(" line:0 align:start")
    will = aligner.align(sample, SENTENCE).words[2].start
    assert (lines[6], lines[9]) == (
        f"<v Ann>The weather <00:00:{will:06.3f}>will be",
        "much&nbsp;better in the morning",
    )
    for content, problem in (("WEBVTT\n", "no cues"), (SENTENCE, "neither")):
        with pytest.raises(LexitreeError, match=problem):
            aligner.retime(sample, content)


def test_an_ass_file_keeps_all_but_its_times(cli, sample, starts, tmp_path):
    (tmp_path / "in.ass").write_text(ASS)
    assert "warning" not in cli("align", sample, tmp_path / "in.ass", "-o", tmp_path / "out.ass").err
    written, times = (tmp_path / "out.ass").read_text(), r"\d:\d\d:\d\d\.\d\d|(?<=\\k)\d+|(?<=\\kf)\d+"
    assert re.sub(times, "", written) == re.sub(times, "", ASS)
    second, comment, first, layer, sign = read(written)
    assert [first.start, second.start] == pytest.approx([starts[0], starts[4]], abs=20)
    assert (layer.start, layer.end, comment.start) == (first.start, first.end, 1000)
    assert (sign.start - first.start, sign.duration) == (500, 8000)
    syllables = [10 * int(length) for length in re.findall(r"\\kf?(\d+)", second.text)]
    assert [syllables[0], sum(syllables[:3])] == pytest.approx([starts[5] - starts[4], starts[6] - starts[4]], abs=30)
    assert sum(syllables) == second.duration


def test_conversions_keep_text_and_emphasis(aligner, sample):
    assert "<i>The weather</i> will be" in (srt := aligner.retime(sample, ASS, kind="srt"))
    assert "never said" not in srt and "100" not in srt.replace(",100", "")
    assert read(aligner.retime(sample, ASS, kind="ssa")).styles["Big"].fontsize == 60
    cue = read(aligner.retime(sample, SRT, kind="ass"))[1]
    assert cue.text == r"{\an8}JOHN: {\i1}The weather{\i0}\Nwill be"
    cue = read(aligner.retime(sample, VTT, kind="ass", highlight_words=True))[0]
    assert (cue.name, cue.plaintext, cue.text.count(r"\k")) == ("Ann", "Ann: The weather will be", 5)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("WEBVTT\n\n00:01.000 --> 00:02.000\nthe weather will be\n \nmuch better in the morning\n", "srt"),
        ("1\n00:00:01,000 --> 00:00:02,000\nthe weather will be\n\nmuch better in the morning\n", "vtt"),
        ("1\r00:00:01,000 --> 00:00:02,000\r{\\an8}\rthe weather will be\rmuch better in the morning\r", "vtt"),
    ],
)
def test_no_line_is_dropped(aligner, sample, content, kind):
    assert re.search(
        r" --> \S+\nthe weather will be\nmuch better in the morning\n\n\Z", aligner.retime(sample, content, kind=kind)
    )


def test_rolling_captions(aligner, sample, starts, caplog):
    written = aligner.retime(sample, ROLLING)
    cues = read(written)
    assert [cue.start for cue in cues[::2]] == pytest.approx([starts[0], starts[2], starts[6]], abs=20)
    assert all(cue.end == after.start for cue, after in itertools.pairwise(cues)) and not caplog.records
    inner = [1000 * float(seconds) for seconds in re.findall(r"<00:00:([\d.]+)>", written)]
    assert inner == pytest.approx([starts[1], starts[5]], abs=20)


def test_a_line_that_is_said_twice_counts_twice():
    cues = (
        f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{text}\n\n" for n, text in enumerate(["No.", "No.", "Listen: go"])
    )
    assert Subtitles("".join(cues)).text == "No.\nNo.\nListen: go"


def test_speakers_labels_are_not_said():
    cues = (
        f"00:00:0{n},000 --> 00:00:0{n},900\n{text}\n\n" for n, text in enumerate(["Ann: a", "Speaker 2: b", "Ann: c"])
    )
    assert Subtitles("".join(cues)).text == "a\nb\nc"


def test_converting_leaves_logging_as_it_was(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    assert Subtitles(ASS, "ssa").kind == "ssa" and logging.root.handlers == []


def test_a_damaged_event_is_named():
    with pytest.raises(LexitreeError, match="line 11"):
        Subtitles(ASS.replace("0:00:25.00", "soon"))


@pytest.mark.parametrize("content", [SRT, VTT, ASS, ROLLING], ids=["srt", "vtt", "ass", "rolling"])
def test_damaged_files_are_retimed_or_refused(content):
    retimed = 0
    for number, damaged in enumerate(mutations(content.encode(), 120)):
        kind = (None, "vtt", "ass", "ssa")[number % 4]
        with suppress(LexitreeError):
            source = Subtitles(damaged.decode(errors="replace"), kind, SubtitleOptions(highlight_words=bool(kind)))
            words = (AlignedWord(w, n, n + 0.5, 1, (), w, " ", n % 5 > 0) for n, w in enumerate(source.text.split()))
            written = source.retimed(Alignment(words=tuple(words), audio_seconds=60))
            assert Subtitles(written).text.split()[-2:] == source.text.split()[-2:]
            retimed += 1
    assert retimed > 40


def srt(*texts):
    return "".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n + 1},000\n{text}\n\n" for n, text in enumerate(texts, 1))


def evenly_retimed(content, kind=None):
    """Each word of the text takes a second."""
    source = Subtitles(content, kind)
    words = (AlignedWord(word, n, n + 1, 1, (), word) for n, word in enumerate(source.text.split()))
    return source.retimed(Alignment(words=tuple(words), audio_seconds=60))


@pytest.mark.parametrize(
    "times",
    [
        "00:00:02:000 --> 00:00:03:000",
        "-00:00:02,000 --> -00:00:01,000",
        "00:00:02,00000 --> 00:00:03,00000",
        "\u200f00:00:02,000\xa0-->\xa000:00:03,000",
    ],
)
def test_times_as_other_tools_write_them(times):
    content = "Made by Ann\n\n" + srt("one", "two").replace("00:00:02,000 --> 00:00:03,000", times)
    assert evenly_retimed(content, "vtt").endswith("\none\n\n00:00:01.000 --> 00:00:02.000\ntwo\n\n")


@pytest.mark.parametrize("times", ["00:00:02,000 -> 00:00:03,000", "00:00:02,000 —> 00:00:03,000", "0:00:02,x --> 3"])
def test_unreadable_times_do_not_pass_for_text(times):
    with pytest.raises(LexitreeError, match="line 6: a cue's times"):
        Subtitles(srt("one", "two").replace("00:00:02,000 --> 00:00:03,000", times))


def test_only_markup_is_left_out_of_a_conversion():
    content = srt('<font color="red">one</font><br>two', "<laughs>", "<a@b.org> R&notes &amp;")
    assert Subtitles(content).text == "one two\n<a@b.org> R&notes &"
    shown = [cue.plaintext for cue in read(evenly_retimed(content, "ass"))]
    assert shown == ["one\ntwo", "<laughs>", "<a@b.org> R&notes &"]
    assert "\nexit\n" in evenly_retimed(ASS.replace(r"{\p0}", r"{\p0}exit"), "srt")


def test_captions_that_grow_word_by_word():
    content = srt("one", "one two", "one two three\nfour", "four five")
    assert [cue.start for cue in read(evenly_retimed(content))] == [0, 1000, 2000, 4000]


def test_invisible_characters_stay_in_a_retimed_file(cli, sample, tmp_path):
    text = f"\u202b{SENTENCE} 👩\u200d🎨 ❤\ufe0f <\u2060b>"
    (tmp_path / "in.srt").write_text(srt(text))
    assert text in cli("align", sample, tmp_path / "in.srt").out


@pytest.mark.parametrize(("name", "problem"), [("in.sbv", "cannot read .sbv"), ("in.srt", "neither SRT")])
def test_other_subtitles_are_not_read_as_prose(cli, sample, tmp_path, name, problem):
    (tmp_path / name).write_text(f"0:00:01.000,0:00:02.000\n{SENTENCE}\n")
    assert cli("align", sample, tmp_path / name).failed_with(problem)
